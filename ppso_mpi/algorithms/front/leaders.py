"""Choosing a swarm's leaders by its directions, and measuring what each particle adds to the front."""

import numpy as np

from ppso_mpi.algorithms.front import directions
from ppso_mpi.algorithms.front.memory import VIOLATION, Layout, Memory
from ppso_mpi.problem.dominance import is_nondominated
from ppso_mpi.swarm.scores import Floats, Ints

_MARGIN = 0.15  # by which the reference lies behind the front, as a share of its range
# A point that gains less than this in one objective for each unit lost in another would stretch the scale.
_LEAST_TRADE = 0.003
_LEAST_INFEASIBLE = 6
_EXTREMES = 0.15  # the share of parents that are best in one objective


class Leaders:
    """The leaders themselves are in the memory that each method is given."""

    def __init__(self, layout: Layout, number: int, swarms: int, objectives: int) -> None:
        self._values, self._objectives, count = layout.values, objectives, 64 * min(objectives - 1, 4)
        self._own = directions.spread(
            max(count // swarms, 16), *directions.region(number, swarms, objectives)
        )
        # A few more keep track of the whole front, and so of its scale.
        whole = directions.spread(count // 4 * (swarms > 1), *directions.region(0, 1, objectives))
        self._all = np.vstack((self._own, whole))
        self._weights = np.append(np.full(len(self._own), 1 / len(self._own)), np.full(len(whole), 2 / count))
        self._interest = (leaning := self._own.mean(axis=0) ** 2) / leaning.sum()

    def volumes(self, memory: Memory, values: Floats, is_whole: bool = False) -> Floats:
        """What each row of values dominates along each direction of the region, or of the whole front."""
        margins = (memory.leaders[:, self._values].min(axis=0) - values) / memory.scale + 1 + _MARGIN
        return directions.reaches(margins, self._all if is_whole else self._own).clip(0) ** self._objectives

    def chances(self, memory: Memory) -> tuple[Floats, Floats]:
        """Each leader's weight as a parent: for spreading the front, and for pushing it forward."""
        leaders = memory.leaders
        if leaders[0, VIOLATION] > 0 or len(leaders) == 1:
            places = np.arange(len(leaders))
            weights = np.where(places < _LEAST_INFEASIBLE, 0.6**places, 0.8)
            return weights, weights**4
        volumes = self.volumes(memory, leaders[:, self._values])
        second, first = np.partition(volumes, -2, axis=0)[-2:]
        alone = np.bincount(volumes.argmax(axis=0), first - second + 1e-300, len(leaders))
        weights = (alone / alone.max()) ** 0.7
        np.add.at(
            weights, leaders[:, self._values].argmin(axis=0), _EXTREMES * weights.sum() * self._interest
        )
        return weights, (alone / alone.max()) ** 4

    def elect(self, memory: Memory, table: Floats) -> Floats:
        """Let these particles compete, and return each one's gain as a share of the hypervolume."""
        pool, old = np.vstack((memory.leaders, table)), len(memory.leaders)
        violations, values = pool[:, VIOLATION], pool[:, self._values]
        if violations.min() > 0:
            # The best in each objective may lead past a local minimum of the violation.
            least = violations.argsort(kind="stable")[:_LEAST_INFEASIBLE]
            memory.leaders = pool[np.append(least, np.setdiff1d(values.argmin(axis=0), least))]
            return (1 - table[:, VIOLATION] / (violations[0] if old else violations.max())).clip(0)
        rows = self._rescale(memory, values, np.flatnonzero(violations == 0))
        memory.leaders = pool[rows]
        volumes = np.nan_to_num(self.volumes(memory, values, is_whole=True)) * (violations == 0)[:, None]
        memory.leaders = pool[
            np.unique(rows[np.append(volumes[rows].argmax(axis=0), values[rows].argmin(axis=0))])
        ]
        gains = (volumes[old:] - volumes[:old].max(axis=0, initial=0.0)).clip(0) @ self._weights
        return gains / max(volumes[rows].max(axis=0).mean(), 1e-300)

    def _rescale(self, memory: Memory, values: Floats, rows: Ints) -> Ints:
        """Returns those of the rows that are on the front."""
        rows = rows[is_nondominated(values[rows])]
        ideal = values[rows].min(axis=0)
        # A front that has shrunk to a point still needs a scale.
        seen = np.sort(abs(memory.recent[-100:, self._values] - ideal), axis=0)
        for _ in range(2):
            scale = np.maximum(np.ptp(values[rows], axis=0), seen[len(seen) // 4])
            memory.scale = np.where(scale > 0, scale, np.where(seen[-1] > 0, seen[-1], 1.0))
            scaled = (values[rows] - ideal) / memory.scale
            rows = rows[is_nondominated(np.nan_to_num(scaled + _LEAST_TRADE * scaled.sum(axis=1)[:, None]))]
        return rows
