"""The model never sees a point that breaks a precondition, and the search does well all the same."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from support import Recorder, assert_same_run

from ppso_mpi import Choice, Equality, Integer, Precondition, Real, fit, load, minimize, pareto, resume

BOX = [(0, 1)] * 3
CENTRE = np.array([0.3, 0.4, 0.35])
RADIUS = (0.01 * 3 / 4 / math.pi) ** (1 / 3)  # the ball fills 1% of the box
OUTSIDE = np.array([0.9, 0.8, 0.7])
LEAST = (np.linalg.norm(OUTSIDE - CENTRE) - RADIUS) ** 2
DRIVERS = pytest.mark.parametrize("asynchronous", [False, True])


def ball(x):
    return ((x - CENTRE) ** 2).sum() - RADIUS**2


def distance(x):
    return float(((x - OUTSIDE) ** 2).sum())


@DRIVERS
@pytest.mark.parametrize("algorithm", ["auto", "pso"])
def test_every_evaluation_is_feasible_and_the_optimum_on_the_limit_is_found(algorithm, asynchronous):
    model = Recorder(distance)
    result = minimize(
        model,
        BOX,
        constraints=Precondition(ball),
        algorithm=algorithm,
        max_evals=200,
        swarms=2,
        seed=1,
        asynchronous=asynchronous,
    )
    assert max(map(ball, model.points)) <= 0
    assert result.nfev == len(model.points) > 150
    assert result.fun == distance(result.x) == pytest.approx(LEAST, rel=1e-8 if algorithm == "auto" else 1e-3)


def test_it_does_as_well_as_an_ordinary_constraint():
    def error(constraint, seed):
        return minimize(distance, BOX, constraints=constraint, max_evals=48, seed=seed).fun - LEAST

    ordinary = [abs(error(ball, seed)) for seed in range(3)]
    assert np.median([error(Precondition(ball), seed) for seed in range(3)]) <= np.median(ordinary)


def test_the_probes_of_a_part_and_a_start_are_repaired():
    model = Recorder(distance)
    minimize(
        model,
        BOX,
        constraints=Precondition(ball),
        algorithm="apso",
        x0=OUTSIDE,
        swarms=1,
        particles=5,
        steps=30,
        seed=1,
    )
    assert len(model.points) > 100
    assert max(map(ball, model.points)) <= 0


def test_an_equality_is_met_at_every_evaluation():
    model = Recorder(distance)
    plane = Precondition(Equality(lambda x: x.sum() - 1, tolerance=1e-9))
    result = minimize(model, BOX, constraints=plane, max_evals=120, seed=1)
    assert max(abs(x.sum() - 1) for x in model.points) <= 1e-9
    assert result.fun == pytest.approx((OUTSIDE.sum() - 1) ** 2 / 3, rel=1e-6)


def test_it_works_beside_an_ordinary_constraint_and_takes_those_of_scipy():
    model = Recorder(distance)
    constraints = [Precondition(LinearConstraint([[1, 1, 1]], 0, 0.4)), lambda x: x[0] - 0.1]
    result = minimize(model, BOX, constraints=constraints, max_evals=200, seed=1)
    assert max(x.sum() for x in model.points) <= 0.4
    assert max(x[0] for x in model.points) > 0.1
    assert result.x == pytest.approx([0.1, 0.2, 0.1], abs=1e-4)


@DRIVERS
def test_typed_variables(asynchronous):
    bounds = {"n": Integer(1, 30), "rate": Real(1e-3, 10, log=True), "size": Choice([2, 5, 9])}
    model = Recorder(lambda x: -x["n"] * x["size"] - math.log(x["rate"]))

    def budget(x):
        return x["n"] * x["size"] + x["rate"] - 10.5

    result = minimize(
        model, bounds, constraints=Precondition(budget), max_evals=150, seed=2, asynchronous=asynchronous
    )
    assert max(map(budget, model.points)) <= 0
    assert result.fun == pytest.approx(-9 - math.log(1.5), abs=1e-3) or result.fun == pytest.approx(
        -10 - math.log(0.5), abs=1e-3
    )


@DRIVERS
def test_a_small_space_is_searched_whole_but_for_the_barred_points(asynchronous):
    model = Recorder(lambda x: float(-x @ [3, 5]))
    result = minimize(
        model,
        [Integer(0, 6)] * 2,
        constraints=Precondition(lambda x: x.sum() - 4),
        max_evals=60,
        seed=1,
        asynchronous=asynchronous,
    )
    allowed = [point for point in itertools.product(range(7), repeat=2) if sum(point) <= 4]
    assert sorted(map(tuple, model.points)) == allowed
    assert (result.fun, result.stop_reason) == (-20, "exhausted")


@DRIVERS
def test_a_fit_measures_its_errors_from_feasible_points(asynchronous):
    t = np.linspace(0, 4, 30)
    data = 2 * np.exp(-0.7 * t) + 0.5 + 0.02 * np.sin(1000 * t)
    model = Recorder(lambda x: x[0] * np.exp(-x[1] * t) + x[2] - data)
    limit = Precondition(lambda x: x[0] + x[2] - 2.4)
    result = fit(
        model, [(0, 5), (0, 3), (0, 2)], constraints=limit, max_evals=90, seed=1, asynchronous=asynchronous
    )
    assert max(x[0] + x[2] for x in model.points) <= 2.4
    assert result.nfev == len(model.points)
    assert result.x[0] + result.x[2] == pytest.approx(2.4, abs=1e-3)
    assert np.isfinite(result.stderr).all()


@DRIVERS
def test_a_front_lies_along_the_limit(asynchronous):
    model = Recorder(lambda x: x)
    front = pareto(
        model,
        BOX[:2],
        constraints=Precondition(lambda x: ((x - 0.5) ** 2).sum() - 0.0032),
        max_evals=200,
        seed=1,
        asynchronous=asynchronous,
    )
    assert max(((x - 0.5) ** 2).sum() for x in model.points) <= 0.0032
    assert len(front.x) > 20
    assert np.median(((front.x - 0.5) ** 2).sum(axis=1)) == pytest.approx(0.0032, rel=0.01)


def test_a_noisy_answer_is_feasible_though_the_mean_of_its_best_draws_is_not():
    random = np.random.default_rng(0)
    model = Recorder(lambda x: float(((x - 0.5) ** 2).sum() + 0.01 * random.normal()))

    def ring(x):
        return 0.3 - np.linalg.norm(x - 0.5)

    result = minimize(model, BOX[:2], constraints=Precondition(ring), noisy=True, max_evals=300, seed=1)
    assert max(map(ring, [*model.points, result.x])) <= 0
    assert 1 < result.repeats <= sum((x == result.x).all() for x in model.points)


def test_a_limit_with_no_slope_is_kept_by_drawing_back():
    model = Recorder(distance)
    step = Precondition(lambda x: 1.0 if ball(x) > 0 else -1.0)
    result = minimize(model, BOX, constraints=step, max_evals=300, swarms=8, seed=1)
    assert max(map(ball, model.points)) <= 0
    assert result.fun == pytest.approx(LEAST, rel=0.02)


@DRIVERS
def test_with_nothing_feasible_the_run_ends_at_once_and_says_so(asynchronous):
    model = Recorder(distance)
    result = minimize(
        model, BOX, constraints=Precondition(lambda x: 3.5 - x.sum()), out="run.h5", asynchronous=asynchronous
    )
    assert not model.points
    for each in (result, load("run.h5")):
        assert (each.success, each.nfev, each.stop_reason) == (False, 0, "infeasible")
        assert each.violation == pytest.approx(0.5, abs=1e-3)
        assert [warning.code for warning in each.warnings] == ["infeasible"]
        assert "precondition" in each.message


def test_an_error_in_a_precondition_is_raised_unless_errors_are_skipped():
    def fussy(x):
        return math.sqrt(0.5 - x[0]) - 1

    with pytest.raises(ValueError, match="math domain"):
        minimize(distance, BOX, constraints=Precondition(fussy), max_evals=50)
    model = Recorder(distance)
    result = minimize(model, BOX, constraints=Precondition(fussy), max_evals=50, on_error="skip", seed=1)
    assert max(x[0] for x in model.points) <= 0.5
    assert result.failures == 0


def test_a_resumed_run_has_the_bits_of_an_unbroken_one():
    settings = {"constraints": Precondition(lambda x: 1.0 if ball(x) > 0 else -1.0), "x0": CENTRE, "seed": 3}
    whole = minimize(distance, BOX, steps=12, particles=1, **settings)
    minimize(
        distance,
        BOX,
        steps=12,
        particles=1,
        callback=lambda result: result.nit == 5,
        out="run.h5",
        **settings,
    )
    assert_same_run(whole, resume("run.h5", distance, constraints=settings["constraints"]))
