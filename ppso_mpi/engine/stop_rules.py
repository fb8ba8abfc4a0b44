"""Where a run stands, and the rules that end it."""

import dataclasses
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

from ppso_mpi.problem.estimates import Estimate
from ppso_mpi.settings import Settings

# Random points that all fail this many times are unlikely to be bad luck.
HOPELESS_FAILURES = 50
# With repeats looked up, max_evals may never be reached. Give up after proposing this many times as many.
_PROPOSALS_PER_EVALUATION = 20

MESSAGES = {
    "steps": "Took all {settings.steps:,} steps.",
    "max_evals": "Reached max_evals = {settings.max_evals:,}: too few are left for another step.",
    "max_time": "Reached max_time = {settings.max_time:g} s: too little is left for another step.",
    "target": "Reached the target {settings.target:g}.",
    "patience": "No improvement in {settings.patience:,} steps.",
    "exhausted": "Nearly every point proposed had already been evaluated.",
    "callback": "The callback asked to stop.",
    "interrupted": "Interrupted by a signal.",
    "all_failed": "Stopped early.",
    "error": "Stopped by an error.",
    "running": "A checkpoint of a run that had not ended.",
}


@dataclass
class Tally:
    """One rank's evaluations since the ranks last synchronised."""

    calls: int = 0
    failures: int = 0
    replayed: int = 0
    seconds: float = 0.0
    best: tuple[float, float] = (math.inf, math.inf)  # the score
    highest: float = -math.inf  # a program's worst value
    first_failure: tuple[int, int, str] | None = None  # its step, number and description


@dataclass(frozen=True)
class Status:
    """What all ranks know once they have synchronised. Values are negated when maximising."""

    nit: int = 0
    nfev: int = 0
    failures: int = 0
    violation: float = math.inf
    value: float = math.nan
    highest: float = -math.inf
    improved_at: int = 0
    first_failure: str = ""
    # Of this job alone:
    replayed: int = 0
    seconds: float = 0.0
    signalled: bool = False
    is_on_target: bool = False
    front_size: int = 0  # with several objectives, as it was last counted

    def plus(self, tallies: Collection[Tally]) -> "Status":
        """With the evaluations of a step that is still under way."""
        known = (self.violation, self.value if self.violation < math.inf else math.inf)
        violation, value = min(known, *(each.best for each in tallies))
        return dataclasses.replace(
            self,
            nfev=self.nfev + sum(each.calls for each in tallies),
            failures=self.failures + sum(each.failures for each in tallies),
            replayed=self.replayed + sum(each.replayed for each in tallies),
            violation=violation,
            value=value,
        )


class StopRules:
    """The rules that do not depend on a clock, for steps that may each evaluate `step_cost` points."""

    def __init__(self, settings: Settings, step_cost: int) -> None:
        self._settings, self._step_cost = settings, step_cost
        self.watches_best = settings.target is not None or settings.patience is not None

    def steps_left(self, status: Status) -> float:
        """How many more steps the counts allow for certain."""
        steps, budget = self._settings.steps, self._settings.max_evals
        left = steps - status.nit if steps else math.inf
        if budget:  # a budget below one step still buys part of the first
            left = min(left, max((budget - status.nfev) // self._step_cost, status.nit == 0))
        return left

    def steps_to_exhaustion(self, status: Status) -> float:
        if not self._settings.max_evals or self._settings.steps:
            return math.inf
        return _PROPOSALS_PER_EVALUATION * self._settings.max_evals // self._step_cost + 1 - status.nit

    def is_on_target(
        self, violation: float, value: float, is_resampled: bool, estimate: Callable[[], Estimate | None]
    ) -> bool:
        """In a run that resamples, the best score may be a lucky draw, and only a mean counts."""
        if (target := self._settings.target) is None:
            return False
        if is_resampled:
            if not (mean := estimate()) or mean.repeats < 3:
                return False
            violation, value = mean.violation, mean.value
        return violation == 0 and value <= (-target if self._settings.maximize else target)

    def reason_in_any_mode(self, status: Status) -> str | None:
        settings = self._settings
        if status.is_on_target:
            return "target"
        if status.failures == status.nfev >= HOPELESS_FAILURES:
            return "all_failed"
        if settings.patience and status.nit - status.improved_at >= settings.patience:
            return "patience"
        return "steps" if settings.steps and status.nit >= settings.steps else None

    def reason(self, status: Status) -> str | None:
        """In lockstep."""
        if status.nit == 0:
            return None
        if reason := self.reason_in_any_mode(status):
            return reason
        if self.steps_left(status) <= 0:
            return "max_evals"
        return "exhausted" if self.steps_to_exhaustion(status) <= 0 else None
