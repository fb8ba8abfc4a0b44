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
