"""Points that are chosen with no model, so as to cover a box."""

import numpy as np

from ppso_mpi.algorithms.auto.methods import discrete_moves
from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.methods.quadratic import squared_distances
from ppso_mpi.swarm.scores import Floats

_DRAWS_PER_POINT = 6


def latin_hypercube(context: SearchContext, count: int, middle: Floats, side: float) -> Floats:
    """Return a Latin hypercube around a point. `side` is a share of the start box's."""
    sides = np.maximum(side * (context.start_high - context.start_low), 2 * context.resolution)
    sides = np.where(context.is_unordered, 1.0, sides.clip(0, 1))
    low, high = context.bounds
    corner = (middle - sides / 2).clip(low, high - sides)
    strata = context.uniform(count, context.dimensions).argsort(axis=0)
    shares = (strata + context.uniform(count, context.dimensions)) / count
    return discrete_moves.centred(context, corner + sides * shares)


def farthest(candidates: Floats, known: Floats) -> Floats:
    """Return the candidate that lies farthest from all known points."""
    clearances = squared_distances(candidates, known).min(axis=1, initial=np.inf)
    return candidates[clearances.argmax()]


def in_gaps(context: SearchContext, count: int, known: Floats) -> Floats:
    """Return random points of the whole box, far from the known ones and from each other."""
    points = np.zeros((0, context.dimensions))
    for candidates in discrete_moves.centred(context, context.random_points(count, _DRAWS_PER_POINT)):
        points = np.vstack((points, farthest(candidates, np.vstack((known, points)))))
    return points
