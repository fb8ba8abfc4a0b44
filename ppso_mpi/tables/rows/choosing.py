"""What is said when `where` chooses no rows, or fewer than it seems meant to."""

import collections

from ppso_mpi.errors import Doubt
from ppso_mpi.messages import listed
from ppso_mpi.tables.cells import is_among
from ppso_mpi.tables.rows.scan import Row
from ppso_mpi.tables.spec import TableError, TableSpec


def none_chosen_error(rows: list[Row], spec: TableSpec) -> TableError:
    """Return the error for a `where` that no row suits. It lists what the columns hold."""
    contents = []
    for k, column in enumerate(spec.where or ()):
        cells = dict.fromkeys(row.where_cells[k] for row in rows)
        contents.append(f"Column {column} has {listed([repr(cell) for cell in cells])}")
    return TableError(f"no row of {spec.name} suits `where`. {'. '.join(contents)}")


def doubts_about_choice(rows: list[Row], spec: TableSpec) -> list[Doubt]:
    """Return a doubt if a cell that `where` lists is in no row, or each is written only once for a block."""
    for k, (column, allowed) in enumerate((spec.where or {}).items()):
        counts = collections.Counter(row.where_cells[k] for row in rows)
        for wanted in allowed:
            if not any(is_among(cell, (wanted,), spec.decimal) for cell in counts):
                shown = repr(wanted) if isinstance(wanted, str) else f"{wanted:g}"
                text = f"No row of {spec.name} has {shown} in column {column}. Check `where`."
                return [Doubt("passed_over", text)]
        blanks = counts.pop("", 0)
        if blanks and rows[0].where_cells[k] and "" not in allowed and set(counts.values()) == {1}:
            text = (
                f"Column {column} of {spec.name} seems to be filled only in the first row of each block, so "
                "`where` passes over the others. Fill it in every row."
            )
            return [Doubt("passed_over", text)]
    return []
