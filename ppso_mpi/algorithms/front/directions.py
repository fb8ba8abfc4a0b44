"""Directions in objective space, and how the swarms share them out.

A direction is a weight for each objective, and the weights sum to 1. From a reference point behind the front,
a point *reaches* along a direction as far as it dominates. The hypervolume is in proportion to the mean of
reach^objectives over all directions (Zhang and Golovin, 2020).
"""

import numpy as np

from ppso_mpi.swarm.scores import Floats

# The fractional parts of these numbers' multiples fill a cube evenly. Four are enough for six objectives.
_IRRATIONALS = np.array([np.sqrt(5.0) / 2, np.sqrt(2.0), np.sqrt(3.0), np.sqrt(7.0)])


def region(number: int, count: int, objectives: int) -> tuple[Floats, Floats]:
    """Return two corners of the box that swarm `number` of `count` owns, in the cube that `spread` maps.

    Each bit of the number cuts a side in two, and mirrors the far part. So neighbouring regions belong to
    neighbours on the hypercube, as in a Gray code. All regions have the same volume.
    """
    sides = objectives - 1
    start = np.zeros(sides)
    end = np.ones(sides)
    sharers = np.arange(count)  # the swarms among which the box is still to be divided
    for bit in range((count - 1).bit_length()):
        side = bit % sides
        own_bit = (number >> bit) & 1
        sharers_bits = (sharers >> bit) & 1
        cut = end[side] + (start[side] - end[side]) * sharers_bits.mean()
        if own_bit:
            start[side] = end[side]
        end[side] = cut
        sharers = sharers[sharers_bits == own_bit]
    return start, end


def spread(count: int, start: Floats, end: Floats) -> Floats:
    """Return `count` directions, as rows, that evenly cover the region with these corners."""
    sides = len(start)
    indices = np.arange(count)[:, None] + 0.5
    lattice = np.hstack((indices / count, indices * _IRRATIONALS[: sides - 1] % 1.0))
    places = start + (end - start) * lattice
    # Break pieces off a stick of length 1. With these powers, their lengths are uniform on the simplex.
    remainders = np.cumprod(places ** (1 / np.arange(sides, 0, -1)), axis=1)
    breaks = np.hstack((np.ones((count, 1)), remainders, np.zeros((count, 1))))
    return -np.diff(breaks, axis=1)


def reaches(distances: Floats, directions: Floats) -> Floats:
    """Return how far each point reaches along each direction, as (points, directions).

    Args:
        distances: Each point's distance to the reference point, in each objective.
        directions: A row of weights for each direction.
    """
    least = distances[:, :1] / directions[:, 0]
    for objective in range(1, distances.shape[1]):
        np.minimum(least, distances[:, objective, None] / directions[:, objective], out=least)
    return least
