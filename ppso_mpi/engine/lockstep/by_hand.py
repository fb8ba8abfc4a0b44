"""The lockstep driver in one process, for a caller who evaluates each batch and tells its outputs."""

import numpy as np

from ppso_mpi.algorithms.swarms import Batch
from ppso_mpi.engine.lockstep.lockstep_driver import LockstepDriver
from ppso_mpi.engine.search import Scored, Steps, next_batch
from ppso_mpi.ledger.outcome import Outcome, Trials
from ppso_mpi.problem.outputs import Outputs


class StepsByHand:
    """Hands out the driver's batches one by one.

    Attributes:
        asked: The trials whose outputs are awaited, or None between steps.
    """

    def __init__(self, driver: LockstepDriver) -> None:
        self.asked: Trials | None = None
        self._driver = driver
        self._search = driver.search
        self._ledger = driver.ledger
        self._steps: Steps
        self._batch: Batch

    def ask(self) -> Trials:
        """Return the trials to evaluate, and begin a step if none is under way."""
        while self.asked is None:
            self._steps = self._driver.next_steps(is_fused=False, every_step=True)
            self._go_on_with(next(self._steps))
        return self.asked

    def tell(self, outputs: Outputs) -> None:
        """Take the outputs of the trials that were asked."""
        assert self.asked is not None
        goal = self._ledger.goal
        outcome = Outcome(goal, self.asked, outputs)
        self._ledger.tell_outcome(outcome, is_logged=False)
        responses = goal.responses(outputs) if self._batch.wants_responses else None
        self._go_on_with(next_batch(self._steps, Scored(outcome.scores, responses)))

    def _go_on_with(self, batch: Batch | None) -> None:
        """Await the outputs of this batch, or of the next that has points. None ends the step."""
        while batch is not None and not len(batch.points):
            batch = next_batch(self._steps, Scored(np.empty((0, 2))))
        if batch is None:
            self.asked = None
            self.synchronise()
            return
        if (number := self._search.repeat_number(batch)) is not None:
            self._ledger.answer.expect_repeat(number)
        points = self._ledger.space.snap_to_valid(batch.points)
        self._batch = batch
        self.asked = Trials(self._search.swarms.step, self._search.trial_numbers(batch), points)

    def synchronise(self) -> None:
        """Bring the driver's status up to date, even within a step."""
        self._driver.synchronise(is_mid_step=self.asked is not None)

    def reason(self) -> str | None:
        """Return why to stop, or None. A step under way is always finished."""
        return None if self.asked else self._driver.reason()
