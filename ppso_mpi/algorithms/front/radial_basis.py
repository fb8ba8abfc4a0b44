"""A surrogate for the objectives and constraints: cubic radial basis functions with a linear tail."""

from typing import NamedTuple

import numpy as np

from ppso_mpi.swarm.scores import Floats

# These go on the diagonal of the system, since points may coincide, or all lie in one plane.
_SMOOTHING = 1e-6
_TAIL_SMOOTHING = -1e-9


def _features(points: Floats, centres: Floats) -> Floats:
    """Return a row for each point: its cubed distance to each centre, its coordinates, and 1."""
    squares = (points**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1) - 2 * points @ centres.T
    squares = squares.clip(0)
    return np.hstack((squares * np.sqrt(squares), points, np.ones((len(points), 1))))


class RadialBasis(NamedTuple):
    """A fitted model. It works in coordinates in which its points just fit in the unit ball."""

    middle: Floats
    radius: float
    centres: Floats
    weights: Floats  # (features, responses)

    def predict(self, points: Floats) -> Floats:
        """Return a row of responses for each point."""
        return _features((points - self.middle) / self.radius, self.centres) @ self.weights


def fit(points: Floats, responses: Floats) -> RadialBasis | None:
    """Return the model that interpolates a row of responses at each point, or None if there is none."""
    count = len(points)
    middle = points.mean(axis=0)
    radius = float(np.linalg.norm(points - middle, axis=1).max())
    centres = (points - middle) / radius
    features = _features(centres, centres)

    # The first rows interpolate. The others keep the weights of the centres orthogonal to the tail.
    size = features.shape[1]
    system = np.zeros((size, size))
    system[:count] = features
    system[count:, :count] = features[:, count:].T
    system[np.diag_indices(size)] += np.where(np.arange(size) < count, _SMOOTHING, _TAIL_SMOOTHING)
    targets = np.pad(responses, ((0, size - count), (0, 0)))
    try:
        weights = np.linalg.solve(system, targets)
    except np.linalg.LinAlgError:
        return None
    if not np.isfinite(weights).all():
        return None
    return RadialBasis(middle, radius, centres, weights.astype(float))
