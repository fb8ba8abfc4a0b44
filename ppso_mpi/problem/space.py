"""The search box, and the translation between its coordinates and the user's variables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ppso_mpi import checks
from ppso_mpi.errors import InputError, unknown
from ppso_mpi.problem.variables import Choice, Integer, Real, Variable, from_description
from ppso_mpi.swarm.scores import Floats

MAX_DIMENSIONS = 1_000_000


class Space:
    """Points pass through two stages: `settle` rounds them to numbers, and `decode` makes the user's `x`."""

    def __init__(self, bounds: Any) -> None:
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

    def __len__(self) -> int:
        return len(self.variables)

    @property
    def is_plain(self) -> bool:
        """Whether a point's coordinates are the user's `x` as they stand."""
        return not self.named and not self._rounded

    def snap_to_valid(self, points: Floats) -> Floats:
        if not self._rounded:
            return points
        settled = points.copy()
        for j in self._rounded:
            settled[:, j] = self.variables[j].snap_to_valid(points[:, j])
        return settled

    def decode(self, settled: Floats) -> Any:
        """One settled point as a fresh `x`, which the objective may keep or change."""
        return self.by_name(settled) if self.named else settled.copy()

    def decode_batch(self, settled: Floats) -> Any:
        if not self.named:
            return settled.copy()
        return {
            name: each.values(column) for name, each, column in zip(self.names, self.variables, settled.T)
        }

    def by_name(self, settled: Floats) -> dict[str, Any]:
        return {
            name: v.value(number) for name, v, number in zip(self.names, self.variables, settled.tolist())
        }

    def encode(self, points: Any) -> Floats:
        """Coordinates of one starting point or several."""
        first = points[0] if checks.is_sequence(points) and len(points) else None
        if not (isinstance(first, Mapping) or checks.is_sequence(first)):
            points = [points]
        return np.array([self._encode_point(point) for point in points], dtype=float)

    def _encode_point(self, point: Any) -> list[float]:
        if isinstance(point, Mapping):
            for name in point:
                if name not in self.names:
                    raise unknown("variable in x0", name, self.names)
            fixed = {
                n: v for n, v in self.by_name(self.snap_to_valid(self.low[None])[0]).items() if n not in point
            }
            for j, name in enumerate(self.names):
                if name in fixed and self.low[j] < self.high[j]:
                    raise InputError(f"x0 has no value for the variable {name!r}.")
            point = [{**fixed, **point}[name] for name in self.names]
        if not checks.is_sequence(point) or len(point) != len(self):
            raise InputError(f"a point of x0 must have {len(self)} values, one per variable, not {point!r}.")
        return [v.encode(f"{name} in x0", each) for name, v, each in zip(self.names, self.variables, point)]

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
