"""One value from a column of a table, such as its maximum."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ppso_mpi.errors import EvaluationError
from ppso_mpi.messages import plural
from ppso_mpi.readings.reading import Found
from ppso_mpi.tables.account import Role
from ppso_mpi.tables.columns import read_table
from ppso_mpi.tables.marks import is_mark_in_column, solver_mark_error
from ppso_mpi.tables.spec import AGGREGATIONS, REDUCTIONS, TableError, TableSpec

# A NaN among the values makes each of these NaN.
AGGREGATES: dict[str, Callable[..., Any]] = {name: getattr(np, name) for name in AGGREGATIONS}
_ROWS_TAKEN = {"first": slice(1), "last": slice(-1, None)}


@dataclass(frozen=True)
class ColumnValue:
    """A single value that is taken from a table's column."""

    table: TableSpec
    reduce: str | None = None  # None if the column must have one row

    @property
    def file(self) -> str | None:
        """The file that holds it, if not stdout."""
        return self.table.file

    def describe(self) -> dict[str, Any]:
        """Return what a run file keeps, so that a resume notices another reading."""
        return {**self.table.describe(), "reduce": self.reduce}

    def read(self, path: Path) -> Found:
        """Return the value in this file, or raise an `EvaluationError`."""
        try:
            return self._read(path)
        except TableError as error:
            raise EvaluationError(str(error)) from None

    def _read(self, path: Path) -> Found:
        spec = self.table
        table = read_table(path, spec)
        is_gap = table.is_blank | table.is_declared_gap
        table.account.mark(table.lines[is_gap], Role.GAP)
        values = table.columns[0][~is_gap]
        lines = table.lines[~is_gap]
        if not len(values):
            raise TableError(f"column {spec.column} of {spec.name} has only gaps")
        if self.reduce is None and len(values) > 1:
            raise TableError(
                f"column {spec.column} of {spec.name} has {len(values):,} values. Pick a row with `where`, "
                f"or add reduce = with one of: {', '.join(REDUCTIONS)}"
            )

        summary = f"the {self.reduce or 'value'} of {plural(len(values), 'row')} in column {spec.column}"
        taken = _ROWS_TAKEN.get(self.reduce or "", slice(None))
        is_mark = is_mark_in_column(values)[taken]
        values = values[taken]
        if is_mark.any() and not spec.allows_any_number:
            raise solver_mark_error(values[is_mark][0], lines[taken][is_mark][0], spec)
        with np.errstate(all="ignore"):
            value = float(AGGREGATES.get(self.reduce or "", np.sum)(values))
        if not math.isnan(value) and self.reduce not in ("mean", "sum"):
            summary += f", on line {lines[taken][(values == value).argmax()]}"
        return Found(value, summary, table.notes(), table.doubts)
