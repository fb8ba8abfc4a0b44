"""The lockstep driver: all ranks take the same steps, and synchronise now and then to decide whether to stop.

The number of steps between two synchronisations follows the clock, but no result depends on it: a rule that
looks at the best value makes the ranks synchronise after every step.
"""

import contextlib
import math
import time
from typing import Any

import numpy as np

from ppso_mpi.engine.driver import Driver
from ppso_mpi.engine.lockstep.pace import Pace
from ppso_mpi.engine.lockstep.replay import Replay
from ppso_mpi.engine.search import Arrays, Search, Steps
from ppso_mpi.goals.answer import Findings
from ppso_mpi.ledger.counts import Failure, Tally
from ppso_mpi.ledger.ledger import Ledger
from ppso_mpi.ledger.log import Cutoff
from ppso_mpi.ledger.sample import Sample
from ppso_mpi.messages import plural
from ppso_mpi.parallel.team import CANDIDATE, MAXIMA, PAYLOAD, SUMS
from ppso_mpi.problem.estimates import Linearisation
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.problem.outputs import outputs_of
from ppso_mpi.results.result import UNFINISHED
from ppso_mpi.results.warnings import ResultWarning
from ppso_mpi.settings import Settings
from ppso_mpi.swarm.scores import Floats

_SAMPLE = "sample/evaluations"  # in the run file
_SHARE_OF_TIME_LEFT = 0.5  # that the steps up to one synchronisation may take, in case they slow down


