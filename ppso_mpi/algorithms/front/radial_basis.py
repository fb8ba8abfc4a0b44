"""A stand-in for the objectives and constraints: cubic radial basis functions with a linear tail."""

from typing import NamedTuple

import numpy as np

from ppso_mpi.swarm.scores import Floats


def _features(points: Floats, centres: Floats) -> Floats:
    squares = (points**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1) - 2 * points @ centres.T
    squares = squares.clip(0)
    return np.hstack((squares * np.sqrt(squares), points, np.ones((len(points), 1))))


class RadialBasis(NamedTuple):
    middle: Floats
    radius: float
    centres: Floats
    weights: Floats

    def __call__(self, points: Floats) -> Floats:
        return _features((points - self.middle) / self.radius, self.centres) @ self.weights


def fit(points: Floats, responses: Floats) -> RadialBasis | None:
    middle = points.mean(axis=0)
    radius = float(np.linalg.norm(points - middle, axis=1).max())
    centres, count = (points - middle) / radius, len(points)
    upper = _features(centres, centres)
    system = np.zeros((upper.shape[1], upper.shape[1]))
    system[:count], system[count:, :count] = upper, upper[:, count:].T
    # A little smoothing, since points may coincide, or all lie in one plane.
    system.flat[:: len(system) + 1] += np.where(np.arange(len(system)) < count, 1e-6, -1e-9)
    try:
        weights = np.linalg.solve(system, np.pad(responses, ((0, len(system) - count), (0, 0))))
    except np.linalg.LinAlgError:
        return None
    return RadialBasis(middle, radius, centres, weights.astype(float)) if np.isfinite(weights).all() else None
