"""The contract of a last stage: the evaluations with which an answer checks itself, after the search."""

import abc
import math
import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.swarm.scores import Floats

# The most of a run's steps that are kept back for the rounds that a stage needs, and for all that it may use.
_NEEDED_SHARE = 0.5
_OPTIONAL_SHARE = 0.25
_FEWEST_SEARCH_STEPS = 15  # to which `most_search` limits a search
_SEARCH_SHARE_AFTER_REUSE = 0.15  # of its usual evaluations, however many are reused


class Rounds(NamedTuple):
    """The number of points in each round of a last stage. A round needs the results of the one before."""

    needed: tuple[int, ...] = ()
    optional: tuple[int, ...] = ()
    # If the stage is a run's main work, the search gets only a share of the budget, up to a limit.
    search_share: float = math.inf
    most_search: float = math.inf

    @staticmethod
    def of_main_work(search_share: float, most_search: int) -> "Rounds":
        """Return the rounds of a stage that may use any budget, and any time that can be kept back."""
        return Rounds((sys.maxsize,), search_share=search_share, most_search=most_search)

    def search_evaluations(self, width: int, all_steps: float, reused: int = 0) -> float:
        """Return how many evaluations the search may make before the stage is due, whatever is kept back."""
        most = max(self.most_search, _FEWEST_SEARCH_STEPS * width)
        own = min(self.search_share * all_steps * width, most)
        return max(own - reused, _SEARCH_SHARE_AFTER_REUSE * own)

    def reserved_steps(self, width: int, all_steps: float) -> int:
        """Return how many steps to keep back, in a run of `all_steps` that each evaluate `width` points."""
        steps = sum(math.ceil(size / width) for size in self.needed)
        for size in self.optional:
            with_round = steps + math.ceil(size / width)
            if with_round > _OPTIONAL_SHARE * all_steps:
                break
            steps = with_round
        return int(min(steps, _NEEDED_SHARE * all_steps))


class Room(NamedTuple):
    """What is left of a run's budget. Any count but the width may be infinite."""

    evaluations: float
    steps: float
    width: int  # evaluations in a step
    max_evals: float  # of the whole run, which a resume may raise

    @property
    def points(self) -> float:
        """The most that one round can have."""
        return min(self.evaluations, self.steps * self.width)

    def spare_in_last_step(self, size: int) -> int:
        """Return how many more points a round of this size could have, with no more steps."""
        return math.ceil(size / self.width) * self.width - size

    def holds(self, *sizes: int) -> bool:
        """Return whether rounds of these sizes fit, one after the other."""
        steps = sum(math.ceil(size / self.width) for size in sizes)
        return sum(sizes) <= self.evaluations and steps <= self.steps


class OpenRound(NamedTuple):
    """The points of a stage's open round, a row each."""

    points: Floats  # as they are evaluated
    coordinates: Floats  # the same, as the search has them
    is_out: NDArray[np.bool_]  # which have been handed out. It is the stage's own, and is changed in place


class LastStage(abc.ABC):
    """Asks for points a round at a time. It belongs to an answer, which shows it the results and saves it.

    Each rank has one, and all take the same decisions. The answer is merged and concluded before each call of
    `begin` or `end_round`. Whatever room the stage does not use goes back to the search.
    """

    @property
    @abc.abstractmethod
    def is_under_way(self) -> bool:
        """Whether a round is open."""

    @property
    @abc.abstractmethod
    def _open_round(self) -> OpenRound:
        """The open round."""

    @property
    def is_round_out(self) -> bool:
        """Whether all points of the open round have been handed out."""
        return bool(self._open_round.is_out.all())

    @property
    def ends_run(self) -> bool:
        """Whether the stage has found what the run is for, so that the search is not to go on."""
        return False

    @property
    def search_runs_wanted(self) -> int:
        """How many more runs the stage has asked of the search, before it goes on."""
        return 0

    @property
    def is_round_worth_saving(self) -> bool:
        """Whether the open round must be saved before it is run, for a killed job's log to be of use."""
        return True

    def begin(self, room: Room, has_search_ended: bool) -> None:  # noqa: B027
        """Open the first round, unless the answer needs none or the search would use `room` better."""

    def waiting(self) -> Floats:
        """Return the points of the open round that have not been handed out."""
        points, _, is_out = self._open_round
        return points[~is_out]

    def take(self, most: int) -> Floats:
        """Hand out up to this many points of the open round, as search coordinates."""
        _, coordinates, is_out = self._open_round
        rows = np.flatnonzero(~is_out)[:most]
        is_out[rows] = True
        return coordinates[rows]

    @abc.abstractmethod
    def add(self, evaluations: Sequence[Evaluation]) -> None:
        """Keep what is needed of those evaluations that belong to the open round."""

    @abc.abstractmethod
    def merge(self) -> None:
        """Unite what the ranks have added, and count its points as out. Every rank must call this."""

    def end_round(self, room: Room) -> None:  # noqa: B027
        """Learn from the round, whose results are all in, and open the next if there is to be one."""
