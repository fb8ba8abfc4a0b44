"""The unit cube of the free variables, in which `auto` cannot tell their units or where the origin is."""

import numpy as np

from ppso_mpi.algorithms.swarms import Swarms
from ppso_mpi.swarm.scores import Floats


class Cube:
    def __init__(self, swarms: Swarms, confined: bool, low: Floats, high: Floats) -> None:
        """It spans the box from `low` to `high`."""
        self._free, self._corner, self._confined = swarms.free, swarms.low, confined
        self._low, self._high = low[self._free], high[self._free]
        self._width = self._high - self._low
        self.grain = swarms.space.discrete[self._free] / np.maximum(self._width, 1.0)

    def enter(self, point: Floats) -> Floats:
        return (point[..., self._free] - self._low) / np.maximum(self._width, 1e-300)

    def leave(self, points: Floats) -> Floats:
        free = self._low + points * self._width
        if self._confined:  # rounding must neither cross a bound nor stop short of it
            free = np.where(points < 1, np.minimum(free, self._high), self._high)
        if len(self._free) == len(self._corner):
            return free
        whole = np.tile(self._corner, (len(points), 1))
        whole[:, self._free] = free
        return whole
