"""Telling which points of the cube are the same."""

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.auto.methods.quadratic import squared_distances
from ppso_mpi.swarm.scores import Floats

Mask = NDArray[np.bool_]
_SAME_POINT = 1e-13  # on the way out of the cube and back, a point moves by less than this


def are_same(first: Floats, second: Floats) -> Mask:
    """Return which of the `first` points, by row, equal which of the `second` but for rounding."""
    return squared_distances(first, second) <= _SAME_POINT**2


def may_repeat(points: Floats, others: Floats) -> Mask:
    """Return which points may be the same as another of them, or as one of the `others`. The rest are not.

    It compares only their projections on one line, which is far quicker than `are_same` for many points.
    """
    everything = np.concatenate((points, others))
    dimensions = everything.shape[1]
    direction = np.sin(np.arange(1, dimensions + 1))  # along which the points of a grid do not coincide
    projections = everything @ direction
    rounding = dimensions * np.finfo(float).eps * np.nanmax(abs(points), initial=1.0)
    order = projections.argsort()
    is_gap_narrow = np.diff(projections[order]) <= dimensions * (_SAME_POINT + rounding)
    is_near_another = np.zeros(len(everything), dtype=bool)
    is_near_another[order[:-1]] = is_gap_narrow
    is_near_another[order[1:]] |= is_gap_narrow
    return is_near_another[: len(points)]
