"""Reading the columns of a table, by name or by number. Titles, units and totals are passed over."""

import contextlib
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.swarm.scores import Floats, Ints
from ppso_mpi.tables import cells
from ppso_mpi.tables.data_rows import check_widths, select_data_rows
from ppso_mpi.tables.dates import clock_seconds, parse_dates
from ppso_mpi.tables.header import find_columns
from ppso_mpi.tables.positions import Kind, keys_of, kind_of
from ppso_mpi.tables.rows import DELIMITERS, FileRows, Row, read_rows
from ppso_mpi.tables.spec import Column, TableError, TableSpec

_SAMPLE_ROWS = 200  # at the top, whose cells show the table's decimal mark
_MOST_LINES_LISTED = 6  # in the note on the lines that were passed over


class Table(NamedTuple):
    """The columns that were read from a table, with one entry for each row of data."""

    columns: list[Floats]  # NaN for a gap
    lines: Ints  # each row's line in the file
    at: NDArray[Any] | None = None  # numbers, labels, or for dates the seconds since 1970
    kind: Kind | None = None  # of `at`
    has_zone: bool = False  # True if any date is in a zone other than UTC
    notes: Sequence[str] = ()  # on how it was read


def read_table(path: Path, spec: TableSpec, more_columns: Sequence[Column] = ()) -> Table:
    """Read a table's `at`, its `column`, and after that any `more_columns` of numbers."""
    file = _read_file(path, spec)
    header, indices = find_columns(file, spec, [*spec.at, spec.column, *more_columns])
    at_indices = indices[: len(spec.at)]
    value_indices = indices[len(spec.at) :]
    header_line = header.line if header else 0
    body = [row for row in file.rows if not row.is_comment and row.line > header_line]

    keys = keys_of(body, at_indices)
    kind = None
    if spec.at:
        kind = kind_of(keys, [row.cell(value_indices[0]) for row in body], spec)

    selected = select_data_rows(body, keys, kind, value_indices[0], spec)
    rows = [body[k] for k in selected]
    keys = [keys[k] for k in selected]
    check_widths(rows, header, file.delimiter, max(indices), spec)

    columns = []
    for index in value_indices:
        texts = [row.cell(index) for row in rows]
        columns.append(_read_numbers(texts, rows, f"column {index + 1} of {spec.name}", spec))
    at, has_zone = _read_positions(keys, kind, rows, spec)

    lines = [row.line for row in rows]
    passed_over = sorted({row.line for row in body}.difference(lines))
    return Table(columns, np.array(lines), at, kind, has_zone, _notes(file, header, passed_over))


def _read_file(path: Path, spec: TableSpec) -> FileRows:
    """Return the file's rows below those that `skip` leaves out. Refuse it if they have no digits."""
    try:
        file = read_rows(path, spec)
    except OSError as error:
        raise TableError(f"cannot read {path}: {error.strerror}. Check the path") from None
    rows = [row for row in file.rows if row.line > spec.skip]
    if all(row.is_comment for row in rows):
        raise TableError(f"{spec.name} is empty")
    if not any(cells.has_digit("".join(row.cells)) for row in rows if not row.is_comment):
        raise TableError(f"{spec.name} has no numbers")
    return file._replace(rows=rows)


def _notes(file: FileRows, header: Row | None, passed_over: list[int]) -> list[str]:
    """Return what `check` prints on how a table was read."""
    notes = [file.encoding]
    if file.delimiter:
        notes.append(f"split at {DELIMITERS.get(file.delimiter, file.delimiter)}")
    if header:
        notes.append(f"names on line {header.line}")
    if passed_over:
        noun = "line" if len(passed_over) == 1 else "lines"
        numbers = [str(line) for line in passed_over[:_MOST_LINES_LISTED]]
        if len(passed_over) > _MOST_LINES_LISTED:
            numbers.append("...")
        notes.append(f"passed over {noun} {', '.join(numbers)}")
    return notes


