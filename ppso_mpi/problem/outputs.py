"""A model's outputs: named numbers for each of a batch of points."""

from typing import Any

import numpy as np

from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.swarm.scores import Floats

Outputs = dict[str, Floats]  # by name, a value or a row of values for each point

# The package's own outputs. No output of the user's has such a name.
OBJECTIVE = "<objective>"  # the value by which points are ranked, unless they have a merit
MERIT = "<merit>"  # ranks them in its place, where some are preferred to others of about the same value
SERIES = "<series>"  # the simulated values of all fitted observations, or a function's residuals
HELD_BACK = "<held back>"  # the simulated values of all held-back observations. NaN where there are none
BEFORE_PRIOR = "<before prior>"  # the model's own value, where the objective has a log prior added to it
SKETCH = "<sketch>"  # a summary of a series that is too long to keep
POINT = "<point>"  # where a recorded evaluation was made. Only `as_outputs` gives it
DOUBTS = "<doubts>"  # for each point, a tuple of the reasons to doubt what was read


def outputs_of(outputs: Outputs, row: int) -> dict[str, Any]:
    """Return the user's outputs of the point in this row, as plain numbers or lists of them."""
    named = {}
    for name, column in outputs.items():
        if name not in (OBJECTIVE, MERIT, SERIES, HELD_BACK, BEFORE_PRIOR, SKETCH, POINT, DOUBTS):
            value = column[row]
            named[name] = value.item() if value.size == 1 else value.tolist()
    return named


def model_value(evaluation: Evaluation) -> float:
    """Return the value that the model gave at a recorded evaluation."""
    return evaluation.arrays[BEFORE_PRIOR].item() if BEFORE_PRIOR in evaluation.arrays else evaluation.fun


def as_outputs(evaluation: Evaluation) -> Outputs:
    """Return a recorded evaluation's outputs as the model gave them, in a batch of one point."""
    recorded = {**evaluation.outputs, **evaluation.arrays, OBJECTIVE: evaluation.fun, POINT: evaluation.x}
    if evaluation.merit is not None:
        recorded[MERIT] = evaluation.merit
    return {name: np.array([value], dtype=float) for name, value in recorded.items()}
