"""Priors and absolute sigmas in a fit, against the closed forms for a linear model."""

import math

import numpy as np
import pytest
from scipy import optimize, stats
from support import assert_same_run, write

from ppso_mpi import Optimizer, Real, evaluate, fit, load, minimize, pareto, resume, screen
from ppso_mpi.engine.setup.problem import Problem
from ppso_mpi.errors import InputError
from ppso_mpi.goals.fit.scatter import scatter_warnings
from ppso_mpi.ledger.outcome import Outcome, Trials
from ppso_mpi.problem.outputs import SERIES
from ppso_mpi.settings import Settings

MEANS = np.array([2.5, 0.5])
DEVIATIONS = np.array([0.3, 0.1])
PRECISION = np.diag(DEVIATIONS**-2.0)
PLAIN = [(-10, 10)] * 2
BOUNDS = [Real(-10, 10, prior=stats.norm(mean, deviation)) for mean, deviation in zip(MEANS, DEVIATIONS)]
NORMAL_QUANTILE = 1.959964


class Line:
    """The residuals of a straight line, whose data have errors of this size."""

    def __init__(self, count=20, error=1.0):
        self.design = np.vander(np.linspace(0, 5, count), 2, increasing=True)
        self.data = self.design @ (3, 0.7) + error * np.random.default_rng(3).normal(size=count)

    def __call__(self, x):
        return self.design @ x - self.data

    def posterior(self, variance=1.0, precision=PRECISION):
        """Return the mean and the covariance, given the errors' variance."""
        covariance = np.linalg.inv(self.design.T @ self.design / variance + precision)
        return covariance @ (self.design.T @ self.data / variance + precision @ MEANS), covariance

    def mode(self):
        """Return the mode and its variance if that is unknown, by a fixed point iteration."""
        variance = 1.0
        for _ in range(200):
            x, _ = self.posterior(variance)
            variance = (self(x) ** 2).mean()
        return x, variance


LINE = Line()


def residuals(x):
    return LINE(x)


def penalty(x):
    return (((x - MEANS) / DEVIATIONS) ** 2).sum()


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize(
    ("count", "has_priors"), [(20, False), (2, False), (20, True), (1, True), (5000, True)]
)
def test_absolute_sigmas_give_the_normal_posterior(count, has_priors):
    line = Line(count)
    result = fit(line, BOUNDS if has_priors else PLAIN, absolute_sigma=True, max_evals=50, seed=1)
    mean, covariance = line.posterior(precision=PRECISION * has_priors)
    errors = np.sqrt(covariance.diagonal())
    assert (abs(result.x - mean) < 0.01 * errors).all()
    assert result.covariance == pytest.approx(covariance, rel=0.05 if count > 4096 else 1e-5, abs=1e-9)
    assert np.diff(result.intervals)[:, 0] == pytest.approx(2 * NORMAL_QUANTILE * result.stderr)
    assert result.residuals == pytest.approx(line(result.x))
    assert result.fun == pytest.approx((result.residuals**2).sum() + has_priors * penalty(result.x))
    assert not codes(result)


@pytest.mark.parametrize(
    ("count", "error", "settings"),
    [(20, 1, {}), (20, 1, {"asynchronous": True}), (20, 1e-3, {"swarms": 4}), (5000, 10, {})],
)
def test_an_unknown_scale_is_weighed_against_the_priors(count, error, settings):
    line = Line(count, error)
    result = fit(line, BOUNDS, max_evals=80, seed=1, **settings)
    mode, variance = line.mode()
    errors = np.sqrt(line.posterior(variance)[1].diagonal())
    assert (abs(result.x - mode) < 0.02 * errors).all()
    # The data's share of an error also allows for the degrees of freedom that the fit has used.
    assert (result.stderr > 0.97 * errors).all()
    assert (result.stderr < 1.03 * errors * math.sqrt(count / (count - 2))).all()
    assert result.fun == pytest.approx((line(result.x) ** 2).sum() * math.exp(penalty(result.x) / count))


