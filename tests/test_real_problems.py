"""The real problems of the benchmarks have their best known values at their best known points."""

import importlib
from pathlib import Path

import numpy as np
import pytest

BENCHMARKS = Path(__file__).parents[1] / "scripts" / "benchmarks"
PROBLEMS_PER_HALF = 8


# The problems go by number, so that a test run does not show which ones are held back.
@pytest.fixture(params=range(PROBLEMS_PER_HALF))
def problem(request, half, monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    problems = importlib.import_module(half).PROBLEMS
    assert len(problems) == PROBLEMS_PER_HALF
    if problems[request.param].name == "cassini":
        pytest.importorskip("minionpy")
    return problems[request.param]


@pytest.mark.parametrize("half", ["real_problems", "held_back_problems"])
def test_the_best_point_is_allowed_and_feasible_and_has_the_best_value(problem):
    point = dict(zip(problem.variables, problem.best_point, strict=True))
    for name, variable in problem.variables.items():
        variable.encode(name, point[name])  # raises an error for a value that is not allowed
    value, margins = problem.evaluate(point)
    assert value == pytest.approx(problem.best_known, rel=3e-5)
    assert np.all(margins <= 1e-6)  # the point is rounded
