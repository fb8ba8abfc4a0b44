"""Grouping rows into blocks of data, each with the text above it.

A row that looks like its neighbours but does not fit them is kept in their block. Its bad cell is then an
error, and the row is not quietly lost.
"""

import enum
import re
from collections.abc import Generator, Iterable, Iterator
from typing import NamedTuple

from ppso_mpi.readings.lines import Line
from ppso_mpi.tables.cells import has_digit, is_datum, is_gap, is_number
from ppso_mpi.tables.layout.finding import Layout
from ppso_mpi.tables.positions import Kind, is_position
from ppso_mpi.tables.rows.scan import Indices, Row
from ppso_mpi.tables.spec import TableSpec
from ppso_mpi.tables.text.splitting import comment_mark, has_datum, is_numbered_label, is_rule
from ppso_mpi.tables.text.workbook import UNCALCULATED

_WORDS_OF_PROSE = 3  # a line with this many more words than a row has is a sentence
_TOTAL = re.compile(
    r"""
    [\W_]* (?: grand | sub )? [ -]?
    (?: totals? | totale | totaal | sum | summe | somme | gesamt | system | all | overall
      | mean | average | avg | mittel(?:wert)? | moyenne | median | min(?:imum)? | max(?:imum)?
      | std | st\.?dev | sd | count )
    \b
    """,
    re.IGNORECASE | re.VERBOSE,
)
_WORD = re.compile(r"(?<![\w.])[^\W\d]{2,}")
_NUMBERS = re.compile(r"[-+]?\d[\d.]*(?:[eE][-+]?\d+)?")
_SPOILT_VALUE = re.compile(
    r"[<>~\u2264\u2265*=] | [-+.]?\d(?!/)", re.VERBOSE
)  # <0.1, **** or 12x, but no 1/s


class Block(NamedTuple):
    """Rows of data with nothing but blank lines between them."""

    above: list[Row]  # the text since the last block
    rows: list[Row]  # empty for the text at the end of the section


class _Verdict(enum.Enum):
    DATA = enum.auto()
    STRAY = enum.auto()  # like data, but for one cell or its width
    TEXT = enum.auto()


def squeezed(text: str) -> str:
    """Return a line with single spaces, so that it equals itself on another page."""
    return " ".join(text.split())


def is_total(row: Row) -> bool:
    """Return True if a row begins with a word such as Total or Mean."""
    return bool(_TOTAL.match(row.text))


def is_identifier(key: str) -> bool:
    """Return True if a key is like T1 or "Tank 1", which may stand among labels that are whole numbers."""
    return key[:1].isalpha() and has_digit(key)


def _form_of(text: str) -> str:
    """Return a line without its numbers, so that "Page 2" equals "Page 1"."""
    return _NUMBERS.sub("0", squeezed(text))


