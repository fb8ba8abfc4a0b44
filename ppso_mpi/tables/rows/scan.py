"""Reading lines as rows, and keeping only the cells that are wanted."""

import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ppso_mpi.readings.lines import Line
from ppso_mpi.tables import cells
from ppso_mpi.tables.layout.finding import Layout
from ppso_mpi.tables.positions import joined, key_indices
from ppso_mpi.tables.spec import Ambiguous, Column, TableSpec
from ppso_mpi.tables.text.limits import check_length
from ppso_mpi.tables.text.splitting import comment_mark, without_empty_end
from ppso_mpi.tables.times.zones import is_zone

_LONGEST_TEXT = 300  # characters that are kept of a line
_PLAIN_PAIR = re.compile(r"\([-+.\deE ]+,[-+.,\deE ]+\)")
_NAME_OF_ZONE = re.compile(r"\b(?:tz|(?:time.?)?zone|utc.?offset)", re.IGNORECASE)


@dataclass(slots=True)
class Row:
    """What is kept of a line that is not blank."""

    line: int
    key: str  # its position, or in a table with no `at` its first cell
    values: list[str]  # the first is that of `column`
    width: int  # its number of cells, less any remark at its end
    where_cells: tuple[str, ...]  # one for each key of `where`
    is_chosen: bool  # by `where`
    zone: str  # from a column of zones
    text: str  # the start of the line, unless it is plainly a row of data
    is_stray: bool = False  # whether it is among the data though it does not fit them

    @property
    def value(self) -> str:
        return self.values[0]


class Indices(NamedTuple):
    """The columns that are read."""

    key: list[int]
    values: list[int]
    where: list[int]
    zone: int | None

    @property
    def last(self) -> int:
        return max(*self.key, *self.values, *self.where)


def indices_of(layout: Layout, value_columns: Sequence[Column], spec: TableSpec) -> Indices:
    """Return the columns to read. A table with no `at` has its first column as a guide to what is a row."""
    names = layout.names
    typical = layout.sample.rows[layout.sample.typical]
    first_filled = next((index for index, cell in enumerate(typical) if cell), 0)
    at = [index for column in spec.at for index in _indices_of_position(column, layout, spec)] or [
        first_filled
    ]
    key = key_indices(at, layout, spec)
    values = [names.index_of(column, spec) for column in value_columns]
    where = [names.index_of(column, spec) for column in spec.where_columns]
    for column in (*spec.at, *value_columns, *spec.where_columns):
        if isinstance(column, int):
            _check_clear_of_pairs(column, layout, spec)
    return Indices(key, values, where, _zone_index(layout, key))


def _indices_of_position(column: Column, layout: Layout, spec: TableSpec) -> list[int]:
    """Return the index of a column of `at`, or those of all the numbers of a label such as (1, 2)."""
    if isinstance(column, str) and layout.sample.splitter.has_vectors:
        return layout.names.indices(column)
    return [layout.names.index_of(column, spec)]


def _check_clear_of_pairs(column: int, layout: Layout, spec: TableSpec) -> None:
    """Refuse a column's number if it is unclear whether a cell such as (4, 6) before it counts once."""
    sample = layout.sample
    if sample.splitter.is_spaces or not sample.splitter.has_vectors:
        return
    whole_cells = replace(sample.splitter, has_vectors=False).cells(sample.lines[sample.typical].text)
    pairs = [cell for cell in whole_cells[: column - 1] if _PLAIN_PAIR.fullmatch(cell)]
    if pairs and column <= len(whole_cells) and cells.is_number(whole_cells[column - 1]):
        raise Ambiguous(
            f"it is not clear which column {column} of {spec.name} is, since {pairs[0]!r} may be one "
            "column or several. Give the column's name"
        )


def _zone_index(layout: Layout, key: list[int]) -> int | None:
    """Return the column of time zones: one that follows the time, or whose name says that it is."""
    sample = layout.sample
    for index in range(sample.width):
        is_named = any(_NAME_OF_ZONE.match(name) for name in layout.names.of(index))
        if (
            index not in key
            and (is_named or index == key[-1] + 1)
            and any(map(is_zone, sample.column(index)))
        ):
            return index
    return None


class Scanner:
    """Turns the lines of one table into rows."""

    def __init__(self, layout: Layout, indices: Indices, spec: TableSpec) -> None:
        self._splitter = layout.sample.splitter
        self._width = layout.sample.width
        self._indices = indices
        self._spec = spec
        self._header_texts = {line.text for line in layout.header}
        self._cells_needed = max(indices.last, indices.zone or 0) + 1
        self._conditions = list(zip(indices.where, map(tuple, (spec.where or {}).values())))
        self._width_of_data = _width_of_data(layout.sample.rows[layout.sample.typical])

    def rows(self, lines: Iterable[Line]) -> Iterator[Row]:
        """Yield a row for each line, up to the limit on their number."""
        for count, line in enumerate(lines, start=1):
            check_length(count, self._spec)
            yield self.row(line)

    def row(self, line: Line) -> Row:
        """Return the row of one line."""
        indices = self._indices
        parts = without_empty_end(self._splitter.split(line.text))
        width = len(parts)
        if width != self._width and self._splitter.is_spaces and self._differs_by_remark(parts):
            width = self._width
        parts += [""] * (self._cells_needed - len(parts))

        key_cells = [cells.tidied(parts[index]) for index in indices.key]
        key = key_cells[0] if len(key_cells) == 1 else joined(key_cells, self._spec)
        values = [cells.tidied(parts[index]) for index in indices.values]
        where_cells: tuple[str, ...] = ()
        is_chosen = True
        for index, allowed in self._conditions:
            cell = sys.intern(cells.tidied(parts[index]))  # so that equal cells share their memory
            where_cells += (cell,)
            is_chosen = is_chosen and cells.is_among(cell, allowed, self._spec.decimal)
        zone = "" if indices.zone is None else parts[indices.zone].strip()
        is_plain = (
            key[:1].isdigit()
            and width == self._width
            and cells.is_number(values[0])
            and (indices.key[0] == 0 or not comment_mark(line.text))
            and line.text not in self._header_texts
        )
        text = "" if is_plain else line.text[:_LONGEST_TEXT]
        return Row(line.number, key, values, width, where_cells, is_chosen, zone, text)

    def _differs_by_remark(self, parts: list[str]) -> bool:
        """Return True if a row is like the typical one but for words at the end, such as "Reservoir"."""
        return _width_of_data(parts) == self._width_of_data > self._indices.last


def _width_of_data(parts: list[str]) -> int:
    """Return the number of cells up to the last that is no word, and not in a comment."""
    width = next((index for index, cell in enumerate(parts) if index and comment_mark(cell)), len(parts))
    while width and _is_word(parts[width - 1]):
        width -= 1
    return width


def _is_word(cell: str) -> bool:
    return (
        any(map(str.isalpha, cell))
        and not cell[0].isdigit()
        and not cells.is_datum(cell)
        and not cells.is_gap(cell)
    )
