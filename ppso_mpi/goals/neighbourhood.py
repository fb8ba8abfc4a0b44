"""The points that differ from a given one in a single integer or choice."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ppso_mpi.goals.last_stage import Rounds
from ppso_mpi.problem.search_space.neighbours import adjacent_values, every_value
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.swarm.scores import Floats

_MOST_LISTED_VALUES = 32  # of a variable, for all of them to be tried
_FARTHER_SHARE = 0.1  # of the budget, that those may take

OtherValues = Callable[[int, int], Iterable[int]]  # takes a variable's index and its value


class Neighbour(NamedTuple):
    point: Floats  # as it is evaluated
    coordinates: Floats  # as the search has it


class Neighbourhood:
    """Lists such points one at a time, since there may be very many.

    Attributes:
        spare: The evaluations to keep in hand, for the neighbours of a neighbour that proves better.
    """

    def __init__(self, space: Space, max_evals: int | None) -> None:
        self._space = space
        self._discrete: list[int] = np.flatnonzero(space.discrete).tolist()
        middle = space.point_at((space.low + space.high) / 2)
        self._most_adjacent = sum(len(self._adjacent(j, int(middle[j]))) for j in self._discrete)
        self._most_farther = sum(len(self._farther(j, int(middle[j]))) for j in self._discrete)
        if self._most_farther > _FARTHER_SHARE * (max_evals or 0):
            self._most_farther = 0
        # With real variables the search gains up to its last step, and so must not pause for the check.
        has_real_variable = len(self._discrete) < len(space.free)
        self.spare = 0 if has_real_variable else self._most_adjacent

    @property
    def rounds(self) -> Rounds:
        """The rounds of a check of the answer's neighbours."""
        return Rounds(optional=(self._most_adjacent, self._most_farther, self.spare))

    def adjacent(self, point: Floats) -> Iterator[Neighbour]:
        """Yield the points with one variable at a value next to its own."""
        return self._changed(point, self._adjacent)

    def farther(self, point: Floats) -> Iterator[Neighbour]:
        """Yield the points with one variable at any other of its few values, if the budget is ample."""
        return self._changed(point, self._farther) if self._most_farther else iter(())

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
