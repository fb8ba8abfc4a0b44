"""Evaluations that take several ranks. Each group's first rank takes part in the run, and leads the rest."""

import contextlib
import dataclasses
import functools
import inspect
import time
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple

from ppso_mpi.engine.job import Command
from ppso_mpi.engine.setup.problem import Problem
from ppso_mpi.engine.setup.setup import Setup
from ppso_mpi.errors import Abandoned, InputError, InterruptedInStep, RunError
from ppso_mpi.ledger.conclusion import Conclusion
from ppso_mpi.messages import plural
from ppso_mpi.models.model import Model, Placement
from ppso_mpi.models.program.processes.reaper import start_reaper
from ppso_mpi.models.program.processes.shared_memory import NewSegments
from ppso_mpi.models.python import PythonModel
from ppso_mpi.parallel import failures
from ppso_mpi.parallel.groups import Group, divided
from ppso_mpi.parallel.launch import joined
from ppso_mpi.parallel.team import Team
from ppso_mpi.parallel.threads import limited_threads
from ppso_mpi.problem.outputs import Outputs
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.results.result import Result
from ppso_mpi.settings import Settings
from ppso_mpi.signals import Signals
from ppso_mpi.swarm.scores import Floats

_DOZE_SECONDS = 0.05  # of a rank whose core a program is using
_ROLL_CALL = None  # as a leader's order, in place of points

RunJob = Callable[[Setup, Command | None, Placement | None], Conclusion]


class _Dismissal(NamedTuple):
    """What a leader tells its group when the run is over: its conclusion, or else its error."""

    conclusion: Conclusion | None = None
    error: BaseException | None = None


class _GroupModel(PythonModel):
    """A Python function that all ranks of a group call together. The first rank's value counts."""

    def __init__(self, model: PythonModel, group: Group, skips_errors: bool) -> None:
        super().__init__(model.fun, model.args, model.vectorized, model.identity["source"])
        self._check_takes_communicator()
        self.pass_communicator(group.comm)
        self.is_collective = group.team.size > 1
        self._team = group.team
        self._skips_errors = skips_errors

    def _check_takes_communicator(self) -> None:
        try:
            inspect.signature(self.fun).bind(None, *self.args, comm=None)
        except TypeError:
            raise InputError(
                f"with ranks_per_evaluation, {self.identity['name']} is given its group's communicator. Add "
                f"the argument comm, as in def f(x, comm)."
            ) from None
        except ValueError:  # it has no signature
            pass

    def call(self, space: Space, points: Floats) -> list[Any]:
        """Call the function on every rank of the group, and raise on all if it fails on one.

        A rank that fails gives the others a few seconds to return, and then aborts the job.
        """
        try:
            returned = super().call(space, points)
            self._team.barrier()
        except BaseException as error:
            raise self._for_the_leader(self._team.agree_on_error(error)) from None
        return returned

    def _for_the_leader(self, error: BaseException) -> BaseException:
        """Return the error to raise, with another rank's traceback as text.

        Only the leaders can agree on who shows a traceback, so it must reach them.
        """
        if isinstance(error, Abandoned | InputError) or self._skips_errors:
            return error
        own_traceback = failures.described(error) if failures.is_shown_here(error) else ""
        tracebacks = self._team.allgather(own_traceback)
        if tracebacks[0]:  # the leader itself has failed
            return error
        return RunError(f"the objective failed on another rank of its group.\n{''.join(tracebacks)}")

    def evaluate(self, space: Space, points: Floats) -> Outputs:
        """On the leader, send the points to the group and evaluate them with it."""
        self._team.broadcast(points)
        try:
            return super().evaluate(space, points)
        except BaseException as error:
            raise failures.unsettled(error) from None  # the other groups have yet to hear of it


