"""`auto` with few evaluations, when the trust region leads."""

import numpy as np
import pytest
from support import Recorder, assert_same_run, cli

from ppso_mpi import Choice, Equality, Integer, Optimizer, Real, minimize, resume
from ppso_mpi.algorithms.auto.lineup import choose_lineup
from ppso_mpi.algorithms.auto.portfolio import METHODS
from ppso_mpi.algorithms.swarms import Plan
from ppso_mpi.problem.traits import Traits

BOX = [(-4, 6)] * 4
OPTIMUM = np.array([3.1, -2.2, 4.6, -0.7])
ROTATION, _ = np.linalg.qr(np.random.default_rng(3).normal(size=(4, 4)))
WAYS = pytest.mark.parametrize("way", [{}, {"swarms": 8}, {"asynchronous": True}], ids=str)


def valley(x):
    """It is 0 at the optimum, and not quadratic."""
    along = (x - OPTIMUM) @ ROTATION * [1, 2, 5, 10]
    return np.log1p(along @ along / 50)


@WAYS
def test_a_rotated_valley(way):
    assert minimize(valley, BOX, max_evals=120, seed=1, **way).fun < 1e-4


@WAYS
def test_a_spring_under_four_constraints(way):
    """Arora's tension spring, whose least weight is 0.012665."""

    def limits(x):
        wire, coil, turns = x
        shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4)) + 1 / (5108 * wire**2)
        deflection = coil**3 * turns / (71785 * wire**4)
        return [1 - deflection, shear - 1, 1 - 140.45 * wire / (coil**2 * turns), (wire + coil) / 1.5 - 1]

    bounds = [Real(0.05, 0.2, log=True), Real(0.25, 1.3, log=True), Real(2, 15, log=True)]
    result = minimize(
        lambda x: (x[2] + 2) * x[1] * x[0] ** 2, bounds, constraints=limits, max_evals=100, seed=1, **way
    )
    assert max(limits(result.x)) <= 0
    assert result.fun == pytest.approx(0.012665, rel=2e-3)


@pytest.mark.parametrize(
    ("constraint", "tolerance"),
    [(Equality(lambda x: x @ x - 4), 1e-3), (lambda x: max(x @ x - 4, 0), 0.05)],
    ids=["equality", "clipped at 0"],
)
def test_a_plane_on_a_sphere(constraint, tolerance):
    result = minimize(np.sum, BOX, constraints=constraint, max_evals=100, seed=1)
    assert result.success
    assert result.fun == pytest.approx(-4, abs=tolerance)


def test_it_finds_its_way_out_of_a_middle_that_fails():
    def hollow(x):
        return np.nan if x[0] < 4.2 else (x[0] - 5) ** 2 + (x[1] - 2) ** 2

    assert minimize(hollow, BOX[:2], max_evals=80, seed=1).fun < 1e-4


def test_it_starts_around_the_users_point():
    recorder = Recorder(valley)
    minimize(recorder, BOX, x0=OPTIMUM + 0.3, max_evals=9, seed=1)
    assert abs(np.array(recorder.points) - OPTIMUM - 0.3).max() <= 1


def test_a_second_descent_finds_the_deeper_basin():
    def two_basins(x):
        return min(1 + 5 * ((x - 1) ** 2).sum(), ((x - [5, -3]) ** 2).sum())

    assert minimize(two_basins, BOX[:2], x0=[1.2, 1.2], max_evals=200, swarms=4, seed=1).fun < 1e-3


def test_each_material_gets_its_own_best_size():
    """The best is listed between the two worst."""
    materials = {"a": (3.0, 2.0), "b": (9.0, 7.0), "c": (1.0, 8.0), "d": (8.0, 1.0), "e": (2.0, 4.0)}

    def cost(x):
        least, best_size = materials[x["material"]]
        return least + (x["size"] - best_size) ** 2 / 10 + abs(x["ribs"] - 7)

    bounds = {"material": Choice(list(materials)), "size": (0, 10), "ribs": Integer(1, 40)}
    assert minimize(cost, bounds, max_evals=160, swarms=4, seed=1).fun < 1.1


