"""A fit's standard errors where the plain formula misleads, against SciPy, NumPy and the known truth."""

import json

import numpy as np
import pytest
from scipy.optimize import curve_fit
from support import config, write

from ppso_mpi import fit

T = np.linspace(0, 10, 50)
LINE = np.array([500.0, 300.0])


def decay(t, a, k):
    return a * np.exp(np.minimum(-k * t, 300))


@pytest.mark.parametrize(
    ("bounds", "seed"),
    [((0, 1e4), 0), ((0, 1e6), 1), ((-1e9, 1e9), 0), ((-1e9, 1e9), 2), ((-1e3, 1e3), 7), ((-1e3, 1e3), 9)],
    ids=str,
)
def test_the_errors_do_not_depend_on_how_wide_the_bounds_are(bounds, seed):
    data = decay(T, 3, 0.4) + 0.02 * np.random.default_rng(seed).normal(size=len(T))
    best, covariance = curve_fit(decay, T, data, (3, 0.4))
    result = fit(lambda x: decay(T, *x) - data, [bounds] * 2, max_evals=200, seed=seed)
    assert result.x == pytest.approx(best, rel=1e-3)
    assert result.stderr == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.03)
    assert result.warnings == []


def robust_line(seed, **settings):
    """Fit a line whose noise is 200."""
    design = np.column_stack((np.ones(len(T)), T))
    data = design @ LINE + 200 * np.random.default_rng(seed).normal(size=len(T))
    return fit(lambda x: design @ x - data, [(-5000, 5000)] * 2, max_evals=30, seed=seed, **settings)


@pytest.mark.parametrize("loss", ["huber", "cauchy"])
def test_the_intervals_of_a_robust_loss_with_a_suitable_scale_hold_the_truth(loss):
    results = [robust_line(seed, loss=loss, loss_scale=200) for seed in range(30)]
    low, high = np.array([result.intervals for result in results]).transpose(2, 0, 1)
    # True 95% intervals hold it fewer than 25 times in 30 with a chance of 0.3%.
    assert ((low <= LINE) & (high >= LINE)).sum(axis=0).min() >= 25
    # Nor do they hold it by being wide: the errors are as large as the answers' actual misses.
    scores = np.array([(result.x - LINE) / result.stderr for result in results])
    assert np.sqrt((scores**2).mean(axis=0)) == pytest.approx([1, 1], abs=0.35)


@pytest.mark.parametrize("loss", ["huber", "cauchy"])
def test_a_loss_scale_far_below_the_noise_gives_a_warning_instead_of_intervals(loss):
    for seed in range(10):
        result = robust_line(seed, loss=loss)
        assert result.stderr is result.intervals is None
        (warning,) = (each for each in result.warnings if each.code == "no_stderr")
        assert "Set loss_scale" in warning.text


def fitted_line(command, groups, top=""):
    """Fit a program's a + b t to groups of (times, values, sigma), for t from 0 to 10."""
    write(sim_sh="""awk -v a="$1" -v b="$2" 'BEGIN { printf "0 %.15g\\n10 %.15g\\n", a, a + 10 * b }' >out""")
    tables = ""
    for name, (times, values, sigma) in groups.items():
        write(**{f"{name}_csv": "t,y\n" + "".join(f"{t},{y}\n" for t, y in zip(times, values))})
        tables += f"""
[observations.{name}]
measured = {{ file = "{name}.csv", at = "t", column = "y" }}
simulated = {{ file = "out", at = 1, column = 2 }}
sigma = {sigma}"""
    path = config(
        'command = "sh sim.sh {a} {b}"', f"max_evals = 48\n{top}", "a = [-9, 9]\nb = [0, 9]", tables
    )
    code, out, err = command(path, "--json")
    assert code == 0, err
    return json.loads(out)


def measured(times, sigma, chance):
    return times, 2 + 3 * times + sigma * chance.normal(size=len(times)), sigma


@pytest.mark.parametrize("small_sigma", [0.5, 2])
def test_the_errors_of_nse_allow_for_a_small_group_that_counts_as_much_as_a_large_one(command, small_sigma):
    chance = np.random.default_rng(0)
    groups = {
        "large": measured(np.linspace(0, 10, 1000), 0.5, chance),
        "small": measured(np.linspace(0, 10, 10), small_sigma, chance),
    }
    result = fitted_line(command, groups, 'metric = "nse"')

    # The best mean NSE is a weighted regression. That is linear in the data, whose true noise is known.
    times, values, sigmas, weights = np.hstack(
        [np.broadcast_arrays(t, y, sigma, 1 / (len(y) * y.var())) for t, y, sigma in groups.values()]
    )
    weighted = weights * np.array([np.ones(len(times)), times])
    estimator = np.linalg.solve(weighted @ np.column_stack((np.ones(len(times)), times)), weighted)
    assert list(result["x"].values()) == pytest.approx(estimator @ values, rel=1e-3)
    errors = np.linalg.norm(estimator * sigmas, axis=1)
    assert list(result["stderr"].values()) == pytest.approx(errors, rel=0.1)


DOSES = np.array([1.0, 3, 5, 7, 9])


def codes(result):
    return [warning["code"] for warning in result["warnings"]]


def test_independent_replicates_get_the_errors_of_a_regression_and_no_warning(command):
    doses, values, _ = group = measured(DOSES.repeat(30), 0.5, np.random.default_rng(0))
    result = fitted_line(command, {"response": group})
    assert codes(result) == []
    _, covariance = np.polyfit(doses, values, 1, cov=True)
    assert [result["stderr"][name] for name in "ba"] == pytest.approx(
        np.sqrt(covariance.diagonal()), rel=0.02
    )


def test_replicates_that_share_an_error_are_warned_of(command):
    doses, values, sigma = measured(DOSES.repeat(30), 0.5, np.random.default_rng(0))
    shared = np.repeat([0.5, -0.5, 0.5, -0.5, 0.5], 30)
    assert codes(fitted_line(command, {"response": (doses, values + shared, sigma)})) == ["lack_of_fit"]


def test_replicates_do_not_hide_a_drift_from_dose_to_dose(command):
    doses, values, sigma = measured(np.linspace(0, 10, 40).repeat(3), 0.5, np.random.default_rng(0))
    result = fitted_line(command, {"response": (doses, values + 2 * np.sin(doses), sigma)})
    assert "autocorrelated" in codes(result)
