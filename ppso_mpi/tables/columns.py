"""Reading the wanted columns of a table, with an account of every line of its file."""

import dataclasses
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.errors import Doubt
from ppso_mpi.messages import listed, plural
from ppso_mpi.readings.lines import Line
from ppso_mpi.readings.section import Bounds, SectionError
from ppso_mpi.swarm.scores import Floats, Ints
from ppso_mpi.tables.account import Account, Role
from ppso_mpi.tables.cells import is_number
from ppso_mpi.tables.layout.finding import find_layout
from ppso_mpi.tables.positions import Kind, kind_of
from ppso_mpi.tables.rows import faults
from ppso_mpi.tables.rows.blocks import Grouper
from ppso_mpi.tables.rows.extent import Extent, SeveralTables
from ppso_mpi.tables.rows.listing import several_tables_error
from ppso_mpi.tables.rows.scan import Row, Scanner, indices_of
from ppso_mpi.tables.series import Interleaving, find_interleaving
from ppso_mpi.tables.spec import UNITS, Ambiguous, Column, TableError, TableSpec
from ppso_mpi.tables.text.source import TableFile, opened
from ppso_mpi.tables.text.splitting import comment_mark, is_rule
from ppso_mpi.tables.times.column import Times, counted_times, not_a_date_error, read_times
from ppso_mpi.tables.times.dates import clock_seconds
from ppso_mpi.tables.times.zones import is_utc, zone_in
from ppso_mpi.tables.values import is_declared_gap, read_numbers

_MOST_TITLES_KEPT = 500  # just above a header, to know them again on a later page
_MEANT_AS_NUMBER = re.compile(r"[\d*]|^[-+]?(?:nan|inf)", re.IGNORECASE)
_ABOUT_ZONE = re.compile(r"time ?zone|\btz\b|\btimes? (?:are|is|in)\b", re.IGNORECASE)


class Table(NamedTuple):
    """The columns that were read from a table, with one entry for each row of data."""

    columns: list[Floats]  # NaN for a gap
    lines: Ints  # each row's line in the file
    account: Account
    is_blank: NDArray[np.bool_]  # whether a row's first value is an empty cell
    is_declared_gap: NDArray[np.bool_]  # or one that `missing` names
    at: NDArray[Any] | None = None  # numbers, labels, or for dates the seconds since 1970
    kind: Kind | None = None  # of `at`
    times: Times | None = None  # if it holds dates
    at_name: str = ""  # as the header has it
    is_clock: bool = False  # whether its numbers were written as times, and so are seconds
    interleaving: Interleaving | None = None
    dialect: str = ""  # how the file was decoded and split
    doubts: Sequence[Doubt] = ()

    def notes(self) -> list[str]:
        """Return what `check` prints on how it was read."""
        return [self.dialect, *self.account.notes()] if self.dialect else []


def read_table(
    path: Path, spec: TableSpec, more_columns: Sequence[Column] = (), wants_labels: bool = False
) -> Table:
    """Read a table's `at`, its `column`, and after that any `more_columns` of numbers.

    If `wants_labels`, positions that are whole numbers are taken as labels.
    """
    with opened(path, spec) as file:
        try:
            return _Reader(file, spec, [spec.column, *more_columns], wants_labels).table()
        except SectionError as error:
            raise TableError(str(error)) from None
        except SeveralTables as several:
            raise several_tables_error(several.blocks, file, spec) from None


