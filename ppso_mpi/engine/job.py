"""What a job has whichever driver runs it: settings, signals, the run file and an open model."""

import contextlib
import time
import uuid
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from ppso_mpi.engine.driver import Driver
from ppso_mpi.engine.evaluating import watchdog
from ppso_mpi.engine.monitor import Monitor
from ppso_mpi.engine.progress import Progress
from ppso_mpi.engine.setup.compiling import needed_kernels
from ppso_mpi.engine.setup.memory_check import check_size
from ppso_mpi.engine.setup.setup import Setup
from ppso_mpi.errors import InputError, RunError
from ppso_mpi.messages import say, warn
from ppso_mpi.models.model import Placement, Surroundings
from ppso_mpi.parallel.team import Team
from ppso_mpi.parallel.threads import limited_threads
from ppso_mpi.problem.outputs import SERIES
from ppso_mpi.results.result import Result
from ppso_mpi.settings import Settings, run_path
from ppso_mpi.signals import Signals
from ppso_mpi.swarm.jit import compile_all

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
    present: Callable[[Result], int]  # prints a result, and gives its exit code


class Job:
    def __init__(
        self, setup: Setup, team: Team, command: Command | None, stack: contextlib.ExitStack
    ) -> None:
        self.setup, self.team, self.command, self.stack = setup, team, command, stack
        self.problem, model = setup.problem, setup.problem.model
        self.began = command.began if command else time.monotonic()
        self.signals = stack.enter_context(Signals())
        self.signals.answers_ctrl_c = team.is_root
        stack.enter_context(limited_threads(team))
        setup.check_agreement()
        self.checkpoints = checkpoints = _checkpoints(setup.settings, team, stack)
        self.stored = stored = checkpoints and checkpoints.stored
        if checkpoints and stored:
            ended_by_error = checkpoints.summary["stop_reason"] == "error"
            self.plan = setup.continue_from(stored, checkpoints.has_values(stored["id"]), ended_by_error)
        else:
            self.plan = setup.begin()
        setup.check_mode()
        self.settings = settings = setup.settings
        if team.is_root or not settings.asynchronous:
            holders = Team() if settings.asynchronous else team
            check_size(self.plan, setup.algorithm.motion, len(self.problem.space), holders)
        self._is_watched = bool(command) and self.problem.can_fail and not model.is_costly
        kernels = needed_kernels(setup, self._is_watched)
        if settings.progress and team.is_root and not all(each.is_ready for each in kernels):
            say("ppso-mpi: compiling, which takes some seconds. Later runs skip this.")
        team.root_first(lambda: compile_all(kernels), model.precompile)
        if command:
            command.when_compiled()
        self.monitor = Monitor(team, settings.progress, settings.progress or model.is_costly)
        self.watchdog, self.is_finished = watchdog.Watchdog(), False
        self._id = str(stored["id"]) if stored else team.broadcast(uuid.uuid4().hex[:12])
        self._saved_at = 0.0
        self.log = checkpoints.log(self._id) if checkpoints else None
        if self.log:
            stack.callback(self.log.close)

    def open_model(self, poll: Callable[[], bool], placement: Placement | None) -> None:
        model, team = self.problem.model, self.team
        run_file = self.checkpoints.path if self.checkpoints else None
        model.open(Surroundings(run_file, team.size, team.is_root, poll, self.monitor.warn, placement))
        self.stack.callback(lambda: model.close(self.is_finished))

    def open_run_file(self, driver: Driver, catch_up: Callable[[], object]) -> None:
        """On the ranks that hold the search. `catch_up` reads the log of a resumed run."""
        if not (checkpoints := self.checkpoints):
            return
        stored, self._document = self.stored, self.setup.document(driver.search.swarms.plan)
        self._document["x0"] = self._document["x0"] or (stored and stored["x0"])
        self._document["id"] = self._id
        self._document["origin"] = self.command.origin if self.command else stored and stored["origin"]
        checkpoints.team = driver.search.team
        if stored:
            checkpoints.restore(driver)
            catch_up()
            if (best := driver.archive.best) and SERIES in best.arrays:
                self.problem.model.series_length = len(best.arrays[SERIES])
        # Saving before any evaluation proves that it can be done, and gives the log a run to belong to.
        if refusal := self.save(driver, "running")[1]:
            raise InputError(f"{refusal}. Free some space, or choose another output file.")
        if not stored:
            checkpoints.clear_older_run()

    def start(self, driver: Driver | None) -> None:
        """On all ranks together, just before the first evaluation."""
        team, stack = self.team, self.stack
        team.barrier()
        if self._is_watched:
            stack.enter_context(self.watchdog.watching(speaks=team.is_root))
        team.while_waiting(self.monitor.exchange)
        stack.callback(team.while_waiting, None)
        stack.callback(self.monitor.end_line)
        if team.is_root and driver:
            self._announce(driver)

    def _announce(self, driver: Driver) -> None:
        swarms, settings, size = driver.search.swarms, self.settings, self.settings.ranks_per_evaluation or 1
        for warning in self.problem.model.warnings:
            warn(warning)
        if settings.progress:
            count = self.team.size
            ranks = (
                f"{count} group{'s' * (count > 1)} of {size} ranks"
                if size > 1
                else f"{count} rank{'s' * (count > 1)}"
            )
            say(
                f"ppso-mpi: {driver.search.algorithm.name}, {swarms.dimensions} variables, "
                f"{swarms.count} swarms x {swarms.particles} particles on {ranks}, "
                + "asynchronous, " * bool(settings.asynchronous)
                + f"seed {swarms.plan.seed}"
                + (f", resumed at step {swarms.step:,}" if self.stored else "")
            )
            self.monitor.show_progress(Progress(settings, driver.status, self.began, count))

    @property
    def save_reserve(self) -> float:
        """The time to keep back from `max_time`."""
        return 2 * self.checkpoints.save_seconds if self.checkpoints else 0.0

    def is_save_due(self, seconds: float) -> bool:
        if not self.checkpoints:
            return False
        # By default, a slow disk gets fewer saves rather than more of the run's time.
        interval = self.settings.checkpoint_every or max(CHECKPOINT_SECONDS, 50 * self.save_reserve)
        return seconds - self._saved_at >= interval + self.checkpoints.save_seconds

    def save(self, driver: Driver, reason: str) -> tuple[Result, str | None]:
        """The result so far, written to the run file if there is one, and why not if that failed."""
        with self.watchdog.resting():
            best = driver.best()
            result = driver.result(reason, best)
            if not self.checkpoints:
                return result, None
            self._saved_at = driver.status.seconds
            return result, self.checkpoints.save(driver, result, best, self._document)

    def save_or_warn(self, driver: Driver, reason: str) -> None:
        if (refusal := self.save(driver, reason)[1]) and self.team.is_root:
            warn(f"{refusal}. The last good checkpoint stands.")

    def forget_if_refused(self, cause: BaseException, has_begun: bool) -> bool:
        """A run that was refused before it evaluated anything should not stand in the way of the next try."""
        if not (self.checkpoints and isinstance(cause, InputError)) or self.stored or has_begun:
            return False
        self.checkpoints.remove_if_unused(self._id)
        return True

    def asks_to_stop(self, result: Result) -> bool:
        """Show the user's callback the run so far."""
        try:
            return bool(self.settings.callback and self.settings.callback(result))
        except StopIteration:
            return True


def _checkpoints(settings: Settings, team: Team, stack: contextlib.ExitStack) -> "Checkpoints | None":
    if settings.out is None:
        return None
    from ppso_mpi.engine.checkpoints import Checkpoints  # h5py is slow to import

    return Checkpoints(run_path(settings.out), settings.if_exists, team, stack)
