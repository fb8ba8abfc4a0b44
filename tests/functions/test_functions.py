import sys

import numpy as np
import pytest
from numpy import cos, pi, sin

from ppso_mpi import minimize
from ppso_mpi.functions.catalogue import FUNCTIONS, shifted_optimum, usual_bounds
from ppso_mpi.models.built_in import built_in
from ppso_mpi.problem.outputs import OBJECTIVE
from ppso_mpi.problem.search_space.space import Space


def rastrigin(x, amplitude=10):
    return np.sum(x**2 - amplitude * cos(2 * pi * x) + amplitude)


def penalized(x):
    y = 1 + (x + 1) / 4
    inner = (
        10 * sin(pi * y[0]) ** 2
        + np.sum((y[:-1] - 1) ** 2 * (1 + 10 * sin(pi * y[1:]) ** 2))
        + (y[-1] - 1) ** 2
    )
    return pi / len(x) * inner + np.sum(100 * np.maximum(abs(x) - 10, 0) ** 4)


FORMULAS = {
    "sphere": lambda x: x @ x,
    "rosenbrock": lambda x: np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2),
    "rastrigin": rastrigin,
    "griewank": lambda x: x @ x / 4000 - np.prod(cos(x / np.sqrt(np.arange(1, len(x) + 1)))) + 1,
    "ackley": lambda x: (
        20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2))) - np.exp(np.mean(cos(2 * pi * x)))
    ),
    "schwefel": lambda x: 418.9828872724338 * len(x) - np.sum(x * sin(np.sqrt(abs(x)))),
    "rastrigin-5": lambda x: rastrigin(x, 5),
    "rastrigin-steps": lambda x: rastrigin(np.where(abs(x) < 0.5, x, np.round(2 * x) / 2)),
    "schwefel-222": lambda x: abs(x).sum() + abs(x).prod(),
    "quadric": lambda x: np.sum(np.cumsum(x) ** 2),
    "step": lambda x: np.sum(np.floor(x + 0.5) ** 2),
    "quartic-noise": lambda x: np.sum(np.arange(1, len(x) + 1) * x**4),
    "penalized": penalized,
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_formula_and_shift(name):
    for dimensions in (1, 2, 7, 50):
        space = Space([usual_bounds(name)] * dimensions)
        points = np.random.default_rng(0).uniform(space.low, space.high, (200, dimensions))
        values, expected = (
            built_in(name, space).evaluate(space, points)[OBJECTIVE],
            list(map(FORMULAS[name], points)),
        )
        least = built_in(f"shifted-{name}", space).evaluate(space, shifted_optimum(space)[None])[OBJECTIVE][0]
        if name == "quartic-noise":
            assert 0.2 < np.std(values - expected) < 0.4
            assert abs(values - expected - 0.5).max() <= 0.5
            assert 0 <= least < 1
        else:
            np.testing.assert_allclose(values, expected, rtol=1e-12, atol=1e-11)
            assert least == pytest.approx(0, abs=1e-9)


def test_suites_give_their_libraries_values():
    import ioh
    import pygmo

    result = minimize("cec2013:11", [(-100, 100)] * 10, steps=3, seed=1)
    assert result.fun == pygmo.problem(pygmo.cec2013(11, 10)).fitness(result.x)[0]
    result = minimize("bbob:8:3", [(-5, 5)] * 4, steps=3, seed=1)
    assert result.fun == ioh.get_problem(8, 3, 4)(result.x)


@pytest.mark.parametrize(("name", "module"), [("cec2013:1", "pygmo"), ("bbob:1", "ioh")])
def test_a_missing_extra_gives_the_install_command(name, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=r"pip install 'ppso-mpi\[suites\]'"):
        minimize(name, [(-5, 5)] * 10)
