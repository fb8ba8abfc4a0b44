"""Reading back the evaluations in a CSV or JSON file that `export` wrote."""

import csv
import json
import math
from collections.abc import Mapping, Sequence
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


def read_exported(path: Path, space: Space, value_names: Sequence[str]) -> list[EarlierPoint]:
    """Return the points in a file, or none if it is not such a table. Several values go by their names."""
    try:
        if path.suffix.lower() == ".json":
            found = json.loads(read_text(path))
            rows = found if isinstance(found, list) else [found]
            records = [_with_nulls_resolved(_with_fun(row, value_names), space) for row in rows]
        else:
            rows = read_csv(read_text(path))
            records = [_with_fun(row, value_names) | {"x": _csv_point(row, space)} for row in rows]
    except (json.JSONDecodeError, csv.Error, AttributeError, KeyError, TypeError):
        return []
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


def _with_nulls_resolved(record: dict[str, Any], space: Space) -> dict[str, Any]:
    """Return a JSON record with the choice that each null in its `x` stands for: None, or one not finite."""
    if not isinstance(record.get("x"), Mapping):
        return record
    x = dict(record["x"])
    for name, variable in zip(space.names, space.variables):
        if isinstance(variable, Choice) and name in x and x[name] is None:
            written_as_null = [choice for choice in variable.choices if strict(storable(choice)) is None]
            if written_as_null:
                x[name] = _only_one(name, written_as_null)
    return record | {"x": x}


def _csv_point(row: Mapping[str, str], space: Space) -> dict[str, Any]:
    """Return the variables that a row has, by name."""
    x = {}
    for name, variable in zip(space.names, space.variables):
        columns = [column for column in (f"x.{name}", name) if column in row]
        if columns:
            cell = row[columns[0]]
            x[name] = _choice_written_as(name, cell, variable) if isinstance(variable, Choice) else cell
    return x


def _choice_written_as(name: str, cell: str, variable: Choice) -> Any:
    """Return the stored form of the choice that a cell spells, or else the cell."""
    stored_forms = [storable(choice) for choice in variable.choices]
    # Some exports leave the cell of a number that is not finite empty.
    matches = [form for form in stored_forms if cell in (as_read_back(form), as_read_back(strict(form)))]
    if not matches:  # a table typed by hand may spell an object as Python prints it
        matches = [choice for choice in variable.choices if cell == str(choice)]
    return _only_one(name, matches) if matches else cell


def _only_one(name: str, matches: Sequence[Any]) -> Any:
    """Return the choice that an exported value matches, or refuse if it matches different ones."""
    different = sorted({repr(match) for match in matches})
    if len(different) > 1:
        raise InputError(
            f"{name} in x0 could be {' or '.join(different)}, which look the same in that file. "
            "Give the run file as x0 instead."
        )
    return matches[0]
