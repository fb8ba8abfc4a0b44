"""The lockstep driver in one process, for a caller who evaluates each batch and tells its outputs."""

from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.swarms import Batch
from ppso_mpi.engine.lockstep.lockstep_driver import LockstepDriver
from ppso_mpi.engine.lockstep.response_table import ResponseTable
from ppso_mpi.engine.search import Scored, Steps, next_batch
from ppso_mpi.goals.goal import Goal
from ppso_mpi.ledger.known_points import Lookup
from ppso_mpi.ledger.outcome import Outcome, Trials
from ppso_mpi.problem.outputs import OBJECTIVE, Outputs
from ppso_mpi.swarm.scores import Floats, unusable


def told_outcomes(goal: Goal, trials: Trials, outputs: Outputs) -> list[Outcome]:
    """Return what a caller has told: one outcome for the values, and one for the failures, which are NaN."""
    is_failure = np.isnan(outputs[OBJECTIVE])
    if not is_failure.any():
        return [Outcome(goal, trials, outputs)]
    failures = Outcome(goal, trials.rows(np.flatnonzero(is_failure)), {}, "the value told was NaN")
    if is_failure.all():
        return [failures]
    rows = np.flatnonzero(~is_failure)
    values = {name: column[rows] for name, column in outputs.items()}
    return [Outcome(goal, trials.rows(rows), values), failures]


class _Waiting(NamedTuple):
    """A batch whose scores are still to come."""

    batch: Batch
    lookup: Lookup | None  # None if the run does not look up repeats
    trials: Trials  # those of its points that need evaluating


class StepsByHand:
    """Hands out the driver's batches one by one, without the points that are already known.

    Attributes:
        asked: The trials that the caller has been given and has not yet told, if any.
    """

    def __init__(self, driver: LockstepDriver) -> None:
        self.asked: Trials | None = None
        self._driver = driver
        self._search = driver.search
        self._ledger = driver.ledger
        self._steps: Steps
        self._waiting: _Waiting | None = None  # None between steps

    def ask(self) -> Trials:
        """Return the trials to evaluate, and begin a step if none is under way."""
        while self._waiting is None:
            self._begin_step()
        self.asked = self._waiting.trials
        return self.asked

    def tell(self, outputs: Outputs) -> None:
        """Take the outputs of the trials that were asked."""
        assert self._waiting is not None
        waiting = self._waiting
        trials = waiting.trials
        scores = unusable(len(trials.numbers))
        table = ResponseTable(self._ledger.goal, self._driver.team)
        for outcome in told_outcomes(self._ledger.goal, trials, outputs):
            self._ledger.tell_outcome(outcome, is_logged=False)
            scores[np.searchsorted(trials.numbers, outcome.trials.numbers)] = outcome.scores
            if waiting.batch.wants_responses:
                table.add(outcome.trials.numbers, outcome.outputs, outcome.scores)
        self.asked = None
        self._go_on_with(self._send(waiting, scores, table))

    def reason(self) -> str | None:
        """Return why to stop, or None. A step under way is always finished."""
        return None if self._waiting else self._driver.reason()

    def is_done(self) -> bool:
        """Return whether a stop rule is met before any new point is to be evaluated."""
        while self._ledger.known and self._waiting is None and not self._driver.reason():
            self._begin_step()  # it ends at once if all of its points are known
        return self.reason() is not None

    def synchronise(self) -> None:
        """Bring the driver's status up to date, even within a step."""
        self._driver.synchronise(is_mid_step=self._waiting is not None)

    def _begin_step(self) -> None:
        self._steps = self._driver.next_steps(is_fused=False, every_step=True)
        self._go_on_with(next(self._steps))

    def _go_on_with(self, batch: Batch | None) -> None:
        """Wait for the first batch from this one on that has points to evaluate, or else end the step."""
        while batch is not None:
            waiting = self._prepare(batch)
            if len(waiting.trials.numbers):
                self._waiting = waiting
                return
            batch = self._send(waiting, unusable(0), ResponseTable(self._ledger.goal, self._driver.team))
        self._waiting = None
        self.synchronise()

    def _prepare(self, batch: Batch) -> _Waiting:
        if (number := self._search.repeat_number(batch)) is not None:
            self._ledger.answer.expect_repeat(number)
        points = self._ledger.space.snap_to_valid(batch.points)
        trials = Trials(self._search.swarms.step, self._search.trial_numbers(batch), points)
        if not self._ledger.known:
            return _Waiting(batch, None, trials)
        lookup = self._ledger.known.look_up(points)
        # A caller may go on asking after the end, when there may be no new point left to give.
        if not len(lookup.new_rows) and self._driver.reason():
            return _Waiting(batch, None, trials)
        return _Waiting(batch, lookup, trials.rows(lookup.new_rows))

    def _send(self, waiting: _Waiting, scores: Floats, table: ResponseTable) -> Batch | None:
        """Give the search the scores of a batch's evaluated and known points, and return its next batch."""
        responses = table.own(waiting.trials.numbers) if waiting.batch.wants_responses else None
        if waiting.lookup and self._ledger.known:
            scores = self._ledger.known.complete(waiting.lookup, scores)
            if responses:
                responses = responses.spread(waiting.lookup.new_rows, len(scores))
        return next_batch(self._steps, Scored(scores, responses))