class LockstepDriver(Driver):
    """Gives out the steps up to each synchronisation. Every rank must call each method.

    Attributes:
        pace: The timing of the steps.
        replay: What a killed job had evaluated beyond its checkpoint.
        sample: Some of the evaluations, to be kept in the run file, or None.
    """

    is_asynchronous = False

    def __init__(
        self, search: Search, ledger: Ledger, settings: Settings, began: float, sample: Sample | None = None
    ) -> None:
        super().__init__(search, ledger, settings, began)
        self.team = search.team
        self.pace = Pace(self.team.size)
        self.replay = Replay(search.problem)
        self.sample = sample
        self._steps_began = time.monotonic()
        self._is_signalled = False
        self._has_met_target = False
        self._follows_log = False  # whether the search would not propose a killed job's points again

    @property
    def busy(self) -> float | None:
        return self.pace.busy

    # Steps

    def next_steps(self, is_fused: bool, every_step: bool, is_sharing: bool = False) -> Steps:
        """Return the steps up to the next synchronisation.

        Args:
            is_fused: Whether a kernel may evaluate.
            every_step: Whether the caller needs a synchronisation after each step.
            is_sharing: Whether the ranks share slow evaluations.
        """
        status = self.status
        budget = self._settings.max_evals
        self._steps_began = time.monotonic()
        if self._stage and self._is_in_last_stage:
            most = int(min(self._swarms.plan.width, self._rules.evaluations_left(status)))
            return self._as_step(self.search.visit(self._stage.take(most), needs_outputs=True))
        if self._follows_log and (logged := self.replay.of_step(status.nit + 1)):
            return self._as_step(self._logged_step(logged))
        if self._exhaustive and budget and status.nfev < budget and self._reason_by_rules():
            missed = self._exhaustive.unseen(min(self._swarms.plan.width, budget - status.nfev))
            if len(missed):
                return self._as_step(self.search.visit(missed))
        if budget and budget < self.search.step_cost and status.nfev == 0:
            return self._as_step(self.search.step(allowance=budget))
        count = 1 if every_step else self._steps_until_sync(is_fused, is_sharing)
        return self._fused_steps(count) if is_fused else self._plain_steps(count)

    def _steps_until_sync(self, is_fused: bool, is_sharing: bool) -> int:
        status = self.status
        has_no_success = status.failures == status.nfev
        if self._rules.watches_best or has_no_success or self._exhaustive:
            return 1
        allowed = min(
            self.pace.steps_until_sync(is_fused, is_sharing),
            _SHARE_OF_TIME_LEFT * self._steps_in_time(),
            self._rules.steps_left(status),
            self._rules.steps_to_exhaustion(status),
            self._steps_before_last_stage(),
        )
        return max(int(allowed), 1)

    def _as_step(self, step: Steps) -> Steps:
        """Take one step of the search, and tell the answer that it has ended."""
        yield from step
        self.ledger.answer.end_step(self._swarms.step, self.search.step_cost)

    def _logged_step(self, logged: list[Evaluation]) -> Steps:
        """Take a killed job's step, which the search would not propose, and let the search learn from it."""
        goal = self.ledger.goal
        coordinates = self._problem.space.coordinates(np.array([each.x for each in logged], dtype=float))
        yield from self.search.visit(coordinates)
        for position, evaluation in zip(coordinates, logged):
            responses = goal.responses_of(evaluation)
            if responses is not None:
                self._motion.observe(position, goal.score_of(evaluation), responses)

    def _plain_steps(self, count: int) -> Steps:
        for _ in range(count):
            yield from self._as_step(self.search.step())

    def _fused_steps(self, count: int) -> Steps:
        yield from self.search.fused_steps(self._swarms.step + count)
        self.ledger.tell_totals(count * len(self._swarms) * self._swarms.particles)
        self.ledger.tell_scores(self._swarms.state.score.reshape(-1, 2))

    # Synchronising

    def synchronise(self, is_signalled: bool = False, is_mid_step: bool = False) -> None:
        """Bring every rank's status up to date, mostly with one allreduce.

        Args:
            is_signalled: Whether this rank has been asked to stop.
            is_mid_step: Whether the latest step still waits for some of its scores.
        """
        ledger = self.ledger
        tally = ledger.tally
        now = time.monotonic()
        row = self._swarms.candidate(with_point=False)
        row[MAXIMA] = (is_signalled, now - self._began, now - self._steps_began, tally.highest)
        row[SUMS] = (tally.calls, tally.failures, tally.replayed, tally.seconds)
        agreed = self.team.allreduce_best(row).tolist()
        any_signal, job_seconds, steps_seconds, highest = agreed[MAXIMA]
        calls, failures, replayed, seconds = agreed[SUMS]
        violation, value, _ = agreed[CANDIDATE:PAYLOAD]
        total = Tally(int(calls), int(failures), int(replayed), seconds, highest=highest)
        if failures and not self.status.first_failure:
            total.first_failure = self._earliest_failure()

        step = self._swarms.step
        ended_steps = self.status.nit if is_mid_step else step
        self.pace.record(ended_steps - self.status.nit, steps_seconds, total)
        if calls and self._is_merge_due():
            ledger.merge()
        ledger.settle(step, total, (violation, value))
        ledger.note_steps(ended_steps)
        ledger.note_time(job_seconds)
        self.replay.clear_if_past(ended_steps)
        self._is_signalled = any_signal > 0
        self._has_met_target = self._is_on_target()
        if self._stage:
            self._consider_last_stage()

    def _steps_before_last_stage(self) -> float:
        """Return how many steps the search may take before the answer's last stage is due."""
        if not self._stage:
            return math.inf
        width = self._swarms.plan.width
        steps = self._rules.steps_left(self.status) - self._reserved_steps(width)
        steps = min(steps, np.ceil(self._search_evaluations_left(width) / width))
        if self._settings.max_time is None or self.replay or not self.status.nit:
            return steps
        step_seconds = 1 / self.pace.steps_within(1.0)
        in_time = self._steps_in_time(self._reserved_seconds(width, step_seconds))
        if in_time < 1:
            return 0
        return min(steps, max(math.floor(_SHARE_OF_TIME_LEFT * in_time), 1))

    @property
    def _has_logged_search(self) -> bool:
        """Whether a killed job's search went further. Any request of its last stage was saved."""
        return self.replay.count_after(self.status.nit) > 0

    def _consider_last_stage(self) -> None:
        status = self.status
        steps = self._rules.own_steps_left(status)
        if self._settings.max_time:
            steps = min(steps, max(math.floor(self._steps_in_time()), 0))
        self._advance_last_stage(
            self._room_of(self._rules.evaluations_left(status), steps, self._swarms.plan.width),
            is_round_in=True,
            is_due=self._steps_before_last_stage() <= 0 and not self._has_logged_search,
            has_search_ended=self._reason_of_search() is not None,
        )

    def _earliest_failure(self) -> Failure:
        return min(filter(None, self.team.allgather(self.ledger.tally.first_failure)))

    def _is_merge_due(self) -> bool:
        """Return whether a program's files, a stop rule or the progress line needs the whole answer now."""
        if self._problem.model.is_expensive:
            return True
        return self.ledger.answer.sets_improved_at and (self._rules.watches_best or self.pace.is_slow)

    # Stopping

    def reason(self, reserve_seconds: float = 0.0) -> str | None:
        if reason := self._reason_to_finish():
            return reason
        if self._is_signalled:
            return "interrupted"
        if self.status.nit and self._steps_in_time(reserve_seconds) < 1:
            return "max_time"
        return None

    def _reason_of_search(self) -> str | None:
        """Return why the search must stop, with any points that it has missed, whatever the clock says."""
        if reason := self._reason_without_search():
            return reason
        reason = self._reason_by_rules()
        if self._exhaustive and reason in (None, "max_evals", "exhausted"):
            # The points that the algorithm has missed come next, and need no whole step.
            if self._exhaustive.is_complete:
                return "exhausted"
            reason = "max_evals" if self.status.nfev >= (self._settings.max_evals or 0) else None
        return reason

    def _reason_by_rules(self) -> str | None:
        """Return why the algorithm must stop, by the rules that do not depend on the clock."""
        rules = self._rules
        status = self.status
        if self._has_met_target:
            return "target"
        if status.nit == 0:
            return None
        if rules.is_hopeless(status):
            return "all_failed"
        if reason := rules.reason_in_steps(status):
            return reason
        if rules.steps_left(status) <= 0:
            return "max_evals"
        if rules.steps_to_exhaustion(status) <= 0:
            return "exhausted"
        return None

    def _steps_in_time(self, reserve_seconds: float = 0.0) -> float:
        if self._settings.max_time is None:
            return math.inf
        return self.pace.steps_within(self._settings.max_time - self.status.seconds - reserve_seconds)

    # The answer

    def _findings(self) -> Findings:
        leader = self.team.allreduce_best(self._swarms.candidate())[PAYLOAD:]
        return Findings(
            point=self._problem.space.point_at(leader),
            score=(self.status.violation, self.status.value),
            estimate=self._estimate(),
            linearisations=self._linearisations(),
            # Which cheap evaluations leave a record follows the clock, and the answer must not.
            settles_ties=not self._problem.model.is_expensive,
            outputs_at=self._outputs_at if self._problem.has_outputs else None,
        )

    def _warnings(self, reason: str) -> list[ResultWarning]:
        """Add a warning if the run has ended before it got as far as a killed job had."""
        unused = self.replay.count_after(self.status.nit)
        if not unused or reason in UNFINISHED:
            return super()._warnings(reason)
        text = (
            f"An earlier job had made {plural(unused, 'later evaluation')}, which this result leaves out and "
            "which may be better. Resume with a larger budget to take them from the log."
        )
        return [*super()._warnings(reason), ResultWarning("unused_log", text)]

    def _history(self) -> Arrays:
        """Return the history of the steps that have ended. A caller who tells by hand may be within one."""
        history = super()._history()
        has_ended = history["step"] <= self.status.nit
        return history if has_ended.all() else {name: rows[has_ended] for name, rows in history.items()}

    def _linearisations(self) -> list[Linearisation] | None:
        own = self._motion.linearisations()
        if own is None:
            return None
        return [linearisation for of_rank in self.team.allgather(own) for linearisation in of_rank]

    def _outputs_at(self, point: Floats) -> dict[str, Any]:
        outputs = {}
        if self.team.is_root:
            with contextlib.suppress(Exception):  # they were computed for this point once before
                outputs = outputs_of(self._problem.own_outputs(point[None]), 0)
        return self.team.broadcast(outputs)

    # Checkpoints

    def export(self) -> Arrays:
        if not self.sample:
            return {}
        return {_SAMPLE: self.sample.gather(self.team, self.status.nit * self.search.step_cost)}

    def restore(self, own: Arrays) -> None:
        if self.sample and _SAMPLE in own:
            self.sample.restore(own[_SAMPLE])
        if self._exhaustive:
            self._exhaustive.rewind()

    def catch_up(self) -> None:
        log = self.ledger.log
        later = log.after(Cutoff(self.status.nit)) if log and self.team.is_root else []
        self.replay.load(self.team.broadcast(later))
        self._follows_log = bool(self.replay and self.team.greatest(self._has_changed_course(later)))

    def _has_changed_course(self, later: list[Evaluation]) -> bool:
        """Return whether the search is sure not to propose these points again, as a killed job did."""
        preconditions = self._problem.preconditions
        would_be_repaired = not all(preconditions.hold(np.array(each.x)) for each in later)
        return would_be_repaired or self._motion.has_changed_course()
