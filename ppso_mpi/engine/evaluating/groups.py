"""Evaluations that take several ranks. Each group's first rank takes part in the run, and leads the rest."""

import contextlib
import dataclasses
import functools
import inspect
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ppso_mpi.engine.job import Command
from ppso_mpi.engine.setup.problem import Problem
from ppso_mpi.errors import Abandoned, InputError, InterruptedInStep, RunError
from ppso_mpi.models.python import PythonModel
from ppso_mpi.parallel import failures
from ppso_mpi.parallel.groups import Group, divided
from ppso_mpi.parallel.launch import joined
from ppso_mpi.parallel.team import Team
from ppso_mpi.parallel.threads import limited_threads
from ppso_mpi.problem.outputs import Outputs
from ppso_mpi.problem.space import Space
from ppso_mpi.problem.variables import Choice
from ppso_mpi.results.result import Result
from ppso_mpi.settings import Settings
from ppso_mpi.signals import Signals
from ppso_mpi.swarm.scores import Floats

_DOZE_SECONDS = 0.05  # of a rank whose core a program is using


class _Ending(NamedTuple):
    """What a leader tells its group when the run is over."""

    result: Result | None  # with the point in place of x
    error: BaseException | None


class _GroupModel(PythonModel):
    """A Python function that all ranks of a group call together. The first rank's value counts."""

    def __init__(self, model: PythonModel, group: Group, skips_errors: bool) -> None:
        super().__init__(
            model.fun,
            model.args,
            model.vectorized,
            model.identity["source"],
            model.returns_series,
            model.output_names,
        )
        self.keywords, self.is_collective, self._team = {"comm": group.comm}, group.team.size > 1, group.team
        self._skips_errors = skips_errors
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
        """A rank that fails gives the others a few seconds to return, and then aborts the job."""
        try:
            returned = super().call(space, points)
            self._team.barrier()
        except BaseException as error:
            raise self._for_the_leader(self._team.agree_on_error(error)) from None
        return returned

    def _for_the_leader(self, error: BaseException) -> BaseException:
        """Only the leaders can agree on who shows a traceback, so another rank's comes to them as text."""
        if isinstance(error, Abandoned | InputError) or self._skips_errors:
            return error
        texts = self._team.allgather(failures.described(error) if failures.is_shown_here(error) else "")
        return (
            error
            if texts[0]
            else RunError(f"the objective failed on another rank of its group.\n{''.join(texts)}")
        )

    def evaluate(self, space: Space, points: Floats) -> Outputs:
        self._team.broadcast(points)
        try:
            return super().evaluate(space, points)
        except BaseException as error:
            raise failures.unsettled(error) from None  # the other groups have yet to hear of it


def in_groups(settings: Settings, team: Team, command: Command | None, run: Callable[..., Result]) -> Result:
    size = _group_size(settings, team)
    problem = Problem(settings)
    model = problem.model
    if not (model.is_costly or isinstance(model, PythonModel)):
        raise InputError("a built-in function runs on one rank. Leave out ranks_per_evaluation.")
    with Signals() as signals, limited_threads(team), divided(team, size, not model.is_costly) as group:
        signals.answers_ctrl_c = team.is_root
        if isinstance(model, PythonModel):
            model = _GroupModel(model, group, problem.skips_errors)
        team.barrier()
        if group.team.is_root:
            return _lead(
                dataclasses.replace(settings, fun=model, args=()),
                problem.space,
                group,
                functools.partial(run, command=command),
            )
        if command:
            command.when_compiled()
        return _follow(problem, model, group, signals)


def _group_size(settings: Settings, team: Team) -> int:
    sizes = team.allgather(size := settings.ranks_per_evaluation or 1)
    if len(set(sizes)) > 1:
        raise InputError("ranks_per_evaluation differs between the ranks. Give every rank the same settings.")
    if spare := team.size % size:
        counts = [str(each) for each in (team.size - spare, team.size - spare + size) if each]
        raise InputError(
            f"ranks_per_evaluation is {size}, which does not divide the {team.size} "
            f"rank{'s' * (team.size > 1)} "
            f"of this job. Start {' or '.join(counts)} ranks, as in mpirun -n {counts[0]}."
        )
    return size


def _lead(settings: Settings, space: Space, group: Group, run: Callable[..., Result]) -> Result:
    try:
        with joined(group.leaders) as leaders:
            result = run(settings, leaders, group.placement)
    except BaseException as error:
        kind = next((each for each in (InputError, InterruptedInStep) if isinstance(error, each)), RunError)
        group.team.broadcast(_Ending(None, kind(str(error))))
        raise (error if failures.is_settled(error) else failures.settled(error, shown=True)) from None
    group.team.broadcast(_Ending(dataclasses.replace(result, x=_as_point(result.x, space)), None))
    return result


def _as_point(x: Any, space: Space) -> Floats:
    """A choice may be any object, so it travels as its index."""
    if not space.named:
        return x
    if isinstance(x, list):  # of a front
        return np.array([_as_point(each, space) for each in x]).reshape(-1, len(space))
    pairs = zip(space.variables, x.values())
    return np.array(
        [each.encode("x", value) if isinstance(each, Choice) else value for each, value in pairs], float
    )


def _follow(problem: Problem, model: Any, group: Group, signals: Signals) -> Result:
    if model.is_costly:
        group.team.while_waiting(lambda: time.sleep(_DOZE_SECONDS))
    while not isinstance(order := group.team.broadcast(None), _Ending):
        with contextlib.suppress(Abandoned, Exception, SystemExit):  # the leader hears of it, and decides
            signals.may_break_in = True
            model.call(problem.space, order)
        signals.may_break_in = False
    if order.result is None:
        raise failures.settled(order.error or RunError(), shown=False)
    return dataclasses.replace(order.result, x=problem.space.decode(order.result.x))
