"""The message for a file with several tables, which gives the keys that pick each one."""

import re

from ppso_mpi.readings.section import as_pattern, as_toml
from ppso_mpi.tables.rows.extent import TableStart
from ppso_mpi.tables.spec import Ambiguous, TableSpec
from ppso_mpi.tables.text.source import TableFile

_MOST_TABLES_LISTED = 8
_LINES_TRIED = 6  # above a table, as its heading
_LONGEST_HEADING = 50  # characters

# The words that a line begins with, up to a wide space or a real number, which may differ in the next run.
_HEADING = re.compile(r"[^\W\d_](?:(?![-+]?\d*\.\d)[^\s']|[ ](?![ ]))*")


def several_tables_error(starts: list[TableStart], file: TableFile, spec: TableSpec) -> Ambiguous:
    """Return the error for a section that has these tables."""
    shown = starts[:_MOST_TABLES_LISTED]
    patterns_by_table = [_patterns_above(start) for start in shown]
    compiled = {pattern: re.compile(pattern) for patterns in patterns_by_table for pattern in patterns}
    matches: dict[str, list[int]] = {pattern: [] for pattern in compiled}
    for line in file.all_lines():
        for pattern, expression in compiled.items():
            if expression.search(line.text):
                matches[pattern].append(line.number)

    entries = []
    for start, following, patterns in zip(shown, [*starts[1:], None], patterns_by_table):
        first_row = start.first_row
        if keys := _keys_for(first_row, patterns, matches):
            entries.append(f"{keys} (from line {first_row})")
        elif following and (later := _patterns_above(following)):
            entries.append(f"until = {as_toml(later[-1])} (from line {first_row})")
        else:
            entries.append(f"skip = {first_row - 1} (from line {first_row})")
    if len(starts) > len(shown):
        entries.append(f"and {len(starts) - len(shown):,} more")
    choices = "; ".join(entries)
    verb = "Narrow the section to one" if spec.section else "Pick one"
    return Ambiguous(
        f"{spec.name} has {len(starts):,} tables. {verb} with: {choices}. "
        "To read them as one, add where = {}"
    )


def _patterns_above(start: TableStart) -> list[str]:
    """Return a pattern for each of the lines just above a table, the nearest first."""
    patterns = []
    for title in reversed(start.titles[-_LINES_TRIED:]):
        if words := _HEADING.search(title):
            text = words[0][:_LONGEST_HEADING].rstrip(" >*-=#")
            is_whole_number = text[-1].isdigit() and len(words[0]) <= _LONGEST_HEADING
            patterns.append(as_pattern(text) + (r"\b" if is_whole_number else ""))  # C1 is not C10
    return patterns


def _keys_for(first_row: int, patterns: list[str], matches: dict[str, list[int]]) -> str:
    """Return the keys that pick the table with this first row: by a heading of its own, if it has one."""
    for pattern in patterns:
        if len(matches[pattern]) == 1:
            return f"after = {as_toml(pattern)}"
    if not patterns:
        return ""
    occurrence = sum(1 for line in matches[patterns[0]] if line < first_row)
    return f"after = {as_toml(patterns[0])}, occurrence = {occurrence}"
