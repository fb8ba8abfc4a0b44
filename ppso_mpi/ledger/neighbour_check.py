"""Checking that a best point has no better neighbour: no point with one integer or choice changed."""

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
_MOST_SHARE = 0.25  # of the run's evaluations, that the check may make,
_FEWEST_ROUNDS = 4  # unless that would allow fewer rounds than this
_MOST_STEP_SHARE = 0.125  # of the run, that a step may be for the check to take it from the search


class NeighbourCheck(LastStage):
    """Evaluates the answer's untried neighbours, and then those of any that proves better.

    It keeps no results of its own: the answer takes any gain, and `known` says what has been tried. Only the
    root's does, so it tells the other ranks what it finds.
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
        self._team = answer.team
        self._neighbourhood = neighbourhood
        self._known = known
        self._preconditions = preconditions
        self._most_points = max(_MOST_NUMBERS // len(answer.space), 1)
        self._spent = 0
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

    def _untried(self, neighbours: Iterator[Neighbour], with_outstanding: bool = False) -> list[Floats]:
        """Return the coordinates of up to a round's worth of those that are allowed and have not gone out.

        `with_outstanding` adds those whose results are still to come.
        """
        if not self._is_answer_in_doubt:
            return []
        untried = []
        for point, coordinates in neighbours:
            if point in self._known or (self._known.is_under_way(point) and not with_outstanding):
                continue
            if self._preconditions.hold(point):
                untried.append(coordinates)
            if len(untried) == self._most_points:
                break
        return untried

    @property
    def _is_answer_in_doubt(self) -> bool:
        """Whether there is an answer, and it falls short of any target."""
        violation, value = self._answer.score
        return violation < np.inf and not self._settings.meets_target(violation, value)

    def begin(self, room: Room, has_search_ended: bool) -> None:
        """Open a round of the adjacent points, or once all are tried of the farther ones, if it is time."""
        coordinates = self._next_round(room, has_search_ended) if self._team.is_root else None
        self._open(self._team.broadcast(coordinates))
        self._spent += len(self._round.points)

    def _next_round(self, room: Room, has_search_ended: bool) -> list[Floats]:
        point = self._answer.point
        adjacent = self._untried(self._neighbourhood.adjacent(point))
        farther = self._untried(self._neighbourhood.farther(point))
        is_due = has_search_ended or self._should_interrupt(room, len(adjacent), len(farther))
        if is_due and room.points >= 1 and self._has_allowance:
            return adjacent or farther
        return []

    def _should_interrupt(self, room: Room, *sizes: int) -> bool:
        """Return whether the search must give way, since these rounds would not fit after its next step."""
        if room.width > _MOST_STEP_SHARE * (self._known.count + room.points) and room.width > sum(sizes):
            return False  # too much of the run would go on a step that is nearly empty
        if self._settings.max_time:  # by which the room is only a guess
            return True
        return not room.holds(room.width, *sizes, self._neighbourhood.spare)

    @property
    def _has_allowance(self) -> bool:
        """Whether the check may go on. Else it could crawl down a long slope, which is the search's work."""
        return self._spent <= max(_MOST_SHARE * self._known.count, _FEWEST_ROUNDS * self._neighbourhood.size)

    def end_round(self, room: Room) -> None:
        """Close the round. The driver then calls `begin`, which may leave the search its turn."""
        self._open([])

    def add(self, evaluations: Sequence[Evaluation]) -> None:
        """Keep nothing, since the ledger has told the answer and the known points."""

    def merge(self) -> None:
        """Count as out those points that a killed job, or a late trial of the search, has evaluated."""
        if not self.is_under_way:
            return
        if self._team.is_root:
            for row in np.flatnonzero(~self._round.is_out):
                self._round.is_out[row] = self._round.points[row] in self._known
        self._round.is_out[:] = self._team.broadcast(self._round.is_out)

    def warnings(self) -> list[ResultWarning]:
        """Return a warning if a feasible answer has neighbours whose results are not known."""
        violation, _ = self._answer.score
        if violation > 0:
            return []
        count = 0
        if self._team.is_root:
            count = len(
                self._untried(self._neighbourhood.adjacent(self._answer.point), with_outstanding=True)
            )
        count = self._team.broadcast(count)
        if not count:
            return []
        amount = plural(count, "neighbour")
        if count == self._most_points:
            amount = f"at least {amount}"
        text = (
            f"The run's budget or stop rule left {amount} of x untried, so changing one integer or choice "
            "may give a better point. A longer run of auto tries them."
        )
        return [ResultWarning("untried_neighbours", text)]

    def export(self) -> dict[str, NDArray[Any]]:
        """Return the open round, and the number of points in all rounds so far. Empty until the first."""
        if not self._spent:
            return {}
        spent = np.array([self._spent])
        return {"coordinates": self._round.coordinates, "is_out": self._round.is_out.copy(), "spent": spent}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Go back to what `export` gave."""
        self._open(arrays.get("coordinates", []))
        self._round.is_out[:] = arrays.get("is_out", False)
        self._spent = int(arrays["spent"][0]) if arrays else 0
