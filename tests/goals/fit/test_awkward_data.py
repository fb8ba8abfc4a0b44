"""Fits with a noisy model, a missing measurement, an early failure, or data that a metric cannot score."""

import json

import numpy as np
import pytest
from scipy.optimize import curve_fit
from support import Recorder, config, write

from ppso_mpi import fit

T = np.linspace(0, 10, 50)
BOX = [(0, 10)] * 2


def decay(t, a, k):
    return a * np.exp(-k * t)


DATA = decay(T, 3, 0.4) + 0.02 * np.random.default_rng(0).normal(size=len(T))
BEST, _ = curve_fit(decay, T, DATA, (3, 0.4))


def residuals(x):
    return decay(T, *x) - DATA


def misfit(x):
    return (residuals(x) ** 2).sum()


def slack(x):
    """A constraint that the minimum meets with much to spare."""
    return x[0] + x[1] - 8


@pytest.mark.parametrize("constraints", [(), slack], ids=["free", "constrained"])
@pytest.mark.parametrize(("max_evals", "swarms"), [(120, 1), (180, 1), (220, 4)])
def test_a_noisy_fit_ends_at_the_minimum(max_evals, swarms, constraints):
    chance = np.random.default_rng(1)
    result = fit(
        lambda x: residuals(x) + 0.002 * chance.normal(size=len(T)),
        BOX,
        noisy=True,
        constraints=constraints,
        max_evals=max_evals,
        swarms=swarms,
        seed=1,
    )
    assert result.success
    assert misfit(result.x) == pytest.approx(misfit(BEST), rel=0.1)
    assert result.fun == pytest.approx(misfit(BEST), rel=0.1)


@pytest.mark.parametrize("constraints", [(), slack], ids=["free", "constrained"])
@pytest.mark.parametrize("seed", [2, 3])
def test_a_fit_that_is_said_to_be_noisy_has_standard_errors(constraints, seed):
    data = decay(T, 3, 0.4) + 0.02 * np.random.default_rng(seed).normal(size=len(T))
    _, covariance = curve_fit(decay, T, data, (3, 0.4))
    result = fit(
        lambda x: decay(T, *x) - data, BOX, noisy=True, constraints=constraints, max_evals=150, seed=seed
    )
    assert result.stderr is not None, result.message
    assert result.stderr == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.1)


@pytest.mark.parametrize("settings", [{}, {"swarms": 4}, {"asynchronous": True}, {"noisy": True}], ids=str)
def test_a_missing_measurement_is_named(settings):
    data = np.where(np.arange(len(T)) == 17, np.nan, DATA)
    result = fit(lambda x: decay(T, *x) - data, BOX, max_evals=30, seed=1, **settings)
    assert not result.success
    (warning,) = (each for each in result.warnings if each.code == "missing_data")
    assert warning.text.startswith("residuals[17] came out as NaN")


def test_a_residual_that_is_a_number_at_some_points_is_not_named_as_missing():
    def with_gaps(x):
        values = residuals(x)
        values[[17, 3 if x[0] < 5 else 40]] = np.nan
        return values

    result = fit(with_gaps, BOX, max_evals=30, seed=1)
    assert "residuals[17]" in result.message
    assert result.message.count("residuals[") == 1


def crash():
    raise RuntimeError("no licence yet")


@pytest.mark.parametrize("max_evals", [3, 12])
@pytest.mark.parametrize("failure", [crash, lambda: np.nan], ids=["error", "nan"])
def test_a_short_fit_whose_first_call_fails_gives_the_best_of_the_others(failure, max_evals):
    model = Recorder(lambda x: failure() if len(model.points) == 1 else residuals(x))
    result = fit(model, BOX, on_error="skip", max_evals=max_evals, seed=1)
    assert result.nfev == len(model.points) == max_evals
    assert result.failures == (failure is crash)
    assert result.fun == pytest.approx(min(map(misfit, model.points[1:])))
    np.testing.assert_array_equal(result.residuals, residuals(result.x))


def scored(metric, values):
    """Write run.toml for a fit of a program's a + t to these values, at t = 0, 1, 2 and so on."""
    write(
        data_csv="t,y\n" + "".join(f"{t},{y}\n" for t, y in enumerate(values)),
        sim_sh="""awk -v a="$1" 'BEGIN { printf "0 %.15g\\n100 %.15g\\n", a, a + 100 }' >out""",
    )
    level = """[observations.level]
measured = { file = "data.csv", at = "t", column = "y" }
simulated = { file = "out", at = 1, column = 2 }"""
    return config('command = "sh sim.sh {a}"', f'steps = 1\nmetric = "{metric}"', more=level)


@pytest.mark.parametrize(
    ("metric", "values", "need"),
    [
        ("nse", [0.1] * 3, "values that vary"),
        ("nse", [0.1] * 30, "values that vary"),
        ("nse", [0.3, 0.1 + 0.2, 0.3], "values that vary"),
        ("kge", [0.1] * 3, "values that vary"),
        ("kge", [0.1, 0.2, -0.3], "a mean other than 0"),
        ("kge", np.sin(np.arange(12) * np.pi / 6) * 1e6, "a mean other than 0"),
    ],
)
def test_a_score_that_would_divide_by_rounding_is_refused(command, metric, values, need):
    assert np.var(values) != 0 != np.mean(values)
    code, _, err = command(scored(metric, values))
    assert code == 2
    assert need in err
    assert "observations.level" in err


@pytest.mark.parametrize("values", [[1e-20, 3e-20, 2e-20], [1e6, 1e6 + 0.01, 1e6], [0.1, 0.2, -0.2999]])
@pytest.mark.parametrize("metric", ["nse", "kge"])
def test_a_small_but_real_spread_or_mean_is_scored(command, metric, values):
    code, out, err = command(scored(metric, values), "--json")
    assert code == 0, err
    result = json.loads(out)
    data = np.array(values)
    fitted = result["x"]["a"] + np.arange(3)
    parts = np.corrcoef(fitted, data)[0, 1], fitted.std() / data.std(), fitted.mean() / data.mean()
    expected = {
        "nse": 1 - np.mean((fitted - data) ** 2) / data.var(),
        "kge": 1 - np.linalg.norm(np.array(parts) - 1),
    }
    assert result["fun"] == pytest.approx(expected[metric], rel=1e-4)