def run_in_groups(settings: Settings, team: Team, command: Command | None, run_job: RunJob) -> Result:
    """Divide the ranks into groups, and let their leaders call `run_job`. Every rank must call this."""
    size = _group_size(settings, team)
    problem = Problem(settings)
    model = problem.model
    if not (model.is_expensive or isinstance(model, PythonModel)):
        raise InputError("a built-in function runs on one rank. Leave out ranks_per_evaluation.")
    with contextlib.ExitStack() as stack:
        signals = stack.enter_context(Signals())
        stack.enter_context(limited_threads(team))
        group = stack.enter_context(divided(team, size, not model.is_expensive))
        signals.answers_ctrl_c = team.is_root
        if isinstance(model, PythonModel):
            model = _GroupModel(model, group, problem.skips_errors)
        else:
            group = _ready_for_programs(group, stack)
        team.barrier()
        if group.team.is_root:
            conclusion = _lead(dataclasses.replace(settings, fun=model, args=()), group, command, run_job)
        else:
            if command:
                command.when_compiled()
            conclusion = _follow(model, problem.space, group, signals)
    return conclusion.for_user(problem.space)


def _ready_for_programs(group: Group, stack: contextlib.ExitStack) -> Group:
    """Let the followers doze beside a program. Every rank of the group must call this.

    In a group on several hosts, each host also clears up after its own part of a program, and no point is
    blamed for a failure until all answer.
    """
    team = group.team
    if not team.is_root:
        team.while_waiting(_doze)
    hosts = [location.host for location in group.placement.locations]
    if len(set(hosts)) == 1:
        return group
    mark = team.broadcast(uuid.uuid4().hex)
    is_first_on_host = hosts.index(hosts[team.rank]) == team.rank
    if is_first_on_host and not team.is_root:  # the leader's runner does this on its own host
        stack.callback(start_reaper(mark).communicate)
        team.while_waiting(functools.partial(_doze, NewSegments()))

    def roll_call() -> None:
        team.broadcast(_ROLL_CALL)
        team.barrier()

    return group._replace(placement=group.placement._replace(mark=mark, roll_call=roll_call))


def _group_size(settings: Settings, team: Team) -> int:
    """Return the ranks in each group, or refuse a number that the job cannot be divided by."""
    size = settings.ranks_per_evaluation or 1
    if len(set(team.allgather(size))) > 1:
        raise InputError("ranks_per_evaluation differs between the ranks. Give every rank the same settings.")
    if spare := team.size % size:
        fewer = team.size - spare
        counts = [str(count) for count in (fewer, fewer + size) if count]
        raise InputError(
            f"ranks_per_evaluation is {size}, which does not divide the {plural(team.size, 'rank')} "
            f"of this job. Start {' or '.join(counts)} ranks, as in mpirun -n {counts[0]}."
        )
    return size


def _lead(settings: Settings, group: Group, command: Command | None, run_job: RunJob) -> Conclusion:
    """Take part in the run, and then tell the group how it ended."""
    try:
        with joined(group.leaders) as leaders:
            conclusion = run_job(Setup(settings, leaders), command, group.placement)
    except BaseException as error:
        group.team.broadcast(_Dismissal(error=_sendable(error)))
        if failures.is_settled(error):
            raise
        raise failures.settled(error, shown=True) from None
    group.team.broadcast(_Dismissal(conclusion))
    return conclusion


def _sendable(error: BaseException) -> BaseException:
    """Return an error with the same text and exit code, which can surely be pickled."""
    for kind in (InputError, InterruptedInStep):
        if isinstance(error, kind):
            return kind(str(error))
    return RunError(str(error))


def _follow(model: Model, space: Space, group: Group, signals: Signals) -> Conclusion:
    """Join in each of the leader's calls, until it dismisses the group. Beside a program, only wait."""
    while not isinstance(order := group.team.broadcast(None), _Dismissal):
        if order is _ROLL_CALL:
            group.team.barrier()
            continue
        assert isinstance(model, _GroupModel)
        with contextlib.suppress(Abandoned, Exception, SystemExit):  # the leader hears of it, and decides
            signals.may_break_in = True
            model.call(space, order)
        signals.may_break_in = False
    if order.conclusion is None:
        raise failures.settled(order.error or RunError(), shown=False)
    return order.conclusion


def _doze(segments: NewSegments | None = None) -> None:
    """Leave the core to the program. Then remove those of the `segments` that killed programs have left."""
    time.sleep(_DOZE_SECONDS)
    if segments:
        segments.remove_unused()
