"""What one line is on its own: a row of data, text, or a stray that its neighbours must decide."""

import enum
import re

from ppso_mpi.readings.lines import Line
from ppso_mpi.tables.cells import is_gap, is_number
from ppso_mpi.tables.layout.finding import Layout
from ppso_mpi.tables.positions import Kind, is_position
from ppso_mpi.tables.rows.scan import Indices, Row
from ppso_mpi.tables.rows.totals import begins_as_total
from ppso_mpi.tables.spec import TableSpec
from ppso_mpi.tables.text.splitting import (
    comment_mark,
    has_datum,
    is_numbered_label,
    is_rule,
    is_setting,
    squeezed,
)
from ppso_mpi.tables.text.workbook import UNCALCULATED
from ppso_mpi.tables.values import is_duration

_WORDS_OF_PROSE = 3  # a line with this many more words than a row has is a sentence
_WORD = re.compile(r"(?<![\w.])[^\W\d]{2,}")
_DIGITS_AS_ZEROS = str.maketrans("123456789", "0" * 9)
_NUMBERS = re.compile(r"[-+]?\d[\d.]*(?:[eE][-+]?\d+)?")


class Verdict(enum.Enum):
    DATA = enum.auto()
    STRAY = enum.auto()  # like data, but for one cell or its width
    TEXT = enum.auto()


def _form_of(text: str) -> str:
    """Return a line without its numbers, so that "Page 2" equals "Page 1"."""
    return _NUMBERS.sub("0", squeezed(text))


class Judge:
    """Gives a verdict on each row of one table. `kind` is that of their keys.

    Attributes:
        has_begun: Whether the first row of data has been seen.
    """

    def __init__(
        self, layout: Layout, indices: Indices, kind: Kind, heading: Line | None, spec: TableSpec
    ) -> None:
        sample = layout.sample
        self._layout = layout
        self._value_index = indices.values[0]
        self._kind = kind
        self._spec = spec
        self._width = sample.width
        self._splitter = sample.splitter
        typical = sample.lines[sample.typical].text
        self._usual_words = len(_WORD.findall(typical))
        self._ends_in_number = is_number(sample.rows[sample.typical][-1]) if sample.width else False
        self._is_list_of_settings = is_setting(typical)
        self._has_durations = any(map(is_duration, sample.column(self._value_index)))
        self._titles = {squeezed(line.text) for line in layout.header}
        self._title_forms: set[str] = set()  # a line of such a form is a title, whatever its numbers
        if heading and (kind != "labels" or _form_of(heading.text) != _form_of(typical)):
            self._title_forms.add(_form_of(heading.text))
        self._key_forms: set[str] = set()
        self.has_begun = False

    def begin(self, titles: list[Row]) -> None:
        """Note that the rows begin under these lines, which are text wherever they come again."""
        self.has_begun = True
        self._titles |= {squeezed(row.text) for row in titles}
        if self._kind != "labels":
            self._title_forms |= {_form_of(row.text) for row in titles if row.key[:1].isalpha()}

    def verdict(self, row: Row) -> Verdict:
        """Return what a row is."""
        if not row.text:  # it has the usual width, a number for its value, and a digit first in its key
            return Verdict.DATA if self._is_written_as_position(row.key) else Verdict.STRAY
        if comment_mark(row.text):
            is_label = self._kind == "labels" and is_numbered_label(row.text) and self._has_value(row)
            return Verdict.DATA if is_label else Verdict.TEXT
        if self.has_begun and row.width == self._width and not row.text.strip(" *"):
            return Verdict.STRAY  # every field has overflowed
        if is_rule(row.text) or not row.width or squeezed(row.text) in self._titles:
            return Verdict.TEXT
        if _form_of(row.text) in self._title_forms and not row.key[:1].isdigit():
            return Verdict.TEXT
        if self._kind == "labels":
            return self._verdict_by_value(row)
        return self._verdict_by_position(row)

    def _is_written_as_position(self, key: str) -> bool:
        """Return True if a key is a position, or differs from one only in its digits, a quicker test."""
        form = key.translate(_DIGITS_AS_ZEROS)
        if form not in self._key_forms and is_position(key, self._kind, self._spec):
            self._key_forms.add(form)
        return form in self._key_forms

    def _verdict_by_position(self, row: Row) -> Verdict:
        """Judge a row of a table whose keys are numbers or dates."""
        has_position = is_position(row.key, self._kind, self._spec)
        if self._is_ragged(row) and self._is_wordy(row):
            return Verdict.STRAY if has_position and is_number(row.value) else Verdict.TEXT
        if has_position:
            is_count_of_rows = (
                not self.has_begun and self._kind == "numbers" and row.width == 1 <= self._value_index
            )
            return Verdict.TEXT if is_count_of_rows else Verdict.DATA
        is_run_together = row.key[:1].isdigit() and not _WORD.search(row.text) and self.has_begun
        if is_run_together or row.key.startswith(UNCALCULATED):
            return Verdict.STRAY
        if not is_number(row.value) or begins_as_total(row):
            return Verdict.TEXT
        return Verdict.TEXT if self._is_ragged(row) and not row.key[:1].isdigit() else Verdict.STRAY

    def _verdict_by_value(self, row: Row) -> Verdict:
        """Judge a row of a table in which any text may be a key."""
        if self._layout.is_header(row.text):
            return Verdict.TEXT
        if self._is_ragged(row):
            ends_like_row = self._ends_in_number and is_number(row.text.split()[-1])
            is_sentence = is_setting(row.text) or (self._is_wordy(row) and not ends_like_row)
            return Verdict.STRAY if has_datum(row.text) and not is_sentence else Verdict.TEXT
        if row.width == 1 < self._width:
            is_row_of_gaps = self.has_begun and self._splitter.delimiter in row.text
            return Verdict.DATA if is_row_of_gaps else Verdict.TEXT
        is_odd = self._splitter.is_spaces and (
            self._is_wordy(row) or is_setting(row.text) != self._is_list_of_settings
        )
        if self._has_value(row) and (row.key or not self._spec.at) and not is_odd:
            return Verdict.DATA
        return Verdict.STRAY if row.width > self._value_index else Verdict.TEXT

    def _has_value(self, row: Row) -> bool:
        return (
            is_number(row.value)
            or is_gap(row.value, self._spec.missing_words)
            or (self._has_durations and is_duration(row.value))
        )

    def _is_ragged(self, row: Row) -> bool:
        """Return True if a row has an unusual width, and no marks that show which cell is which."""
        return self._splitter.is_spaces and row.width != self._width

    def _is_wordy(self, row: Row) -> bool:
        words = [word for word in _WORD.findall(row.text) if not is_gap(word)]
        return len(words) >= self._usual_words + _WORDS_OF_PROSE
