"""One evaluation as a record. The log holds one such record per line."""

import base64
import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ppso_mpi.errors import Doubt


@dataclasses.dataclass(frozen=True, slots=True)
class Evaluation:
    """A point and what the objective made of it.

    Attributes:
        number: Its place in the run, which is the same on any number of ranks. A repeated point is looked up
            and skips its number. None in the log of a format-1 run file.
        step: The step that proposed it, or 0 if it was reused or barred by a precondition.
        x: The point.
        fun: The objective's value, or NaN after a failure. With several objectives, an array of them.
        violation: By how much it breaks the constraints: 0 if feasible, infinite if it has no usable value.
        outputs: The constraints' values, a program's extra outputs and the derived variables, by name.
        error: Why it failed, or None.
        seconds: How long it took.
        time: When it ended, in seconds since 1970.
        rank: The rank that evaluated it, or with `ranks_per_evaluation` the number of the group.
        arrays: What a fit needs to resume. `load_evaluations` leaves it empty.
        doubts: The reasons to doubt what was read from a program's files, each with a code and a text.
        merit: In a PEST set-up, what ranks it in place of `fun`. Otherwise None.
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
    doubts: tuple[Doubt, ...] = dataclasses.field(default=(), repr=False, compare=False)
    merit: float | None = dataclasses.field(default=None, repr=False, compare=False)

    @property
    def ranked_value(self) -> float:
        """The value by which it is compared with others."""
        return self.fun if self.merit is None else self.merit

    @property
    def is_barred(self) -> bool:
        """Whether the model was not run here, because the point breaks a precondition."""
        was_never_run = self.time == 0
        return was_never_run and self.violation > 0 and bool(np.isnan(self.fun).all())

    def order(self, sign: float) -> tuple[float, float, int, int]:
        """Return a key that sorts the best evaluation first, and of two equal ones the earlier.

        Args:
            sign: 1 if the run minimises, and -1 if it maximises.
        """
        value = sign * self.ranked_value if self.violation < math.inf else math.inf
        return self.violation, value, self.step, self.number or 0


_PLAIN_FIELDS = [
    field.name for field in dataclasses.fields(Evaluation) if field.name not in ("arrays", "doubts", "merit")
]
_STORED_FLOAT = "<f8"  # arrays are kept as the base64 of little-endian doubles


def point_key(point: Any) -> bytes:
    """Return what finds a point in a dict."""
    return (np.asarray(point, dtype=float) + 0.0).tobytes()  # adding zero turns -0.0 into 0.0


def bare_record(
    point: Any, fun: float, violation: float, outputs: dict[str, Any] | None = None
) -> Evaluation:
    """Return the record of a point that has no trial of its own in this run."""
    return Evaluation(None, 0, point.tolist(), fun, violation, outputs or {}, None, 0.0, 0.0, 0)


def to_record(evaluation: Evaluation, with_arrays: bool = True) -> dict[str, Any]:
    """Return an evaluation as a dict that JSON can hold."""
    record = {name: getattr(evaluation, name) for name in _PLAIN_FIELDS}
    if evaluation.doubts:
        record["doubts"] = evaluation.doubts
    if evaluation.merit is not None:
        record["merit"] = evaluation.merit
    if with_arrays and evaluation.arrays:
        record["arrays"] = {
            name: base64.b64encode(array.astype(_STORED_FLOAT).tobytes()).decode()
            for name, array in evaluation.arrays.items()
        }
    return record


def from_record(record: Mapping[str, Any], with_arrays: bool = True) -> Evaluation:
    """Return the evaluation that `to_record` stored. A format-1 record has no number and no outputs."""
    filled = {"number": None, "outputs": {}, **record}
    texts = record.get("arrays", {}) if with_arrays else {}
    arrays = {name: np.frombuffer(base64.b64decode(text), _STORED_FLOAT) for name, text in texts.items()}
    doubts = tuple(Doubt(*doubt) for doubt in record.get("doubts", ()))
    plain = {name: filled[name] for name in _PLAIN_FIELDS}
    return Evaluation(**plain, arrays=arrays, doubts=doubts, merit=record.get("merit"))
