"""SIGKILL loses nothing."""

import os
import random
import shutil
import time
from pathlib import Path

import pytest
from objectives import rippled
from support import (
    OBJECTIVES,
    answer,
    assert_same_run,
    bits,
    cli,
    finish,
    kill,
    lines_of,
    ranks_of,
    running_in,
    started,
    wait_for,
)

from ppso_mpi import load, minimize, pareto, resume

pytestmark = pytest.mark.ranks


def pair(x):
    return rippled(x), x[0] ** 2


@pytest.mark.long
def test_kills_at_random_moments(tmp_path):
    """Saves follow each other without pause, so about half of the kills land in one."""
    chance, kills, in_saves = random.Random(0), int(os.environ.get("PPSO_KILLS", 3)), 0
    unbroken = {}
    for number in range(kills):
        name, steps = [("ilp-pso", 400), ("auto", 150), ("front", 60), ("papso", 200)][number % 4]
        solve, fun, spec = (
            (pareto, pair, "steered_pair") if name == "front" else (minimize, rippled, "steered")
        )
        settings = {"swarms": 4, "particles": 10, "seed": 1, "steps": steps}
        settings |= {"objectives": 2} if name == "front" else {"algorithm": name}
        if name not in unbroken:
            unbroken[name] = solve(fun, [(-3, 3)] * 8, **settings)
        path = tmp_path / f"kill-{number}" / "run.h5"
        flags = [word for key, value in settings.items() for word in (f"--{key}", value)]
        flags += ["--objective", f"{OBJECTIVES}:{spec}", "--dim", 8, "--bounds", -3, 3, "--out", path]
        with started("-m", "ppso_mpi", *flags, "--checkpoint-every", 1e-6, ranks=2, env={"NAP": 2e-4}) as job:
            wait_for(path.exists)
            ranks = ranks_of(job)
            time.sleep(chance.uniform(0, 0.6))
            if number % 5 == 0:
                wait_for(Path(f"{path}.tmp").exists)
            kill(chance.choice([ranks, ranks[:1], ranks[1:]]))
            assert finish(job).returncode != 0
        in_saves += Path(f"{path}.tmp").exists()
        assert load(path).stop_reason == "running"
        assert_same_run(resume(path, fun, checkpoint_every=60), unbroken[name])
        shutil.rmtree(path.parent)
    print(f"\n{kills} kills, {in_saves} of them during a save: all resumed to the unbroken result")


def test_a_kill_in_mid_step_repeats_at_most_one_evaluation_per_rank(tmp_path):
    calls = tmp_path / "calls"
    flags = (
        "--objective",
        f"{OBJECTIVES}:steered",
        "--dim",
        3,
        "--bounds",
        -3,
        3,
        "--out",
        "run.h5",
        "--seed",
        1,
    )
    sizes = ("--algorithm", "pso", "--swarms", 2, "--particles", 20, "--steps", 5)
    env = {"NAP": 0.02, "CALLS": calls}
    with started("-m", "ppso_mpi", *flags, *sizes, ranks=3, env=env) as job:
        wait_for(calls.exists)
        ranks = ranks_of(job)
        wait_for(lambda: len(lines_of(calls)) > 95)
        kill(ranks)
        finish(job)
    result = answer(cli("resume", "run.h5", "--json", ranks=2, env=env))
    assert bits(result) == bits(
        minimize(rippled, [(-3, 3)] * 3, algorithm="pso", swarms=2, particles=20, steps=5, seed=1)
    )
    assert 200 <= len(lines_of(calls)) <= 203


def test_a_killed_rank_leaves_no_program_running(tmp_path):
    Path("sim.sh").write_text(f"echo >> {tmp_path}/calls; sleep 500")
    with started(
        "-m", "ppso_mpi", "--command", "sh sim.sh {x0}", "--dim", 1, "--bounds", 0, 1, ranks=2
    ) as job:
        wait_for(lambda: len(lines_of(tmp_path / "calls")) == 2)
        kill(ranks_of(job))
        finish(job)
    wait_for(lambda: not running_in(tmp_path), 20)
