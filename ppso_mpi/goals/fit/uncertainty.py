"""A fit's standard errors and intervals, from the slopes that its last stage has measured and tested."""

import math
from typing import NamedTuple

import numpy as np

from ppso_mpi.goals.fit import doubts
from ppso_mpi.goals.fit.measurement import Measurement, Place, real_variables
from ppso_mpi.goals.fit.scatter import NoErrors, Scatter
from ppso_mpi.goals.fit.slopes import Mask
from ppso_mpi.problem.estimates import Linearisation
from ppso_mpi.problem.misfit import SKETCH_LENGTH
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.problem.search_space.variables import Real
from ppso_mpi.results.warnings import ResultWarning
from ppso_mpi.swarm.scores import Floats

NOT_SETTLED = (
    "the run ended before it had settled on a minimum and measured it. Resume it with more evaluations, and "
    "with a stricter target or more patience if one of those ended it"
)
_HOPELESS_GAIN = 10  # times the excess that is tolerated. Beyond it, errors mean nothing

# What becomes of an interval's end, by its rise.
_LINEAR_RISE = 0.8  # below it, the end is moved out
_LEAST_RISE = 0.1
_STRETCH_POWER = 1.5  # the rise falls further beyond the end, so the stretch is more than its inverse

_MOST_FREEDOMS = 1e12  # with which Student's t is the normal distribution, as for a known variance

_MOST_PROVISIONAL_JITTER = 0.01  # as a share of the residuals' length
_WORST_PROVISIONAL_CONDITION = 1e3  # of a Jacobian with columns of length 1


class Errors(NamedTuple):
    """How well all variables are known, in their own units."""

    covariance: Floats
    intervals: Floats  # a (low, high) row for each


def estimate(measurement: Measurement, answer: Place) -> tuple[Errors, list[ResultWarning]]:
    """Return the errors of an answer, and the reasons to doubt them. Raises `NoErrors` if it has none."""
    slopes = measurement.slopes
    excess = measurement.excess(answer)
    if not measurement.covers(answer) or (excess > _HOPELESS_GAIN and not measurement.is_held):
        raise NoErrors(NOT_SETTLED)
    by_pool = slopes.covariances()
    covariance = by_pool.sum(axis=0) * measurement.shrinkage(answer)
    if len(answer.series) > SKETCH_LENGTH:  # the inverse of a sketched matrix is too large on average
        covariance *= 1 - len(answer.real) / len(slopes.shapes)
    if not measurement.is_held:  # jitter, or an early end, leaves the answer beside the minimum
        offset = measurement.step()[0] - measurement.base.move_to(answer.point)
        covariance += np.outer(offset, offset)

    ambiguity = doubts.ambiguity_of(measurement, answer, covariance)
    is_undetermined = ambiguity.is_unbounded
    deviations = np.where(is_undetermined, math.inf, np.sqrt(covariance.diagonal()))
    rises = measurement.rises.clip(_LEAST_RISE)
    stretches = np.where(rises < _LINEAR_RISE, rises**-_STRETCH_POWER, 1.0)
    half_widths = (_t_quantiles(_freedoms(by_pool, slopes.freedoms)) * deviations)[:, None] * stretches
    errors = Errors(
        _in_own_units(covariance, is_undetermined, answer),
        _intervals(answer.space, answer.point, half_widths),
    )
    return errors, doubts.warnings_of(measurement, answer, ambiguity)


def _freedoms(by_pool: Floats, freedoms: Floats) -> Floats:
    """Return each variable's degrees of freedom, by the Welch-Satterthwaite equation."""
    parts = by_pool.diagonal(axis1=1, axis2=2)
    shares = parts / parts.sum(axis=0)
    return np.nan_to_num(1 / (shares**2 / freedoms[:, None]).sum(axis=0), nan=freedoms.min())


def _t_quantiles(freedoms: Floats) -> Floats:
    """Return the half width of a 95% interval in standard errors, by Student's t."""
    from scipy.special import stdtrit  # it is slow to import

    return stdtrit(np.minimum(freedoms, _MOST_FREEDOMS), 0.975)


def _in_own_units(of_coordinates: Floats, is_undetermined: Mask, answer: Place) -> Floats:
    """Return the covariance of all variables, from that of the real ones' search coordinates.

    The variance is infinite for an undetermined variable, NaN for a discrete one, and 0 for a fixed one.
    """
    space = answer.space
    derivatives = np.where(space.linear, 1.0, answer.point)[answer.real]  # of a variable by its logarithm
    block = of_coordinates * np.outer(derivatives, derivatives)
    block[is_undetermined, :] = math.nan
    block[:, is_undetermined] = math.nan
    block[is_undetermined, is_undetermined] = math.inf
    covariance = np.zeros((len(space), len(space)))
    covariance[np.ix_(answer.real, answer.real)] = block
    covariance[space.discrete, :] = math.nan
    covariance[:, space.discrete] = math.nan
    return covariance


def _intervals(space: Space, point: Floats, half_widths: Floats) -> Floats:
    """Return each variable's interval, from how far the real ones' coordinates reach down and up."""
    moves = np.zeros((len(space), 2))
    moves[real_variables(space)] = half_widths * np.array((-1, 1))
    ends = point[:, None] + moves
    for j, variable in enumerate(space.variables):
        if not isinstance(variable, Real):
            ends[j] = math.nan
        elif variable.log:
            with np.errstate(over="ignore"):
                ends[j] = point[j] * np.exp(moves[j])
    return ends


def provisional(linear: Linearisation, answer: Place, scatter: Scatter) -> Errors:
    """Return the textbook errors from the search's own slopes, for a run that has had no last stage.

    Raises `NoErrors` if jitter or a flat direction may have spoilt them.
    """
    lengths = np.linalg.norm(linear.factor, axis=0)
    is_smooth = linear.jitter <= _MOST_PROVISIONAL_JITTER * scatter.length
    unit_columns = np.nan_to_num(linear.factor / lengths)
    if not (is_smooth and np.linalg.cond(unit_columns) < _WORST_PROVISIONAL_CONDITION):
        raise NoErrors(NOT_SETTLED)
    inverse = np.linalg.inv(linear.factor)
    is_undetermined = np.zeros(len(lengths), dtype=bool)
    covariance = _in_own_units(scatter.deviation**2 * inverse @ inverse.T, is_undetermined, answer)
    residuals = math.inf if answer.has_absolute_sigmas else len(answer.series)
    return Errors(covariance, plain_intervals(answer.space, answer.point, covariance, residuals))


def plain_intervals(space: Space, point: Floats, covariance: Floats, residuals: float) -> Floats:
    """Return the intervals that a covariance in the variables' own units implies, with no tests."""
    real = real_variables(space)
    deviations = np.sqrt(covariance.diagonal())[real] / np.where(space.linear, 1.0, point)[real]
    half_widths = _t_quantiles(np.array(residuals - len(real))) * deviations
    return _intervals(space, point, half_widths[:, None])
