"""The points that differ from a given one in a single integer or choice."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ppso_mpi.goals.last_stage import Rounds
from ppso_mpi.problem.search_space.neighbours import adjacent_values, every_value
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.swarm.scores import Floats

_MOST_LISTED_VALUES = 32  # of a variable, for all of them to be tried
_BUDGET_SHARE = 0.1  # that is kept back for a check,
_ALWAYS_AFFORDABLE = 40  # or this many evaluations if that is more

OtherValues = Callable[[int, int], Iterable[int]]  # takes a variable's index and its value


class Neighbour(NamedTuple):
    point: Floats  # as it is evaluated
    coordinates: Floats  # as the search has it


class Neighbourhood:
    """Lists such points one at a time, since there may be very many.

    Attributes:
        size: About how many adjacent points there are.
        spare: The evaluations to keep in hand, for the neighbours of a neighbour that proves better.
        rounds: Those of a check of the answer's neighbours, as far as the budget can afford them.
    """

    def __init__(self, space: Space, max_evals: int | None) -> None:
        self._space = space
        self._discrete: list[int] = np.flatnonzero(space.discrete).tolist()
        middle = space.point_at((space.low + space.high) / 2)
        adjacent = sum(len(self._adjacent(j, int(middle[j]))) for j in self._discrete)
        farther = sum(len(self._farther(j, int(middle[j]))) for j in self._discrete)
        self.size = adjacent
        # With real variables the search gains up to its last step, and so must not pause for the check.
        has_real_variable = len(self._discrete) < len(space.free)
        self.spare = 0 if has_real_variable else adjacent

        self._has_farther = adjacent + self.spare + farther <= _BUDGET_SHARE * (max_evals or 0)
        affordable = max(_BUDGET_SHARE * (max_evals or math.inf), _ALWAYS_AFFORDABLE)
        if adjacent + self.spare > affordable:
            self.spare = 0
        reserved = adjacent if adjacent <= affordable else 0
        self.rounds = Rounds(optional=(reserved, self.spare, farther if self._has_farther else 0))

    def adjacent(self, point: Floats) -> Iterator[Neighbour]:
        """Yield the points with one variable at a value next to its own."""
        return self._changed(point, self._adjacent)

    def farther(self, point: Floats) -> Iterator[Neighbour]:
        """Yield the points with one variable at any other of its few values, if the budget is ample."""
        return self._changed(point, self._farther) if self._has_farther else iter(())

    def _adjacent(self, j: int, own: int) -> list[int]:
        return adjacent_values(self._space.variables[j], own)

    def _farther(self, j: int, own: int) -> list[int]:
        values = every_value(self._space.variables[j])
        if len(values) > _MOST_LISTED_VALUES:
            return []
        near = {own, *self._adjacent(j, own)}
        return [value for value in values if value not in near]

    def _changed(self, point: Floats, other_values: OtherValues) -> Iterator[Neighbour]:
        (coordinates,) = self._space.coordinates(point[None])
        as_evaluated = self._space.point_at(coordinates)  # a logarithm may not come back to the last bit
        for j in self._discrete:
            for value in other_values(j, int(point[j])):
                neighbour = Neighbour(as_evaluated.copy(), coordinates.copy())
                neighbour.point[j] = value
                neighbour.coordinates[j] = value
                yield neighbour
