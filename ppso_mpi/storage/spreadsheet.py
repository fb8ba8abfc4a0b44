"""CSV in which text stays text."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def _escaped(value: Any) -> Any:
    """Put an apostrophe before text that looks like a formula, which a spreadsheet would otherwise run."""
    if not isinstance(value, str):
        return value
    is_like_formula = value.startswith(_FORMULA_STARTS) or value.lstrip().startswith(_FORMULA_STARTS)
    return f"'{value}" if is_like_formula else value


def write_csv(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table as CSV that is safe to open in a spreadsheet."""
    writer = csv.writer(file)
    writer.writerow(map(_escaped, header))
    writer.writerows(map(_escaped, row) for row in rows)


def unescaped(text: Any) -> Any:
    """Undo `_escaped`."""
    if isinstance(text, str) and text.startswith("'") and _escaped(text[1:]) == text:
        return text[1:]
    return text


def as_read_back(value: Any) -> str:
    """Return the text that `read_csv` gives for a value that `write_csv` wrote."""
    return "" if value is None else str(unescaped(_escaped(value)))


def read_csv(text: str) -> list[dict[str, Any]]:
    """Return the rows that `write_csv` wrote, each by the names in its header."""
    rows = csv.DictReader(io.StringIO(text))
    return [{unescaped(name): unescaped(cell) for name, cell in row.items()} for row in rows]
