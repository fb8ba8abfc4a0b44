"""The covariance function of the Gaussian processes, and its derivatives.

It is the sum of a Matérn 5/2 kernel and those of a random quadratic, so that a smooth valley is extrapolated
and a rough one interpolated. Points are given as offsets from the centre of the trust region.
"""

from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.auto.methods.quadratic import squared_lengths
from ppso_mpi.swarm.scores import Floats

CONSTANT_VARIANCE = 4.0  # like all variances here, relative to that of the Matérn part


class Terms(NamedTuple):
    """The parts of the covariances between two sets of points."""

    matern: Floats
    matern_slope: Floats  # its derivative by the squared distance
    products: Floats  # of the scaled offsets
    square_products: Floats  # of their squares along the variables' own axes


class Kernel(NamedTuple):
    """The covariance between the values at any two offsets."""

    metric: Floats  # `offsets @ metric` are scaled offsets, in which the length scale is 1 in all directions
    linear_variance: float
    quadratic_variance: float
    separable_variance: float  # of a further curvature along each variable's own axis

    @property
    def axis_weights(self) -> Floats:
        """The squared length, once scaled, of a unit offset along each axis."""
        return squared_lengths(self.metric)

    def terms(self, first: Floats, second: Floats) -> Terms:
        """Return the parts of the covariances, with a row for each of the `first` offsets."""
        scaled_first = first @ self.metric
        scaled_second = second @ self.metric
        products = scaled_first @ scaled_second.T
        squared_distances = squared_lengths(scaled_first)[:, None] + squared_lengths(scaled_second)
        squared_distances -= 2 * products
        square_products = (first * self.axis_weights) ** 2 @ (second**2).T
        return Terms(*matern(squared_distances), products, square_products)

    def total(self, terms: Terms) -> Floats:
        """Add up the parts."""
        polynomial = (self.linear_variance + self.quadratic_variance * terms.products) * terms.products
        separable = self.separable_variance * terms.square_products
        return terms.matern + CONSTANT_VARIANCE + polynomial + separable

    def covariances(self, first: Floats, second: Floats) -> Floats:
        """Return the covariances, with a row for each of the `first` offsets."""
        return self.total(self.terms(first, second))

    def variances(self, offsets: Floats) -> Floats:
        """Return each offset's covariance with itself."""
        products = squared_lengths(offsets @ self.metric)
        square_products = squared_lengths(offsets**2 * self.axis_weights)
        return self.total(Terms(np.ones(len(offsets)), np.zeros(0), products, square_products))

    def polynomial_slope(self, products: Floats) -> Floats:
        """Return the derivative of the covariances by the `products`, at fixed distances."""
        return self.linear_variance + 2 * self.quadratic_variance * products


def matern(squared_distances: Floats) -> tuple[Floats, Floats]:
    """Return the Matérn 5/2 correlations, and their derivatives by the squared distances."""
    root = np.sqrt(5 * np.maximum(squared_distances, 0))
    decay = np.exp(-root)
    first_order = (1 + root) * decay
    return first_order + root**2 / 3 * decay, -5 / 6 * first_order
