"""Finding a table in its section of a file: by the names of its columns, its heading, or its size."""

import collections
import functools
import itertools
import math
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ppso_mpi.errors import unknown
from ppso_mpi.readings.lines import Line
from ppso_mpi.tables.cells import is_datum, is_number
from ppso_mpi.tables.layout import sample as samples
from ppso_mpi.tables.layout.header import Header, read_header, splittings_at_spaces
from ppso_mpi.tables.layout.names import Names, folded
from ppso_mpi.tables.layout.sample import MOST_ROWS, Run, Sample
from ppso_mpi.tables.spec import Column, TableError, TableSpec
from ppso_mpi.tables.text.source import FALLBACK_ENCODING, TableFile
from ppso_mpi.tables.text.splitting import SPACES, has_datum, is_rule, uncommented

_MOST_TRIES = 300  # lines that are tried as the header, since a name may also be in every row
_LINES_AHEAD = 2000  # below a header, among which its first rows are sought
_MOST_NAMES_LISTED = 40  # in the message for an unknown name
_WORD = re.compile(r"\w+")

ReadLines = Callable[[], Iterator[Line]]


class Layout(NamedTuple):
    """How to read a table's rows."""

    sample: Sample
    header: list[Line]  # the lines that hold the names. It is empty if all columns are given by number
    names: Names
    wanted: list[Column]

    def is_header(self, text: str) -> bool:
        """Return True if any columns are wanted by name, and a line has each name as a cell."""
        names = [column for column in self.wanted if isinstance(column, str)]
        if not names or not all(_pattern_of(name).search(text) for name in names):
            return False
        splittings = [self.sample.splitter.cells(uncommented(text))]
        if self.sample.splitter.delimiter in (
            SPACES,
            "\t",
        ):  # names between spaces may head cells between tabs
            splittings += splittings_at_spaces(text)
        return not has_datum(text) and any(Names([names]).has_all(self.wanted) for names in splittings)


def find_layout(
    file: TableFile, heading: Line | None, read_lines: ReadLines, wanted: list[Column], spec: TableSpec
) -> Layout:
    """Return the layout of the table that has the wanted columns.

    Args:
        file: The table's file.
        heading: The line that `after` picked, which may itself hold the names.
        read_lines: Gives the lines below that, each time that it is called.
        wanted: The columns.
        spec: The table's keys.
    """
    names = [column for column in wanted if isinstance(column, str)]
    if names:
        lines = itertools.chain([heading] if heading else [], read_lines())
        if header := _find_header(file, lines, wanted, spec):
            return Layout(header.sample, header.lines, header.names, wanted)

    run = _find_run(file, heading, read_lines, spec)
    if run is None:
        place = f" below line {heading.number}" if heading else ""
        is_empty = not heading and next(read_lines(), None) is None
        raise TableError(f"{spec.name} is empty" if is_empty else f"{spec.name} has no numbers{place}")
    if heading and not run.titles:
        run = Run([heading], run.rows)
    sample = Sample.of(run, file)
    if names:
        raise _unknown_name_error(names, run, sample, file, spec)
    return Layout(sample, [], _names_for_messages(run, sample), wanted)


def _find_run(file: TableFile, heading: Line | None, read_lines: ReadLines, spec: TableSpec) -> Run | None:
    """Return the rows that show the table's layout, without the help of names."""

    def has_values(run: Run) -> bool:
        if isinstance(spec.column, str):
            return True
        return any(map(is_number, Sample.of(run, file).column(spec.column - 1)))

    choose = samples.first_run if heading and not spec.section.until else samples.main_run
    return (
        choose(filter(has_values, samples.runs(read_lines())))
        or choose(samples.runs(read_lines()))
        or samples.wordy_run(read_lines())
    )


@functools.lru_cache(maxsize=64)
def _pattern_of(name: str) -> re.Pattern[str]:
    """Return a quick test that any line passes which has this name, or in a stack of names its first word."""
    word = _WORD.search(name)
    return re.compile(re.escape(word[0] if word else name), re.IGNORECASE)


