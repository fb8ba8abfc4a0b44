"""The goal: how a model's outputs become the score by which points are ranked."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ppso_mpi.problem.constraints import Limits
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.problem.misfit import SKETCH_LENGTH, Misfit
from ppso_mpi.problem.objectives import Objectives, signs_of
from ppso_mpi.problem.outputs import OBJECTIVE, SERIES, SKETCH, Outputs, outputs_of
from ppso_mpi.swarm.scores import VALUE, Floats, scored


@dataclass(frozen=True)
class Goal:
    sign: float = 1.0  # -1 to maximise
    limits: Sequence[tuple[str, Limits]] = ()  # each on the output of that name
    misfit: Misfit | None = None
    # If there are several, each is the output of that name, and OBJECTIVE is the first, minimised.
    objectives: Objectives = ()

    def values(self, outputs: Outputs) -> Floats:
        """A column for each of several objectives, minimised."""
        return np.column_stack([outputs[name] for name, _ in self.objectives]) * signs_of(self.objectives)

    def scores(self, outputs: Outputs) -> Floats:
        values = self.sign * outputs[OBJECTIVE]
        violations: Floats | float = 0.0
        for name, limits in self.limits:
            violations = violations + limits.violations(outputs[name].reshape(len(values), -1))
        scores = scored(values, violations)
        scores[values == -np.inf, VALUE] = np.nan  # else it would lead the unusable scores
        return scores

    def score_of(self, evaluation: Evaluation) -> Floats:
        value = self.sign * evaluation.fun if evaluation.violation < np.inf else np.nan
        return np.array((evaluation.violation, value))

    @property
    def has_responses(self) -> bool:
        return bool(self.limits or self.misfit or self.objectives)

    def responses(self, outputs: Outputs) -> Floats:
        """What a score hides: a fit's sketch or the several objectives, and then the constraints' margins."""
        count = len(outputs[OBJECTIVE])
        margins = (limits.margins(outputs[name].reshape(count, -1)) for name, limits in self.limits)
        if self.objectives:
            return np.hstack((self.values(outputs), *margins))
        sketches = outputs.get(SKETCH, np.zeros((count, 0)))
        if self.misfit and SERIES in outputs:
            sketches = np.array([self.misfit.sketch(each) for each in outputs[SERIES]])
        table = np.hstack((sketches, *margins))
        # In a fit, a last column gives the number of margins.
        return (
            np.column_stack((table, np.full(count, table.shape[1] - sketches.shape[1])))
            if self.misfit
            else table
        )

    def arrays_of(self, outputs: Outputs, row: int, may_be_best: bool) -> dict[str, Floats]:
        """What an evaluation's record keeps of a fit: a long series only if it may be the answer."""
        if not self.misfit or SERIES not in outputs:
            return {}
        series = outputs[SERIES][row]
        return (
            {SERIES: series}
            if may_be_best or len(series) <= SKETCH_LENGTH
            else {SKETCH: self.misfit.sketch(series)}
        )


def evaluation_of(
    number: int,
    step: int,
    point: Floats,
    outputs: Outputs,
    violation: float,
    error: str | None = None,
    seconds: float = 0.0,
    rank: int = 0,
    row: int = 0,
    arrays: dict[str, Floats] | None = None,
) -> Evaluation:
    """The record of a point that has just been evaluated, and whose outputs are in that `row`."""
    fun, named = np.nan if error else outputs[OBJECTIVE][row].item(), outputs_of(outputs, row)
    x, ended = point.tolist(), time.time()
    return Evaluation(
        number, step, x, fun, float(violation), named, error, seconds, ended, rank, arrays or {}
    )
