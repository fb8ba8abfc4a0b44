"""Laying out nested records as the rows and columns of one table, for CSV."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from ppso_mpi.cli.json_result import FIT_FIELDS, POSTERIOR_FIELDS
from ppso_mpi.results.tabular import spread_out

Record = dict[str, Any]  # a point and its outputs, if there are any, are dicts under "x" and "outputs"

# When columns have the same name, the one whose section is first here keeps it.
_SECTIONS = ("", "x", "outputs")


class _Column(NamedTuple):
    """Where a column's values are in a record."""

    section: str  # "x", "outputs", or empty for the record's own fields
    name: str


class FlatRecords(list[Record]):
    """Records that are rows as they stand. Their keys are the user's names, and have no meaning here."""


def as_table(records: list[Record]) -> tuple[list[str], Iterator[list[Any]]]:
    """Return the header and the rows. A cell is None where its record lacks that column."""
    if isinstance(records, FlatRecords):
        return list(records[0]), (list(record.values()) for record in records)
    columns: dict[_Column, None] = {}  # a set that keeps its order
    for record in records:
        columns |= dict.fromkeys(_cells(record))
    headings = _distinct_headings(columns)
    rows = ([cells.get(column) for column in columns] for cells in map(_cells, records))
    return [headings[column] for column in columns], rows


def _distinct_headings(columns: Iterable[_Column]) -> dict[_Column, str]:
    """Name each column. One whose name is taken gets its section in front, as in x.fun."""
    headings = {}
    taken = set()
    for column in sorted(columns, key=lambda column: _SECTIONS.index(column.section)):
        heading = column.name
        while heading in taken:
            heading = f"{column.section}.{heading}"
        headings[column] = heading
        taken.add(heading)
    return headings


def _cells(record: Record) -> dict[_Column, Any]:
    """Return a record's cells: its variables, its own fields, its outputs, and its warnings' codes."""
    cells = {_Column("x", name): value for name, value in record.get("x", {}).items()}
    for name, value in record.items():
        if name in (*FIT_FIELDS, *POSTERIOR_FIELDS, "validation"):
            for path, leaf in _leaves(name, value or {}):
                cells[_Column("", path)] = leaf
        elif name == "on_bound":
            cells[_Column("", name)] = ", ".join(f"{variable} ({side})" for variable, side in value.items())
        elif name not in ("x", "outputs", "warnings"):
            cells[_Column("", name)] = value
    for name, value in spread_out(record.get("outputs", {})).items():
        cells[_Column("outputs", name)] = value
    if "warnings" in record:
        cells[_Column("", "warnings")] = ", ".join(warning["code"] for warning in record["warnings"])
    return cells


def _leaves(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield each plain value in nested dicts and lists, with its dotted path, such as intervals.rate.0."""
    if isinstance(value, list):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(f"{path}.{key}", item)
    else:
        yield path, value