def _find_header(
    file: TableFile, lines: Iterator[Line], wanted: list[Column], spec: TableSpec
) -> Header | None:
    """Return the first header that has the wanted names.

    A title or a list of settings may hold the same words, so a later one wins until the rows have begun.
    """
    patterns = [_pattern_of(column) for column in wanted if isinstance(column, str)]
    words = {
        word for column in wanted if isinstance(column, str) for word in _WORD.findall(column.casefold())
    }
    found: Header | None = None
    refusal: TableError | None = None
    refused_rows = math.inf  # where the rows begin under names that do not fit them
    tries = 0
    for line, below in _with_lines_below(lines):
        if line.number >= (_first_sure_row(found.sample) if found else refused_rows):
            break
        if not any(pattern.search(line.text) for pattern in patterns):
            continue
        is_whole_word = not words.isdisjoint(_WORD.findall(line.text.casefold()))
        if has_datum(line.text) and not is_whole_word:  # names may run together, but not among numbers
            continue
        tries += 1
        if tries > _MOST_TRIES:
            break
        run = samples.run_below(line, below)
        if run is None:
            continue
        sample = Sample.of(run, file)
        if all(map(is_datum, filter(None, sample.splitter.cells(line.text)))):
            continue
        try:
            header = read_header(run, sample, wanted, spec)
        except TableError as error:
            refusal = error
            if not found and _is_surely_table(sample):
                refused_rows = sample.lines[0].number
            continue
        if header and (not found or _replaces(header, found)):
            found = header
    if refusal and not found:
        raise refusal
    return found


def _with_lines_below(lines: Iterator[Line]) -> Iterator[tuple[Line, collections.deque[Line]]]:
    below = collections.deque(itertools.islice(lines, _LINES_AHEAD))
    while below:
        line = below.popleft()
        below.extend(itertools.islice(lines, 1))
        yield line, below


def _first_sure_row(sample: Sample) -> float:
    """Return the line of the first row that begins with a number or a date, or else one well below."""
    for line, cells in zip(sample.lines, sample.rows):
        if is_datum(next(filter(None, cells), "")) and len(cells) == sample.width:
            return line.number
    return sample.lines[0].number + MOST_ROWS


def _is_surely_table(sample: Sample) -> bool:
    return len(sample.lines) > 1 and _first_sure_row(sample) == sample.lines[0].number


def _replaces(later: Header, earlier: Header) -> bool:
    """Return True if an earlier line with the wanted names was only a title or a setting."""
    if later.lines[0] in earlier.lines or later.names.rows == earlier.names.rows:
        return False
    if later.lines[0].number <= earlier.sample.lines[0].number:
        return len(later.names.rows[0]) >= min(len(earlier.names.rows[0]), later.sample.width)
    return _first_sure_row(later.sample) == later.sample.lines[0].number


def _names_for_messages(run: Run, sample: Sample) -> Names:
    """Return the titles that have a word for each column. They may show a zone or a unit."""
    rows = [sample.splitter.cells(uncommented(line.text)) for line in run.titles]
    return Names([cells for cells in rows if len(cells) == sample.width])


def _unknown_name_error(
    names: list[str], run: Run, sample: Sample, file: TableFile, spec: TableSpec
) -> TableError:
    """Return the error for names that no header has. It lists those above the file's main table."""
    first_rows = [line for line, cells in zip(run.rows[:2], sample.rows) if not all(map(is_datum, cells))]
    titles = [line.text for line in (*run.titles, *first_rows) if not is_rule(line.text)]
    if not titles:
        return TableError(
            f"{spec.name} has no row of names, so there is no {names[0]!r}. Give the column's number"
        )

    def merit(cells: list[str]) -> tuple[int, bool, bool]:
        names_found = sum(1 for name in names if Names([cells]).indices(name))
        return names_found, not has_datum("\t".join(cells)), len(cells) >= sample.width

    rows = [sample.splitter.cells(uncommented(text)) for text in titles]
    rows += [uncommented(text).split() for text in titles]
    known = max(rows, key=merit)
    absent = next((name for name in names if not Names([known]).indices(name)), None)
    if absent is None:
        return TableError(f"{spec.name} has no rows that suit the names {names}. Give the columns' numbers")
    listed_names = [name for name in known if folded(name)][:_MOST_NAMES_LISTED]
    message = str(unknown(f"column in {spec.name}:", absent, listed_names))
    if file.encoding == FALLBACK_ENCODING:
        return TableError(f"{message} If accents are garbled, add encoding = ")
    return TableError(message.rstrip("."))
