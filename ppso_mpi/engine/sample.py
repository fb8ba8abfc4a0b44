"""An even sample of a run's evaluations, so that one too quick to be logged can still be drawn."""

import numpy as np

from ppso_mpi.parallel.team import Team
from ppso_mpi.swarm.scores import Floats, Ints

SIZE, MOST_DIMENSIONS = 2000, 200
_GOLDEN = (5**0.5 - 1) / 2


def _is_drawn(numbers: Floats | Ints, total: int) -> np.ndarray:
    """By the number alone, so that the sample is the same on any ranks, and later only loses points."""
    return numbers * _GOLDEN % 1.0 * total < SIZE


class Sample:
    """A row is an evaluation's number, violation, values and point."""

    def __init__(self, columns: int) -> None:
        self._tables = [np.zeros((0, 2 + columns))]

    def add(self, numbers: Ints, total: int, violations: Floats, values: Floats, points: Floats) -> None:
        """`total` is the count of numbers up to the end of this step."""
        if len(rows := np.flatnonzero(_is_drawn(numbers, total))):
            self._tables.append(
                np.column_stack((numbers[rows], violations[rows], values[rows], points[rows]))
            )

    def gather(self, team: Team, total: int) -> Floats:
        """On all ranks together. A step that was taken back leaves nothing."""
        own = np.vstack(self._tables)
        self._tables = [own := own[_is_drawn(own[:, 0], total) & (own[:, 0] < total)]]
        table = team.allgather_rows(own)
        return table[np.unique(table[:, 0], return_index=True)[1]]

    def restore(self, table: Floats) -> None:
        self._tables = [table]
