"""The stage that gives a fit its errors: after any algorithm and any stop rule, and through a kill."""

import json
import time

import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.signal import lfilter
from support import Recorder, answer, assert_same_run, bits, cli, lines_of, write

from ppso_mpi import Choice, Integer, fit, load, resume

T = np.linspace(0, 10, 50)
BOX = [(0.5, 20), (0.05, 3)]


def decay(t, a, k):
    return a * np.exp(-k * t)


DATA = decay(T, 3, 0.4) + 0.02 * np.random.default_rng(1).normal(size=len(T))
BEST, COVARIANCE = curve_fit(decay, T, DATA, (3, 0.4))
ERRORS = np.sqrt(COVARIANCE.diagonal())


def residuals(x):
    return decay(T, *x) - DATA


def assert_is_right(result):
    assert (abs(result.x - BEST) < ERRORS).all()
    assert result.stderr == pytest.approx(ERRORS, rel=0.3)
    assert result.warnings == []


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("algorithm", ["pso", "ilp-pso", "ppso2", "papso", "combined-pso"])
def test_a_swarm_algorithm_gives_errors(algorithm, asynchronous):
    settings = {"algorithm": algorithm, "swarms": 2, "particles": 10, "max_evals": 1200, "seed": 1}
    try:
        result = fit(residuals, BOX, asynchronous=asynchronous, **settings)
    except ValueError as refusal:
        assert asynchronous
        assert "asynchronous" in str(refusal)
    else:
        assert_is_right(result)
        assert result.nfev <= 1200


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("rule", [{"target": 0.03}, {"patience": 15}, {"steps": 80}], ids=str)
def test_it_follows_any_stop_rule(rule, asynchronous):
    result = fit(residuals, BOX, asynchronous=asynchronous, seed=1, **rule)
    assert result.stop_reason in rule
    assert_is_right(result)


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.long
def test_it_begins_in_time_for_max_time(asynchronous):
    def slow(x):
        time.sleep(0.01)
        return residuals(x)

    result = fit(slow, BOX, max_time=6, max_evals=10**6, asynchronous=asynchronous, seed=1)
    assert result.stop_reason == "max_time"
    assert_is_right(result)


def test_the_model_is_run_at_the_ends_of_each_interval():
    model = Recorder(residuals)
    result = fit(model, BOX, max_evals=60, seed=1)
    distances = (np.array(model.points) - result.x) / result.stderr
    for end in (-2, 2):
        assert (abs(distances - end).min(axis=0) < 0.1).all()


def test_an_interval_that_the_runs_at_its_ends_belie_is_widened_and_warned_of():
    """The data show that the decay is fast, but hardly rule out that it is much faster."""
    data = decay(T, 1, 15) + 0.06 * np.random.default_rng(0).normal(size=len(T))
    result = fit(lambda x: decay(T, *x) - data, [(0, 3), (0, 100)], max_evals=200, seed=1)
    assert "nonlinear" in [warning.code for warning in result.warnings]
    low, high = result.intervals[1]
    assert high - result.x[1] > 2 * (result.x[1] - low)


@pytest.mark.parametrize("asynchronous", [False, True])
def test_it_gives_up_on_a_model_that_fails_at_the_ends_of_the_intervals(asynchronous):
    model = Recorder(lambda x: residuals(x) if (abs(x - BEST) < 1.6 * ERRORS).all() else np.nan * T)
    result = fit(model, BOX, x0=BEST, target=0.1, asynchronous=asynchronous, seed=1)
    assert result.stop_reason == "target"
    assert len(model.points) < 50
    assert "near the answer it fails" in result.message


def test_a_penalty_beside_the_answer_does_not_pass_for_a_slope():
    def penalised(x):
        return residuals(x) if x[1] < BEST[1] + 0.5 * ERRORS[1] else np.full(len(T), 1e3)

    assert fit(penalised, BOX, max_evals=150, seed=1).stderr == pytest.approx(ERRORS, rel=0.1)


