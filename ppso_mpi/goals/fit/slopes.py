"""Measuring a fit's Jacobian for its standard errors, by pairs of points on both sides of the answer.

The pairs lie along the principal axes, about a standard error out, or further if the solver's jitter would
hide so small a change. Half of a pair's difference gives the slope, free of the curvature. Its mean shows the
jitter. A *move* is a change of the real variables' search coordinates, and an *arm* is half of a pair's span.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.auto.fitting import least_squares
from ppso_mpi.algorithms.auto.fitting.least_squares import Box, LinearModel
from ppso_mpi.algorithms.auto.methods.quadratic import squared_lengths
from ppso_mpi.algorithms.auto.methods.state import StoredState, array
from ppso_mpi.goals.fit.scatter import Scatter
from ppso_mpi.swarm.scores import Floats

Mask = NDArray[np.bool_]

# A variable's *reach* is the longest arm that it may have.
_SHARE_OF_SIZE = 1 / 3
_SHARE_OF_RANGE = 0.25
_LEAST_LONE_ERRORS = 3  # standard errors that it would have if all the others were fixed,
_MOST_LONE_ERRORS = 100  # and as many as this if its bounds are far away
_SHARE_OF_RANGE_AT_ZERO = 0.01  # if nothing else is known
_FIRST_ARM = 0.03  # of the reach, while the slopes are unknown

# By how much an arm is to change the residuals: one standard deviation, or the greatest of these.
_JITTERS = 3.0
_SHARE_OF_RESIDUALS = 0.25  # enough for a jitter of a tenth of the scatter, which may not yet have shown
_MOST_DEVIATIONS = 5.0  # that this share may be. A long series would else have its slopes bent
_SHORTEST_ARMS = 0.3  # as a share of what the measured jitter calls for
_AMPLE_ARMS = 0.6  # the same, above which they are not worth measuring again
_SHORT_OF_REACH = 0.5  # in reaches. They must be ample if jitter hides the slope along so short an arm
_LONGEST_ARMS = 8  # times those that would be chosen now

# An axis is flat if its slope is under this many times what the jitter alone would give,
_FLAT_WITHIN_JITTERS = 2.0
_FLAT_DEVIATIONS = 0.03  # or if its whole reach changes the residuals by less than this
_LEAST_TRUE_SHARE = 0.25  # of a slope, that is taken to be more than jitter
_WORST_CONDITION = 1e12  # of the arms
_PENALTY_FACTOR = 30  # times both the residuals' length and the change at the pair's other end


def reaches(sizes: Floats, box: Box, factor: Floats | None, deviation: float) -> Floats:
    """Return the longest arm for each variable: part of its size, or more if its effect is small.

    Args:
        sizes: Of the variables' values. For a logarithm it is 1.
        box: The moves to the bounds.
        factor: The Jacobian in any square form, if it is known.
        deviation: Of a residual.
    """
    low, high = box
    lengths = _SHARE_OF_SIZE * sizes
    if factor is not None:
        lone_errors = deviation / (np.linalg.norm(factor, axis=0) + 1e-300)
        within_bounds = np.minimum(-low, high) / 2
        by_effect = within_bounds.clip(_LEAST_LONE_ERRORS * lone_errors, _MOST_LONE_ERRORS * lone_errors)
        lengths = np.maximum(lengths, by_effect)
    lengths = np.where(lengths > 0, lengths, _SHARE_OF_RANGE_AT_ZERO * (high - low))
    return np.minimum(lengths, _SHARE_OF_RANGE * (high - low))


def first_arms(reach: Floats) -> Floats:
    """Return a short arm along each variable."""
    return np.diag(_FIRST_ARM * reach)


def usual_arms(factor: Floats, reach: Floats, scatter: Scatter, jitter: float) -> Floats:
    """Return the arms for a Jacobian of about this form, and this length of the jitter in one evaluation."""
    for_unseen_jitter = min(_SHARE_OF_RESIDUALS * scatter.length, _MOST_DEVIATIONS * scatter.deviation)
    change = max(scatter.deviation, _JITTERS * jitter, for_unseen_jitter)
    return _arms_that_change(factor, reach, change, scatter.resolution)


def _arms_that_change(factor: Floats, reach: Floats, change: float, resolution: float) -> Floats:
    """Return a move along each principal axis that changes the residuals by this much, or goes its reach."""
    _, slopes, axes = np.linalg.svd(least_squares.finite(factor * reach))
    change = max(change, resolution * slopes[0], 1e-300)
    lengths = change / np.maximum(slopes, change)
    return lengths[:, None] * axes * reach


def centre_within(box: Box, arms: Floats) -> Floats:
    """Return the move that changes the residuals least, after which the arms stay inside the bounds."""
    extents = abs(arms).max(axis=0)
    low = np.minimum(box[0] + extents, box[1] - extents)
    high = box[1] - extents
    start = np.zeros(len(extents)).clip(low, high)
    if not start.any():
        return start
    in_arms = np.linalg.pinv(arms / extents).T
    model = LinearModel.unconstrained(in_arms, in_arms @ (start / extents))
    moves = ((low - start) / extents, (high - start) / extents)
    return start + extents * least_squares.step(model, len(extents), moves)


@dataclass
class Slopes(StoredState):
    """A measured Jacobian, by its principal axes, with the steepest first. It is empty until measured."""

    reach: Floats = array(0)
    axes: Floats = array(0, 0)  # in rows of length 1, with each variable in units of its reach
    slopes: Floats = array(0)  # along each axis, without the part that is jitter
    shapes: Floats = array(0, 0)  # how the residuals change along each axis, in columns of length 1
    true_shares: Floats = array(0)  # of each slope as it was seen. The rest is jitter
    offsets: Floats = array(0)  # the working residuals' component along each shape
    is_flat: Mask = array(0, dtype=bool)
    is_hidden: Mask = array(0, dtype=bool)  # taken for flat only because jitter may hide its slope
    offset_covariances: Floats = array(0, 0, 0)  # the part that each pool of groups adds
    freedoms: Floats = array(0)  # of each pool's variance
    least_change: float = 0.0  # of the residuals, that a run can be trusted to show
    jitter: float = 0.0  # the length of its vector, in one evaluation
    misfit_noise: float = 0.0  # the standard deviation that it gives the misfit
    is_well_spaced: bool = False  # whether the arms were about as long as they should be
    could_be_sharper: bool = False  # with longer arms, though these will do

    @classmethod
    def measured(cls, ends: Floats, changes: Floats, reach: Floats, scatter: Scatter) -> Self | None:
        """Work out the slopes, or return None if too many evaluations have failed.

        Args:
            ends: The moves from the answer: all pairs' first ends, and then their second ends.
            changes: What `scatter.change_to` gave at each, or NaN. The answer stands in for a failed end.
            reach: Of each variable.
            scatter: Of the answer's residuals.
        """
        has_failed = ~np.isfinite(changes.sum(axis=1)) | _is_penalty(ends / reach, changes, scatter.length)
        is_usable = ~has_failed[:, None]
        first_ends, second_ends = np.split(np.where(is_usable, ends / reach, 0.0), 2)
        firsts, seconds = np.split(least_squares.finite(np.where(is_usable, changes, 0.0)), 2)
        arms = (first_ends - second_ends) / 2
        if not np.linalg.cond(arms) < _WORST_CONDITION:
            return None
        estimator = np.linalg.pinv(arms)
        columns = estimator @ (firsts - seconds) / 2
        shapes, seen_slopes, axes = np.linalg.svd(columns[:, :-1].T, full_matrices=False)

        is_whole = is_usable.reshape(2, -1).all(axis=0)
        jitter = _jitter_in((firsts + seconds)[is_whole, :-1] / 2, shapes)
        least_change = scatter.resolution * seen_slopes[0]
        # The residuals include the jitter, so more than their length is curvature.
        jitter = min(jitter, max(scatter.length, least_change))
        axis_arms = 1 / np.sqrt(squared_lengths(axes @ estimator))  # what the arms amount to along each axis
        false_slopes = jitter / (math.sqrt(2) * axis_arms)
        true_squares = np.maximum(seen_slopes**2 - false_slopes**2, (_LEAST_TRUE_SHARE * seen_slopes) ** 2)
        slopes = np.sqrt(true_squares)
        is_level = slopes <= _FLAT_DEVIATIONS * max(scatter.deviation, least_change)
        is_hidden = (seen_slopes <= _FLAT_WITHIN_JITTERS * false_slopes) & ~is_level
        offsets = axes @ columns[:, -1] / (seen_slopes + 1e-300)

        factor = slopes[:, None] * axes / reach
        shortest_share, is_short_enough = _spacing(factor, arms, reach, scatter, jitter)
        would_show_further_out = (is_hidden & (axis_arms < _SHORT_OF_REACH)).any()
        is_long_enough = shortest_share >= (_AMPLE_ARMS if would_show_further_out else _SHORTEST_ARMS)
        covariances, freedoms = _offset_covariances(shapes * ~is_level, scatter)
        return cls(
            reach=reach,
            axes=axes,
            slopes=slopes,
            shapes=shapes,
            true_shares=slopes / (seen_slopes + 1e-300),
            offsets=offsets,
            is_flat=is_level | is_hidden,
            is_hidden=is_hidden,
            offset_covariances=covariances,
            freedoms=freedoms,
            least_change=float(least_change),
            jitter=jitter,
            misfit_noise=2 * jitter * scatter.deviation,
            is_well_spaced=is_long_enough and is_short_enough,
            could_be_sharper=shortest_share < _AMPLE_ARMS,
        )

    def __bool__(self) -> bool:
        return bool(len(self.slopes))

    @property
    def factor(self) -> Floats:
        """The Jacobian in a square form."""
        return self.slopes[:, None] * self.axes / self.reach

    @property
    def unit_moves(self) -> Floats:
        """For each axis, the move that changes the residuals by a length of 1. It is 0 for a flat one."""
        lengths = np.where(self.is_flat, 0.0, 1 / (self.slopes + 1e-300))
        return lengths[:, None] * self.axes * self.reach

    @property
    def variance(self) -> float:
        """The rise of the misfit at one standard error from the minimum."""
        by_axis = self.offset_covariances.sum(axis=0).diagonal()[~self.is_flat]
        return float(by_axis.mean()) if len(by_axis) else 0.0

    @property
    def least_variance(self) -> float:
        """The least rise of the misfit that matters. With exact data, it is more than `variance`."""
        return max(self.variance, self.least_change**2, 1e-300)

    @property
    def are_data_exact(self) -> bool:
        """Whether the residuals are no more than the rounding of the arithmetic."""
        return self.variance < self.least_variance

    def covariances(self) -> Floats:
        """Return the part of the variables' covariance that each pool adds, leaving out the flat axes."""
        moves = self.unit_moves
        return moves.T @ self.offset_covariances @ moves

    def with_rise(self, axis: int, rise: float) -> Self:
        """Return the slopes, given that a move along this axis has shown `rise` times the expected change.

        A rise of 0 makes it flat. Otherwise the slope becomes the geometric mean of the two measurements,
        whose jitters are independent and so cancel.
        """
        is_axis = np.arange(len(self.slopes)) == axis
        if not rise:
            return replace(self, is_flat=self.is_flat | is_axis)
        factors = np.where(is_axis, math.sqrt(rise), 1.0)
        return replace(
            self,
            slopes=self.slopes * factors,
            true_shares=self.true_shares * factors,
            is_flat=self.is_flat & ~is_axis,
        )

    def step(self, radius: float, box: Box) -> tuple[Floats, float]:
        """Return the Gauss-Newton move, within this many reaches, and the decrease that it should give."""
        factor = (self.slopes * ~self.is_flat)[:, None] * self.axes
        model = LinearModel.unconstrained(factor, np.where(self.is_flat, 0.0, self.offsets))
        move = np.nan_to_num(least_squares.step(model, radius, (box[0] / self.reach, box[1] / self.reach)))
        return move * self.reach, float(model.decrease(move))

    @property
    def apparent_unit_moves(self) -> Floats:
        """The move that explains a change of length 1 along each shape, which jitter has turned aside."""
        return self.unit_moves / (self.true_shares[:, None] + 1e-300)

    def apparent_moves(self, changes: Floats) -> Floats:
        """Return, for each change of the residuals, the move that explains it best if the model is linear."""
        return changes[:, :-1] @ self.shapes @ self.apparent_unit_moves


