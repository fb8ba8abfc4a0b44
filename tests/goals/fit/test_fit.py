"""`fit` with a Python function, against SciPy and the textbook formulas."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import curve_fit, least_squares
from support import answer, assert_same_run, bits, cli, write

from ppso_mpi import Choice, Integer, Real, fit, load, load_evaluations, resume

T = np.linspace(0, 6, 40)
TRUTH, BOX = (4200.0, 0.35, 1600.0, 2.9), [(300, 20_000), (0.02, 1), (100, 30_000), (1, 40)]


def decays(t, a, k, b, m):
    return a * np.exp(-k * t) + b * np.exp(-m * t)


DATA = decays(T, *TRUTH) + 15 * np.random.default_rng(0).normal(size=len(T))
BEST, COVARIANCE = curve_fit(decays, T, DATA, TRUTH)
ERRORS, LEAST = np.sqrt(COVARIANCE.diagonal()), ((decays(T, *BEST) - DATA) ** 2).sum()


def residuals(x):
    return decays(T, *x) - DATA


def rounded(x):
    return np.array([float(f"{each:.5e}") for each in decays(T, *x)]) - DATA


@pytest.mark.parametrize(
    ("function", "settings"),
    [
        (residuals, {"max_evals": 125}),
        (rounded, {"max_evals": 125}),
        (residuals, {"max_evals": 320, "swarms": 8}),
        (rounded, {"max_evals": 1280, "swarms": 64}),
        (rounded, {"max_evals": 200, "asynchronous": True}),
        (lambda points: np.array([residuals(x) for x in points]), {"max_evals": 150, "vectorized": True}),
        (lambda x: residuals(x) if hash(x[1]) % 7 else np.nan, {"max_evals": 400}),
    ],
)
def test_the_answer_and_its_errors_are_scipys(function, settings):
    result = fit(function, BOX, seed=1, **settings)
    assert result.fun == pytest.approx(LEAST, rel=1e-3)
    assert result.fun == (result.residuals**2).sum()
    assert result.residuals == pytest.approx(residuals(result.x), abs=0.01)
    assert result.stderr == pytest.approx(ERRORS, rel=0.02)
    assert result.correlation == pytest.approx(COVARIANCE / np.outer(ERRORS, ERRORS), abs=0.02)
    assert np.ptp(result.intervals, axis=1) == pytest.approx(2 * 2.028 * result.stderr, rel=1e-3)
    assert result.nfev <= settings["max_evals"]
    assert "interval" not in result.message


def test_typed_variables_in_their_own_units_and_order():
    shapes = {"line": lambda t: t, "decay": lambda t: np.exp(-t), "wave": np.cos}
    bounds = {"shape": Choice(list(shapes)), "a": Real(1, 1e6, log=True), "fixed": 2.0, "n": Integer(0, 9)}
    data = 300 * np.exp(-T) + 4 * T**2 + np.random.default_rng(1).normal(size=len(T))
    result = fit(
        lambda x: x["a"] * shapes[x["shape"]](T) + x["n"] * T ** x["fixed"] - data,
        bounds,
        max_evals=1000,
        seed=1,
    )
    assert result.x == {"shape": "decay", "a": pytest.approx(300, rel=0.01), "fixed": 2, "n": 4}
    error = (result.fun / (len(T) - 1) / np.exp(-2 * T).sum()) ** 0.5
    assert result.stderr == pytest.approx(
        {"shape": np.nan, "a": error, "fixed": 0, "n": np.nan}, rel=0.01, nan_ok=True
    )
    assert result.covariance[1, 1] == pytest.approx(error**2, rel=0.02)


@pytest.mark.parametrize("noise", [0, 1])
def test_what_the_data_cannot_determine_is_named(noise):
    data = 6 * np.exp(-0.5 * T) + noise * 0.01 * np.random.default_rng(1).normal(size=len(T))
    bounds = dict.fromkeys(("a", "b", "rate", "unused"), (0.1, 9))
    result = fit(lambda x: x["a"] * x["b"] * np.exp(-x["rate"] * T) - data, bounds, max_evals=200, seed=1)
    assert "cannot determine a, b, unused:" in result.message
    assert result.stderr["a"] == np.inf
    assert result.stderr["rate"] < 0.002


def test_a_bound_and_autocorrelation_are_warned_of():
    result = fit(lambda x: x[0] + x[1] * T - np.sin(T), [(-1, 0.2), (-5, 5)], max_evals=60, seed=1)
    assert "bound that x0 sits on" in result.message
    assert "strongly autocorrelated" in result.message


@pytest.mark.parametrize(
    ("function", "settings", "reason"),
    [
        (residuals, {"max_evals": 3}, "before it had settled"),
        (residuals, {"algorithm": "pso", "max_evals": 100}, "before it had settled"),
        (lambda x: residuals(x)[:4], {"max_evals": 50}, "4 residuals cannot show"),
    ],
)
def test_missing_errors_have_a_reason(function, settings, reason):
    result = fit(function, BOX, seed=1, **settings)
    assert result.stderr is result.covariance is None
    assert reason in result.message


@pytest.mark.parametrize("loss", ["huber", "soft-l1", "cauchy"])
def test_robust_losses_are_scipys(loss):
    def spoilt(x):
        return residuals(x) + 2000 * (np.arange(len(T)) % 13 == 5)

    peer = least_squares(spoilt, TRUTH, loss=loss.replace("-", "_"), f_scale=20, x_scale=TRUTH)
    result = fit(spoilt, BOX, loss=loss, loss_scale=20, max_evals=150, seed=1)
    assert result.fun == pytest.approx(2 * peer.cost, rel=1e-6)
    assert result.stderr == pytest.approx(ERRORS, rel=0.6)  # those of the data without the outliers


def test_a_constraint():
    peer = least_squares(
        lambda x: residuals([x[0], x[1], 5700 - x[0], x[2]]), [4200, 0.35, 2.9], x_scale=[4200, 1, 1]
    )
    result = fit(residuals, BOX, constraints=lambda x: x[0] + x[2] - 5700, max_evals=250, seed=1)
    assert result.violation == 0
    assert result.fun == pytest.approx(2 * peer.cost, rel=1e-3)


@pytest.mark.parametrize(
    ("function", "settings", "message"),
    [
        (lambda x: np.ones(3 + (x[1] > 0.1)), {}, "as many values each time"),
        (lambda x: [], {}, "returned none"),
        (lambda x: "low", {}, "real numbers"),
        (residuals, {"metric": "nse"}, "needs measured values"),
        ("sphere", {}, "returns residuals"),
    ],
)
def test_refusals(function, settings, message):
    with pytest.raises(ValueError, match=message):
        fit(function, BOX, seed=1, max_evals=200, **settings)


def test_a_fit_resumes_to_the_same_bits_and_loads_whole():
    settings = {"swarms": 3, "max_evals": 150, "seed": 1}
    result = fit(rounded, BOX, out="run.h5", callback=lambda now: now.nit % 7 == 0, **settings)
    while result.stop_reason == "callback":
        result = resume("run.h5", rounded, callback=lambda now: now.nit % 7 == 0)
    assert_same_run(result, whole := fit(rounded, BOX, **settings))
    for name in ("residuals", "stderr", "intervals", "covariance"):
        np.testing.assert_array_equal(getattr(load("run.h5"), name), getattr(whole, name))
    with pytest.raises(ValueError, match="39 and 40"):
        resume("run.h5", lambda x: rounded(x)[1:], max_evals=200)


@pytest.mark.ranks
@pytest.mark.parametrize("mode", [(), ("--asynchronous",)])
@pytest.mark.long
def test_a_long_series_through_a_kill_on_other_ranks(mode):
    """The search sees a sketch of it, and so does the log once its room for whole series is used up."""
    write(
        model_py="""
