"""A fit's standard errors and intervals, from the slopes that its last stage has measured and tested."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.auto.fitting.least_squares import Box
from ppso_mpi.goals.answer import MOST_NAMED
from ppso_mpi.goals.fit.scatter import NoErrors, Scatter
from ppso_mpi.goals.fit.slopes import Mask, Slopes
from ppso_mpi.messages import listed
from ppso_mpi.problem.estimates import Linearisation
from ppso_mpi.problem.misfit import SKETCH_LENGTH, Misfit
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.problem.search_space.variables import Real
from ppso_mpi.results.warnings import ResultWarning
from ppso_mpi.swarm.scores import Floats, Ints

NOT_SETTLED = (
    "the run ended before it had settled on a minimum and measured it. Resume it with more evaluations, and "
    "with a stricter target or more patience if one of those ended it"
)
UNTESTED = ResultWarning(
    "untested", "The intervals have not been fully tested by runs of the model. Resume with more evaluations."
)
_UNTESTABLE = ResultWarning(
    "untested",
    "Runs of the model could not confirm the intervals: near the answer it fails, or is too rough.",
)

_LONGEST_STEP = 3.0  # in reaches
# The answer is the minimum if a step would gain no more than the sum of these.
_TOLERATED_VARIANCES = 1.0
_TOLERATED_VARIANCES_PER_VARIABLE = 0.1
_TOLERATED_NOISE = 3.0  # standard deviations of the misfit's jitter
_HOPELESS_GAIN = 10  # times that sum. Further from the minimum, errors mean nothing
_UNFORESEEN_GAIN = 4  # times that sum. An answer that is so far below the predicted minimum belies the slopes
_ROUGH_VARIANCES = 0.1  # a jitter that moves the misfit by more can make a worse point look best
_LOUD_JITTER = 0.3  # as a share of the residuals' length

# Slopes hold for an answer that is within either of these of where they were measured.
_COVERED_ERRORS = 4.0
_COVERED_REACH = 0.03

# A variable takes part in the flat directions if they move it by this share of its reach,
_CLEAR_PART = 0.2
_LEAST_PART = 0.02  # or by this share, and also by so many of the standard errors that it has without them:
_PART_IN_ERRORS = 0.7
_LEAST_LINK = 0.02  # between two variables in the flat directions, for them to be named together

# What becomes of an interval's end, by its rise.
_LINEAR_RISE = 0.8  # below it, the end is moved out
_DOUBTFUL_RISE = 0.5  # below it, there is a warning
_CONFIRMING_RISE = 0.6  # if all are this close to 1, it does not matter how long the arms were
_LEAST_RISE = 0.1
_STRETCH_POWER = 1.5  # the rise falls further beyond the end, so the stretch is more than its inverse

_MOST_PROVISIONAL_JITTER = 0.01  # as a share of the residuals' length
_WORST_PROVISIONAL_CONDITION = 1e3  # of a Jacobian with columns of length 1


def real_variables(space: Space) -> Ints:
    """Return the numbers of the variables that are neither fixed nor discrete."""
    return np.flatnonzero((space.low < space.high) & ~space.discrete)


class Place:
    """An evaluated point, from which moves of the real variables are measured in search coordinates."""

    def __init__(self, space: Space, misfit: Misfit, point: Floats, series: Floats) -> None:
        self.space = space
        self.point = point
        self.series = series
        self.real = real_variables(space)
        self._misfit = misfit
        self._coordinates = space.coordinates(point[None])[0]

    @functools.cached_property
    def misfit(self) -> float:
        """The sum of squares that the objective is made from."""
        return float((self._misfit.terms(self.series) ** 2).sum())

    @property
    def box(self) -> Box:
        """The least and the greatest move that stay within the bounds. A search may have left them."""
        low = self.space.low - self._coordinates
        high = self.space.high - self._coordinates
        is_outside = (low > 0) | (high < 0)
        margin = np.where(is_outside, abs(low) + abs(high), 0.0)
        return (low - margin)[self.real], (high + margin)[self.real]

    @property
    def sizes(self) -> Floats:
        """The move by which each real variable would change by about its own value."""
        return np.where(self.space.linear, abs(self.point), 1.0)[self.real]

    def move_to(self, points: Floats) -> Floats:
        """Return the move to one point, or to each of several."""
        coordinates = self.space.coordinates(np.atleast_2d(points)).reshape(points.shape)
        return (coordinates - self._coordinates)[..., self.real]

    def coordinates_after(self, moves: Floats) -> Floats:
        """Return the search coordinates that each move leads to."""
        coordinates = np.tile(self._coordinates, (len(moves), 1))
        coordinates[:, self.real] += moves
        is_inside = (self.space.low <= self._coordinates) & (self._coordinates <= self.space.high)
        return np.where(is_inside, coordinates.clip(self.space.low, self.space.high), coordinates)

    def has_discrete_values_of(self, point: Floats) -> bool:
        return bool((point == self.point)[self.space.discrete].all())


@dataclass
class Measurement:
    """The slopes at one place, with what the tests made of them.

    Attributes:
        rises: For each real variable's lower and upper end, its apparent move as a share of the true one.
        rivalled: The numbers of the discrete variables of which another value fits about as well.
        is_tested: Whether all tests were made.
        is_held: Whether a constraint forbids the step to the minimum.
        was_cut_short: Whether more evaluations would have been used.
    """

    base: Place
    slopes: Slopes
    rises: Floats
    rivalled: Ints
    is_tested: bool
    is_held: bool
    was_cut_short: bool

    @functools.cached_property
    def test_covariance(self) -> Floats:
        """The covariance of the real variables, but wider if exact data would leave only rounding."""
        slopes = self.slopes
        if slopes.are_data_exact:
            return slopes.least_variance * slopes.unit_moves.T @ slopes.unit_moves
        return slopes.covariances().sum(axis=0)

    @property
    def is_rough(self) -> bool:
        return self.slopes.misfit_noise > _ROUGH_VARIANCES * self.slopes.least_variance

    @property
    def is_drowned(self) -> bool:
        """Whether a slope is hidden by jitter that makes up much of the residuals."""
        slopes = self.slopes
        is_loud = slopes.jitter**2 > _LOUD_JITTER**2 * self.base.misfit
        return bool(is_loud and (slopes.is_hidden & slopes.is_flat).any())

    @property
    def is_confirmed(self) -> bool:
        """Whether all tests were made, and show that the slopes were measured at a scale that will do."""
        is_borne_out = not self.slopes.is_flat.any() and (abs(self.rises - 1) < _CONFIRMING_RISE).all()
        return self.is_tested and bool(self.slopes.is_well_spaced or is_borne_out)

    def step(self) -> tuple[Floats, float]:
        """Return the move from the base to the minimum, and what it should gain."""
        return self.slopes.step(_LONGEST_STEP, self.base.box)

    def undetermined(self) -> Mask:
        """Return which real variables take part in a flat direction."""
        slopes = self.slopes
        parts = np.linalg.norm(slopes.axes[slopes.is_flat], axis=0)
        errors = np.sqrt(self.test_covariance.diagonal()) / slopes.reach
        return (parts > _CLEAR_PART) | (parts > np.maximum(_LEAST_PART, _PART_IN_ERRORS * errors))

    def shrinkage(self, answer: Place) -> float:
        """Return the answer's misfit as a share of the base's, and so that of their variances."""
        return answer.misfit / self.base.misfit if self.base.misfit else 1.0

    def _variance_at(self, answer: Place) -> float:
        """Return the least rise of the misfit that matters at the answer."""
        return max(self.shrinkage(answer) * self.slopes.variance, self.slopes.least_change**2, 1e-300)

    def excess(self, answer: Place) -> float:
        """Return how far the answer's misfit is above the minimum's, in units of what is tolerated."""
        slopes = self.slopes
        variances = _TOLERATED_VARIANCES + _TOLERATED_VARIANCES_PER_VARIABLE * len(slopes.reach)
        tolerated = variances * self._variance_at(answer) + _TOLERATED_NOISE * slopes.misfit_noise
        _, gain = self.step()
        return (answer.misfit - self.base.misfit + gain) / tolerated

    def is_minimum(self, answer: Place) -> bool:
        return self.excess(answer) <= 1

    def is_descending(self, answer: Place) -> bool:
        """Return whether the answer has gained on the base, and has further to go."""
        return answer.misfit < self.base.misfit and not (self.is_held or self.is_minimum(answer))

    def covers(self, answer: Place) -> bool:
        """Return whether the slopes hold at the answer. It may lie anywhere along a flat direction."""
        errors = np.sqrt(self.test_covariance.diagonal())
        distances = np.where(self.undetermined(), 0.0, abs(self.base.move_to(answer.point)))
        is_tiny = distances <= _COVERED_REACH * self.slopes.reach
        # A base that is far from the minimum has large errors of its own, which must not excuse the distance.
        fall = self.base.misfit - answer.misfit
        allowed_fall = (
            _COVERED_ERRORS**2 * self._variance_at(answer) + _TOLERATED_NOISE * self.slopes.misfit_noise
        )
        is_near = is_tiny | ((distances <= _COVERED_ERRORS * errors) & (fall <= allowed_fall))
        is_same_minimum = self.excess(answer) > -_UNFORESEEN_GAIN
        return bool(is_near.all()) and is_same_minimum and self.base.has_discrete_values_of(answer.point)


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

    is_undetermined = measurement.undetermined()
    deviations = np.where(is_undetermined, math.inf, np.sqrt(covariance.diagonal()))
    rises = measurement.rises.clip(_LEAST_RISE)
    stretches = np.where(rises < _LINEAR_RISE, rises**-_STRETCH_POWER, 1.0)
    half_widths = (_t_quantiles(_freedoms(by_pool, slopes.freedoms)) * deviations)[:, None] * stretches
    errors = Errors(
        _in_own_units(covariance, is_undetermined, answer),
        _intervals(answer.space, answer.point, half_widths),
    )
    return errors, _warnings(measurement, answer, deviations, is_minimum=excess <= 1)


def _freedoms(by_pool: Floats, freedoms: Floats) -> Floats:
    """Return each variable's degrees of freedom, by the Welch-Satterthwaite equation."""
    parts = by_pool.diagonal(axis1=1, axis2=2)
    shares = parts / parts.sum(axis=0)
    return np.nan_to_num(1 / (shares**2 / freedoms[:, None]).sum(axis=0), nan=freedoms.min())


