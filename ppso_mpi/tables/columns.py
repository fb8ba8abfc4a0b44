"""Reading the wanted columns of a table, with an account of every line of its file."""

import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ppso_mpi.errors import Doubt
from ppso_mpi.messages import plural
from ppso_mpi.readings.lines import Line
from ppso_mpi.readings.section import SectionError
from ppso_mpi.tables.account import Account, Role
from ppso_mpi.tables.cells import is_number
from ppso_mpi.tables.layout.finding import find_layout
from ppso_mpi.tables.layout.headings import check_own_table
from ppso_mpi.tables.placing import with_positions
from ppso_mpi.tables.positions import Kind, kind_of
from ppso_mpi.tables.rows import faults
from ppso_mpi.tables.rows.blocks import Grouper
from ppso_mpi.tables.rows.choosing import doubts_about_choice, none_chosen_error
from ppso_mpi.tables.rows.extent import Extent, SeveralTables, role_of_text
from ppso_mpi.tables.rows.listing import several_tables_error
from ppso_mpi.tables.rows.scan import Row, Scanner, indices_of
from ppso_mpi.tables.rows.totals import count_totals
from ppso_mpi.tables.rows.verdicts import Judge
from ppso_mpi.tables.series import find_interleaving
from ppso_mpi.tables.spec import Ambiguous, Column, TableError, TableSpec
from ppso_mpi.tables.table import Table
from ppso_mpi.tables.text.source import TableFile, opened
from ppso_mpi.tables.times.column import not_a_date_error
from ppso_mpi.tables.values import is_declared_gap, read_numbers

_MOST_TITLES_KEPT = 500  # just above a header, to know them again on a later page
_MEANT_AS_NUMBER = re.compile(r"[\d*]|^[-+]?(?:nan|inf)", re.IGNORECASE)


def read_table(
    path: Path, spec: TableSpec, more_columns: Sequence[Column] = (), other_kind: Kind | None = None
) -> Table:
    """Read a table's `at`, its `column`, and after that any `more_columns` of numbers.

    `other_kind` is that of the table that it will be matched to. It says whether whole numbers are labels.
    """
    with opened(path, spec) as file:
        try:
            return _Reader(file, spec, [spec.column, *more_columns], other_kind).table()
        except SectionError as error:
            raise TableError(str(error)) from None
        except SeveralTables as several:
            raise several_tables_error(several.starts, file, spec) from None


