"""What a sub-swarm remembers, which is also its checkpoint."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.front.particles import widened
from ppso_mpi.swarm.scores import Floats

_FIRST_SIGMA = 0.2  # as a share of the cube's side


def _stored_name(field: dataclasses.Field[Any]) -> str:
    """Return a field's name in run files, which is its own unless it declares `stored_as`."""
    return field.metadata.get("stored_as", field.name)


@dataclasses.dataclass
class Memory:
    """All of a sub-swarm's state that changes. The fields, under their stored names, are the file format.

    The first four are tables of particles, and have the same width.

    Attributes:
        leaders: The best particle in each direction or, until one is feasible, the least infeasible ones.
        recent: The latest particles, the neighbours' too.
        successes: The latest particles that beat their parents.
        emigrants: The particles that have gained most since the last migration.
        starts: The user's points that are still to be evaluated, in search coordinates.
        scale: The range of each objective on the front.
        move_record: Two rows, of recent gains and of recent tries, with a column for each kind of move.
        band_record: The same, with a column for each band of lengths of a step in one variable.
        winning_lengths: For each band, the two latest lengths that succeeded, the latest first, or 0.
        sigma: The size of a Gaussian step.
        usual_gain: A running geometric mean of the gains of the moves that gained.
        restarts: How often the search has started afresh.
        asked: The number of points since the last restart.
        progress: The sum of the gains since `progress_at`.
        progress_at: What `asked` was when that sum last counted as progress.
    """

    leaders: Floats
    recent: Floats
    successes: Floats
    emigrants: Floats = dataclasses.field(metadata={"stored_as": "news"})
    starts: Floats
    scale: Floats
    move_record: Floats = dataclasses.field(metadata={"stored_as": "kinds"})
    band_record: Floats = dataclasses.field(metadata={"stored_as": "bands"})
    winning_lengths: Floats = dataclasses.field(metadata={"stored_as": "lengths"})
    sigma: float = _FIRST_SIGMA
    usual_gain: float = 0.0
    restarts: int = 0
    asked: int = 0
    progress: float = 0.0
    progress_at: int = 0

    @property
    def width(self) -> int:
        """The columns of a particle. Only a swarm that has had a value knows how many margins there are."""
        return self.recent.shape[1]

    def widen(self, width: int) -> None:
        """Give every table of particles this many columns."""
        self.leaders = widened(self.leaders, width)
        self.recent = widened(self.recent, width)
        self.successes = widened(self.successes, width)
        self.emigrants = widened(self.emigrants, width)

    def export(self) -> dict[str, NDArray[Any]]:
        """Return each field as an array, under its stored name."""
        fields = dataclasses.fields(self)
        return {_stored_name(field): np.atleast_1d(getattr(self, field.name)) for field in fields}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take back what `export` gave. A field that `arrays` lacks keeps its value, which is its default."""
        for field in dataclasses.fields(self):
            array = arrays.get(_stored_name(field))
            if array is not None:
                setattr(self, field.name, array.item() if field.type in (int, float) else array.copy())
        # A default table has no columns for the margins, which the saved ones may have.
        tables = (self.leaders, self.recent, self.successes, self.emigrants)
        self.widen(max(table.shape[1] for table in tables))
