"""`sample` against posteriors that are known in closed form, or by quadrature on a grid."""

import numpy as np
import pytest
from scipy import stats
from support import Recorder

from ppso_mpi import Choice, Equality, Integer, Precondition, Real, fit, load, resume, sample

TIMES = np.linspace(0, 5, 12)
NOISE = np.random.default_rng(0).normal(size=len(TIMES))
DATA = 3 * np.exp(-0.7 * TIMES) + 0.3 * NOISE
BOUNDS = [(0.5, 12), (0.05, 3)]
LEVELS = (0.025, 0.5, 0.975)
SMALL = {"swarms": 8, "particles": 2, "max_evals": 256, "seed": 1}


def decay(x):
    return x[0] * np.exp(-x[1] * TIMES) - DATA


def on_grid(weight=lambda size, rate: 1.0, residuals=decay):
    """The quantiles of each variable, under SSR^(-m/2) times a weight."""
    axes = [np.linspace(*side, 700) for side in BOUNDS]
    grid = np.array(np.meshgrid(*axes, indexing="ij"))
    density = (residuals(grid[..., None]) ** 2).sum(axis=-1) ** (-len(TIMES) / 2) * weight(*grid)
    marginals = (density.sum(axis=1), density.sum(axis=0))
    return np.array([np.interp(LEVELS, (m.cumsum() - m / 2) / m.sum(), x) for m, x in zip(marginals, axes)]).T


def assert_right(draws, expected, tolerance=0.06):
    errors = abs(np.quantile(draws, LEVELS, axis=0) - expected) / (expected[2] - expected[0])
    assert errors.max() < tolerance


def codes(result):
    return [warning.code for warning in result.warnings]


def test_the_draws_are_those_of_the_posterior_and_a_file_keeps_them():
    counted = Recorder(decay)
    posterior = sample(counted, BOUNDS, out="run.h5", **SMALL)
    assert (posterior.converged, posterior.success, posterior.warnings) == (True, True, [])
    assert posterior.nfev == len(counted.points) <= 256
    assert posterior.draws.shape == (4000, 2)
    expected = on_grid()
    assert_right(posterior.draws, expected)
    np.testing.assert_allclose(posterior.intervals, np.quantile(posterior.draws, (0.025, 0.975), axis=0).T)
    np.testing.assert_allclose(
        posterior.narrowing, 0.95 * np.ptp(BOUNDS, axis=1) / np.ptp(expected, axis=0), 0.1
    )

    band = posterior.bands["residuals"]
    real = decay(posterior.draws.T[..., None])
    noisy = real + posterior.noise["scale"][:, None] * np.random.default_rng(1).normal(size=real.shape)
    np.testing.assert_allclose(
        [band["low"], band["median"], band["high"]], np.quantile(real, LEVELS, 0), atol=0.01
    )
    np.testing.assert_allclose(band["high_with_error"], np.quantile(noisy, 0.975, axis=0), atol=0.07)

    stored = load("run.h5")
    np.testing.assert_array_equal(stored.draws, posterior.draws)
    np.testing.assert_equal(stored.bands, posterior.bands)
    assert (stored.converged, stored.message) == (True, posterior.message)


@pytest.mark.long
def test_a_prior_a_log_variable_a_fixed_one_and_a_precondition_all_count():
    prior = stats.norm(2.5, 0.3)
    bounds = {"size": Real(*BOUNDS[0], prior=prior), "rate": Real(*BOUNDS[1], log=True), "n": 7}
    counted = Recorder(lambda x: decay([x["size"], x["rate"]]))
    limit = Precondition(lambda x: x["rate"] - 0.7)
    posterior = sample(counted, bounds, constraints=[limit], **SMALL)
    draws = np.column_stack((posterior.draws["size"], posterior.draws["rate"]))
    assert_right(draws, on_grid(lambda size, rate: prior.pdf(size) / rate * (rate <= 0.7)))
    assert max(x["rate"] for x in counted.points) <= 0.7
    assert draws[:, 1].max() <= 0.7
    assert set(posterior.draws["n"]) == {7}


@pytest.mark.long
def test_too_few_runs_are_not_called_converged_and_a_resume_goes_on():
    early = sample(decay, BOUNDS, out="run.h5", **SMALL | {"max_evals": 48})
    assert not early.converged
    assert "not_converged" in codes(early)
    assert len(early.draws) >= 1000
    assert resume("run.h5", decay, max_evals=200).converged


