"""Named variables, constraints, skipped failures and repeats."""

import math
from collections import Counter

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support import ALGORITHMS, Recorder, assert_same_run, bits, frequent

from ppso_mpi import Choice, Equality, Integer, Real, load, minimize, resume

MIXED = {
    "rate": Real(1e-6, 1e2, log=True),
    "n": Integer(-2, 5),
    "kind": Choice(["a", "b", None]),
    "c": (2, 2),
}


def mixed(x):
    return (math.log10(x["rate"]) + 4) ** 2 + abs(x["n"] - 3) + (x["kind"] != "b")


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_typed_variables(algorithm):
    seen = Recorder(mixed)
    settings = {"options": frequent(algorithm), "swarms": 4, "particles": 10, "steps": 50, "seed": 1}
    result = minimize(seen, MIXED, algorithm=algorithm, out="run.h5", **settings)
    assert all(1e-6 <= x["rate"] <= 1e2 and type(x["n"]) is int and -2 <= x["n"] <= 5 for x in seen.points)
    assert result.x == {"rate": pytest.approx(1e-4, rel=0.2), "n": 3, "kind": "b", "c": 2}
    assert result.fun == mixed(result.x)
    assert load("run.h5").x == result.x
    assert result.nfev == len(seen.points) == len({tuple(x.values()) for x in seen.points})


def test_first_points_are_spread_evenly_over_values_and_decades():
    seen = Recorder(mixed)
    minimize(seen, MIXED, particles=500, steps=1, seed=1)
    for counts in (
        Counter(x["n"] for x in seen.points),
        Counter(math.log10(x["rate"]) // 1 for x in seen.points),
    ):
        assert len(counts) == 8
        assert all(400 < count < 600 for count in counts.values())


def test_a_vectorized_objective_gets_a_dict_of_columns():
    def batch(x):
        return (x["n"] - 3) ** 2 + (x["kind"] != "b")

    result = minimize(
        batch, {"n": Integer(0, 9), "kind": Choice(["a", "b"])}, vectorized=True, steps=9, seed=1
    )
    assert result.x == {"n": 3, "kind": "b"}


def test_choices_may_be_objects_and_are_passed_again_to_resume():
    bounds = {"f": Choice([np.sin, np.cos]), "t": (0, 3)}
    first = minimize(lambda x: x["f"](x["t"]), bounds, steps=5, seed=1, out="run.h5")
    with pytest.raises(ValueError, match="bounds="):
        resume("run.h5", lambda x: 0)
    assert resume("run.h5", lambda x: x["f"](x["t"]), bounds=bounds, steps=9).x["f"] is first.x["f"] is np.cos


def test_a_small_space_is_exhausted_and_a_noisy_one_is_not():
    bounds = {"a": Integer(0, 2), "b": Integer(0, 2)}
    result = minimize(lambda x: x["a"] + x["b"], bounds, max_evals=200, seed=1)
    assert (result.nfev, result.fun, result.stop_reason) == (9, 0, "exhausted")
    assert minimize(lambda x: x["a"], bounds, max_evals=160, noisy=True, seed=1).nfev == 160


@pytest.mark.parametrize("algorithm", ["auto", "papso"])
def test_remembered_points_survive_a_resume(algorithm):
    bounds = {"a": Integer(0, 30), "b": Integer(0, 30)}
    seen = Recorder(lambda x: abs(x["a"] - 7) + abs(x["b"] - 9))
    settings = {"algorithm": algorithm, "particles": 3, "steps": 20, "seed": 1}
    minimize(seen, bounds, out="run.h5", callback=lambda now: now.nit == 7, **settings)
    result = resume("run.h5", seen)
    assert result.nfev == len(seen.points) == len({tuple(x.values()) for x in seen.points})
    assert_same_run(result, minimize(seen, bounds, **settings))


def bowl(x):
    return float(x @ x)


@pytest.mark.parametrize(
    "constraint",
    [
        lambda x: 1 - x.sum(),
        LinearConstraint([[1, 1]], lb=1),
        NonlinearConstraint(lambda x: [x.sum(), x[0]], [1, -5], [np.inf, 5]),
        NonlinearConstraint(np.sum, 1, 1),
        {"type": "ineq", "fun": lambda x, least: x.sum() - least, "args": (1,)},
        Equality(lambda x: x.sum() - 1, tolerance=1e-6),
    ],
)
def test_every_form_of_constraint(constraint):
    result = minimize(bowl, [(-3, 3)] * 2, constraints=constraint, max_evals=2500, seed=1)
    assert result.success
    assert result.x == pytest.approx([0.5, 0.5], abs=2e-3)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_best_feasible_point_wins(algorithm):
    seen = Recorder(bowl)
    settings = {
        "algorithm": algorithm,
        "options": frequent(algorithm),
        "particles": 5,
        "steps": 15,
        "seed": 1,
    }
    result = minimize(seen, [(-3, 3)] * 2, constraints=[lambda x: 2 - x[0]], **settings)
    assert result.fun == min(bowl(x) for x in seen.points if x[0] >= 2) > min(seen.values)


def test_beside_a_vectorized_objective_a_constraint_takes_a_point_or_the_batch():
    def run(constraint):
        return minimize(
            lambda x: (x**2).sum(axis=1),
            [(-3, 3)] * 2,
            vectorized=True,
            constraints=constraint,
            steps=9,
            seed=1,
        )

    assert bits(run(lambda x: 1 - x[0])) == bits(run(lambda x: 1 - x[:, 0]))


def test_no_feasible_point():
    result = minimize(bowl, [(-3, 3)], constraints=lambda x: 5 - x[0], target=100, steps=30, seed=1)
    assert (result.success, result.x[0], result.violation, result.stop_reason) == (False, 3, 2, "steps")
    assert "No feasible point" in result.message


def test_a_constraint_that_returns_a_truth_value_is_refused():
    with pytest.raises(ValueError, match="at most 0"):
        minimize(bowl, [(-3, 3)], constraints=lambda x: x[0] < 1)


def test_skipped_failures_are_counted_and_logged(command):
    failed = []

    def fragile(x):
        if x[0] < 0:
            failed.append(x[0])
            raise KeyError("negative")
        return x[0]

    result = minimize(fragile, [(-1, 1)], on_error="skip", steps=10, seed=1, out="run.h5")
    assert (result.success, result.failures) == (True, len(failed))
    assert result.fun >= 0
    logged = command("export", "run.h5", "evaluations")[1]
    assert all(f"{x}," in logged for x in failed)
    assert logged.count("KeyError") == len(failed) > 0


def test_a_run_in_which_everything_fails_stops_early():
    result = minimize(lambda x: 1 / 0, [(0, 1)], on_error="skip", max_evals=10_000)
    assert (result.success, result.stop_reason) == (False, "all_failed")
    assert result.nfev < 100
    assert "ZeroDivisionError" in result.message
