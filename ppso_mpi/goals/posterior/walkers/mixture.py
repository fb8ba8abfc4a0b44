"""A mixture of Student's t densities that resembles a cloud of points, for drawing fresh ones.

A narrow peak beside a broad one gets a component of its own, and so walkers can get in and out of it.
"""

import math

import numpy as np

from ppso_mpi.swarm.scores import Floats

_FREEDOM = 7
_MOST_COMPONENTS = 5
_POINTS_PER_NUMBER = 12  # that a component has in its mean and covariance
_ITERATIONS = 12
_FIRST_VARIANCE = 0.3
_PRIOR_VARIANCE = 1e-4  # as if one more point in each direction had it, so that no component collapses
_FARTHEST = 100  # beyond it, a point would leave a covariance too ill-conditioned to factorise
_WHOLE_SHARE = 0.2  # of the component that spans the whole cloud


class Mixture:
    """Fits itself by expectation-maximisation to points with a mean near 0 and a variance near 1."""

    def __init__(self, points: Floats) -> None:
        points = points.clip(-_FARTHEST, _FARTHEST)
        count, dimensions = points.shape
        identity = np.eye(dimensions)
        components = min(count // (_POINTS_PER_NUMBER * math.comb(dimensions + 2, 2)), _MOST_COMPONENTS)
        if components < 2:
            self._set(np.ones(1), np.zeros((1, dimensions)), identity[None])
            return
        in_order = points[np.argsort(points[:, 0], kind="stable")]
        means = in_order[np.linspace(0.02 * count, 0.98 * count - 1, components).astype(np.int64)]
        self._set(np.ones(components), means, np.tile(_FIRST_VARIANCE * identity, (components, 1, 1)))
        for _ in range(_ITERATIONS):
            terms = self._log_terms(points)
            shares = np.exp(terms - np.logaddexp.reduce(terms, axis=0))
            sizes = shares.sum(axis=1) + 1e-9
            means = shares @ points / sizes[:, None]
            offsets = points - means[:, None]
            scatter = (shares[:, :, None] * offsets).transpose(0, 2, 1) @ offsets
            covariances = (scatter + _PRIOR_VARIANCE * identity) / sizes[:, None, None]
            self._set(sizes, means, covariances)
        weights = np.append((1 - _WHOLE_SHARE) * sizes / count, _WHOLE_SHARE)
        self._set(weights, np.vstack((means, np.zeros(dimensions))), np.vstack((covariances, identity[None])))

    def _set(self, weights: Floats, means: Floats, covariances: Floats) -> None:
        self._weights = weights / weights.sum()
        self._means = means
        self._roots = np.linalg.cholesky(covariances)
        self._inverse_roots = np.linalg.inv(self._roots)
        log_volumes = np.log(self._roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        self._log_heights = np.log(self._weights) - log_volumes

    def _log_terms(self, points: Floats) -> Floats:
        """Return a row for each component, with the log of its part of the density at each point."""
        standard = (points - self._means[:, None]) @ self._inverse_roots.transpose(0, 2, 1)
        falls = (_FREEDOM + points.shape[1]) / 2 * np.log1p((standard**2).sum(axis=2) / _FREEDOM)
        return self._log_heights[:, None] - falls

    def log_density(self, points: Floats) -> Floats:
        """Return the log density at each point, less a constant."""
        return np.logaddexp.reduce(self._log_terms(points), axis=0)

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        """Return this many fresh points."""
        chosen = random.choice(len(self._weights), count, p=self._weights)
        standard = random.normal(size=(count, self._means.shape[1], 1))
        standard /= np.sqrt(random.chisquare(_FREEDOM, (count, 1, 1)) / _FREEDOM)
        return self._means[chosen] + (self._roots[chosen] @ standard)[:, :, 0]
