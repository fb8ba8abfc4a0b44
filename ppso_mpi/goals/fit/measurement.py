"""The slopes that a fit's last stage has measured at one place, and what they say of a nearby answer."""

import functools
from dataclasses import dataclass

import numpy as np

from ppso_mpi.algorithms.auto.fitting.least_squares import Box
from ppso_mpi.goals.fit.slopes import Mask, Slopes
from ppso_mpi.problem.misfit import Misfit
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.swarm.scores import Floats, Ints

_LONGEST_STEP = 3.0  # in reaches
# The answer is the minimum if a step would gain no more than the sum of these.
_TOLERATED_VARIANCES = 1.0
_TOLERATED_VARIANCES_PER_VARIABLE = 0.1
_TOLERATED_NOISE = 3.0  # standard deviations of the misfit's jitter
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

_CONFIRMING_RISE = 0.6  # if all rises are this close to 1, it does not matter how long the arms were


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
        """The sum of squares that the objective is made from, with any priors' penalty."""
        return self._misfit.total(self.data_misfit, len(self.series), self.prior_terms)

    @property
    def data_misfit(self) -> float:
        """The same without the penalty."""
        return float((self._misfit.terms(self.series) ** 2).sum())

    @property
    def prior_terms(self) -> Floats:
        return self._misfit.prior_terms(self.point)

    @property
    def has_absolute_sigmas(self) -> bool:
        return self._misfit.is_absolute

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
        """Return the residuals' variance at the answer, as a share of that at the base."""
        if answer.has_absolute_sigmas:
            return 1.0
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
