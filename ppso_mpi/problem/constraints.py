"""Constraints: limits on an output, and the Python functions that give such outputs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ppso_mpi import checks
from ppso_mpi.errors import InputError
from ppso_mpi.problem.returns import ReturnError, real_array
from ppso_mpi.problem.space import Space
from ppso_mpi.problem.variables import Choice
from ppso_mpi.swarm.scores import Floats

EQUALITY_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Equality:
    """A constraint that holds where `abs(fun(x)) <= tolerance`.

    Args:
        fun: A function of x that returns a number, or several.
        tolerance: How far from 0 each may be.
    """

    fun: Callable[..., Any]
    tolerance: float = EQUALITY_TOLERANCE


class Limits:
    """`low <= value <= high`, widened by a tolerance where the two are equal."""

    def __init__(self, name: str, low: Any, high: Any, tolerance: float = EQUALITY_TOLERANCE) -> None:
        self.name = name
        try:
            low, high = np.broadcast_arrays(np.asarray(low, dtype=float), np.asarray(high, dtype=float))
        except (TypeError, ValueError):
            raise InputError(
                f"the limits of {name} must be numbers of one shape, not {low} and {high}."
            ) from None
        if not np.all(low <= high):
            raise InputError(f"{name} has a lower limit ({low}) that is not at or below its upper ({high}).")
        slack = np.where(low == high, checks.non_negative(f"the tolerance of {name}", tolerance), 0.0)
        self.low, self.high = low - slack, high + slack

    def violations(self, values: Floats) -> Floats:
        """One violation per row of values. NaN is infinitely far from holding."""
        if self.low.size not in (1, values.shape[1]):
            raise ReturnError(
                f"{self.name} has {self.low.size} limits but returned {values.shape[1]} values."
            )
        with np.errstate(invalid="ignore", over="ignore"):
            excess = np.fmax(np.fmax(self.low - values, values - self.high), 0.0)
            return np.where(np.isnan(values), np.inf, excess).sum(axis=1)

    def margins(self, values: Floats) -> Floats:
        """For each row of values, by how much it exceeds each finite limit. Negative where one holds."""
        low, high = (np.broadcast_to(each.ravel(), values.shape[1:]) for each in (self.low, self.high))
        with np.errstate(invalid="ignore", over="ignore"):
            return np.hstack(((low - values)[:, low > -np.inf], (values - high)[:, high < np.inf]))

    def describe(self) -> list[str]:
        return [str(self.low.tolist()), str(self.high.tolist())]


class Constraint:
    """A Python function whose values, the output `name`, must lie within `limits`."""

    def __init__(self, name: str, fun: Callable[..., Any], limits: Limits) -> None:
        self.name, self.fun, self.limits = name, fun, limits
        self._takes_batch = False

    def values(self, space: Space, points: Floats, may_batch: bool) -> Floats:
        """A row for each point."""
        if not self._takes_batch:
            try:
                return np.array([self._checked(self.fun(space.argument(point))).ravel() for point in points])
            except IndexError:  # x[:, 0] or axis=1 beside a vectorized objective: it wants the batch too
                if not may_batch:
                    raise
        values = self._checked(self.fun(space.decode_batch(points)))
        if values.ndim not in (1, 2) or len(values) != len(points):
            raise ReturnError(
                f"{self.limits.name} must return {len(points)} rows for {len(points)} points, "
                f"but returned shape {values.shape}."
            )
        self._takes_batch = True
        return values.reshape(len(points), -1)

    def _checked(self, returned: Any) -> Floats:
        if isinstance(returned, bool | np.bool_) or getattr(returned, "dtype", None) == np.bool_:
            raise ReturnError(
                f"{self.limits.name} returned true or false. Return a number that is at most 0 where the "
                "constraint holds: x[0] - 3 rather than x[0] <= 3."
            )
        return real_array(returned, self.limits.name, "real numbers")


def parse_constraints(given: Any, space: Space) -> list[Constraint]:
    items = [] if given is None else given if checks.is_sequence(given) else [given]
    return [_constraint(f"constraint {k}", item, space) for k, item in enumerate(items)]


def _constraint(name: str, given: Any, space: Space) -> Constraint:
    if isinstance(given, Constraint):
        return given
    return Constraint(name.replace(" ", "_"), *_function_and_limits(name, given, space))


def _function_and_limits(name: str, given: Any, space: Space) -> tuple[Callable[..., Any], Limits]:
    if isinstance(given, Equality) and callable(given.fun):
        return given.fun, Limits(name, 0, 0, given.tolerance)
    if callable(given):
        return given, Limits(name, -np.inf, 0)
    if isinstance(given, Mapping) and given.get("type") in ("eq", "ineq") and callable(given.get("fun")):
        high = 0 if given["type"] == "eq" else np.inf  # SciPy's dictionaries hold where fun(x) >= 0
        return lambda x: given["fun"](x, *given.get("args", ())), Limits(name, 0, high)
    if hasattr(given, "lb") and hasattr(given, "ub"):
        fun = given.fun if hasattr(given, "fun") else _linear(name, getattr(given, "A", None), space)
        return fun, Limits(name, given.lb, given.ub)
    raise InputError(f"{name} must be a function, an Equality or a SciPy constraint, not {given!r}.")


def _linear(name: str, matrix: Any, space: Space) -> Callable[[Any], Any]:
    if matrix is not None and matrix.shape[1] != len(space):
        raise InputError(f"{name} has {matrix.shape[1]} columns, but there are {len(space)} variables.")
    for each in space.variables:
        if isinstance(each, Choice) and not all(isinstance(value, int | float) for value in each.choices):
            raise InputError(f"{name} is linear, so every variable must be a number. Use a function instead.")

    def apply(x: Any) -> Any:
        vector = np.array(list(x.values()), dtype=float) if space.named else x
        return vector if matrix is None else matrix @ vector

    return apply
