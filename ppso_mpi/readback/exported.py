"""Reading back the evaluations in a CSV or JSON file that `export` wrote."""

import csv
import json
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ppso_mpi import checks
from ppso_mpi.errors import InputError
from ppso_mpi.problem.search_space.choices import storable
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.problem.search_space.variables import Choice
from ppso_mpi.storage.spreadsheet import as_read_back, read_csv
from ppso_mpi.text import read_text


class EarlierPoint(NamedTuple):
    """A point that an earlier run evaluated."""

    x: Any
    violation: float
    fun: Any  # a number, or one for each of several objectives


def earlier_point(record: Any) -> EarlierPoint:
    """Return the point of a dict that has `x`, `fun` and perhaps `violation`."""
    try:
        return EarlierPoint(record["x"], _numbers(record.get("violation", 0.0)), _numbers(record["fun"]))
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
        self._variables = dict(zip(space.names, space.variables))
        self.warnings: set[str] = set()

    def from_json(self, x: Any) -> Any:
        """Return a point with the choice that each null stands for: None, or a number that is not finite."""
        if not isinstance(x, Mapping):
            return x
        return {name: self._null_choice(name) if value is None else value for name, value in x.items()}

    def from_csv(self, row: Mapping[str, str]) -> dict[str, Any]:
        """Return the variables that a row has, by name."""
        x = {}
        for name, variable in self._variables.items():
            columns = [column for column in (f"x.{name}", name) if column in row]
            if columns:
                cell = row[columns[0]]
                x[name] = self._cell_choice(name, cell, variable) if isinstance(variable, Choice) else cell
        return x

    def _null_choice(self, name: str) -> Any:
        variable = self._variables.get(name)
        choices = variable.choices if isinstance(variable, Choice) else []
        matches = [choice for choice in choices if choice is None] + _not_finite(choices)
        return self._first_of(name, matches) if matches else None

    def _cell_choice(self, name: str, cell: str, variable: Choice) -> Any:
        """Return the stored form of the choice that a cell spells, or else the cell."""
        stored_forms = [storable(choice) for choice in variable.choices]
        matches = [form for form in stored_forms if as_read_back(form) == cell]
        if cell == "":  # some exports write a number that is not finite so
            matches += _not_finite(variable.choices)
        if not matches:  # a table typed by hand may spell an object as Python prints it
            matches = [choice for choice in variable.choices if str(choice) == cell]
        return self._first_of(name, matches) if matches else cell

    def _first_of(self, name: str, matches: Sequence[Any]) -> Any:
        different = list(dict.fromkeys(repr(match) for match in matches))
        if len(different) > 1:
            self.warnings.add(
                f"{name} in x0 could be {' or '.join(different)}, and is taken to be {different[0]}. "
                "To be sure, give the run file as x0."
            )
        return matches[0]


def _not_finite(choices: Sequence[Any]) -> list[float]:
    return [choice for choice in choices if isinstance(choice, float) and not math.isfinite(choice)]
