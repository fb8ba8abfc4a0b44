"""Fits of a model whose outputs jitter, as a real solver's do, judged by SciPy on the model without it."""

import zlib

import numpy as np
import pytest
from scipy.optimize import curve_fit

from ppso_mpi import fit

T = np.linspace(0, 12, 60)
NOISE = 0.5
TRUTH = (40.0, 1.2, 0.25, 3.0)
OFF_CENTRE = [(30, 600), (0.7, 20), (0.02, 0.4), (0.2, 5)]
WAVES = 300 * np.random.default_rng(0).normal(size=(len(T), 6))


def dose(t, size, uptake, loss, base):
    return size * (np.exp(-loss * t) - np.exp(-uptake * t)) + base


def drawn_by(numbers):
    return np.random.default_rng(zlib.crc32(numbers.tobytes())).normal(size=len(T))


# Each has a variance of 1, and is fixed by the parameters.
JITTERS = {
    "smooth": lambda x: np.sqrt(2) * np.sin(WAVES[:, : len(x)] @ np.log(x)),
    "stepped": lambda x: drawn_by(np.floor(200 * np.log(x))),
    "random": drawn_by,
}


def measured(seed):
    return dose(T, *TRUTH) + NOISE * np.random.default_rng(seed).normal(size=len(T))


def assert_are_about(found, exact):
    """They may be larger, since they include how far the jitter has left the answer from the minimum."""
    assert (exact / 1.5 < found).all()
    assert (found < 2 * exact).all()


@pytest.mark.parametrize("jitter", JITTERS)
@pytest.mark.parametrize(
    "settings",
    [
        {"max_evals": 200},
        {"swarms": 8, "steps": 20},
        {"swarms": 32, "steps": 20},
        {"max_evals": 200, "asynchronous": True},
    ],
    ids=str,
)
def test_it_reaches_the_minimum_and_its_errors(jitter, settings):
    data = measured(1)
    best, covariance = curve_fit(dose, T, data, TRUTH)
    errors = np.sqrt(covariance.diagonal())
    result = fit(
        lambda x: dose(T, *x) + 0.1 * NOISE * JITTERS[jitter](x) - data, OFF_CENTRE, seed=1, **settings
    )
    assert (abs(result.x - best) < 2 * errors).all()
    assert_are_about(result.stderr, errors)
    assert result.warnings == []


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_jitter_does_not_pass_for_a_slope_along_which_parameters_trade(seed):
    """Only width / roughness matters. The jitter depends on each, as a solver's time steps would."""
    data = measured(seed)

    def residuals(x):
        simulated = dose(T, x["size"], x["width"] / x["roughness"], x["loss"], x["base"])
        return simulated + 0.1 * NOISE * drawn_by(np.array(list(x.values()))) - data

    bounds = {"size": (10, 200), "width": (2, 90), "roughness": (3, 30), "loss": (0.02, 0.5), "base": (1, 9)}
    result = fit(residuals, bounds, swarms=8, steps=24, seed=seed)
    (warning,) = result.warnings
    assert warning.code == "undetermined"
    assert "These trade against each other, so fix one: width, roughness." in warning.text
    assert result.stderr["width"] == result.stderr["roughness"] == np.inf
    errors = np.sqrt(curve_fit(dose, T, data, TRUTH)[1].diagonal())
    others = [result.stderr[name] for name in ("size", "loss", "base")]
    assert_are_about(others, errors[[0, 2, 3]])


@pytest.mark.parametrize("settings", [{"algorithm": "pso", "max_evals": 600}, {"patience": 3}], ids=str)
def test_a_search_that_stalls_is_finished_or_warned_of(settings):
    data = measured(1)
    best, covariance = curve_fit(dose, T, data, TRUTH)
    errors = np.sqrt(covariance.diagonal())
    results = [fit(lambda x: dose(T, *x) - data, OFF_CENTRE, seed=seed, **settings) for seed in range(12)]
    unwarned = [result for result in results if not result.warnings]
    assert len(unwarned) >= 4
    for result in unwarned:
        assert (abs(result.x - best) < 1.5 * errors).all()
        assert_are_about(result.stderr, errors)


@pytest.mark.parametrize("decimals", [2, 4])
def test_data_that_the_rounded_model_has_made_are_fitted_with_no_warning(decimals):
    data = dose(T, *TRUTH).round(decimals)
    result = fit(lambda x: dose(T, *x).round(decimals) - data, OFF_CENTRE, max_evals=400, seed=1)
    assert result.x == pytest.approx(TRUTH, rel=1e-3)
    assert (result.stderr < 1e-3 * result.x).all()
    assert result.warnings == []
