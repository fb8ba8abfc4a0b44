"""Kernel regression of many values at once: a polynomial trend, and radial basis functions on what it leaves.

This is universal kriging. The kernel's matrix is decomposed once, after which each value can have its own
amount of smoothing, chosen by leave-one-out errors (Dubrule, 1983). So jitter is averaged out where there is
any, and a smooth model is interpolated.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.auto.methods.quadratic import squared_distances
from ppso_mpi.swarm.scores import Floats

CUBIC = 0.0  # as a kernel's width: the cubic spline, which has none and copes with kinks
_POINTS_PER_TERM = 2.5  # of a quadratic trend
_SMOOTHINGS = np.logspace(-13, 1, 11)  # as shares of the kernel's greatest eigenvalue
_LEAST_TREND = 1e-10  # a combination of the trend's terms that is smaller on the points is left out
_MOST_COMPONENTS = 48
_LEAST_COMPONENT = 1e-7  # as a share of the greatest


def _kernel(first: Floats, second: Floats, width: float) -> Floats:
    """Return the kernel's value for each pair of points: Hardy's inverse quadratic, or the cubic."""
    squares = squared_distances(first, second)
    if width == CUBIC:
        squares *= np.sqrt(squares)
        return squares
    squares += width**2
    return np.reciprocal(squares, out=squares)


def _trend_terms(points: Floats, is_quadratic: bool) -> Floats:
    linear = np.ones((len(points), points.shape[1] + 1))
    linear[:, 1:] = points
    if not is_quadratic:
        return linear
    first, second = _pairs(linear.shape[1])
    return linear[:, first] * linear[:, second]


_pairs = functools.cache(np.triu_indices)


class Curve(NamedTuple):
    """A fitted regression. It gives the values' coefficients in the rows of a basis."""

    nodes: Floats
    width: float
    is_quadratic: bool
    of_nodes: Floats
    of_trend: Floats

    def at(self, points: Floats) -> Floats:
        trend = _trend_terms(points, self.is_quadratic) @ self.of_trend
        return trend + _kernel(points, self.nodes, self.width) @ self.of_nodes


class Fit(NamedTuple):
    """What `Smoother.fit` gives."""

    curve: Curve
    basis: Floats  # orthonormal rows
    errors: Floats  # each node's values, less what the other nodes predict for it


class Smoother:
    """Regresses values on the `nodes`. The error of a node counts in proportion to its weight."""

    def __init__(self, nodes: Floats, weights: Floats, width: float) -> None:
        count, dimensions = nodes.shape
        self.nodes = np.ascontiguousarray(nodes)
        self.weights = weights
        self._weights = weights[:, None]
        self._width = width
        self._is_quadratic = count >= _POINTS_PER_TERM * math.comb(dimensions + 2, 2)
        self._kernel = self._weights * _kernel(nodes, nodes, width) * weights

        left, sizes, right = np.linalg.svd(self._weights * _trend_terms(nodes, self._is_quadratic))
        rank = int((sizes > _LEAST_TREND * sizes[0]).sum())
        self._trend_inverse = (right[:rank].T / sizes[:rank]) @ left[:, :rank].T
        beyond_trend = left[:, rank:]
        eigenvalues, vectors = np.linalg.eigh(beyond_trend.T @ self._kernel @ beyond_trend)
        self._eigenvalues = eigenvalues.clip(0)
        self._vectors = beyond_trend @ vectors

    def fit(self, values: Floats, are_related: bool = True) -> Fit:
        """Regress the nodes' values, a row each. If they `are_related`, go by their principal components."""
        basis = basis_of(values, self._weights) if are_related else np.eye(values.shape[1])
        coefficients = values @ basis.T
        targets = self._weights * coefficients
        projected = self._vectors.T @ targets
        leverages = self._vectors**2

        least_losses = np.full(len(basis), math.inf)
        of_nodes = np.zeros_like(targets)
        errors = np.zeros_like(targets)
        smoothings = np.zeros(len(basis))
        for smoothing in _SMOOTHINGS * self._eigenvalues.max(initial=1e-300):
            inverses = 1 / (self._eigenvalues + smoothing)
            tried = self._vectors @ (inverses[:, None] * projected)
            left_out = np.nan_to_num(tried / (leverages @ inverses)[:, None])
            losses = abs(left_out).mean(axis=0)
            is_better = losses < least_losses
            least_losses[is_better] = losses[is_better]
            of_nodes[:, is_better] = tried[:, is_better]
            errors[:, is_better] = left_out[:, is_better]
            smoothings[is_better] = smoothing
        of_trend = self._trend_inverse @ (targets - self._kernel @ of_nodes - smoothings * of_nodes)
        curve = Curve(self.nodes, self._width, self._is_quadratic, self._weights * of_nodes, of_trend)
        beyond_basis = values - coefficients @ basis
        return Fit(curve, basis, errors / self._weights @ basis + beyond_basis)


def basis_of(values: Floats, weights: Floats) -> Floats:
    """Return orthonormal rows that span the first row of values, and the main ways that the rest differ."""
    changes = weights * (values - values[0])
    if changes.shape[1] > len(changes):  # the method of snapshots is quicker
        _, vectors = np.linalg.eigh(changes @ changes.T)
        changes = vectors[:, ::-1][:, :_MOST_COMPONENTS].T @ changes
    _, sizes, components = np.linalg.svd(changes, full_matrices=False)
    components = components[sizes > _LEAST_COMPONENT * sizes[0]][:_MOST_COMPONENTS]
    basis, _ = np.linalg.qr(np.vstack((components, values[0])).T)
    return np.ascontiguousarray(basis.T)