class _Reader:
    """Takes the steps from an open file to its table."""

    def __init__(
        self, file: TableFile, spec: TableSpec, value_columns: list[Column], wants_labels: bool
    ) -> None:
        self._file = file
        self._spec = spec
        self._account = Account(file.line_count)
        self._bounds = self._locate_section()
        self._heading = next(
            (line for line in self._bounds.headings if line.number == self._bounds.heading), None
        )
        self._first_line = max(self._bounds.heading, spec.skip, file.hint_lines) + 1
        wanted = [*spec.at, *value_columns, *spec.where_columns]
        self._layout = find_layout(file, self._heading, self._lines, wanted, spec)
        self._indices = indices_of(self._layout, value_columns, spec)
        self._scanner = Scanner(self._layout, self._indices, spec)
        self._kind = self._kind_in_sample(wants_labels)

    def _locate_section(self) -> Bounds:
        spec = self._spec
        return spec.section.locate(
            lambda: itertools.islice(self._file.all_lines(), spec.skip, None), spec.name
        )

    def _lines(self) -> Iterator[Line]:
        return self._file.lines(self._first_line, self._bounds.end)

    def _kind_in_sample(self, wants_labels: bool) -> Kind:
        """Return what most of the first rows' keys are."""
        if not self._spec.at and self._indices.key[0] == self._indices.values[0]:
            return "labels"  # only the value can show what is a row
        rows = [self._scanner.row(line) for line in self._layout.sample.lines]
        with_values = [row for row in rows if is_number(row.value)]
        keys = [row.key for row in with_values or rows if row.key]
        kind = kind_of(keys, self._spec)
        if kind == "numbers" and wants_labels and all(key.isdecimal() for key in keys if is_number(key)):
            return "labels"
        return kind

    def table(self) -> Table:
        """Return the table."""
        extent = self._extent()
        rows = self._rows_used(extent.rows)
        spec = self._spec
        lines = np.array([row.line for row in rows])
        self._account.mark(lines, Role.USED)
        self._account.copy_roles(self._file.continued)

        sample = self._layout.sample
        is_used = np.isin([line.number for line in sample.lines], lines)
        table_sample = [cell for cells in itertools.compress(sample.rows, is_used) for cell in cells]
        columns = []
        declared_gaps = []
        for k, index in enumerate(self._indices.values):
            texts = [row.values[k] for row in rows]
            values = read_numbers(texts, lines, table_sample, f"column {index + 1} of {spec.name}", spec)
            declared_gaps.append(is_declared_gap(texts, values, spec))
            columns.append(np.where(declared_gaps[-1], np.nan, values))

        table = Table(
            columns,
            lines,
            self._account,
            is_blank=np.array([not row.value for row in rows]),
            is_declared_gap=declared_gaps[0],
            dialect=self._dialect(),
            doubts=extent.doubts + faults.doubts_about_text(extent.text, extent.rows[-1], self._kind, spec),
        )
        return self._with_positions(table, rows, table_sample, extent.titles) if spec.at else table

    def _dialect(self) -> str:
        file = self._file
        splitting = "" if file.is_workbook else f", split at {self._layout.sample.splitter.name}"
        return f"{plural(file.line_count, 'line')} of {file.encoding}{splitting}"

    def _extent(self) -> Extent:
        """Find the table's rows, and account for all other lines."""
        account = self._account
        bounds = self._bounds
        account.mark(slice(self._first_line), Role.OUTSIDE)
        account.mark(slice(int(min(bounds.end, self._file.line_count + 1)), None), Role.OUTSIDE)
        titles = self._account_for_header()

        first_line = max([self._first_line, *(line.number + 1 for line in self._layout.header)])
        rows = self._scanner.rows(self._file.lines(first_line, bounds.end))
        grouper = Grouper(self._layout, self._indices, self._kind, self._heading, self._spec)
        extent = Extent(self._layout, self._kind, bounds, titles, account, self._spec)
        extent.gather(grouper.blocks(rows))
        if not extent.rows:
            raise self._no_numbers_error()
        if extent.ends_early:
            account.mark(slice(extent.rows[-1].line + 1, None), Role.PAST_END)

        is_elsewhere = [not bounds.heading <= line.number <= extent.rows[-1].line for line in bounds.headings]
        if any(is_elsewhere) and not self._spec.section.occurrence:
            raise Ambiguous(self._spec.section.several_headings_text(bounds, self._spec.name))
        return extent

    def _account_for_header(self) -> list[Line]:
        """Account for the lines down to the end of the header, and return the last of them."""
        header = self._layout.header
        titles = [self._heading] if self._heading else []
        if not header:
            return titles
        for line in self._file.lines(self._first_line, header[-1].number):
            role = (
                Role.RULE if is_rule(line.text) else Role.COMMENT if comment_mark(line.text) else Role.TITLE
            )
            if line not in header:
                self._account.mark(line.number, role, line.text)
                titles.append(line)
                del titles[:-_MOST_TITLES_KEPT]
        for line in header:
            self._account.mark(line.number, Role.HEADER, line.text)
        return titles + header

    def _rows_used(self, rows: list[Row]) -> list[Row]:
        """Return the rows that `where` chooses, less any totals, once they are seen to be sound."""
        spec = self._spec
        for total in faults.totals_at_end(rows, spec):
            self._account.mark(total.line, Role.TOTAL, total.text)
            rows = rows[:-1]
        chosen = [row for row in rows if row.is_chosen]
        if self._file.is_workbook:
            faults.check_calculated(chosen, spec)
        if chosen and not any(_MEANT_AS_NUMBER.search(row.value) for row in chosen):
            raise self._no_numbers_error()
        faults.check_widths(rows, self._layout, self._indices, spec)
        if not chosen:
            raise self._none_chosen_error(rows)
        self._account.mark(np.array([row.line for row in rows]), Role.NOT_CHOSEN)
        return chosen

    def _no_numbers_error(self) -> TableError:
        spec = self._spec
        width = self._layout.sample.width
        index = self._indices.values[0]
        if spec.date_format and width > index:
            row = self._scanner.row(self._layout.sample.lines[self._layout.sample.typical])
            if is_number(row.value):
                return not_a_date_error(row.key, row.line, spec)
        advice = f"it has {plural(width, 'column')}" if width <= index else "check `at` and `column`"
        return TableError(f"{spec.name} has no numbers in column {index + 1}: {advice}, or add delimiter = ")

    def _none_chosen_error(self, rows: list[Row]) -> TableError:
        lines = {row.line for row in rows}
        splitter = self._layout.sample.splitter
        found: dict[int, dict[str, None]] = {index: {} for index in self._indices.where}
        for line in self._lines():
            if line.number in lines:
                cells = splitter.cells(line.text)
                for index, seen in found.items():
                    seen.update(dict.fromkeys(cells[index : index + 1]))
        contents = [
            f"Column {key} has {listed([repr(cell) for cell in found[index]])}"
            for key, index in zip(self._spec.where or (), self._indices.where)
        ]
        return TableError(f"no row of {self._spec.name} suits `where`. {'. '.join(contents)}")

    def _with_positions(
        self, table: Table, rows: list[Row], table_sample: list[str], titles: list[str]
    ) -> Table:
        spec = self._spec
        kind = faults.kind_of_all(rows, self._kind, self._layout, spec)
        keys = [row.key for row in rows]
        names = [name for index in self._indices.key for name in self._layout.names.of(index)]
        interleaving = find_interleaving(rows, self._lines, self._layout, self._indices)
        table = table._replace(kind=kind, at_name=" ".join(names), interleaving=interleaving)
        if kind != "numbers" and spec.unit:
            raise Ambiguous(
                f"`start` and `unit` are for an `at` that holds numbers, unlike that of {spec.name}. "
                "Leave them out"
            )
        if kind == "labels":
            return table._replace(at=np.array(keys))
        if kind == "dates":
            zone_of_table = "" if spec.timezone else _zone_of_table(table.at_name, titles)
            times = read_times(keys, table.lines, [row.zone or zone_of_table for row in rows], spec)
            return _with_times(table, times)

        is_clock = ":" in keys[0]
        at = _numeric_positions(keys, table.lines, table_sample, spec)
        if spec.start:
            seconds = at if is_clock else at * UNITS[spec.unit or "days"]
            return _with_times(table, counted_times(seconds, spec))
        return table._replace(at=at, is_clock=is_clock)