def test_with_hardly_any_runs_there_are_no_draws():
    posterior = sample(decay, BOUNDS, max_evals=5, seed=1)
    assert (posterior.draws, posterior.success, posterior.converged) == (None, False, False)
    assert "no_draws" in codes(posterior)


def test_data_that_are_fitted_exactly_ask_for_known_sigmas():
    posterior = sample(lambda x: decay(x) - decay([3, 0.7]), BOUNDS, max_evals=300, seed=1)
    assert not posterior.success
    assert "absolute_sigma" in posterior.message


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"bounds": {"a": (0, 1), "pipes": Integer(1, 4)}}, "pipes is an integer or a choice"),
        ({"bounds": {"a": (0, 1), "kind": Choice(["x", "y"])}}, "kind is an integer or a choice"),
        ({"bounds": [(0, 1)] * 31}, "up to 30 free variables, not 31"),
        ({"bounds": [(1, 1)]}, "nothing to sample"),
        ({"residuals": lambda x: np.ones(20_001)}, "up to 20,000 residuals"),
        ({"residuals": lambda x: x}, "absolute_sigma"),
        ({"residuals": lambda x: 1.0}, "set log_likelihood"),
        ({"loss": "huber"}, "loss huber"),
        ({"constraints": [Equality(lambda x: x[0] - 1)]}, "equality"),
        ({"log_likelihood": True, "errors": "ar1"}, "Leave out errors"),
        ({"errors": "ar2"}, "ar1"),
    ],
)
def test_what_cannot_be_sampled_is_refused_by_name(changes, words):
    with pytest.raises(ValueError, match=words):
        sample(**{"residuals": decay, "bounds": BOUNDS} | changes)


@pytest.mark.long
def test_known_sigmas_of_a_linear_model_give_its_normal_posterior():
    design = np.vander(TIMES / 5, 4)
    posterior = sample(lambda x: (design @ x - DATA) / 0.3, [(-60, 90)] * 4, absolute_sigma=True, **SMALL)
    centre = np.linalg.lstsq(design, DATA)[0]
    deviations = 0.3 * np.sqrt(np.linalg.inv(design.T @ design).diagonal())
    assert_right(posterior.draws, stats.norm(centre, deviations).ppf(np.array(LEVELS)[:, None]))
    assert posterior.converged


@pytest.mark.long
def test_two_narrow_modes_of_a_log_likelihood_keep_their_weights():
    def log_likelihood(x):
        return np.logaddexp(
            np.log(0.7) + stats.norm.logpdf(x, (1, 4), 0.1).sum(),
            np.log(0.3) + stats.norm.logpdf(x, (4, 1.5), 0.2).sum(),
        )

    posterior = sample(log_likelihood, [(0, 6)] * 2, log_likelihood=True, swarms=32, max_evals=2500, seed=1)
    assert (posterior.draws[:, 0] < 2.5).mean() == pytest.approx(0.7, abs=0.04)
    assert posterior.converged
    assert "modes" in codes(posterior)


@pytest.mark.long
@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_resume_with_a_much_larger_budget_searches_again(asynchronous):
    counted = Recorder(decay)
    first = sample(counted, BOUNDS, out="run.h5", asynchronous=asynchronous, **SMALL | {"max_evals": 500})
    assert first.stop_reason == "converged"
    assert resume("run.h5", counted, max_evals=520).nfev == first.nfev
    later = resume("run.h5", counted, max_evals=2000)
    assert (later.converged, later.stop_reason) == (True, "converged")
    assert max(size for size, _ in counted.points[first.nfev :]) > later.draws[:, 0].max() + 0.5
    assert later.nfev >= 600  # the search's share of the new budget
    assert resume("run.h5", counted).nfev == later.nfev


@pytest.mark.long
def test_a_low_plateau_gets_its_weight_if_it_is_wide():
    posterior = sample(decay, [BOUNDS[0], (0.05, 1e6)], **SMALL | {"max_evals": 1000})
    sizes = np.linspace(*BOUNDS[0], 700)[:, None, None]

    def mass(rates):
        return np.trapezoid(((decay([sizes, rates[:, None]]) ** 2).sum(axis=2) ** -6).sum(axis=0), rates)

    plateau = mass(np.geomspace(5, 1e6, 200))
    share = plateau / (plateau + mass(np.linspace(0.05, 5, 700)))
    assert (posterior.draws[:, 1] > 5).mean() == pytest.approx(share, abs=0.05)
    assert share > 0.2


