"""The same engine, for a caller who owns the loop."""

import time
from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ppso_mpi import checks
from ppso_mpi.algorithms.algorithm import Algorithm
from ppso_mpi.algorithms.swarms import Batch
from ppso_mpi.engine.archive import Archive
from ppso_mpi.engine.asynchronous.driver import Asynchronous
from ppso_mpi.engine.lockstep.driver import Lockstep
from ppso_mpi.engine.search import answer
from ppso_mpi.engine.setup.memory_check import check_size
from ppso_mpi.engine.setup.setup import Setup
from ppso_mpi.engine.stop_rules import Tally
from ppso_mpi.errors import InputError
from ppso_mpi.models.model import Model
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.constraints import Limits
from ppso_mpi.problem.goal import Goal, evaluation_of
from ppso_mpi.problem.outputs import OBJECTIVE, Outputs
from ppso_mpi.problem.returns import one_value, real_array
from ppso_mpi.results.result import Result
from ppso_mpi.settings import Settings, documented
from ppso_mpi.swarm.scores import Floats, key

_ONE_BY_ONE = " This Optimizer is asynchronous, so use ask_one() and tell_one()."
_AT_MOST_ZERO = [("constraints", Limits("constraints", -np.inf, 0))]


class Trial(NamedTuple):
    """A point to evaluate, from `Optimizer.ask_one`.

    Attributes:
        id: Its number in the run.
        x: The point: an array, or a dict if the variables have names.
    """

    id: int
    x: Any


class Optimizer:
    """`ask` for points and `tell` their values, in one process. If asynchronous, `ask_one` and `tell_one`.

    The stop rules set `done` and the length of schedules. In lockstep you may go on asking.
    """

    @documented(
        noisy="True if the same point may give another value. `auto` then returns the best mean.",
        asynchronous="Hand out one point at a time, and take the results in any order.",
        workers="If asynchronous, about how many evaluations will run at once. Default: 1.",
    )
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
        noisy: bool | None = None,
        asynchronous: bool | None = None,
        workers: int | None = None,
    ) -> None:
        """Set up a search. Nothing is evaluated, and no file is written."""
        settings = Settings(
            fun=Model(),
            bounds=bounds,
            maximize=maximize,
            x0=x0,
            algorithm=algorithm,
            swarms=swarms,
            particles=particles,
            options=options,
            seed=seed,
            steps=steps,
            max_evals=max_evals,
            max_time=max_time,
            target=target,
            patience=patience,
            noisy=noisy,
            asynchronous=asynchronous,
        )
        setup = Setup(settings, team := Team())
        if workers is not None and not settings.asynchronous:
            raise InputError(
                "workers is for ask_one() and tell_one(). Add asynchronous=True, or leave it out."
            )
        workers = checks.count("workers", 1 if workers is None else workers)
        plan, self._problem = setup.begin(workers), setup.problem
        setup.check_mode()
        check_size(plan, setup.algorithm.motion, len(self._problem.space), team)
        self._archive = Archive(self._problem, team, remembers=False)
        driver = Asynchronous if settings.asynchronous else Lockstep
        search = setup.search(plan, workers if settings.asynchronous else 0)
        self._driver = driver(search, self._archive, setup.settings, time.monotonic())
        self._batch: Batch | None = None
        self._calls = 0

    @property
    def _lockstep(self) -> Lockstep:
        if not isinstance(self._driver, Lockstep):
            raise InputError(f"ask() gives whole steps.{_ONE_BY_ONE}")
        return self._driver

    @property
    def _asynchronous(self) -> Asynchronous:
        if not isinstance(self._driver, Asynchronous):
            raise InputError("ask_one() and tell_one() need Optimizer(..., asynchronous=True).")
        return self._driver

    def ask_one(self) -> Trial | None:
        """The next point, however many are still out. None once `max_evals` or `steps` is handed out."""
        pending = self._asynchronous.ask()
        return pending and Trial(pending.number, self._problem.space.decode(pending.point))

    def tell_one(self, trial: Trial | int, value: float, constraints: Any = None) -> None:
        """Give the result of one trial, in any order.

        Args:
            trial: What `ask_one` returned, or its id.
            value: Its value, NaN for a failure.
            constraints: A value or several, feasible where all are at most 0.
        """
        number = trial.id if isinstance(trial, Trial) else trial
        pending = self._asynchronous.outstanding.get(number) if isinstance(number, Integral) else None
        if pending is None:
            raise InputError(f"trial {number!r} is not outstanding. Tell each trial from ask_one() once.")
        outputs = {OBJECTIVE: np.array([one_value(value)])}
        if constraints is not None:
            outputs["constraints"] = real_array(constraints, "a constraint", "numbers").reshape(1, -1)
        goal = Goal(self._problem.goal.sign, () if constraints is None else _AT_MOST_ZERO)
        told = evaluation_of(pending.number, pending.step, pending.point, outputs, goal.scores(outputs)[0, 0])
        self._asynchronous.tell(told, goal)

    def ask(self) -> Any:
        """Points to evaluate: an (n, d) array, or a list of dicts. The same ones until `tell`."""
        if self._batch is None:
            self._steps = self._lockstep.next_steps(fused=False, every_step=True)
            self._batch = next(self._steps)
        space = self._problem.space
        return space.decode(space.snap_to_valid(self._batch.points))

    def tell(self, values: Any, constraints: Any = None) -> None:
        """Give the results of the points that `ask` returned.

        Args:
            values: A value for each point, NaN for a failure.
            constraints: A value or a row of values for each point, feasible where all are at most 0.
        """
        if self._batch is None:
            raise InputError(
                f"tell() needs an ask() before it.{_ONE_BY_ONE * isinstance(self._driver, Asynchronous)}"
            )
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
        outputs = {OBJECTIVE: told.ravel(), "constraints": limits}
        goal = Goal(self._problem.goal.sign, _AT_MOST_ZERO)
        scores = goal.scores(outputs)
        if constraints is not None:
            self._keep_best(self._batch, outputs, scores)
            if self._batch.wants_responses:
                scores = np.hstack((scores, goal.responses(outputs)))
        self._calls += count
        self._batch = answer(self._steps, scores)
        while self._batch is not None and not len(self._batch.points):
            self._batch = answer(self._steps, np.empty((0, 2)))
        if self._batch is None:
            self._synchronise()

    def _keep_best(self, batch: Batch, outputs: Outputs, scores: Floats) -> None:
        search = self._lockstep.search
        self._archive.expect_answer(search.answer_number(batch))
        row = self._archive.contender(numbers := search.trial_numbers(batch), scores)
        step, number = search.swarms.step, int(numbers[row])
        if self._archive.is_best(*key(scores[row]), step, number):
            point = self._problem.space.snap_to_valid(batch.points[row : row + 1])[0]
            best = evaluation_of(number, step, point, outputs, scores[row, 0], row=row)
            self._archive.add((), best, is_logged=False)

    def _synchronise(self) -> None:
        self._lockstep.synchronise(Tally(calls=self._calls), mid_step=self._batch is not None)
        self._calls = 0

    @property
    def done(self) -> bool:
        """Whether a stop rule has been met."""
        return self._batch is None and self._driver.reason() is not None

    @property
    def result(self) -> Result:
        """The best of the values told so far."""
        if isinstance(self._driver, Asynchronous):
            return self._driver.result(self._driver.reason() or "running", self._driver.best())
        self._synchronise()
        reason = self._lockstep.reason() if self._batch is None else None
        return self._lockstep.result(reason or "running", self._lockstep.best(has_outputs=True))
