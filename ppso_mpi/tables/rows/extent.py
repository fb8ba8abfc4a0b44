"""Which blocks of rows make up the table, and what becomes of every other line.

A block with the table's shape is joined to it or refused, unless it has a header of its own that lacks the
wanted names. Only a table that has a heading and no `until` may end above any other such block.
"""

import enum
from collections.abc import Iterator
from typing import NamedTuple

from ppso_mpi.errors import Doubt
from ppso_mpi.readings.section import Bounds
from ppso_mpi.tables.account import Account, Role
from ppso_mpi.tables.cells import number
from ppso_mpi.tables.layout.finding import Layout
from ppso_mpi.tables.layout.sample import usual_width
from ppso_mpi.tables.positions import Kind
from ppso_mpi.tables.rows.blocks import Block
from ppso_mpi.tables.rows.breaks import Break, BreakReader
from ppso_mpi.tables.rows.scan import Row
from ppso_mpi.tables.spec import Ambiguous, TableSpec
from ppso_mpi.tables.text.splitting import comment_mark, is_rule


class TableStart(NamedTuple):
    """Where one of several tables begins."""

    titles: list[str]  # the lines above it
    first_row: int


class SeveralTables(Exception):
    """A section has several tables that would do."""

    def __init__(self, starts: list[TableStart]) -> None:
        super().__init__()
        self.starts = starts


class _Relation(enum.Enum):
    """What a later block is to the table."""

    SAME = enum.auto()  # it continues the table
    OTHER = enum.auto()  # it is part of another table, which lacks the wanted columns
    RIVAL = enum.auto()  # it is part of another table, which may be the one that is wanted


