"""A quadratic model of the objective around the origin, fitted by weighted least squares."""

from typing import NamedTuple

import numpy as np

from ppso_mpi.swarm.scores import Floats

LARGEST_FULL = 40  # dimensions; fitting the products of all pairs costs their sixth power
_DAMPINGS = np.append(0, np.logspace(-6, 0.01, 40))


def coefficients(dimensions: int) -> int:
    """Of the richest model that is fitted in this many dimensions."""
    return 1 + 2 * dimensions + (dimensions * (dimensions - 1) // 2 if dimensions <= LARGEST_FULL else 0)


class Quadratic(NamedTuple):
    """slope . x + sum(bends * (axes . x)^2), less a constant, since only the order of its values is used."""

    slope: Floats
    bends: Floats
    axes: Floats  # in columns

    def __call__(self, points: Floats) -> Floats:
        return points @ self.slope + (points @ self.axes) ** 2 @ self.bends

    def least_within(self, radius: float) -> Floats:
        """The trust-region step: Newton's, with the least damping that keeps it within `radius`."""
        slope = self.slope @ self.axes
        floor = max(-self.bends.min(), 0.0) + 1e-12 * abs(self.bends).max() + 1e-300
        dampings = floor + np.linalg.norm(slope) / (2 * radius) * _DAMPINGS
        steps = -slope / (2 * (self.bends + dampings[:, None]))
        return self.axes @ steps[np.argmax(np.einsum("ij,ij->i", steps, steps) <= radius**2)]


def fit(points: Floats, values: Floats, weights: Floats) -> Quadratic | None:
    """The richest form that the points can bear: one curvature, one for each axis, or the full matrix."""
    count, d = points.shape
    if count < d + 2:
        return None
    squares = points**2 if count >= 2.2 * d + 2 else (points**2).sum(axis=1, keepdims=True)
    is_full = d <= LARGEST_FULL and count >= max(1.1 * coefficients(d), 2.2 * d + 2)
    first, second = np.triu_indices(d if is_full else 0, 1)
    design = np.hstack((np.ones((count, 1)), points, squares, points[:, first] * points[:, second]))
    design *= weights[:, None]
    normal = design.T @ design
    normal[np.diag_indices_from(normal)] *= 1 + 1e-11
    try:
        found = np.linalg.solve(normal, design.T @ (values * weights))
    except np.linalg.LinAlgError:
        return None
    if not abs(found).max() < 1e100:
        return None
    _, slope, diagonal, products = np.split(found, np.cumsum([1, d, squares.shape[1]]))
    if not is_full:
        return Quadratic(slope, diagonal * np.ones(d), np.eye(d))
    curvature = np.diag(diagonal)
    curvature[first, second] = curvature[second, first] = products / 2
    return Quadratic(slope, *np.linalg.eigh(curvature))


def concordance(predicted: Floats, true: Floats) -> float:
    """Kendall's tau over the pairs whose true values differ. 0 if there are none."""
    above = true[:, None] > true
    pairs = np.count_nonzero(above)
    return 2 * np.count_nonzero(above & (predicted[:, None] > predicted)) / pairs - 1 if pairs else 0.0
