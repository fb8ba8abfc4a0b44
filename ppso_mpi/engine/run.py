"""A whole run: set-up, steps with checkpoints between them, and an orderly end whatever happens."""

import contextlib
import time
import uuid
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from ppso_mpi.engine import watchdog
from ppso_mpi.engine.archive import Archive
from ppso_mpi.engine.evaluator import Evaluator, Sharing
from ppso_mpi.engine.interruption import Interruption
from ppso_mpi.engine.lockstep import Lockstep
from ppso_mpi.engine.memory import check_size, explaining_lack_of_memory
from ppso_mpi.engine.monitor import Monitor
from ppso_mpi.engine.progress import Progress
from ppso_mpi.engine.result import Result
from ppso_mpi.engine.rollback import Rollback
from ppso_mpi.engine.search import answer
from ppso_mpi.engine.settings import Settings, run_path
from ppso_mpi.engine.setup import Setup
from ppso_mpi.errors import Abandoned, InputError, InterruptedInStep, RunError
from ppso_mpi.messages import say, warn
from ppso_mpi.models.model import Surroundings
from ppso_mpi.parallel.team import Team
from ppso_mpi.parallel.threads import limited_threads
from ppso_mpi.signals import Signals
from ppso_mpi.swarm.jit import compile_declared, is_first_run

if TYPE_CHECKING:
    from ppso_mpi.engine.checkpoints import Checkpoints

CHECKPOINT_SECONDS = 30.0


class SaveError(RunError):
    """The run ended but could not be saved. `result` holds what it found."""

    def __init__(self, refusal: str, result: Result) -> None:
        super().__init__(f"{refusal}. The last good checkpoint is unharmed: free some space and resume it.")
        self.result = result


class Command(NamedTuple):
    """What the command line adds. The process is then ours, and may be ended if it has to be."""

    origin: Mapping[str, Any]  # how it built the problem, for its `resume`
    began: float
    when_compiled: Callable[[], object]


def run(settings: Settings, team: Team, command: Command | None = None) -> Result:
    with contextlib.ExitStack() as stack:
        with explaining_lack_of_memory():
            started = _Run(Setup(settings, team), team, command, stack)
        return started.finish()


