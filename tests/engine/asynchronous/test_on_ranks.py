"""Asynchronous runs under a real mpirun."""

import json
import os
import random
import signal
import time
from pathlib import Path

import pytest
from support import (
    OBJECTIVES,
    answer,
    cli,
    config,
    finish,
    kill,
    lines_of,
    ranks_of,
    running_in,
    started,
    wait_for,
    write,
)

from ppso_mpi import load, load_evaluations

pytestmark = pytest.mark.ranks
STEERED = ("--objective", f"{OBJECTIVES}:steered", "--dim", 3, "--bounds", -3, 3, "--out", "run.h5")
RUN = (*STEERED, "--asynchronous", "--seed", 1, "--json")


def flags(name):
    return ("--objective", f"model.py:{name}", *RUN[2:])


def test_a_slow_evaluation_holds_up_no_other_rank_and_a_target_ends_it():
    """Were any rank to wait for the first evaluation, the run would take 500 s."""
    write(
        model_py="""
import os, time
def first_hangs(x):
    try:
        os.mkdir("once")
        time.sleep(500)
    except FileExistsError:
        time.sleep(0.1)
    return float((x**2).sum())"""
    )
    result = answer(cli(*flags("first_hangs"), "--target", 1e-3, ranks=4, env={"MPIR_CVAR_NOLOCAL": 1}))
    assert result["stop_reason"] == "target"
    assert 0.25 < result["busy"] <= 1
    assert {each.rank for each in load_evaluations("run.h5")} > {0}  # rank 0 evaluates too


def test_quick_failures_wait_for_a_slow_success_and_spend_no_more_meanwhile():
    """The first evaluation ends only once 50 others have failed. After it, all succeed."""
    write(
        model_py="""
import os, time
def slow_first(x):
    try:
        os.mkdir("once")
    except FileExistsError:
        if not os.path.exists("succeeded"):
            open(f"failed-{time.monotonic_ns()}", "w").close()
            raise ValueError("too early") from None
    else:
        while sum(name.startswith("failed-") for name in os.listdir()) < 50:
            time.sleep(0.05)
        time.sleep(1.5)
        os.mkdir("succeeded")
    return float((x**2).sum())"""
    )
    done = cli(*flags("slow_first"), "--on-error", "skip", "--max-evals", 100, ranks=3)
    result = answer(done)
    assert (result["nfev"], result["success"]) == (100, True)
    assert 50 <= result["failures"] <= 52
    assert "Waiting for 1 evaluation under way" in done.stderr


def test_code_that_holds_the_interpreter_stays_off_rank_0_and_is_cut_off_at_the_end():
    write(
        model_py="""
import ctypes, os
def deaf(x):
    try:
        os.mkdir("once")
        sum(range(10**14))
    except FileExistsError:
        ctypes.PyDLL(None).usleep(60_000)
    return float((x**2).sum())"""
    )
    done = cli(*flags("deaf"), "--max-evals", 30, "--timeout-factor", 5, ranks=3)
    result = answer(done)
    assert (result["nfev"], result["failures"], result["success"]) == (30, 1, True)
    assert "would not stop" in done.stderr
    assert {each.rank for each in load_evaluations("run.h5")} == {1, 2}


def test_every_rank_runs_the_program_and_the_best_files_are_kept(tmp_path):
    write(
        sim_sh=f'echo "$1" > input.txt; mkdir {tmp_path}/once 2>/dev/null && sleep 500; sleep 0.02; echo "$1"'
    )
    config('command = "sh sim.sh {a}"', top="max_evals = 24\nasynchronous = true\ntimeout_factor = 4")
    result = answer(cli("run.toml", "--json", ranks=2))
    evaluations = load_evaluations("run.h5")
    assert {each.rank for each in evaluations} == {0, 1}
    assert (result["nfev"], result["failures"]) == (24, 1)
    assert result["fun"] == min(each.fun for each in evaluations if not each.error)
    assert float(Path("run.h5.best/input.txt").read_text()) == result["x"]["a"]
    assert not Path("run.h5.work").exists()
    assert not running_in(tmp_path)
    assert "ranks busy" in cli("show", "run.h5").stdout


@pytest.mark.long
def test_kills_at_random_moments(tmp_path):
    chance, kills = random.Random(0), int(os.environ.get("PPSO_KILLS", 2))
    calls, budget, seen = tmp_path / "calls", 100 * (kills + 1), {}
    env = {"NAP": 0.01, "CALLS": calls}
    for number in range(kills):
        every = chance.choice([1e-3, 0.1, 60])
        more = ("--resume", "--max-evals", budget, "--checkpoint-every", every)
        with started("-m", "ppso_mpi", *RUN, *more, ranks=2 + number % 3, env=env) as job:
            enough = len(lines_of(calls)) + chance.randint(1, 60)
            wait_for(lambda at=enough: len(lines_of(calls)) >= at)
            ranks = ranks_of(job)
            kill(chance.choice([ranks, ranks[:1], ranks[1:]]))
            assert finish(job).returncode != 0
        now = {tuple(each.x): each.fun for each in load_evaluations("run.h5")}
        assert now.items() >= seen.items()
        seen = now
        assert answer(cli("show", "run.h5", "--json"))["nfev"] == len(seen)
    result = answer(cli("resume", "run.h5", "--json", ranks=3, env={"CALLS": calls}))
    lines = [json.loads(line) for path in Path("run.h5.evals").iterdir() for line in lines_of(path)]
    assert len(lines) == len({tuple(each["x"]) for each in lines}) == result["nfev"] == budget
    assert len({each["number"] for each in lines}) == budget
    assert result["fun"] == min(each["fun"] for each in lines)
    assert len(lines_of(calls)) <= budget + 4 * kills  # only those under way at a kill were begun twice
    print(f"\n{kills} kills of an asynchronous run: no logged evaluation was lost or repeated")


def test_a_signal_saves_and_a_resume_finishes(tmp_path):
    write(sim_sh=f'cd {tmp_path}; echo >> calls; [ -e go -o $(wc -l < calls) -lt 6 ] || sleep 500; echo "$1"')
    config('command = "sh sim.sh {a}"', top="max_evals = 12\nasynchronous = true")
    with started("-m", "ppso_mpi", "run.toml", ranks=3) as job:
        wait_for(lambda: len(lines_of(tmp_path / "calls")) >= 6)
        time.sleep(0.5)
        ranks_of(job)[-1].send_signal(signal.SIGUSR1)
        assert finish(job).returncode == 75
    assert load("run.h5").stop_reason == "interrupted"
    assert not running_in(tmp_path)
    Path("go").touch()
    result = answer(cli("resume", "run.h5", "--json"))
    assert (result["nfev"], result["failures"]) == (12, 0)


@pytest.mark.parametrize(("bad_rank", "fault"), [(2, "raise"), (0, "exit")])
def test_a_failing_rank_ends_the_job_with_one_traceback(bad_rank, fault):
    env = {"NAP": 0.03, "FAULT": fault, "BAD_RANK": bad_rank, "AFTER": 3}
    done = cli(*RUN, "--max-evals", 5000, ranks=3, env=env)
    assert done.returncode == 1
    assert done.stderr.count("Traceback") == 1
    assert load("run.h5").stop_reason == "error"


def test_lockstep_ranks_that_mostly_wait_say_so_once():
    sizes = ("--algorithm", "pso", "--swarms", 1, "--particles", 1, "--steps", 8)
    done = cli(*STEERED, *sizes, ranks=3, env={"NAP": 0.02})
    assert done.stderr.count("--asynchronous") == 1
    assert 0 < load("run.h5").busy < 0.34
