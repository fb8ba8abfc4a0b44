"""Jobs that go well: a slow network, groups that span hosts, scratch disks and PBS."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from hosts import MOST_STEPS, NAMES, Job
from problems import EVALUATIONS, SIX_RANKS, assert_true_values, calls, parallel_program, serial_program
from support import ROOT, assert_same_run, cli, write

from ppso_mpi import load, load_evaluations

OBJECTIVES = """
import time
def quick(x):
    return float(((x - 0.3) ** 2).sum() + abs(x).prod())
def slow(x):
    time.sleep(0.003)
    return quick(x)
def shared(x, comm):
    return comm.allreduce(float(x[0]))
"""


@pytest.mark.parametrize("delay_seconds", [0.0, 0.005])
@pytest.mark.parametrize(
    "problem",
    [
        ("--function", "shifted-rastrigin", "--algorithm", "combined-pso", "--particles", 5, "--steps", 120),
        ("--objective", "own.py:quick", "--bounds", -2, 2, "--particles", 2, "--steps", 60),
        ("--objective", "own.py:slow", "--bounds", -2, 2, "--particles", 12, "--steps", 12),
    ],
)
def test_lockstep_gives_the_bits_of_one_process(cluster, problem, delay_seconds):
    write(own_py=OBJECTIVES)
    arguments = (*problem, "--dim", 5, "--swarms", 6, "--seed", 1)
    cluster.network.delay_seconds = delay_seconds
    assert Job("multi-node.sbatch", *arguments, "--out", "run.h5", flags=SIX_RANKS).wait() == 0
    assert cli(*arguments, "--out", "alone.h5").returncode == 0
    assert_same_run(load("run.h5"), load("alone.h5"))


def test_an_asynchronous_run_on_a_slow_network(cluster):
    cluster.network.delay_seconds = 0.05
    assert Job("one-node.sbatch", *serial_program(), "--asynchronous", flags=SIX_RANKS).wait() == 0
    assert load("run.h5").nfev == len(calls()) == EVALUATIONS
    assert_true_values()


def test_a_python_group_spans_hosts(cluster):
    write(own_py=OBJECTIVES)
    problem = ("--objective", "own.py:shared", "--dim", 1, "--bounds", 1, 2, "--max-evals", 40)
    env = {"PPSO_RANKS_PER_EVALUATION": 3}
    assert Job("parallel-simulator.sbatch", *problem, "--out", "run.h5", flags=SIX_RANKS, env=env).wait() == 0
    evaluations = load_evaluations("run.h5")
    assert [each.fun for each in evaluations] == pytest.approx([3 * each.x[0] for each in evaluations])


def run_under(scheduler, cluster, *arguments):
    """Run six ranks, and return the exit code. There is no PBS here, so its script is given its variables."""
    if scheduler == "slurm":
        return Job("one-node.sbatch", *arguments, flags=SIX_RANKS).wait()
    write(nodes="".join(f"{name}\n{name}\n" for name in NAMES))
    variables = {"PBS_NODEFILE": Path("nodes").absolute(), "PBS_O_WORKDIR": Path.cwd()}
    variables |= {"HYDRA_LAUNCHER": "rsh", "HYDRA_LAUNCHER_EXEC": cluster.home / "rsh"}
    environment = os.environ | variables | {"PPSO_ARGS": " ".join(arguments)}
    words = cluster.words_on("n1", f"cd /; bash {ROOT}/jobs/multi-node.pbs")
    return subprocess.run(words, env=environment, stdin=subprocess.DEVNULL, timeout=200).returncode


@pytest.mark.parametrize("scheduler", ["slurm", "pbs"])
def test_a_program_on_two_hosts_leaves_nothing_when_it_times_out(cluster, scheduler):
    top = "swarms = 2\nparticles = 2\nsteps = 1\nranks_per_evaluation = 3\nx0 = [1.95]\non_error = 'skip'"
    arguments = parallel_program(top, "timeout = 10")
    segments = {host: cluster.on(host, "ls /dev/shm") for host in NAMES}
    assert run_under(scheduler, cluster, *arguments) == 0
    assert {tuple(hosts) for hosts in calls()} == {("n1", "n1", "n2"), ("n2", "n3", "n3")}
    evaluations = load_evaluations("run.h5")
    assert all("timed out" in each.error for each in evaluations if each.x["a"] > 1.9)
    assert all(each.fun == 3 * each.x["a"] for each in evaluations if each.x["a"] <= 1.9)
    assert 0 < load("run.h5").failures < len(evaluations)
    for host in NAMES:
        assert not cluster.processes(host, "parallel.py")
        assert cluster.on(host, "ls /dev/shm") == segments[host]


@pytest.mark.parametrize("launcher", ["", 'launcher = "mpirun -n {ranks}"'])
@pytest.mark.parametrize("scheduler", ["slurm", "pbs"])
def test_a_group_on_one_host_starts_its_program_there(cluster, scheduler, launcher):
    top = "swarms = 3\nparticles = 1\nsteps = 1\nranks_per_evaluation = 2\nx0 = [[1.1], [1.2], [1.3]]"
    assert run_under(scheduler, cluster, *parallel_program(top, launcher)) == 0
    assert sorted(calls()) == [[name, name] for name in NAMES]


def test_a_rank_in_a_container_spares_its_steps_live_segment(cluster):
    """The segment is mapped and closed, as MPICH leaves it, by a process that the rank cannot see."""
    write(
        steps_py="""
