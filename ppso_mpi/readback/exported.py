"""Reading back the evaluations in a CSV or JSON file that `export` wrote."""

import csv
import json
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ppso_mpi import checks
from ppso_mpi.errors import InputError
from ppso_mpi.problem.search_space.choices import storable
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.problem.search_space.variables import Choice
from ppso_mpi.results.result import strict
from ppso_mpi.storage.spreadsheet import as_read_back, read_csv
from ppso_mpi.text import read_text


class EarlierPoint(NamedTuple):
    """A point that an earlier run evaluated."""

    x: Any
    violation: float
    fun: Any  # a number, or one for each of several objectives
    merit: float | None = None  # as `Evaluation` has it


def earlier_point(record: Any) -> EarlierPoint:
    """Return the point of a dict that has `x`, `fun` and perhaps `violation`."""
    try:
        violation = _numbers(record.get("violation", 0.0))
        # In a table, a variable may be called merit too.
        has_merit = "merit" in record and "merit" not in record["x"]
        merit = _numbers(record["merit"]) if has_merit else None
        return EarlierPoint(record["x"], violation, _numbers(record["fun"]), merit)
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            f"an evaluation in x0 needs its x and a number as fun, unlike {record!r:.200}."
        ) from None


def _numbers(given: Any) -> Any:
    """Return a number or a list of numbers. An empty cell stands for one that was not finite."""
    if checks.is_sequence(given):
        return [_numbers(item) for item in given]
    return math.inf if given in (None, "") else float(given)


def read_exported(
    path: Path, space: Space, value_names: Sequence[str], warn: Callable[[str], None]
) -> list[EarlierPoint]:
    """Return the points in a file, or none if it is not such a table. Several values go by their names."""
    reader = _PointReader(space)
    try:
        if path.suffix.lower() == ".json":
            found = json.loads(read_text(path))
            rows = found if isinstance(found, list) else [found]
            records = [_with_fun(row, value_names) | {"x": reader.from_json(row["x"])} for row in rows]
        else:
            rows = read_csv(read_text(path))
            records = [_with_fun(row, value_names) | {"x": reader.from_csv(row)} for row in rows]
    except (json.JSONDecodeError, csv.Error, AttributeError, KeyError, TypeError):
        return []
    for warning in sorted(reader.warnings):
        warn(warning)
    return [earlier_point(record) for record in records]


def _with_fun(record: dict[str, Any], value_names: Sequence[str]) -> dict[str, Any]:
    """Return the record with `fun`, which a run with several objectives exports by their names instead."""
    outputs = record.get("outputs")
    named = {**record, **outputs} if isinstance(outputs, Mapping) else record
    has_named_values = all(name in named for name in value_names)  # `fun` may then be a variable
    if not value_names or ("fun" in record and not has_named_values):
        return record
    # A CSV column is called outputs.NAME if another has taken the plain name.
    return {**record, "fun": [named.get(f"outputs.{name}", named.get(name)) for name in value_names]}


class _PointReader:
    """Reads the variables of exported points, and keeps a warning for each choice that it had to guess."""

    def __init__(self, space: Space) -> None:
        self._names = space.names
        # For each `Choice` variable, the choices that a null or a cell may stand for.
        self._nulls: dict[str, list[Any]] = {}
        self._cells: dict[str, dict[str, list[Any]]] = {}
        for name, variable in zip(space.names, space.variables):
            if isinstance(variable, Choice):
                self._nulls[name] = _written_as_null(variable.choices)
                self._cells[name] = choices_by_cell(variable.choices)
        self.warnings: set[str] = set()

    def from_json(self, x: Any) -> Any:
        """Return a point with the choice that each null stands for."""
        if not isinstance(x, Mapping):
            return x
        point = dict(x)
        for name, value in x.items():
            if value is None and self._nulls.get(name):
                point[name] = self._first_of(name, self._nulls[name])
        return point

    def from_csv(self, row: Mapping[str, str]) -> dict[str, Any]:
        """Return the variables that a row has, by name. A cell that spells no choice stays as it is."""
        x = {}
        for name in self._names:
            columns = [column for column in (f"x.{name}", name) if column in row]
            if columns:
                cell = row[columns[0]]
                matches = self._cells.get(name, {}).get(cell)
                x[name] = self._first_of(name, matches) if matches else cell
        return x

    def _first_of(self, name: str, matches: Sequence[Any]) -> Any:
        different = list(dict.fromkeys(repr(match) for match in matches))
        if len(different) > 1:
            self.warnings.add(
                f"{name} in x0 could be {' or '.join(different)}, and is taken to be {different[0]}. "
                "To be sure, give the run file as x0."
            )
        return matches[0]


def _written_as_null(choices: Sequence[Any]) -> list[Any]:
    """Return the choices that strict JSON writes as null: None first, then numbers that are not finite."""
    nulls = [choice for choice in choices if strict(storable(choice)) is None]
    return sorted(nulls, key=lambda choice: choice is not None)


def choices_by_cell(choices: Sequence[Any]) -> dict[str, list[Any]]:
    """Return the choices, or their stored forms, that each text in a CSV cell may stand for."""
    exported = defaultdict(list)
    typed = defaultdict(list)  # a table typed by hand may spell an object as Python prints it
    for choice in choices:
        form = storable(choice)
        exported[as_read_back(form)].append(form)
        typed[str(choice)].append(choice)
    for choice in _written_as_null(choices):  # some exports leave the cell of any of these empty
        exported[""].append(choice)
    return {**typed, **exported}
