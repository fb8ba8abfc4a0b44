"""Driving a search: meetings between ranks, stop decisions, and the result.

Ranks run spans of steps between meetings. A span's length follows the clock, but no result depends on it:
a rule that looks at the best value makes every span one step long.
"""

import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ppso_mpi.engine.result import Result
from ppso_mpi.engine.search import Search, Steps
from ppso_mpi.engine.stop import MESSAGES, Status, StopRules
from ppso_mpi.parallel.team import MAXIMA, PAYLOAD, SUMS
from ppso_mpi.swarm.scores import Floats

_SPAN_SECONDS, _FUSED_SPAN_SECONDS = 0.05, 0.25
# Python code may slow down without warning, and a stop waits for the span to end.
_LONGEST_PYTHON_SPAN = 16
# While ranks share slow evaluations, all of them idle through a meeting, so they may meet less often.
_SHARING_SECONDS, _LONGEST_SHARING_SPAN = 2.0, 4


class Lockstep:
    def __init__(self, search: Search, rules: StopRules, began: float | None = None) -> None:
        self.search, self.rules, self.team = search, rules, search.team
        self.status = Status()
        self.first_failure = ""
        self.seconds_each = 0.0  # of an evaluation
        self._step_seconds = self._latest_step_seconds = 0.0
        self._began = time.monotonic() if began is None else began
        self._span_began, self._span = time.monotonic(), 0

    def synchronise(self, signalled: bool = False, mid_step: bool = False) -> None:
        """One allreduce that brings every rank's status up to date."""
        swarms, tally, status, now = self.search.swarms, self.search.tally, self.status, time.monotonic()
        ballot = swarms.candidate(with_point=False)
        ballot[MAXIMA] = (signalled, now - self._began, now - self._span_began, 0)
        ballot[SUMS] = (tally.calls, tally.failures, tally.seconds, 0)
        signal, status.seconds, span_seconds, _, calls, failures, busy, _, violation, value, _ = (
            self.team.allreduce_best(ballot).tolist()
        )
        tally.calls, tally.failures, tally.seconds = 0, 0, 0.0
        if violation < status.violation or (violation == status.violation and value < status.value):
            status.improved_at = swarms.step
        if swarms.step > status.nit and not mid_step:
            self._latest_step_seconds = span_seconds / (swarms.step - status.nit)
            # Earlier, slower steps count for a while, since max_time must not be overrun.
            self._step_seconds = max(self._latest_step_seconds, 0.7 * self._step_seconds)
            status.nit = swarms.step
        if calls and busy:
            self.seconds_each = busy / calls
        status.violation, status.value, status.signalled = violation, value, signal > 0
        status.nfev += int(calls)
        status.failures += int(failures)

    def reason(self, reserve_seconds: float = 0.0) -> str | None:
        """Why to stop now, if at all. `reserve_seconds` is kept back from `max_time` for a save."""
        if reason := self.rules.reason(self.status, self.search.step_cost, self.search.problem.sign):
            return reason
        if self.status.signalled:
            return "interrupted"
        return "max_time" if self.status.nit and self._steps_in_time(reserve_seconds) < 1 else None

    def _steps_in_time(self, reserve_seconds: float) -> float:
        if self.rules.max_time is None:
            return math.inf
        left = self.rules.max_time - self.status.seconds - reserve_seconds
        return left / max(1.25 * self._step_seconds, 1e-9)

    def span(self, fused: bool, every_step: bool, is_sharing: bool = False) -> Steps:
        """The steps up to the next meeting."""
        status, rules, cost = self.status, self.rules, self.search.step_cost
        every_step = every_step or rules.watches_best or status.failures == status.nfev
        if every_step or not self._span or (self.team.size == 1 and not fused):
            self._span = 1
        else:
            pace = 1 / max(self._latest_step_seconds, 1e-7)
            seconds = _FUSED_SPAN_SECONDS if fused else _SPAN_SECONDS
            allowed = min(
                max(seconds * pace, is_sharing * min(_SHARING_SECONDS * pace, _LONGEST_SHARING_SPAN)),
                math.inf if fused else min(2 * self._span, _LONGEST_PYTHON_SPAN),
                self._steps_in_time(0.0) / 2,
                rules.steps_left(status, cost),
                rules.steps_to_exhaustion(status, cost),
            )
            self._span = max(int(allowed), 1)
        allowance = rules.max_evals if status.nit == 0 and (rules.max_evals or cost) < cost else None
        self._span_began = time.monotonic()
        return self.search.advance(status.nit + self._span, fused and allowance is None, allowance)

    def best_point(self) -> Floats:
        point = self.team.allreduce_best(self.search.swarms.candidate())[PAYLOAD:]
        return self.search.problem.space.snap_to_valid(point[None])[0]

    def result(self, reason: str, point: Floats, with_history: bool = True) -> Result:
        status, problem = self.status, self.search.problem
        message = MESSAGES[reason].format(rules=self.rules)
        if shortfall := self._shortfall():
            message = f"{shortfall} {message}"
        elif status.failures:
            message += f" {status.failures:,} of {status.nfev:,} evaluations failed."
        if status.failures and self.first_failure:
            message += f" The first failure: {self.first_failure}"
        return Result(
            x=problem.space.decode(point),
            fun=problem.sign * status.value,
            nfev=status.nfev,
            nit=status.nit,
            success=not shortfall and reason not in ("interrupted", "error", "running"),
            message=message,
            seed=self.search.swarms.plan.seed,
            stop_reason=reason,
            violation=status.violation,
            failures=status.failures,
            history=self.search.history.gather(problem.sign) if with_history else {},
        )

    def _shortfall(self) -> str:
        status = self.status
        if status.nit == 0:
            return "No step was completed."
        if status.failures == status.nfev:
            return f"All {status.nfev:,} evaluations failed."
        if status.violation == np.inf:
            return (
                f"No finite value was found: all {status.nfev:,} evaluations gave NaN, infinity or an error."
            )
        if status.violation > 0:
            return (
                f"No feasible point was found: x violates the constraints least, by {status.violation:.6g}."
            )
        return ""

    def ask_callback(self, callback: Callable[[Result], Any] | None) -> bool:
        """Show the root's callback the run so far, and tell every rank whether it asks to stop."""
        point, stop = self.best_point(), False
        if callback and self.team.is_root:
            try:
                stop = bool(callback(self.result("running", point, with_history=False)))
            except StopIteration:
                stop = True
        return bool(self.team.greatest(stop))

    def copy_status(self) -> Status:
        return dataclasses.replace(self.status)
