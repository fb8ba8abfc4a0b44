"""Problems with several objectives, from pymoo and BBOB. `pareto` was tuned on "standard" and "tuning"."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import ioh
import numpy as np
from pymoo.problems import get_problem


class Case(NamedTuple):
    evaluate: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # objectives, and constraints up to 0
    bounds: np.ndarray
    objectives: int
    constraints: int
    front: np.ndarray | None = None
    is_spherical: bool = False  # then `front` has only the ends


def known(name: str, **sizes: Any) -> Case:
    problem = get_problem(name, **sizes)

    def evaluate(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return problem.evaluate(points, return_values_of=["F", "G"])

    case = Case(evaluate, np.column_stack((problem.xl, problem.xu)), problem.n_obj, problem.n_ieq_constr)
    if name.startswith("zdt"):
        return case._replace(front=problem.pareto_front(5000))
    if name in ("dtlz2", "dtlz3", "dtlz4", "wfg4", "wfg5", "wfg6", "wfg7", "wfg9"):
        radii = 2.0 * np.arange(1, problem.n_obj + 1) if name.startswith("wfg") else np.ones(problem.n_obj)
        return case._replace(front=np.diag(radii), is_spherical=True)
    return case


def shifted(name: str) -> Case:
    """A ZDT problem whose optimum is neither on the bounds nor in the middle. Its front is the same."""
    case = known(name)
    low, high = case.bounds[1:].T
    optimum = low + (high - low) * np.random.default_rng(0).uniform(0.2, 0.8, len(low))

    def evaluate(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return case.evaluate(np.column_stack((points[:, 0], abs(points[:, 1:] - optimum))))

    return case._replace(evaluate=evaluate)


def scaled(name: str, **sizes: Any) -> Case:
    """The last objective is a million times as large."""
    case = known(name, **sizes)
    factors = np.append(np.ones(case.objectives - 1), 1e6)

    def evaluate(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, limits = case.evaluate(points)
        return values * factors, limits

    return case._replace(evaluate=evaluate, front=None if case.front is None else case.front * factors)


def bbob_pair(first: int, second: int, dimensions: int = 10) -> Case:
    """Two BBOB functions with different optima, most of them rotated."""
    functions = [ioh.get_problem(number, k + 1, dimensions) for k, number in enumerate((first, second))]

    def evaluate(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.column_stack([each(points.tolist()) for each in functions]), np.zeros((len(points), 0))

    return Case(evaluate, np.array([(-5.0, 5.0)] * dimensions), 2, 0)


_ = functools.partial
SUITES: dict[str, dict[str, Callable[[], Case]]] = {
    "standard": {
        **{name: _(known, name) for name in ("zdt1", "zdt3", "zdt4")},
        **{f"shifted {name}": _(shifted, name) for name in ("zdt1", "zdt4")},
        "dtlz2": _(known, "dtlz2", n_var=12, n_obj=3),
        **{name: _(known, name, n_var=24, n_obj=2) for name in ("wfg4", "wfg9")},
    },
    "tuning": {
        **{name: _(known, name) for name in ("zdt6", "osy", "mw1", "truss2d", "tnk", "welded_beam")},
        "dtlz1": _(known, "dtlz1", n_var=7, n_obj=3),
        "wfg9, 3": _(known, "wfg9", n_var=24, n_obj=3),
        "wfg7, 4": _(known, "wfg7", n_var=14, n_obj=4),
        "wfg6, 5": _(known, "wfg6", n_var=18, n_obj=5),
        "bbob 9, 14": _(bbob_pair, 9, 14),
    },
    "unseen": {
        "zdt2": _(known, "zdt2"),
        "shifted zdt2": _(shifted, "zdt2"),
        "zdt2, scaled": _(scaled, "zdt2"),
        "car side, constrained": _(known, "carside"),
        "mw3, constrained": _(known, "mw3"),
        "kursawe, disconnected": _(known, "kursawe"),
        "dtlz7, disconnected": _(known, "dtlz7", n_var=22, n_obj=3),
        "dtlz2, 5 objectives": _(known, "dtlz2", n_var=14, n_obj=5),
        "bbob 1, 10, rotated": _(bbob_pair, 1, 10),
    },
}
