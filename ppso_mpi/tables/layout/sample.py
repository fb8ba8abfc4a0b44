"""Some of a table's rows, which show how to read the rest."""

import collections
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ppso_mpi.readings.lines import Line
from ppso_mpi.tables.cells import has_digit
from ppso_mpi.tables.text.delimiters import splitter_for
from ppso_mpi.tables.text.source import TableFile
from ppso_mpi.tables.text.splitting import (
    Splitter,
    comment_mark,
    has_datum,
    is_numbered_label,
    is_rule,
    looks_like_row,
)

MOST_ROWS = 200  # in a sample
MOST_TITLES = 8  # lines above a table's first row that may name its columns


class Run(NamedTuple):
    """Lines that look like rows of data, with no other text between them."""

    titles: list[Line]  # the lines just above
    rows: list[Line]  # at most `MOST_ROWS`, from the top

    @property
    def weight(self) -> tuple[bool, int]:
        """Whether it has several rows, and how many digits. These tell a table from a title or settings."""
        return len(self.rows) > 1, sum(map(str.isdigit, "".join(row.text for row in self.rows)))


class Sample:
    """A run of rows, split into cells.

    Attributes:
        lines: The rows as they are written.
        rows: The cells of each.
        width: Their usual number.
        typical: The index of a row of that width, from the middle.
    """

    def __init__(self, run: Run, splitter: Splitter) -> None:
        self.lines = run.rows
        self.splitter = splitter
        self.rows = [splitter.cells(line.text) for line in run.rows]
        self.width = usual_width(map(len, self.rows))
        usual = [index for index, cells in enumerate(self.rows) if len(cells) == self.width]
        self.typical = usual[len(usual) // 2]

    @staticmethod
    def of(run: Run, file: TableFile) -> "Sample":
        """Return a run split in the way that it suggests."""
        texts = [line.text for line in run.rows]
        titles = [line.text for line in run.titles if not is_rule(line.text)]
        return Sample(run, splitter_for(file, texts, titles))

    def column(self, index: int) -> list[str]:
        """Return the cells of a column that are not empty."""
        return [cells[index] for cells in self.rows if index < len(cells) and cells[index]]


def usual_width(widths: Iterable[int]) -> int:
    """Return the most common of these numbers of cells, and of two as common the greater."""
    counts = collections.Counter(widths)
    return max(counts, key=lambda width: (counts[width], width))


def runs(lines: Iterable[Line]) -> Iterator[Run]:
    """Yield the runs of rows among these lines. A long one is yielded once its sample is full."""
    since_last_row: collections.deque[Line] = collections.deque(maxlen=MOST_TITLES)
    run: Run | None = None
    for line in lines:
        if _is_decoration(line.text):
            since_last_row.append(line)
        elif looks_like_row(line.text):
            run = run or Run(list(since_last_row), [])
            since_last_row.clear()
            if len(run.rows) < MOST_ROWS:
                run.rows.append(line)
                if len(run.rows) == MOST_ROWS:
                    yield run
        else:
            if run and len(run.rows) < MOST_ROWS:
                yield run
            run = None
            since_last_row.append(line)
    if run and len(run.rows) < MOST_ROWS:
        yield run


def _is_decoration(text: str) -> bool:
    return is_rule(text) or (bool(comment_mark(text)) and not is_numbered_label(text))


def main_run(candidates: Iterable[Run]) -> Run | None:
    """Return the first long run of rows, or else the one with the most digits."""
    main = None
    for run in candidates:
        if len(run.rows) == MOST_ROWS:
            return run
        if main is None or run.weight > main.weight:
            main = run
    return main


def first_run(candidates: Iterable[Run]) -> Run | None:
    """Return the first run of rows under a heading.

    A lone line such as "Time: 0.5" is one more title, if other rows follow in the same paragraph.
    """
    first = None
    for run in candidates:
        if first and not _is_same_paragraph([*first.rows, *run.titles, run.rows[0]]):
            break
        first = run
        if len(run.rows) > 1 or not run.rows[0].text.lstrip()[0].isalpha():
            break
    return first


def _is_same_paragraph(lines: list[Line]) -> bool:
    return lines[-1].number - lines[0].number == len(lines) - 1


def run_below(header: Line, below: Iterable[Line]) -> Run | None:
    """Return the rows under a line that may name them, or None if none are near.

    Here a line with any number is a row, however many words it has too.
    """
    titles = [header]
    rows: list[Line] = []
    for line in itertools.islice((line for line in below if not _is_decoration(line.text)), MOST_ROWS):
        if looks_like_row(line.text) or (has_datum(line.text) and _is_like(line, rows or titles)):
            rows.append(line)
        elif rows:
            break
        else:
            titles.append(line)
    return Run(titles, rows) if rows else None


def _is_like(line: Line, others: list[Line]) -> bool:
    """Return True if a line has as many words as the first of the others, give or take one."""
    return abs(len(line.text.split()) - len(others[0].text.split())) <= 1


def wordy_run(lines: Iterable[Line]) -> Run | None:
    """Return the first lines that have any number, for a table whose rows are mostly words."""
    with_digits = (line for line in lines if has_digit(line.text) and not _is_decoration(line.text))
    rows = list(itertools.islice((line for line in with_digits if has_datum(line.text)), MOST_ROWS))
    return Run([], rows) if rows else None