def test_a_vague_prior_changes_nothing():
    vague = fit(residuals, [Real(-10, 10, prior=stats.norm(0, 1e4))] * 2, max_evals=40, seed=1)
    plain = fit(residuals, PLAIN, max_evals=40, seed=1)
    assert vague.intervals == pytest.approx(plain.intervals, rel=1e-5)


def test_a_narrow_prior_alone_determines_a_variable_with_no_effect():
    bounds = [*PLAIN, Real(1e-3, 1e3, log=True, prior=stats.lognorm(1e-3, scale=40))]
    result = fit(lambda x: LINE(x[:2]), bounds, max_evals=80, seed=1)
    assert result.intervals[2] == pytest.approx(40 * np.exp(NORMAL_QUANTILE * np.array([-1e-3, 1e-3])))
    assert not codes(result)


@pytest.mark.parametrize(
    ("prior", "log"),
    [
        (stats.lognorm(0.2), False),
        (stats.gamma(30, scale=0.1), True),
        (stats.gamma(0.5), False),  # whose density has no greatest value
        (stats.expon(scale=0.2), False),
        (stats.norm(-3, 1), False),
    ],
)
def test_the_answer_is_the_mode_over_the_coordinate(prior, log):
    data = LINE.data

    def deviance(x):
        return len(data) * math.log(((x - data) ** 2).sum()) - 2 * prior.logpdf(x) - 2 * log * math.log(x)

    mode = optimize.minimize_scalar(deviance, bounds=(0.5, 9)).x
    result = fit(lambda x: x[0] - data, [Real(1e-3 * log, 9, log, prior)], max_evals=50, seed=1)
    assert result.x[0] == pytest.approx(mode, abs=0.02 * result.stderr[0])


def test_too_few_residuals_leave_only_some_variables_undetermined():
    result = fit(
        lambda x: [2 * x[0] - 1, x[1] + x[2]], [(-5, 5)] * 3, absolute_sigma=True, max_evals=80, seed=1
    )
    assert result.stderr == pytest.approx([0.5, math.inf, math.inf])
    assert "undetermined" in codes(result)


@pytest.mark.parametrize(("error", "words"), [(3, "too narrow"), (0.2, "too wide")])
def test_wrong_sigmas_get_a_warning(error, words):
    result = fit(Line(error=error), PLAIN, absolute_sigma=True, max_evals=40, seed=1)
    assert codes(result) == ["scatter"]
    assert words in result.message
    assert "on 18 degrees of freedom" in result.message


def test_the_warning_needs_a_difference_that_is_both_clear_and_large():
    assert scatter_warnings(stats.chi2(10).isf(0.0009), 10)
    assert not scatter_warnings(stats.chi2(10).isf(0.0011), 10)
    assert not scatter_warnings(1.1e6, 1e6)
    assert not scatter_warnings(5.0, 0)


def test_a_run_file_keeps_the_priors():
    bounds = [BOUNDS[0], Real(0, 10, prior=stats.gamma(20, scale=0.03))]
    settings = {"max_evals": 60, "seed": 1}
    whole = fit(residuals, bounds, **settings)
    fit(residuals, bounds, out="run.h5", callback=lambda progress: progress.nfev >= 12, **settings)
    with pytest.raises(InputError, match=r"prior.distribution was .gamma. and is now .norm."):
        resume("run.h5", residuals, bounds=BOUNDS)
    assert_same_run(resume("run.h5", residuals), whole)
    assert load("run.h5").intervals.tolist() == whole.intervals.tolist()


def test_a_logged_evaluation_shows_the_search_what_a_fresh_one_does():
    problem = Problem(Settings(residuals, BOUNDS, goal="fit"))
    point = np.array([1.0, 2.0])
    outputs = problem.evaluate(point[None])
    record = Outcome(problem.goal, Trials.one(1, 0, point), outputs).record(0)
    assert record.arrays[SERIES].tolist() == LINE(point).tolist()
    assert (
        problem.goal.responses_of(record).values.tolist() == problem.goal.responses(outputs).values.tolist()
    )