class Grouper:
    """Groups the rows of one table. `kind` is that of their keys."""

    def __init__(
        self, layout: Layout, indices: Indices, kind: Kind, heading: Line | None, spec: TableSpec
    ) -> None:
        sample = layout.sample
        self._layout = layout
        self._indices = indices
        self._kind = kind
        self._spec = spec
        self._width = sample.width
        self._is_spaces = sample.splitter.is_spaces
        self._markers = spec.missing_words
        self._headers = {squeezed(line.text) for line in layout.header}  # and later the titles
        typical = sample.lines[sample.typical].text
        self._usual_words = len(_WORD.findall(typical))
        self._has_whole_keys = all(
            cell.isdecimal() for cell in sample.rows[sample.typical][indices.key[0] :][:1]
        )
        # The forms of the titles. A line of such a form is a title wherever it stands.
        self._title_forms: set[str] = set()
        if heading and (kind != "labels" or _form_of(heading.text) != _form_of(typical)):
            self._title_forms.add(_form_of(heading.text))
        self._has_begun = False

    def blocks(self, rows: Iterable[Row]) -> Iterator[Block]:
        """Yield the blocks in turn, and last of all one with any text that follows them."""
        above: list[Row] = []
        run: list[tuple[Row, _Verdict]] = []
        for row in rows:
            verdict = self._verdict(row)
            if verdict is _Verdict.DATA and not self._has_begun:
                self._note_titles([*above, *(stray for stray, _ in run)])
            if verdict is not _Verdict.TEXT:
                run.append((row, verdict))
                continue
            if run:
                above = yield from self._blocks_of_run(above, run)
                run = []
            above.append(row)
        above = yield from self._blocks_of_run(above, run)
        yield Block(above, [])

    def _note_titles(self, titles: list[Row]) -> None:
        self._has_begun = True
        self._headers |= {squeezed(row.text) for row in titles}
        if self._kind != "labels":
            self._title_forms |= {_form_of(row.text) for row in titles if row.key[:1].isalpha()}

    def _verdict(self, row: Row) -> _Verdict:
        if not row.text:
            is_data = self._kind == "labels" or is_position(row.key, self._kind, self._spec)
            return _Verdict.DATA if is_data else _Verdict.STRAY
        if comment_mark(row.text):
            is_label = self._kind == "labels" and is_numbered_label(row.text) and self._has_value(row)
            return _Verdict.DATA if is_label else _Verdict.TEXT
        if is_rule(row.text) or not row.width or squeezed(row.text) in self._headers:
            return _Verdict.TEXT
        if self._kind == "labels":
            return self._verdict_on_label(row)
        return self._verdict_on_position(row)

    def _verdict_on_position(self, row: Row) -> _Verdict:
        if self._is_prose(row):
            return _Verdict.TEXT
        if is_position(row.key, self._kind, self._spec):
            # Above the rows, a number with no value is their count, or a setting.
            is_too_short = row.width <= self._indices.values[0] and row.width == 1 and self._kind == "numbers"
            return _Verdict.TEXT if is_too_short and not self._has_begun else _Verdict.DATA
        if row.key.startswith(UNCALCULATED):
            return _Verdict.STRAY
        if not is_number(row.value) or is_total(row) or _form_of(row.text) in self._title_forms:
            return _Verdict.TEXT
        is_as_wide = row.width == self._width or not self._is_spaces
        return _Verdict.STRAY if is_as_wide or row.key[:1].isdigit() else _Verdict.TEXT

    def _verdict_on_label(self, row: Row) -> _Verdict:
        is_title = _form_of(row.text) in self._title_forms or self._is_prose(row)
        if is_title or (self._layout.mentions_names(row.text) and not has_datum(row.text)):
            return _Verdict.TEXT
        if self._is_spaces and row.width != self._width:
            return _Verdict.STRAY if has_datum(row.text) else _Verdict.TEXT
        is_lone_word = self._width > 1 and self._layout.sample.splitter.delimiter not in row.text
        if is_lone_word and not self._is_spaces:
            return _Verdict.TEXT
        if self._has_value(row) and (row.key or not self._spec.at):
            is_title_with_empty_cells = row.width == 1 < self._width and not self._has_begun
            return _Verdict.TEXT if is_title_with_empty_cells else _Verdict.DATA
        return _Verdict.STRAY if row.width > self._indices.values[0] else _Verdict.TEXT

    def _has_value(self, row: Row) -> bool:
        return (
            is_number(row.value)
            or is_gap(row.value, self._markers)
            or (row.value.count(":") == 2 and is_datum(row.value))
        )

    def _is_prose(self, row: Row) -> bool:
        if not self._is_spaces or row.width == self._width:
            return False
        words = [word for word in _WORD.findall(row.text) if not is_gap(word)]
        return len(words) >= self._usual_words + _WORDS_OF_PROSE

    def _blocks_of_run(
        self, above: list[Row], run: list[tuple[Row, _Verdict]]
    ) -> Generator[Block, None, list[Row]]:
        """Yield the blocks among rows of data and strays, and return the text that is left at the end."""
        data = [k for k, (_, verdict) in enumerate(run) if verdict is _Verdict.DATA]
        rows: list[Row] = []
        for k, (row, verdict) in enumerate(run):
            if verdict is _Verdict.DATA or (data and self._belongs(k, run, data[0], data[-1])):
                row.is_stray = verdict is _Verdict.STRAY
                rows.append(row)
                continue
            if rows:
                yield Block(above, rows)
                above = []
                rows = []
            above.append(row)
        if rows:
            yield Block(above, rows)
            return []
        return above

    def _belongs(self, k: int, run: list[tuple[Row, _Verdict]], first: int, last: int) -> bool:
        """Return True if the stray at `run[k]` is a spoilt row. `first` and `last` are those of the data."""
        row, _ = run[k]
        if row.key.startswith(UNCALCULATED) or row.value.startswith(UNCALCULATED):
            return not is_total(row)
        if self._kind != "labels" and row.key[:1].isdigit():
            return True
        touches_above = k > 0 and run[k - 1][0].line == row.line - 1
        touches_below = k + 1 < len(run) and run[k + 1][0].line == row.line + 1
        if first < k < last:
            return touches_above or (touches_below and self._kind != "labels")
        is_under_names = (
            k < first and bool(self._layout.header) and row.line <= self._layout.sample.lines[0].number
        )
        if not (is_under_names or touches_above or touches_below):
            return False
        if self._kind == "labels":
            is_like_data = has_datum(row.text) or has_digit(row.key) or bool(_SPOILT_VALUE.match(row.value))
            return is_like_data and bool(row.key) and (is_under_names or (k > last and touches_above))
        if self._has_whole_keys and self._kind == "numbers" and is_identifier(row.key):
            return True
        return k < first and (is_under_names or is_gap(row.key))