def _read_numbers(texts: list[str], rows: list[Row], where: str, spec: TableSpec) -> Floats:
    """Return a column's values, with NaN for its gaps. `texts` has its cell from each of `rows`."""
    table_sample = [cell for row in rows[:_SAMPLE_ROWS] for cell in row.cells]
    values = _convert_at_once(texts, table_sample, spec)
    if values is None:
        decimal = spec.decimal or cells.decimal_mark(texts, table_sample, where)
        markers = spec.missing_words
        numbers = [np.nan if cells.is_gap(text, markers) else cells.number(text, decimal) for text in texts]
        if None in numbers:
            k = numbers.index(None)
            raise _not_a_number_error(texts[k], rows[k].line, where)
        values = np.array(numbers, dtype=float)
    values[np.isin(values, _missing_numbers(spec))] = np.nan
    return values


def _convert_at_once(texts: list[str], table_sample: list[str], spec: TableSpec) -> Floats | None:
    """Return a column of plain numbers by NumPy's fast conversion, or None if it needs a closer look."""
    column_text = "".join(texts)
    may_have_decimal_commas = spec.decimal == "," or "," in column_text or "," in "".join(table_sample)
    if may_have_decimal_commas or "_" in column_text:  # NumPy would read 1_2 as 12
        return None
    with contextlib.suppress(ValueError):
        return np.array(texts, dtype=float)
    return None


def _missing_numbers(spec: TableSpec) -> list[float]:
    """Return the entries of `missing` that are numbers, whether or not they were written in quotes."""
    numbers = [
        cells.number(marker, ".") if isinstance(marker, str) else marker for marker in spec.missing or ()
    ]
    return [number for number in numbers if number is not None]


def _not_a_number_error(text: str, line: int, where: str) -> TableError:
    is_all_stars = not text.strip("*")
    advice = "It overflowed its format" if is_all_stars else f'If it marks a gap, add missing = "{text}"'
    return TableError(f"{text!r} on line {line} in {where} is not a number. {advice}")


def _read_positions(
    keys: list[str], kind: Kind | None, rows: list[Row], spec: TableSpec
) -> tuple[NDArray[Any] | None, bool]:
    """Return the position of each row, and whether any is a date in a zone other than UTC."""
    where = f"`at` of {spec.name}"
    if kind == "dates":
        return _read_dates(keys, rows, where, spec)
    if kind == "numbers":
        return _read_numeric_positions(keys, rows, where, spec), False
    if kind == "labels":
        return np.array(keys), False
    return None, False


def _read_numeric_positions(keys: list[str], rows: list[Row], where: str, spec: TableSpec) -> Floats:
    """Return positions that are numbers, or times such as 12:30, which become seconds."""
    if ":" in keys[0]:
        at = np.array([clock_seconds(key) for key in keys], dtype=float)
    else:
        at = _read_numbers(keys, rows, where, dataclasses.replace(spec, missing=None))
    is_finite = np.isfinite(at)
    if not is_finite.all():
        line = rows[is_finite.argmin()].line
        raise TableError(f"{spec.name}, line {line}: `at` is not a finite number. Mend that row")
    return at


def _read_dates(keys: list[str], rows: list[Row], where: str, spec: TableSpec) -> tuple[Floats, bool]:
    """Return positions that are dates, in seconds since 1970, and whether any is in a zone other than UTC."""
    seconds, has_zone = parse_dates(tuple(keys), spec.date_format, where)
    is_invalid = np.isnan(seconds)
    if is_invalid.any():
        k = int(is_invalid.argmax())
        if spec.date_format:
            fault = f"does not suit date_format = {spec.date_format!r}"
        else:
            fault = "is not a date. Mend it, or add date_format = "
        raise TableError(f"{spec.name}, line {rows[k].line}: {keys[k]!r} {fault}")
    return seconds.copy(), has_zone
