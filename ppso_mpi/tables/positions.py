"""A row's position, which is what its `at` columns hold: a number, a date or a label.

The text of a position is the row's *key*.
"""

import re
from typing import Any, Literal

from numpy.typing import NDArray

from ppso_mpi.tables.cells import has_digit, is_number
from ppso_mpi.tables.layout.finding import Layout
from ppso_mpi.tables.spec import TableSpec
from ppso_mpi.tables.times.column import is_date_key
from ppso_mpi.tables.times.dates import CLOCK, format_date, is_compact_date, is_date, stamp_of
from ppso_mpi.tables.times.zones import ZONE

Kind = Literal["numbers", "dates", "labels"]

_DATE_FIELDS = 3  # year, month and day
_TIME_WITH_ZONE = re.compile(rf"{CLOCK.pattern} (?: [ ]? {ZONE} )?", re.VERBOSE)


def key_indices(at_indices: list[int], layout: Layout, spec: TableSpec) -> list[int]:
    """Return the columns that make a row's key. A date with no time takes in a time from the next column."""
    sample = layout.sample
    cells = [*sample.rows[sample.typical], "", ""]
    indices = list(at_indices)
    if max(indices) >= sample.width:
        return indices
    key = joined([cells[index] for index in indices], spec)
    next_cell = cells[indices[-1] + 1]
    if len(indices) == 1 and _TIME_WITH_ZONE.fullmatch(next_cell) and stamp_of(key).seconds is None:
        is_dated = is_date_key(key, spec) or is_date_key(f"{key} {next_cell}", spec)
        if is_dated or (is_date(key, needs_year=False) and not is_number(key)):
            indices.append(indices[-1] + 1)
    if CLOCK.fullmatch(cells[indices[-1]]) and cells[indices[-1] + 1].upper() in ("AM", "PM"):
        indices.append(indices[-1] + 1)
    return indices


def joined(parts: list[str], spec: TableSpec) -> str:
    """Return one key from several cells. Three or more whole numbers may be a year, month, day and time."""
    plain = " ".join(parts).strip()
    if len(parts) < _DATE_FIELDS or not all(part.isdecimal() for part in parts):
        return plain
    if spec.date_format and is_date_key(plain, spec):
        return plain
    day = "-".join(parts[:_DATE_FIELDS])
    hour, minute, second, *_ = [*parts[_DATE_FIELDS:], "0", "0", "0"]
    dated = f"{day} {hour}:{minute:0>2}:{second:0>2}"
    return plain if spec.date_format and not is_date_key(dated, spec) else dated


def kind_of(keys: list[str], cells_per_key: int, spec: TableSpec) -> Kind:
    """Return what most of these keys are, unless the table's own keys say that they are dates."""
    if spec.date_format or spec.year:
        return "dates"
    half = len(keys) / 2
    if sum(map(is_date, keys)) > half or _are_compact_dates(keys):
        return "dates"
    if cells_per_key > 1:  # "1 200" is then not one number
        keys = [key for key in keys if not is_number(key)]
    if sum(map(_is_number_or_time, keys)) > half:
        return "numbers"
    return "labels"


def _are_compact_dates(keys: list[str]) -> bool:
    """Return True if the middle key is a date such as 20200309, and so is every key that is a number."""
    if not keys or not is_compact_date(keys[len(keys) // 2]):
        return False
    return all(is_compact_date(key) for key in keys if is_number(key))


def _is_number_or_time(key: str) -> bool:
    return is_number(key) or bool(CLOCK.fullmatch(key))


def is_position(key: str, kind: Kind, spec: TableSpec) -> bool:
    """Return True if a key is a position of this kind."""
    if kind == "numbers":
        return _is_number_or_time(key)
    if kind == "dates":
        return is_date_key(key, spec)
    return bool(key)


def is_identifier(key: str) -> bool:
    """Return True if a key is like T1 or "Tank 1", which may stand among labels that are whole numbers."""
    return key[:1].isalpha() and has_digit(key)


def format_position(position: Any, kind: Kind | None) -> str:
    """Return a position as a message shows it."""
    if kind == "dates":
        return format_date(float(position))
    if kind == "numbers":
        return f"{position:.10g}"
    return repr(str(position))


def format_span(at: NDArray[Any], kind: Kind | None) -> str:
    """Return the first and the last of these positions, as in "0 to 4"."""
    return f"{format_position(at[0], kind)} to {format_position(at[-1], kind)}"
