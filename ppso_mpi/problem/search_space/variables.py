"""The kinds of variable. Each maps a stretch of one search coordinate to the values that it can take.

A variable has three forms. The search moves a real *coordinate*. `snap_to_valid` turns that into the *number*
that a point holds: a logarithm is undone, an integer is rounded, and a choice is its index. `value` turns the
number into the *value* that the user sees, and `encode` turns it back.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ppso_mpi import checks
from ppso_mpi.errors import InputError
from ppso_mpi.problem.search_space.choices import as_python, index_of, storable, with_placeholders
from ppso_mpi.problem.search_space.distributions import Distribution, checked_prior
from ppso_mpi.swarm.scores import Floats

_LARGEST_REAL = 1e150  # squared distances and speeds must not overflow
_LARGEST_INTEGER = 2**51  # a float must hold each integer, and the halves between them, exactly


class _WithSettle:
    """Gives every kind of variable the deprecated name of its `snap_to_valid`."""

    def settle(self: Any, coordinates: Floats) -> Floats:
        """Return `snap_to_valid(coordinates)`, of which this is a deprecated name."""
        warnings.warn("settle is deprecated. Use snap_to_valid.", DeprecationWarning, stacklevel=2)
        return self.snap_to_valid(coordinates)


def _given_as_settled(settled: Any, name: str) -> Any:
    """Return, with a warning, the argument `name` that was given under its deprecated name."""
    if settled is None:
        raise TypeError(f"the argument {name} is missing")
    warnings.warn(f"the argument settled is deprecated. Call it {name}.", DeprecationWarning, stacklevel=3)
    return settled


@dataclass(frozen=True)
class Real(_WithSettle):
    """A real number.

    Args:
        low: Its least value.
        high: Its greatest value.
        log: Whether to give every decade the same attention. `low` must then be above 0.
        prior: For `fit` and `sample`, a frozen continuous SciPy distribution such as `stats.norm(5, 2)`.
            It is a density in the variable's own units, and is cut to the bounds. Bounds that reach beyond
            the values that it allows are narrowed to those.
    """

    low: float
    high: float
    log: bool = False
    prior: Any = None

    def checked(self, name: str) -> "Real":
        """Return a copy with valid, typed fields, or raise an error that calls the variable `name`."""
        low, high = _checked_bounds(name, self.low, self.high, checks.number, _LARGEST_REAL)
        log = checks.switch(f"log of {name}", self.log)
        if log and low <= 0:
            raise InputError(f"{name} is log-scaled, so its lower bound must be above 0, not {low:g}.")
        if self.prior is None:
            return Real(low, high, log)
        prior = checked_prior(name, self.prior)
        low, high = prior.cut_to_support(name, low, high)
        return Real(low, high, log, prior)

    def span(self) -> tuple[float, float]:
        """Return the least and the greatest search coordinate."""
        return self.coordinate(self.low), self.coordinate(self.high)

    def coordinate(self, value: float) -> float:
        """Return the search coordinate of `value`."""
        return math.log(value) if self.log else value

    def snap_to_valid(self, coordinates: Floats) -> Floats:
        """Return the number at each of the search's `coordinates`, with any logarithm undone."""
        if not self.log:
            return coordinates
        low, high = self.span()
        # math.exp, because NumPy's last bit can depend on an array's layout.
        numbers = np.array([math.exp(coordinate) for coordinate in coordinates.clip(low, high).tolist()])
        # The bounds come back exactly, though exp(log(bound)) may not.
        numbers[coordinates <= low] = self.low
        numbers[coordinates >= high] = self.high
        return numbers.clip(self.low, self.high)

    def value(self, number: float | None = None, *, settled: float | None = None) -> Any:
        """Return a point's `number` as it is. `settled` is a deprecated name for it."""
        if number is None:
            number = _given_as_settled(settled, "number")
        return number

    def values(self, numbers: Floats | None = None, *, settled: Floats | None = None) -> Any:
        """Return a copy of a batch's `numbers`. `settled` is a deprecated name for them."""
        if numbers is None:
            numbers = _given_as_settled(settled, "numbers")
        return numbers.copy()

    def encode(self, name: str, value: Any) -> float:
        """Return the number for `value`, or raise an error that calls it `name` if it is not allowed."""
        return checks.number(name, value, self.low, self.high)

    def describe(self) -> dict[str, Any]:
        """Return the variable as a run file stores it."""
        description = {"type": "real", "low": self.low, "high": self.high, "log": self.log}
        if self.prior is not None:
            description["prior"] = self.prior.describe()
        return description


