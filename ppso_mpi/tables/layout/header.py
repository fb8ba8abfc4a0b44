"""Saying which column each name of a header belongs to, or that this is not clear."""

import itertools
import re
from typing import NamedTuple

from ppso_mpi.messages import plural
from ppso_mpi.readings.lines import Line
from ppso_mpi.tables.cells import is_datum, is_number
from ppso_mpi.tables.layout.aligned import names_above_columns
from ppso_mpi.tables.layout.names import Names
from ppso_mpi.tables.layout.sample import MOST_TITLES, Run, Sample
from ppso_mpi.tables.spec import Ambiguous, Column, TableSpec
from ppso_mpi.tables.text.splitting import SPACES, WIDE_SPACES, Splitter, comment_mark, uncommented
from ppso_mpi.tables.times.dates import CLOCK, is_date

_NAME_WITH_UNIT = re.compile(
    r"""
    [^\s(\[]++                                        # a word
    (?: \s*+ (?: \( [^()]*+ \) | \[ [^][]*+ \] ) )?  # and a unit in round or square brackets
    """,
    re.VERBOSE,
)
_QUOTED = re.compile(r'"([^"]*)"')
_LEAD_IN = re.compile(r"\s*+ (?: ~\w+ | \w+ [ ]? [:=] ) \s", re.VERBOSE)  # as in "Data:  y  x"


class Header(NamedTuple):
    """The names of a table's columns, and the rows that they were matched to."""

    lines: list[Line]  # that hold the names
    names: Names
    sample: Sample


def read_header(run: Run, sample: Sample, wanted: list[Column], spec: TableSpec) -> Header | None:
    """Return the header that the first of a run's titles is, or None if it lacks a wanted name.

    It is refused if it has them all, but does not show which columns they belong to.
    """
    line = run.titles[0]
    splitter = sample.splitter
    if not splitter.is_spaces:
        names = _names_between_marks(line, sample)
        if Names([names]).has_all(wanted) and (len(names) > 1 or sample.width == 1):
            return Header([line], Names([_in_place(names, line, sample, spec)]), sample)

    if len(run.titles) > MOST_TITLES:  # so far above the rows, as many words as columns may be chance
        return None
    splittings = [names for names in splittings_at_spaces(line.text) if Names([names]).has_all(wanted)]
    for names in splittings:
        if counted := _one_for_each_column(names, sample):
            return Header([line], Names([counted]), sample)
    if splittings and len(splittings[0]) == 1 and comment_mark(line.text) and _names_only_at(wanted, spec):
        return Header([line], Names(splittings[:1]), sample)  # as "# Time" is, above OpenFOAM's probes
    if splittings and splitter.delimiter == "\t" and len(run.titles) == 1:
        raise _unclear_error(splittings[0], line, sample, spec)
    if not splitter.is_spaces:
        return None

    if header := _with_spaces_in_cells(run, wanted) or _aligned(run, sample, wanted):
        return header
    if not splittings:
        return None
    names = splittings[0]
    if len(names) == sample.width - 1 and _has_row_names(line, sample):
        return Header([line], Names([["", *names]]), sample)
    raise _unclear_error(names, line, sample, spec)


def _names_only_at(wanted: list[Column], spec: TableSpec) -> bool:
    return [column for column in wanted if isinstance(column, str)] == list(spec.at)


def _names_between_marks(line: Line, sample: Sample) -> list[str]:
    """Return the cells of a header, less any empty ones that only pad it."""
    names = sample.splitter.cells(uncommented(line.text))
    if len(names) > sample.width and all(sample.rows[sample.typical]):
        filled = [name for name in names if name]
        is_padded = sample.splitter.delimiter == "\t" or (comment_mark(line.text) and not names[0])
        is_full = all(len(sample.splitter.split(row.text)) < len(names) for row in sample.lines)
        if is_padded and is_full and len(filled) == sample.width:
            return filled
    return names


