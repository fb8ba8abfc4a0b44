"""Finding the row that names a table's columns, and the wanted columns in it."""

import collections
import itertools
import math
import re
from collections.abc import Sequence

from ppso_mpi.errors import unknown
from ppso_mpi.tables.cells import is_number
from ppso_mpi.tables.dates import CLOCK, is_date
from ppso_mpi.tables.delimiters import SPACES
from ppso_mpi.tables.rows import FALLBACK_ENCODING, MOST_HEADER_ROWS, FileRows, Row
from ppso_mpi.tables.spec import Ambiguous, Column, TableError, TableSpec

_SAMPLE_ROWS = 200  # at the bottom, which show how many cells a row of data has
_MOST_NAMES_LISTED = 40  # in the message for an unknown name

_UNIT_AT_END = re.compile(r"\s*[(\[].*[)\]]$")  # the " (m3/s)" of "Flow (m3/s)"
_NAME_WITH_UNIT = re.compile(
    r"""
    [^\s(\[]+                                   # a word
    (?: \s* (?: \( [^)]* \) | \[ [^]]* \] ) )?  # and a unit in round or square brackets
    """,
    re.VERBOSE,
)
_WIDE_SPACE = re.compile(r"\s{2,}|\t")


def find_columns(file: FileRows, spec: TableSpec, wanted: Sequence[Column]) -> tuple[Row | None, list[int]]:
    """Return the header and the index of each wanted column. With no name wanted, no header is sought."""
    names = [column for column in wanted if isinstance(column, str)]
    if not names:
        return None, [int(column) - 1 for column in wanted]

    body = [row for row in file.rows if not row.is_comment]
    width = usual_width(body[-_SAMPLE_ROWS:])
    typical_row = next(row for row in reversed(body) if len(row.cells) == width)
    candidates = [row for row in file.rows[:MOST_HEADER_ROWS] if not all(map(is_number, row.cells))]
    if not candidates:
        raise TableError(
            f"{spec.name} has no row of names, so there is no {names[0]!r}. Give the column's number"
        )
    if file.delimiter == SPACES:
        candidates = [row._replace(cells=_names_between_spaces(row, typical_row)) for row in candidates]
    header = _likeliest_header(candidates, names, width, _first_line_of_data(body, width))

    indices = [_index_of(column, header, file.encoding, spec) for column in wanted]
    if file.delimiter == SPACES and len(header.cells) != width:
        raise Ambiguous(
            f"{spec.name} has {len(header.cells)} names on line {header.line} for {width} columns. Give the "
            f"columns' numbers, or add delimiter = "
        )
    return header, indices


def usual_width(rows: list[Row]) -> int:
    """Return the most common number of cells in these rows."""
    [(width, _)] = collections.Counter(len(row.cells) for row in rows).most_common(1)
    return width


def _first_line_of_data(rows: list[Row], width: int) -> float:
    """Return the line of the first full row of numbers and dates, or infinity if there is none."""
    for row in rows:
        if len(row.cells) == width and all(is_number(cell) or is_date(cell) for cell in row.cells):
            return row.line
    return math.inf


def _likeliest_header(candidates: list[Row], names: list[str], width: int, first_data_line: float) -> Row:
    """Return the row that has most of the wanted names.

    A title may hold the same words, so of equal rows the header is the last before the data. If no row has
    any name, the first is returned, for the message to list.
    """

    def merit(row: Row) -> tuple[int, bool, bool, int]:
        names_found = sum(1 for name in names if _indices_named(name, row.cells))
        is_above_data = row.line < first_data_line
        is_wide_enough = len(row.cells) >= width
        return names_found, is_above_data, is_wide_enough, row.line if names_found else -row.line

    return max(candidates, key=merit)


def _names_between_spaces(row: Row, typical_row: Row) -> list[str]:
    """Return a name for each cell of `typical_row` if some way of splitting `row` gives that, else its cells.

    Between spaces, a name may itself hold spaces, and a date with its time takes two columns.
    """
    width = len(typical_row.cells)
    has_units = any(cell[:1] in "([" for cell in row.cells)
    if len(row.cells) == width and not has_units:
        return row.cells

    time_columns = [
        index
        for index, (left, cell) in enumerate(itertools.pairwise(typical_row.cells), start=1)
        if is_date(left) and CLOCK.fullmatch(cell)
    ]
    splittings = (_NAME_WITH_UNIT.findall(row.text), row.cells, _WIDE_SPACE.split(row.text.strip()))
    for names in splittings:
        if time_columns and len(names) + len(time_columns) == width:
            unnamed = time_columns[0]
            return [*names[:unnamed], "", *names[unnamed:]]
        if len(names) == width:
            return names
    return row.cells


def _index_of(column: Column, header: Row, encoding: str, spec: TableSpec) -> int:
    """Return the index of a column. A name must be in the header exactly once."""
    if not isinstance(column, str):
        return column - 1
    indices = _indices_named(column, header.cells)
    if not indices:
        message = str(unknown(f"column in {spec.name}:", column, header.cells[:_MOST_NAMES_LISTED]))
        if encoding == FALLBACK_ENCODING:
            message += " If accents are garbled, add encoding = "
        raise TableError(message.rstrip("."))
    if len(indices) > 1:
        raise Ambiguous(f"{spec.name} has {len(indices)} columns called {column!r}. Give the number of one")
    return indices[0]


def _indices_named(wanted: str, names: list[str]) -> list[int]:
    """Return where `wanted` is among the names: exactly, or else in any letter case, or else with a unit."""
    if exact := [index for index, name in enumerate(names) if name == wanted]:
        return exact
    wanted = _folded(wanted)
    if caseless := [index for index, name in enumerate(names) if _folded(name) == wanted]:
        return caseless
    return [index for index, name in enumerate(names) if _folded(_UNIT_AT_END.sub("", name)) == wanted]


def _folded(name: str) -> str:
    """Return a name in lower case and with single spaces."""
    return " ".join(name.casefold().split())
