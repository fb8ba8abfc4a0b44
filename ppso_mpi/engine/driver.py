"""What the lockstep and the asynchronous driver have in common."""

import abc
from typing import ClassVar

from ppso_mpi.engine.exhaustive import Exhaustive
from ppso_mpi.engine.search import Arrays, Search
from ppso_mpi.engine.stop_rules import StopRules
from ppso_mpi.goals.answer import Findings
from ppso_mpi.goals.last_stage import Room
from ppso_mpi.ledger.conclusion import Conclusion, Ending, conclude
from ppso_mpi.ledger.counts import Status
from ppso_mpi.ledger.ledger import Ledger
from ppso_mpi.problem.estimates import Estimate
from ppso_mpi.results.warnings import ResultWarning
from ppso_mpi.settings import Settings

# The time kept back from `max_time` for the last stage: a multiple of its steps' time, and some for saves.
_STAGE_TIME_MARGIN = 2
_STAGE_SECONDS = 2.0
_MOST_STAGE_SECONDS_SHARE = 0.25  # of `max_time`, that those seconds may be
_MOST_STAGE_TIME_SHARE = 0.5


class Driver(abc.ABC):
    """Moves a search forward, keeps its ledger, and says when to stop. It evaluates nothing itself.

    `began` is when the job started, by the monotonic clock. A method that the lockstep driver shares
    between ranks must be called on all of them.

    Attributes:
        needs_save: Whether a round of the last stage has opened since the last checkpoint. The log of a
            killed job can be used only with the points of that round.
    """

    is_asynchronous: ClassVar[bool]

    def __init__(self, search: Search, ledger: Ledger, settings: Settings, began: float) -> None:
        self.search = search
        self.ledger = ledger
        self._settings = settings
        self._began = began
        self._problem = search.problem
        self._swarms = search.swarms
        self._motion = search.algorithm.motion
        self._lasting_warnings: list[ResultWarning] = []
        self._rules = StopRules(settings, search.step_cost, search.problem.model.ends_run_if_it_only_fails)
        self._exhaustive = Exhaustive.if_affordable(search.problem.space, settings.max_evals, ledger.known)
        self._stage = ledger.answer.last_stage
        self._last_rounds = ledger.goal.last_rounds(search.problem.space, self._motion)
        self.needs_save = False

    @property
    def status(self) -> Status:
        """Where the run stands."""
        return self.ledger.status

    @property
    @abc.abstractmethod
    def busy(self) -> float | None:
        """The share of the ranks' time in this job that went on evaluating, or None if it was not timed."""

    @abc.abstractmethod
    def reason(self, reserve_seconds: float = 0.0) -> str | None:
        """Return why to stop now, or None. `reserve_seconds` is kept back from `max_time` for a save."""

    def conclude(self, reason: str, with_history: bool = True) -> Conclusion:
        """Return the result so far, as that of a run which has stopped for this reason."""
        self._settle_answer()
        history = self._history() if with_history else {}
        ending = Ending(reason, self._ending_text(reason), self._warnings(reason))
        return conclude(self.ledger, ending, self._swarms.plan.seed, history, self.busy, self.is_asynchronous)

    def _settle_answer(self) -> None:
        self.ledger.merge()
        self.ledger.answer.conclude(self._findings())

    @abc.abstractmethod
    def _findings(self) -> Findings:
        """Return what the search knows of the answer."""

    def note_lasting_warnings(self, warnings: list[ResultWarning]) -> None:
        """Give every result of this run these warnings too."""
        self._lasting_warnings = warnings

    def _warnings(self, reason: str) -> list[ResultWarning]:
        return self._lasting_warnings

    def _history(self) -> Arrays:
        return self.search.history.gather(self.ledger.goal.sign)

    def _ending_text(self, reason: str) -> str:
        if reason == "exhausted" and self._exhaustive:
            return f"Evaluated all {self._exhaustive.size:,} points."
        return self._rules.explain(reason)

    def _estimate(self) -> Estimate | None:
        """Return a noisy run's answer, from whichever rank holds it."""
        if not self._motion.resamples():
            return None
        estimates = self.search.team.allgather(self._motion.estimate())
        return next(filter(None, estimates), None)

    def _is_on_target(self) -> bool:
        """Return whether the target is met. In a run that resamples, one lucky draw does not meet it."""
        if self._settings.target is None:
            return False
        if self._motion.resamples():
            return self._rules.mean_meets_target(self._estimate())
        return self._rules.meets_target(*self.status.best_score)

    # The answer's last stage

    @property
    def _is_in_last_stage(self) -> bool:
        """Whether a round is open, and the budget allows it to go on. No other rule then ends the run."""
        if not (self._stage and self._stage.is_under_way):
            return False
        return self._rules.evaluations_left(self.status) > 0 and self._rules.own_steps_left(self.status) > 0

    def _reserved_steps(self, width: int) -> int:
        return self._last_rounds.reserved_steps(width, self._settings.all_steps(width))

    def _reserved_seconds(self, width: int, step_seconds: float) -> float:
        """Return how long before `max_time` the last stage is due."""
        max_time = self._settings.max_time
        steps = self._last_rounds.reserved_steps(width, max_time / max(step_seconds, 1e-9))
        seconds = _STAGE_TIME_MARGIN * (steps + 1) * step_seconds
        seconds += min(_STAGE_SECONDS, _MOST_STAGE_SECONDS_SHARE * max_time)
        return min(seconds, _MOST_STAGE_TIME_SHARE * max_time)

    def _advance_last_stage(
        self, room: Room, is_round_in: bool, is_due: bool, has_search_ended: bool
    ) -> None:
        """End the stage's round if all of it is in, and begin the stage if it is due."""
        stage = self._stage
        assert stage is not None
        if stage.is_under_way and not (is_round_in and stage.is_round_out):
            return
        if stage.is_under_way:
            self._settle_answer()
            stage.end_round(room)
        if not stage.is_under_way and (is_due or has_search_ended):
            self._settle_answer()
            stage.begin(room, has_search_ended)
        self.needs_save |= stage.is_under_way

    # Checkpoints

    def note_save(self) -> None:
        """Note that a checkpoint is being made."""
        self.needs_save = False

    @abc.abstractmethod
    def export(self) -> Arrays:
        """Return the driver's own state, by its paths in the run file."""

    @abc.abstractmethod
    def restore(self, own: Arrays) -> None:
        """Continue a stored run, once the search and the ledger are restored.

        On the root, `own` is what `export` gave, perhaps that of the other driver. Elsewhere it is empty.
        """

    @abc.abstractmethod
    def catch_up(self) -> None:
        """Make use of what a killed job logged after its last checkpoint."""
