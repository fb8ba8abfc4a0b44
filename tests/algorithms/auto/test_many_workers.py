"""What `auto` does in batches when an asynchronous run has many workers."""

import collections

import numpy as np
import pytest

from ppso_mpi import Optimizer
from ppso_mpi.algorithms.auto import one_by_one
from ppso_mpi.algorithms.auto.methods import quadratic
from ppso_mpi.algorithms.auto.methods.guided_cma_es import GuidedCmaEs
from ppso_mpi.algorithms.auto.trust_region.distances import are_same, may_repeat

WORKERS = 256


def ellipsoid(x):
    return np.cumsum(x - 1.5) ** 2 @ np.logspace(0, 2, len(x))


def start(dimensions, budget, **options):
    bounds = [(-5, 5)] * dimensions
    return Optimizer(bounds, asynchronous=True, workers=WORKERS, max_evals=budget, seed=1, options=options)


def results(optimizer):
    """Tell the trials in a random order, and yield each point once it has been told."""
    chance = np.random.default_rng(1)
    running = []
    while True:
        while len(running) < WORKERS and (trial := optimizer.ask_one()):
            running.append(trial)
        if not running:
            return
        trial = running.pop(chance.integers(len(running)))
        optimizer.tell_one(trial, ellipsoid(trial.x))
        yield trial.x


def exported(optimizer):
    return optimizer._driver.search.algorithm.motion.export()


def test_results_are_observed_in_batches_to_the_same_effect(monkeypatch):
    sizes = []
    observe = GuidedCmaEs.observe

    def counted(method, context, points, *rest):
        sizes.append(len(points))
        observe(method, context, points, *rest)

    monkeypatch.setattr(GuidedCmaEs, "observe", counted)
    in_batches = list(results(start(3, 800)))
    assert np.mean(sizes) > 20
    monkeypatch.setattr(one_by_one, "_LONGEST_BACKLOG", 1)
    np.testing.assert_array_equal(list(results(start(3, 800))), in_batches)


def test_a_checkpoint_has_every_result_and_does_not_change_the_search():
    optimizer = start(3, 700, methods="cma-es")
    told = []
    for point in results(optimizer):
        told.append(point)
        if len(told) % 97 == 0:
            np.testing.assert_allclose(10 * exported(optimizer)["0/known"] - 5, told, atol=1e-12)
    np.testing.assert_array_equal(list(results(start(3, 700, methods="cma-es"))), told)


def test_a_checkpoint_within_a_turn_waits_only_for_points_that_went_out():
    optimizer = start(20, 5000, methods="bfgs")
    while optimizer._driver.search.swarms.state.held.any():  # the first sample
        trial = optimizer.ask_one()
        optimizer.tell_one(trial, ellipsoid(trial.x))
    for count in range(1, 12):
        optimizer.ask_one()
        assert exported(optimizer)["0/numbers"]["asked"] == count


def test_refining_converges_to_the_weighted_least_squares_fit():
    chance = np.random.default_rng(1)
    points = chance.normal(size=(200, 4)) * [1, 3, 0.2, 1] + 0.5
    values = np.array([ellipsoid(point) for point in points]) + 50 * chance.normal(size=200)
    weights = chance.uniform(0.1, 1, 200)
    extended = np.column_stack((np.ones(200), points))
    design = np.einsum("ij,ik->ijk", extended, extended).reshape(200, -1)
    coefficients = np.linalg.lstsq(design * weights[:, None], values * weights)[0]

    wrong = quadratic.Quadratic(3.0, np.ones(4), np.arange(4.0), np.eye(4))
    model = quadratic.refined(wrong, points, values, weights, iterations=30)
    assert model(points) == pytest.approx(design @ coefficients, abs=1e-5)


def test_many_variables_need_only_one_full_fit(monkeypatch):
    solves = collections.Counter()
    solve = quadratic._weighted_least_squares

    def counted(design, *rest):
        solves[design.shape[1]] += 1
        return solve(design, *rest)

    monkeypatch.setattr(quadratic, "_weighted_least_squares", counted)
    best = min(map(ellipsoid, results(start(21, 4000, methods="cma-es"))))
    assert solves[quadratic.coefficient_count(21)] == 1
    assert best < 1e-8


@pytest.mark.parametrize("scale", [1, 1e9])
def test_sifting_keeps_every_repeat_and_little_else(scale):
    chance = np.random.default_rng(1)
    known = scale * chance.integers(0, 8, (300, 4)) / 8
    points = scale * chance.integers(0, 8, (100, 4)) / 8 + 2e-14 * chance.uniform(-1, 1, (100, 4))
    repeats = are_same(points, known).any(axis=1) | (are_same(points, points).sum(axis=1) > 1)
    is_kept = may_repeat(points, known)
    assert repeats.any()
    assert is_kept[repeats].all()
    assert is_kept[~repeats].mean() < 0.1
