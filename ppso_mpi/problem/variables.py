"""The kinds of variable. Each maps a stretch of one search coordinate to the values that it can take."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ppso_mpi import checks
from ppso_mpi.errors import InputError
from ppso_mpi.swarm.scores import Floats

# Squared distances and speeds must not overflow.
_LARGEST = 1e150


@dataclass(frozen=True)
class Real:
    """A real number.

    Args:
        low: Its least value.
        high: Its greatest value.
        log: Whether to give every decade the same attention. `low` must then be above 0.
    """

    low: float
    high: float
    log: bool = False

    def checked(self, name: str) -> "Real":
        low, high = _ordered(name, self.low, self.high, checks.number, _LARGEST)
        log = checks.switch(f"log of {name}", self.log)
        if log and low <= 0:
            raise InputError(f"{name} is log-scaled, so its lower bound must be above 0, not {low:g}.")
        return Real(low, high, log)

    def span(self) -> tuple[float, float]:
        return self.coordinate(self.low), self.coordinate(self.high)

    def coordinate(self, value: float) -> float:
        return math.log(value) if self.log else value

    def snap_to_valid(self, coordinates: Floats) -> Floats:
        if not self.log:
            return coordinates
        low, high = self.span()
        # math.exp, because NumPy's last bit can depend on an array's layout.
        values = np.array([math.exp(each) for each in coordinates.clip(low, high).tolist()])
        values[coordinates <= low], values[coordinates >= high] = self.low, self.high
        return values.clip(self.low, self.high)

    def value(self, number: float) -> Any:
        return number

    def values(self, numbers: Floats) -> Any:
        return numbers.copy()

    def encode(self, name: str, value: Any) -> float:
        return checks.number(name, value, self.low, self.high)

    def describe(self) -> dict[str, Any]:
        return {"type": "real", "low": self.low, "high": self.high, "log": self.log}


@dataclass(frozen=True)
class Integer:
    """A whole number.

    Args:
        low: Its least value.
        high: Its greatest value, which is included.
    """

    low: int
    high: int

    def checked(self, name: str) -> "Integer":
        return Integer(*_ordered(name, self.low, self.high, checks.integer, 2**51))

    def span(self) -> tuple[float, float]:
        margin = 0.5 if self.low < self.high else 0.0  # so that the end values are as likely as the rest
        return self.low - margin, self.high + margin

    def snap_to_valid(self, coordinates: Floats) -> Floats:
        return np.floor(coordinates + 0.5).clip(self.low, self.high) + 0.0

    def value(self, number: float) -> Any:
        return int(number)

    def values(self, numbers: Floats) -> Any:
        return numbers.astype(np.int64)

    def encode(self, name: str, value: Any) -> float:
        return checks.number(name, checks.integer(name, value), self.low, self.high)

    def describe(self) -> dict[str, Any]:
        return {"type": "integer", "low": self.low, "high": self.high}


@dataclass(frozen=True)
class Choice:
    """One of a list of values.

    Args:
        choices: Any values. List similar ones side by side: the search treats them as neighbours.
    """

    choices: Sequence[Any]

    def checked(self, name: str) -> "Choice":
        if not checks.is_sequence(self.choices) or len(self.choices) == 0:
            raise InputError(f"{name} needs a list of at least one choice, not {self.choices!r}.")
        return Choice([each.item() if isinstance(each, np.generic) else each for each in self.choices])

    def span(self) -> tuple[float, float]:
        return Integer(0, len(self.choices) - 1).span()

    def snap_to_valid(self, coordinates: Floats) -> Floats:
        return Integer(0, len(self.choices) - 1).snap_to_valid(coordinates)

    def value(self, number: float) -> Any:
        return self.choices[int(number)]

    def values(self, numbers: Floats) -> Any:
        kinds = {type(each) for each in self.choices}
        alike = kinds <= {int, float} or kinds in ({str}, {bool})
        table = np.array(self.choices) if alike else np.fromiter(self.choices, dtype=object)
        return table[numbers.astype(np.int64)]

    def encode(self, name: str, value: Any) -> float:
        for index, choice in enumerate(self.choices):
            if choice is value or storable(choice) == storable(value):
                return index
        raise InputError(f"{name} must be one of {list(self.choices)}, not {value!r}.")

    def describe(self) -> dict[str, Any]:
        return {"type": "choice", "choices": [storable(each) for each in self.choices]}


Variable = Real | Integer | Choice


def storable(value: Any) -> Any:
    """A choice as JSON. What JSON cannot hold is only named, as `{"object": name}`."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, tuple | list):
        return {"object": repr([storable(each) for each in value])}
    return {"object": getattr(value, "__qualname__", type(value).__qualname__)}


def from_description(description: dict[str, Any]) -> Variable:
    fields = {key: value for key, value in description.items() if key not in ("type", "name")}
    kinds: dict[str, Any] = {"real": Real, "integer": Integer, "choice": Choice}
    return kinds[description["type"]](**fields)


def _ordered(name: str, low: Any, high: Any, check: checks.Check, largest: float) -> tuple[Any, Any]:
    low, high = check(f"the lower bound of {name}", low), check(f"the upper bound of {name}", high)
    if low > high:
        raise InputError(f"{name} has its lower bound {low:g} above its upper bound {high:g}. Swap them.")
    if max(-low, high) > largest:
        raise InputError(f"the bounds of {name} must lie within ±{largest:.0e}. Narrow or rescale them.")
    return low, high
