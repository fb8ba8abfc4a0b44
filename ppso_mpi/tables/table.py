"""A table as it has been read."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.errors import Doubt
from ppso_mpi.swarm.scores import Floats, Ints
from ppso_mpi.tables.account import Account
from ppso_mpi.tables.positions import Kind
from ppso_mpi.tables.series import Interleaving
from ppso_mpi.tables.times.column import Times


class Table(NamedTuple):
    """The columns that were read from a table, with one entry for each row of data."""

    columns: list[Floats]  # NaN for a gap
    lines: Ints  # each row's line in the file
    account: Account
    is_blank: NDArray[np.bool_]  # whether a row's first value is an empty cell
    is_declared_gap: NDArray[np.bool_]  # or one that `missing` names
    at: NDArray[Any] | None = None  # numbers, labels, or for dates the seconds since 1970
    kind: Kind | None = None  # of `at`
    times: Times | None = None  # if it holds dates
    at_name: str = ""  # as the header has it
    is_clock: bool = False  # whether its numbers were written as times, and so are seconds
    interleaving: Interleaving | None = None
    dialect: str = ""  # how the file was decoded and split
    doubts: Sequence[Doubt] = ()

    def first_rows(self, count: int) -> "Table":
        """Return the first rows of a table that has no positions."""
        return self._replace(
            columns=[column[:count] for column in self.columns],
            lines=self.lines[:count],
            is_blank=self.is_blank[:count],
            is_declared_gap=self.is_declared_gap[:count],
        )

    def notes(self) -> list[str]:
        """Return what `check` prints on how it was read."""
        return [self.dialect, *self.account.notes()] if self.dialect else []
