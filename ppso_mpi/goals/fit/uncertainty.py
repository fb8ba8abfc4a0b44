"""A fit's standard errors, from a Jacobian J that the search measured near the answer.

The covariance is s^2 (J'J)^-1, where s^2 is the residuals' variance, as in ordinary nonlinear regression.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.goals.answer import MOST_NAMED
from ppso_mpi.messages import listed, plural
from ppso_mpi.problem.estimates import Linearisation
from ppso_mpi.problem.misfit import SKETCH_LENGTH, Misfit
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.problem.search_space.variables import Real
from ppso_mpi.results.warnings import ResultWarning
from ppso_mpi.swarm.scores import Floats, Ints

Mask = NDArray[np.bool_]

# How far from the answer a Jacobian may have been measured, as a share of each variable's range.
_ALWAYS_NEAR = 1e-3
_NEAR_IF_LEVEL = 0.03  # if the misfit differs there by no more than this many variances:
_LEVEL_VARIANCES = 2
_NEGLIGIBLE_MOVE = 1e-4  # a Gauss-Newton step within this share of each range shows a minimum
_WORST_COLUMN_ERROR = 0.3  # a column of the Jacobian with a greater relative error says nothing
_LEAST_COLUMN_ERROR = 1e-12  # that rounding leaves in any column
_HIDDEN_WITHIN_ERRORS = 2  # a singular value below this many of its errors may as well be 0
_LEAST_PART = 0.03  # of the hidden directions, for a variable to count as undetermined


class _NoErrors(Exception):
    """Why there are no standard errors."""


def estimate(
    misfit: Misfit, space: Space, point: Floats, series: Floats, linearisations: list[Linearisation] | None
) -> tuple[Floats | None, list[ResultWarning]]:
    """Return the covariance of all variables at a point, or None, and the reasons to doubt it.

    `linearisations` are the Jacobians that the search kept, or None if it takes none.
    """
    real = _real_variables(space)
    coordinates = space.coordinates(point[None])[0]
    try:
        _check_possible(misfit, len(real), len(series))
        if linearisations is None:
            raise _NoErrors("only auto measures the Jacobian, with its refiner and up to 500 variables")
        variance = _residual_variance(misfit, series, freedom=len(series) - len(real))
        linear = _nearest(linearisations, space, coordinates, variance)
    except _NoErrors as reason:
        return None, [ResultWarning("no_stderr", f"There are no standard errors: {reason}.")]

    inverse, is_undetermined = _inverse_normal_matrix(linear)
    if len(series) > SKETCH_LENGTH:  # the inverse of a sketched matrix is too large on average
        inverse *= 1 - len(real) / SKETCH_LENGTH
    covariance = _in_own_units(variance * inverse, is_undetermined, space, point)

    warnings = []
    ranges = (space.high - space.low)[real]
    is_vague = is_undetermined | (2 * np.sqrt(variance * inverse.diagonal()) > ranges)
    if is_vague.any():
        names = listed([space.names[j] for j in real[is_vague]], MOST_NAMED)
        text = f"The data cannot determine {names}: other values fit about as well."
        warnings.append(ResultWarning("undetermined", text))
    on_bound = space.on_bound(point)
    is_free = np.array([space.names[j] not in on_bound for j in real]) & ~is_undetermined
    if _could_improve(linear, coordinates, is_free, ranges, variance):
        text = "This is not yet a minimum, or a constraint holds it back, so the intervals are rough."
        warnings.append(ResultWarning("not_minimum", text))
    if on_bound:
        text = f"The intervals do not allow for the bound that {listed(list(on_bound))} sits on."
        warnings.append(ResultWarning("interval_at_bound", text))
    return covariance, warnings


def _real_variables(space: Space) -> Ints:
    """Return the numbers of the variables that are neither fixed nor discrete."""
    return np.flatnonzero((space.low < space.high) & ~space.discrete)


def _check_possible(misfit: Misfit, parameters: int, residuals: int) -> None:
    if misfit.metric == "kge":
        raise _NoErrors("KGE is not a sum of squares")
    if not parameters:
        raise _NoErrors("no variable is real")
    if residuals <= parameters:
        raise _NoErrors(
            f"{plural(residuals, 'residual')} cannot show the scatter around {parameters} parameters"
        )


def _residual_variance(misfit: Misfit, series: Floats, freedom: int) -> float:
    """Return s^2. For a robust loss it is Huber's E[psi^2] / E[psi']^2, the variance of an M-estimate."""
    if misfit.loss == "squares":
        return float((misfit.terms(series) ** 2).sum() / freedom)
    residuals = misfit.residuals(series)
    loss = misfit.rho(residuals)
    z = (residuals / misfit.loss_scale) ** 2
    psi = loss.slope * residuals
    psi_slope = loss.slope + 2 * z * loss.curvature
    # The search's Jacobian is that of the terms, which the loss has damped by this factor on average.
    damping = np.where(loss.value > 0, loss.slope**2 * z / loss.value, 1.0).mean()
    return float((psi**2).sum() / freedom / psi_slope.mean() ** 2 * damping)


def _move(linear: Linearisation, coordinates: Floats) -> Floats:
    """Return the way from where a Jacobian was measured to these coordinates, in its variables."""
    return (coordinates - linear.coordinates)[linear.variables]


def _nearest(
    linearisations: list[Linearisation], space: Space, coordinates: Floats, variance: float
) -> Linearisation:
    """Return the Jacobian that was measured within about a standard error, at the same discrete values."""

    def distance(linear: Linearisation) -> float:
        return float(np.linalg.norm(linear.factor @ _move(linear, coordinates)))

    for linear in sorted(linearisations, key=distance):
        move = _move(linear, coordinates)
        share = abs(move / (space.high - space.low)[linear.variables]).max()
        is_level = ((linear.factor @ move) ** 2).sum() <= _LEVEL_VARIANCES * variance
        is_near = share < _ALWAYS_NEAR or (share < _NEAR_IF_LEVEL and is_level)
        measured_at = space.snap_to_valid(linear.coordinates[None])[0]
        if is_near and (measured_at == coordinates)[space.discrete].all():
            return linear
    raise _NoErrors("the run ended before it had settled on a minimum. Resume it with more evaluations")


def _inverse_normal_matrix(linear: Linearisation) -> tuple[Floats, Mask]:
    """Return (J'J)^-1, and which variables take part in a direction that J's own error could hide."""
    lengths = np.linalg.norm(linear.factor, axis=0)
    lengths[(lengths == 0) | (linear.errors > _WORST_COLUMN_ERROR)] = math.inf
    _, singular_values, directions = np.linalg.svd(linear.factor / lengths)
    errors = np.linalg.norm(directions * linear.errors.clip(_LEAST_COLUMN_ERROR, 1), axis=1)
    is_hidden = singular_values <= _HIDDEN_WITHIN_ERRORS * errors
    is_undetermined = np.linalg.norm(directions[is_hidden], axis=0) > _LEAST_PART
    root = directions[~is_hidden] / singular_values[~is_hidden, None] / lengths
    return root.T @ root, is_undetermined


def _in_own_units(of_coordinates: Floats, is_undetermined: Mask, space: Space, point: Floats) -> Floats:
    """Return the covariance of all variables, from that of the real ones' search coordinates.

    The variance is infinite for an undetermined variable, NaN for a discrete one, and 0 for a fixed one.
    """
    real = _real_variables(space)
    slopes = np.where(space.linear[real], 1.0, point[real])  # of a variable by its logarithm
    block = of_coordinates * np.outer(slopes, slopes)
    block[is_undetermined, :] = math.nan
    block[:, is_undetermined] = math.nan
    block[is_undetermined, is_undetermined] = math.inf
    covariance = np.zeros((len(space), len(space)))
    covariance[np.ix_(real, real)] = block
    covariance[space.discrete, :] = math.nan
    covariance[:, space.discrete] = math.nan
    return covariance


def _could_improve(
    linear: Linearisation, coordinates: Floats, is_free: Mask, ranges: Floats, variance: float
) -> bool:
    """Return whether a Gauss-Newton step in the free variables would gain more than one variance."""
    if not is_free.any():
        return False
    jacobian = linear.factor[:, is_free]
    residuals = linear.offset + linear.factor @ _move(linear, coordinates)
    step = np.linalg.lstsq(jacobian, residuals)[0]
    is_far = abs(step / ranges[is_free]).max() > _NEGLIGIBLE_MOVE
    return bool(is_far and ((jacobian @ step) ** 2).sum() > variance)


def intervals(space: Space, point: Floats, covariance: Floats, residuals: int) -> Floats:
    """Return each variable's 95% interval, by Student's t. A log-scaled one is symmetric in its logarithm."""
    from scipy.special import stdtrit  # it is slow to import

    freedom = residuals - len(_real_variables(space))
    half_widths = stdtrit(freedom, 0.975) * np.sqrt(covariance.diagonal())
    sides = np.array((-1, 1))
    ends = point[:, None] + np.outer(half_widths, sides)
    for j, variable in enumerate(space.variables):
        if not isinstance(variable, Real):
            ends[j] = math.nan
        elif variable.log:
            with np.errstate(over="ignore"):
                ends[j] = point[j] * np.exp(sides * half_widths[j] / point[j])
    return ends
