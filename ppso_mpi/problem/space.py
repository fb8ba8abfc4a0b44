"""The search box, and the translation between its coordinates and the user's variables."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ppso_mpi import checks
from ppso_mpi.errors import InputError, unknown
from ppso_mpi.problem.derived import Derived
from ppso_mpi.problem.rounding import Rounding
from ppso_mpi.problem.variables import Choice, Integer, Real, Variable, from_description
from ppso_mpi.swarm.scores import Floats

MAX_DIMENSIONS = 1_000_000


class Space:
    """The search moves in *coordinates*. `snap_to_valid` turns those into a *point*: integers rounded,
    logarithms undone, a choice as its index. `decode` turns a point into the user's `x`.
    """

    def __init__(self, bounds: Any, derived: Mapping[str, str] | None = None) -> None:
        if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # scipy.optimize.Bounds
            bounds = np.column_stack(np.broadcast_arrays(np.atleast_1d(bounds.lb), bounds.ub)).tolist()
        elif isinstance(bounds, zip):
            bounds = list(bounds)
        self.named = isinstance(bounds, Mapping)
        if not (self.named or checks.is_sequence(bounds)) or len(bounds) == 0:
            raise InputError(
                f"bounds must give at least one variable, as in [(0, 1), (-5, 5)] or {{'rate': (0, 1)}}, "
                f"not {bounds!r}."
            )
        if len(bounds) > MAX_DIMENSIONS:
            raise InputError(f"there are {len(bounds):,} variables, and the limit is {MAX_DIMENSIONS:,}.")
        if self.named:
            self.names = [checks.text("a variable's name", name) for name in bounds]
            self.variables = [_variable(f"variable {name!r}", bounds[name], True) for name in self.names]
        else:
            self.names = [f"x{j}" for j in range(len(bounds))]
            self.variables, previous = [], None
            for j, each in enumerate(bounds):  # [(low, high)] * n is checked once
                is_repeat = j > 0 and each is previous
                self.variables.append(
                    self.variables[-1] if is_repeat else _variable(f"variable x[{j}]", each, False)
                )
                previous = each
        self.low, self.high = np.array([each.span() for each in self.variables], dtype=float).T.copy()
        self._rounded = [j for j, v in enumerate(self.variables) if not isinstance(v, Real) or v.log]
        self.discrete = np.array([not isinstance(each, Real) for each in self.variables])
        self.discrete &= self.low < self.high
        self.linear = np.array([isinstance(each, Real) and not each.log for each in self.variables])
        self.roundings: dict[int, Rounding] = {}
        # exp(log(2000)) is not 2000. These are (variable, value) pairs that must come back as they
        # were given.
        self.exact: list[tuple[int, float]] = []
        self.derived = self._derive(derived) if derived else None

    def _derive(self, texts: Mapping[str, str]) -> Derived:
        words = [
            name
            for name, each in zip(self.names, self.variables)
            if isinstance(each, Choice) and not all(isinstance(value, int | float) for value in each.choices)
        ]
        return Derived(texts, [name for name in self.names if name not in words], words)

    def round_to(self, styles: Mapping[str, str]) -> None:
        """Limit real variables, by name, to the values that these formats can print."""
        for j, (name, each) in enumerate(zip(self.names, self.variables) if styles else ()):
            if name in styles and isinstance(each, Real):
                self.roundings[j] = Rounding(name, styles[name], each.low, each.high)

    def __len__(self) -> int:
        return len(self.variables)

    @property
    def is_plain(self) -> bool:
        """Whether a point's coordinates are the user's `x` as they stand."""
        return not self.named and not self._rounded

    def snap_to_valid(self, coordinates: Floats) -> Floats:
        if not self._rounded and not self.roundings:
            return coordinates
        points = coordinates.copy()
        for j in self._rounded:
            points[:, j] = self.variables[j].snap_to_valid(coordinates[:, j])
        for j, value in self.exact:
            points[coordinates[:, j] == math.log(value), j] = value
        return self.rounded(points)

    def rounded(self, points: Floats) -> Floats:
        """In place, each value as a program receives it."""
        for j, rounding in self.roundings.items():
            points[:, j] = rounding.apply(points[:, j])
        return points

    def coordinates(self, points: Floats) -> Floats:
        """Coordinates that `snap_to_valid` turns into these points."""
        coordinates = points.copy()
        for j in self._logarithmic():
            coordinates[:, j] = [math.log(value) for value in points[:, j].tolist()]
        return coordinates

    def keep_exact(self, points: Floats) -> None:
        self.exact = sorted({(j, value) for j in self._logarithmic() for value in points[:, j].tolist()})

    def _logarithmic(self) -> list[int]:
        return [j for j in self._rounded if isinstance(self.variables[j], Real)]

    def levels(self, most: int) -> list[Floats] | None:
        """The values of each variable, if together they make no more than `most` points."""
        found: list[Floats] = []
        for j, each in enumerate(self.variables):
            values: Floats | None
            if self.low[j] == self.high[j]:
                values = np.array([each.low if isinstance(each, Real) else self.low[j]])
            elif isinstance(each, Real):
                values = self.roundings[j].levels(most) if j in self.roundings else None
            else:
                values = (
                    np.arange(self.low[j] + 0.5, self.high[j]) if self.high[j] - self.low[j] <= most else None
                )
            if values is None or (most := most // len(values)) < 1:
                return None
            found.append(values)
        return found

    def on_bound(self, point: Floats) -> dict[str, str]:
        """The free, numeric variables that lie on their "lower" or "upper" bound, to a millionth."""
        sides = {}
        near = np.minimum(abs(point - self.low), abs(point - self.high)) <= 1e-6 * (self.high - self.low)
        for j in sorted({*np.flatnonzero(near).tolist(), *self._rounded, *self.roundings}):
            name, each, value = self.names[j], self.variables[j], point[j]
            if isinstance(each, Choice) or each.low == each.high:
                continue
            limits = self.roundings.get(j, each)
            for side, bound in (("lower", limits.low), ("upper", limits.high)):
                scale = bound if getattr(each, "log", False) else max(abs(bound), 1.0)
                if abs(value - bound) <= 1e-6 * min(scale, each.high - each.low) * isinstance(each, Real):
                    sides[name] = side
        return sides

    def argument(self, point: Floats) -> Any:
        """What a Python function is called with: `x`, and in a dict the derived variables too."""
        return self.with_derived(point) if self.named and self.derived else self.decode(point)

    def with_derived(self, point: Floats) -> dict[str, Any]:
        named = self.by_name(point)
        return named | self.derived.values(named) if self.derived else named

    def decode(self, point: Floats) -> Any:
        """One point as a fresh `x`, which the objective may keep or change. Several give a row each."""
        if not self.named:
            return point.copy()
        return self.by_name(point) if point.ndim == 1 else [self.by_name(row) for row in point]

    def decode_batch(self, points: Floats) -> Any:
        if not self.named:
            return points.copy()
        return {name: each.values(column) for name, each, column in zip(self.names, self.variables, points.T)}

    def by_name(self, point: Floats) -> dict[str, Any]:
        return {name: v.value(number) for name, v, number in zip(self.names, self.variables, point.tolist())}

    def encode(self, x: Any) -> Floats:
        """The point of one `x` that the user gave, checked against the bounds."""
        if isinstance(x, Mapping):
            known = set(self.names)
            for name in x:
                if name not in known:
                    raise unknown("variable in x0", name, self.names[:50])
            lowest = self.by_name(self.snap_to_valid(self.low[None])[0])
            for j, name in enumerate(self.names):
                if name not in x and self.low[j] < self.high[j]:
                    raise InputError(f"x0 has no value for the variable {name!r}.")
            x = [x.get(name, lowest[name]) for name in self.names]
        if not checks.is_sequence(x) or len(x) != len(self):
            raise InputError(f"a point of x0 must have {len(self)} values, one per variable, not {x!r}.")
        numbers = [
            each.encode(f"{name} in x0", value) for name, each, value in zip(self.names, self.variables, x)
        ]
        return np.array(numbers, dtype=float)

    def describe(self) -> dict[str, Any]:
        """Runs of equal unnamed variables are stored once, with their number."""
        entries: list[dict[str, Any]] = []
        for j, (name, each) in enumerate(zip(self.names, self.variables)):
            if self.named:
                entries.append({"name": name, **each.describe()})
            elif j and each == self.variables[j - 1]:
                entries[-1]["repeat"] += 1
            else:
                entries.append({**each.describe(), "repeat": 1})
        return {"named": self.named, "variables": entries}


def stored_bounds(description: dict[str, Any]) -> Any:
    """The `bounds` that `Space.describe` was made from."""
    entries = description["variables"]
    if description["named"]:
        return {entry["name"]: from_description(entry) for entry in entries}
    bounds = []
    for entry in entries:
        fields = {key: value for key, value in entry.items() if key != "repeat"}
        bounds += [from_description(fields)] * min(entry["repeat"], MAX_DIMENSIONS + 1)
    return bounds


def _variable(name: str, given: Any, named: bool) -> Variable:
    if isinstance(given, Choice) and not named:
        raise InputError(f"{name} is a Choice, which needs a name. Give bounds as a dict.")
    if isinstance(given, Real | Integer | Choice):
        return given.checked(name)
    if checks.is_sequence(given) and len(given) == 2:
        return Real(given[0], given[1]).checked(name)
    if named and isinstance(given, str | int | float):
        return Choice([given]).checked(name)
    raise InputError(
        f"{name} needs a (low, high) pair, Real, Integer or Choice, not {given!r}. "
        "One variable is written [(low, high)]."
    )
