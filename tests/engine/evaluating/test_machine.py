"""What the scheduler or the machine does is never a result."""

import contextlib
import errno
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from support import answer, cli, config, finish, lines_of, python, ranks_of, started, wait_for, write

from ppso_mpi import load, load_evaluations, minimize, resume
from ppso_mpi.engine.evaluating import calls
from ppso_mpi.models.program.processes.environment import program_environment
from ppso_mpi.parallel.segments import remove_stale_segment

PYTHON_RUN = ("--dim", 1, "--bounds", 1, 2, "--swarms", 1, "--particles", 3, "--steps", 3, "--out", "run.h5")
# The eighth call stalls until it is signalled, and then does $1.
STALLING = """echo >> $CALLS
if [ $(wc -l < $CALLS) -eq 8 ]; then trap "$ENDING" TERM USR1; touch $CALLS.stalled; sleep 100 & wait; fi
echo $1
"""


def signal_all(ranks, number):
    """As Slurm does. The children get theirs first, which is the worst order."""
    for each in [child for rank in ranks for child in rank.children(recursive=True)]:
        with contextlib.suppress(psutil.Error):
            each.send_signal(number)
    time.sleep(0.03)
    for rank in ranks:
        with contextlib.suppress(psutil.Error):
            rank.send_signal(number)


@pytest.mark.parametrize(
    ("ranks", "number", "ending"),
    [
        (None, signal.SIGUSR1, "echo 0; exit 0"),
        (2, signal.SIGTERM, "echo 0; exit 0"),
        (None, signal.SIGUSR1, "exit 10"),
    ],
)
def test_what_a_signalled_program_leaves_is_discarded(ranks, number, ending, tmp_path):
    write(sim_sh=STALLING.replace("-eq 8 ]", "-ge 8 ] && mkdir $CALLS.once 2>/dev/null"))
    config('command = "sh sim.sh {a}"', 'steps = 3\non_error = "skip"')
    env = {"CALLS": tmp_path / "calls", "ENDING": ending}
    with started("-m", "ppso_mpi", "run.toml", "--json", ranks=ranks, env=env) as job:
        wait_for(Path("calls.stalled").exists)
        time.sleep(0.3)
        signal_all(ranks_of(job) if ranks else [psutil.Process(job.pid)], number)
        assert answer(finish(job), code=75)["fun"] >= 1
    result = answer(cli("resume", "run.h5", "--json", env=env))
    assert result["failures"] == 0
    assert all(each.fun == each.x["a"] for each in load_evaluations("run.h5"))


@pytest.mark.parametrize("ending", ["echo 0; exit 0", "exit 138"])
@pytest.mark.long
def test_a_signalled_child_of_a_python_objective(ending, tmp_path):
    write(sim_sh=STALLING)
    write(
        m_py="import subprocess\ndef f(x): return float(subprocess.check_output(['sh', 'sim.sh', str(x[0])]))"
    )
    env = {"CALLS": tmp_path / "calls", "ENDING": ending}
    with started("-m", "ppso_mpi", "--objective", "m.py:f", *PYTHON_RUN, "--json", env=env) as job:
        wait_for(Path("calls.stalled").exists)
        time.sleep(0.3)
        signal_all([psutil.Process(job.pid)], signal.SIGUSR1)
        assert answer(finish(job), code=75)["nfev"] == 7
    assert answer(cli("resume", "run.h5", "--json", env=env))["fun"] >= 1


@pytest.mark.parametrize("stall", ["time.sleep(200)", "sum(range(10**13))"])
def test_a_python_evaluation_that_outlasts_the_warning(stall):
    """The second never lets a signal handler run. The waits are cut to a second."""
    write(
        m_py=f"""import os, time
import ppso_mpi.signals, ppso_mpi.engine.evaluating.watchdog
ppso_mpi.signals.FINISH_STEP_SECONDS, ppso_mpi.engine.evaluating.watchdog.PATIENCE_SECONDS = 0.5, 2
calls = []
def f(x):
    calls.append(time.sleep(0.01))
    if len(calls) == 8:
        open("stalled", "w").close()
        {stall}
    return x[0]
"""
    )
    with started("-m", "ppso_mpi", "--objective", "m.py:f", *PYTHON_RUN) as job:
        wait_for(Path("stalled").exists)
        job.send_signal(signal.SIGUSR1)
        assert finish(job, timeout=60).returncode == 75
    assert len(load_evaluations("run.h5")) == 7
    assert answer(cli("resume", "run.h5", "--json"))["nfev"] == 9