def _t_quantiles(freedoms: Floats) -> Floats:
    """Return the half width of a 95% interval in standard errors, by Student's t."""
    from scipy.special import stdtrit  # it is slow to import

    return stdtrit(freedoms, 0.975)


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
    return Errors(covariance, plain_intervals(answer.space, answer.point, covariance, len(answer.series)))


def plain_intervals(space: Space, point: Floats, covariance: Floats, residuals: int) -> Floats:
    """Return the intervals that a covariance in the variables' own units implies, with no tests."""
    real = real_variables(space)
    deviations = np.sqrt(covariance.diagonal())[real] / np.where(space.linear, 1.0, point)[real]
    half_widths = _t_quantiles(np.array(residuals - len(real))) * deviations
    return _intervals(space, point, half_widths[:, None])


def _warnings(
    measurement: Measurement, answer: Place, deviations: Floats, is_minimum: bool
) -> list[ResultWarning]:
    space = answer.space
    names = np.array([space.names[j] for j in answer.real], dtype=object)
    warnings = []
    is_vague = 2 * deviations > (space.high - space.low)[answer.real]
    if is_vague.any():
        text = f"The data cannot determine {_listed(names[is_vague])}: other values fit about as well."
        sentences = [text, *_trades(measurement, names)]
        if measurement.is_drowned:
            sentences.append("The model's own noise is large, and may be what hides the difference.")
        warnings.append(ResultWarning("undetermined", " ".join(sentences)))
    if len(measurement.rivalled):
        rivalled = listed([space.names[j] for j in measurement.rivalled], MOST_NAMED)
        text = (
            f"The data cannot determine {rivalled}: another value fits about as well, once the real "
            "variables are fitted again. Their intervals hold only for the value that is given."
        )
        warnings.append(ResultWarning("undetermined", text))
    if not is_minimum:
        cause = "A constraint holds the fit back" if measurement.is_held else "This is not yet a minimum"
        warnings.append(ResultWarning("not_minimum", f"{cause}, so the intervals are rough."))
    is_nonlinear = (measurement.rises.min(axis=1) < _DOUBTFUL_RISE) & ~is_vague
    if is_nonlinear.any():
        text = (
            f"The model is far from linear within the interval of {_listed(names[is_nonlinear])}: a run at "
            "its end was not as the slopes predict. The interval has been widened, but is rough."
        )
        warnings.append(ResultWarning("nonlinear", text))
    if not measurement.is_confirmed:
        warnings.append(UNTESTED if measurement.was_cut_short else _UNTESTABLE)
    if on_bound := space.on_bound(answer.point):
        text = f"The intervals do not allow for the bound that {listed(list(on_bound))} sits on."
        warnings.append(ResultWarning("interval_at_bound", text))
    return warnings


def _listed(names: np.ndarray) -> str:
    return listed(names.tolist(), MOST_NAMED)


def _trades(measurement: Measurement, names: np.ndarray) -> list[str]:
    """Return a sentence for each set of variables that share a flat direction, and one for those alone."""
    from scipy.sparse.csgraph import connected_components  # it is slow to import

    is_undetermined = measurement.undetermined()
    names = names[is_undetermined]
    flat_axes = measurement.slopes.axes[measurement.slopes.is_flat][:, is_undetermined]
    count, sets = connected_components(abs(flat_axes.T @ flat_axes) > _LEAST_LINK)
    is_alone = np.bincount(sets, minlength=count)[sets] == 1
    sentences = []
    for number in np.unique(sets[~is_alone]):
        sentences.append(f"These trade against each other, so fix one: {_listed(names[sets == number])}.")
    if is_alone.any():
        sentences.append(f"No effect could be measured of {_listed(names[is_alone])}.")
    return sentences
