"""Quadratic models around the origin, fitted by weighted least squares, and their minima."""

import functools
import warnings
from typing import Any, NamedTuple

import numpy as np

from ppso_mpi.swarm.scores import Floats

LARGEST_FULL = 40  # dimensions; fitting the products of all pairs costs their sixth power
_DAMPINGS = np.append(0, np.logspace(-6, 0.01, 40))


def coefficients(dimensions: int) -> int:
    """Of the richest model that is fitted in this many dimensions."""
    return 1 + 2 * dimensions + (dimensions * (dimensions - 1) // 2 if dimensions <= LARGEST_FULL else 0)


class Quadratic(NamedTuple):
    """level + slope . x + sum(bends * (axes . x)^2)."""

    level: float
    slope: Floats
    bends: Floats
    axes: Floats  # in columns

    def __call__(self, points: Floats) -> Floats:
        return self.level + points @ self.slope + (points @ self.axes) ** 2 @ self.bends

    @property
    def curvature(self) -> Floats:
        return (self.axes * self.bends) @ self.axes.T

    def least_within(self, radius: float) -> Floats:
        """The trust-region step: Newton's, with the least damping that keeps it within `radius`."""
        slope = self.slope @ self.axes
        floor = max(-self.bends.min(), 0.0) + 1e-12 * abs(self.bends).max() + 1e-300
        dampings = floor + np.linalg.norm(slope) / (2 * radius) * _DAMPINGS
        steps = -slope / (2 * (self.bends + dampings[:, None]))
        return self.axes @ steps[np.argmax(np.einsum("ij,ij->i", steps, steps) <= radius**2)]


def fit(points: Floats, values: Floats, weights: Floats) -> list[Quadratic]:
    """A model for each column of values, or none at all.

    They have the richest form that the points can bear: one curvature, one for each axis, or the full matrix.
    """
    count, d = points.shape
    if count < d + 2:
        return []
    squares = points**2 if count >= 2.2 * d + 2 else (points**2).sum(axis=1, keepdims=True)
    is_full = d <= LARGEST_FULL and count >= max(1.1 * coefficients(d), 2.2 * d + 2)
    first, second = _pairs(d if is_full else 0)
    design = np.hstack((np.ones((count, 1)), points, squares, points[:, first] * points[:, second]))
    design *= weights[:, None]
    normal = design.T @ design
    normal.flat[:: len(normal) + 1] *= 1 + 1e-11
    try:
        found = np.linalg.solve(normal, design.T @ (values * weights[:, None]))
    except np.linalg.LinAlgError:
        return []
    if not abs(found).max() < 1e100:
        return []
    models, end = [], 1 + d + squares.shape[1]
    for each in found.T:
        bends, axes = each[1 + d : end] * np.ones(d), np.eye(d)
        if is_full:
            curvature = np.diag(bends)
            curvature[first, second] = curvature[second, first] = each[end:] / 2
            bends, axes = np.linalg.eigh(curvature)
        models.append(Quadratic(float(each[0]), each[1 : 1 + d], bends, axes))
    return models


@functools.lru_cache(maxsize=8)
def _pairs(dimensions: int) -> tuple[Any, ...]:
    return np.triu_indices(dimensions, 1)


def least_feasible(
    objective: Quadratic, margins: list[Quadratic], walls: tuple[Floats, Floats], radius: float
) -> Floats:
    """The least of `objective` within `radius`, where no margin is above 0 and `walls` (A, b) has Ax <= b."""
    from scipy.optimize import minimize  # it is slow to import

    (normals, gaps), start = walls, np.zeros(len(objective.slope))
    is_near = gaps < radius * (lengths := np.linalg.norm(normals, axis=1))
    normals, gaps = normals[is_near] / lengths[is_near, None], gaps[is_near] / lengths[is_near]
    levels = np.concatenate(([each.level for each in margins], -gaps, [-radius / 2]))
    slopes = np.vstack((*(each.slope for each in margins), normals, start))
    curvatures = np.array([*(each.curvature for each in margins), np.eye(len(start)) / (2 * radius)])
    curved, curvature = [*range(len(margins)), -1], objective.curvature

    def slack(x: Floats) -> Floats:
        values = levels + slopes @ x
        values[curved] += curvatures @ x @ x
        return -values

    def slack_slopes(x: Floats) -> Floats:
        rows = slopes.copy()
        rows[curved] += 2 * curvatures @ x
        return -rows

    with warnings.catch_warnings(action="ignore"):
        found = minimize(
            lambda x: (objective.slope @ x + x @ curvature @ x, objective.slope + 2 * curvature @ x),
            start,
            jac=True,
            method="SLSQP",
            constraints={"type": "ineq", "fun": slack, "jac": slack_slopes},
            options={"maxiter": 30, "ftol": 1e-9},
        ).x
    return found * min(1.0, radius / max(float(np.linalg.norm(found)), 1e-300))


def concordance(predicted: Floats, true: Floats) -> float:
    """Kendall's tau over the pairs whose true values differ. 0 if there are none."""
    above = true[:, None] > true
    pairs = np.count_nonzero(above)
    return 2 * np.count_nonzero(above & (predicted[:, None] > predicted)) / pairs - 1 if pairs else 0.0