import ctypes, mmap, os, pathlib, subprocess, sys
segment = pathlib.Path("/dev/shm/mpich_shm_eb421bf2_0")
segment.write_bytes(bytes(4096))
with segment.open("r+b") as file:
    ctypes.CDLL(None).mmap(None, 4096, mmap.PROT_WRITE, mmap.MAP_SHARED, file.fileno(), ctypes.c_long(0))
start_up = "from ppso_mpi.parallel.segments import remove_stale_segment; remove_stale_segment()"
for spaces in (["--pid", "--fork", "--mount-proc"], ["--user", "--map-current-user"]):
    subprocess.check_call(["unshare", *spaces, sys.executable, "-c", start_up])
print(segment.exists())
segment.unlink(missing_ok=True)"""
    )
    assert cluster.on("n1", f"PMI_JOBID=1.0 {sys.executable} steps.py") == "True\n"


def test_a_job_that_would_run_out_of_steps_is_warned_and_loses_nothing(cluster):
    problem = ("--command", "echo {x0}", "--dim", 1, "--bounds", 1, 2, "--on-error", "skip", "--resume")
    arguments = (*problem, "--algorithm", "pso", "--max-evals", MOST_STEPS + 12, "--out", "run.h5")
    settings = {"flags": SIX_RANKS, "env": {"PPSO_RANKS_PER_EVALUATION": 2}}
    first = Job("parallel-simulator.sbatch", *arguments, **settings)
    assert first.wait() == 2
    assert first.output.count(f"Slurm allows a job {MOST_STEPS} steps") == 1
    assert first.output.count("has used all the steps") == 1
    second = Job("parallel-simulator.sbatch", *arguments, **settings)
    assert second.wait() == 0
    assert "MaxStepCount" not in second.output
    assert (load("run.h5").nfev, load("run.h5").failures) == (MOST_STEPS + 12, 0)


@pytest.mark.parametrize("mode", [(), ("--asynchronous",)])
def test_evaluations_run_on_each_hosts_own_disk(cluster, mode):
    arguments = serial_program('scratch = "$SCRATCH/mine"')
    job = Job("one-node.sbatch", *arguments, *mode, flags=SIX_RANKS, env={"SCRATCH": cluster.local})
    assert job.wait() == 0
    assert all(Path(folder).is_relative_to(cluster.local / "mine") for _, _, folder in calls())
    assert float(Path("run.h5.best/result.txt").read_text()) == load("run.h5").fun
    assert not Path("run.h5.work").exists()
    for host in NAMES:
        assert cluster.on(host, f"ls -A {cluster.local}/mine") == ""


def test_scratch_is_refused_for_a_group_that_spans_hosts(cluster):
    arguments = parallel_program("ranks_per_evaluation = 3", f'scratch = "{cluster.local}"')
    job = Job("one-node.sbatch", *arguments, flags=SIX_RANKS)
    assert job.wait() == 2
    assert job.output.count("scratch is one host's own disk") == 1