def test_ctrl_c_is_answered_at_once():
    write(m_py="import time\ndef f(x):\n    open('began', 'w').close()\n    time.sleep(200)")
    with started("-m", "ppso_mpi", "--objective", "m.py:f", *PYTHON_RUN, "--quiet") as job:
        wait_for(Path("began").exists)
        job.send_signal(signal.SIGINT)
        assert "Ctrl-C again" in job.stderr.readline() + job.stderr.readline()
        assert job.poll() is None


def test_only_a_dead_segment_of_this_step_is_removed(monkeypatch, tmp_path):
    """MPICH gives step 1.0 this name."""
    ours, others = tmp_path / "mpich_shm_eb421bf2_0", tmp_path / "mpich_shm_1c809bf6_0"
    others.touch()
    monkeypatch.setenv("PMI_JOBID", "1.0")
    with ours.open("w"):
        remove_stale_segment(tmp_path)
        assert ours.exists()
    remove_stale_segment(tmp_path)
    assert (ours.exists(), others.exists()) == (False, True)


def test_a_segment_is_kept_if_its_user_is_hidden_as_in_another_container(monkeypatch, tmp_path):
    """A descriptor on its way through a socket belongs to no process that /proc shows."""
    segment = tmp_path / "mpich_shm_eb421bf2_0"
    monkeypatch.setenv("PMI_JOBID", "1.0")
    sender, receiver = socket.socketpair()
    with sender, receiver:
        with segment.open("w") as file:
            socket.send_fds(sender, [b"."], [file.fileno()])
        remove_stale_segment(tmp_path)
        assert segment.exists()
        _, [descriptor], _, _ = socket.recv_fds(receiver, 1, 1)
        os.close(descriptor)
    with monkeypatch.context() as patch:
        patch.delattr("fcntl.F_SETLEASE")  # so nothing can be known
        remove_stale_segment(tmp_path)
    assert segment.exists()
    remove_stale_segment(tmp_path)
    assert not segment.exists()


FULL_FOR_A_MOMENT = """echo >> $CALLS
case $(wc -l < $CALLS) in 4|5) echo 0.5 > /dev/full || cat $0 > /dev/full; exit $STATUS;; esac
echo $1
"""


@pytest.mark.parametrize("status", ["0", "1"])
def test_a_full_disk_is_waited_out(command, monkeypatch, tmp_path, status):
    write(sim_sh=FULL_FOR_A_MOMENT)
    monkeypatch.setenv("CALLS", str(tmp_path / "calls"))
    monkeypatch.setenv("STATUS", status)
    assert command(config('command = "sh sim.sh {a}"', 'steps = 2\non_error = "skip"'))[0] == 0
    assert (load("run.h5").failures, len(lines_of(Path("calls")))) == (0, load("run.h5").nfev + 2)


def test_a_disk_that_stays_full_is_a_resumable_stop(monkeypatch):
    def full(x):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(calls, "MACHINE_PATIENCE_SECONDS", 0.2)
    with pytest.raises(RuntimeError, match="free some space, and resume"):
        minimize(full, [(0, 1)], on_error="skip", steps=2, out="run.h5")
    assert resume("run.h5", lambda x: x[0]).failures == 0


def test_an_objective_may_use_a_pool_of_processes():
    write(
        m_py="""import multiprocessing, time
def f(x):
    with multiprocessing.get_context("fork").Pool(2) as pool:
        pool.apply_async(time.sleep, (100,))
        return pool.apply(abs, (x[0],))
"""
    )
    with started("-m", "ppso_mpi", "--objective", "m.py:f", *PYTHON_RUN, "--json") as job:
        assert answer(finish(job, timeout=90))["nfev"] == 9