@dataclass(frozen=True)
class Integer(_WithSettle):
    """A whole number.

    Args:
        low: Its least value.
        high: Its greatest value, which is included.
    """

    low: int
    high: int

    def checked(self, name: str) -> "Integer":
        """Return a copy with valid, typed fields, or raise an error that calls the variable `name`."""
        low, high = _checked_bounds(name, self.low, self.high, checks.integer, _LARGEST_INTEGER)
        return Integer(low, high)

    def span(self) -> tuple[float, float]:
        """Return the least and the greatest search coordinate."""
        margin = 0.5 if self.low < self.high else 0.0  # so that the end values are as likely as the rest
        return self.low - margin, self.high + margin

    def snap_to_valid(self, coordinates: Floats) -> Floats:
        """Return the allowed whole number nearest to each of the search's `coordinates`."""
        nearest = np.floor(coordinates + 0.5)
        return nearest.clip(self.low, self.high) + 0.0  # adding zero turns -0.0 into 0.0

    def value(self, number: float | None = None, *, settled: float | None = None) -> Any:
        """Return a point's `number` as an int. `settled` is a deprecated name for it."""
        if number is None:
            number = _given_as_settled(settled, "number")
        return int(number)

    def values(self, numbers: Floats | None = None, *, settled: Floats | None = None) -> Any:
        """Return a batch's `numbers` as an array of integers. `settled` is a deprecated name for them."""
        if numbers is None:
            numbers = _given_as_settled(settled, "numbers")
        return numbers.astype(np.int64)

    def encode(self, name: str, value: Any) -> float:
        """Return the number for `value`, or raise an error that calls it `name` if it is not allowed."""
        return checks.number(name, checks.integer(name, value), self.low, self.high)

    def describe(self) -> dict[str, Any]:
        """Return the variable as a run file stores it."""
        return {"type": "integer", "low": self.low, "high": self.high}


@dataclass(frozen=True)
class Choice(_WithSettle):
    """One of a list of values.

    Args:
        choices: Any values. Numbers are searched in their order. List other similar ones side by side.
    """

    choices: Sequence[Any]

    def checked(self, name: str) -> "Choice":
        """Return a copy with a list of choices, or raise an error that calls the variable `name`."""
        if not checks.is_sequence(self.choices) or len(self.choices) == 0:
            raise InputError(f"{name} needs a list of at least one choice, not {self.choices!r}.")
        return Choice([as_python(choice) for choice in self.choices])

    def _index_variable(self) -> Integer:
        return Integer(0, len(self.choices) - 1)

    def span(self) -> tuple[float, float]:
        """Return the least and the greatest search coordinate."""
        return self._index_variable().span()

    def snap_to_valid(self, coordinates: Floats) -> Floats:
        """Return the index of the choice nearest to each of the search's `coordinates`."""
        return self._index_variable().snap_to_valid(coordinates)

    def value(self, number: float | None = None, *, settled: float | None = None) -> Any:
        """Return the choice whose index is `number`. `settled` is a deprecated name for it."""
        if number is None:
            number = _given_as_settled(settled, "number")
        return self.choices[int(number)]

    def values(self, numbers: Floats | None = None, *, settled: Floats | None = None) -> Any:
        """Return an array of the choices whose indices are `numbers`.

        It is an array of objects, unless the choices are all numbers, all text or all booleans. `settled` is
        a deprecated name for `numbers`.
        """
        if numbers is None:
            numbers = _given_as_settled(settled, "numbers")
        types = {type(choice) for choice in self.choices}
        are_alike = types <= {int, float} or types in ({str}, {bool})
        table = np.array(self.choices) if are_alike else np.fromiter(self.choices, dtype=object)
        return table[numbers.astype(np.int64)]

    def encode(self, name: str, value: Any) -> float:
        """Return the index of the choice `value`, or raise an error that calls it `name` if there is none.

        It may be the choice itself, a value equal to it, or what a stored run gives in its place.
        """
        return index_of(name, value, self.choices)

    def describe(self) -> dict[str, Any]:
        """Return the variable as a run file stores it."""
        return {"type": "choice", "choices": [storable(choice) for choice in self.choices]}


@dataclass(frozen=True)
class ChoiceWithProperties(Choice):
    """A choice whose values carry properties, as a config file may give them.

    Args:
        properties: For each choice, its properties by name. All have the same names.
    """

    properties: Sequence[Mapping[str, Any]] = ()

    def checked(self, name: str) -> "Choice":
        return ChoiceWithProperties(super().checked(name).choices, self.properties)

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"properties": list(self.properties)}


Variable = Real | Integer | Choice


def is_numeric(variable: Variable) -> bool:
    """Return whether every value of a variable is a number."""
    if isinstance(variable, Choice):
        return all(isinstance(choice, int | float) for choice in variable.choices)
    return True


def from_description(description: dict[str, Any]) -> Variable:
    """Return the variable that `describe` gave this description of. Any name in it is ignored."""
    fields = {key: value for key, value in description.items() if key not in ("type", "name")}
    if "properties" in description:
        return ChoiceWithProperties(**fields)
    if description["type"] == "choice":
        return Choice(with_placeholders(fields["choices"]))
    if "prior" in fields:
        fields["prior"] = Distribution.from_description(fields["prior"])
    classes: dict[str, Any] = {"real": Real, "integer": Integer}
    return classes[description["type"]](**fields)


def _checked_bounds(name: str, low: Any, high: Any, check: checks.Check, largest: float) -> tuple[Any, Any]:
    """Return bounds that each pass `check`, are in order, and lie within ±`largest`."""
    low = check(f"the lower bound of {name}", low)
    high = check(f"the upper bound of {name}", high)
    if low > high:
        raise InputError(f"{name} has its lower bound {low:g} above its upper bound {high:g}. Swap them.")
    if low < -largest or high > largest:
        raise InputError(f"the bounds of {name} must lie within ±{largest:.0e}. Narrow or rescale them.")
    return low, high
