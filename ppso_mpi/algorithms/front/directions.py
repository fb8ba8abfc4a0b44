"""Directions in objective space, and how the swarms share them out.

A direction is a weight for each objective, and the weights sum to 1. From a reference point behind the front,
a point *reaches* along a direction as far as it dominates. The hypervolume is in proportion to the mean of
reach^objectives over all directions (Zhang and Golovin, 2020).
"""

import numpy as np

from ppso_mpi.swarm.scores import Floats


def region(number: int, count: int, objectives: int) -> tuple[Floats, Floats]:
    """Two corners of the box that a swarm owns, in the unit cube that `spread` maps to directions.

    Each bit of the number halves a side, and mirrors the far half. So neighbouring regions belong to
    neighbours on the hypercube, as in a Gray code.
    """
    start, end, members = np.zeros(objectives - 1), np.ones(objectives - 1), np.arange(count)
    for bit in range((count - 1).bit_length()):
        side, is_far = bit % len(start), (members >> bit) & 1
        cut = end[side] + (start[side] - end[side]) * is_far.mean()
        start[side], end[side] = (end[side] if (number >> bit) & 1 else start[side]), cut
        members = members[is_far == (number >> bit) & 1]
    return start, end


def spread(count: int, start: Floats, end: Floats) -> Floats:
    """Directions that cover a region evenly."""
    sides = len(start)
    roots = np.sqrt([5.0, 2.0, 3.0, 7.0])[: sides - 1] / [2, 1, 1, 1][: sides - 1]
    turns = np.arange(count)[:, None] + 0.5
    places = start + (end - start) * np.hstack((turns / count, turns * roots % 1.0))
    # Breaking a stick at these places is uniform on the simplex.
    rests = np.cumprod(places ** (1 / np.arange(sides, 0, -1)), axis=1)
    ends = np.ones((count, 1))
    return -np.diff(np.hstack((ends, rests, 0 * ends)), axis=1)


def reaches(margins: Floats, directions: Floats) -> Floats:
    """(points, directions), from each point's distance to the reference in each objective."""
    found = margins[:, :1] / directions[:, 0]
    for k in range(1, margins.shape[1]):
        np.minimum(found, margins[:, k : k + 1] / directions[:, k], out=found)
    return found
