"""Rank 0's part in an asynchronous job: hand out trials, take reports, save, and decide when to stop."""

import collections
import dataclasses
import math
import time
from collections.abc import Callable

from ppso_mpi.engine.archive import Archive
from ppso_mpi.engine.asynchronous.driver import Asynchronous
from ppso_mpi.engine.asynchronous.run_times import RunTimes
from ppso_mpi.engine.asynchronous.worker import Cancel, Report, Task
from ppso_mpi.engine.job import Job
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.evaluation import Evaluation, from_record, to_record
from ppso_mpi.problem.goal import evaluation_of
from ppso_mpi.results.front import points_of
from ppso_mpi.results.result import Result
from ppso_mpi.signals import FINISH_STEP_SECONDS
from ppso_mpi.swarm.scores import Floats

_CHORES_SECONDS = 0.05
_STRAGGLER_SECONDS = 3.0  # to answer a cancellation


class Coordinator:
    def __init__(self, job: Job, cancel_own: Callable[[int], None]) -> None:
        self._job, self._team, self._problem, self._cancel_own = job, job.team, job.problem, cancel_own
        archive = Archive(job.problem, Team(), remembers=not job.settings.noisy)
        self.driver = Asynchronous(
            job.setup.search(job.plan, job.team.size), archive, job.settings, job.began
        )
        job.open_run_file(self.driver, self._catch_up)
        self._times = RunTimes(job.team.size)
        self._free = collections.deque(range(1, job.team.size))
        self._running: dict[int, int] = {}  # each busy rank's trial
        self._cancelled: set[int] = set()
        self._overdue: set[int] = set()  # told as failures, with their ranks not yet heard from
        self._reason, self._cancel_at = self.driver.reason(job.save_reserve), math.inf
        self._chores_at, self._called_back_at, self._has_given_up = 0.0, self.driver.status.nit, False
        has_deadlines = job.settings.timeout_factor or job.settings.max_time
        self.has_duties_meanwhile = bool(job.team.size > 1 or has_deadlines)

    def _catch_up(self) -> None:
        records = self._job.log.records() if self._job.log else ()
        self.driver.catch_up(map(from_record, records))
        if best := self.driver.archive.best:
            self.driver.archive.publish(best)

    @property
    def is_over(self) -> bool:
        return self._reason is not None and not self._running

    def serve(self) -> bool:
        """Do what is due, without waiting. Returns whether any rank has reported."""
        self._team.check()
        reports = self._team.inbox()
        for report in reports:
            self.receive(report)
            self._hand_out()
        self._hand_out()
        if (now := time.monotonic()) >= self._chores_at:
            self._do_chores(now)
            self._chores_at = time.monotonic() + _CHORES_SECONDS
        return bool(reports)

    def _hand_out(self) -> None:
        while self._free and (task := self._next_task(self._free[0])):
            self._team.mail(task, self._free.popleft())

    def own_task(self) -> Task | None:
        """A Python objective could keep this rank from coordinating, until it has shown otherwise."""
        model = self._problem.model
        is_safe = model.is_costly or self._times.leaves_room(may_be_quick=model.is_collective)
        return self._next_task(0) if self._team.size == 1 or is_safe else None

    def _next_task(self, rank: int) -> Task | None:
        if self._reason:
            return None
        trial, status = self.driver.ask(), self.driver.status
        if trial is None:
            self._consider_stopping()
            return None
        self._running[rank] = trial.number
        self._times.start(trial.number)
        is_open = trial.proposal.is_answer or status.violation == math.inf
        bar = (math.inf, math.inf) if is_open else (status.violation, status.value)
        return Task(trial.number, trial.step, trial.point, bar)

    def receive(self, report: Report) -> None:
        del self._running[report.rank]
        self._free.extend([report.rank] * (report.rank > 0))
        evaluation, was_overdue = report.evaluation, report.number in self._overdue
        self._times.end(
            report.number, report.seconds, report.blocked_seconds, bool(evaluation and not evaluation.error)
        )
        self._overdue.discard(report.number)
        self._cancelled.discard(report.number)
        if evaluation and not (was_overdue and evaluation.error):
            if was_overdue:
                self.driver.withdraw_failure()
            if not self._tell(evaluation) and report.holds_files:
                self._problem.model.drop_files(report.number)
        elif not was_overdue:
            self.driver.take_back(report.number)
        self._consider_stopping(report.is_signalled)

    def _tell(self, evaluation: Evaluation) -> bool:
        driver, monitor = self.driver, self._job.monitor
        if is_best := driver.tell(evaluation):
            driver.archive.publish(evaluation)
        if evaluation.error:
            monitor.note_failure(driver.status.first_failure)
        elif self._problem.model.is_costly:
            monitor.note_value(evaluation)
        return is_best

    def _consider_stopping(self, is_signalled: bool = False) -> None:
        job, driver = self._job, self.driver
        if self._reason:
            return
        self._reason = driver.reason(job.save_reserve)
        if not self._reason and (is_signalled or job.signals.received_at):
            self._reason = "interrupted"
        if not self._reason and self._ask_callback():
            self._reason = "callback"
        if self._reason:
            self._schedule_cancellations()

    def _ask_callback(self) -> bool:
        """Once in each step."""
        job, driver = self._job, self.driver
        if not job.settings.callback or driver.status.nit <= self._called_back_at:
            return False
        self._called_back_at = driver.status.nit
        return job.asks_to_stop(driver.result("running", driver.best(), with_history=False))

    def _schedule_cancellations(self) -> None:
        """After a signal, Python code gets the same time to finish as in lockstep."""
        may_finish = self._reason == "interrupted" and not self._problem.model.is_costly
        self._cancel_at, self._chores_at = time.monotonic() + may_finish * FINISH_STEP_SECONDS, 0.0

    def _do_chores(self, now: float) -> None:
        job, driver = self._job, self.driver
        self._note_time()
        if not self._reason:
            self._end_overdue()
        self._consider_stopping()
        if now >= self._cancel_at:
            for rank in list(self._running):
                self._cancel(rank)
        if now >= self._cancel_at + _STRAGGLER_SECONDS and self._running and not self._has_given_up:
            self._give_up_waiting()
        job.monitor.exchange()
        job.monitor.update(driver.status)
        if not self._reason and job.is_save_due(driver.status.seconds):
            job.save_or_warn(driver, "running")

    def _note_time(self) -> None:
        self.driver.status = dataclasses.replace(
            self.driver.status, seconds=time.monotonic() - self._job.began
        )
        self.driver.busy = self._times.busy()

    def _cancel(self, rank: int) -> None:
        if (number := self._running[rank]) not in self._cancelled:
            self._cancelled.add(number)
            if rank == 0:
                self._cancel_own(number)
            else:
                self._team.mail(Cancel(number), rank)

    def _end_overdue(self) -> None:
        """The failure is logged here, since the rank may never be heard from."""
        factor = self._job.settings.timeout_factor
        late = self._times.overdue(factor) if factor else {}
        for rank, number in self._running.items():
            if number in late and number not in self._overdue:
                self._cancel(rank)
                self._overdue.add(number)
                trial, seconds = self.driver.outstanding[number], late[number]
                error = f"it was given up after {seconds:.3g} s, over {factor:g} times the usual run time"
                failure = evaluation_of(number, trial.step, trial.point, {}, math.inf, error, seconds, rank)
                if self._job.log:
                    self._job.log.append([to_record(failure)])
                self._tell(failure)

    def _give_up_waiting(self) -> None:
        """Compiled code cannot be broken into. Only the command line may end the process."""
        job, self._has_given_up = self._job, True
        result, refusal = job.save(self.driver, self._reason or "running")
        stuck = f"the run has ended, but {len(self._running)} evaluation(s) would not stop"
        if job.command and not refusal:
            job.monitor.warn(f"{stuck}, so the job is cut off. The result is saved.")
            self._team.abort(job.command.present(result))
        job.monitor.warn(f"{stuck}. Waiting for them.")

    def dismiss(self) -> None:
        self._note_time()
        for rank in range(1, self._team.size):
            self._team.mail(None, rank)

    def conclude(self) -> tuple[Result, Floats, str | None]:
        """The result without its `x`, the point or a front's points, and why the run could not be saved."""
        self._job.monitor.synchronised(self.driver.status, is_final=True)
        result, refusal = self._job.save(self.driver, self._reason or "running")
        front = self.driver.archive.front
        point = points_of(front, self._problem.space) if front else self.driver.best().point
        return dataclasses.replace(result, x=None), point, refusal

    def save_after(self, error: Exception) -> None:
        """Reports that the error cut off are in the log, which the next job reads."""
        if not self._job.forget_if_refused(error, has_begun=self.driver.status.nfev > 0):
            self._job.save_or_warn(self.driver, "error")