def _with_times(table: Table, times: Times) -> Table:
    return table._replace(
        at=times.positions, kind="dates", times=times, doubts=[*table.doubts, *times.doubts]
    )


def _zone_of_table(at_name: str, titles: list[str]) -> str:
    """Return the zone that the name of `at` gives, or else a title that is about the zone."""
    if zone := zone_in(at_name):
        return zone
    for title in titles:
        if _ABOUT_ZONE.search(title) and (zone := zone_in(title)):
            # A sentence may mean anything by it, so this is shown to the user, but is never converted from.
            return zone if is_utc(zone) else f"{zone} by its title"
    return ""


def _numeric_positions(keys: list[str], lines: Ints, table_sample: list[str], spec: TableSpec) -> Floats:
    """Return positions that are numbers, or times such as 12:30, which become seconds."""
    if ":" in keys[0]:
        at = np.array([clock_seconds(key) for key in keys], dtype=float)
    else:
        at = read_numbers(
            keys, lines, table_sample, f"`at` of {spec.name}", dataclasses.replace(spec, missing=None)
        )
    is_finite = np.isfinite(at)
    if not is_finite.all():
        line = lines[is_finite.argmin()]
        raise TableError(
            f"{spec.name}, line {line}: `at` is not a finite number, or not written like the rest. "
            "Mend that row"
        )
    return at
