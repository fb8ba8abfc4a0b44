"""Checking that the table which was found below a heading is that heading's own."""

import itertools
import re

from ppso_mpi.errors import Doubt
from ppso_mpi.readings.lines import Line
from ppso_mpi.readings.section import Bounds
from ppso_mpi.tables.layout.sample import Run, runs
from ppso_mpi.tables.spec import TableError, TableSpec
from ppso_mpi.tables.text.splitting import is_rule, is_setting

_WORD = re.compile(r"[^\W\d]+")
_FEWEST_SHARED_WORDS = 3  # of two headings that begin differently
_MOST_PARAGRAPHS = 2  # of text between a heading and its rows: a description, and the names


def is_like_heading(text: str, heading: Line | None) -> bool:
    """Return True if a line begins as a heading does, or shares several words with it."""
    if heading is None:
        return False
    words = _WORD.findall(text)
    heading_words = _WORD.findall(heading.text)
    return words[:1] == heading_words[:1] or len(set(words) & set(heading_words)) >= _FEWEST_SHARED_WORDS


def check_own_table(
    between: list[Line], header: list[Line], first_row: int, bounds: Bounds, spec: TableSpec
) -> list[Doubt]:
    """Refuse a table that lies below another heading, and doubt one that may.

    A solver may write no table where it has no rows, and the next one must not stand in for it.

    Args:
        between: The lines between the heading and the table's first row that are not blank.
        header: The lines of its header, if columns are wanted by name.
        first_row: The line of its first row.
        bounds: The section, which has a heading and no `until`.
        spec: The table's keys.
    """
    heading = bounds.heading
    assert heading is not None
    place = f"line {heading.number} of {spec.name}, {heading.text.strip()!r}"
    advice = "If that one is meant, move `after` down to its own heading, or add `until`"
    top = header[0].number if header else first_row
    paragraphs = _count_paragraphs(heading, [line for line in between if line.number <= top])
    titles = [line for line in between if line not in header]
    has_next_heading = any(line in bounds.headings or _has_same_form(line, heading) for line in titles)
    if has_next_heading or paragraphs > _MOST_PARAGRAPHS:
        raise TableError(
            f"no table with these columns follows {place}. The next is on line {first_row}. {advice}"
        )
    if paragraphs == _MOST_PARAGRAPHS or any(map(_is_table, runs(between))):
        text = f"The table on line {first_row} is read, but it may not belong to {place}. {advice}."
        return [Doubt("section_end", text)]
    return []


def _has_same_form(line: Line, heading: Line) -> bool:
    has_same_start = _WORD.findall(line.text)[:1] == _WORD.findall(heading.text)[:1]
    return has_same_start and len(line.text.split()) == len(heading.text.split())


def _count_paragraphs(heading: Line, lines: list[Line]) -> int:
    """Return how many paragraphs of text follow the one that holds the heading."""
    with_text = set()
    paragraph = 0
    for above, line in itertools.pairwise([heading, *lines]):
        paragraph += line.number > above.number + 1
        if paragraph and line.text.strip() and not is_rule(line.text):
            with_text.add(paragraph)
    return len(with_text)


def _is_table(run: Run) -> bool:
    widths = {len(row.text.split()) for row in run.rows}
    return len(run.rows) > 1 and len(widths) == 1 and not is_setting(run.rows[0].text)