import os, signal, time
import numpy as np
from ppso_mpi.goals import goal
goal.MOST_KEPT_VALUES = 10 * 20_000
t, calls = np.linspace(0, 5, 20_000), []
data = 3 * np.exp(-0.7 * t) + np.random.default_rng(0).normal(size=len(t))
def misfit(x):
    time.sleep(0.002)
    calls.append(x)
    if len(calls) == int(os.environ.get("DIE", 0)):
        os.kill(os.getpid(), signal.SIGKILL)
    return x[0] * np.exp(-x[1] * t) - data"""
    )
    flags = ("--residuals", "model.py:misfit", "--dim", 2, "--bounds", 0.1, 20, "--swarms", 2, "--seed", 1)
    flags += ("--max-evals", 80, "--json", *mode)
    assert cli(*flags, "--out", "run.h5", env={"DIE": 45}).returncode == -9
    result = answer(cli("resume", "run.h5", "--json", ranks=3))
    t = np.linspace(0, 5, 20_000)
    data = 3 * np.exp(-0.7 * t) + np.random.default_rng(0).normal(size=len(t))
    best, covariance = curve_fit(lambda t, a, k: a * np.exp(-k * t), t, data)
    assert result["x"] == pytest.approx(best, rel=1e-4)
    assert result["stderr"] == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.05)
    assert len(load_evaluations("run.h5")) == result["nfev"]
    assert result["nfev"] in (79, 80)  # a round of the last stage need not fill a step
    assert len(load("run.h5").residuals) == len(t)
    if not mode:
        assert bits(result) == bits(answer(cli(*flags, "--out", "whole.h5")))
    lines = [line for path in Path("run.h5.evals").iterdir() for line in path.read_text().splitlines()]
    assert np.median([len(json.dumps(line)) for line in lines]) < 50_000


def test_memory_does_not_grow_with_the_run():
    basis = np.cos(np.outer(np.linspace(0, 3, 30_000), np.arange(6)))

    fit(residuals, BOX, max_evals=30)  # so that imports do not count
    tracemalloc.start()
    try:
        fit(lambda x: basis @ np.sin(x) - 0.5, [(-1, 2)] * 6, max_evals=400, seed=1)
        assert tracemalloc.get_traced_memory()[1] < 60 * basis[:, 0].nbytes
    finally:
        tracemalloc.stop()


WILD = {
    "flat": lambda x: np.ones(5),
    "zero": lambda x: np.zeros(5),
    "huge": lambda x: np.exp(np.minimum(60 * x[0] * T, 340)) - x[1],
    "tiny": lambda x: 1e-170 * (x[0] * T - x[1]),
    "terraces": lambda x: np.round(x[0] * T) - np.round(x[1]) - 3,
    "noise": lambda x: np.random.default_rng(hash(x[0]) % 2**32).normal(size=9),
    "mostly failing": lambda x: x[0] * T - x[1] if hash(x[0] + x[1]) % 4 == 0 else np.full(len(T), np.inf),
}


@pytest.mark.parametrize("name", WILD)
@pytest.mark.parametrize(
    "settings",
    [{}, {"swarms": 30}, {"asynchronous": True, "noisy": True}, {"constraints": lambda x: x[0] - x[1]}],
)
def test_wild_residuals_end_in_a_true_result(name, settings):
    result = fit(WILD[name], [(0.1, 2), (-1, 3)], max_evals=150, seed=1, **settings)
    assert result.fun == pytest.approx((WILD[name](result.x) ** 2).sum())
    assert result.stderr is not None or "no standard errors" in result.message
