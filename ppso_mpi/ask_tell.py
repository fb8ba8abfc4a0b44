"""The same engine, for a caller who owns the loop."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ppso_mpi.algorithms.part import Algorithm
from ppso_mpi.algorithms.swarms import Batch
from ppso_mpi.api import make_request
from ppso_mpi.engine.lockstep import Lockstep
from ppso_mpi.engine.result import Result
from ppso_mpi.engine.search import Search, answer
from ppso_mpi.engine.settings import check_size, new_plan
from ppso_mpi.errors import InputError
from ppso_mpi.models.model import Model
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.constraints import Limits
from ppso_mpi.problem.returns import real_array
from ppso_mpi.swarm.scores import scored


class Optimizer:
    """`ask` for points and `tell` their values, in one process. The arguments are those of `minimize`.

    The stop rules set `done` and the length of schedules, but you may go on asking.
    """

    def __init__(
        self,
        bounds: Any,
        *,
        maximize: bool = False,
        x0: Any = None,
        algorithm: str | Algorithm = "auto",
        swarms: int | None = None,
        particles: int | None = None,
        options: Mapping[str, Any] | None = None,
        seed: int | None = None,
        steps: int | None = None,
        max_evals: int | None = None,
        max_time: float | str | None = None,
        target: float | None = None,
        patience: int | None = None,
    ) -> None:
        settings = {key: value for key, value in locals().items() if key != "self"}
        team = Team()
        request = make_request(team, Model(), **settings)
        plan, rules = new_plan(request, team)
        self._problem = request.problem
        check_size(plan, len(self._problem.space), team)
        self._loop = Lockstep(Search(self._problem, request.algorithm, plan, team, request.x0), rules)
        self._batch: Batch | None = None

    def ask(self) -> Any:
        """Points to evaluate: an (n, d) array, or a list of dicts. The same ones until `tell`."""
        if self._batch is None:
            self._steps = self._loop.span(fused=False, every_step=True)
            self._batch = next(self._steps)
        space = self._problem.space
        settled = space.snap_to_valid(self._batch.points)
        return [space.by_name(point) for point in settled] if space.named else settled.copy()

    def tell(self, values: Any, constraints: Any = None) -> None:
        """Give a value for each point asked, NaN for a failure.

        `constraints` has a value or a row of values per point, feasible where all are at most 0.
        """
        if self._batch is None:
            raise InputError("tell() needs an ask() before it.")
        count = len(self._batch.points)
        told = real_array(values, "your objective", "real numbers")
        limits = (
            np.zeros(count) if constraints is None else real_array(constraints, "a constraint", "numbers")
        )
        if told.shape not in ((count,), (count, 1)) or limits.shape[:1] != (count,):
            raise InputError(
                f"ask() gave {count} points, so tell() needs {count} values and rows of constraints, "
                f"not shapes {told.shape} and {limits.shape}."
            )
        violations = Limits("constraints", -np.inf, 0).violations(limits.reshape(count, -1))
        self._loop.search.tally.calls += count
        self._batch = answer(self._steps, scored(self._problem.sign * told.ravel(), violations))
        while self._batch is not None and not len(self._batch.points):
            self._batch = answer(self._steps, np.empty((0, 2)))
        if self._batch is None:
            self._loop.synchronise()

    @property
    def done(self) -> bool:
        """Whether a stop rule has been met."""
        return self._batch is None and self._loop.reason() is not None

    @property
    def result(self) -> Result:
        """The best of the values told so far."""
        loop = self._loop
        loop.synchronise(mid_step=self._batch is not None)
        reason = loop.reason() if self._batch is None else None
        return loop.result(reason or "running", loop.best_point())
