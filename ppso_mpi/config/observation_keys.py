"""The [observations] of a config file: their keys, and the `GroupSpec` that each group becomes."""

import datetime as dt
import math
from collections.abc import Mapping
from typing import Any

from ppso_mpi import checks
from ppso_mpi.config.keys import READING, Keys, as_list, check_section, check_table
from ppso_mpi.errors import InputError
from ppso_mpi.readings.reading import Reading
from ppso_mpi.tables.group import UNITS, GroupSpec, Scale
from ppso_mpi.tables.rows import DELIMITERS
from ppso_mpi.tables.spec import TableSpec


def check_group(name: str, value: Any) -> dict[str, Any]:
    """Return one checked group of observations, as plain values that a run file can store."""
    given = check_section(name, value, _GROUP)
    for key in ("measured", "simulated"):
        if key not in given:
            raise InputError(f"{name} needs `{key}`, to say where those values are.")
    measured = given["measured"]
    simulated = given["simulated"]
    if isinstance(measured, dict):
        _settle_shared_keys(given, measured)
    elif any("column" in given.get(key, {}) for key in _SCALES):
        raise InputError(f"{name} has no measured table to take a sigma or weight from. Give a number.")
    is_measured_at = isinstance(measured, dict) and "at" in measured
    if "column" in simulated and is_measured_at != ("at" in simulated):
        raise InputError(
            f"in {name}, give both `measured` and `simulated` an `at`, or neither to match them row by row."
        )
    if "offset" in given and given.get("transform") != "log":
        raise InputError(
            f'the offset of {name} is added before the logarithm, so it needs transform = "log".'
        )
    return given


def _settle_shared_keys(group: dict[str, Any], measured: dict[str, Any]) -> None:
    """Move the keys that may be written in a group or in its `measured` table to where they are read."""
    for key in _SCALES:
        if key in measured:
            group[key] = measured.pop(key)
    if "missing" in group:
        measured["missing"] = group.pop("missing")


def group_spec(name: str, given: Mapping[str, Any]) -> GroupSpec:
    """Build the description of a group from what `check_group` returned."""
    measured = given["measured"]
    if isinstance(measured, dict):
        measured = TableSpec(**measured)
    source = {"file": None} | given["simulated"]  # with no file, it is what the program prints
    simulated = TableSpec(**source) if "column" in source else Reading(**source)
    sigma = Scale(**given["sigma"]) if "sigma" in given else None
    weight = Scale(**given["weight"]) if "weight" in given else None
    first, last = given.get("range", (None, None))
    log_offset = given.get("offset", 0.0) if given.get("transform") == "log" else None
    return GroupSpec(name, measured, simulated, sigma, weight, (first, last), log_offset)


def _measured(name: str, value: Any) -> list[float] | dict[str, Any]:
    """Return the measurements themselves, or the table that says which file holds them."""
    if isinstance(value, dict):
        given = check_table(name, value, _TABLE | _SCALES)
        if "file" not in given:
            raise InputError(f"{name} needs the `file` that holds the measurements.")
        _check_data_table(name, given)
        return given
    if value == [] or _is_word(name, value):
        raise InputError(
            f'{name} is a number, a list of numbers, or {{ file = "a.csv", at = 1, column = 2 }}.'
        )
    return [checks.number(name, number) for number in as_list(value)]


def _simulated(name: str, value: Any) -> dict[str, Any]:
    """Return where the program's output has the simulated values: one value, or a column of them."""
    given = check_table(name, value, READING | _TABLE)
    if not given.keys() & {"pattern", "json"}:
        _check_data_table(name, given)
    elif given.keys() - READING.keys():
        raise InputError(
            f"{name} takes a `pattern` or `json` for one value, or a `column` for many, not both."
        )
    return given


def _check_data_table(name: str, given: dict[str, Any]) -> None:
    if "column" not in given:
        raise InputError(f"{name} needs the `column` that holds the values.")
    if ("unit" in given) != ("start" in given):
        raise InputError(f'{name} needs both `start` and `unit`, as in start = "2020-01-01", unit = "days".')


def _column(name: str, value: Any) -> str | int:
    if isinstance(value, str) and value.strip():
        return value.strip()
    if type(value) is not int or value < 1:
        raise InputError(f"{name} is a name in quotes, or a number that counts from 1, not {value!r}.")
    return value


def _columns(name: str, value: Any) -> list[str | int]:
    return [_column(name, column) for column in as_list(value)]


def _delimiter(name: str, value: Any) -> str:
    """Return the character between cells, given that or its name, such as "tab" or "commas"."""
    by_name = {"\\t": "\t"}
    for character, plural_name in DELIMITERS.items():
        by_name[plural_name] = character
        by_name[plural_name[:-1]] = character
    if isinstance(value, str):
        character = by_name.get(value.lower(), value)
        if len(character) == 1:
            return character
    raise InputError(f'{name} is one character, "tab" or "space", not {value!r}.')


def _missing_markers(name: str, value: Any) -> list[str | float]:
    """Return the words and numbers that stand for a missing value."""
    return [
        marker.strip() if isinstance(marker, str) else checks.number(name, marker)
        for marker in as_list(value)
    ]


def _position(name: str, value: Any) -> str | float | None:
    """Return a place in a series: a number, or a date as text. An open end ("" or infinity) is None."""
    if isinstance(value, dt.date):
        return value.isoformat()
    try:
        if value == "" or math.isinf(float(value)):
            return None
        return checks.number(name, value)
    except (TypeError, ValueError):
        return checks.text(name, value)


def _is_word(name: str, value: Any) -> bool:
    """Return whether a value is text that does not spell a number."""
    return isinstance(value, str) and isinstance(_position(name, value), str)


def _start_date(name: str, value: Any) -> str:
    return checks.text(name, _position(name, value))


def _range(name: str, value: Any) -> list[str | float | None]:
    if not isinstance(value, list) or len(value) != 2:
        raise InputError(f'{name} is [first, last], with "" for an open end, not {value!r}.')
    return [_position(name, end) for end in value]


def _scale(name: str, value: Any) -> dict[str, Any]:
    """Return the fields of a `Scale`, given a number, a percentage or a column of the measured table."""
    if isinstance(value, dict):
        return check_table(name, value, {"column": _column})
    if isinstance(value, str) and value.strip().endswith("%"):
        percentage = checks.positive(name, value.strip().removesuffix("%"))
        return {"number": percentage / 100, "is_relative": True}
    if _is_word(name, value):
        return {"column": _column(name, value)}
    return {"number": checks.positive(name, value)}


# The keys that say how to read a file of rows and columns.
_TABLE: dict[str, checks.Check] = {
    "file": checks.text,
    "encoding": checks.text,
    "date_format": checks.text,
    "at": _columns,
    "column": _column,
    "sheet": _column,
    "delimiter": _delimiter,
    "decimal": checks.one_of(".", ","),
    "skip": checks.whole,
    "missing": _missing_markers,
    "start": _start_date,
    "unit": checks.one_of(*UNITS),
}
_SCALES: dict[str, checks.Check] = {"sigma": _scale, "weight": _scale}
_GROUP: Keys = {
    "measured": _measured,
    "simulated": _simulated,
    **_SCALES,
    "range": _range,
    "transform": checks.one_of("log", "none"),
    "offset": checks.number,
    "missing": _missing_markers,
}
