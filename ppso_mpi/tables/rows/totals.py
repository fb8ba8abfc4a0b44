"""Rows that sum up the others, such as a last one called Total."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ppso_mpi.errors import Doubt
from ppso_mpi.swarm.scores import Floats
from ppso_mpi.tables.cells import has_digit
from ppso_mpi.tables.rows.scan import Row
from ppso_mpi.tables.spec import Ambiguous, TableSpec

_PRINTED_DIGITS = 0.01  # the share by which a printed statistic may differ from that of the printed rows

_SUMS = ("total", "totals", "grand total", "subtotal", "totale", "totaal", "sum", "summe", "somme", "gesamt")
_STATISTICS: dict[str, Callable[[Floats], Any]] = {
    **dict.fromkeys((*_SUMS, "system", "all", "overall"), np.sum),
    **dict.fromkeys(("mean", "average", "avg", "mittel", "mittelwert", "moyenne"), np.mean),
    **dict.fromkeys(("min", "minimum"), np.min),
    **dict.fromkeys(("max", "maximum"), np.max),
    **dict.fromkeys(("sd", "std", "stdev", "st.dev", "std dev"), lambda values: np.std(values, ddof=1)),
    "median": np.median,
    "count": len,
}
_FIRST_WORDS = re.compile(rf"[\W_]*(?:{'|'.join(map(re.escape, _STATISTICS))})\b", re.IGNORECASE)


def begins_as_total(row: Row) -> bool:
    """Return True if a line begins with a word such as Total or Mean. "MAX-1" is a label."""
    return bool(_FIRST_WORDS.match(row.text)) and not has_digit(row.key)


def count_totals(rows: list[Row], values: Floats, spec: TableSpec) -> tuple[int, list[Doubt]]:
    """Return how many of the last rows of a table with no `at` are totals, and any doubt about them.

    A row may also be called Max or Total and be a measurement, so its value must show that it is not.
    """
    end = len(rows)
    if end > 1 and not rows[-1].key and rows[-2].key:  # a spreadsheet's sum often has no label
        return int(_is_statistic(values[-1], values[:-1], np.sum)), []
    while end and _name_of(rows[end - 1]) in _STATISTICS:
        end -= 1
    if not end:
        return 0, []
    if end == len(rows):
        return 0, _doubts_about_last_row(rows[-1], spec)

    is_set_off = rows[end].line > rows[end - 1].line + 1 and rows[end - 1].line == rows[0].line + end - 1
    if is_set_off:  # by a rule or a blank line, from rows that have none between them
        return len(rows) - end, []
    tail = zip(rows[end:], values[end:])
    unlike = [
        row for row, value in tail if not _is_statistic(value, values[:end], _STATISTICS[_name_of(row)])
    ]
    if not unlike:
        return len(rows) - end, []
    row = unlike[0]
    text = (
        f"line {row.line} of {spec.name} is called {row.key!r}, but its value is not that of the rows above"
    )
    advice = f"End the table with until = '{row.key}', or add where = {{}} if it is a row like the others"
    if len(unlike) < len(rows) - end or any(_name_of(row) in _SUMS for row in unlike):
        raise Ambiguous(f"{text}. {advice}")
    return 0, [Doubt("pooled", f"It is used as a row, since {text}. {advice}.")]


def _name_of(row: Row) -> str:
    return row.key.lower().strip(" :.*")


def _is_statistic(value: float, others: Floats, statistic: Callable[[Floats], Any]) -> bool:
    others = others[np.isfinite(others)]
    if len(others) < 2:
        return False
    with np.errstate(all="ignore"):
        return bool(np.isclose(value, statistic(others), rtol=_PRINTED_DIGITS, atol=0))


def _doubts_about_last_row(row: Row, spec: TableSpec) -> list[Doubt]:
    """Return a doubt if a word begins the last row, and numbers or dates begin the others."""
    if not row.is_stray or not row.key or has_digit(row.key):
        return []
    text = (
        f"Line {row.line} of {spec.name}, {row.text.strip()!r}, is used as a row, but begins unlike the "
        "others. End the table above it with `until`, or add where = {} if it is a row."
    )
    return [Doubt("pooled", text)]
