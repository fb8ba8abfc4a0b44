"""The runs of the model that a posterior is learned from."""

import dataclasses
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ppso_mpi.algorithms.auto.methods.state import StoredState, array
from ppso_mpi.goals.posterior.box import Mask
from ppso_mpi.problem.evaluation import point_key
from ppso_mpi.swarm.scores import Floats, Ints

OF_SEARCH = -1  # as the region of a run that no region has asked for
# A table is kept to this many runs, or to as many as hold this many numbers.
_MOST_RUNS = 3000
_MOST_NUMBERS = 8_000_000


class Run(NamedTuple):
    """What a posterior needs of one evaluation. One that gave no values has empty arrays."""

    point: Floats
    order: tuple[float, float, int, int]  # as `Evaluation.order` gives it
    values: Floats  # that the likelihood is made from: the residuals, or a function's log-likelihood
    predictions: Floats  # the residuals of held-back values, and then the outputs
    margins: Floats  # by how much it exceeds each limit of the constraints


@dataclass
class Runs(StoredState):
    """A table of runs. Its arrays are never changed in place, so a checkpoint needs no copy of them."""

    points: Floats = array(0, 0)
    orders: Floats = array(0, 4)
    values: Floats = array(0, 0)  # NaN in the row of a failure, as in the next two
    predictions: Floats = array(0, 0)
    margins: Floats = array(0, 0)
    regions: Ints = array(0, dtype=int)  # the number of the region that asked for each

    def __len__(self) -> int:
        return len(self.points)

    @classmethod
    def of(cls, runs: Sequence[Run]) -> Self:
        """Return the table of these runs, of which there is at least one."""
        points, orders, *arrays = zip(*runs)
        regions = np.full(len(runs), OF_SEARCH)
        values, predictions, margins = (_stacked([row[None] for row in rows]) for rows in arrays)
        return cls(np.array(points), np.array(orders, dtype=float), values, predictions, margins, regions)

    @property
    def has_values(self) -> Mask:
        """Which runs gave values."""
        return np.isfinite(self.values).all(axis=1) & (self.values.shape[1] > 0)

    @property
    def has_failed(self) -> Mask:
        """Which runs gave no values, although no precondition barred them."""
        return ~self.has_values & ~np.isfinite(self.orders[:, 0])

    @property
    def is_feasible(self) -> Mask:
        """Which runs gave values, and meet the constraints."""
        return self.has_values & (self.orders[:, 0] == 0)

    @property
    def room(self) -> int:
        """How many such runs are to be kept."""
        return room_for(self.values.shape[1] + self.predictions.shape[1])

    @property
    def steps(self) -> Floats:
        """The step of each run, which is 0 if it was reused."""
        return self.orders[:, 2]

    def _columns(self) -> list[Any]:
        return [getattr(self, field.name) for field in dataclasses.fields(self)]

    def rows(self, rows: Ints | Mask | slice) -> "Runs":
        """Return some of the runs."""
        return Runs(*(column[rows] for column in self._columns()))

    def joined(self, others: "Runs") -> "Runs":
        """Return these runs, and then the others."""
        if not len(self):
            return others
        if not len(others):
            return self
        return Runs(
            np.vstack((self.points, others.points)),
            np.vstack((self.orders, others.orders)),
            _stacked([self.values, others.values]),
            _stacked([self.predictions, others.predictions]),
            _stacked([self.margins, others.margins]),
            np.append(self.regions, others.regions),
        )

    def best_first(self) -> "Runs":
        """Return all the runs, in an order that does not depend on how they came."""
        return self.thinned(len(self))

    def thinned(self, most: int) -> "Runs":
        """Return up to this many runs, as `rows_to_keep` chooses them."""
        return self.rows(rows_to_keep(self.points, self.orders, most))


def rows_to_keep(points: Floats, orders: Floats, most: int) -> Ints:
    """Return the rows of up to this many runs, the best first, whatever the order in which they came.

    Half are the best. A long search fills those with copies of one point, so the other half is a fair sample
    of the rest, which shows its other minima and any plateau.
    """
    best_first = np.lexsort(orders.T[::-1])
    if len(best_first) <= most:
        return best_first
    best, others = np.split(best_first, [most // 2])
    hashes = [zlib.crc32(point_key(point)) for point in points[others]]
    chosen = np.argsort(hashes, kind="stable")[: most - len(best)]
    return np.append(best, others[np.sort(chosen)])


def room_for(numbers: int) -> int:
    """Return how many runs are to be kept, if each has this many numbers."""
    return min(_MOST_RUNS, _MOST_NUMBERS // max(numbers, 1))


def _stacked(tables: list[Floats]) -> Floats:
    """Stack tables. Any with fewer columns than the widest is taken for missing values."""
    width = max(table.shape[1] for table in tables)
    return np.vstack(
        [each if each.shape[1] == width else np.full((len(each), width), np.nan) for each in tables]
    )
