"""The linear algebra of a Levenberg-Marquardt step."""

from typing import Any

import numpy as np

from ppso_mpi.algorithms.auto.methods import quadratic
from ppso_mpi.algorithms.auto.methods.quadratic import Quadratic
from ppso_mpi.swarm.scores import Floats

_DAMPINGS = np.append(0, np.logspace(-24, 0.01, 120))


def triangular(jacobian: Floats, residuals: Floats) -> tuple[Floats, Floats]:
    """R and c, such that |J d + r|^2 is |R d + c|^2 and a constant."""
    count = jacobian.shape[1]
    both = np.zeros((count + 1, count + 1))
    factor = np.linalg.qr(np.column_stack((jacobian, residuals)), mode="r")
    both[: len(factor)] = np.nan_to_num(factor).clip(-1e150, 1e150)
    return both[:count, :count], both[:count, count]


def fall(factor: Floats, offset: Floats, moves: Floats) -> Any:
    """Of the sum of squares, as the model predicts it for one move or for each of several."""
    changes = moves @ factor.T
    return -(changes * (changes + 2 * offset)).sum(axis=-1)


def _within(factor: Floats, offset: Floats, radius: float) -> Floats:
    left, sizes, right = np.linalg.svd(factor, full_matrices=False)
    slope = sizes * (offset @ left)
    dampings = np.linalg.norm(slope) / radius * _DAMPINGS + (1e-14 * sizes[0]) ** 2 + 1e-300
    steps = -slope / (sizes**2 + dampings[:, None])
    return steps[np.argmax(np.einsum("ij,ij->i", steps, steps) <= radius**2)] @ right


def correction(factor: Floats, surprise: Floats, tolerance: float, radius: float) -> Floats:
    """The shortest move, within `radius`, that cancels a surprise in c but for a square of `tolerance`."""
    left, sizes, right = np.linalg.svd(factor)
    parts, dampings = surprise @ left, sizes[0] ** 2 * _DAMPINGS[:0:-1, None] + 1e-300
    steps, rest = -sizes * parts / (sizes**2 + dampings), dampings * parts / (sizes**2 + dampings)
    is_short = np.einsum("ij,ij->i", steps, steps) <= radius**2
    is_last = (np.einsum("ij,ij->i", rest, rest) <= tolerance) | ~np.append(is_short[1:], False)
    return steps[is_last.argmax()] @ right


def step(factor: Floats, offset: Floats, radius: float, low: Floats, high: Floats) -> Floats:
    """The least |R d + c| with |d| within about `radius`, and d from `low` to `high`.

    A variable that meets its bound stays there, and the others are solved for again.
    """
    slope, move = offset @ factor, np.zeros(len(low))
    is_free = ~(((low >= 0) & (slope > 0)) | ((high <= 0) & (slope < 0)))
    while is_free.any():
        held = offset + factor[:, ~is_free] @ move[~is_free]
        aim = move.copy()
        aim[is_free] = _within(factor[:, is_free], held, radius)
        room = np.where(aim > high, high - move, np.where(aim < low, low - move, np.inf))
        shares = np.where(room < np.inf, room / (aim - move), np.inf)
        if not shares.min() < 1:
            return aim
        move = (move + max(shares.min(), 0.0) * (aim - move)).clip(low, high)
        is_free[shares.argmin()] = False
    return move


def feasible_step(
    factor: Floats, offset: Floats, margins: tuple[Floats, Floats], radius: float, low: Floats, high: Floats
) -> Floats:
    """The same under linear constraints: `margins` has their values and their Jacobian."""
    move, (levels, slopes) = step(factor, offset, radius, low, high), margins
    lengths = np.linalg.norm(slopes, axis=1)
    if not (levels + slopes @ move > 0).any() or not lengths.any():
        return move
    # In units of the radius and of the fall at stake, which SLSQP's tolerances assume.
    radius = min(radius, max(4 * np.linalg.norm(move), 4 * (levels / lengths)[lengths > 0].max()))
    scaled, d = factor * radius, len(low)
    unit = np.linalg.norm(offset @ scaled) + 1e-6 * (scaled**2).sum() + 1e-300
    objective = Quadratic(0.0, 2 * offset @ scaled / unit, *np.linalg.eigh(scaled.T @ scaled / unit))
    normals = np.vstack((slopes[lengths > 0], np.eye(d), -np.eye(d)))
    # Stop a little short, since the constraints' curvature is unknown.
    gaps = np.concatenate(((-levels - 1e-4 * radius * lengths)[lengths > 0], high, -low)) / radius
    return (radius * quadratic.least_feasible(objective, [], (normals, gaps), 1.0)).clip(low, high)


def overstated(levels: Floats, slopes: Floats) -> Floats:
    """Margins with the broken ones made larger, so that a correction ends inside and does not creep up.

    Between two limits on one value, it aims at most for the middle.
    """
    are_opposite = (
        (abs(slopes[:, None] + slopes).sum(axis=2) <= 1e-3 * abs(slopes).sum(axis=1))
        if len(levels) < 200
        else False
    )
    widths = np.where(are_opposite, -(levels[:, None] + levels), np.inf).min(axis=1)
    return levels + np.minimum(0.5 * levels.clip(0), widths.clip(0) / 2)