def _in_place(names: list[str], line: Line, sample: Sample, spec: TableSpec) -> list[str]:
    """Return a name for each column, given the cells of a header with marks between them."""
    splitter = sample.splitter
    if splitter.has_vectors and (counted := _one_for_each_column(names, sample)):
        return counted
    cell_count = len(splitter.split(line.text.rstrip(" ")))  # an empty one at its end counts
    extra = sample.width - cell_count
    if extra <= 0:
        return names
    if extra == 1 and _has_row_names(line, sample):
        return ["", *names]

    has_empty_column = any(not sample.column(index) for index in range(1, len(names)))
    may_be_padded = (
        splitter.delimiter == "\t" and has_empty_column and is_number(sample.rows[sample.typical][-1])
    )
    if splitter.has_vectors or may_be_padded or (extra == 1 and _may_have_row_names(sample)):
        raise _unclear_error(names, line, sample, spec)
    return names


def _has_row_names(line: Line, sample: Sample) -> bool:
    """Return True if a table is as R writes it: in quotes, with a row's number under no name."""
    are_quoted = all(row.text.startswith('"') for row in (line, *sample.lines))
    return are_quoted and all(cell.isdecimal() for cell in sample.column(0))


def _may_have_row_names(sample: Sample) -> bool:
    """Return True if the column that lacks a name may be the first, and not the last."""
    if all(row.text.startswith('"') for row in sample.lines):
        return True
    cells = sample.column(0)
    are_row_numbers = all(cell.isdecimal() and int(cell[-9:]) > 0 for cell in cells)
    are_words = not any(map(is_datum, cells))
    return are_row_numbers or (are_words and is_number(sample.rows[sample.typical][-1]))


def splittings_at_spaces(text: str) -> list[list[str]]:
    """Return the ways to split a header at spaces, the likeliest first. A name may itself hold some."""
    text = uncommented(text)
    if lead_in := _LEAD_IN.match(text):
        text = text[lead_in.end() :]
    words = Splitter(SPACES).cells(text)
    with_units = _NAME_WITH_UNIT.findall(text)
    has_units = any(word[:1] in "([" for word in words[1:])
    first_two = [with_units, words] if has_units else [words, with_units]
    others = [Splitter(WIDE_SPACES).cells(text), _QUOTED.findall(text), Splitter(",").cells(text)]
    return [names for names in (*first_two, *others) if names]


def _one_for_each_column(names: list[str], sample: Sample) -> list[str] | None:
    """Return a name for each column if their number allows that.

    A vector has one name for all its numbers, and between spaces a date has one for its time too.
    """
    if len(names) == sample.width:
        return names
    if sample.splitter.has_vectors:
        counts = sample.splitter.columns_per_cell(sample.lines[sample.typical].text)
        if len(names) == len(counts):
            return [name for name, count in zip(names, counts) for _ in range(count)]
    if sample.splitter.is_spaces and len(names) == sample.width - 1:
        for index, (left, cell) in enumerate(itertools.pairwise(sample.rows[sample.typical]), start=1):
            if is_date(left, needs_year=False) and not is_number(left) and CLOCK.fullmatch(cell):
                return [*names[:index], "", *names[index:]]
    return None


def _with_spaces_in_cells(run: Run, wanted: list[Column]) -> Header | None:
    """Return the header if wide spaces separate as many names as cells, as they do for "Tank 1   5.0"."""
    line = run.titles[0]
    sample = Sample(run, Splitter(WIDE_SPACES))
    names = sample.splitter.cells(uncommented(line.text))
    has_numbers_in_one_cell = any(
        sum(map(is_number, Splitter(SPACES).cells(cell))) > 1 for row in sample.rows for cell in row
    )
    are_as_wide = len(names) > 1 and all(len(cells) == len(names) for cells in sample.rows)
    if are_as_wide and not has_numbers_in_one_cell and Names([names]).has_all(wanted):
        return Header([line], Names([names]), sample)
    return None


def _aligned(run: Run, sample: Sample, wanted: list[Column]) -> Header | None:
    lines, rows = names_above_columns(run.titles, sample)
    names = Names(rows)
    return Header(lines, names, sample) if names.has_all(wanted) else None


def _unclear_error(names: list[str], line: Line, sample: Sample, spec: TableSpec) -> Ambiguous:
    advice = "Give the columns' numbers, or add delimiter = "
    if sample.splitter.delimiter == "," and len(names) < sample.width:
        advice = (
            "Give the columns' numbers. If it has decimal commas, save it with semicolons between the cells"
        )
    return Ambiguous(
        f"{spec.name} has {plural(len(names), 'name')} on line {line.number} for "
        f"{plural(sample.width, 'column')}, so it is not clear which is which. {advice}"
    )
