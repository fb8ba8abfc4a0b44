"""The [observations] of a config file: their keys, and what they become."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

from ppso_mpi import checks
from ppso_mpi.config.keys import READING, table
from ppso_mpi.errors import InputError
from ppso_mpi.readings.reading import Reading
from ppso_mpi.tables.columns import TableSpec
from ppso_mpi.tables.matching import UNITS, GroupSpec, Scale
from ppso_mpi.tables.rows import DELIMITERS


def _column(name: str, value: Any) -> str | int:
    if isinstance(value, str) and value.strip():
        return value.strip()
    if type(value) is not int or value < 1:
        raise InputError(f"{name} is a name in quotes, or a number that counts from 1, not {value!r}.")
    return value


def _columns(name: str, value: Any) -> list[str | int]:
    return [_column(name, each) for each in (value if isinstance(value, list) else [value])]


def _delimiter(name: str, value: Any) -> str:
    spelt = {word: mark for mark, plural in DELIMITERS.items() for word in (plural, plural[:-1])} | {
        "\\t": "\t"
    }
    if not isinstance(value, str) or len(mark := spelt.get(value.lower(), value)) != 1:
        raise InputError(f'{name} is one character, "tab" or "space", not {value!r}.')
    return mark


def _markers(name: str, value: Any) -> list[str | float]:
    return [
        each.strip() if isinstance(each, str) else checks.number(name, each)
        for each in (value if isinstance(value, list) else [value])
    ]


def _position(name: str, value: Any) -> str | float | None:
    """A number or a date, which is kept as text. Empty text is an open end."""
    if isinstance(value, dt.date):
        return value.isoformat()
    try:
        return None if value == "" or abs(float(value)) == float("inf") else checks.number(name, value)
    except (TypeError, ValueError):
        return checks.text(name, value)


def _range(name: str, value: Any) -> list[Any]:
    if not isinstance(value, list) or len(value) != 2:
        raise InputError(f'{name} is [first, last], with "" for an open end, not {value!r}.')
    return [_position(name, each) for each in value]


def _scale(name: str, value: Any) -> dict[str, Any]:
    if isinstance(value, dict):
        return table(name, value, {"column": _column})
    if isinstance(value, str) and value.strip().endswith("%"):
        return {"number": checks.positive(name, value.strip()[:-1]) / 100, "is_relative": True}
    if isinstance(value, str) and isinstance(_position(name, value), str):
        return {"column": _column(name, value)}
    return {"number": checks.positive(name, value)}


def _table_source(name: str, given: dict[str, Any]) -> dict[str, Any]:
    if "column" not in given:
        raise InputError(f"{name} needs the `column` that holds the values.")
    if ("unit" in given) != ("start" in given):
        raise InputError(f'{name} needs both `start` and `unit`, as in start = "2020-01-01", unit = "days".')
    return given


def _measured(name: str, value: Any) -> Any:
    if not isinstance(value, dict):
        if not (numbers := value if isinstance(value, list) else [value]) or (
            isinstance(value, str) and isinstance(_position(name, value), str)
        ):
            raise InputError(
                f'{name} is a number, a list of numbers, or {{ file = "a.csv", at = 1, column = 2 }}.'
            )
        return [checks.number(name, each) for each in numbers]
    if "file" not in (given := table(name, value, _TABLE | _SCALES)):
        raise InputError(f"{name} needs the `file` that holds the measurements.")
    return _table_source(name, given)


def _simulated(name: str, value: Any) -> dict[str, Any]:
    given = table(name, value, READING | _TABLE)
    if not given.keys() & {"pattern", "json"}:
        return _table_source(name, given)
    if given.keys() - READING.keys():
        raise InputError(
            f"{name} takes a `pattern` or `json` for one value, or a `column` for many, not both."
        )
    return given


_TABLE: dict[str, checks.Check] = {
    **dict.fromkeys(("file", "encoding", "date_format"), checks.text),
    "at": _columns,
    "column": _column,
    "sheet": _column,
    "delimiter": _delimiter,
    "decimal": checks.one_of(".", ","),
    "skip": checks.whole,
    "missing": _markers,
    "start": lambda name, value: checks.text(name, _position(name, value)),
    "unit": checks.one_of(*UNITS),
}
_SCALES: dict[str, checks.Check] = dict.fromkeys(("sigma", "weight"), _scale)
GROUP: dict[str, checks.Check] = {
    "measured": _measured,
    "simulated": _simulated,
    **_SCALES,
    "range": _range,
    "transform": checks.one_of("log", "none"),
    "offset": checks.number,
    "missing": _markers,
}


def check_group(name: str, given: dict[str, Any]) -> dict[str, Any]:
    """Once each of its keys has been checked."""
    if absent := [key for key in ("measured", "simulated") if key not in given]:
        raise InputError(f"{name} needs `{absent[0]}`, to say where those values are.")
    measured, simulated = given["measured"], given["simulated"]
    if isinstance(measured, dict):  # these may be written at either level
        given |= {key: measured.pop(key) for key in _SCALES if key in measured}
        measured |= {"missing": given.pop("missing")} if "missing" in given else {}
    elif any("column" in given.get(key, ()) for key in _SCALES):
        raise InputError(f"{name} has no measured table to take a sigma or weight from. Give a number.")
    has_at = isinstance(measured, dict) and "at" in measured
    if "column" in simulated and has_at != ("at" in simulated):
        raise InputError(
            f"in {name}, give both `measured` and `simulated` an `at`, or neither to match them row by row."
        )
    if "offset" in given and given.get("transform") != "log":
        raise InputError(
            f'the offset of {name} is added before the logarithm, so it needs transform = "log".'
        )
    return given


def group_of(name: str, given: Mapping[str, Any]) -> GroupSpec:
    measured, simulated = given["measured"], given["simulated"]
    sigma, weight = (Scale(**given[key]) if key in given else None for key in _SCALES)
    first, last = given.get("range", (None, None))
    return GroupSpec(
        name,
        TableSpec(**measured) if isinstance(measured, dict) else measured,
        TableSpec(**({"file": None} | simulated)) if "column" in simulated else Reading(**simulated),
        sigma,
        weight,
        (first, last),
        given.get("offset", 0.0) if given.get("transform") == "log" else None,
    )