@pytest.mark.long
def test_a_prior_that_is_infinite_at_a_bound_and_a_constraint_that_is_called_sparingly():
    prior = stats.gamma(0.5)
    limit = Recorder(lambda x: x[0] - 0.2)
    bounds = [Real(0, 1, prior=prior)]
    posterior = sample(lambda x: (x - 0.1) / 0.1, bounds, absolute_sigma=True, constraints=[limit], **SMALL)
    values = prior.ppf(np.linspace(0, prior.cdf(0.2), 5000))
    shares = stats.norm(0.1, 0.1).pdf(values).cumsum()
    assert_right(posterior.draws[:, 0], np.interp(LEVELS, shares / shares[-1], values))
    assert posterior.draws.max() <= 0.2
    assert len(limit.points) < 100 * posterior.nfev


@pytest.mark.long
def test_draws_that_crowd_at_the_pole_of_a_prior_are_not_converged():
    bounds = {"flow": Real(0, 1e7, prior=stats.gamma(0.5, scale=1e6))}
    posterior = sample(lambda x: [x["flow"] - 0.5], bounds, absolute_sigma=True, **SMALL | {"max_evals": 128})
    assert not posterior.converged
    assert "the prior of flow is infinite. Make it a log variable" in posterior.message


@pytest.mark.long
def test_a_resume_after_the_search_has_met_its_target_stays_converged():
    assert sample(decay, BOUNDS, max_evals=200, target=5, seed=1, out="run.h5").converged
    assert resume("run.h5", decay, max_evals=2000).converged


@pytest.mark.long
def test_where_the_model_fails_there_are_hardly_any_draws():
    def fragile(x):
        return decay(x) if x[1] < 0.7 else 1 / 0

    posterior = sample(fragile, BOUNDS, on_error="skip", **SMALL | {"max_evals": 600})
    assert_right(posterior.draws, on_grid(lambda size, rate: rate < 0.7), 0.1)


@pytest.mark.long
def test_a_model_that_no_emulator_can_follow_is_not_converged_until_chains_have_sampled_it():
    def stepped(x):
        return decay(np.round(np.asarray(x) / 0.25) * 0.25)

    assert not sample(stepped, BOUNDS, **SMALL).converged
    wide = {"swarms": 64, "particles": 8, "max_evals": 60_000, "seed": 1, "out": "run.h5"}
    assert sample(stepped, BOUNDS, callback=lambda so_far: so_far.method == "mcmc", **wide).nfev < 40_000
    posterior = resume("run.h5", stepped)
    assert (posterior.method, posterior.converged, posterior.stop_reason) == ("mcmc", True, "converged")
    assert_right(posterior.draws, on_grid(residuals=stepped))


@pytest.mark.long
def test_autocorrelated_errors_are_pointed_out_and_ar1_widens_the_interval():
    errors = np.random.default_rng(2).normal(size=300)
    for k in range(1, 300):
        errors[k] = 0.8 * errors[k - 1] + 0.6 * errors[k]

    def level(x):
        return x[0] - 5 - errors

    plain = sample(level, [(-3, 20)], out="plain.h5", **SMALL)
    assert 'errors = "ar1"' in plain.message
    posterior = sample(level, [(-3, 20)], errors="ar1", reuse="plain.h5", **SMALL)
    assert not posterior.warnings
    assert np.median(posterior.noise["residuals.rho"]) == pytest.approx(0.8, abs=0.08)
    assert posterior.stderr[0] == pytest.approx(np.sqrt(1.8 / 0.2 / 300), rel=0.3)


@pytest.mark.long
def test_a_reused_fit_leaves_nearly_all_of_the_budget_for_sampling():
    fit(decay, BOUNDS, max_evals=200, seed=1, out="fit.h5")
    posterior = sample(decay, BOUNDS, reuse="fit.h5", max_evals=80, seed=1)
    assert (posterior.reused, posterior.converged) == (200, True)
    assert_right(posterior.draws, on_grid())
