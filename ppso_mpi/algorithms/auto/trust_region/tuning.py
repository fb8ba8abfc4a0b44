"""Tuning the hyperparameters of a Gaussian process, by a few steps towards their most probable values.

The metric is a full matrix, so that it can follow a valley in any direction. Its prior prefers the variables'
own axes (Lewandowski, Kurowicka and Joe, 2009), and equal length scales along them.
"""

import numpy as np

from ppso_mpi.algorithms.auto.methods.quadratic import coefficient_count, squared_lengths
from ppso_mpi.algorithms.auto.trust_region import warps
from ppso_mpi.algorithms.auto.trust_region.gaussian_process import GaussianProcess, Hyperparameters
from ppso_mpi.algorithms.auto.trust_region.kernel import Kernel
from ppso_mpi.swarm.scores import Floats

# The normal priors of the logarithms of the linear, quadratic, separable and noise variances.
_PRIOR_MEANS = np.array([0.0, -3.5, 0.0, -11.0])
_PRIOR_DEVIATIONS = np.array([2.0, 2.0, 2.0, 4.0])
_LOGARITHM_RANGE = (-25.0, 15.0)
_COUNT = len(_PRIOR_MEANS)

# The metric's prior.
# How strongly it prefers the variables' own axes: by the square of the dimensions, while points are scarce.
_ALIGNMENT = 0.1
_LEAST_ALIGNMENT = 2.0
_ANISOTROPY = 1.0  # the standard deviation of the logarithms of the axes' length scales
_SIZE_DEVIATION = 1.0  # that of the logarithm of the data's extent, in length scales
_METRIC_STEP = 0.3  # the metric's change for a unit change of the tuned numbers
_SHARED_SCALE = 0.03  # of all outputs' variances, that is added to each one's
_MOST_LINE_STEPS = 5
_REFUSED = 1e10  # the loss of hyperparameters for which there is no process


def first_tuning(dimensions: int) -> Floats:
    """Return the tuning to start from. A *tuning* is the logarithms and then the metric."""
    return np.append(_PRIOR_MEANS, np.eye(dimensions))


def metric_of(tuning: Floats) -> Floats:
    dimensions = round((len(tuning) - _COUNT) ** 0.5)
    return tuning[_COUNT:].reshape(dimensions, dimensions)


def hyperparameters_of(tuning: Floats) -> Hyperparameters:
    linear, quadratic, separable, noise = np.exp(tuning[:_COUNT].clip(*_LOGARITHM_RANGE)).tolist()
    return Hyperparameters(Kernel(metric_of(tuning), linear, quadratic, separable), noise)


def fitted(offsets: Floats, outputs: Floats, tuning: Floats, steps: int) -> tuple[GaussianProcess, Floats]:
    """Warp the outputs, and return their process and its improved tuning."""
    last = GaussianProcess(offsets, np.zeros((len(offsets), 0)), hyperparameters_of(tuning))
    warped = warps.likeliest(outputs, last.inverse_root)
    tuning = _tuned(offsets, warped, tuning, steps)
    return GaussianProcess(offsets, warped, hyperparameters_of(tuning)), tuning


def _tuned(offsets: Floats, outputs: Floats, tuning: Floats, steps: int) -> Floats:
    """Return a tuning that suits the data better, after about this many steps of L-BFGS.

    The metric is changed by a factor, so that a step means the same however narrow the valley is.
    """
    from scipy.optimize import minimize  # it is slow to import

    metric = metric_of(tuning)

    def tuning_at(numbers: Floats) -> Floats:
        return np.append(numbers[:_COUNT], metric + _METRIC_STEP * metric @ metric_of(numbers))

    def loss_at(numbers: Floats) -> tuple[float, Floats]:
        try:
            value, gradient = loss(offsets, outputs, tuning_at(numbers))
        except np.linalg.LinAlgError:
            return _REFUSED, np.zeros(len(numbers))
        return value, np.append(gradient[:_COUNT], _METRIC_STEP * metric.T @ metric_of(gradient))

    start = np.append(tuning[:_COUNT], np.zeros(metric.size))
    options = {"maxfun": steps, "maxiter": steps, "maxls": _MOST_LINE_STEPS}
    found = minimize(loss_at, start, jac=True, method="L-BFGS-B", options=options)
    tuning = tuning_at(found.x)
    tuning[:_COUNT] = tuning[:_COUNT].clip(*_LOGARITHM_RANGE)
    return tuning


