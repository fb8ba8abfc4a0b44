"""Finding the column that tells interleaved series apart, such as the reaches of a river."""

import collections
from collections.abc import Callable, Iterable
from typing import NamedTuple

from ppso_mpi.messages import listed
from ppso_mpi.readings.lines import Line
from ppso_mpi.tables.cells import is_number, tidied
from ppso_mpi.tables.layout.finding import Layout
from ppso_mpi.tables.rows.scan import Indices, Row
from ppso_mpi.tables.times.dates import CLOCK

_LEAST_REPEATED_SHARE = 0.1  # of the rows. A solver may write a few positions twice
_MOST_SERIES_COMPARED = 1000


class Interleaving(NamedTuple):
    """A column that differs between the rows at one position, in the same way at others."""

    column: str  # its name, or its number as text
    labels: list[str]  # its cell in each row

    @property
    def holds_times(self) -> bool:
        """Whether it is the time of day, which `at` should have had."""
        return bool(CLOCK.fullmatch(self.labels[0]))

    def advice(self) -> str:
        """Return a sentence that lists the series, and gives the key that picks one."""
        if self.holds_times:
            return f"Column {self.column} holds times of day, so add it to `at`"
        distinct = list(dict.fromkeys(self.labels))
        key = (
            self.column
            if self.column.replace("_", "").isalnum() and self.column.isascii()
            else _quoted(self.column)
        )
        first = distinct[0]
        value = first if first.isdecimal() and first == str(int(first[-18:])) else _quoted(first)
        return (
            f"Column {self.column} divides it into {len(distinct):,} series: {listed(distinct)}. "
            f"Pick one with where = {{ {key} = {value} }}"
        )


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def find_interleaving(
    rows: list[Row], read_lines: Callable[[], Iterable[Line]], layout: Layout, indices: Indices
) -> Interleaving | None:
    """Return the column that tells apart the rows with one key, if many keys repeat and there is one."""
    counts = collections.Counter(row.key for row in rows)
    if len(rows) - len(counts) < _LEAST_REPEATED_SHARE * len(rows):
        return None
    keys = [key for key, _ in counts.most_common(2)]
    key_of_line = {row.line: row.key for row in rows if row.key in keys}
    splitter = layout.sample.splitter
    seen: dict[str, dict[int, set[str]]] = {key: collections.defaultdict(set) for key in keys}
    for line in read_lines():
        if line.number in key_of_line:
            for index, cell in enumerate(splitter.cells(line.text)):
                cells = seen[key_of_line[line.number]][index]
                if len(cells) < _MOST_SERIES_COMPARED:
                    cells.add(cell)

    def merit(index: int) -> tuple[int, bool]:
        shared = set.intersection(*(seen[key][index] for key in keys))
        are_names = all(cell.isdecimal() or not is_number(cell) for cell in shared)
        return len(shared), are_names

    others = [index for index in range(layout.sample.width) if index not in (*indices.values, *indices.key)]
    best = max(others, key=merit, default=None)
    if best is None or merit(best)[0] < 2:
        return None
    lines = {row.line for row in rows}
    labels = [
        tidied("".join(splitter.split(line.text)[best : best + 1]))
        for line in read_lines()
        if line.number in lines
    ]
    names = [name for name in layout.names.of(best) if layout.names.indices(name) == [best]]
    return Interleaving(names[0] if names else str(best + 1), labels)
