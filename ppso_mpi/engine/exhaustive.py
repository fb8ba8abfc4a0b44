"""A space with no more points than the budget has evaluations is searched whole."""

import itertools
import math

import numpy as np

from ppso_mpi.engine.archive import CAPACITY, EvaluationCache
from ppso_mpi.problem.space import Space
from ppso_mpi.swarm.scores import Floats


class Exhaustive:
    """The algorithm searches first. When it has to stop, the points that it has missed are evaluated."""

    def __init__(self, space: Space, levels: list[Floats], cache: EvaluationCache) -> None:
        self._space, self._levels, self._cache = space, levels, cache
        self.size = math.prod(map(len, levels))
        self.message = f"Evaluated all {self.size:,} points."
        self._first_unseen = 0

    @staticmethod
    def of(space: Space, budget: int | None, cache: EvaluationCache | None) -> "Exhaustive | None":
        levels = space.levels(min(budget, CAPACITY)) if budget and cache else None
        return Exhaustive(space, levels, cache) if levels and cache else None

    def _point(self, index: int) -> Floats:
        point = []
        for values in self._levels:
            index, place = divmod(index, len(values))
            point.append(values[place])
        return np.array(point) + 0.0

    def unseen(self, most: int) -> Floats:
        """The coordinates of up to `most` points that have not been evaluated."""
        while self._first_unseen < self.size and self._point(self._first_unseen) in self._cache:
            self._first_unseen += 1
        rest = map(self._point, range(self._first_unseen, self.size))
        points = list(itertools.islice((point for point in rest if point not in self._cache), most))
        return self._space.coordinates(np.array(points).reshape(-1, len(self._levels)))

    def rewind(self) -> None:
        self._first_unseen = 0
