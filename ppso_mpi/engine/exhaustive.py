"""A space with no more points than the budget has evaluations is searched whole."""

import itertools
import math

import numpy as np

from ppso_mpi.engine.setup.problem import Problem
from ppso_mpi.ledger.known_points import CAPACITY, KnownPoints
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.feasible.preconditions import Preconditions
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.swarm.scores import Floats


class Exhaustive:
    """Lists the points that the algorithm has missed, to be evaluated once it has had its turn.

    `levels` holds all values of each variable. Only the root knows which are missed, so every rank must ask.
    """

    def __init__(
        self, space: Space, levels: list[Floats], known: KnownPoints, preconditions: Preconditions, team: Team
    ) -> None:
        self.size = math.prod(map(len, levels))
        self._team = team
        self._space = space
        self._levels = levels
        self._known = known
        self._preconditions = preconditions
        self._first_unseen = 0  # all points before this index are known, or break a precondition

    @staticmethod
    def if_affordable(
        problem: Problem, budget: int | None, known: KnownPoints | None, team: Team
    ) -> "Exhaustive | None":
        """Return one if the budget covers the whole space, and the run can remember all of its points."""
        if not (budget and known):
            return None
        levels = problem.space.levels(min(budget, CAPACITY))
        return Exhaustive(problem.space, levels, known, problem.preconditions, team) if levels else None

    def _is_unseen(self, point: Floats) -> bool:
        return point not in self._known and self._preconditions.hold(point)

    def _point(self, index: int) -> Floats:
        point = []
        for values in self._levels:
            index, place = divmod(index, len(values))
            point.append(values[place])
        return np.array(point) + 0.0  # which turns -0.0 into 0.0, as points are compared by their bytes

    @property
    def is_complete(self) -> bool:
        """Whether every point has been evaluated."""
        return len(self.unseen(1)) == 0

    def unseen(self, most: int) -> Floats:
        """Return the search coordinates of up to `most` points that have not been evaluated."""
        return self._team.broadcast(self._find_unseen(most) if self._team.is_root else None)

    def _find_unseen(self, most: int) -> Floats:
        while self._first_unseen < self.size and not self._is_unseen(self._point(self._first_unseen)):
            self._first_unseen += 1
        later = map(self._point, range(self._first_unseen, self.size))
        unseen = filter(self._is_unseen, later)
        points = np.array(list(itertools.islice(unseen, most)))
        return self._space.coordinates(points.reshape(-1, len(self._levels)))

    def rewind(self) -> None:
        """Look at all points again, after some have been forgotten."""
        self._first_unseen = 0
