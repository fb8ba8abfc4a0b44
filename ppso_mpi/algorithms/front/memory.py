"""What a sub-swarm remembers, which is also its checkpoint. Positions are in the unit cube."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.swarm.scores import Floats

# A particle is one row, so that a table of them is also a message. The columns of `Layout` follow these.
VIOLATION, GAIN, _HEAD = range(3)


class Layout(NamedTuple):
    position: slice
    velocity: slice  # the step from its parent if it beat that, and else 0
    values: slice
    responses: slice  # the values, and then the constraints' margins

    @staticmethod
    def of(dimensions: int, objectives: int) -> "Layout":
        first, second = _HEAD + dimensions, _HEAD + 2 * dimensions
        values = slice(second, second + objectives)
        return Layout(slice(_HEAD, first), slice(first, second), values, slice(second, None))


def widened(table: Floats, width: int) -> Floats:
    """With NaN for the margins that it lacks."""
    missing = width - table.shape[1]
    return np.hstack((table, np.full((len(table), missing), np.nan))) if missing else table


@dataclasses.dataclass
class Memory:
    leaders: Floats  # the best particle in some direction or, until one is feasible, the least infeasible
    recent: Floats  # the latest particles, its neighbours' too
    successes: Floats  # the latest that beat their parents
    news: Floats  # those that have gained most since the last migration
    starts: Floats  # the user's points that are still to be evaluated, in the search's coordinates
    scale: Floats  # of each objective
    kinds: Floats  # recent gains and tries, for each kind of move
    bands: Floats  # the same, for each band of lengths of a step in one variable
    lengths: Floats  # for each band, the latest lengths that succeeded
    sigma: float = 0.2  # the size of a Gaussian step
    usual_gain: float = 0.0
    restarts: int = 0
    asked: int = 0  # points, since the restart
    progress: float = 0.0  # the gains since `progress_at` points were asked for
    progress_at: int = 0

    def widen(self, width: int) -> None:
        tables = (self.leaders, self.recent, self.successes, self.news)
        self.leaders, self.recent, self.successes, self.news = (widened(each, width) for each in tables)

    def export(self) -> dict[str, NDArray[Any]]:
        fields = dataclasses.fields(self)
        return {each.name: np.atleast_1d(getattr(self, each.name)) for each in fields}

    @classmethod
    def restored(cls, arrays: dict[str, NDArray[Any]]) -> "Memory":
        plain = {each.name for each in dataclasses.fields(cls) if each.type in (int, float)}
        fields: dict[str, Any] = {
            name: each.item() if name in plain else each.copy() for name, each in arrays.items()
        }
        return cls(**fields)
