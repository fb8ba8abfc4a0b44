"""One rank's part in an asynchronous job: take a task, evaluate it, log it, and report."""

import collections
import contextlib
import itertools
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ppso_mpi.engine.asynchronous.side_thread import SideThread
from ppso_mpi.engine.evaluating.calls import Caller
from ppso_mpi.engine.evaluating.interruption import Interruption
from ppso_mpi.engine.job import Job
from ppso_mpi.errors import Abandoned
from ppso_mpi.goals.answer import Score
from ppso_mpi.ledger.ledger import preserve
from ppso_mpi.ledger.outcome import Outcome, Trials
from ppso_mpi.parallel.team import Team, pause
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.swarm.scores import Floats, key

_LISTENING_SECONDS = 0.02


class Task(NamedTuple):
    """A trial for a worker to evaluate."""

    number: int
    step: int
    point: Floats
    score_to_beat: Score  # with a score no worse than this, it may become the answer


class Cancel(NamedTuple):
    """The coordinator's request to end the evaluation of a trial."""

    number: int


class Report(NamedTuple):
    """What came of a task."""

    rank: int
    number: int
    evaluation: Evaluation | None  # None if it was cut short
    seconds: float
    blocked_seconds: float  # in which the objective let no other thread run
    holds_files: bool
    is_signalled: bool


class Worker:
    """Evaluates one task at a time. Rank 0 has one too."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._team = job.team
        self._model = job.problem.model
        # The thread beside an evaluation does the listening, so polls from within it use no MPI.
        self.interruption = Interruption(job.signals, Team(), self._model.is_expensive, lambda: None)
        self.interruption.may_abandon = True
        self._caller = Caller(job.problem, self.interruption, job.monitor)
        self._number = -1  # of the trial that is being evaluated
        self._unread: collections.deque[Any] = collections.deque()

    def serve(self) -> None:
        """On a rank other than the root, evaluate the tasks that come until it is dismissed."""
        while task := self._next_task():
            self._team.mail(self.evaluate(task, self._listen, _LISTENING_SECONDS), 0)

    def _next_task(self) -> Task | None:
        """Wait for a task, or for None, which dismisses this rank. Later mail stays to be read."""
        for polls in itertools.count():
            for note in self._mail():
                if not isinstance(note, Cancel):  # that one came too late
                    return note
            self._team.check()
            pause(polls)
        return None

    def _listen(self) -> None:
        self._team.check()
        for note in self._mail():
            self.cancel(note.number)

    def _mail(self) -> Iterator[Any]:
        """Yield the notes that have come, in order. Those that the caller does not take are kept."""
        self._unread.extend(self._team.inbox())
        while self._unread:
            yield self._unread.popleft()

    def cancel(self, number: int) -> None:
        """End the evaluation of this trial, if it is the one under way. Any thread may call this."""
        if number == self._number:
            self.interruption.cancel(may_break_in=not self._model.is_collective)

    def _keep_cancelling(self, has_duty_failed: bool) -> None:
        """Cancel again and again, in case the objective had not yet begun the last time."""
        if has_duty_failed or self.interruption.is_cancelled:
            self.cancel(self._number)

    def evaluate(self, task: Task, meanwhile: Callable[[], object] | None, period: float) -> Report:
        """Evaluate a task, while another thread calls `meanwhile` at that period.

        An error in `meanwhile` ends the evaluation, and is raised here.
        """
        signals = self._job.signals
        began = time.perf_counter()
        evaluation = None
        holds_files = False
        self._number = task.number
        self.interruption.begin()
        thread = SideThread(meanwhile, self._keep_cancelling, period) if meanwhile else None
        with thread or contextlib.nullcontext(), contextlib.suppress(Abandoned):
            if signals.received_at is None:
                evaluation, holds_files = self._evaluate_and_log(task)
        self._number = -1
        return Report(
            rank=self._team.rank,
            number=task.number,
            evaluation=evaluation,
            seconds=evaluation.seconds if evaluation else time.perf_counter() - began,
            blocked_seconds=thread.blocked_seconds if thread else 0.0,
            holds_files=holds_files,
            is_signalled=signals.received_at is not None,
        )

    def _evaluate_and_log(self, task: Task) -> tuple[Evaluation, bool]:
        """Return the task's evaluation, and whether it may be the answer, so that its files are held."""
        job = self._job
        trials = Trials.one(task.step, task.number, task.point)
        outputs, error, seconds = self._caller.call(trials.points)
        outcome = Outcome(job.problem.goal, trials, outputs, error, seconds, self._team.rank)
        may_be_best = not error and key(outcome.scores[0]) <= task.score_to_beat
        evaluation = outcome.record(0, may_be_best)
        preserve([evaluation], self._model, job.log, held=task.number if may_be_best else None)
        return evaluation, may_be_best
