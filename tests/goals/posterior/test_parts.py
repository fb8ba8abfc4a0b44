"""The chart, the regression, and the test of an emulator."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from ppso_mpi.goals.posterior.box import Box
from ppso_mpi.goals.posterior.emulation.chart import Chart
from ppso_mpi.goals.posterior.emulation.predictions import Predictor, curve_of_margins
from ppso_mpi.goals.posterior.emulation.regions import Atlas, plausible_fall
from ppso_mpi.goals.posterior.emulation.smoother import CUBIC, Smoother
from ppso_mpi.goals.posterior.emulation.surrogate import Surrogate, Territory
from ppso_mpi.goals.posterior.likelihood import Likelihood
from ppso_mpi.goals.posterior.runs import OF_SEARCH, Run, Runs
from ppso_mpi.goals.posterior.state import Progress, State
from ppso_mpi.goals.posterior.trial import TWIN, Trial, _beside
from ppso_mpi.goals.posterior.walkers.chains import Chains
from ppso_mpi.goals.posterior.walkers.ladder import effective_size
from ppso_mpi.goals.posterior.walkers.mixture import Mixture
from ppso_mpi.problem.feasible.preconditions import Preconditions
from ppso_mpi.problem.search_space.space import Space

RANDOM = np.random.default_rng


def box_of(bounds):
    space = Space(bounds)
    none = Preconditions([], space, may_batch=False, skips_errors=False)
    return Box(space, none, none)


def banana():
    """A chart of a thin, bent cloud whose last variable is log-normal, and that cloud."""
    first, second, third = RANDOM(1).normal(size=(3, 400))
    cloud = np.column_stack((first, 0.3 * first**2 + 0.01 * second, np.exp(0.5 * third)))
    return Chart(box_of([(-5, 5), (-5, 30), (1e-3, 1e3)]), cloud), cloud


def test_a_chart_can_be_undone_and_knows_how_it_stretches_volumes():
    chart, cloud = banana()
    np.testing.assert_allclose(chart.positions(chart.straightened(cloud)), cloud, atol=1e-9)
    for position in cloud[:5]:
        steps = 1e-6 * np.eye(3)
        slopes = (chart.straightened(position + steps) - chart.straightened(position - steps)) / 2e-6
        assert chart.log_stretch(position[None])[0] == pytest.approx(-np.linalg.slogdet(slopes)[1], abs=1e-4)


def two_waves(points):
    return np.column_stack((np.sin(points[:, 0]) * points[:, 1], np.cos(points.sum(axis=1))))


@pytest.mark.parametrize("width", [CUBIC, 5.0])
def test_the_smoother_interpolates_a_smooth_model_and_averages_jitter_out(width):
    nodes, fresh = np.split(RANDOM(2).uniform(-1.5, 1.5, (300, 2)), [250])
    smoother = Smoother(nodes, np.ones(250), width)

    def error(jitter):
        fit = smoother.fit(two_waves(nodes) + jitter * RANDOM(3).normal(size=(250, 2)))
        return (fit.curve.at(fresh) @ fit.basis - two_waves(fresh)).std(), fit.errors.std()

    assert error(0.0)[0] < 0.003
    of_fresh, left_out = error(0.1)
    assert of_fresh < 0.05
    assert left_out == pytest.approx(0.1, rel=0.2)


def test_a_region_may_begin_at_a_run_of_the_search_or_at_one_that_was_dropped():
    def runs(*points):
        return Runs.of([Run(np.array([x]), (0, x, 1, 0), np.ones(1), np.ones(0), np.ones(0)) for x in points])

    state = State(runs(1.0, 2.0), runs(3.0, 4.0), Progress(), Trial(), Chains())
    state.claim(np.array([3, 0]), np.array([5, 6]))
    assert state.searched.points.tolist() == [[2]]
    assert dict(zip(state.sampled.points[:, 0], state.sampled.regions)) == {3: -1, 4: 5, 1: 6}


def test_a_long_search_keeps_its_other_minimum_in_whatever_order_its_runs_come():
    random = RANDOM(3)
    points = np.append(1e-9 * random.random(900), 5 + 1e-9 * random.random(100))
    runs = Runs.of([Run(np.array([x]), (0, x, 1, 0), np.ones(1), np.ones(0), np.ones(0)) for x in points])
    at_once = runs.thinned(200).points[:, 0]
    assert at_once[:100].tolist() == sorted(points)[:100]
    assert 4 < (at_once > 5).sum() < 25
    in_parts = Runs()
    for rows in np.split(random.permutation(1000), 4):
        in_parts = in_parts.joined(runs.rows(rows).thinned(200)).thinned(200)
    assert in_parts.points[:, 0].tolist() == at_once.tolist()


def test_a_new_peak_outlives_the_minor_region_that_it_lies_in():
    major = RANDOM(1).normal(size=(100, 2))
    minor = RANDOM(2).normal(size=(60, 2))
    points = np.vstack(([10.5, 10.5], major - 10, minor + 10))
    densities = np.concatenate(([8], -0.5 * (major**2).sum(axis=1), -3 - 0.5 * (minor**2).sum(axis=1)))
    none = np.ones(0)
    runs = Runs.of([Run(x, (0, -y, 1, 0), np.array([y]), none, none) for x, y in zip(points, densities)])
    runs.regions = np.repeat([OF_SEARCH, 0, 1], [1, 100, 60])
    with np.errstate(all="ignore"):
        atlas = Atlas(box_of([(-20, 20)] * 2), runs, Likelihood(), plausible_fall(2), 1.0)
    assert [region.number for region in atlas.regions] == [0]
    assert atlas.misses_plausible_run


@pytest.mark.parametrize("floor", [0.0, -1e-6])
def test_a_margin_that_is_level_where_its_limit_holds_rules_out_only_the_other_side(floor):
    nodes, others = RANDOM(1).normal(size=(2, 200, 2))
    margins = floor + (nodes[:, :1] - 0.5).clip(0)
    curve = curve_of_margins(Smoother(nodes, np.ones(200), CUBIC), margins)
    assert ((curve.at(others)[:, 0] > 0) == (others[:, 0] > 0.5)).mean() > 0.95


def judged(misses, purposes):
    trial = Trial()
    trial.judge(purposes, np.zeros(len(misses)), misses, lowest=-20.0)
    return trial.passed_runs


def test_a_miss_fails_the_trial_unless_twins_show_that_it_is_jitter():
    purposes = np.array([0, TWIN] * 10 + [1] * 40)
    jitter = RANDOM(4).normal(size=60)
    smooth = jitter.copy()
    smooth[1:20:2] = smooth[0:20:2]
    assert judged(jitter, purposes) == 50
    assert judged(smooth, purposes) == 0
    assert judged(5 + 0.1 * smooth, purposes) == 50


def test_one_pair_of_twins_across_a_step_is_not_taken_for_jitter():
    purposes = np.array([0, TWIN] * 3 + [1] * 40)
    misses = np.append([0, 2, 0, 0, 0, 0], RANDOM(4).normal(size=40))
    assert judged(misses, purposes) == 0


def test_the_slope_of_a_large_smooth_miss_is_not_taken_for_jitter():
    purposes = np.array([0, TWIN] * 10 + [1] * 40)
    misses = np.append([60.0, 66.0, -60.0, -66.0] * 5, RANDOM(4).normal(size=40))
    assert judged(misses, purposes) == 0


def test_a_twin_stays_on_a_ridge_that_is_far_thinner_than_its_chart():
    box = box_of([(-9, 9)] * 2)
    ridge = SimpleNamespace(log_likelihood=lambda positions: -0.5 * (positions[:, 1] / 0.002) ** 2)
    surrogate = Surrogate([Territory(Chart(box, RANDOM(1).normal(size=(50, 2))), 9.0)], [ridge], 0.0)
    on_ridge = np.column_stack((np.linspace(-1, 1, 30), np.zeros(30)))
    twins = _beside(on_ridge, surrogate, box, RANDOM(2))
    assert (twins != on_ridge).all()
    assert abs(twins[:, 1]).max() < 0.002


def test_a_miss_in_the_tails_alone_fails_the_trial():
    purposes = np.repeat([0, 2], [40, 20])
    assert judged(np.repeat([0.0, 3.0], [57, 3]), purposes) == 0


def test_chains_that_do_not_mix_are_worth_little():
    independent = RANDOM(5).normal(size=(40, 100, 2))
    stuck = independent.copy()
    stuck[..., 1] += 10 * RANDOM(6).normal(size=100)
    assert effective_size(independent) > 2500
    assert effective_size(stuck) < 120
    assert effective_size(independent + np.linspace(0, 1, 40)[:, None, None]) < 200
    assert effective_size(np.ones((40, 100, 2))) == 0


def test_a_mixture_draws_from_its_own_density_and_finds_a_narrow_peak():
    random = RANDOM(7)
    mixture = Mixture(np.vstack((random.normal(size=(500, 1)), random.normal(3, 0.01, (60, 1)))))
    grid = np.linspace(-30, 30, 120_001)
    shares = np.exp(mixture.log_density(grid[:, None])).cumsum()
    draws = mixture.draw(5000, random)[:, 0]
    assert stats.kstest(draws, lambda x: np.interp(x, grid, shares / shares[-1])).pvalue > 0.01
    assert (abs(draws - 3) < 0.05).mean() > 0.05


def test_an_output_that_spans_decades_or_is_often_missing_is_still_predicted():
    nodes, fresh = np.split(RANDOM(8).normal(size=(500, 2)), [300])

    def outputs(points):
        first, second = points.T
        return np.column_stack((np.exp(6 * first), first + second, np.where(second > 0, first, np.nan)))

    predictor = Predictor(Smoother(nodes, np.ones(300), CUBIC), fresh, RANDOM(9))
    steep, plain, partial = predictor.outputs(outputs(nodes)).values.T
    expected = outputs(fresh).T
    assert np.median(abs(np.log(steep / expected[0]))) < 0.2
    assert np.median(abs(plain - expected[1])) < 1e-6
    assert (np.isnan(partial) == np.isnan(expected[2])).mean() > 0.9
