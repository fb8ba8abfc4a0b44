"""Grouping rows into blocks of data, each with the text above it.

A stray that stands among rows of data is kept in their block. Its bad cell is then an error, and the row is
not quietly lost.
"""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ppso_mpi.tables.cells import has_digit, is_gap
from ppso_mpi.tables.layout.finding import Layout
from ppso_mpi.tables.positions import Kind, is_identifier
from ppso_mpi.tables.rows.scan import Row
from ppso_mpi.tables.rows.totals import begins_as_total
from ppso_mpi.tables.rows.verdicts import Judge, Verdict
from ppso_mpi.tables.spec import TableSpec
from ppso_mpi.tables.text.splitting import has_datum, is_setting
from ppso_mpi.tables.text.workbook import UNCALCULATED

# A value such as <0.1, **** or 12x, but not a unit such as 1/s or 10^3.
_SPOILT_VALUE = re.compile(r"[<>~\u2264\u2265*=] | [-+.]?\d[\d.,]*+(?![/^])", re.VERBOSE)
_FRACTION_AT_END = re.compile(r"\s[-+]?\d*\.\d+(?:[eEdD][-+]?\d+)?\s*$")


class Block(NamedTuple):
    """Rows of data with no text between them."""

    above: list[Row]  # the text since the last block
    rows: list[Row]  # empty for the text at the end of the section


class _Place(NamedTuple):
    """Where a stray stands in a run of rows with no text between them."""

    is_above_data: bool
    is_below_data: bool
    touches_above: bool  # whether the line above it is of the run too
    touches_below: bool


class Grouper:
    """Groups the rows of one table.

    Args:
        judge: Says what each row is on its own.
        layout: The table's.
        kind: That of its keys.
        takes_identifiers: Whether a key such as T1 may be a row beside keys that are whole numbers.
        spec: The table's keys.
    """

    def __init__(
        self, judge: Judge, layout: Layout, kind: Kind, takes_identifiers: bool, spec: TableSpec
    ) -> None:
        self._judge = judge
        self._layout = layout
        self._kind = kind
        self._takes_identifiers = takes_identifiers
        self._spec = spec

    def blocks(self, rows: Iterable[Row]) -> Iterator[Block]:
        """Yield the blocks in turn, and last of all one with any text that follows them."""
        block = Block([], [])
        for row, is_data in self._decided(rows):
            if block.rows and (not is_data or _starts_again(block, row)):
                yield block
                block = Block([], [])
            (block.rows if is_data else block.above).append(row)
        if block.rows:
            yield block
            block = Block([], [])
        yield block

    def _decided(self, rows: Iterable[Row]) -> Iterator[tuple[Row, bool]]:
        """Yield each row, and whether it is one of data."""
        judge = self._judge
        titles: list[Row] = []
        run: list[Row] = []
        for row in rows:
            verdict = judge.verdict(row)
            if not judge.has_begun:
                if verdict is Verdict.DATA:
                    judge.begin(titles)
                titles.append(row)
            if verdict is Verdict.TEXT:
                yield from self._decided_run(run)
                run = []
                yield row, False
            else:
                row.is_stray = verdict is Verdict.STRAY
                run.append(row)
        yield from self._decided_run(run)

    def _decided_run(self, run: list[Row]) -> Iterator[tuple[Row, bool]]:
        data = [k for k, row in enumerate(run) if not row.is_stray]
        for k, row in enumerate(run):
            if not row.is_stray or not data:
                yield row, not row.is_stray
                continue
            place = _Place(
                is_above_data=k < data[0],
                is_below_data=k > data[-1],
                touches_above=k > 0 and run[k - 1].line == row.line - 1,
                touches_below=k + 1 < len(run) and run[k + 1].line == row.line + 1,
            )
            yield row, self._is_row(row, place)

    def _is_row(self, stray: Row, place: _Place) -> bool:
        """Return True if a stray is one of the table's rows, though it may be a spoilt one."""
        if stray.key.startswith(UNCALCULATED) or stray.value.startswith(UNCALCULATED):
            return not begins_as_total(stray)
        if self._kind != "labels" and stray.key[:1].isdigit():
            return True
        if place.is_above_data:
            return self._is_first_row(stray, place)
        if place.is_below_data:
            return place.touches_above and self._is_last_row(stray)
        # After a blank line, text with a word for each column is the header of another table.
        return place.touches_above or (place.touches_below and self._kind != "labels")

    def _is_first_row(self, stray: Row, place: _Place) -> bool:
        is_under_names = bool(self._layout.header) and stray.line <= self._layout.sample.lines[0].number
        if self._kind == "labels":
            # A title may end in a whole number, but a row whose label has a space ends in a value.
            ends_in_value = bool(_FRACTION_AT_END.search(stray.text)) and not is_setting(stray.text)
            return (is_under_names and _is_like_labelled_row(stray)) or (
                place.touches_below and ends_in_value
            )
        return is_under_names or (place.touches_below and (is_gap(stray.key) or self._is_identifier(stray)))

    def _is_last_row(self, stray: Row) -> bool:
        if self._kind == "labels":
            is_footer = is_setting(stray.text) and self._layout.sample.splitter.is_spaces
            return _is_like_labelled_row(stray) and not is_footer
        return not self._spec.at or self._is_identifier(stray)  # with no `at`, a key is only a guide

    def _is_identifier(self, stray: Row) -> bool:
        return self._takes_identifiers and is_identifier(stray.key)


def _starts_again(block: Block, row: Row) -> bool:
    """Return True if a row goes back to a block's first position, after a blank line."""
    return row.key == block.rows[0].key and row.line > block.rows[-1].line + 1


def _is_like_labelled_row(row: Row) -> bool:
    """Return True if a line with no plain value is more like a row than like units or a footer."""
    return bool(row.key) and (
        has_datum(row.text) or has_digit(row.key) or bool(_SPOILT_VALUE.match(row.value))
    )
