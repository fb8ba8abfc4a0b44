"""A job in lockstep: steps with checkpoints between them, and a way back to a whole step."""

from ppso_mpi.engine import sample
from ppso_mpi.engine.archive import Archive
from ppso_mpi.engine.evaluating.interruption import Interruption
from ppso_mpi.engine.job import Job, SaveError
from ppso_mpi.engine.lockstep.driver import Lockstep
from ppso_mpi.engine.lockstep.evaluator import Evaluator, Sharing
from ppso_mpi.engine.lockstep.rollback import Rollback
from ppso_mpi.engine.search import answer
from ppso_mpi.engine.setup.memory_check import explaining_lack_of_memory
from ppso_mpi.errors import Abandoned, InterruptedInStep
from ppso_mpi.models.model import Placement
from ppso_mpi.results.result import Result

# With quicker evaluations than this, or in fewer steps, waiting is not down to uneven run times.
_SLOW_SECONDS, _STEPS_TO_JUDGE = 0.01, 3


class LockstepJob:
    def __init__(self, job: Job, placement: Placement | None) -> None:
        self._job, self._team, problem, monitor = job, job.team, job.problem, job.monitor
        self._search = search = job.setup.search(job.plan)
        self._archive = archive = Archive(problem, job.team, problem.remembers)
        self._lockstep = lockstep = Lockstep(search, archive, job.settings, job.began)
        self._interruption = Interruption(job.signals, job.team, problem.model.is_costly, monitor.exchange)
        self._evaluator = Evaluator(search, archive, self._interruption, monitor)
        self._rollback, archive.log = Rollback(lockstep), job.log
        is_drawable = len(problem.space) <= sample.MOST_DIMENSIONS
        if job.log and is_drawable and not (search.can_fuse or problem.model.is_costly):
            archive.sample = sample.Sample(max(len(problem.goal.objectives), 1) + len(problem.space))
        self._has_callback = bool(job.team.greatest(job.settings.callback is not None))
        job.open_model(self._interruption.poll, placement)
        job.open_run_file(lockstep, lambda: archive.load_replay(after_step=lockstep.status.nit))
        self._first_step = lockstep.status.nit
        self._saved_step = self._first_step if job.checkpoints else -1
        job.start(lockstep)

    def finish(self) -> Result:
        job = self._job
        try:
            with explaining_lack_of_memory():
                reason = self._drive()
            job.monitor.close()
        except BaseException as error:
            if (cause := self._recover(error)) is error:
                raise
            if cause:
                raise cause from None
            reason = "interrupted"
        job.watchdog.arm(False)
        job.monitor.synchronised(self._lockstep.status, is_final=True)
        result, refusal = job.save(self._lockstep, reason)
        if refusal:
            raise SaveError(refusal, result)
        job.is_finished = reason != "interrupted" and not self._archive.is_replaying
        return result

    def _recover(self, error: BaseException) -> BaseException | None:
        """Bring all ranks back to a whole step. Returns what to raise, if it was more than a stop."""
        job, cause, rolled_back = self._job, self._team.agree_on_error(error), self._rollback.restore()
        job.monitor.close()
        if isinstance(cause, Abandoned):
            return (
                None
                if rolled_back
                else InterruptedInStep("interrupted. The last checkpoint and the log resume.")
            )
        is_forgotten = job.forget_if_refused(cause, has_begun=self._lockstep.status.nit > 0)
        if not is_forgotten and rolled_back and self._rollback.step >= self._saved_step:
            job.save_or_warn(self._lockstep, "error")
        return cause

    def _drive(self) -> str:
        lockstep, evaluator, search, archive = self._lockstep, self._evaluator, self._search, self._archive
        job = self._job
        self._synchronise()
        while not (reason := lockstep.reason(job.save_reserve)):
            if lockstep.status.nit != self._saved_step and job.is_save_due(lockstep.status.seconds):
                self._saved_step = lockstep.status.nit
                job.save_or_warn(lockstep, "running")
            if search.problem.can_fail and (job.checkpoints or evaluator.is_slow):
                self._rollback.keep(now=evaluator.is_slow or self._saved_step > self._rollback.step)
            is_logged = evaluator.is_slow and job.checkpoints is not None
            self._interruption.may_abandon = self._rollback.step >= 0 or is_logged
            job.watchdog.arm(self._interruption.may_abandon)
            is_light = not evaluator.is_slow and evaluator.sharing is Sharing.OWN and not archive.is_replaying
            fused = search.can_fuse and (is_light or search.swarms.rules.eager_leader)
            steps = lockstep.next_steps(fused, self._has_callback, evaluator.sharing is Sharing.CLAIMED)
            batch = next(steps, None)
            while batch is not None:
                batch = answer(steps, evaluator(batch))
            self._synchronise()
            evaluator.reconsider(lockstep.seconds_each)
            archive.forget_replay(lockstep.status.nit)
            self._mention_waiting()
            if self._has_callback and self._ask_callback():
                return "callback"
        return reason

    def _synchronise(self) -> None:
        self._lockstep.synchronise(self._evaluator.take_tally(), self._job.signals.received_at is not None)
        self._job.monitor.synchronised(self._lockstep.status)

    def _mention_waiting(self) -> None:
        lockstep, busy = self._lockstep, self._lockstep.busy
        if not (self._team.is_root and self._team.size > 1 and lockstep.seconds_each >= _SLOW_SECONDS):
            return
        if busy and busy < 0.5 and lockstep.status.nit - self._first_step >= _STEPS_TO_JUDGE:
            fix = "With --asynchronous (asynchronous=True), no rank waits."
            if self._search.algorithm.part_that_needs_whole_steps():
                fix = "Raise particles, or use --asynchronous with an algorithm that allows it, such as auto."
            waiting = f"the ranks spend {1 - busy:.0%} of their time waiting for each step's last evaluation."
            self._job.monitor.warn(f"{waiting} {fix}", topic="waiting")

    def _ask_callback(self) -> bool:
        """Tell every rank whether the root's callback asks to stop."""
        lockstep, best = self._lockstep, self._lockstep.best()
        stop = self._team.is_root and self._job.asks_to_stop(
            lockstep.result("running", best, with_history=False)
        )
        return bool(self._team.greatest(stop))
