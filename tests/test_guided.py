"""The model that guides `auto` in runs of few steps."""

import numpy as np
import pytest
from scipy.stats import kendalltau
from support import Recorder, assert_same_run

from ppso_mpi import Optimizer, minimize, resume
from ppso_mpi.algorithms.auto import quadratic

CHANCE = np.random.default_rng(0)
ROTATION, CENTRE = np.linalg.qr(CHANCE.normal(size=(6, 6)))[0], np.linspace(-2, 3, 6)
BOX = [(-5, 5)] * 6


def ellipsoid(points):
    return ((points - CENTRE) @ ROTATION) ** 2 @ np.logspace(0, 5, 6)


def test_a_quadratic_is_recovered_with_its_minimum():
    points = np.random.default_rng(1).normal(size=(60, 6))
    model = quadratic.fit(points, ellipsoid(points), np.ones(60))
    assert 2 * model.bends == pytest.approx(2 * np.logspace(0, 5, 6), rel=1e-4)
    assert model.least_within(100) == pytest.approx(CENTRE, abs=1e-3)
    assert 0.7 < np.linalg.norm(model.least_within(1)) <= 1


def test_concordance_is_kendalls_tau():
    first, second = np.random.default_rng(2).normal(size=(2, 40))
    assert quadratic.concordance(first, first + second) == pytest.approx(kendalltau(first, first + second)[0])


@pytest.mark.parametrize(("ranks", "rounds"), [(8, 120), (64, 25)])
def test_few_rounds_suffice_with_six_digits(ranks, rounds):
    def printed(points):
        return np.array([float(f"{each:.5e}") for each in ellipsoid(points) ** 0.9])

    def median(**options):
        settings = {"vectorized": True, "swarms": ranks, "max_evals": ranks * rounds, "options": options}
        return np.median([minimize(printed, BOX, seed=seed, **settings).fun for seed in range(5)])

    assert median() < 1e-3 * median(guided=False)


@pytest.mark.parametrize("ranks", [8, 24, 100])
def test_every_step_has_one_point_for_each_rank(ranks):
    optimizer = Optimizer(BOX, swarms=ranks, max_evals=20 * ranks, seed=1)
    while not optimizer.done:
        points = optimizer.ask()
        assert len(points) == ranks
        optimizer.tell(ellipsoid(points))


def test_failures_beside_the_optimum():
    seen = Recorder(lambda x: np.nan if x[0] < CENTRE[0] + 0.5 else float(((x - CENTRE) ** 2).sum()))
    assert minimize(seen, BOX, swarms=32, max_evals=6400, seed=1).fun == pytest.approx(0.25, abs=0.01)
    assert np.isnan(seen.values).mean() < 0.6


def test_a_wide_run_resumes_to_the_same_bits():
    settings = {"vectorized": True, "swarms": 8, "particles": 12, "steps": 14, "seed": 1}
    minimize(ellipsoid, BOX, out="run.h5", callback=lambda now: now.nit == 6, **settings)
    assert_same_run(resume("run.h5", ellipsoid), minimize(ellipsoid, BOX, **settings))
