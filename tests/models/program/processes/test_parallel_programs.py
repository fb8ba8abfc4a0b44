"""What starts and ends a parallel program. tests/cluster has the same on several hosts."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from support import SEARCH_PATH, answer, cli, config, lines_of, running_in, started, wait_for, write

from ppso_mpi import load_evaluations
from ppso_mpi.models.model import Placement, RankLocation
from ppso_mpi.models.program.processes.job_steps import warn_of_step_limit
from ppso_mpi.models.program.processes.launcher import Launcher
from ppso_mpi.models.program.processes.runner import Capture, Runner

TWO_RANKS_HERE = Placement([RankLocation("here", "here", (0,))] * 2, is_crowded=False)
HANGING_RANKS = """
import pathlib, sys, time
from mpi4py import MPI
MPI.COMM_WORLD.Barrier()
maps = pathlib.Path("/proc/self/maps").read_text().split()
with open("segments", "a") as file:
    print(*{word for word in maps if word.startswith("/dev/shm/mpich")}, file=file)
if sys.argv[1] == "abort":
    MPI.COMM_WORLD.Abort(1)
time.sleep(600)
"""


def run_until(is_ready, words):
    """Run a command as an evaluation would, and cut it short once it is ready. Return what it printed."""
    capture = Capture(Path("stdout"), Path("stderr"))
    runner = Runner(lambda: False)
    process = runner.start(words, Path.cwd(), {**os.environ, "PATH": SEARCH_PATH}, capture, 0.0)
    wait_for(lambda: is_ready(process))
    assert runner.wait_for_any() is process
    runner.close()
    return capture.stdout.read_text()


@pytest.mark.parametrize("end", ["hang", "abort"])
def test_an_mpich_program_leaves_no_shared_memory(end, tmp_path):
    write(ranks_py=HANGING_RANKS)

    def is_ready(process):
        has_exited = psutil.Process(process.pid).status() == psutil.STATUS_ZOMBIE
        return has_exited if end == "abort" else len(lines_of(Path("segments"))) == 2

    run_until(is_ready, ["mpirun", "-n", "2", sys.executable, "ranks.py", end])
    segments = Path("segments").read_text().split()
    assert segments
    assert not any(Path(segment).exists() for segment in segments)
    assert not running_in(tmp_path)


def test_a_launcher_inside_a_script_is_asked_to_stop_and_a_deaf_one_is_killed(tmp_path):
    write(
        launcher_sh="trap 'sleep 0.2; echo asked; exit' TERM; touch up; while :; do sleep 0.05; done",
        deaf_sh="trap '' TERM; touch deaf; sleep 600",
    )
    words = ["sh", "-c", "setsid sh deaf.sh & sh launcher.sh; echo went on"]
    assert run_until(lambda _: Path("up").exists() and Path("deaf").exists(), words) == "asked\n"
    assert not running_in(tmp_path)


@pytest.mark.parametrize("variable", ["PBS_NODEFILE", "LSB_MCPU_HOSTS"])
def test_a_group_on_one_host_is_not_sent_to_the_jobs_first_host(variable, monkeypatch):
    write(nodes="first-host\nfirst-host\n", rsh='#!/bin/sh\necho "sent to $1"; exit 1')
    Path("rsh").chmod(0o755)
    monkeypatch.setenv("PATH", SEARCH_PATH)
    environment = os.environ | {"HYDRA_LAUNCHER": "rsh", "HYDRA_LAUNCHER_EXEC": str(Path("rsh").absolute())}
    environment[variable] = "nodes" if variable == "PBS_NODEFILE" else "first-host 2"
    launcher = Launcher(TWO_RANKS_HERE, None)
    words = launcher.start(["echo", "here"], is_parallel=True)
    printed = subprocess.check_output(words, env=launcher.adjusted(environment), text=True, timeout=60)
    assert printed.split() == ["here", "here"]


@pytest.mark.ranks
def test_a_threaded_program_gets_as_many_threads_in_every_library(tmp_path):
    write(
        sim_sh=f'echo "$OMP_NUM_THREADS $OPENBLAS_NUM_THREADS $MKL_NUM_THREADS" >> {tmp_path}/seen; echo $1'
    )
    program = 'command = "sh sim.sh {a}"\nlauncher = "env OMP_NUM_THREADS={ranks}"'
    config(program, top="steps = 1\nranks_per_evaluation = 2")
    answer(cli("run.toml", "--json", ranks=2, env={"MKL_NUM_THREADS": 1}))
    assert set(lines_of(Path("seen"))) == {"2 2 2"}


def test_srun_gets_the_whole_node_without_a_deprecated_flag(monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    launcher = Launcher(TWO_RANKS_HERE, None)
    words = launcher.start(["solver"], is_parallel=True)
    assert "SLURM_CPUS_PER_TASK=3" in words
    assert words[:2] == ["srun", "--overlap"]
    assert not {"--whole", "--exact"} & set(words)
    assert launcher.adjusted({"SRUN_CPUS_PER_TASK": "1", "SLURM_EXACT": "1"}) == {"PPSO_RANKS": "2"}


@pytest.mark.parametrize(
    ("commands", "runs", "steps"),
    [
        ([["srun", "solver"]], 39_999, None),
        ([["srun", "solver"]], 40_001, "40,001"),
        ([["mesh"], ["/usr/bin/srun", "solver"], ["srun", "post"]], 30_000, "60,000"),
        ([["mpirun", "solver"]], 10**6, None),
    ],
)
def test_more_steps_than_slurm_allows_are_warned_of(commands, runs, steps, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    monkeypatch.setenv("PATH", "")  # so that no real cluster is asked for its limit
    warnings = []
    warn_of_step_limit(commands, runs, warnings.append)
    assert [f"up to {steps} times" in text for text in warnings] == ([True] if steps else [])


@pytest.mark.parametrize(
    ("complaint", "code"),
    [
        ("Step limit reached in the integrator", 0),
        ("srun: error: Unable to create step for job 7: Step limit reached for this job", 2),
    ],
)
def test_only_slurms_own_step_limit_stops_a_run(command, complaint, code):
    write(sim_sh=f'[ "$1" != 1.5 ] || {{ echo "{complaint}" >&2; exit 1; }}; echo $1')
    config('command = "sh sim.sh {a}"', top="steps = 1\nx0 = [1.5]\non_error = 'skip'")
    assert command("run.toml")[0] == code


def test_evaluations_run_in_scratch_and_only_the_best_and_the_failed_come_back(
    command, monkeypatch, tmp_path
):
    monkeypatch.setenv("DISK", str(tmp_path / "disk"))
    write(
        sim_sh=f'pwd >> {tmp_path}/folders; mkfifo pipe; ln -s out link; echo $1 | tee out; [ "$1" != 1.5 ]'
    )
    config(
        'command = "sh sim.sh {a}"\nscratch = "${DISK}/${NO_SUCH:-own}"',
        top="steps = 2\nx0 = [1.5]\non_error = 'skip'",
    )
    assert command("run.toml")[0] == 0
    evaluations = load_evaluations("run.h5")
    assert len(lines_of(Path("folders"))) == len(evaluations)
    assert all(folder.startswith(f"{tmp_path}/disk/own/") for folder in lines_of(Path("folders")))
    assert float(Path("run.h5.best/link").read_text()) == min(
        each.fun for each in evaluations if not each.error
    )
    [failed] = Path("run.h5.work").iterdir()
    assert str(failed) in evaluations[0].error
    assert (failed / "out").read_text() == "1.5\n"
    assert not list(Path("disk/own").iterdir())

    monkeypatch.delenv("DISK")
    code, _, error = command("resume", "run.h5", "--steps", 3)
    assert (code, "${DISK} is not set" in error) == (2, True)
    assert command("resume", "run.h5", "--steps", 3, "--scratch", "other")[0] == 0
    assert lines_of(Path("folders"))[-1].startswith(f"{tmp_path}/other/")


def test_an_evaluation_during_which_scratch_was_full_is_made_again(command, monkeypatch, tmp_path):
    """Its output is cut short, and the disk has room again before it exits."""
    monkeypatch.setattr("ppso_mpi.models.program.files.disk.is_disk_full", lambda _: Path("full").exists())
    cut_short = f"touch {tmp_path}/full; sleep 0.3; rm {tmp_path}/full; echo 0; exit"
    write(sim_sh=f"if mkdir {tmp_path}/once 2>/dev/null; then {cut_short}; fi; echo $1")
    config('command = "sh sim.sh {a}"\nscratch = "disk"', top="steps = 1")
    assert command("run.toml")[0] == 0
    assert all(each.fun == each.x["a"] for each in load_evaluations("run.h5"))


def test_a_scratch_variable_that_cannot_be_filled_in_is_refused(command):
    code, _, error = command(config('command = "echo {a}"'), "--scratch", "${A:-$B}")
    assert (code, "Write a variable as" in error) == (2, True)


def test_a_killed_rank_leaves_nothing_in_scratch():
    config('command = "sleep 600{a:.0f}"\nscratch = "disk"')
    with started("-m", "ppso_mpi", "run.toml") as job:
        wait_for(lambda: running_in(Path("disk").absolute()))
        job.send_signal(signal.SIGKILL)
        wait_for(lambda: not list(Path("disk").iterdir()))
    assert not running_in(Path("disk").absolute())
