"""Variables derived from others by arithmetic."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from ppso_mpi.errors import EvaluationError, InputError
from ppso_mpi.problem.search_space.expression import Expression, Point, in_dependency_order
from ppso_mpi.problem.search_space.rounding import as_printed


class Derived:
    """Computes all the derived variables of a problem, which may use each other in any order.

    Args:
        texts: Each derived variable's expression, by name.
        numeric: The names of the searched variables that are numbers.
        others: The names of the rest, which no expression may use.

    Attributes:
        styles: Of those that take the value which a program reads: with no format, or in a PEST field.
    """

    def __init__(self, texts: Mapping[str, str], numeric: Collection[str], others: Collection[str]) -> None:
        known = [*numeric, *others, *texts]
        expressions = {name: Expression(f"derived.{name}", text, known) for name, text in texts.items()}
        for name, expression in expressions.items():
            if name in numeric or name in others:
                raise InputError(f"{name} is both a variable and derived. Rename or remove one.")
            expression.refuse(others)
        self._expressions = in_dependency_order(expressions, "derived variables")
        self.styles: dict[str, str] = {}
        self.names = list(texts)

    def values(self, point: Point) -> dict[str, Any]:
        """Return the derived variables at a point, by name. One with no finite value fails the evaluation."""
        known = dict(point)
        for name, expression in self._expressions.items():
            value = expression.value(known)
            if not math.isfinite(value):
                raise EvaluationError(f"derived.{name} has no value (it is not finite)")
            known[name] = value
            if name in self.styles and isinstance(value, float):
                printed = as_printed(value, self.styles[name])
                if math.isfinite(printed):  # otherwise the template will say that it is too wide
                    known[name] = printed
        return {name: known[name] for name in self.names}

    def sources(self, names: Collection[str]) -> set[str]:
        """Return every variable that the derived ones among `names` use, directly or through others."""
        found: set[str] = set()
        for name, expression in reversed(self._expressions.items()):
            if name in names or name in found:
                found |= expression.names
        return found
