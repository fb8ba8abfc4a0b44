"""A whole run: set-up, the loop with its checkpoints, and an orderly end whatever happens."""

import contextlib
import logging
import sys
import time
import uuid
from typing import TYPE_CHECKING

from ppso_mpi.engine.evaluator import Evaluator, Sharing
from ppso_mpi.engine.lockstep import Lockstep
from ppso_mpi.engine.progress import Progress
from ppso_mpi.engine.result import Result
from ppso_mpi.engine.rollback import Rollback
from ppso_mpi.engine.search import Search, answer
from ppso_mpi.engine.settings import Request, check_agreement, check_size, new_plan, resumed_plan
from ppso_mpi.errors import Abandoned, InputError, RunError
from ppso_mpi.parallel.team import Team
from ppso_mpi.parallel.threads import limited_threads
from ppso_mpi.signals import Signals
from ppso_mpi.storage.atomic import beside
from ppso_mpi.storage.journal import Journal
from ppso_mpi.swarm.jit import compile_declared

if TYPE_CHECKING:
    from ppso_mpi.engine.checkpoints import Checkpoints

CHECKPOINT_SECONDS = 30.0
# After a signal, the step under way has this long to finish. Slurm's default is 30 s from TERM to KILL.
FINISH_STEP_SECONDS = 10.0
_log = logging.getLogger("ppso_mpi")


class SaveError(RunError):
    """The run ended but could not be saved. `result` holds what it found."""

    def __init__(self, refusal: str, result: Result) -> None:
        super().__init__(f"{refusal}. The last good checkpoint is unharmed: free some space and resume it.")
        self.result = result


def run(request: Request, team: Team) -> Result:
    with contextlib.ExitStack() as stack:
        return _Run(request, team, stack).finish()


