"""The unit cube of the free variables, in which `auto` cannot tell their units or where the origin is.

A fit is the exception. A parameter whose bounds have one sign is most often a rate or a size, known to within
a factor, so its side of the cube is logarithmic.
"""

import numpy as np

from ppso_mpi.algorithms.swarms import Swarms
from ppso_mpi.swarm.scores import Floats

_MOST_RATIO = 1e3  # a lower bound such as 1e-12 only says "positive"


class Cube:
    def __init__(self, swarms: Swarms, confined: bool, low: Floats, high: Floats) -> None:
        """It spans the box from `low` to `high`."""
        self._free, self._corner, self._confined, self._space = (
            swarms.free,
            swarms.low,
            confined,
            swarms.space,
        )
        self._low, self._high = low[self._free], high[self._free]
        self._width = self._high - self._low
        self.grain = swarms.space.discrete[self._free] / np.maximum(self._width, 1.0)
        is_bent = (
            (np.sign(self._low) * np.sign(self._high) > 0)
            & (self._width > 0)
            & swarms.space.linear[self._free]
        )
        self._bent = np.flatnonzero(is_bent & (confined and swarms.traits.is_fit))
        self._logs = np.log(
            (self._high[self._bent] / self._low[self._bent]).clip(1 / _MOST_RATIO, _MOST_RATIO)
        )

    def enter(self, point: Floats) -> Floats:
        inside = (point[..., self._free] - self._low) / np.maximum(self._width, 1e-300)
        if len(self._bent):
            inside[..., self._bent] = (
                np.log1p(inside[..., self._bent].clip(0, 1) * np.expm1(self._logs)) / self._logs
            )
        return inside

    def leave(self, points: Floats) -> Floats:
        free = self._low + points * self._width
        if len(bent := self._bent):
            free[:, bent] = self._low[bent] + self._width[bent] * np.expm1(
                points[:, bent] * self._logs
            ) / np.expm1(self._logs)
        if self._confined:  # rounding must neither cross a bound nor stop short of it
            free = np.where(points < 1, np.minimum(free, self._high), self._high)
        if len(self._free) == len(self._corner):
            return free
        whole = np.tile(self._corner, (len(points), 1))
        whole[:, self._free] = free
        return whole

    def stretches(self, point: Floats) -> Floats:
        """The derivative of each free coordinate by the cube's, at a point of the cube."""
        stretches = self._width.copy()
        stretches[self._bent] *= self._logs * np.exp(point[self._bent] * self._logs) / np.expm1(self._logs)
        return stretches

    def snapped(self, points: Floats) -> Floats:
        """With the real variables as a program that is given few digits would receive them."""
        if not self._space.roundings:
            return points
        valid = self.enter(self._space.coordinates(self._space.snap_to_valid(self.leave(points))))
        return np.where(self.grain > 0, points, valid)
