"""What the lockstep and the asynchronous driver have in common."""

import abc
from typing import ClassVar

from ppso_mpi.engine.exhaustive import Exhaustive
from ppso_mpi.engine.search import Arrays, Search
from ppso_mpi.engine.stop_rules import StopRules
from ppso_mpi.goals.answer import Findings
from ppso_mpi.ledger.conclusion import Conclusion, Ending, conclude
from ppso_mpi.ledger.counts import Status
from ppso_mpi.ledger.ledger import Ledger
from ppso_mpi.problem.estimates import Estimate
from ppso_mpi.results.warnings import ResultWarning
from ppso_mpi.settings import Settings


class Driver(abc.ABC):
    """Moves a search forward, keeps its ledger, and says when to stop. It evaluates nothing itself.

    `began` is when the job started, by the monotonic clock. A method that the lockstep driver shares
    between ranks must be called on all of them.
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
        self.ledger.merge()
        self.ledger.answer.conclude(self._findings())
        history = self._history() if with_history else {}
        ending = Ending(reason, self._ending_text(reason), self._warnings(reason))
        return conclude(self.ledger, ending, self._swarms.plan.seed, history, self.busy, self.is_asynchronous)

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

    # Checkpoints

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
