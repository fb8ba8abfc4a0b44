"""One rank's part in an asynchronous job: take a task, evaluate it, log it, and report."""

import contextlib
import itertools
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ppso_mpi.engine.evaluating.calls import Caller
from ppso_mpi.engine.evaluating.interruption import Interruption
from ppso_mpi.engine.job import Job
from ppso_mpi.errors import Abandoned
from ppso_mpi.parallel.team import Team, pause
from ppso_mpi.problem.evaluation import Evaluation, to_record
from ppso_mpi.problem.goal import evaluation_of
from ppso_mpi.swarm.scores import Floats, key, unusable

_LISTENING_SECONDS = 0.02
# Another thread has to wait this long for the interpreter, each time, while plain Python code runs.
_SWITCH_SECONDS = 1e-4


class Task(NamedTuple):
    number: int
    step: int
    point: Floats
    # A program's files and a fit's series are held if its score is no worse than this.
    bar: tuple[float, float]


class Cancel(NamedTuple):
    number: int


class Report(NamedTuple):
    rank: int
    number: int
    evaluation: Evaluation | None  # None if it was cut short
    seconds: float
    blocked_seconds: float  # in which the objective let no other thread run
    holds_files: bool
    is_signalled: bool


class Worker:
    def __init__(self, job: Job) -> None:
        self._job, self._team, self._model = job, job.team, job.problem.model
        # The thread beside an evaluation does the listening, so polls from within it use no MPI.
        self.interruption = Interruption(job.signals, Team(), self._model.is_costly, lambda: None)
        self.interruption.may_abandon = True
        self._caller = Caller(job.problem, self.interruption, job.monitor)
        self._number, self._blocked_seconds = -1, 0.0

    def serve(self) -> None:
        """On a rank other than the root, until it is dismissed."""
        while task := self._next_task():
            self._team.mail(self.evaluate(task, self._listen, _LISTENING_SECONDS), 0)

    def _next_task(self) -> Task | None:
        for polls in itertools.count():
            for note in self._team.inbox():
                if not isinstance(note, Cancel):  # that one came too late
                    return note
            self._team.check()
            pause(polls)
        return None

    def _listen(self) -> None:
        self._team.check()
        for note in self._team.inbox():
            self.cancel(note.number)

    def cancel(self, number: int) -> None:
        if number == self._number:
            self.interruption.cancel(may_break_in=not self._model.is_collective)

    def evaluate(self, task: Task, meanwhile: Callable[[], object] | None, period: float) -> Report:
        """Another thread calls `meanwhile` at that period, until the evaluation ends."""
        job, evaluation, holds, began = self._job, None, False, time.perf_counter()
        self._number, self._blocked_seconds = task.number, 0.0
        self.interruption.begin()
        with self._beside(meanwhile, period), contextlib.suppress(Abandoned):
            if job.signals.received_at is None:
                outputs, error, seconds = self._caller.call(task.point[None])
                goal, rank = job.problem.goal, self._team.rank
                score = unusable() if error else goal.scores(outputs)[0]
                holds = not (error or goal.objectives) and key(score) <= task.bar
                arrays = goal.arrays_of(outputs, 0, holds)
                evaluation = evaluation_of(
                    task.number, task.step, task.point, outputs, score[0], error, seconds, rank, arrays=arrays
                )
                self._model.hold_files(task.number if holds else None)  # before the log says that it was made
                if job.log:
                    job.log.append([to_record(evaluation)])
        self._number, is_signalled = -1, job.signals.received_at is not None
        seconds = evaluation.seconds if evaluation else time.perf_counter() - began
        return Report(
            self._team.rank, task.number, evaluation, seconds, self._blocked_seconds, holds, is_signalled
        )

    @contextlib.contextmanager
    def _beside(self, meanwhile: Callable[[], object] | None, period: float) -> Iterator[None]:
        """What `meanwhile` raises ends the evaluation, and is raised here."""
        has_ended, raised = threading.Event(), list[BaseException]()

        def repeat(duty: Callable[[], object], since: float) -> None:
            while True:
                is_last = has_ended.wait(period)
                self._blocked_seconds += max(time.perf_counter() - since - period - 0.01, 0.0)
                if is_last:
                    return
                try:
                    if not raised:
                        duty()
                except BaseException as error:
                    raised.append(error)
                if raised or self.interruption.is_cancelled:  # again, in case the objective had not yet begun
                    self.cancel(self._number)
                since = time.perf_counter()

        if not meanwhile:
            yield
            return
        thread = threading.Thread(target=repeat, args=(meanwhile, time.perf_counter()), daemon=True)
        switch_seconds = sys.getswitchinterval()
        sys.setswitchinterval(min(switch_seconds, _SWITCH_SECONDS))
        thread.start()
        try:
            yield
        finally:
            has_ended.set()
            thread.join()
            sys.setswitchinterval(switch_seconds)
        if raised:
            raise raised[0]
