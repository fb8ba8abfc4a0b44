"""A row's position, which is what its `at` columns hold: a number, a date or a label.

The text of a position is the row's *key*.
"""

from typing import Any, Literal

from numpy.typing import NDArray

from ppso_mpi.tables.cells import has_digit, is_number
from ppso_mpi.tables.dates import CLOCK, format_date, is_compact_date, is_date
from ppso_mpi.tables.rows import Row
from ppso_mpi.tables.spec import TableSpec

Kind = Literal["numbers", "dates", "labels"]

_SAMPLE_ROWS = 200  # at the bottom, which decide the kind


def keys_of(rows: list[Row], indices: list[int]) -> list[str]:
    """Return each row's key, from the columns at `indices`. A date takes in a time from the next column."""
    if len(indices) == 1:
        [index] = indices
        if not rows or not _has_time_beside_date(rows[len(rows) // 2], index):
            return [row.cell(index) for row in rows]
        indices = [index, index + 1]
    return [_joined([row.cell(index) for index in indices]) for row in rows]


def _has_time_beside_date(row: Row, index: int) -> bool:
    date = row.cell(index)
    return is_date(date) and ":" not in date and bool(CLOCK.fullmatch(row.cell(index + 1)))


def _joined(parts: list[str]) -> str:
    """Return one key from several cells. Three or more whole numbers are a year, month, day and time."""
    if len(parts) >= 3 and all(part.isdigit() for part in parts):
        year, month, day, *time = parts
        hour, minute, second, *_ = [*time, "0", "0", "0"]
        return f"{year}-{month}-{day} {hour}:{minute:0>2}:{second:0>2}"
    # A workbook's date has a time of midnight, which gives way to the time in the next column.
    return " ".join(parts).replace("T00:00:00 ", " ").strip()


def kind_of(keys: list[str], values: list[str], spec: TableSpec) -> Kind:
    """Return what most of the keys are, among the rows whose value is a number."""
    if spec.date_format:
        return "dates"
    keys_with_values = [key for key, value in zip(keys, values) if key and is_number(value)]
    sample = keys_with_values[-_SAMPLE_ROWS:]
    half = len(sample) / 2
    if sum(map(is_date, sample)) > half or _are_compact_dates(sample):
        return "dates"
    if sum(map(_is_number_or_time, sample)) > half:
        return "numbers"
    return "labels"


def _are_compact_dates(keys: list[str]) -> bool:
    """Return True if the middle key is a date such as 20200309, and so is every key that is a number."""
    if not keys or not is_compact_date(keys[len(keys) // 2]):
        return False
    return all(is_compact_date(key) for key in keys if is_number(key))


def _is_number_or_time(key: str) -> bool:
    return is_number(key) or bool(CLOCK.fullmatch(key))


def is_position(key: str, kind: Kind | None, spec: TableSpec) -> bool:
    """Return True if a key looks like a position of this kind. With no kind, the table has no `at`."""
    if kind == "numbers":
        return _is_number_or_time(key)
    if kind == "dates":
        if spec.date_format:
            return has_digit(key)
        return is_date(key) or is_compact_date(key)
    if kind == "labels":
        return bool(key)
    return True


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
