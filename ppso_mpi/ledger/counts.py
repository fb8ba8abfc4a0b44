"""The counts of a run: one rank's since the ranks last met, and everyone's. Values are to be minimised."""

import math
from dataclasses import dataclass
from typing import NamedTuple

_LONGEST_FAILURE = 4000  # characters


class Failure(NamedTuple):
    """A failed evaluation. The earlier of two is the lesser."""

    step: int
    number: int
    text: str


@dataclass
class Tally:
    """Evaluations that are not yet part of the `Status`."""

    calls: int = 0
    failures: int = 0
    replayed: int = 0  # those of the calls that were read from a killed job's log
    seconds: float = 0.0  # spent evaluating
    best: tuple[float, float] = (math.inf, math.inf)  # the best score among those that left a record
    highest: float = -math.inf  # the worst value, at least until two have differed
    first_failure: Failure | None = None


class Status(NamedTuple):
    """Where a run stands, as all ranks know it."""

    nit: int = 0  # the steps that have ended
    nfev: int = 0
    failures: int = 0
    violation: float = math.inf  # with `value`, the best score
    value: float = math.nan
    highest: float = -math.inf  # the worst value, at least until two have differed
    improved_at: int = 0  # the last step that improved the answer
    first_failure: str = ""
    reused: int = 0  # evaluations of earlier runs, which `nfev` leaves out
    # Of this job alone:
    replayed: int = 0
    seconds: float = 0.0

    @property
    def best_score(self) -> tuple[float, float]:
        """The best (violation, value), in a form that compares correctly if there is no usable one."""
        return (self.violation, self.value) if self.violation < math.inf else (math.inf, math.inf)

    def plus(self, tally: Tally) -> "Status":
        """Return the status with these evaluations counted."""
        violation, value = tally.best if tally.best < self.best_score else (self.violation, self.value)
        first_failure = self.first_failure
        if tally.first_failure and not first_failure:
            first_failure = tally.first_failure.text[:_LONGEST_FAILURE]
        return Status(
            nit=self.nit,
            nfev=self.nfev + tally.calls,
            failures=self.failures + tally.failures,
            violation=violation,
            value=value,
            highest=max(self.highest, tally.highest),
            improved_at=self.improved_at,
            first_failure=first_failure,
            reused=self.reused,
            replayed=self.replayed + tally.replayed,
            seconds=self.seconds,
        )
