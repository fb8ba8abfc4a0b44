"""An even sample of a run's evaluations, so that a run too quick to be logged can still be drawn."""

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.parallel.team import Team
from ppso_mpi.swarm.scores import Floats, Ints

SIZE = 2000  # evaluations, roughly
MOST_DIMENSIONS = 200  # with more, no sample is kept
# The columns of the table. The minimised values follow, and then the point.
NUMBER_COLUMN = 0
VIOLATION_COLUMN = 1
FIRST_VALUE_COLUMN = 2
_INVERSE_GOLDEN_RATIO = (5**0.5 - 1) / 2


def evenly_spread(numbers: Floats | Ints) -> Floats:
    """Map whole numbers into [0, 1), so that any run of consecutive ones covers it evenly."""
    return np.mod(numbers * _INVERSE_GOLDEN_RATIO, 1.0, dtype=np.float64)


def _is_drawn(numbers: Floats | Ints, total: int) -> NDArray[np.bool_]:
    """Return which of `total` trials belong to the sample.

    It goes by the number alone, so that the sample is the same on any ranks, and later only loses points.
    """
    return evenly_spread(numbers) * total < SIZE


class Sample:
    """The sampled evaluations of one rank, as a table with a row for each."""

    def __init__(self, values: int, dimensions: int) -> None:
        self._tables = [np.zeros((0, FIRST_VALUE_COLUMN + values + dimensions))]

    def add(self, numbers: Ints, total: int, violations: Floats, values: Floats, points: Floats) -> None:
        """Keep the evaluations that are drawn. `total` counts the trials up to the end of their step."""
        rows = np.flatnonzero(_is_drawn(numbers, total))
        if len(rows):
            self._tables.append(
                np.column_stack((numbers[rows], violations[rows], values[rows], points[rows]))
            )

    def gather(self, team: Team, total: int) -> Floats:
        """Return the sample of the first `total` trials, from all ranks. Every rank must call this."""
        own = np.vstack(self._tables)
        numbers = own[:, NUMBER_COLUMN]
        own = own[_is_drawn(numbers, total) & (numbers < total)]  # a step that was taken back leaves nothing
        self._tables = [own]
        table = team.allgather_rows(own)
        _, first_rows = np.unique(table[:, NUMBER_COLUMN], return_index=True)
        return table[first_rows]

    def restore(self, table: Floats) -> None:
        """Continue from what `gather` gave."""
        self._tables = [table]