@pytest.mark.ranks
@pytest.mark.parametrize("failure", ["1 / 0", "sys.exit('no data')"])
def test_a_script_that_fails_before_minimize_ends_the_job(failure):
    script = f"""
import os, sys, time, ppso_mpi
if os.environ.get("PMI_RANK", os.environ.get("OMPI_COMM_WORLD_RANK")) == "1":
    {failure}
if "OMPI_COMM_WORLD_RANK" in os.environ:
    time.sleep(10)  # its mpirun can hang if one rank dies just as another connects
ppso_mpi.minimize("sphere", [(0, 1)], steps=1)
"""
    with started("-c", script, ranks=2) as job:
        assert finish(job, timeout=90).returncode != 0


@pytest.mark.ranks
def test_failed_runs_use_up_no_communicators():
    """MPICH has 2,048, and most are taken first. Each kind of failure leaves other messages unfinished."""
    script = """
from mpi4py import MPI
from ppso_mpi import minimize
def fails_late(x):
    calls.append(1)
    return 1 / (len(calls) < 2 + k % 5 or MPI.COMM_WORLD.rank != k % 2)
taken = [MPI.COMM_WORLD.Dup() for _ in range(1940)]
for k in range(120):
    calls, options = [], {"exchange_every": 1} if k % 3 else {"c1": 1}
    try:
        minimize(fails_late, [(0, 1)], algorithm="ip-pso", options=options, particles=1, steps=50)
    except (ZeroDivisionError, RuntimeError) as error:
        assert "division by zero" in str(error), error
assert minimize("sphere", [(1, 2)], steps=30).fun == 1
"""
    done = python("-c", script, ranks=2)
    assert done.returncode == 0, done.stderr


def test_the_heartbeat_goes_on_while_an_evaluation_holds_the_interpreter():
    write(m_py="def f(x):\n    open('began', 'w').close()\n    return sum(range(10**13))")
    script = "import fcntl, ppso_mpi.cli.main as m; fcntl.lockf = lambda *_: open('/'); exit(m.main())"
    with started("-c", script, "--objective", "m.py:f", *PYTHON_RUN):
        wait_for(Path("began").exists)
        second = python("-c", script, "resume", "run.h5")
    assert second.returncode == 2
    assert "another running job" in second.stderr


@pytest.mark.parametrize(("flags", "env"), [(["--no-mpi"], {}), ([], {"PPSO_NO_MPI": 1})])
def test_one_plain_process_inside_a_step_of_two(flags, env):
    slurm = {"SLURM_STEP_NUM_TASKS": 2, "SLURM_PROCID": 1}
    assert answer(cli("--function", "sphere", "--steps", 2, "--json", *flags, env=slurm | env))["nit"] == 2


@pytest.mark.parametrize("redirection", ["2>/dev/full", "2>&-"])
def test_an_unwritable_stderr(redirection):
    config('command = "echo {a}"', variables="a = [1, 2]\nunused = [0, 1]")
    done = subprocess.run(
        f"{sys.executable} -m ppso_mpi run.toml --json {redirection}", shell=True, stdout=subprocess.PIPE
    )
    assert answer(done)["nit"] == 2


def test_a_program_keeps_the_users_mpi_settings_and_loses_the_launchers(monkeypatch):
    users = ("OMPI_MCA_btl", "OMPI_ALLOW_RUN_AS_ROOT", "HYDRA_IFACE", "PMIX_MCA_gds", "PRTE_MCA_rmaps")
    launchers = ("PMI_FD", "PMIX_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_MCA_ess_base_jobid", "HYDI_CONTROL_FD")
    for name in (*users, *launchers, "SLURM_JOB_ID", "SLURM_NTASKS"):
        monkeypatch.setenv(name, "3")
    environment = program_environment(ranks=3)
    assert os.environ.keys() - environment.keys() == set(launchers)
    assert (environment["SLURM_NTASKS"], program_environment(ranks=1)["SLURM_NTASKS"]) == ("1", "3")
