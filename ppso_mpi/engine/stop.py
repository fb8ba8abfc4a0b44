"""Where a run stands, and the rules that end it."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from ppso_mpi import checks

# Random points that all fail this many times are unlikely to be bad luck.
HOPELESS_FAILURES = 50
# With repeats looked up, max_evals may never be reached. Give up after proposing this many times as many.
_PROPOSALS_PER_EVALUATION = 20

MESSAGES = {
    "steps": "Took all {rules.steps:,} steps.",
    "max_evals": "Another step could exceed max_evals = {rules.max_evals:,}.",
    "max_time": "Another step could exceed max_time = {rules.max_time:g} s.",
    "target": "Reached the target {rules.target:g}.",
    "patience": "No improvement in {rules.patience:,} steps.",
    "exhausted": "Nearly every point proposed had already been evaluated.",
    "callback": "The callback asked to stop.",
    "interrupted": "Interrupted by a signal.",
    "all_failed": "Stopped early.",
    "error": "Stopped by an error.",
    "running": "A checkpoint of a run that had not ended.",
}


@dataclass
class Status:
    """What all ranks know after a meeting."""

    nit: int = 0
    nfev: int = 0
    failures: int = 0
    violation: float = math.inf
    value: float = math.nan  # negated when maximising
    improved_at: int = 0
    seconds: float = 0.0  # since this job began
    signalled: bool = False


@dataclass
class StopRules:
    steps: Any = None
    max_evals: Any = None
    max_time: Any = None
    target: Any = None
    patience: Any = None

    def __post_init__(self) -> None:
        for name in ("steps", "max_evals", "patience"):
            setattr(self, name, checks.optional(checks.count)(name, getattr(self, name)))
        self.max_time = checks.optional(checks.duration)("max_time", self.max_time)
        self.target = checks.optional(checks.number)("target", self.target)

    @property
    def is_bounded(self) -> bool:
        return bool(self.steps or self.max_evals or self.max_time)

    @property
    def watches_best(self) -> bool:
        return self.target is not None or self.patience is not None

    def over(self, stored: "StopRules") -> "StopRules":
        """These rules laid over a resumed run's. A new count replaces both of the old counts."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        if self.steps or self.max_evals:
            given = {"steps": None, "max_evals": None, **given}
            if not (stored.steps or stored.max_evals):
                given.setdefault("max_time", None)
        return dataclasses.replace(stored, **given)

    def steps_left(self, status: Status, step_cost: int) -> float:
        """How many more steps the counts allow for certain, if each may evaluate `step_cost` points."""
        left = self.steps - status.nit if self.steps else math.inf
        if self.max_evals:
            # A budget below one step still buys part of the first.
            left = min(left, max((self.max_evals - status.nfev) // step_cost, status.nit == 0))
        return left

    def reason(self, status: Status, step_cost: int, sign: float) -> str | None:
        """Why to stop, among the reasons that do not depend on a clock."""
        if status.nit == 0:
            return None
        if self.target is not None and status.violation == 0 and status.value <= sign * self.target:
            return "target"
        if status.failures == status.nfev >= HOPELESS_FAILURES:
            return "all_failed"
        if self.patience and status.nit - status.improved_at >= self.patience:
            return "patience"
        if self.steps and status.nit >= self.steps:
            return "steps"
        if self.steps_left(status, step_cost) <= 0:
            return "max_evals"
        if self.steps_to_exhaustion(status, step_cost) <= 0:
            return "exhausted"
        return None

    def steps_to_exhaustion(self, status: Status, step_cost: int) -> float:
        if not self.max_evals or self.steps:
            return math.inf
        return _PROPOSALS_PER_EVALUATION * self.max_evals // step_cost + 1 - status.nit