def test_numbers_are_searched_in_their_order_however_they_are_listed():
    numbers = np.random.default_rng(1).permutation(60).tolist()
    bounds = {name: Choice(numbers) for name in "abcd"}
    result = minimize(
        lambda x: np.sum((np.array([*x.values()]) - [7, 50, 22, 41]) ** 2), bounds, max_evals=60, seed=1
    )
    assert result.fun == 0


def test_a_stopped_run_resumes_to_the_same_bits():
    bounds = {"x": (-4, 6), "y": Real(0.1, 10, log=True), "n": Integer(0, 9), "kind": Choice(list("abc"))}

    def fun(x):
        return (x["x"] - 1) ** 2 + x["y"] + abs(x["n"] - 3) + "bac".index(x["kind"])

    settings = {"constraints": lambda x: 2 - x["x"] * x["y"], "max_evals": 90, "swarms": 3, "seed": 1}
    minimize(fun, bounds, out="run.h5", callback=lambda result: result.nit == 11, **settings)
    resumed = resume("run.h5", fun, constraints=settings["constraints"])
    assert_same_run(resumed, minimize(fun, bounds, **settings))


@pytest.mark.parametrize(
    ("settings", "width"),
    [({}, 1), ({"swarms": 3}, 3), ({"patience": 50}, 8), ({"vectorized": True}, 8), ({"noisy": True}, 8)],
)
def test_one_process_takes_one_point_at_a_time_unless_it_may_gain_by_more(settings, width):
    result = minimize(lambda x: np.sum(x**2, axis=-1), BOX, max_evals=24, seed=1, **settings)
    assert result.nfev == result.nit * width == 24


def test_an_optimizer_still_hands_out_a_batch():
    assert len(Optimizer(BOX, max_evals=24).ask()) == 8
    assert len(Optimizer(BOX, max_evals=24, swarms=1).ask()) == 1


@pytest.mark.parametrize(
    ("budget", "guided", "left_out"),
    [(120, True, "de"), (120, False, "trust-region"), (20_000, True, "trust-region")],
)
def test_a_run_has_five_methods(budget, guided, left_out):
    plan = Plan(swarms=1, particles=20, seed=1, horizon=budget // 20, budget=budget)
    lineup = choose_lineup(list(METHODS.values()), guided, plan, Traits(seeks_best_point=True), 4, True)
    assert len(lineup.kinds) == 5
    assert METHODS[left_out] not in lineup.kinds


@pytest.mark.parametrize("is_penalty", [False, True])
def test_a_feasible_fifth_of_the_box_is_found_with_no_slope_towards_it(is_penalty):
    def is_broken(x):
        return float(x[0] < 4)

    for seed in range(3):
        if is_penalty:
            result = minimize(lambda x: x.sum() + 1e6 * is_broken(x), BOX, max_evals=20, seed=seed)
        else:
            result = minimize(np.sum, BOX, constraints=is_broken, max_evals=20, seed=seed)
        assert result.x[0] >= 4


def test_very_wide_bounds():
    assert minimize(lambda x: ((x - [3, -7]) ** 2).sum(), [(-1e8, 1e8)] * 2, max_evals=100, seed=1).fun < 1e-6


def test_a_noisy_run_still_gets_a_mean():
    random = np.random.default_rng(1)
    result = minimize(lambda x: valley(x) + 0.01 * random.normal(), BOX, noisy=True, max_evals=160, seed=1)
    assert result.repeats > 3
    assert valley(result.x) < 0.2


def test_a_resume_on_more_ranks_says_that_they_have_no_work():
    flags = ("--function", "sphere", "--dim", 2, "--max-evals", 5, "--swarms", 1, "--out", "run.h5")
    assert cli(*flags).returncode == 0
    done = cli("resume", "run.h5", "--max-evals", 10, ranks=2)
    assert "1 point a step, too few for 2 ranks" in done.stderr
