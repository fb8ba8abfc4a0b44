"""Quadratic models around the origin, fitted by weighted least squares, and their minima."""

import functools
import warnings
from typing import Any, NamedTuple

import numpy as np

from ppso_mpi.swarm.scores import Floats

_LARGEST_FULL = 40  # dimensions; fitting the products of all pairs costs their sixth power
_POINTS_PER_AXIS = 2.2  # that are needed to fit a curvature for each axis
_POINTS_PER_COEFFICIENT = 1.1  # that are needed to fit the full matrix
_RIDGE = 1e-11  # relative to the diagonal of the normal equations
_LARGEST_COEFFICIENT = 1e100
_LEAST_MOMENT = 1e-12  # of the points along any direction, as a share of the greatest
_DAMPINGS = np.append(0, np.logspace(-6, 0.01, 40))  # as shares of one that surely keeps a step short enough
_LEAST_CURVATURE = 1e-12  # after damping, as a share of the greatest
_SLSQP_OPTIONS = {"maxiter": 30, "ftol": 1e-9}


class Quadratic(NamedTuple):
    """The function constant + gradient . x + sum(curvatures * (x . axes)^2)."""

    constant: float
    gradient: Floats
    curvatures: Floats
    axes: Floats  # in columns

    def __call__(self, points: Floats) -> Floats:
        return self.constant + points @ self.gradient + (points @ self.axes) ** 2 @ self.curvatures

    @property
    def matrix(self) -> Floats:
        """The A of its quadratic term x . A x, which is half the Hessian."""
        return (self.axes * self.curvatures) @ self.axes.T

    def minimum_within(self, radius: float) -> Floats:
        """Return the trust-region step: Newton's, with the least damping that keeps it within `radius`."""
        gradient = self.gradient @ self.axes
        to_be_convex = max(-self.curvatures.min(), 0.0)
        least_damping = to_be_convex + _LEAST_CURVATURE * abs(self.curvatures).max() + 1e-300
        dampings = least_damping + np.linalg.norm(gradient) / (2 * radius) * _DAMPINGS
        steps = -gradient / (2 * (self.curvatures + dampings[:, None]))
        return self.axes @ steps[np.argmax(squared_lengths(steps) <= radius**2)]


class LinearLimits(NamedTuple):
    """The constraints normals . x <= limits."""

    normals: Floats  # in rows
    limits: Floats


def squared_lengths(rows: Floats) -> Floats:
    return np.einsum("ij,ij->i", rows, rows)


def squared_distances(first: Floats, second: Floats) -> Floats:
    """Return a row for each of the first points, with its squared distance from each of the second."""
    from scipy.spatial.distance import cdist  # it is slow to import

    return cdist(first, second, "sqeuclidean")


def coefficient_count(dimensions: int) -> int:
    """Return the number of coefficients of the richest model that is fitted in this many dimensions."""
    products = dimensions * (dimensions - 1) // 2 if dimensions <= _LARGEST_FULL else 0
    return 1 + 2 * dimensions + products


def bears_full_matrix(count: int, dimensions: int) -> bool:
    """Return whether this many points are enough for a model with the products of all pairs of variables."""
    needed = max(_POINTS_PER_AXIS * dimensions + 2, _POINTS_PER_COEFFICIENT * coefficient_count(dimensions))
    return dimensions <= _LARGEST_FULL and count >= needed


def fit(points: Floats, values: Floats, weights: Floats, shape: Floats | None = None) -> list[Quadratic]:
    """Fit a model to each column of values. Return none at all if the points cannot bear one.

    They have the richest form that the points allow: one curvature, one for each axis, or the full matrix.
    Given the `shape` of an earlier model's matrix, a multiple of that stands in for the full one, which is
    far quicker.
    """
    count, d = points.shape
    if count < d + 2:
        return []
    has_curvature_per_axis = count >= _POINTS_PER_AXIS * d + 2
    is_full = bears_full_matrix(count, d)
    squares = points**2 if has_curvature_per_axis else (points**2).sum(axis=1, keepdims=True)
    first, second = _pairs(d if is_full and shape is None else 0)
    products = points[:, first] * points[:, second]
    if is_full and shape is not None:
        shape = shape - np.diag(shape.diagonal())
        products = np.sum(points @ shape * points, axis=1, keepdims=True)
    design = np.hstack((np.ones((count, 1)), points, squares, products))
    solution = _weighted_least_squares(design, values, weights)
    if solution is None:
        return []

    models = []
    first_square = 1 + d
    first_product = first_square + squares.shape[1]
    for coefficients in solution.T:
        curvatures = coefficients[first_square:first_product] * np.ones(d)
        axes = np.eye(d)
        if is_full:
            matrix = np.diag(curvatures)
            if shape is None:
                matrix[first, second] = matrix[second, first] = coefficients[first_product:] / 2
            else:
                matrix += coefficients[-1] * shape
            curvatures, axes = np.linalg.eigh(matrix)
        models.append(Quadratic(float(coefficients[0]), coefficients[1:first_square], curvatures, axes))
    return models