@pytest.mark.parametrize("variable", [Integer(0, 20), Choice(range(21))], ids=["integer", "choice"])
@pytest.mark.parametrize(("step", "is_rivalled"), [(0.02, True), (2, False)])
def test_a_discrete_variable_that_trades_against_a_real_one_is_named(variable, step, is_rivalled):
    t = np.linspace(1, 2, 30)
    data = 2 * t + step * 10 + 0.2 * np.random.default_rng(1).normal(size=len(t))
    result = fit(lambda x: x["a"] * t + step * x["n"] - data, {"a": (0, 5), "n": variable}, seed=1)
    assert ("cannot determine n: another value" in result.message) == is_rivalled
    assert bool(result.warnings) == is_rivalled


def test_an_integer_that_trades_within_a_strongly_nonlinear_model_is_named():
    bounds = {"a": BOX[0], "k": BOX[1], "n": Integer(1, 3)}
    result = fit(lambda x: residuals([x["a"], x["k"] * x["n"] ** 2]), bounds, max_evals=400, seed=1)
    assert "cannot determine n: another value" in result.message


def test_moderate_autocorrelation_is_warned_of():
    errors = lfilter([0.02], [1, -0.5], np.random.default_rng(1).normal(size=len(T)))
    result = fit(lambda x: decay(T, *x) - decay(T, 3, 0.4) - errors, BOX, max_evals=80, seed=1)
    assert "The residuals are autocorrelated" in result.message


def test_a_run_that_is_stopped_before_it_has_the_untested_errors_of_its_search():
    result = fit(residuals, BOX, callback=lambda now: now.nfev > 80, seed=1)
    assert result.stderr == pytest.approx(ERRORS, rel=0.05)
    assert [warning.code for warning in result.warnings] == ["untested"]


def test_a_budget_too_small_for_the_tests_is_warned_of_until_a_resume_makes_them():
    short = fit(residuals, BOX, x0=BEST, max_evals=14, seed=1, out="run.h5")
    assert {"untested", "no_stderr"} & {warning.code for warning in short.warnings}
    assert_is_right(resume("run.h5", residuals, max_evals=60))


@pytest.mark.parametrize("algorithm", ["auto", "pso"])
@pytest.mark.long
def test_it_may_be_stopped_and_resumed_after_any_step(algorithm):
    settings = {"algorithm": algorithm, "swarms": 1, "particles": 4, "steps": 30, "seed": 1}
    result = fit(residuals, BOX, out="run.h5", callback=lambda now: True, **settings)
    while result.stop_reason == "callback":
        result = resume("run.h5", residuals, callback=lambda now: True)
    whole = fit(residuals, BOX, **settings)
    assert_same_run(result, whole)
    assert whole.intervals is not None
    np.testing.assert_array_equal(load("run.h5").intervals, whole.intervals)


@pytest.mark.ranks
@pytest.mark.parametrize("mode", [(), ("--asynchronous",)])
def test_a_kill_during_it_repeats_only_the_call_that_was_cut_off(mode, tmp_path):
    write(
        model_py=f"""
import os, signal, time
import numpy as np
t, data, calls = np.linspace(0, 10, 50), np.array({DATA.tolist()}), []
def misfit(x):
    time.sleep(0.003)
    calls.append(x)
    with open("calls", "a") as out:
        out.write(f"{{x.tolist()}}\\n")
    if len(calls) == int(os.environ.get("DIE", 0)):
        os.kill(os.getpid(), signal.SIGKILL)
    return x[0] * np.exp(-x[1] * t) - data"""
    )
    flags = ("--residuals", "model.py:misfit", "--dim", 2, "--bounds", 0.05, 20, "--swarms", 2, "--seed", 1)
    flags += ("--max-evals", 80, "--json", *mode)
    assert cli(*flags, "--out", "run.h5", env={"DIE": 66}).returncode == -9
    result = answer(cli("resume", "run.h5", "--json", ranks=2))
    calls = [tuple(json.loads(line)) for line in lines_of(tmp_path / "calls")]
    assert len(calls) == result["nfev"] + 1
    assert result["stderr"] == pytest.approx(ERRORS, rel=0.05)
    assert result["warnings"] == []
    if not mode:
        whole = answer(cli(*flags, "--out", "whole.h5"))
        assert (bits(result), result["intervals"]) == (bits(whole), whole["intervals"])
