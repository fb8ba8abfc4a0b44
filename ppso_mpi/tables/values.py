"""A column's cells as numbers."""

import contextlib

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.swarm.scores import Floats, Ints
from ppso_mpi.tables import cells
from ppso_mpi.tables.spec import TableError, TableSpec
from ppso_mpi.tables.times.dates import clock_seconds


def read_numbers(
    texts: list[str], lines: Ints, table_sample: list[str], where: str, spec: TableSpec
) -> Floats:
    """Return a column's values, with NaN for each gap that is not written as a number.

    Args:
        texts: The column's cells.
        lines: The line of each, for messages.
        table_sample: Cells of all the columns, which may show the decimal mark.
        where: What messages call the column.
        spec: The table's keys.
    """
    values = _convert_at_once(texts, table_sample, spec)
    if values is not None:
        return values
    markers = spec.missing_words
    decimal = spec.decimal or cells.decimal_mark(texts, table_sample, where)
    are_durations = all(is_duration(text) or cells.is_gap(text, markers) for text in texts)
    numbers = []
    for text, line in zip(texts, lines):
        if cells.is_gap(text, markers):
            number: float | None = np.nan
        else:
            number = clock_seconds(text) if are_durations else cells.number(text, decimal)
        if number is None:
            raise _not_a_number_error(text, line, where)
        numbers.append(number)
    return np.array(numbers, dtype=float)


def is_duration(text: str) -> bool:
    """Return True if a cell is hours, minutes and seconds. With one colon, it could be either two."""
    return text.count(":") == 2 and clock_seconds(text) is not None


def is_declared_gap(texts: list[str], values: Floats, spec: TableSpec) -> NDArray[np.bool_]:
    """Return a mask of the cells that `missing` names. A number may be in quotes there or not."""
    numbers = [
        cells.number(marker, ".") if isinstance(marker, str) else marker for marker in spec.missing or ()
    ]
    is_declared = np.isin(values, [number for number in numbers if number is not None])
    if words := spec.missing_words:
        is_declared |= [text in words for text in texts]
    return is_declared


def _convert_at_once(texts: list[str], table_sample: list[str], spec: TableSpec) -> Floats | None:
    """Return a column of plain numbers at once, or None if it needs a closer look."""
    column_text = "".join(texts)
    may_have_decimal_commas = spec.decimal == "," or "," in column_text or "," in "".join(table_sample)
    if may_have_decimal_commas or "_" in column_text:  # Python would read 1_2 as 12
        return None
    with contextlib.suppress(ValueError):
        return np.fromiter(map(float, texts), dtype=float, count=len(texts))
    return None


def _not_a_number_error(text: str, line: int, where: str) -> TableError:
    is_all_stars = not text.strip("*")
    advice = "It overflowed its format" if is_all_stars else f'If it marks a gap, add missing = "{text}"'
    return TableError(f"{text!r} on line {line} in {where} is not a number. {advice}")
