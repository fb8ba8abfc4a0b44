"""The form in which the benchmarks state a problem for any solver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ppso_mpi import Choice, Integer, Real

Point = dict[str, Any]  # each variable's value, by name
Outcome = tuple[float, np.ndarray]  # the value, and a margin for each constraint
NO_MARGINS = np.empty(0)


@dataclass(frozen=True)
class DesignProblem:
    """A value to minimise, within a budget.

    Args:
        name: What tables and the command line call it.
        variables: Its variables, by name.
        evaluate: Returns a point's value and margins. The point is feasible if no margin is above 0.
        budget: How many evaluations a solver gets.
        best_known: The least feasible value known.
        best_point: Where that value is, to a few digits, in the order of the variables. Only tests read it.
    """

    name: str
    variables: dict[str, Real | Integer | Choice]
    evaluate: Callable[[Point], Outcome]
    budget: int
    best_known: float
    best_point: tuple[Any, ...] = ()


def as_array(point: Point) -> np.ndarray:
    """Return the values of a point that has only numbers, in the order of its variables."""
    return np.array(list(point.values()), dtype=float)
