"""The numbers by which the models know a point. In them, choices with no order are all equally far apart."""

import numpy as np

from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.swarm.scores import Floats

_INDICATOR = 0.35  # so that two choices lie about half a side of the cube apart
_MOST_INDICATORS = 40  # in all. The choices that would need more are taken in the order of their lists


class Features:
    """Turns points of the cube into features: their coordinates, and then an indicator for each choice.

    Attributes:
        plain_axes: The axes of the cube that are features as they stand. They come first.
        count: The number of features.
    """

    def __init__(self, context: SearchContext) -> None:
        self._choice_counts: dict[int, int] = {}  # by axis
        for axis in np.flatnonzero(context.is_unordered).tolist():
            choices = round(1 / context.resolution[axis])
            if sum(self._choice_counts.values()) + choices <= _MOST_INDICATORS:
                self._choice_counts[axis] = choices
        self.plain_axes = np.delete(np.arange(context.dimensions), list(self._choice_counts))
        self.count = len(self.plain_axes) + sum(self._choice_counts.values())

    def offsets(self, points: Floats, centre: Floats) -> Floats:
        """Return each point's features less the centre's. Discrete variables must be `centred`."""
        return self._of(points) - self._of(centre[None])

    def _of(self, points: Floats) -> Floats:
        columns = [points[:, self.plain_axes]]
        for axis, choices in self._choice_counts.items():
            is_chosen = np.floor(points[:, axis, None] * choices) == np.arange(choices)
            columns.append(_INDICATOR * is_chosen)
        return np.hstack(columns)