def loss(offsets: Floats, outputs: Floats, tuning: Floats) -> tuple[float, Floats]:
    """Return the negative logarithm of a tuning's unscaled posterior density, and its gradient."""
    process = GaussianProcess(offsets, outputs, hyperparameters_of(tuning))
    data_loss, data_gradient = _negative_log_likelihood(process)
    standardised = (tuning[:_COUNT] - _PRIOR_MEANS) / _PRIOR_DEVIATIONS
    metric_loss, metric_gradient = _metric_penalty(process.kernel.metric, offsets)
    prior_gradient = np.append(standardised / _PRIOR_DEVIATIONS, metric_gradient)
    return data_loss + standardised @ standardised / 2 + metric_loss, data_gradient + prior_gradient


def _negative_log_likelihood(process: GaussianProcess) -> tuple[float, Floats]:
    """Return that of the outputs, each with its likeliest scale, and its gradient by the tuning.

    See equations 5.8 and 5.9 of Rasmussen and Williams.
    """
    count, columns = process.weights.shape
    kernel, noise_variance = process.hyperparameters
    terms = process.terms
    log_determinant = -2 * np.log(process.inverse_root.diagonal()).sum()
    # An exactly linear output would be infinitely likely, and leave the others a kernel that suits it alone.
    scales = process.scales + _SHARED_SCALE * process.scales.sum()
    value = (count * np.log(scales).sum() + columns * log_determinant) / 2

    scaled_weights = process.weights * (1 / scales + _SHARED_SCALE * (1 / scales).sum())
    inverse = process.inverse_root.T @ process.inverse_root
    by_covariance = (columns * inverse - scaled_weights @ process.weights.T) / 2
    by_logarithms = [
        kernel.linear_variance * np.vdot(by_covariance, terms.products),
        kernel.quadratic_variance * np.vdot(by_covariance, terms.products**2),
        kernel.separable_variance * np.vdot(by_covariance, terms.square_products),
        noise_variance * by_covariance.trace(),
    ]
    return value, np.append(by_logarithms, _gradient_by_metric(process, by_covariance))


def _gradient_by_metric(process: GaussianProcess, by_covariance: Floats) -> Floats:
    """Apply the chain rule to a gradient by the covariances."""
    kernel = process.kernel
    offsets = process.offsets
    scaled = offsets @ kernel.metric
    by_distance = by_covariance * process.terms.matern_slope
    by_product = by_covariance * kernel.polynomial_slope(process.terms.products)
    by_scaled = (
        4 * by_distance.sum(axis=1, keepdims=True) * scaled + (2 * by_product - 4 * by_distance) @ scaled
    )
    squares = offsets**2
    by_axis_weight = 2 * kernel.separable_variance * kernel.axis_weights
    by_axis_weight *= np.sum(by_covariance @ squares * squares, axis=0)
    return offsets.T @ by_scaled + 2 * by_axis_weight[:, None] * kernel.metric


def _metric_penalty(metric: Floats, offsets: Floats) -> tuple[float, Floats]:
    """Return the negative logarithm of the metric's prior density, and its gradient."""
    axis_weights = squared_lengths(metric)
    log_lengths = np.log(axis_weights) / 2
    unit_rows = metric / axis_weights[:, None]  # each row is the gradient of its `log_lengths`

    dimensions = len(metric)
    scarcity = min(coefficient_count(dimensions) / len(offsets), 1.0)
    alignment = max(_ALIGNMENT * (dimensions * scarcity) ** 2, _LEAST_ALIGNMENT)
    value = 2 * alignment * (log_lengths.sum() - np.linalg.slogdet(metric)[1])
    gradient = 2 * alignment * (unit_rows - np.linalg.inv(metric).T)

    unevenness = (log_lengths - log_lengths.mean()) / _ANISOTROPY
    value += unevenness @ unevenness / 2
    gradient += unevenness[:, None] / _ANISOTROPY * unit_rows

    scaled = offsets @ metric
    total = np.vdot(scaled, scaled)
    size = np.log(total / len(offsets)) / 2 / _SIZE_DEVIATION
    value += size**2 / 2
    gradient += size / _SIZE_DEVIATION / total * offsets.T @ scaled
    return value, gradient
