"""The lockstep driver: all ranks take the same steps, and synchronise now and then to decide whether to stop.

The number of steps between two synchronisations follows the clock, but no result depends on it: a rule that
looks at the best value makes the ranks synchronise after every step.
"""

import contextlib
import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.engine.archive import Archive
from ppso_mpi.engine.exhaustive import Exhaustive
from ppso_mpi.engine.result import Result, on_bound_remark
from ppso_mpi.engine.search import Search, Steps
from ppso_mpi.engine.settings import Settings
from ppso_mpi.engine.stop import MESSAGES, Status, StopRules, Tally
from ppso_mpi.parallel.team import MAXIMA, PAYLOAD, SUMS
from ppso_mpi.problem.goal import outputs_of
from ppso_mpi.swarm.scores import Floats

_SYNC_SECONDS, _FUSED_SYNC_SECONDS = 0.05, 0.25
# Python code may slow down without warning, and a stop waits for the next synchronisation.
_MOST_PYTHON_STEPS = 16
# While ranks share slow evaluations, all of them idle through a synchronisation, so they may do it
# less often.
_SHARING_SECONDS, _MOST_SHARING_STEPS = 2.0, 4


class Lockstep:
    def __init__(self, search: Search, archive: Archive, settings: Settings, began: float) -> None:
        self.search, self.archive, self.team = search, archive, search.team
        self.status = Status()
        self.seconds_each = 0.0  # of an evaluation
        self._settings, self._problem, self._began = settings, search.problem, began
        self._rules = StopRules(settings, search.step_cost)
        self._exhaustive = Exhaustive.of(search.problem.space, settings.max_evals, archive.cache)
        self._step_seconds = self._latest_step_seconds = 0.0
        self._steps_began, self._steps, self._fused_calls = time.monotonic(), 0, 0

    def rewind(self, status: Status, private: Mapping[str, NDArray[Any]]) -> None:
        """Continue from an earlier status, once the search and the archive hold that step's state."""
        self.status, self._fused_calls = status, 0
        self.search.rewind(status.nit, private)
        if self._exhaustive:
            self._exhaustive.rewind()

    def next_steps(self, fused: bool, every_step: bool, is_sharing: bool = False) -> Steps:
        """The steps up to the next synchronisation."""
        status, swarms, budget = self.status, self.search.swarms, self._settings.max_evals
        self._steps_began = time.monotonic()
        if self._exhaustive and budget and self._rules.reason(status):
            most = min(swarms.count * swarms.particles, budget - status.nfev)
            return self.search.visit(self._exhaustive.unseen(most))
        every_step = every_step or self._rules.watches_best or status.failures == status.nfev
        self._steps = 1 if every_step or self._exhaustive else self._steps_until_sync(fused, is_sharing)
        allowance = budget if status.nit == 0 and budget and budget < self.search.step_cost else None
        fused = fused and allowance is None
        self._fused_calls = fused * self._steps * len(swarms) * swarms.particles
        return self.search.advance(status.nit + self._steps, fused, allowance)

    def _steps_until_sync(self, fused: bool, is_sharing: bool) -> int:
        if not self._steps or (self.team.size == 1 and not fused):
            return 1
        pace = 1 / max(self._latest_step_seconds, 1e-7)
        seconds = _FUSED_SYNC_SECONDS if fused else _SYNC_SECONDS
        allowed = min(
            max(seconds * pace, is_sharing * min(_SHARING_SECONDS * pace, _MOST_SHARING_STEPS)),
            math.inf if fused else min(2 * self._steps, _MOST_PYTHON_STEPS),
            self._steps_in_time(0.0) / 2,
            self._rules.steps_left(self.status),
            self._rules.steps_to_exhaustion(self.status),
        )
        return max(int(allowed), 1)

    def synchronise(self, tally: Tally, signalled: bool = False, mid_step: bool = False) -> None:
        """One allreduce that brings every rank's status up to date."""
        step, old, now = self.search.swarms.step, self.status, time.monotonic()
        row = self.search.swarms.candidate(with_point=False)
        row[MAXIMA] = (signalled, now - self._began, now - self._steps_began, tally.highest)
        row[SUMS] = (tally.calls + self._fused_calls, tally.failures, tally.seconds, tally.replayed)
        signal, seconds, steps_seconds, highest, calls, failures, busy, replayed, violation, value, _ = (
            self.team.allreduce_best(row).tolist()
        )
        self._fused_calls, first_failure = 0, old.first_failure
        if step > old.nit and not mid_step and not replayed:
            self._latest_step_seconds = steps_seconds / (step - old.nit)
            # Earlier, slower steps count for a while, since max_time must not be overrun.
            self._step_seconds = max(self._latest_step_seconds, 0.7 * self._step_seconds)
        elif replayed:
            self._steps = 0  # they say nothing of how long the next will take
        if calls > replayed and busy:
            self.seconds_each = busy / (calls - replayed)
        if failures and not first_failure:
            first_failure = min(filter(None, self.team.allgather(tally.first_failure)))[-1][:4000]
        if calls and self._problem.model.is_costly:
            self.archive.agree_on_best()
        has_improved = violation < old.violation or (violation == old.violation and value < old.value)
        self.status = Status(
            nit=old.nit if mid_step else step,
            nfev=old.nfev + int(calls),
            failures=old.failures + int(failures),
            violation=violation,
            value=value,
            highest=max(old.highest, highest),
            improved_at=step if has_improved else old.improved_at,
            first_failure=first_failure,
            replayed=old.replayed + int(replayed),
            seconds=seconds,
            signalled=signal > 0,
        )

    def reason(self, reserve_seconds: float = 0.0) -> str | None:
        """Why to stop now, if at all. `reserve_seconds` is kept back from `max_time` for a save."""
        reason = self._rules.reason(self.status)
        if self._exhaustive and reason in (None, "max_evals", "exhausted"):
            has_budget = self.status.nfev < (self._settings.max_evals or 0)
            reason = (
                "exhausted" if not len(self._exhaustive.unseen(1)) else None if has_budget else "max_evals"
            )
        if reason:
            return reason
        if self.status.signalled:
            return "interrupted"
        return "max_time" if self.status.nit and self._steps_in_time(reserve_seconds) < 1 else None

    def _steps_in_time(self, reserve_seconds: float) -> float:
        if self._settings.max_time is None:
            return math.inf
        left = self._settings.max_time - self.status.seconds - reserve_seconds
        return left / max(1.25 * self._step_seconds, 1e-9)

    def best(self, has_outputs: bool = False) -> tuple[Floats, dict[str, Any]]:
        """The best point and its outputs, on all ranks together."""
        problem, archive = self._problem, self.archive
        leader = self.team.allreduce_best(self.search.swarms.candidate())[PAYLOAD:]
        point = problem.space.snap_to_valid(leader[None])[0]
        if (
            not (has_outputs or problem.has_outputs or problem.model.is_costly)
            or self.status.violation == np.inf
        ):
            return point, {}
        archive.agree_on_best()
        best = archive.best
        if best and best.order(problem.goal.sign)[:2] == (self.status.violation, self.status.value):
            # Of several points with one score, a program's answer is the one whose files were kept.
            point = np.array(best.x) if problem.model.is_costly else point
            if best.outputs and best.x == point.tolist():
                return point, best.outputs
        outputs = {}
        if self.team.is_root:
            with contextlib.suppress(Exception):  # they were computed for this point once before
                outputs = outputs_of(problem.own_outputs(point[None]), 0)
        return point, self.team.broadcast(outputs)

    def result(self, reason: str, best: tuple[Floats, dict[str, Any]], with_history: bool = True) -> Result:
        status, problem, (point, outputs) = self.status, self._problem, best
        on_bound = problem.space.on_bound(point) if status.violation < np.inf else {}
        shortfall = _shortfall(status)
        return Result(
            x=problem.space.decode(point),
            fun=problem.goal.sign * status.value,
            nfev=status.nfev,
            nit=status.nit,
            success=not shortfall and reason not in ("interrupted", "error", "running"),
            message=self._message(reason, shortfall, on_bound),
            seed=self.search.swarms.plan.seed,
            stop_reason=reason,
            violation=status.violation,
            failures=status.failures,
            history=self.search.history.gather(problem.goal.sign) if with_history else {},
            outputs=dict(outputs),
            on_bound=on_bound,
        )

    def _message(self, reason: str, shortfall: str, on_bound: dict[str, str]) -> str:
        status, message = self.status, MESSAGES[reason].format(settings=self._settings)
        if reason == "exhausted" and self._exhaustive:
            message = f"Evaluated all {self._exhaustive.size:,} points."
        if (
            status.highest == status.value
            and status.nfev - status.failures > 1
            and not self._problem.goal.limits
        ):
            message += (
                " Every evaluation gave the same value, so the variables may not be reaching the program."
            )
        message = f"{shortfall} {message}".lstrip() + on_bound_remark(on_bound)
        if status.failures and not shortfall:
            message += f" {status.failures:,} of {status.nfev:,} evaluations failed."
        return f"{message} The first failure: {status.first_failure}" if status.first_failure else message


def _shortfall(status: Status) -> str:
    if status.nit == 0:
        return "No step was completed."
    if status.failures == status.nfev:
        return f"All {status.nfev:,} evaluations failed."
    if status.violation == np.inf:
        return f"No finite value was found: all {status.nfev:,} evaluations gave NaN, infinity or an error."
    if status.violation > 0:
        return f"No feasible point was found: x violates the constraints least, by {status.violation:.6g}."
    return ""
