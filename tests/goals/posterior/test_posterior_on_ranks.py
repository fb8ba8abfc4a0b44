"""`sample` under a real mpirun, and through real kills."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import answer, cli, kill, lines_of, ranks_of, started, wait_for, write

from ppso_mpi import load

pytestmark = [pytest.mark.long, pytest.mark.ranks]

MODEL = """
import os, time
import numpy as np
TIMES = np.linspace(0, 5, 12)
DATA = 3 * np.exp(-0.7 * TIMES) + 0.3 * np.random.default_rng(0).normal(size=12)

def residuals(x):
    with open("calls", "a") as calls:
        calls.write(f"{x}\\n")
    if os.path.getsize("calls") > float(os.environ.get("PAUSE_AT", "inf")):
        open("paused", "w").close()
        time.sleep(100)
    return x["size"] * np.exp(-x["rate"] * TIMES) - DATA
"""
BYTES_PER_CALL = 56
CONFIG = """
residuals = "model.py:residuals"
swarms = 4
particles = {particles}
seed = 3
max_evals = {budget}
[variables]
size = [0.5, 12]
rate = {{ low = 0.05, high = 3, prior = {{ lognormal = [0.6, 2] }} }}
"""


def interval_of_rate():
    """By quadrature on a grid."""
    model = {}
    exec(MODEL, model)
    sizes = np.linspace(0.5, 12, 600)[:, None, None]
    rates = np.linspace(0.05, 3, 600)
    squares = ((sizes * np.exp(-rates[:, None] * model["TIMES"]) - model["DATA"]) ** 2).sum(axis=2)
    shares = ((squares**-6).sum(axis=0) * stats.lognorm(np.log(2), scale=0.6).pdf(rates)).cumsum()
    return np.interp((0.025, 0.975), shares / shares[-1], rates)


def killed_after(calls, *flags, ranks):
    """Start the run, and kill it once it has made about this many calls."""
    Path("calls").unlink(missing_ok=True)
    Path("paused").unlink(missing_ok=True)
    words = ("-m", "ppso_mpi", "sample", "run.toml", "--resume", *flags)
    with started(*words, ranks=ranks, env={"PAUSE_AT": calls * BYTES_PER_CALL}) as process:
        wait_for(Path("paused").exists)
        kill(ranks_of(process))
        process.wait()
    return len(lines_of(Path("calls")))


def test_lockstep_gives_the_same_bits_on_any_ranks_and_through_kills():
    write(model_py=MODEL, run_toml=CONFIG.format(particles=4, budget=192))
    whole = answer(cli("sample", "run.toml", "--json", "--out", "whole.h5"))
    assert whole["converged"]

    made = killed_after(30, ranks=2) + killed_after(80, ranks=4)
    Path("calls").unlink()
    resumed = answer(cli("resume", "run-sample.h5", "--json", ranks=3))
    assert resumed["draws"] == whole["draws"]
    assert resumed["nfev"] == whole["nfev"]
    np.testing.assert_equal(load("run-sample.h5").bands, load("whole.h5").bands)
    assert made + len(lines_of(Path("calls"))) <= whole["nfev"] + 6


def test_a_kill_in_the_search_that_a_larger_budget_brings_changes_no_bits(command):
    write(model_py=MODEL, run_toml=CONFIG.format(particles=1, budget=290))
    assert command("sample", "run.toml")[0] == 0
    assert load("run-sample.h5").stop_reason == "max_evals"
    shutil.copytree(".", "unbroken")
    assert command("resume", "unbroken/run-sample.h5", "--max-evals", 900)[0] == 0
    killed_after(40, "--max-evals", 900, ranks=2)
    assert command("resume", "run-sample.h5", "--max-evals", 900)[0] == 0
    np.testing.assert_equal(load("run-sample.h5").draws, load("unbroken/run-sample.h5").draws)


def test_an_asynchronous_run_converges_through_a_kill():
    write(model_py=MODEL, run_toml=CONFIG.format(particles=1, budget=200))
    made = killed_after(110, "--asynchronous", ranks=3)
    Path("calls").unlink()
    resumed = answer(cli("resume", "run-sample.h5", "--json", ranks=2))
    assert resumed["converged"]
    assert made + len(lines_of(Path("calls"))) <= 200 + 3
    assert resumed["intervals"]["rate"] == pytest.approx(interval_of_rate(), abs=0.03)
