"""A model of a fit's residuals around one point, by regression on the evaluations near it.

Each residual is taken to be a linear function of the move d, plus random quadratic and cubic terms, plus the
solver's jitter. That is universal kriging with a polynomial kernel. With no jitter it comes close to the
least Frobenius norm models of Powell and of POUNDERS, and with much it is a weighted linear regression. All
residuals share the points, and so the weights. The sizes of the jitter and of the curvature are estimated by
restricted maximum likelihood (REML).
"""

from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.auto.methods.quadratic import squared_lengths
from ppso_mpi.swarm.scores import Floats

# The length of move at which each term of the Taylor series is expected to be as large as the one before.
_BENDING_LENGTH = 0.2
_CURVATURE_RANGE = (0.01, 30.0)  # as multiples of what that length implies
# What the kernel leaves out is taken as noise, of the point's change times its distance to this power.
_REMAINDER_POWER = 1.5
_REMAINDER_RANGE = (0.01, 1e4)
_SLOPE_PRIOR = 30  # times the steepest slope seen. It only settles directions that no point has tried
_LEAST_JITTER = 1e-12  # as a share of the size of the residuals and of their slopes
_MOST_JITTER = 0.2  # as a share of the residuals' length
_LEAST_FIRST_JITTER = 1e-6  # as a share of that, from which an estimate starts
_RELATIVE_NUGGET = 1e-9  # keeps the kernel's matrix positive definite
_REML_ITERATIONS = 2
_LARGEST_REML_FACTOR = 100.0  # by which one iteration changes a size
# The jitter's factor is raised to one of these, since curvature that passes for jitter ends a descent early.
_RISING_POWER = 0.5
_FALLING_POWER = 2


class Roughness(NamedTuple):
    """How far the residuals are from linear. The first two are lengths of a vector of all residuals."""

    jitter: float  # of one evaluation
    curvature: float  # of the quadratic term after a move of length 1
    remainder: float  # of the higher terms, as a multiple of their expected size


class Regression(NamedTuple):
    """The change of each column of the responses, as a function of the move from the centre."""

    intercept: Floats  # at no move. It is not 0, since the centre has jitter too
    slopes: Floats  # a row for each variable
    weights: Floats  # of each point's kernel, a row for each point
    moves: Floats  # of the points
    slope_covariance: Floats  # between the variables, summed over the residuals
    roughness: Roughness

    def change(self, move: Floats) -> Floats:
        """Predict the responses after this move, less those at no move."""
        return move @ self.slopes + _kernel(self.moves @ move) @ self.weights

    def slopes_at(self, move: Floats) -> Floats:
        """Predict the slopes after this move."""
        products = self.moves @ move
        derivatives = 2 * products + 3 * products**2 / _BENDING_LENGTH**2
        return self.slopes + (self.moves.T * derivatives) @ self.weights


def _kernel(products: Floats) -> Floats:
    """Return the covariance of the quadratic and the cubic term, from the dot products of two moves."""
    return products**2 * (1 + products / _BENDING_LENGTH**2)


def regress(moves: Floats, changes: Floats, residuals: Floats, former: Roughness) -> Regression:
    """Fit the model to some points, the first of which is the centre.

    Args:
        moves: From the centre to each point.
        changes: Each point's responses less the centre's. The residuals are the first columns.
        residuals: Those of the centre.
        former: The last estimate, from which this one starts.
    """
    count = len(residuals)
    distances = np.sqrt(squared_lengths(moves))
    change_lengths = np.sqrt(squared_lengths(changes[:, :count]))
    secants = change_lengths[1:] / distances[1:]
    nearest = secants[: 2 * moves.shape[1]]
    # In this unit the slopes are near 1, so that no square overflows or vanishes.
    unit = max(float(np.sqrt(np.mean(nearest**2))), 1e-150)
    length = float(np.linalg.norm(residuals)) / unit

    kernel = _kernel(moves @ moves.T)
    kernel.flat[:: len(kernel) + 1] *= 1 + _RELATIVE_NUGGET
    # What the kernel leaves out grows with the distance, and is great where the model explodes.
    typical_changes = np.maximum(distances, change_lengths / unit).clip(max=1e50)
    remainders = (typical_changes * (distances / _BENDING_LENGTH) ** _REMAINDER_POWER) ** 2
    design = np.column_stack((np.ones(len(moves)), moves))

    least_jitter = _LEAST_JITTER * (1 + length)
    jitter_range = (least_jitter, max(_MOST_JITTER * length, least_jitter))
    curvature_range = np.array(_CURVATURE_RANGE) / _BENDING_LENGTH
    jitter = np.clip(former.jitter / unit, max(_LEAST_FIRST_JITTER * length, least_jitter), jitter_range[1])
    curvature = np.clip(former.curvature / unit or 1 / _BENDING_LENGTH, *curvature_range)
    remainder = np.clip(former.remainder or 1.0, *_REMAINDER_RANGE)
    scaled = changes[:, :count] / unit
    for iteration in range(_REML_ITERATIONS + 1):
        covariance = curvature**2 * kernel + np.diag(jitter**2 + remainder**2 * remainders)
        estimator, precision, errors = _generalised_least_squares(design, covariance)
        if iteration == _REML_ITERATIONS or len(moves) <= design.shape[1]:
            break
        weights = precision @ scaled
        observed = weights @ weights.T
        factor = _reml_factor(observed.trace(), precision.trace())
        jitter = np.clip(jitter * factor ** (_RISING_POWER if factor > 1 else _FALLING_POWER), *jitter_range)
        factor = _reml_factor((observed * kernel).sum(), (precision * kernel).sum())
        curvature = np.clip(curvature * factor, *curvature_range)
        factor = _reml_factor(observed.diagonal() @ remainders, precision.diagonal() @ remainders)
        remainder = np.clip(remainder * factor, *_REMAINDER_RANGE)

    coefficients = estimator @ changes
    return Regression(
        intercept=coefficients[0],
        slopes=coefficients[1:],
        weights=curvature**2 * precision @ changes,
        moves=moves,
        slope_covariance=unit**2 * errors[1:, 1:],
        roughness=Roughness(float(unit * jitter), float(unit * curvature), float(remainder)),
    )


def _reml_factor(observed: float, expected: float) -> float:
    """Return by how much to multiply the size of one source of error, in REML's fixed-point iteration."""
    if not (observed >= 0 and expected > 0):
        return 1.0
    return min(max((observed / expected) ** 0.5, 1 / _LARGEST_REML_FACTOR), _LARGEST_REML_FACTOR)


def _generalised_least_squares(design: Floats, covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """Solve a regression whose errors have this covariance.

    Returns:
        The matrix that turns values into coefficients, the one that turns them into the kernel's weights,
        and the covariance of the coefficients.
    """
    from scipy.linalg.lapack import dtrtri  # SciPy is slow to import

    deviations = np.sqrt(covariance.diagonal())
    lower = np.linalg.cholesky(covariance / np.outer(deviations, deviations))
    whitening = dtrtri(lower, lower=True)[0] / deviations
    prior = np.eye(design.shape[1])[1:] / _SLOPE_PRIOR
    basis, upper = np.linalg.qr(np.vstack((whitening @ design, prior)))
    basis = basis[: len(design)]
    inverse = dtrtri(upper)[0]
    explained = basis.T @ whitening
    remainder = whitening - basis @ explained
    return inverse @ explained, remainder.T @ remainder, inverse @ inverse.T
