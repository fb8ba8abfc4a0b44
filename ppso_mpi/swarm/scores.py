"""Scores: a point's (violation, value) pair along the last axis. The lesser pair is the better.

Comparing violations first is feasibility ranking, so constraints need no penalty weight. The value is
negated when maximising. A point with no usable value (NaN, infinite, a failure) has an infinite violation.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

VIOLATION = 0
VALUE = 1
UNUSABLE = (np.inf, np.nan)


def unusable(*shape: int) -> Floats:
    """Return an array of this shape of unusable scores."""
    scores = np.empty((*shape, 2))
    scores[...] = UNUSABLE
    return scores


def scored(values: Floats, violations: Floats | float) -> Floats:
    """Return a score for each value. It is unusable unless both the value and its violation are finite."""
    scores = np.empty((len(values), 2))
    scores[:, VALUE] = values
    scores[:, VIOLATION] = np.where(np.isfinite(values) & (violations < np.inf), violations, np.inf)
    return scores


def better(first: Floats, second: Floats) -> NDArray[np.bool_]:
    """Return where the scores in `first` are strictly better than those in `second`."""
    is_as_feasible = first[..., VIOLATION] == second[..., VIOLATION]
    is_more_feasible = first[..., VIOLATION] < second[..., VIOLATION]
    return is_more_feasible | (is_as_feasible & (first[..., VALUE] < second[..., VALUE]))


def ranking(scores: Floats) -> Ints:
    """Return the indices from best to worst along the last axis of points. Ties keep their order."""
    return np.lexsort((scores[..., VALUE], scores[..., VIOLATION]), axis=-1)


def key(score: Floats) -> tuple[float, float]:
    """Return a score as a tuple that compares correctly, NaN included."""
    violation, value = score.tolist()
    return (violation, value) if violation < np.inf else (np.inf, np.inf)