def test_a_run_is_reused_with_other_priors():
    fit(residuals, [Real(-10, 10, prior=stats.norm(-1, 0.2))] * 2, out="old.h5", max_evals=30, seed=1)
    result = fit(residuals, BOUNDS, reuse="old.h5", max_evals=30, seed=1)
    assert result.x == pytest.approx(LINE.mode()[0], rel=1e-3)


def test_only_a_fit_takes_priors_and_a_survey_ignores_them():
    for start in (
        lambda: minimize(sum, BOUNDS),
        lambda: pareto(list, BOUNDS, objectives=2),
        lambda: Optimizer(BOUNDS),
    ):
        with pytest.raises(InputError, match="x0 has a prior, which only"):
            start()
    with pytest.raises(InputError, match=r"a prior .* loss huber"):
        fit(residuals, BOUNDS, loss="huber")
    with pytest.raises(InputError, match=r"absolute_sigma .* loss huber"):
        fit(residuals, PLAIN, loss="huber", absolute_sigma=True)
    assert evaluate(sum, BOUNDS, [[1, 2]])[0].fun == 3
    assert screen(sum, BOUNDS, seed=1).nfev


CONFIG = """out = "run.h5"
seed = 1
{top}
[variables]
k = {{ low = 0, high = 9{prior} }}
[program]
command = "echo a {{k}}"
[observations.near]
measured = 3
simulated = {{ pattern = 'a (.*)' }}
sigma = 0.5
[observations.far]
measured = 4
simulated = {{ pattern = 'a (.*)' }}
"""
PRIOR = ", prior = { normal = [2, 1] }"


def test_a_config_file_s_prior_counts_in_a_fit_and_in_check(command, caplog):
    write(run_toml=CONFIG.format(top='absolute_sigma = true\nmax_evals = 25\nerrors = "ar1"', prior=PRIOR))
    _, printed, _ = command("check", "run.toml", "--x0", 4)
    assert "ssr = 4.0, of 2 residuals, and 8.0 with the priors" in printed
    code, printed, _ = command("run.toml")
    assert code == 0
    assert "is only for `sample`" in caplog.text
    assumed = "errors as large as sigma / weight (each 1 unless given), the prior of k, and a model"
    assert assumed in printed
    result = load("run.h5")
    assert result.x["k"] == pytest.approx((4 * 3 + 4 + 2) / 6)
    assert result.stderr["k"] == pytest.approx(6**-0.5)
    assert result.groups["far"]["rmse"] == pytest.approx(1)
    assert assumed in command("show", "run.h5")[1]


def test_a_screening_leaves_out_the_prior(command):
    values = []
    for number, prior in enumerate(("", PRIOR)):
        write(run_toml=CONFIG.format(top="", prior=prior))
        assert command("screen", "run.toml", "--trajectories", 2, "--out", f"{number}.h5")[0] == 0
        values.append([evaluation.fun for evaluation in load(f"{number}.h5").evaluations])
    assert values[0] == values[1]


@pytest.mark.parametrize(
    ("top", "prior", "message"),
    [
        ('metric = "nse"', PRIOR, "a prior cannot be used with the metric nse"),
        ('metric = "kge"\nabsolute_sigma = true', "", "absolute_sigma cannot be used with the metric kge"),
    ],
)
def test_a_skill_score_is_refused(command, top, prior, message):
    write(run_toml=CONFIG.format(top=top, prior=prior))
    assert message in command("run.toml")[2]


def test_absolute_sigma_is_refused_outside_a_fit(command):
    assert "absolute_sigma is for a fit" in command("--function", "sphere", "--dim", 2, "--absolute-sigma")[2]
