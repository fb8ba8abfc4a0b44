"""Checking that the table which was found below a heading is that heading's own."""

import re
from collections.abc import Iterable

from ppso_mpi.errors import Doubt
from ppso_mpi.readings.lines import Line
from ppso_mpi.readings.section import Bounds
from ppso_mpi.tables.layout.sample import runs
from ppso_mpi.tables.spec import TableError, TableSpec

_FIRST_WORD = re.compile(r"[^\W\d]+")


def first_word(text: str) -> str:
    """Return the first letters of a line, by which one heading is like another."""
    word = _FIRST_WORD.search(text)
    return word[0] if word else ""


def check_own_table(between: Iterable[Line], bounds: Bounds, spec: TableSpec) -> list[Doubt]:
    """Refuse a table that lies below the next heading, and doubt one that lies below another table.

    `between` are the lines from the heading to the table's header, or else to its first row.
    """
    heading = bounds.heading
    if heading is None or spec.section.until:
        return []
    lines = list(between)
    heading_lines = {line.number for line in bounds.headings}
    for line in lines:
        has_same_form = first_word(line.text) == first_word(heading.text) and len(line.text.split()) == len(
            heading.text.split()
        )
        if line.number in heading_lines or has_same_form:
            raise TableError(
                f"{spec.name} has no table with these columns between line {heading.number}, "
                f"{heading.text.strip()!r}, and the like heading on line {line.number}. If the section goes on "
                "past that, add `until`"
            )
    for run in runs(lines):
        widths = {len(row.text.split()) for row in run.rows}
        is_settings = (
            any(mark in run.rows[0].text for mark in "=:") and run.rows[0].text.lstrip()[0].isalpha()
        )
        if len(run.rows) > 1 and len(widths) == 1 and not is_settings:
            text = (
                f"The first table below line {heading.number} of {spec.name} lacks the columns, so a later one "
                "is read. Move `after` down to its own heading, or add `until`."
            )
            return [Doubt("section_end", text)]
    return []
