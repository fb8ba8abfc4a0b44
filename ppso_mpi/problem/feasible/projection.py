"""Projecting a point on the set where the preconditions hold.

It takes Gauss-Newton steps, each the shortest that meets the linearised limits (the least distance problem of
Lawson and Hanson, "Solving Least Squares Problems", chapter 23). Lengths are shares of each variable's range.
"""

import contextlib

import numpy as np

from ppso_mpi.problem.feasible.preconditions import Preconditions
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.swarm.scores import Floats, Ints

# Each step aims past the limit, by this share of what it has to mend. The first shares are small, so that an
# equality's band is not overshot. The later ones end the approach to a curved limit.
_OVERSHOOTS = (1e-6, 1e-3, 0.03, 0.1, 0.3, 1.0, 1.0, 1.0, 1.0, 1.0, 2.0, 2.0)
_LEAST_OVERSHOOT = 1e-14  # as a length, so that rounding cannot undo a step
_MOST_VARIABLES = 500  # a step costs their cube
_DIFFERENCE = 1e-7
_STRETCH = 2  # of a move that is rounded away
_MOST_STRETCHES = 50
_LEAST_REMAINDER = 1e-7  # of the least squares problem. With less, the linearised limits cannot all be met


def projected(preconditions: Preconditions, coordinates: Floats) -> Floats | None:
    """Return the search coordinates of a feasible point near these, or None if the steps lead to none."""
    space = preconditions.space
    inside = coordinates.clip(space.low, space.high)
    if (inside != coordinates).any() and preconditions.hold_at(inside):
        return inside
    free = space.free
    real = free[~space.discrete[free]]
    # An integer or a choice is changed only if the real variables cannot mend the point.
    for axes in [real, free] if 0 < len(real) < len(free) else [free]:
        found = _projected_along(axes, preconditions, inside) if 0 < len(axes) <= _MOST_VARIABLES else None
        if found is not None:
            return found
    return None


def _projected_along(axes: Ints, preconditions: Preconditions, coordinates: Floats) -> Floats | None:
    space = preconditions.space
    widths = (space.high - space.low)[axes]
    for overshoot in _OVERSHOOTS:
        point = space.point_at(coordinates)
        margins = preconditions.margins(point)
        if np.isnan(margins).any():
            return None
        slopes = np.column_stack([_slopes(preconditions, point, margins, axis) for axis in axes.tolist()])
        least_move = (space.low - coordinates)[axes] / widths
        move = _shortest_move(slopes, margins + overshoot * margins.clip(0), least_move, least_move + 1)
        if move is None:
            return None
        change = np.zeros(len(coordinates))
        change[axes] = move * widths
        coordinates = _changed(space, coordinates, change)
        if preconditions.hold_at(coordinates):
            return coordinates
    return None


def _slopes(preconditions: Preconditions, point: Floats, margins: Floats, axis: int) -> Floats:
    """Return the margins' slopes along one axis, by a difference towards the middle of its range."""
    space = preconditions.space
    width = space.high[axis] - space.low[axis]
    here = space.coordinates(point[None])[0]
    change = np.zeros(len(here))
    change[axis] = 1.0 if space.discrete[axis] else _DIFFERENCE * width
    if here[axis] > space.low[axis] + width / 2:
        change = -change
    neighbour = point.copy()
    neighbour[axis] = space.point_at(_changed(space, here, change))[axis]
    length = (space.coordinates(neighbour[None])[0, axis] - here[axis]) / width
    others = preconditions.margins(neighbour)
    if not length or len(others) != len(margins):
        return np.zeros(len(margins))
    with np.errstate(all="ignore"):
        slopes = (others - margins) / length
    return np.where(np.isfinite(slopes), slopes, 0.0)


def _changed(space: Space, coordinates: Floats, change: Floats) -> Floats:
    """Return the coordinates after a change, which is stretched until it survives any rounding."""
    point = space.point_at(coordinates)
    for _ in range(_MOST_STRETCHES):
        changed = (coordinates + change).clip(space.low, space.high)
        if (space.point_at(changed) != point).any():
            break
        change = change * _STRETCH
    return changed


def _shortest_move(slopes: Floats, margins: Floats, low: Floats, high: Floats) -> Floats | None:
    """Return the shortest move from `low` to `high` that leaves no linearised margin above 0, if any does."""
    from scipy.optimize import nnls  # it is slow to import

    lengths = np.linalg.norm(slopes, axis=1)
    has_slope = (lengths > 0) & np.isfinite(margins)
    if (margins[~has_slope] > 0).any() or not (margins > 0).any():
        return None
    distances = margins[has_slope] / lengths[has_slope]
    distances[distances > 0] += _LEAST_OVERSHOOT
    # The conditions are normals @ move >= limits, in units of the greatest distance.
    unit = distances.max()
    identity = np.eye(len(low))
    normals = np.vstack((-slopes[has_slope] / lengths[has_slope, None], identity, -identity))
    limits = np.concatenate((distances, low, -high)) / unit
    matrix = np.vstack((normals.T, limits))
    target = np.append(np.zeros(len(low)), 1.0)
    with contextlib.suppress(RuntimeError, ValueError):  # it has not converged, or the numbers are too large
        weights, remainder = nnls(matrix, target)
        if remainder > _LEAST_REMAINDER:
            residual = matrix @ weights - target
            return -unit * residual[:-1] / residual[-1]
    return None