class _Run:
    def __init__(
        self, setup: Setup, team: Team, command: Command | None, stack: contextlib.ExitStack
    ) -> None:
        began = command.began if command else time.monotonic()
        self._team, problem, model = team, setup.problem, setup.problem.model
        self._signals = stack.enter_context(Signals())
        self._signals.answers_ctrl_c = team.is_root
        stack.enter_context(limited_threads(team))
        setup.check_agreement()
        self._checkpoints = checkpoints = _checkpoints(setup.settings, team, stack)
        stored = checkpoints and checkpoints.stored
        if checkpoints and stored:
            ended_by_error = checkpoints.summary["stop_reason"] == "error"
            plan = setup.continue_from(stored, checkpoints.has_values(stored["id"]), ended_by_error)
        else:
            plan = setup.begin()
        self._settings = settings = setup.settings
        check_size(plan, setup.algorithm.motion, len(problem.space), team)
        is_watched = bool(command) and problem.can_fail and not model.is_costly
        if settings.progress and team.is_root and is_first_run():
            say("ppso-mpi: compiling, which takes 10 to 20 s. Later runs skip this.")
        team.root_first(compile_declared, model.precompile, *[watchdog.precompile] * is_watched)
        if command:
            command.when_compiled()

        self._search = search = setup.search(plan)
        self._archive = Archive(problem, team, problem.remembers)
        self._lockstep = Lockstep(search, self._archive, settings, began)
        self._monitor = monitor = Monitor(team, settings.progress, settings.progress or model.is_costly)
        self._interruption = Interruption(self._signals, team, model.is_costly, monitor.exchange)
        self._evaluator = Evaluator(search, self._archive, self._interruption, monitor)
        self._rollback, self._watchdog = Rollback(self._lockstep), watchdog.Watchdog()
        self._has_callback = bool(team.greatest(settings.callback is not None))
        self._saved_at, self._saved_step = 0.0, -1
        self._is_new, self._is_finished = not stored, False

        run_file = checkpoints.path if checkpoints else None
        model.open(Surroundings(run_file, team.size, team.is_root, self._interruption.poll, monitor.warn))
        stack.callback(lambda: model.close(self._is_finished))
        if checkpoints:
            self._document = setup.document(search.swarms.plan)
            self._document["x0"] = self._document["x0"] or (stored and stored["x0"])
            self._document["id"] = stored["id"] if stored else team.broadcast(uuid.uuid4().hex[:12])
            self._document["origin"] = command.origin if command else stored and stored["origin"]
            self._open_files(checkpoints, stack)
        if is_watched:
            stack.enter_context(self._watchdog.watching(speaks=team.is_root))
        team.while_waiting(monitor.exchange)
        stack.callback(team.while_waiting, None)
        stack.callback(monitor.end_line)
        if team.is_root:
            self._announce(began)

    def _open_files(self, checkpoints: "Checkpoints", stack: contextlib.ExitStack) -> None:
        self._archive.log = checkpoints.log(self._document["id"])
        stack.callback(self._archive.log.close)
        if checkpoints.stored:
            checkpoints.restore(self._lockstep)
            self._archive.load_replay(after_step=self._lockstep.status.nit)
        # Saving before any evaluation proves that it can be done, and gives the log a run to belong to.
        if refusal := self._save("running")[1]:
            raise InputError(f"{refusal}. Free some space, or choose another output file.")
        if not checkpoints.stored:
            checkpoints.clear_older_run()
            self._team.barrier()

    def _announce(self, began: float) -> None:
        swarms, ranks = self._search.swarms, self._team.size
        for warning in self._search.problem.model.warnings:
            warn(warning)
        if self._settings.progress:
            say(
                f"ppso-mpi: {self._search.algorithm.name}, {swarms.dimensions} variables, "
                f"{swarms.count} swarms x {swarms.particles} particles on {ranks} rank{'s' * (ranks > 1)}, "
                f"seed {swarms.plan.seed}" + ("" if self._is_new else f", resumed at step {swarms.step:,}")
            )
            self._monitor.show_progress(Progress(self._settings, self._lockstep.status, began, ranks))

    def finish(self) -> Result:
        try:
            with explaining_lack_of_memory():
                reason = self._drive()
            self._monitor.close()
        except BaseException as error:
            if (cause := self._recover(error)) is error:
                raise
            if cause:
                raise cause from None
            reason = "interrupted"
        self._monitor.synchronised(self._lockstep.status, is_final=True)
        result, refusal = self._save(reason)
        if refusal:
            raise SaveError(refusal, result)
        self._is_finished = reason != "interrupted" and not self._archive.is_replaying
        return result

    def _recover(self, error: BaseException) -> BaseException | None:
        """Bring all ranks back to a whole step. Returns what to raise, if it was more than a stop."""
        cause, rolled_back = self._team.agree_on_error(error), self._rollback.restore()
        self._monitor.close()
        if isinstance(cause, Abandoned):
            return (
                None
                if rolled_back
                else InterruptedInStep("interrupted. The last checkpoint and the log resume.")
            )
        if (
            self._checkpoints
            and isinstance(cause, InputError)
            and self._is_new
            and self._lockstep.status.nit == 0
        ):
            self._checkpoints.remove_if_unused(self._document["id"])
        elif rolled_back and self._rollback.step >= self._saved_step:
            self._warn(self._save("error")[1])
        return cause

    def _drive(self) -> str:
        lockstep, evaluator, search, archive = self._lockstep, self._evaluator, self._search, self._archive
        self._synchronise()
        while not (reason := lockstep.reason(self._save_reserve())):
            if self._is_save_due():
                self._warn(self._save("running")[1])
            if search.problem.can_fail and (self._checkpoints or evaluator.is_slow):
                self._rollback.keep(now=evaluator.is_slow or self._saved_step > self._rollback.step)
            is_logged = evaluator.is_slow and self._checkpoints is not None
            self._interruption.may_abandon = self._rollback.step >= 0 or is_logged
            self._watchdog.arm(self._interruption.may_abandon)
            is_light = not evaluator.is_slow and evaluator.sharing is Sharing.OWN and not archive.is_replaying
            fused = search.can_fuse and (is_light or search.swarms.rules.eager_leader)
            steps = lockstep.next_steps(fused, self._has_callback, evaluator.sharing is Sharing.CLAIMED)
            batch = next(steps, None)
            while batch is not None:
                batch = answer(steps, evaluator(batch))
            self._synchronise()
            evaluator.reconsider(lockstep.seconds_each)
            archive.forget_replay(lockstep.status.nit)
            if self._has_callback and self._ask_callback():
                return "callback"
        return reason

    def _synchronise(self) -> None:
        self._lockstep.synchronise(self._evaluator.take_tally(), self._signals.received_at is not None)
        self._monitor.synchronised(self._lockstep.status)

    def _ask_callback(self) -> bool:
        """Show the root's callback the run so far, and tell every rank whether it asks to stop."""
        best, callback, stop = self._lockstep.best(), self._settings.callback, False
        if callback and self._team.is_root:
            try:
                stop = bool(callback(self._lockstep.result("running", best, with_history=False)))
            except StopIteration:
                stop = True
        return bool(self._team.greatest(stop))

    def _save_reserve(self) -> float:
        return 2 * self._checkpoints.save_seconds if self._checkpoints else 0.0

    def _is_save_due(self) -> bool:
        status = self._lockstep.status
        if not self._checkpoints or status.nit == self._saved_step:
            return False
        # By default, a slow disk gets fewer saves rather than more of the run's time.
        interval = self._settings.checkpoint_every or max(CHECKPOINT_SECONDS, 50 * self._save_reserve())
        return status.seconds - self._saved_at >= interval + self._checkpoints.save_seconds

    def _save(self, reason: str) -> tuple[Result, str | None]:
        """The result so far, written to the run file if there is one, and why not if that failed."""
        self._watchdog.arm(False)
        lockstep = self._lockstep
        best = lockstep.best()
        result = lockstep.result(reason, best)
        if not self._checkpoints:
            return result, None
        self._saved_at, self._saved_step = lockstep.status.seconds, lockstep.status.nit
        return result, self._checkpoints.save(lockstep, result, best.point, self._document)

    def _warn(self, refusal: str | None) -> None:
        if refusal and self._team.is_root:
            warn(f"{refusal}. The last good checkpoint stands.")


def _checkpoints(settings: Settings, team: Team, stack: contextlib.ExitStack) -> "Checkpoints | None":
    if settings.out is None:
        return None
    from ppso_mpi.engine.checkpoints import Checkpoints  # h5py is slow to import

    return Checkpoints(run_path(settings.out), settings.if_exists, team, stack)
