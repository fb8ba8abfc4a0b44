"""The product under a real mpirun."""

import re
import signal
import sys
from pathlib import Path

import pytest
from objectives import rippled
from support import (
    OBJECTIVES,
    ROOT,
    answer,
    bits,
    cli,
    finish,
    lines_of,
    mpirun,
    python,
    ranks_of,
    running_in,
    started,
    wait_for,
)

from ppso_mpi import load, minimize, resume

pytestmark = pytest.mark.ranks
PROBLEM = ("--objective", f"{OBJECTIVES}:steered", "--dim", 3, "--bounds", -3, 3, "--out", "run.h5", "--json")
SIZES = ("--swarms", 4, "--particles", 5, "--seed", 1, "--steps", 60)


def unbroken():
    return bits(minimize(rippled, [(-3, 3)] * 3, swarms=4, particles=5, seed=1, steps=60))


@pytest.mark.timeout(420)
@pytest.mark.long
def test_the_suite_that_runs_on_eight_ranks():
    flags = (
        "--with-mpi",
        "-q",
        "-p",
        "no:cacheprovider",
        "-p",
        "no:hypothesispytest",
        "--timeout-method=thread",
    )
    with started("-m", "pytest", ROOT / "tests/parallel/ranks", *flags, ranks=8) as job:
        done = finish(job, timeout=400)
    assert done.returncode == 0, done.stderr[-6000:] + done.stdout[-2000:]
    assert len(re.findall(r"\d+ passed", done.stdout)) == 8
    assert "skipped" not in done.stdout


@pytest.mark.long
def test_output_appears_once_and_a_cheap_run_resumes_in_a_new_process():
    done = cli(*PROBLEM, *SIZES, "--steps", 27, ranks=3)  # with under 500 evaluations it searches otherwise
    assert answer(done)["nit"] == 27
    assert done.stderr.count("on 3 ranks, seed 1") == done.stderr.count("step 27 ") == 1
    assert bits(answer(cli("resume", "run.h5", "--steps", 60, "--json", ranks=2))) == unbroken()


@pytest.mark.long
def test_a_thousand_swarms_on_two_ranks():
    flags = ("--function", "ackley", "--algorithm", "ppso3", "--swarms", 1024, "--particles", 3, "--seed", 1)
    expected = minimize(
        "ackley", [(-32, 32)] * 10, algorithm="ppso3", swarms=1024, particles=3, seed=1, steps=110
    )
    assert bits(answer(cli(*flags, "--steps", 110, "--json", ranks=2))) == bits(expected)


@pytest.mark.parametrize(
    ("env", "flags", "code", "cause", "tracebacks"),
    [
        ({"FAULT": "raise", "AFTER": 30, "BAD_RANK": 1}, (), 1, "ZeroDivisionError: the model blew up", 1),
        ({"FAULT": "raise"}, (), 1, "ZeroDivisionError: the model blew up", 1),
        (
            {"FAULT": "raise", "BAD_RANK": 1, "OTHERS_NAP": 500},
            (),
            1,
            "ZeroDivisionError: the model blew up",
            1,
        ),
        ({"FAULT": "exit", "BAD_RANK": 2, "NAP": 0.01}, (), 1, "called sys.exit(0)", 1),
        ({"UNIMPORTABLE": 1}, (), 1, "ImportError: no licence", 1),
        ({}, ("--out", "/dev/null/run.h5"), 2, "cannot write", 0),
        ({}, ("--stpes", 5), 2, "Did you mean", 0),
    ],
)
def test_a_failure_ends_the_job_with_the_cause_once(env, flags, code, cause, tracebacks):
    done = cli(*PROBLEM, *SIZES, *flags, ranks=3, env=env)
    assert (done.returncode, done.stderr.count(cause), done.stderr.count("Traceback")) == (
        code,
        1,
        tracebacks,
    ), done.stderr


@pytest.mark.parametrize("bad_rank_does", ["minimize(steered, [(0, 1)])", "1 / 0"])
def test_an_uncaught_error_in_a_script_ends_the_job_once(bad_rank_does):
    script = f"""
from ppso_mpi import minimize
from objectives import RANK, steered
minimize("sphere", [(0, 1)], steps=1)
{bad_rank_does} if RANK == 1 else minimize(steered, [(0, 1)])
"""
    done = python(
        "-c", script, ranks=2, env={"PYTHONPATH": OBJECTIVES.parent, "FAULT": "raise", "BAD_RANK": 1}
    )
    assert done.returncode != 0
    assert done.stderr.count("Traceback") == done.stderr.count("ZeroDivisionError:") == 1


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT])
def test_a_signal_saves_and_exits_75(number, tmp_path):
    calls = tmp_path / "calls"
    with started("-m", "ppso_mpi", *PROBLEM, *SIZES, ranks=2, env={"NAP": 0.01, "CALLS": calls}) as job:
        wait_for(lambda: len(lines_of(calls)) > 45)
        (job if number == signal.SIGUSR1 else ranks_of(job)[-1]).send_signal(number)
        stopped = answer(finish(job), code=75)
    assert stopped["nfev"] == len(lines_of(calls)) == load("run.h5").nfev < 1200
    assert bits(resume("run.h5", rippled)) == unbroken()


