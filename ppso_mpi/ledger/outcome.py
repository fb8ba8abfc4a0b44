"""What came of one call of the model, from which the records of its evaluations are made."""

import math
from typing import NamedTuple

import numpy as np

from ppso_mpi.goals.goal import Goal
from ppso_mpi.ledger import clock
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.problem.outputs import DOUBTS, MERIT, OBJECTIVE, Outputs, outputs_of
from ppso_mpi.swarm.scores import VIOLATION, Floats, Ints, unusable


class Trials(NamedTuple):
    """Points of one step, with their numbers in the run."""

    step: int
    numbers: Ints
    points: Floats

    @staticmethod
    def one(step: int, number: int, point: Floats) -> "Trials":
        """Return a single trial."""
        return Trials(step, np.array([number]), point[None])

    def rows(self, rows: slice | Ints) -> "Trials":
        """Return some of the trials."""
        return Trials(self.step, self.numbers[rows], self.points[rows])


class Outcome:
    """The outputs of some trials, with their scores, or the error with which they all failed.

    A record costs more than a cheap evaluation, so one is made only when it is asked for.
    """

    def __init__(
        self,
        goal: Goal,
        trials: Trials,
        outputs: Outputs,
        error: str | None = None,
        seconds: float = 0.0,
        rank: int = 0,
    ) -> None:
        self.trials = trials
        self.outputs = outputs
        self.error = error
        self.seconds = seconds  # for all of the trials
        self.scores = unusable(len(trials.points)) if error else goal.scores(outputs)
        self._goal = goal
        self._rank = rank

    def __len__(self) -> int:
        return len(self.scores)

    def record(self, row: int, may_be_best: bool = False) -> Evaluation:
        """Return the record of one trial. One that `may_be_best` has all that an answer needs."""
        number = int(self.trials.numbers[row])
        is_whole = may_be_best or self._goal.has_room_for_whole(self.outputs, number)
        return Evaluation(
            number=number,
            step=self.trials.step,
            x=self.trials.points[row].tolist(),
            fun=math.nan if self.error else self.outputs[OBJECTIVE][row].item(),
            violation=self.scores[row, VIOLATION].item(),
            outputs=outputs_of(self.outputs, row),
            error=self.error,
            seconds=self.seconds / len(self),
            time=clock.now(),
            rank=self._rank,
            arrays={} if self.error else self._goal.arrays_to_keep(self.outputs, row, is_whole),
            doubts=self.outputs[DOUBTS][row] if DOUBTS in self.outputs else (),
            merit=self.outputs[MERIT][row].item() if MERIT in self.outputs else None,
        )
