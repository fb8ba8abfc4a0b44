"""Which blocks of rows make up the table, and what becomes of every other line."""

import collections
import enum
import itertools
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from ppso_mpi.errors import Doubt
from ppso_mpi.readings.lines import Line
from ppso_mpi.readings.section import Bounds
from ppso_mpi.tables.account import Account, Role
from ppso_mpi.tables.cells import is_datum, is_number, number
from ppso_mpi.tables.layout.finding import Layout
from ppso_mpi.tables.layout.header import splittings_at_spaces
from ppso_mpi.tables.layout.names import Names
from ppso_mpi.tables.layout.sample import MOST_ROWS
from ppso_mpi.tables.positions import Kind
from ppso_mpi.tables.rows.blocks import Block, is_total, squeezed
from ppso_mpi.tables.rows.scan import Row
from ppso_mpi.tables.spec import TableSpec
from ppso_mpi.tables.text.splitting import comment_mark, is_rule, uncommented
from ppso_mpi.tables.times.dates import clock_seconds

_NEW_PAGE = re.compile(r"\f|\bpage\b|\bcontinued\b", re.IGNORECASE)
_FIRST_WORD = re.compile(r"[^\W\d]+")


class SeveralTables(Exception):
    """A section has several tables that would do. `blocks` has the first block of each."""

    def __init__(self, blocks: list[Block]) -> None:
        super().__init__()
        self.blocks = blocks


class _Relation(enum.Enum):
    """What a later block is to the table."""

    SAME = enum.auto()  # it continues the table
    OTHER = enum.auto()  # it is part of another table, which is not wanted
    RIVAL = enum.auto()  # it is part of another table, which may be the one that is wanted


class _Break(NamedTuple):
    """What lies between two blocks."""

    new_text: list[str]  # the lines that are not also above the table
    is_paragraph: bool  # whether there is a blank line or a rule
    is_page: bool
    repeats_header: bool
    repeats_title: bool  # one that stands above the header
    has_other_header: bool
    reorders_names: bool  # whether the wanted names are in a header that differs
    repeats_heading: bool  # whether `after` matches again
    is_like_heading: bool


