"""What the text between two blocks of rows says about them."""

import itertools
import re
from typing import NamedTuple

from ppso_mpi.readings.section import Bounds
from ppso_mpi.tables.cells import is_datum, is_number
from ppso_mpi.tables.layout.finding import Layout
from ppso_mpi.tables.layout.header import splittings_at_spaces
from ppso_mpi.tables.layout.headings import is_like_heading
from ppso_mpi.tables.rows.blocks import Block
from ppso_mpi.tables.rows.scan import Row
from ppso_mpi.tables.rows.totals import begins_as_total
from ppso_mpi.tables.text.splitting import comment_mark, is_rule, squeezed, uncommented

_NEW_PAGE = re.compile(r"\f|\bpage\b|\bcontinued\b", re.IGNORECASE)


class Break(NamedTuple):
    """What lies between two blocks."""

    has_new_text: bool  # that is not also above the table's first row
    is_paragraph: bool  # whether there is a blank line or a rule
    is_page: bool
    repeats_header: bool
    repeats_title: bool  # one that stands above the header
    is_heading: bool  # whether `after` matches again, or a new line is like its heading
    has_other_header: bool  # surely: it shares a name with the table's, or stands between rules
    may_have_other_header: bool  # whether a new line has a word for each column


class BreakReader:
    """Compares the text between blocks with the `titles` above a table's first row."""

    def __init__(self, layout: Layout, bounds: Bounds, titles: list[str]) -> None:
        self._layout = layout
        self._heading_lines = {line.number for line in bounds.headings}
        self._heading = bounds.heading
        self._titles = set(map(squeezed, titles))
        # With columns by number, any title with a word for each may be the header.
        headers = [line.text for line in layout.header] or filter(self._is_like_header, titles)
        self._headers = set(map(squeezed, headers))
        above_header = itertools.takewhile(lambda text: not self.is_header(text), titles)
        self._top_titles = {
            squeezed(text) for text in above_header if not is_rule(text) and not comment_mark(text)
        }

    def is_header(self, text: str) -> bool:
        """Return True if a line is the table's header, or one of its lines."""
        if squeezed(text) in self._headers:
            return True
        return bool(self._layout.header) and self._cells(text) in self._layout.names.rows

    def is_total(self, row: Row) -> bool:
        """Return True if a line is a total of the rows, and not a heading such as "total volume"."""
        return begins_as_total(row) and is_number(row.value) and row.width <= self._layout.sample.width

    def between(self, previous: Block, block: Block) -> Break:
        """Return what lies between two blocks."""
        texts = [row.text for row in block.above if row.width and not self.is_total(row)]
        new_texts = list(filter(self._is_new, texts))
        rules = sum(map(is_rule, texts))
        filled_lines = sum(1 for row in block.above if row.width)
        has_blank_line = block.rows[0].line - previous.rows[-1].line - 1 > filled_lines
        like_headers = list(filter(self._is_like_header, new_texts))
        return Break(
            has_new_text=bool(new_texts),
            is_paragraph=rules > 0 or has_blank_line,
            is_page=any(_NEW_PAGE.search(row.text) for row in block.above),
            repeats_header=any(map(self.is_header, texts)),
            repeats_title=any(squeezed(text) in self._top_titles for text in texts),
            is_heading=(
                any(row.line in self._heading_lines for row in block.above)
                or any(is_like_heading(text, self._heading) for text in new_texts)
            ),
            has_other_header=(
                any(map(self._layout.is_header, new_texts))
                or any(map(self._shares_a_name, like_headers))
                or (rules > 1 and len(new_texts) + len(like_headers) > 1)
            ),
            may_have_other_header=bool(like_headers),
        )

    def _is_new(self, text: str) -> bool:
        if is_rule(text) or squeezed(text) in self._titles or self.is_header(text):
            return False
        may_be_heading = self._heading is not None and bool(comment_mark(self._heading.text))
        return not comment_mark(text) or may_be_heading or self._layout.is_header(text)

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
