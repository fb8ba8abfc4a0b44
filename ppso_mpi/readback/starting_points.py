"""`x0` in each of its forms, as points to evaluate in the first step."""

import contextlib
import csv
import io
import json
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ppso_mpi import checks
from ppso_mpi.errors import InputError
from ppso_mpi.messages import listed
from ppso_mpi.problem.dominance import layers
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.problem.goal import Goal
from ppso_mpi.problem.objectives import signs_of
from ppso_mpi.problem.space import Space
from ppso_mpi.problem.variables import Choice, Integer, Variable
from ppso_mpi.readback.checkpoint import read_evaluations, read_latest
from ppso_mpi.results.front import Front
from ppso_mpi.results.result import Result
from ppso_mpi.swarm.scores import Floats
from ppso_mpi.text import read_text

_MOST_EVALUATIONS = 1 << 16


class Starts(NamedTuple):
    points: Floats
    are_ranked: bool  # earlier evaluations, best first, of which only as many are used as there are particles


class _Earlier(NamedTuple):
    x: Any
    violation: float
    fun: Any  # a number, or one for each of several objectives


def starting_points(x0: Any, space: Space, goal: Goal, warn: Callable[[str], None]) -> Starts:
    if isinstance(x0, str | os.PathLike):
        x0 = _read(Path(x0).expanduser(), space, goal)
    if isinstance(x0, Front):
        x0 = [_Earlier(x, 0.0, fun) for x, fun in zip(x0.x, x0.fun)] or [_Earlier(None, math.inf, math.nan)]
    if isinstance(x0, Result | Evaluation):
        return Starts(_moved_inside([x0.x], space, warn), are_ranked=False)
    first = x0[0] if checks.is_sequence(x0) and len(x0) else None
    if isinstance(first, Evaluation | _Earlier) or (isinstance(first, Mapping) and _is_record(first)):
        earlier = [
            each for each in map(_earlier, x0) if each.violation < math.inf and np.isfinite(each.fun).all()
        ]
        if not earlier:
            raise InputError("none of the evaluations in x0 has a value. Give others, or leave x0 out.")
        earlier = _best_first(earlier, goal)
        points = _moved_inside([each.x for each in earlier[:_MOST_EVALUATIONS]], space, warn)
        return Starts(points[np.sort(np.unique(points, axis=0, return_index=True)[1])], are_ranked=True)
    many = x0 if isinstance(first, Mapping) or checks.is_sequence(first) else [x0]
    return Starts(np.array([space.encode(x) for x in many]), are_ranked=False)


def _best_first(earlier: list[Evaluation | _Earlier], goal: Goal) -> list[Evaluation | _Earlier]:
    """Points with several objectives go by layers of dominance, and within one are spread out."""
    if np.ndim(earlier[0].fun) == 0:
        sign = signs_of(goal.objectives)[0] if goal.objectives else goal.sign
        return sorted(earlier, key=lambda each: (each.violation, sign * each.fun))
    values, violations = (
        np.array([each.fun for each in earlier]),
        np.array([each.violation for each in earlier]),
    )
    depths = np.zeros(len(earlier), dtype=np.int64)
    if values.shape[1] == len(goal.objectives) and (is_feasible := violations == 0).any():
        depths[is_feasible] = layers(values[is_feasible] * signs_of(goal.objectives))
    spread = values[:, 0].argsort(kind="stable").argsort() * (5**0.5 - 1) / 2 % 1.0
    return [earlier[k] for k in np.lexsort((spread, depths, violations))]


def _is_record(given: Mapping[str, Any]) -> bool:
    return "fun" in given and (isinstance(given.get("x"), Mapping) or checks.is_sequence(given.get("x")))


def _earlier(given: Any) -> Evaluation | _Earlier:
    if isinstance(given, Evaluation | _Earlier):
        return given
    try:
        return _Earlier(given["x"], _number(given.get("violation", 0.0)), _number(given["fun"]))
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            f"an evaluation in x0 needs its x and a number as fun, unlike {given!r:.200}."
        ) from None


def _number(given: Any) -> Any:
    if checks.is_sequence(given):
        return [_number(each) for each in given]
    return math.inf if given in (None, "") else float(given)


def _record(row: dict[str, Any], goal: Goal) -> dict[str, Any]:
    """A table of a run with several objectives has them by name."""
    named = {**row, **row.get("outputs", {})} if isinstance(row.get("outputs"), Mapping) else row
    return (
        row
        if "fun" in row or not goal.objectives
        else {**row, "fun": [named.get(name) for name, _ in goal.objectives]}
    )


def _read(path: Path, space: Space, goal: Goal) -> Any:
    """A run file's result, its log, or a table that `export` wrote."""
    suffix = path.suffix.lower()
    if suffix == ".evals":
        return read_evaluations(path.with_suffix("")) or _refuse(path)
    if suffix not in (".csv", ".json"):
        return read_latest(path)[0]
    with contextlib.suppress(json.JSONDecodeError, csv.Error, AttributeError, KeyError, TypeError):
        if suffix == ".json":
            found = json.loads(read_text(path))
            return [
                _earlier(_record(each, goal)) for each in (found if isinstance(found, list) else [found])
            ] or _refuse(path)
        rows = list(csv.DictReader(io.StringIO(read_text(path))))
        return [_earlier(_record(row, goal) | {"x": _csv_point(row, space)}) for row in rows] or _refuse(path)
    return _refuse(path)


def _refuse(path: Path) -> Any:
    raise InputError(
        f"{path} holds no evaluations. Give a file written by `ppso-mpi export FILE.h5 evaluations`."
    )


def _csv_point(row: Mapping[str, str], space: Space) -> dict[str, Any]:
    x = {}
    for name, variable in zip(space.names, space.variables):
        column = next((each for each in (f"x.{name}", name, f"'{name}") if each in row), None)
        if column is not None:
            written = {str(each): each for each in variable.choices} if isinstance(variable, Choice) else {}
            x[name] = written.get(row[column], written.get(row[column].removeprefix("'"), row[column]))
    return x


def _moved_inside(xs: list[Any], space: Space, warn: Callable[[str], None]) -> Floats:
    """Points of an earlier run, whose bounds may have been wider and whose variables may have been more."""
    moved: dict[str, None] = {}
    points = []
    for x in xs:
        if not isinstance(x, Mapping) or (not space.named and not x.keys() & set(space.names)):
            values = list(x.values() if isinstance(x, Mapping) else x)
            if len(values) != len(space):
                raise InputError(f"the run in x0 has {len(values)} variables, and this one has {len(space)}.")
            x = dict(zip(space.names, values))
        inside = {}
        for name, variable in zip(space.names, space.variables):
            if name in x:
                inside[name], is_moved = _nearest(f"{name} in x0", variable, x[name])
                moved |= {name: None} if is_moved else {}
        points.append(space.encode(inside))
    if moved:
        warn(
            f"x0 lies outside the bounds of {listed(list(moved))}, and is moved to the nearest value inside."
        )
    return np.array(points)


def _nearest(name: str, variable: Variable, value: Any) -> tuple[Any, bool]:
    if isinstance(variable, Choice):
        try:
            variable.encode(name, value)
        except InputError:
            return variable.choices[0], True
        return value, False
    number = checks.number(name, value)
    inside = min(max(round(number) if isinstance(variable, Integer) else number, variable.low), variable.high)
    return inside, inside != number