class Extent:
    """Gathers a table's rows from the blocks of its section.

    Attributes:
        rows: The rows of data.
        titles: The text above the first row.
        text: The lines around the rows that were passed over.
        ends_early: Whether the table ends before its section does, whose other lines were not read.
    """

    def __init__(
        self,
        layout: Layout,
        kind: Kind,
        bounds: Bounds,
        titles: list[Line],
        account: Account,
        spec: TableSpec,
    ) -> None:
        """`titles` are the lines above those that will be scanned, the header and the heading too."""
        self._layout = layout
        self._kind = kind
        self._spec = spec
        self._account = account
        self._headings = {line.number for line in bounds.headings}
        self._heading_word = next(
            (_first_word(line.text) for line in bounds.headings if line.number == bounds.heading), None
        )
        self._ends_with_its_rows = bool(spec.section.after and not spec.section.until)
        self.titles = [line.text for line in titles]
        self._known_texts: set[str] = set()
        self._headers = {squeezed(line.text) for line in layout.header}
        self._top_titles: set[str] = set()
        self._keys: set[str] = set()
        self._keys_noted = 0  # how many of the rows have their keys in that
        self.rows: list[Row] = []
        self.text: list[Row] = []
        self.ends_early = False
        self.doubts: list[Doubt] = []

    def gather(self, blocks: Iterator[Block]) -> None:
        """Take the blocks that make up the table, or raise `SeveralTables`."""
        first = next(blocks)
        self._begin(first)
        rivals = []
        previous = first
        relation = _Relation.SAME
        for block in blocks:
            if relation is _Relation.SAME:
                self.text += block.above
            if not block.rows:
                self._mark_text(block.above, Role.NOTE)
                break
            between = self._break_between(previous, block)
            if self._ends_with_its_rows and not self._goes_on_under_heading(between, block):
                self.ends_early = True
                return
            if not self._ends_with_its_rows:
                was_in_table = relation is _Relation.SAME
                if between.new_text or was_in_table or between.repeats_header or between.repeats_title:
                    relation = self._relation(between, block, was_in_table)
                    if relation is _Relation.RIVAL:
                        rivals.append(block)
            self._take(block, relation)
            previous = block
        if rivals:
            titles = [Row(0, "", [""], 0, False, "", text) for text in self.titles]
            raise SeveralTables([Block(titles, first.rows), *rivals])

    def _begin(self, first: Block) -> None:
        self._mark_text(first.above, Role.TITLE)
        self.titles += [row.text for row in first.above]
        self._known_texts = set(map(squeezed, self.titles))
        if not self._headers:  # with columns by number, any title with a word for each may be the header
            self._headers = {squeezed(text) for text in self.titles if self._is_like_header(text)}
        above_header = itertools.takewhile(lambda text: text not in self._headers, map(squeezed, self.titles))
        self._top_titles = {text for text in above_header if not is_rule(text) and not comment_mark(text)}
        self.rows = list(first.rows)
        self.text = list(first.above)

    def _take(self, block: Block, relation: _Relation) -> None:
        if relation is _Relation.SAME:
            self._mark_text(block.above, Role.NOTE)
            self.rows += block.rows
        else:
            for row in (*block.above, *block.rows):
                self._account.mark(row.line, Role.OTHER_TABLE)

    def _mark_text(self, rows: list[Row], usual_role: Role) -> None:
        for row in rows:
            role = usual_role
            if not row.width:
                role = Role.BLANK
            elif squeezed(row.text) in self._headers:
                role = Role.HEADER
            elif is_rule(row.text):
                role = Role.RULE
            elif comment_mark(row.text):
                role = Role.COMMENT
            elif usual_role is Role.NOTE and self._is_total(row):
                role = Role.TOTAL
            self._account.mark(row.line, role, "" if role is Role.HEADER else row.text)

    def _break_between(self, previous: Block, block: Block) -> _Break:
        texts = [row.text for row in block.above if row.width and not self._is_total(row)]
        has_rule = any(map(is_rule, texts))
        new_text = [text for text in texts if not is_rule(text) and squeezed(text) not in self._known_texts]
        if not self._spec.section.after:  # under a heading, a comment may be the next heading
            new_text = [text for text in new_text if not comment_mark(text) or self._has_names(text)]
        blank_lines = block.rows[0].line - previous.rows[-1].line - 1 - len(block.above)
        is_paragraph = has_rule or blank_lines > 0 or not all(row.width for row in block.above)
        headers = [text for text in new_text if self._is_like_header(text)]
        is_among_words = self._layout.sample.splitter.is_spaces  # where a note may have as many words
        return _Break(
            new_text,
            is_paragraph,
            is_page=any(_NEW_PAGE.search(row.text) for row in block.above),
            repeats_title=any(squeezed(text) in self._top_titles for text in texts),
            repeats_header=any(squeezed(text) in self._headers for text in texts),
            has_other_header=(
                (has_rule and bool(new_text))
                or any(is_paragraph or not is_among_words or self._shares_a_name(text) for text in headers)
            ),
            reorders_names=any(map(self._has_names, new_text)),
            repeats_heading=any(row.line in self._headings for row in block.above),
            is_like_heading=any(_first_word(text) == self._heading_word for text in new_text),
        )

    def _is_total(self, row: Row) -> bool:
        """Return True if a line is a total of the rows, and not a heading such as "total volume"."""
        return is_total(row) and is_number(row.value) and row.width <= self._layout.sample.width

    def _cells(self, text: str) -> list[str]:
        return self._layout.sample.splitter.cells(uncommented(text))

    def _is_like_header(self, text: str) -> bool:
        cells = self._cells(text)
        sample = self._layout.sample
        if len(cells) < 2 or any(map(is_datum, cells)):
            return False
        if sample.splitter.is_spaces:
            return any(len(names) == sample.width for names in splittings_at_spaces(text))
        return len(cells) >= sample.width

    def _shares_a_name(self, text: str) -> bool:
        return any(self._layout.names.indices(cell) for cell in self._cells(text) if cell)

    def _has_names(self, text: str) -> bool:
        """Return True if a line is a header that has the wanted names, and differs from the table's."""
        cells = self._cells(text)
        is_same = cells in self._layout.names.rows
        return (
            not is_same and self._layout.mentions_names(text) and Names([cells]).has_all(self._layout.wanted)
        )

    def _goes_on_under_heading(self, between: _Break, block: Block) -> bool:
        """Return True if a block continues a table that has a heading, and ends where its rows do."""
        if not between.new_text and not between.repeats_heading:
            return True
        if between.reorders_names or not self._is_same_shape(block) or not self._carries_on(block):
            return False
        if not between.new_text or (between.is_page and between.repeats_header):
            return True
        if between.repeats_header or between.has_other_header or between.is_like_heading:
            return False
        if between.is_paragraph or self._kind == "labels":
            text = (
                f"The table in {self._spec.name} is taken to end at line {self.rows[-1].line}, but it may go "
                f"on at line {block.rows[0].line}. Add `until` to say where it ends."
            )
            self.doubts.append(Doubt("section_end", text))
            return False
        return True

    def _relation(self, between: _Break, block: Block, was_in_table: bool) -> _Relation:
        """Return what a block is to a table whose end is given by `until`, or not at all."""
        if between.reorders_names:
            return _Relation.RIVAL
        if not between.new_text and was_in_table:
            # Replicates may each have the header. With no `at`, nothing later would show that they are not.
            may_be_new = between.repeats_title or (between.repeats_header and not self._spec.at)
            is_new = may_be_new and not self._spec.pools_rows and self._starts_again(block)
            return _Relation.RIVAL if is_new else _Relation.SAME
        is_same_shape = self._is_same_shape(block)
        if (
            is_same_shape
            and self._spec.pools_rows
            and (between.repeats_header or not between.has_other_header)
        ):
            return _Relation.SAME
        carries_on = is_same_shape and self._carries_on(block)
        # With no `at`, nothing later would show that two tables had been joined.
        may_join = bool(self._spec.at or self._spec.section.until) or between.is_page
        if between.repeats_header:
            if not (carries_on and may_join):
                return _Relation.RIVAL
            if not between.is_page and not self._spec.section.until:
                self._doubt_join(block)
            return _Relation.SAME
        if between.has_other_header or not is_same_shape or not was_in_table:
            is_named = bool(self._layout.header)
            return _Relation.OTHER if is_named and not carries_on else _Relation.RIVAL
        if self._spec.at:
            return _Relation.RIVAL if self._starts_again(block) else _Relation.SAME
        is_bare_note = not between.is_paragraph and self._kind != "labels"
        return _Relation.SAME if carries_on and (may_join or is_bare_note) else _Relation.RIVAL

    def _doubt_join(self, block: Block) -> None:
        if not self.doubts:
            text = (
                f"{self._spec.name} has the same names under a new title above line {block.rows[0].line}, "
                "and the rows go on there, so both parts are read as one table. Pick one with `after`, or "
                "add where = {} to say that all rows are meant."
            )
            self.doubts.append(Doubt("pooled", text))

    def _is_same_shape(self, block: Block) -> bool:
        if not self._layout.sample.splitter.is_spaces:  # a row may then end in empty cells
            return True
        return usual_width(block.rows) == usual_width(self.rows[-MOST_ROWS:])

    def _shared_keys(self, block: Block) -> int:
        self._keys.update(row.key for row in self.rows[self._keys_noted :])
        self._keys_noted = len(self.rows)
        return sum(row.key in self._keys for row in _chosen(block.rows))

    def _starts_again(self, block: Block) -> bool:
        """Return True if the table already has most of a block's positions."""
        return self._shared_keys(block) > len(_chosen(block.rows)) / 2

    def _carries_on(self, block: Block) -> bool:
        """Return True if a block's positions are new, and as numbers go on the way that they went."""
        last_key = self.rows[-1].key
        is_within_step = bool(self._spec.where) and block.rows[0].key == last_key  # of interleaved series
        if self._shared_keys(block) and not is_within_step:
            return False
        first, last, following = (
            _rough_number(row.key) for row in (self.rows[0], self.rows[-1], block.rows[0])
        )
        return not (last - first) * (following - last) < 0


def usual_width(rows: list[Row]) -> int:
    """Return the most common number of cells in these rows, and of two as common the greater."""
    counts = collections.Counter(row.width for row in rows)
    return max(counts, key=lambda width: (counts[width], width))


def _chosen(rows: list[Row]) -> list[Row]:
    return [row for row in rows if row.is_chosen] or rows


def _rough_number(key: str) -> float:
    """Return a key's value, or NaN if it is no number. This serves only to compare two."""
    for value in (number(key, "."), number(key, ","), clock_seconds(key)):
        if value is not None:
            return value
    return math.nan


def _first_word(text: str) -> str:
    word = _FIRST_WORD.search(text)
    return word[0] if word else ""
