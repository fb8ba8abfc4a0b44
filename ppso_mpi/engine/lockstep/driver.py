"""The lockstep driver: all ranks take the same steps, and synchronise now and then to decide whether to stop.

The number of steps between two synchronisations follows the clock, but no result depends on it: a rule that
looks at the best value makes the ranks synchronise after every step.
"""

import contextlib
import math
import time

import numpy as np

from ppso_mpi.engine.archive import Archive
from ppso_mpi.engine.conclusion import Best, conclude
from ppso_mpi.engine.evaluating.calls import SLOW_SECONDS
from ppso_mpi.engine.exhaustive import Exhaustive
from ppso_mpi.engine.search import Arrays, Search, Steps
from ppso_mpi.engine.stop_rules import Status, StopRules, Tally
from ppso_mpi.parallel.team import MAXIMA, PAYLOAD, SUMS
from ppso_mpi.problem.estimates import Estimate, Linearisation
from ppso_mpi.problem.outputs import SERIES, outputs_of
from ppso_mpi.results.result import Result
from ppso_mpi.settings import Settings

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
        self._busy_seconds = self._rank_seconds = 0.0
        self._steps_began, self._steps, self._fused_calls = time.monotonic(), 0, 0

    def rewind(self, status: Status, private: Arrays, trials: Arrays | None = None) -> None:
        """Continue from an earlier status, once the search and the archive hold that step's state."""
        self.status, self._fused_calls = status, 0
        self.search.rewind(status.nit, private)
        self.archive.follows_answer = self._estimate() is not None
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
        if busy and not replayed:
            self._busy_seconds += busy
            self._rank_seconds += self.team.size * steps_seconds
        is_resampled = self.search.algorithm.motion.resamples()
        has_improved = violation < old.violation or (violation == old.violation and value < old.value)
        improved_at, front = step if has_improved else old.improved_at, self.archive.front
        if front and (self._rules.watches_best or self.seconds_each >= SLOW_SECONDS):
            front.merge()
        if front and front.members:
            improved_at = front.improved_at
        self.status = Status(
            nit=old.nit if mid_step else step,
            nfev=old.nfev + int(calls),
            failures=old.failures + int(failures),
            violation=violation,
            value=value,
            highest=max(old.highest, highest),
            improved_at=improved_at,
            first_failure=first_failure,
            replayed=old.replayed + int(replayed),
            seconds=seconds,
            signalled=signal > 0,
            is_on_target=self._rules.is_on_target(violation, value, is_resampled, self._estimate),
            front_size=len(front.members) if front else 0,
        )

    def _estimate(self) -> Estimate | None:
        """On all ranks together."""
        motion = self.search.algorithm.motion
        found = self.team.allgather(motion.estimate()) if motion.resamples() else []
        return next((each for each in found if each), None)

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

    def best(self, has_outputs: bool = False) -> Best:
        """On all ranks together."""
        problem, archive, status, estimate = self._problem, self.archive, self.status, self._estimate()
        if archive.front:
            archive.front.merge()
        leader = self.team.allreduce_best(self.search.swarms.candidate())[PAYLOAD:]
        point = problem.space.snap_to_valid((estimate.coordinates if estimate else leader)[None])[0]
        if archive.front:
            return Best(point, {}, None, front=archive.front)
        if not (has_outputs or problem.has_outputs or problem.model.is_costly) or status.violation == np.inf:
            return Best(point, {}, estimate)
        archive.agree_on_best()
        best = archive.best
        if best and (estimate or best.order(problem.goal.sign)[:2] == (status.violation, status.value)):
            # Of several points with one score, a program's answer is the one whose files were kept.
            point = np.array(best.x) if (problem.model.is_costly or best.arrays) and not estimate else point
            if (best.outputs or best.arrays) and best.x == point.tolist():
                return Best(point, best.outputs, estimate, best.arrays.get(SERIES), self._linearisations())
        outputs = {}
        if self.team.is_root:
            with contextlib.suppress(Exception):  # they were computed for this point once before
                outputs = outputs_of(problem.own_outputs(point[None]), 0)
        return Best(point, self.team.broadcast(outputs), estimate)

    def _linearisations(self) -> list[Linearisation] | None:
        own = self.search.algorithm.motion.linearisations()
        return None if own is None else [each for ranks in self.team.allgather(own) for each in ranks]

    def result(self, reason: str, best: Best, with_history: bool = True) -> Result:
        cause = self._exhaustive.message if reason == "exhausted" and self._exhaustive else None
        result = conclude(self.search, self._settings, self.status, reason, best, with_history, cause)
        result.busy = self.busy
        return result

    @property
    def busy(self) -> float | None:
        """The share of the ranks' time in this job's steps that went on evaluating, if that is slow."""
        is_timed = self._rank_seconds and self.seconds_each >= SLOW_SECONDS
        return min(self._busy_seconds / self._rank_seconds, 1.0) if is_timed else None

    def export(self) -> Arrays:
        """Between steps, no trial is outstanding."""
        return {}
