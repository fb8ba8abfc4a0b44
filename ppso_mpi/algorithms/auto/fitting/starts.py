"""Samples from which Levenberg-Marquardt chooses its next start."""

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.auto.fitting import least_squares
from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.swarm.scores import Floats, Ints

_REDRAWN_CHANCE = 0.4  # of each variable
_REDRAWN_SPREAD = 0.75
_NUDGE = 1e-5  # as a share of a variable's value, or of its range if that is less
_NO_EFFECT = 0.1  # as a share of the residuals' length
_NEAR_ZERO = 1e-3  # in sides of the cube
_SMALLEST_FACTOR = 1e-10
_WIDEST_SCAN_MARGIN = 0.25  # of a variable's range, that a scan may leave out at each end
_LEAST_SINGULAR_VALUE = 1e-9  # of a Jacobian with columns of length 1
_LEAST_NEW_SHARE = 1e-2  # of a change, below which it promises nothing


def near_middle(context: SearchContext, count: int, spread: float) -> Floats:
    """Draw points from the start box shrunk by `spread`, since bounds are most often set around a guess."""
    middle = context.start_middle
    return middle + spread * (context.random_points(count) - middle)


def partly_redrawn(context: SearchContext, count: int) -> Floats:
    """Return copies of the best point, with the same few variables drawn again in each."""
    is_drawn = context.uniform(context.dimensions) < _REDRAWN_CHANCE
    is_drawn[int(context.uniform(1)[0] * context.dimensions)] = True
    return np.where(is_drawn, near_middle(context, count, _REDRAWN_SPREAD), context.best)


def other_discrete_value(context: SearchContext, real_axes: Ints) -> Floats:
    """Return a sample of one: the best point with one discrete variable changed, most often by a little."""
    axis_draw, size_draw, side_draw = context.uniform(3)
    discrete_axes = np.flatnonzero(context.resolution)
    axis = discrete_axes[int(axis_draw * len(discrete_axes))]
    resolution = context.resolution[axis]
    hop = resolution * np.floor(resolution ** -(size_draw**2))
    if side_draw >= 0.5:
        hop = -hop
    point = context.best.copy()
    point[axis] += hop if 0 <= point[axis] + hop <= 1 else -hop
    return _nudged(context, point, real_axes)


def beside_best(context: SearchContext, real_axes: Ints) -> Floats:
    """Return a sample of one, next to the best point."""
    return _nudged(context, context.best.copy(), real_axes)


def _nudged(context: SearchContext, point: Floats, real_axes: Ints) -> Floats:
    """Move a point a little, since a repeat would be looked up and come with no residuals."""
    sizes = context.sizes(point)[real_axes].clip(_NUDGE, 1)
    point[real_axes] += _NUDGE * sizes * (context.uniform(len(real_axes)) - point[real_axes])
    return point[None].clip(*context.bounds)


def has_no_effect(jacobian: Floats, residuals: Floats) -> NDArray[np.bool_]:
    """Return which variables could cross the whole cube and hardly change the residuals."""
    return np.linalg.norm(jacobian, axis=0) <= _NO_EFFECT * np.linalg.norm(residuals)


def smaller_magnitudes(context: SearchContext, axes: Ints, count: int) -> Floats:
    """Return copies of the best point, each with one of these axes closer to 0 by up to many powers of ten.

    A rate or a size that is far too large leaves the model on a plateau, and if the bounds are loose then
    nearly all of the box is such. Only an axis whose bounds come near to 0 is tried, so there may be none.
    """
    zeros = context.zero_point()
    axes = axes[abs(zeros[axes] - 0.5) < 0.5 + _NEAR_ZERO]
    if not len(axes):
        return np.zeros((0, context.dimensions))
    moved_axes, shares = _even_shares(context, axes, count)
    points = np.tile(context.best, (len(moved_axes), 1))
    distances = context.best[moved_axes] - zeros[moved_axes]
    points[np.arange(len(points)), moved_axes] = zeros[moved_axes] + distances * _SMALLEST_FACTOR**shares
    return points.clip(*context.bounds)


def _even_shares(context: SearchContext, axes: Ints, count: int) -> tuple[Ints, Floats]:
    """Return about `count` of these axes, and for each a number. An axis's are spread evenly from 0 to 1."""
    per_axis = max(count // len(axes), 1)
    shares = (np.arange(per_axis) + context.uniform(len(axes), per_axis)) / per_axis
    return axes.repeat(per_axis), shares.ravel()


def scan(context: SearchContext, base: Floats, axes: Ints, count: int) -> Floats:
    """Return about `count` copies of `base`, each with one of these axes moved, evenly over its range."""
    moved_axes, shares = _even_shares(context, axes, count)
    margin = _WIDEST_SCAN_MARGIN * context.uniform(1)[0]
    low = context.start_low[moved_axes]
    high = context.start_high[moved_axes]
    points = np.tile(base, (len(moved_axes), 1))
    points[np.arange(len(points)), moved_axes] = low + (high - low) * (margin + (1 - 2 * margin) * shares)
    return points


def rate_changes(jacobian: Floats, residuals: Floats, changes: Floats) -> tuple[Floats, Floats]:
    """Rate the changes of the residuals that a scan made, by their part that the Jacobian cannot explain.

    This finds where a missing peak or period belongs, though its size is still wrong.

    Returns:
        How much each change could gain at its best size, and the share of it that is new. That is 0 for a
        variable that the model is linear in.
    """
    jacobian = least_squares.finite(jacobian)
    unit_columns = jacobian / (np.linalg.norm(jacobian, axis=0) + 1e-300)
    left, singular_values, _ = least_squares.svd(unit_columns)
    basis = left[:, singular_values > _LEAST_SINGULAR_VALUE]
    new_parts = changes - changes @ basis @ basis.T
    lengths = np.linalg.norm(new_parts, axis=1)
    new_shares = lengths / np.linalg.norm(changes, axis=1)
    gains = np.nan_to_num(-(new_parts @ residuals) / lengths)
    return np.where(new_shares > _LEAST_NEW_SHARE, gains, 0.0), new_shares