def _is_penalty(ends: Floats, changes: Floats, residual_length: float) -> Mask:
    """Return at which ends the model has given a huge value in place of a failure.

    Such a change dwarfs that at the pair's other end, which a slope or a bend would change about as much.
    """
    partners = np.roll(np.arange(len(ends)), len(ends) // 2)
    distances = np.linalg.norm(ends, axis=1)
    is_centred = distances[partners] > distances / 2  # beside a bound, the other end may be at the answer
    lengths = np.linalg.norm(changes[:, :-1], axis=1)
    return is_centred & (lengths > _PENALTY_FACTOR * np.maximum(lengths[partners], residual_length))


def _spacing(
    factor: Floats, arms: Floats, reach: Floats, scatter: Scatter, jitter: float
) -> tuple[float, bool]:
    """Compare arms, in units of the reach, with those that the Jacobian and jitter that they show call for.

    Returns:
        Their least length in any direction as a share of that, and whether none is much too long.
    """
    needed_change = max(scatter.deviation, _JITTERS * jitter)
    least_arms = _arms_that_change(factor, reach, needed_change, scatter.resolution) / reach
    longest_arms = _LONGEST_ARMS * usual_arms(factor, reach, scatter, jitter) / reach
    shortest_share = 1 / np.linalg.norm(least_arms @ np.linalg.pinv(arms), 2)
    longest_share = np.linalg.norm(arms @ np.linalg.pinv(longest_arms), axis=1).max()
    return float(shortest_share), bool(longest_share <= 1)


def _jitter_in(means: Floats, shapes: Floats) -> float:
    """Estimate the jitter's length, from each pair's mean change where no move of the variables explains it.

    Curvature adds to that along the long arms, so the lower median is taken.
    """
    rows, variables = shapes.shape
    if not len(means) or rows <= variables:
        return 0.0
    unexplained = np.sort(squared_lengths(means - means @ shapes @ shapes.T))
    lower_median = unexplained[(len(means) - 1) // 2] * rows / (rows - variables)
    return float(np.sqrt(lower_median / 1.5))  # half of each end's variance, and all of the answer's


def _offset_covariances(shapes: Floats, scatter: Scatter) -> tuple[Floats, Floats]:
    """Return each pool's part of the covariance of the offsets, and its degrees of freedom."""
    groups = scatter.row_groups
    variances = scatter.variances(shapes)
    weighted = shapes * np.sqrt(variances.values)[groups, None]
    by_pool = [weighted[variances.pools[groups] == pool] for pool in range(len(variances.freedoms))]
    return np.array([rows.T @ rows for rows in by_pool]), variances.freedoms
