"""Giving the words of a header to the columns under them, in a table that is laid out with spaces.

This serves where counting the names does not: they hold spaces, run together, take several lines, or leave
a column out.
"""

import itertools
from typing import NamedTuple

from ppso_mpi.readings.lines import Line
from ppso_mpi.tables.layout.sample import Sample
from ppso_mpi.tables.text.splitting import uncommented, word_spans

_SLACK = 2  # characters by which a name may stand off its column's edge
_MOST_STRAY_WORDS = 1 / 3  # the share of a line's words that may stand above no column


class _Span(NamedTuple):
    """A stretch of a line."""

    start: int
    end: int

    def overlaps(self, other: "_Span") -> bool:
        return self.start < other.end and other.start < self.end

    def lines_up_with(self, column: "_Span") -> bool:
        is_inside = column.start <= self.start and self.end <= column.end
        is_around = self.start <= column.start and column.end <= self.end
        is_flush = min(abs(self.start - column.start), abs(self.end - column.end)) <= _SLACK
        return is_inside or is_around or is_flush


def names_above_columns(lines: list[Line], sample: Sample) -> tuple[list[Line], list[list[str]]]:
    """Return the lines that are aligned with the columns, and rows with a name or "" for each column.

    There is a row for each of those lines, and one for each stack of such lines, so
    that "Maximum" above "Depth" is also "Maximum Depth".
    """
    columns = _column_spans(sample)
    if not columns:
        return [], []
    aligned = {line: names for line in lines if (names := _names_in(line.text, columns))}
    rows = list(aligned.values())
    stacks = []
    for first, last in itertools.combinations(range(len(rows)), 2):
        stacks.append([" ".join(filter(None, words)) for words in zip(*rows[first : last + 1])])
    return list(aligned), rows + stacks


def _column_spans(sample: Sample) -> list[_Span]:
    """Return the stretch that each column takes in the rows, or nothing if they are not kept apart."""
    spans_by_row = []
    for line in sample.lines:
        spans = [_Span(*span) for span in word_spans(line.text.expandtabs())]
        if len(spans) == sample.width:
            spans_by_row.append(spans)
    columns = []
    for spans_of_column in zip(*spans_by_row):
        starts, ends = zip(*spans_of_column)
        columns.append(_Span(min(starts), max(ends)))
    are_apart = all(left.end <= right.start for left, right in itertools.pairwise(columns))
    return columns if are_apart else []


def _names_in(line: str, columns: list[_Span]) -> list[str] | None:
    """Return the name above each column, or None if the line is not aligned with them."""
    line = line.expandtabs()
    if "  " not in line.rstrip():  # with no padding, any alignment is chance
        return None
    line = uncommented(line)
    words = [_Span(*span) for span in word_spans(line)]
    names: dict[int, _Span] = {}
    strays = []
    for word in words:
        pieces = _pieces_by_column(word, columns)
        if not pieces:
            strays.append(word)
        for index, piece in pieces.items():
            if index in names and piece.start - names[index].end > 1:  # two names above one column
                return None
            names[index] = _Span(names.get(index, piece).start, piece.end)
    are_aligned = all(span.lines_up_with(columns[index]) for index, span in names.items())
    if not are_aligned or len(strays) > _MOST_STRAY_WORDS * len(words):
        return None
    for stray in reversed(strays):  # a name may be wider than its column, as "Max Depth" is
        for index, name in names.items():
            if name.start == stray.end + 1:
                names[index] = _Span(stray.start, name.end)
    return [line[slice(*names[index])].strip('"') if index in names else "" for index in range(len(columns))]


def _pieces_by_column(word: _Span, columns: list[_Span]) -> dict[int, _Span]:
    """Return the column under a word. Names that fill their fields run together, and are cut apart."""
    under = [index for index, column in enumerate(columns) if word.overlaps(column)]
    if len(under) <= 1:
        return dict.fromkeys(under, word)
    if word.end != columns[under[-1]].end:
        return {}
    cuts = [word.start, *(columns[index].end for index in under)]
    return {index: _Span(start, end) for index, (start, end) in zip(under, itertools.pairwise(cuts))}