class _Run:
    def __init__(self, request: Request, team: Team, stack: contextlib.ExitStack) -> None:
        began = request.began or time.monotonic()
        self._request, self._team, problem = request, team, request.problem
        self._signals = stack.enter_context(Signals())
        stack.enter_context(limited_threads(team))
        check_agreement(request, team)
        self._checkpoints: Checkpoints | None = None
        if request.out:
            from ppso_mpi.engine import checkpoints  # h5py is slow to import

            self._checkpoints = checkpoints.Checkpoints(request.out, request.if_exists, team, stack)
        stored = self._checkpoints and self._checkpoints.stored
        plan, rules = resumed_plan(request, stored, team) if stored else new_plan(request, team)
        check_size(plan, len(problem.space), team)
        team.root_first(compile_declared, problem.objective.precompile)

        self._search = Search(problem, request.algorithm, plan, team, request.x0)
        self._loop = Lockstep(self._search, rules, began)
        self._evaluator = Evaluator(self._search, self._poll)
        self._rollback = Rollback(self._loop, self._evaluator.memo)
        self._has_callback = bool(team.greatest(request.callback is not None))
        self._saved_at, self._saved_step = 0.0, -1
        if self._checkpoints:
            self._settings = {**(stored or request.describe()), "plan": plan._asdict(), "stop": vars(rules)}
            self._open_files(self._checkpoints, stack)
        work_folder = beside(self._checkpoints.path, "work") if self._checkpoints else None
        problem.objective.open(work_folder, self._poll)
        stack.callback(problem.objective.close)

        if team.is_root and (unused := problem.objective.unused):
            _log.warning(
                "ppso-mpi: warning: the program never receives %s. Put {%s} in the command or the template.",
                *(", ".join(unused[:5]), unused[0]),
            )
        self._progress = None
        if request.progress and team.is_root:
            self._announce(resumed=bool(stored))
            self._loop.status.seconds = time.monotonic() - began
            self._progress = Progress(rules, problem.sign, self._loop.status)
            stack.callback(self._progress.close)

    def _open_files(self, checkpoints: "Checkpoints", stack: contextlib.ExitStack) -> None:
        settings, request = self._settings, self._request
        settings.setdefault("id", self._team.broadcast(uuid.uuid4().hex[:12]))
        settings["origin"] = request.origin or settings.get("origin")
        settings["checkpoint_every"] = request.checkpoint_every or settings.get("checkpoint_every")
        settings["problem"]["on_error"] = request.problem.describe()["on_error"]
        self._evaluator.journal = Journal(beside(checkpoints.path, "evals"), settings["id"])
        stack.callback(self._evaluator.journal.close)
        if checkpoints.stored:
            checkpoints.restore(self._loop, self._evaluator.memo)
            self._evaluator.load_replay(after_step=self._loop.status.nit)
            self._saved_step = self._loop.status.nit
            if settings["stop"] == checkpoints.stored["stop"]:
                return
        # Saving before any evaluation proves that it can be done, and gives the log a run to belong to.
        if refusal := self._save("running")[1]:
            raise InputError(f"{refusal}. Free some space, or choose another output file.")
        if not checkpoints.stored:
            checkpoints.clear_older_run()
            self._team.barrier()

    def _announce(self, resumed: bool) -> None:
        swarms, ranks = self._search.swarms, self._team.size
        print(
            f"ppso-mpi: {self._request.algorithm.name}, {swarms.dimensions} variables, "
            f"{swarms.count} swarms x {swarms.particles} particles on {ranks} rank{'s' * (ranks > 1)}, "
            f"seed {swarms.plan.seed}" + (f", resumed at step {swarms.step:,}" if resumed else ""),
            file=sys.stderr,
            flush=True,
        )

    def _poll(self) -> bool:
        """Called between and during evaluations. Returns whether a stop has been asked for."""
        self._team.check()
        since = self._signals.received_at
        if since and time.monotonic() - since > FINISH_STEP_SECONDS and self._rollback.step >= 0:
            raise Abandoned
        return since is not None

    def finish(self) -> Result:
        try:
            reason = self._drive()
        except BaseException as error:
            if (cause := self._recover(error)) is error:
                raise
            if cause:
                raise cause from None
            reason = "interrupted"
        if self._progress:
            self._progress.update(self._loop.status, final=True)
        result, refusal = self._save(reason)
        if refusal:
            raise SaveError(refusal, result)
        return result

    def _recover(self, error: BaseException) -> BaseException | None:
        """Bring all ranks back to a whole step. Returns what to raise, if it was more than a stop."""
        cause, rolled_back = self._team.agree_on_error(error), self._rollback.restore()
        if isinstance(cause, Abandoned):
            return None if rolled_back else RunError("interrupted in mid-step. The last checkpoint stands.")
        if rolled_back and self._rollback.step >= self._saved_step:
            self._warn(self._save("error")[1])
        return cause

    def _drive(self) -> str:
        loop, evaluator, search = self._loop, self._evaluator, self._search
        loop.synchronise(self._signals.received_at is not None)
        while not (reason := loop.reason(self._save_reserve())):
            if self._is_save_due():
                self._warn(self._save("running")[1])
            if search.problem.can_fail and (self._checkpoints or evaluator.is_slow):
                self._rollback.keep(now=evaluator.is_slow or self._saved_step > self._rollback.step)
            is_light = not evaluator.is_slow and evaluator.sharing is Sharing.OWN and not evaluator.replay
            fused = search.can_fuse and (is_light or search.swarms.rules.eager_leader)
            steps = loop.span(fused, self._has_callback, evaluator.sharing is Sharing.CLAIMED)
            batch = next(steps, None)
            while batch is not None:
                batch = answer(steps, evaluator(batch))
            loop.synchronise(self._signals.received_at is not None)
            evaluator.reconsider(loop.seconds_each)
            evaluator.forget_replay(loop.status.nit)
            if self._progress:
                self._progress.update(loop.status)
            if self._has_callback and loop.ask_callback(self._request.callback):
                return "callback"
        return reason

    def _save_reserve(self) -> float:
        return 2 * self._checkpoints.save_seconds if self._checkpoints else 0.0

    def _is_save_due(self) -> bool:
        if not self._checkpoints or self._loop.status.nit == self._saved_step:
            return False
        # By default, a slow disk gets fewer saves rather than more of the run's time.
        interval = self._settings["checkpoint_every"] or max(CHECKPOINT_SECONDS, 50 * self._save_reserve())
        return self._loop.status.seconds - self._saved_at >= interval + self._checkpoints.save_seconds

    def _save(self, reason: str) -> tuple[Result, str | None]:
        """The result so far, written to the run file if there is one, and why not if that failed."""
        loop = self._loop
        if loop.status.failures and not loop.first_failure:
            firsts = [first for first in self._team.allgather(self._evaluator.first_failure) if first]
            loop.first_failure = min(firsts)[1][:4000] if firsts else ""
        point = loop.best_point()
        result = loop.result(reason, point)
        if not self._checkpoints:
            return result, None
        self._saved_at, self._saved_step = loop.status.seconds, loop.status.nit
        return result, self._checkpoints.save(loop, result, point, self._settings, self._evaluator.memo)

    def _warn(self, refusal: str | None) -> None:
        if refusal and self._team.is_root:
            _log.warning("ppso-mpi: %s. The last good checkpoint stands.", refusal)