class Extent:
    """Gathers a table's rows from the blocks of its section, or raises `SeveralTables`.

    Attributes:
        rows: The rows of data.
        titles: The text above the first row.
        text: The lines around the rows that were passed over.
        doubts: The reasons to doubt that these are the right rows.
    """

    def __init__(
        self,
        blocks: Iterator[Block],
        titles: list[str],
        layout: Layout,
        kind: Kind,
        bounds: Bounds,
        account: Account,
        spec: TableSpec,
    ) -> None:
        """`titles` are the lines above those of the blocks, the heading and the header too."""
        first = next(blocks)
        self.rows = list(first.rows)
        self.titles = titles + [row.text for row in first.above]
        self.text: list[Row] = []
        self.doubts: list[Doubt] = []
        self._layout = layout
        self._kind = kind
        self._spec = spec
        self._account = account
        self._breaks = BreakReader(layout, bounds, self.titles)
        self._keys: set[str] = set()
        self._keys_noted = 0  # how many of the rows have their keys in that
        self._pass_over(first.above, Role.TITLE)
        if not first.rows:
            return
        self._width = usual_width(row.width for row in first.rows)
        if spec.section.after and not spec.section.until:
            self._gather_until_rows_end(first, blocks)
        else:
            self._gather_whole_section(first, blocks)

    def _gather_until_rows_end(self, previous: Block, blocks: Iterator[Block]) -> None:
        for block in blocks:
            if block.rows and not self._goes_on(self._breaks.between(previous, block), block):
                self._account.mark(slice(self.rows[-1].line + 1, None), Role.PAST_END)
                self.text += block.above
                return
            self._join(block)
            previous = block

    def _goes_on(self, between: Break, block: Block) -> bool:
        """Return True if a block continues a table that ends where its rows do."""
        if not between.has_new_text and not between.is_heading:
            is_next_block = self._restarts(block) and len(self.rows) > 1
            if is_next_block:
                self._doubt_end(block)
            return not is_next_block
        if not self._is_same_shape(block):
            return False
        if between.repeats_header or not between.has_new_text:  # a new page, or else a new table
            return (between.is_page or not between.has_new_text) and self._carries_on(block)
        if between.is_heading or between.has_other_header or self._restarts(block):
            return False
        if between.is_paragraph:
            is_next_table = between.may_have_other_header and self._kind == "labels"
            if not is_next_table and any(row.is_chosen for row in block.rows):
                self._doubt_end(block)
            return False
        if self._kind == "labels" or self._mostly_repeats(block):
            raise Ambiguous(
                f"{self._spec.name}, line {block.above[0].line}, may be a note in the table or the heading "
                "of the next. Add `until` to say where the table ends"
            )
        return True  # past a note between two rows

    def _doubt_end(self, block: Block) -> None:
        self._doubt(
            "section_end",
            f"The table in {self._spec.name} is taken to end at line {self.rows[-1].line}, but it may go on "
            f"at line {block.rows[0].line}. Add `until` to say where it ends.",
        )

    def _gather_whole_section(self, previous: Block, blocks: Iterator[Block]) -> None:
        starts = [TableStart(self.titles, self.rows[0].line)]
        relation = _Relation.SAME
        for block in blocks:
            if not block.rows:
                self._pass_over(block.above, Role.NOTE)
                break
            between = self._breaks.between(previous, block)
            was_in_table = relation is _Relation.SAME
            if was_in_table or between.has_new_text or between.repeats_header or between.repeats_title:
                relation = self._relation(between, block, was_in_table)
                if relation is _Relation.RIVAL:
                    starts.append(TableStart([row.text for row in block.above], block.rows[0].line))
            if relation is _Relation.SAME:
                self._join(block)
            else:
                for row in (*block.above, *block.rows):
                    self._account.mark(row.line, Role.OTHER_TABLE)
            previous = block
        if len(starts) > 1:
            raise SeveralTables(starts)

    def _relation(self, between: Break, block: Block, was_in_table: bool) -> _Relation:
        """Return what a block is to a table whose end is given by `until`, or not at all."""
        is_unlike = between.has_new_text and not self._is_same_shape(block)
        is_renamed = between.has_other_header and not between.repeats_header
        if is_unlike or is_renamed:
            is_set_apart = (
                is_renamed or between.is_paragraph or between.may_have_other_header or not was_in_table
            )
            has_names = any(self._layout.is_header(row.text) for row in block.above)
            lacks_columns = bool(self._layout.header) and is_set_apart and not has_names
            return _Relation.OTHER if lacks_columns else _Relation.RIVAL
        if self._spec.pools_rows or (was_in_table and self._is_same_table(between, block)):
            return _Relation.SAME
        return _Relation.RIVAL

    def _is_same_table(self, between: Break, block: Block) -> bool:
        """Return True if a block of the table's shape, and with no other names, continues it."""
        has_at = bool(self._spec.at)
        if not between.has_new_text:
            # Replicates may each have the header. With no `at`, nothing later would show that they are not.
            may_be_new = between.repeats_title or (between.repeats_header and not has_at)
            return not (may_be_new and self._mostly_repeats(block))

        is_titled = between.repeats_header or (between.may_have_other_header and between.is_paragraph)
        if has_at and not is_titled:
            return not self._mostly_repeats(block)
        if not self._carries_on(block):
            return False
        if between.is_page or (self._spec.section.until and between.repeats_header):
            return True
        if not has_at:
            is_bare_note = not is_titled and not between.is_paragraph and self._kind != "labels"
            return is_bare_note or (bool(self._spec.section.until) and not is_titled)
        if self._kind == "labels" and not between.repeats_header:
            return False
        self._doubt(
            "pooled",
            f"{self._spec.name} has a new title above line {block.rows[0].line}, and the rows go on there, "
            "so both parts are read as one table. Pick one with `after`, or add where = {} to take all rows.",
        )
        return True

    def _doubt(self, code: str, text: str) -> None:
        if not self.doubts:
            self.doubts.append(Doubt(code, text))

    def _join(self, block: Block) -> None:
        self._pass_over(block.above, Role.NOTE)
        self.rows += block.rows

    def _pass_over(self, rows: list[Row], usual_role: Role) -> None:
        self.text += rows
        for row in rows:
            if self._breaks.is_header(row.text):
                self._account.mark(row.line, Role.HEADER, row.text)
            elif usual_role is Role.NOTE and self._breaks.is_total(row):
                self._account.mark(row.line, Role.TOTAL, row.text)
            elif row.width:
                self._account.mark(row.line, role_of_text(row.text, usual_role), row.text)

    def _is_same_shape(self, block: Block) -> bool:
        width = usual_width(row.width for row in block.rows)
        if self._layout.sample.splitter.is_spaces:
            return width == self._width
        # Between marks a row may end in empty cells, so it takes a header of its own to show another width.
        has_own_header = any(
            row.width == width and not self._breaks.is_header(row.text) for row in block.above[-1:]
        )
        return width == self._width or width == 1 or not has_own_header

    def _shared_keys(self, block: Block) -> int:
        self._keys.update(row.key for row in self.rows[self._keys_noted :] if row.is_chosen)
        self._keys_noted = len(self.rows)
        return sum(row.key in self._keys for row in block.rows if row.is_chosen)

    def _mostly_repeats(self, block: Block) -> bool:
        """Return True if the table already has most of a block's positions."""
        return self._shared_keys(block) > sum(row.is_chosen for row in block.rows) / 2

    def _restarts(self, block: Block) -> bool:
        """Return True if a block goes back to the table's first position."""
        first = self.rows[0].key
        has_moved_on = len(self.rows) == 1 or self.rows[-1].key != first
        return has_moved_on and block.rows[0].key == first

    def _carries_on(self, block: Block) -> bool:
        """Return True if a block's positions are new, and as numbers go on the way that they went."""
        if self._shared_keys(block):
            return False
        first, last, following = (
            number(row.key, ".") for row in (self.rows[0], self.rows[-1], block.rows[0])
        )
        if first is None or last is None or following is None:
            return True
        return (last - first) * (following - last) >= 0


def role_of_text(text: str, usual_role: Role) -> Role:
    """Return the role of a line that is passed over: a rule, a comment, or else the usual one."""
    if is_rule(text):
        return Role.RULE
    return Role.COMMENT if comment_mark(text) else usual_role
