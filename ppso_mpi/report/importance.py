"""Which variables matter: the shares of an additive model of the objective.

A search gathers its points near the best, where every variable would seem to go with a good value. So the
model is fitted to points that lie far apart, and to all variables at once.
"""

from typing import NamedTuple

import numpy as np

from ppso_mpi.problem.space import Space
from ppso_mpi.problem.variables import Choice
from ppso_mpi.swarm.scores import Floats, Ints

_MOST_POINTS, _MOST_VARIABLES, _POINTS_PER_VARIABLE = 1000, 100, 6
_LEAST_GAP = 0.05  # between two points that both count, in the unit cube
_LEAST_EXPLAINED = 0.3


class Importance(NamedTuple):
    shares: dict[int, float]  # by variable, the greatest first
    explained: float  # the share of the variance that the model predicts for points that it has not seen
    points: int


def _far_apart(points: Floats) -> Ints:
    rows, gaps = [0], np.full(len(points), np.inf)
    while len(rows) < _MOST_POINTS:
        gaps = np.minimum(gaps, ((points - points[rows[-1]]) ** 2).sum(axis=1))
        if gaps.max() < _LEAST_GAP**2:
            break
        rows.append(int(gaps.argmax()))
    return np.array(rows)


def _terms(column: Floats, is_choice: bool, degree: int) -> Floats:
    terms = (
        column[:, None] == np.unique(column)
        if is_choice
        else np.polynomial.legendre.legvander(2 * column - 1, degree)
    )
    return terms - terms.mean(axis=0)


def importance(space: Space, points: Floats, values: Floats) -> Importance | None:
    """None if there are too few points, or the variables act together rather than each by itself."""
    free = np.flatnonzero(space.low < space.high)
    if not 2 <= len(free) <= _MOST_VARIABLES or not len(points):
        return None
    inside = (space.coordinates(points) - space.low)[:, free] / (space.high - space.low)[free]
    rows = np.flatnonzero((abs(inside - 0.5) <= 0.5 + 1e-9).all(axis=1))[: 500_000 // len(free)]
    if len(rows) == 0 or len(rows := rows[_far_apart(inside[rows])]) < _POINTS_PER_VARIABLE * len(free):
        return None
    degree = min(max(len(rows) // (8 * len(free)), 2), 4)
    blocks = [
        _terms(inside[rows, k], isinstance(space.variables[j], Choice), degree) for k, j in enumerate(free)
    ]
    left, sizes, right = np.linalg.svd(np.hstack(blocks), full_matrices=False)
    kept, found = sizes**2 / (sizes**2 + 0.05), None
    # Values that span many decades are nearer to a sum of effects once they are ranked.
    ranks = np.searchsorted(np.sort(values[rows]), values[rows])
    for heights in (values[rows] / max(abs(values[rows]).max(), 1e-300), ranks):
        if not (heights := heights - heights.mean()).any():
            return None
        misses = (heights - left @ (kept * (left.T @ heights))) / (1 - left**2 @ kept - 1 / len(rows))
        explained = float(1 - (misses**2).sum() / (heights**2).sum())  # leaving each point out in turn
        if explained >= (found.explained if found else _LEAST_EXPLAINED):
            weights = right.T @ (sizes / (sizes**2 + 0.05) * (left.T @ heights))
            parts = np.split(weights, np.cumsum([each.shape[1] for each in blocks])[:-1])
            spreads = np.array([(block @ part).var() for block, part in zip(blocks, parts)])
            shares = {int(free[k]): float(spreads[k] / spreads.sum()) for k in np.argsort(-spreads)}
            found = Importance(shares, explained, len(rows))
    return found
