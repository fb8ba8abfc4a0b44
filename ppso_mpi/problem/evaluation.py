"""One evaluation as a record. The log holds one such record per line."""

import base64
import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np


@dataclasses.dataclass(frozen=True, slots=True)
class Evaluation:
    """A point and what the objective made of it.

    Attributes:
        number: Its place in the run, which is the same on any number of ranks. A repeated point is looked up
            and skips its number. None in the log of a format-1 run file.
        step: The step that proposed it.
        x: The point.
        fun: The objective's value, or NaN after a failure. With several objectives, an array of them.
        violation: By how much it breaks the constraints: 0 if feasible, infinite if it has no usable value.
        outputs: The constraints' values, a program's extra outputs and the derived variables, by name.
        error: Why it failed, or None.
        seconds: How long it took.
        time: When it ended, in seconds since 1970.
        rank: The rank that evaluated it, or with `ranks_per_evaluation` the number of the group.
        arrays: What a fit needs to resume. `load_evaluations` leaves it empty.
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
    arrays: dict[str, Any] = dataclasses.field(default_factory=dict, repr=False, compare=False)

    def order(self, sign: float) -> tuple[float, float, int, int]:
        """Sorts the best first. Of two equal ones, the earlier is the better."""
        value = sign * self.fun if self.violation < math.inf else math.inf
        return self.violation, value, self.step, self.number or 0


_FIELDS = [field.name for field in dataclasses.fields(Evaluation) if field.repr]


def to_record(evaluation: Evaluation, with_arrays: bool = True) -> dict[str, Any]:
    record = {name: getattr(evaluation, name) for name in _FIELDS}
    if with_arrays and (arrays := evaluation.arrays):
        record["arrays"] = {
            name: base64.b64encode(each.astype("<f8").tobytes()).decode() for name, each in arrays.items()
        }
    return record


def from_record(record: Mapping[str, Any], with_arrays: bool = True) -> Evaluation:
    filled = {"number": None, "outputs": {}, **record}
    texts = record.get("arrays", {}) if with_arrays else {}
    filled["arrays"] = {name: np.frombuffer(base64.b64decode(text), "<f8") for name, text in texts.items()}
    return Evaluation(*(filled[name] for name in (*_FIELDS, "arrays")))


def distinct(evaluations: Iterable[Evaluation]) -> list[Evaluation]:
    """Of several tries at one trial, the last that gave a value, or else the last."""
    tries = sorted(evaluations, key=lambda each: (each.error is None, each.time))
    return list({(each.step, each.number, tuple(each.x)): each for each in tries}.values())
