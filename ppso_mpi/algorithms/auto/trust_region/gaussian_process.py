"""Gaussian process regression (Rasmussen and Williams, 2006), of several outputs with one kernel."""

from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.auto.methods.quadratic import squared_lengths
from ppso_mpi.algorithms.auto.trust_region.kernel import CONSTANT_VARIANCE, Kernel, Terms, matern
from ppso_mpi.swarm.scores import Floats

_JITTER = 1e-11  # of the diagonal, against rounding
_LEAST_MISFIT = 1e-12  # so that a constant output has a likelihood


class Hyperparameters(NamedTuple):
    """What is tuned to the data."""

    kernel: Kernel
    noise_variance: float


class GaussianProcess:
    """The posterior, given outputs at some offsets, the first of which is the centre.

    Raises `LinAlgError` if the covariances cannot be factored.

    Attributes:
        terms: The parts of the covariances between the given offsets.
        inverse_root: The inverse of the lower Cholesky factor of those covariances, with the noise.
        weights: What each given offset's covariance with a new one adds to each output there.
        scales: The variance of each output, by which all of the kernel's are multiplied.
    """

    def __init__(self, offsets: Floats, outputs: Floats, hyperparameters: Hyperparameters) -> None:
        self.offsets = offsets
        self.outputs = outputs
        self.hyperparameters = hyperparameters
        self.kernel = hyperparameters.kernel
        self.terms: Terms = self.kernel.terms(offsets, offsets)
        self.inverse_root = _inverse_root(self.kernel.total(self.terms), hyperparameters.noise_variance)

        whitened = self.inverse_root @ (outputs - outputs[0])
        self.weights = self.inverse_root.T @ whitened
        self.scales = (np.sum(whitened**2, axis=0) + _LEAST_MISFIT) / len(offsets)

    def means(self, covariances: Floats) -> Floats:
        """Return the outputs that are expected where the covariances with the data are these."""
        return self.outputs[0] + covariances @ self.weights


class MeanFunction:
    """The outputs that a process expects, and their gradients, in a form that is quick for one offset."""

    def __init__(self, process: GaussianProcess) -> None:
        kernel = process.kernel
        self._kernel = kernel
        self._weights = process.weights.T
        self._scaled = process.offsets @ kernel.metric
        self._constants = process.outputs[0] + CONSTANT_VARIANCE * self._weights.sum(axis=1)
        self._slopes = kernel.linear_variance * self._weights @ self._scaled
        weighted_squares = (process.offsets * kernel.axis_weights) ** 2
        self._axis_curvatures = kernel.separable_variance * self._weights @ weighted_squares

    def __call__(self, offset: Floats) -> tuple[Floats, Floats]:
        """Return the outputs at one offset, and a row with the gradient of each."""
        scaled = offset @ self._kernel.metric
        differences = scaled - self._scaled
        correlations, slopes = matern(squared_lengths(differences))
        products = self._scaled @ scaled
        half_slopes = self._kernel.quadratic_variance * products  # of the quadratic part, by those products
        means = self._constants + self._weights @ (correlations + half_slopes * products)
        means += self._slopes @ scaled + self._axis_curvatures @ offset**2
        by_scaled = 2 * self._weights @ (slopes[:, None] * differences + half_slopes[:, None] * self._scaled)
        gradients = (by_scaled + self._slopes) @ self._kernel.metric.T + 2 * self._axis_curvatures * offset
        return means, gradients


class Prediction:
    """What a process expects at some offsets.

    Attributes:
        means: The outputs, with a row for each offset.
    """

    def __init__(self, process: GaussianProcess, offsets: Floats) -> None:
        self._process = process
        self._offsets = offsets
        covariances = process.kernel.covariances(offsets, process.offsets)
        self.means = process.means(covariances)
        self._explained = covariances @ process.inverse_root.T
        self._variances = process.kernel.variances(offsets) - np.sum(self._explained**2, axis=1)

    @property
    def deviations(self) -> Floats:
        """The standard deviations of the `means`."""
        return np.sqrt(np.outer(self._variances.clip(1e-14), self._process.scales))

    def believe(self, row: int) -> None:
        """Take the outputs at one offset to be known, and as expected (Ginsbourger's kriging believer)."""
        process = self._process
        prior = process.kernel.covariances(self._offsets, self._offsets[row : row + 1])[:, 0]
        covariances = prior - self._explained @ self._explained[row]
        variance = max(self._variances[row], 0.0) + process.hyperparameters.noise_variance + 1e-10
        explained = covariances / np.sqrt(variance)
        self._explained = np.column_stack((self._explained, explained))
        self._variances = self._variances - explained**2


def _inverse_root(covariances: Floats, noise_variance: float) -> Floats:
    """Add the noise to the covariances, in place, and return the inverse of their Cholesky factor."""
    from scipy.linalg import lapack  # it is slow to import

    np.fill_diagonal(covariances, covariances.diagonal() * (1 + _JITTER) + noise_variance)
    root, status = lapack.dpotrf(covariances, lower=True)
    if status or not np.isfinite(root[-1, -1]):
        raise np.linalg.LinAlgError("the covariances are not positive definite")
    return lapack.dtrtri(root, lower=True)[0]