class _Reader:
    """Takes the steps from an open file to its table."""

    def __init__(
        self, file: TableFile, spec: TableSpec, value_columns: list[Column], other_kind: Kind | None
    ) -> None:
        self._file = file
        self._spec = spec
        self._account = Account(file.line_count)
        skip = min(spec.skip, file.line_count)
        self._bounds = spec.section.locate(lambda: itertools.islice(file.all_lines(), skip, None), spec.name)
        self._first_line = max(self._bounds.start, skip, file.hint_lines) + 1
        wanted = [*spec.at, *value_columns, *spec.where_columns]
        self._layout = find_layout(file, self._bounds.heading, self._lines, wanted, spec)
        self._indices = indices_of(self._layout, value_columns, spec)
        self._scanner = Scanner(self._layout, self._indices, spec)

        keys = self._sample_keys()
        self._kind = kind_of(keys, len(self._indices.key), spec)
        are_whole = self._kind == "numbers" and all(key.isdecimal() for key in keys if is_number(key))
        self._takes_identifiers = are_whole and other_kind is None
        is_value_alone = not spec.at and self._indices.key[0] == self._indices.values[0]
        if is_value_alone or (are_whole and other_kind == "labels"):
            self._kind = "labels"

    def _lines(self) -> Iterator[Line]:
        return self._file.lines(self._first_line, self._bounds.end)

    def _sample_keys(self) -> list[str]:
        rows = [self._scanner.row(line) for line in self._layout.sample.lines]
        with_values = [row for row in rows if is_number(row.value)]
        return [row.key for row in with_values or rows if row.key]

    def table(self) -> Table:
        """Return the table."""
        spec = self._spec
        extent = self._extent()
        doubts = self._check_heading(extent.rows) + extent.doubts
        doubts += faults.doubts_about_text(extent.text, extent.rows[-1], self._kind, spec)
        rows = self._chosen_rows(extent.rows)
        doubts += doubts_about_choice(extent.rows, spec)
        doubts += faults.doubts_about_last_row(extent.rows, self._indices, spec)
        table_sample = self._cells_in_sample(rows)
        table = self._values(rows, table_sample)
        if not spec.at and spec.where is None:
            count, more_doubts = count_totals(rows, table.columns[0], spec)
            doubts += more_doubts
            for total in rows[len(rows) - count :]:
                self._account.mark(total.line, Role.TOTAL, total.text)
            table = table.first_rows(len(rows) - count)
        self._account.mark(table.lines, Role.USED)
        self._account.copy_roles(self._file.continued)
        table = table._replace(dialect=self._dialect(), doubts=doubts)
        if not spec.at:
            return table

        table = table._replace(
            kind=faults.kind_of_all(rows, self._kind, self._layout, spec),
            at_name=" ".join(name for index in self._indices.key for name in self._layout.names.of(index)),
            interleaving=find_interleaving(rows, self._lines, self._layout, self._indices),
        )
        return with_positions(table, rows, table_sample, extent.titles, spec)

    def _cells_in_sample(self, rows: list[Row]) -> list[str]:
        """Return the cells of all columns, in those of these rows that are in the layout's sample."""
        sample = self._layout.sample
        is_used = np.isin([line.number for line in sample.lines], [row.line for row in rows])
        return [cell for cells in itertools.compress(sample.rows, is_used) for cell in cells]

    def _values(self, rows: list[Row], table_sample: list[str]) -> Table:
        """Return the table of these rows, as yet with no positions."""
        spec = self._spec
        lines = np.array([row.line for row in rows])
        columns = []
        declared_gaps = []
        for k, index in enumerate(self._indices.values):
            texts = [row.values[k] for row in rows]
            values = read_numbers(texts, lines, table_sample, f"column {index + 1} of {spec.name}", spec)
            declared_gaps.append(is_declared_gap(texts, values, spec))
            columns.append(np.where(declared_gaps[-1], np.nan, values))
        # Between spaces, a row with no value has more likely been cut short.
        has_marks = not self._layout.sample.splitter.is_spaces
        is_blank = np.array([has_marks and not row.value for row in rows])
        return Table(columns, lines, self._account, is_blank, declared_gaps[0])

    def _dialect(self) -> str:
        file = self._file
        splitting = "" if file.is_workbook else f", split at {self._layout.sample.splitter.name}"
        return f"{plural(file.line_count, 'line')} of {file.encoding}{splitting}"

    def _extent(self) -> Extent:
        """Find the table's rows, and account for all other lines."""
        bounds = self._bounds
        layout = self._layout
        self._account.mark(slice(self._first_line), Role.OUTSIDE)
        self._account.mark(slice(int(min(bounds.end, self._file.line_count + 1)), None), Role.OUTSIDE)
        titles = self._account_for_header()

        first_line = max([self._first_line, *(line.number + 1 for line in layout.header)])
        rows = self._scanner.rows(self._file.lines(first_line, bounds.end))
        judge = Judge(layout, self._indices, self._kind, bounds.heading, self._spec)
        blocks = Grouper(judge, layout, self._kind, self._takes_identifiers, self._spec).blocks(rows)
        extent = Extent(blocks, titles, layout, self._kind, bounds, self._account, self._spec)
        if not extent.rows:
            raise self._no_numbers_error()
        return extent

    def _account_for_header(self) -> list[str]:
        """Account for the lines down to the end of the header, and return the last of them."""
        header = self._layout.header
        titles = [self._bounds.heading.text] if self._bounds.heading else []
        if not header:
            return titles
        for line in self._file.lines(self._first_line, header[-1].number):
            if line not in header and line.text.strip():
                self._account.mark(line.number, role_of_text(line.text, Role.TITLE), line.text)
                titles.append(line.text)
                del titles[:-_MOST_TITLES_KEPT]
        for line in header:
            self._account.mark(line.number, Role.HEADER, line.text)
        return titles + [line.text for line in header]

    def _check_heading(self, rows: list[Row]) -> list[Doubt]:
        """Refuse rows that `after` does not surely pick, or return any doubt about that."""
        bounds = self._bounds
        section = self._spec.section
        top = self._layout.header[0].number if self._layout.header else rows[0].line
        are_all_within = all(
            line == bounds.heading or top <= line.number <= rows[-1].line for line in bounds.headings
        )
        if not are_all_within and not section.occurrence:
            raise Ambiguous(section.several_headings_text(bounds, self._spec.name))
        if not bounds.heading or section.until:
            return []
        between = list(self._file.lines(self._first_line, rows[0].line))
        return check_own_table(between, self._layout.header, rows[0].line, bounds, self._spec)

    def _chosen_rows(self, rows: list[Row]) -> list[Row]:
        """Return the rows that `where` chooses, once they are seen to be sound."""
        spec = self._spec
        chosen = [row for row in rows if row.is_chosen]
        if self._file.is_workbook:
            faults.check_calculated(chosen, spec)
        if chosen and not any(_MEANT_AS_NUMBER.search(row.value) for row in chosen):
            raise self._no_numbers_error()
        faults.check_widths(rows, self._layout, self._indices, spec)
        if not chosen:
            raise none_chosen_error(rows, spec)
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
