"""Samples from which Levenberg-Marquardt chooses its next start."""

import numpy as np

from ppso_mpi.algorithms.auto.fitting import least_squares
from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.swarm.scores import Floats, Ints

_REDRAWN_CHANCE = 0.4  # of each variable
_REDRAWN_SPREAD = 0.75
_NUDGE = 1e-5  # of the real variables beside a discrete change, so that the point is never a repeat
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
    point[real_axes] += _NUDGE * (context.uniform(len(real_axes)) - point[real_axes])
    return point[None].clip(*context.bounds)


def scan(context: SearchContext, base: Floats, axes: Ints, count: int) -> Floats:
    """Return about `count` copies of `base`, each with one of these axes moved, evenly over its range."""
    per_axis = max(count // len(axes), 1)
    moved_axes = axes.repeat(per_axis)
    shares = ((np.arange(per_axis) + context.uniform(len(axes), per_axis)) / per_axis).ravel()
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
    left, singular_values, _ = np.linalg.svd(unit_columns, full_matrices=False)
    basis = left[:, singular_values > _LEAST_SINGULAR_VALUE]
    new_parts = changes - changes @ basis @ basis.T
    lengths = np.linalg.norm(new_parts, axis=1)
    new_shares = lengths / np.linalg.norm(changes, axis=1)
    gains = np.nan_to_num(-(new_parts @ residuals) / lengths)
    return np.where(new_shares > _LEAST_NEW_SHARE, gains, 0.0), new_shares
