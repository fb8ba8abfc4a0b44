"""One evaluation as a record. The log holds one such record per line."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Any


@dataclasses.dataclass(frozen=True, slots=True)
class Evaluation:
    """A point and what the objective made of it.

    Attributes:
        number: Its place in the run, which is the same on any number of ranks. A repeated point is looked up
            and skips its number. None in the log of a format-1 run file.
        step: The step that proposed it.
        x: The point.
        fun: The objective's value, or NaN after a failure.
        violation: By how much it breaks the constraints: 0 if feasible, infinite if it has no usable value.
        outputs: The constraints' values, a program's extra outputs and the derived variables, by name.
        error: Why it failed, or None.
        seconds: How long it took.
        time: When it ended, in seconds since 1970.
        rank: The rank that evaluated it, or with `ranks_per_evaluation` the number of the group.
    """

    number: int | None
    step: int
    x: Any
    fun: float
    violation: float
    outputs: dict[str, Any]
    error: str | None
    seconds: float
    time: float
    rank: int

    def order(self, sign: float) -> tuple[float, float, int, int]:
        """Sorts the best first. Of two equal ones, the earlier is the better."""
        value = sign * self.fun if self.violation < math.inf else math.inf
        return self.violation, value, self.step, self.number or 0


_FIELDS = [field.name for field in dataclasses.fields(Evaluation)]


def to_record(evaluation: Evaluation) -> dict[str, Any]:
    return {name: getattr(evaluation, name) for name in _FIELDS}


def from_record(record: Mapping[str, Any]) -> Evaluation:
    filled = {"number": None, "outputs": {}, **record}
    return Evaluation(*(filled[name] for name in _FIELDS))


def distinct(evaluations: Iterable[Evaluation]) -> list[Evaluation]:
    """Of several tries at one trial, the last that gave a value, or else the last."""
    tries = sorted(evaluations, key=lambda each: (each.error is None, each.time))
    return list({(each.step, each.number, tuple(each.x)): each for each in tries}.values())
