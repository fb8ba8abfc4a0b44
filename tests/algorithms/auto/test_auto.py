import dataclasses

import numpy as np
import pytest
from objectives import rippled
from support import assert_same_run
from threadpoolctl import threadpool_limits

from ppso_mpi import Integer, minimize, resume
from ppso_mpi.algorithms.auto.methods.bfgs import Bfgs
from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.portfolio import METHODS
from ppso_mpi.swarm.scores import scored
from ppso_mpi.swarm.streams import first_counters

ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
CENTRE = np.linspace(-2, 3, 6)


def ellipsoid(points):
    return ((points - CENTRE) @ ROTATION) ** 2 @ np.logspace(0, 4, 6)


@pytest.mark.parametrize("method", ["de", "cma-es", "bfgs"])
def test_a_method_alone_solves_a_rotated_ellipsoid(method):
    options = {"methods": method}
    result = minimize(
        ellipsoid, [(-5, 5)] * 6, vectorized=True, options=options, target=1e-8, max_evals=30_000, seed=1
    )
    assert result.stop_reason == "target"


@pytest.mark.parametrize(("method", "target"), [("axis-search", 1e-8), ("coordinate-mutation", 0.5)])
def test_an_axis_method_alone_solves_rastrigin(method, target):
    options = {"methods": method}
    result = minimize(
        "shifted-rastrigin", [(-5, 5)] * 8, options=options, target=target, max_evals=40_000, seed=1
    )
    assert result.stop_reason == "target"


@pytest.mark.parametrize("swarms", [1, 2, 8, 100])
def test_any_swarm_count(swarms):
    result = minimize(
        "shifted-rosenbrock", [(-5, 5)] * 5, swarms=swarms, target=1e-8, max_evals=100_000, seed=1
    )
    assert result.stop_reason == "target"


def test_suzukis_problem_shifted():
    assert (
        minimize("shifted-rastrigin", [(-100, 100)] * 100, max_evals=200_000, target=1e-6, seed=1).fun <= 1e-6
    )


def test_a_thousand_dimensions():
    assert minimize("shifted-sphere", [(-5, 5)] * 1000, max_evals=40_000, target=1e-6, seed=1).fun <= 1e-6


def test_units_do_not_matter():
    """Powers of two rescale without rounding, so the two runs must agree to the bit."""
    units, settings = 2.0 ** np.array([-30, 0, 12]), {"max_evals": 5000, "seed": 1}
    plain = minimize(rippled, [(-3, 4)] * 3, **settings)
    scaled = minimize(lambda x: 2.0**-40 * rippled(x / units), [(-3 * u, 4 * u) for u in units], **settings)
    assert (scaled.x / units).tolist() == plain.x.tolist()
    assert (scaled.history["evaluations"] == plain.history["evaluations"]).all()


def test_the_origin_does_not_matter():
    """The same first steps, up to rounding, wherever the box lies."""
    near, far = (
        minimize(lambda x, s=s: rippled(x - s), [(s - 3, s + 4)] * 3, steps=4, seed=1) for s in (0, 50)
    )
    np.testing.assert_allclose(near.history["best"], far.history["best"], atol=1e-4)


def test_blas_threads_do_not_matter():
    runs = []
    for threads in (1, 4):
        with threadpool_limits(threads):
            runs.append(minimize("shifted-rosenbrock", [(-5, 5)] * 120, particles=60, steps=8, seed=1))
    assert_same_run(*runs)


@pytest.mark.parametrize("bounds", [[(-3, 3)] * 4, [Integer(-3, 3), (-3, 3), (0.5, 3)]])
@pytest.mark.long
def test_resuming_again_and_again_through_restarts(bounds):
    constraints = [lambda x: 1 - x[1] - x[2]] if len(bounds) == 3 else []
    settings = {"swarms": 3, "particles": 12, "steps": 400, "seed": 4, "constraints": constraints}

    def pause(now):
        return now.nit % 23 == 0

    result = minimize(rippled, bounds, out="run.h5", callback=pause, **settings)
    while result.stop_reason == "callback":
        result = resume("run.h5", rippled, constraints=constraints, callback=pause)
    assert_same_run(result, minimize(rippled, bounds, **settings))


def test_success_wins_budget(monkeypatch):
    """On terraces differential evolution makes gains, and BFGS finds no slope."""
    monkeypatch.setattr(Bfgs, "share_decay", 1.0)  # so that only the reward moves the shares

    def evaluations_of_de(reward):
        options = {"reward": reward, "methods": ["de", "bfgs"]}
        result = minimize("shifted-step", [(-99, 99)] * 20, options=options, swarms=2, max_evals=2000, seed=1)
        return result.history["evaluations"][-1, 0]

    assert evaluations_of_de(20) > 1.5 * evaluations_of_de(1)


def test_a_method_that_finds_no_new_best_loses_its_share(monkeypatch):
    """On terraces differential evolution makes gains, and BFGS finds no slope."""

    def evaluations_of_de():
        options = {"reward": 1, "methods": ["de", "bfgs"]}
        result = minimize(
            "shifted-step", [(-99, 99)] * 20, options=options, swarms=2, max_evals=10_000, seed=1
        )
        return result.history["evaluations"][-1, 0]

    with_decay = evaluations_of_de()
    monkeypatch.setattr(Bfgs, "share_decay", 1.0)
    assert with_decay > 1.3 * evaluations_of_de()


def test_cma_es_that_sees_no_trend_returns_to_the_best_point():
    """One point stands out of noise, and nothing leads to it."""
    needle, noise, distances = np.linspace(0.1, 0.9, 6), np.random.default_rng(0), []

    def haystack(points):
        distances.extend(np.linalg.norm(points - needle, axis=1))
        return noise.random(len(points)) - (points == needle).all(axis=1)

    options = {"methods": "cma-es", "guided": False}
    minimize(haystack, [(0, 1)] * 6, vectorized=True, x0=needle, options=options, max_evals=30_000, seed=1)
    assert np.count_nonzero(np.array(distances) < 0.05) > 100


@pytest.mark.parametrize("kind", METHODS.values())
def test_a_method_has_only_declared_state_and_is_told_in_any_order(kind):
    def run(order):
        cube = {
            "resolution": np.zeros(6),
            "start_low": np.zeros(6),
            "start_high": np.ones(6),
            "boundary": "clip",
        }
        known = {"best": np.full(6, 0.5), "best_score": (0.0, 1e9), "stream": first_counters(1, range(1))}
        context, method = SearchContext(6, **cube, width=12, budget=1e4, spent=0, **known), kind()
        for _ in range(30):
            numbers, points = method.ask(context, method.wanted(context))
            scores = scored(ellipsoid(points), 0.0)
            for row in order(range(len(numbers))):
                method.tell(context, numbers[[row]], scores[[row]], scores[row])
            assert vars(method).keys() == {field.name for field in dataclasses.fields(kind)}
            method = kind.restored(method.export())
        return numbers, points

    with np.errstate(all="ignore"):
        np.testing.assert_equal(run(list), run(reversed))
