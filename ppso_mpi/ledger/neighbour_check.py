"""Checking that a best point has no better neighbour: no point with one integer or choice changed."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.goals.answer import Answer
from ppso_mpi.goals.last_stage import LastStage, OpenRound, Room
from ppso_mpi.goals.neighbourhood import Neighbour, Neighbourhood
from ppso_mpi.ledger.known_points import KnownPoints
from ppso_mpi.messages import plural
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.problem.feasible.preconditions import Preconditions
from ppso_mpi.results.warnings import ResultWarning
from ppso_mpi.settings import Settings
from ppso_mpi.swarm.scores import Floats

GROUP = "neighbours"  # in the run file
_MOST_NUMBERS = 1 << 21  # in the points of one round


class NeighbourCheck(LastStage):
    """Evaluates the answer's untried neighbours, and then those of any that proves better.

    It keeps no results of its own: the answer takes any gain, and `known` says what has been tried.
    """

    def __init__(
        self,
        settings: Settings,
        answer: Answer,
        neighbourhood: Neighbourhood,
        known: KnownPoints,
        preconditions: Preconditions,
    ) -> None:
        self._settings = settings
        self._answer = answer
        self._space = answer.space
        self._neighbourhood = neighbourhood
        self._known = known
        self._preconditions = preconditions
        self._most_points = max(_MOST_NUMBERS // len(answer.space), 1)
        self._open([])

    def _open(self, coordinates: Sequence[Floats] | Floats) -> None:
        rows = np.array(coordinates, dtype=float).reshape(-1, len(self._space))
        self._round = OpenRound(self._space.snap_to_valid(rows), rows, np.zeros(len(rows), dtype=bool))

    @property
    def is_under_way(self) -> bool:
        return len(self._round.points) > 0

    @property
    def _open_round(self) -> OpenRound:
        return self._round

    def _untried(self, neighbours: Iterator[Neighbour]) -> list[Floats]:
        """Return the coordinates of up to a round's worth of those that are new and allowed."""
        if not self._is_answer_in_doubt:
            return []
        untried = (coordinates for point, coordinates in neighbours if self._is_untried(point))
        return list(itertools.islice(untried, self._most_points))

    def _is_untried(self, point: Floats) -> bool:
        return self._known.score(point) is None and self._preconditions.hold(point)

    @property
    def _is_answer_in_doubt(self) -> bool:
        """Whether there is an answer, and it falls short of any target."""
        violation, value = self._answer.score
        target = self._settings.target
        is_on_target = target is not None and violation == 0 and value <= self._answer.sign * target
        return violation < np.inf and not is_on_target

    def _next_round(self) -> list[Floats]:
        """Return the untried adjacent points, or once there are none the farther ones."""
        point = self._answer.point
        adjacent = self._untried(self._neighbourhood.adjacent(point))
        return adjacent or self._untried(self._neighbourhood.farther(point))

    def begin(self, room: Room, has_search_ended: bool) -> None:
        """Open a round, unless it would still fit after another step of the search."""
        point = self._answer.point
        sizes = [len(self._untried(self._neighbourhood.adjacent(point)))]
        sizes.append(len(self._untried(self._neighbourhood.farther(point))))
        can_wait = room.holds(room.width, *sizes, self._neighbourhood.spare) and not self._settings.max_time
        if has_search_ended or not can_wait:
            self.end_round(room)

    def end_round(self, room: Room) -> None:
        self._open(self._next_round() if room.points >= 1 else [])

    def add(self, evaluations: Sequence[Evaluation]) -> None:
        """Keep nothing, since the ledger has told the answer and the known points."""

    def merge(self) -> None:
        """Count as out those points that a killed job, or a late trial of the search, has evaluated."""
        for row in np.flatnonzero(~self._round.is_out):
            self._round.is_out[row] = self._round.points[row] in self._known

    def warnings(self) -> list[ResultWarning]:
        """Return a warning if a feasible answer has neighbours that were not evaluated."""
        if self._answer.score[0] > 0:
            return []
        count = len(self._untried(self._neighbourhood.adjacent(self._answer.point)))
        if not count:
            return []
        amount = plural(count, "neighbour")
        if count == self._most_points:
            amount = f"at least {amount}"
        text = (
            f"The budget left {amount} of x untried, so changing one integer or choice may give a better "
            "point. Resume with a larger budget."
        )
        return [ResultWarning("untried_neighbours", text)]

    def export(self) -> dict[str, NDArray[Any]]:
        """Return the open round, if there is one."""
        if not self.is_under_way:
            return {}
        return {"coordinates": self._round.coordinates, "is_out": self._round.is_out.copy()}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Go back to what `export` gave."""
        self._open(arrays.get("coordinates", []))
        self._round.is_out[:] = arrays.get("is_out", False)
