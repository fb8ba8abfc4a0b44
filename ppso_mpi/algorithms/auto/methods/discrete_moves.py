"""Random moves of integers and choices, among the middles of the cube's cells."""

import numpy as np

from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.swarm.scores import Floats

_LONG_MOVE_CHANCE = 0.25  # that an ordered variable goes on past each value that it reaches


def centred(context: SearchContext, points: Floats) -> Floats:
    """Return the points with each discrete variable in the middle of its value's cell."""
    is_discrete = context.resolution > 0
    moved = points.copy()
    moved[..., is_discrete] = (context.cells(points).clip(0) + 0.5) * context.resolution[is_discrete]
    return moved


def moved(context: SearchContext, points: Floats) -> Floats:
    """Return the points, each with one of its discrete variables changed at random.

    A variable with an order mostly takes its next value, up or down. One without takes any other.
    """
    axis_draws, side_draws, length_draws = context.uniform(3, len(points))
    discrete_axes = np.flatnonzero(context.resolution)
    axes = discrete_axes[(axis_draws * len(discrete_axes)).astype(np.int64)]
    rows = np.arange(len(points))
    resolution = context.resolution[axes]
    value_counts = np.round(1 / resolution)
    cells = (points[rows, axes] // resolution).clip(0, value_counts - 1)

    lengths = 1 + np.floor(np.log1p(-length_draws) / np.log(_LONG_MOVE_CHANCE))
    goes_up = (cells == 0) | ((side_draws < 0.5) & (cells < value_counts - 1))
    along_order = (cells + np.where(goes_up, lengths, -lengths)).clip(0, value_counts - 1)
    any_other = (cells + 1 + np.floor(side_draws * (value_counts - 1))) % value_counts

    changed = points.copy()
    changed[rows, axes] = (np.where(context.is_unordered[axes], any_other, along_order) + 0.5) * resolution
    return changed


def traded(context: SearchContext, points: Floats, most_changes: int) -> Floats:
    """Return the points, each after from one to `most_changes` moves.

    Against a constraint, one variable can often go down only if another goes up.
    """
    changes = 1 + np.floor(context.uniform(len(points), 1) * most_changes)
    for change in range(most_changes):
        points = np.where(change < changes, moved(context, points), points)
    return points
