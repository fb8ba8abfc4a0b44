"""Where Levenberg-Marquardt starts next."""

import numpy as np

from ppso_mpi.algorithms.auto.methods.method import SearchContext
from ppso_mpi.swarm.scores import Floats, Ints


def near_middle(context: SearchContext, count: int, spread: float) -> Floats:
    """Bounds are most often set around a guess."""
    middle = (context.start_low + context.start_high) / 2
    return middle + spread * (context.anywhere(count) - middle)


def partly_redrawn(context: SearchContext, count: int) -> Floats:
    """The best point, with the same few variables drawn again in each copy."""
    is_drawn = context.uniform(context.dimensions) < 0.4
    is_drawn[int(context.uniform(1)[0] * context.dimensions)] = True
    return np.where(is_drawn, near_middle(context, count, 0.75), context.best)


def other_discrete_value(context: SearchContext, real: Ints) -> Floats:
    """The best point with one discrete variable changed, most often by a little."""
    which, far, side = context.uniform(3)
    j = np.flatnonzero(context.grain)[int(which * np.count_nonzero(context.grain))]
    hop = context.grain[j] * np.floor(context.grain[j] ** -(far**2)) * (1 if side < 0.5 else -1)
    point = context.best.copy()
    point[j] += hop if 0 <= point[j] + hop <= 1 else -hop
    point[real] += 1e-5 * (context.uniform(len(real)) - point[real])  # so that it is never a repeat
    return point[None].clip(*context.walls)


def scan(context: SearchContext, base: Floats, axes: Ints, count: int) -> Floats:
    """Copies of `base`, each with one of these variables moved, evenly over its range."""
    each = max(count // len(axes), 1)
    points, moved = np.tile(base, (each * len(axes), 1)), axes.repeat(each)
    shares = ((np.arange(each) + context.uniform(len(axes), each)) / each).ravel()
    low, high = context.start_low[moved], context.start_high[moved]
    margin = 0.25 * context.uniform(1)[0]
    points[np.arange(len(points)), moved] = low + (high - low) * (margin + (1 - 2 * margin) * shares)
    return points


def novelties(jacobian: Floats, residuals: Floats, changes: Floats) -> tuple[Floats, Floats]:
    """How much each change in the residuals could gain at its best size, beyond what the Jacobian explains.

    This finds where a missing peak or period belongs, though its size is still wrong. Also returns the share
    of each change that is new, which is 0 for a variable that the model is linear in.
    """
    jacobian = np.nan_to_num(jacobian).clip(-1e150, 1e150)
    left, sizes, _ = np.linalg.svd(
        jacobian / (np.linalg.norm(jacobian, axis=0) + 1e-300), full_matrices=False
    )
    basis = left[:, sizes > 1e-9]
    new = changes - changes @ basis @ basis.T
    lengths = np.linalg.norm(new, axis=1)
    shares = lengths / np.linalg.norm(changes, axis=1)
    return np.where(shares > 1e-2, np.nan_to_num(-(new @ residuals) / lengths), 0.0), shares