def _weighted_least_squares(design: Floats, values: Floats, weights: Floats) -> Floats | None:
    """Solve the normal equations, or return None if they are singular. `design` is overwritten."""
    design *= weights[:, None]
    normal = design.T @ design
    normal.flat[:: len(normal) + 1] *= 1 + _RIDGE  # the diagonal
    try:
        solution: Any = np.linalg.solve(normal, design.T @ (values * weights[:, None]))
    except np.linalg.LinAlgError:
        return None
    return solution if abs(solution).max() < _LARGEST_COEFFICIENT else None


@functools.lru_cache(maxsize=8)
def _pairs(dimensions: int) -> tuple[Any, ...]:
    """Return the first and the second variable of every pair."""
    return np.triu_indices(dimensions, 1)


def refined(model: Quadratic, points: Floats, values: Floats, weights: Floats, iterations: int) -> Quadratic:
    """Return the model, moved towards the full one that `fit` would give for one column of values.

    An iteration's time goes by the square of the dimensions, and that of `fit` by their fourth power.
    """
    # With a 1 before each point z, a quadratic is z . M z for a symmetric matrix M.
    extended = np.column_stack((np.ones(len(points)), points))
    weighted = extended * np.sqrt(weights)[:, None]
    # The iterations converge sooner in coordinates in which the points are spread alike in all directions.
    moments, directions = np.linalg.eigh((weighted.T * squared_lengths(weighted)) @ weighted)
    whitening = directions / np.sqrt(moments.clip(_LEAST_MOMENT * moments[-1]))
    white_change = _fitted_form(weighted @ whitening, weights * (values - model(points)), iterations)
    change = whitening @ white_change @ whitening.T
    if not abs(change).max() < _LARGEST_COEFFICIENT:
        return model
    curvatures, axes = np.linalg.eigh(model.matrix + change[1:, 1:])
    return Quadratic(model.constant + change[0, 0], model.gradient + 2 * change[0, 1:], curvatures, axes)


def _fitted_form(rows: Floats, targets: Floats, iterations: int) -> Floats:
    """Return a symmetric M such that z . M z is near its target for each row z.

    This is least squares by conjugate gradients (CGLS, of Hestenes and Stiefel), from M = 0.
    """
    residuals = targets
    descent = (rows.T * residuals) @ rows
    direction = descent
    form = np.zeros_like(descent)
    for _ in range(iterations):
        effects = np.einsum("ij,ij->i", rows @ direction, rows)
        curvature = effects @ effects
        if not curvature > 0:  # nothing is left to gain
            break
        squared_slope = np.vdot(descent, descent)
        step = squared_slope / curvature
        form += step * direction
        residuals = residuals - step * effects
        descent = (rows.T * residuals) @ rows
        direction = descent + np.vdot(descent, descent) / squared_slope * direction
    return form


def constrained_minimum(
    objective: Quadratic, margins: list[Quadratic], linear: LinearLimits, radius: float
) -> Floats:
    """Return the minimum of `objective` within `radius` and the linear limits, with no margin above 0."""
    from scipy.optimize import minimize  # it is slow to import

    matrix = objective.matrix

    def value_and_gradient(x: Floats) -> tuple[Any, Floats]:
        return objective.gradient @ x + x @ matrix @ x, objective.gradient + 2 * matrix @ x

    constraints = _Constraints(margins, linear, radius)
    with warnings.catch_warnings(action="ignore"):
        found = minimize(
            value_and_gradient,
            np.zeros(len(objective.gradient)),
            jac=True,
            method="SLSQP",
            constraints={"type": "ineq", "fun": constraints.slack, "jac": constraints.slack_jacobian},
            options=_SLSQP_OPTIONS,
        ).x
    return found * min(1.0, radius / max(float(np.linalg.norm(found)), 1e-300))


class _Constraints:
    """The margins, the linear limits that are within reach, and the trust region, as SLSQP takes them."""

    def __init__(self, margins: list[Quadratic], linear: LinearLimits, radius: float) -> None:
        d = linear.normals.shape[1]
        lengths = np.linalg.norm(linear.normals, axis=1)
        is_near = linear.limits < radius * lengths
        unit_normals = linear.normals[is_near] / lengths[is_near, None]
        distances = linear.limits[is_near] / lengths[is_near]
        # The last row is the trust region, as (x . x - radius^2) / (2 radius).
        self._constants = np.concatenate(([margin.constant for margin in margins], -distances, [-radius / 2]))
        self._gradients = np.vstack((*(margin.gradient for margin in margins), unit_normals, np.zeros(d)))
        self._matrices = np.array([*(margin.matrix for margin in margins), np.eye(d) / (2 * radius)])
        self._curved_rows = [*range(len(margins)), -1]

    def slack(self, x: Floats) -> Floats:
        """Return by how much each constraint holds."""
        excess = self._constants + self._gradients @ x
        excess[self._curved_rows] += self._matrices @ x @ x
        return -excess

    def slack_jacobian(self, x: Floats) -> Floats:
        gradients = self._gradients.copy()
        gradients[self._curved_rows] += 2 * self._matrices @ x
        return -gradients
