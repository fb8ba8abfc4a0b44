"""A constraint that leaves 1% of the box or less feasible, as a precondition and as an ordinary constraint.

The table gives the median distance from the best value that any run found, as a share of that value.
"""

import itertools
import math
import multiprocessing
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from tabulate import tabulate

from ppso_mpi import Equality, Integer, Precondition, fit, minimize

SEEDS = range(15)  # with fewer, the median of a problem with several minima is a matter of chance
BUDGETS = (150, 1000)
_FLOOR = 1e-12


class Problem(NamedTuple):
    fun: Callable[[np.ndarray], Any]
    constraint: Any
    bounds: list[Any]
    solve: Callable[..., Any] = minimize


def bowl(centre: Any, condition: float = 100) -> Callable[[np.ndarray], float]:
    """Return a rotated quadratic with a quartic term, whose least value is 1."""
    rotation, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(len(centre), len(centre))))
    scales = np.geomspace(1, condition, len(centre))
    return lambda x: 1 + float(scales @ (rotation @ (x - centre)) ** 2 + ((x - centre) ** 4).sum())


def ball(dimensions: int, centre: float) -> Callable[[np.ndarray], float]:
    """Return the constraint of a ball that fills 1% of the unit cube."""
    radius = (0.01 * math.gamma(dimensions / 2 + 1) / math.pi ** (dimensions / 2)) ** (1 / dimensions)
    return lambda x: float(((x - centre) ** 2).sum() - radius**2)


def rosenbrock(x: np.ndarray) -> float:
    z = 4 * x - 2
    return 1 + float((100 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2).sum())


def rugged(x: np.ndarray) -> float:
    z = 10 * (x - 0.37)
    return 1 + float((z**2 + 3 - 3 * np.cos(2 * np.pi * z)).sum())


TIMES = np.linspace(0, 6, 40)
DATA = 0.8 * np.exp(-0.3 * TIMES) + 0.6 * np.exp(-2.5 * TIMES) + 0.005 * np.sin(1000 * TIMES)


def decays(x: np.ndarray) -> np.ndarray:
    return x[0] * np.exp(-x[1] * TIMES) + x[2] * np.exp(-5 * x[3] * TIMES) - DATA


def cube(dimensions: int) -> list[Any]:
    return [(0.0, 1.0)] * dimensions


PROBLEMS = {
    "ball, optimum on it": Problem(bowl(np.full(4, 0.9)), ball(4, 0.4), cube(4)),
    "ball, optimum within": Problem(bowl(np.full(4, 0.45)), ball(4, 0.4), cube(4)),
    "ball of 8 variables": Problem(bowl(np.linspace(0, 1, 8)), ball(8, 0.5), cube(8)),
    "corner": Problem(bowl(np.linspace(0.1, 0.9, 5)), lambda x: x.sum() - 1.037, cube(5)),
    "ordered": Problem(bowl(np.array([0.3, 0.1, 0.7, 0.5, 0.9])), lambda x: -np.diff(x), cube(5)),
    "thin shell": Problem(rosenbrock, lambda x: abs(np.linalg.norm(x - 0.5) - 0.3) - 0.0094, cube(4)),
    "thin slab": Problem(rosenbrock, lambda x: abs(x[0] + x[1] - 1.1) - 0.0056, cube(3)),
    "rugged, in a ball": Problem(rugged, ball(4, 0.55), cube(4)),
    "islands": Problem(bowl(np.full(3, 0.6)), lambda x: 2.72 - np.cos(15 * x).sum(), cube(3)),
    "equality": Problem(bowl(np.linspace(0.1, 0.9, 4)), Equality(lambda x: (x**2).sum() - 0.5), cube(4)),
    "integers": Problem(
        lambda x: bowl(np.linspace(0.2, 0.8, 5))(x / 20), lambda x: x.sum() - 19, [Integer(0, 20)] * 5
    ),
    "fit in a ball": Problem(decays, ball(4, 0.45), cube(4), fit),
    "fit in a corner": Problem(decays, lambda x: x.sum() - 0.7, cube(4), fit),
}


def best_value(name: str, budget: int, is_precondition: bool, seed: int, settings: dict[str, Any]) -> float:
    fun, constraint, bounds, solve = PROBLEMS[name]
    constraints = Precondition(constraint) if is_precondition else constraint
    result = solve(fun, bounds, constraints=constraints, max_evals=budget, seed=seed, **settings)
    return result.fun if result.success else math.inf


def main() -> None:
    settings = {"asynchronous": True} if "--asynchronous" in sys.argv else {}
    runs = itertools.product(PROBLEMS, BUDGETS, (False, True), SEEDS, [settings])
    with multiprocessing.Pool() as pool:
        values = np.reshape(pool.starmap(best_value, runs, chunksize=1), (len(PROBLEMS), -1, len(SEEDS)))
    best = values.min(axis=(1, 2), keepdims=True)
    distances = np.maximum(np.median(values / best - 1, axis=2), _FLOOR)
    headers = ["", *(f"{kind}, {budget:,}" for budget in BUDGETS for kind in ("ordinary", "precondition"))]
    print(
        tabulate([(name, *row) for name, row in zip(PROBLEMS, distances)], headers, "github", floatfmt=".0e")
    )


if __name__ == "__main__":
    main()