def test_a_signal_does_not_wait_for_a_long_program(tmp_path):
    Path("sim.sh").write_text(
        f"echo $1 >> {tmp_path}/calls; head -6 {tmp_path}/calls | grep -qx $1 || sleep $NAP; echo $1"
    )
    flags = (
        "--command",
        "sh sim.sh {x0}",
        "--dim",
        1,
        "--bounds",
        1,
        2,
        "--swarms",
        2,
        "--particles",
        2,
        "--seed",
        1,
    )
    with started(
        "-m", "ppso_mpi", *flags, "--steps", 3, "--out", "run.h5", "--json", ranks=2, env={"NAP": 500}
    ) as job:
        wait_for(lambda: len(lines_of(tmp_path / "calls")) >= 8)
        ranks_of(job)[0].terminate()
        assert answer(finish(job), code=75)["nit"] == 1
    wait_for(lambda: not running_in(tmp_path), 10)
    resumed = answer(cli("resume", "run.h5", "--json", env={"NAP": 0}))
    assert len(lines_of(tmp_path / "calls")) == resumed["nfev"] + 2


@pytest.mark.long
def test_a_simulator_that_crashes_and_hangs(tmp_path):
    Path("sim.sh").write_text(
        'luck=$(( $(echo "$@" | cksum | cut -d" " -f1) % 100 ))\n'
        "[ $luck -ge 10 ] || kill -SEGV $$\n[ $luck -ge 12 ] || { sleep 500 & sleep 500; }\n"
        'awk "BEGIN { print ($1 - 1)^2 + ($2 + 2)^2 }"\n'
    )
    flags = (
        "--command",
        "sh sim.sh {x0} {x1}",
        "--dim",
        2,
        "--bounds",
        -5,
        5,
        "--max-evals",
        200,
        "--seed",
        1,
    )
    result = answer(cli(*flags, "--on-error", "skip", "--timeout", 1, "--json", ranks=4))
    assert result["fun"] < 0.01
    assert 0.05 < result["failures"] / result["nfev"] < 0.2
    wait_for(lambda: not running_in(tmp_path), 10)


@pytest.mark.parametrize("own_launcher", [False, True])
def test_a_program_that_uses_mpi(own_launcher):
    # Only one rank prints, since the launcher may mix up the characters of several.
    source = "from mpi4py.MPI import COMM_WORLD as c\nranks = c.reduce(1)\nif c.rank == 0: print(ranks)"
    Path("sim.py").write_text(source)
    words = " ".join([*([*mpirun(), "-n", "3"] if own_launcher else []), sys.executable, "sim.py"])
    flags = ("--dim", 1, "--bounds", 0, 1, "--particles", 1, "--steps", 1, "--timeout", 100, "--json")
    assert answer(cli("--command", words, *flags, ranks=2))["fun"] == (3 if own_launcher else 1)


def test_doctor():
    done = cli("doctor", ranks=2)
    assert done.returncode == 0, done.stdout
    assert all(
        done.stdout.count(text) == 1 for text in ("MPI library", "2 on 1 host", "round trip", "compile cache")
    )
    done = cli("doctor", "--out", "/dev/null/run.h5", ranks=2, env={"OMP_NUM_THREADS": 4096})
    assert (done.returncode, done.stdout.count("PROBLEM")) == (1, 2)


def test_ranks_do_not_each_take_every_core():
    script = """
import os, threadpoolctl, ppso_mpi
threads = lambda x: max(each["num_threads"] for each in threadpoolctl.threadpool_info())
assert ppso_mpi.minimize(threads, [(0, 1)], maximize=True, steps=1).fun <= max(os.cpu_count() // 2, 1)
"""
    unset = "import os; [os.environ.pop(f'{each}_NUM_THREADS', 0) for each in ('OMP', 'OPENBLAS', 'MKL')]"
    done = python("-c", unset + script, ranks=2)
    assert done.returncode == 0, done.stderr
