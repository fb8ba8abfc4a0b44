"""Testing a fit's intervals by real runs: at each interval's ends, and far along the flattest direction.

A run's residuals are turned back into the move that a linear model would need to explain them. Where the
model is linear, that *apparent move* is the true one. Where it is shorter, the misfit rises more slowly than
the interval assumes. Unlike the misfit itself, it is little moved by jitter or by a bend in the valley.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.auto.fitting.least_squares import Box
from ppso_mpi.goals.fit.measurement import Measurement
from ppso_mpi.goals.fit.slopes import Slopes
from ppso_mpi.swarm.scores import Floats, Ints

# The labels of the points. That of an interval's end is the index of its real variable.
STEP = -1
_FAR = -2
NEIGHBOUR = -3  # another value of a discrete variable
PAIRED = -4  # an end of a pair that measures a slope

_END_ERRORS = 2.0  # how far out an end is tested, in standard errors
_FAR_ERRORS = 6.0
_SHORTEST_TEST = 0.3  # as a share of the wanted move. A bound that allows less limits the interval by itself
_NOISE_ALLOWANCE = 2.0  # standard deviations of an apparent move, that are added to it
_FLAT_RISE = 0.25  # of the true move. If both far runs seem shorter, the direction is flat
# A slope that jitter may hide is tested with runs at most so many reaches out,
_HIDDEN_REACHES = 2.5
_PROOF_DEVIATIONS = 4.0  # and is believed if they show it by this many standard deviations of the jitter,
_LEAK_SHARE = 0.1  # and by this share of their change along the steeper axes, which a bend can mimic
# With jitter, spare ranks try other points near the minimum, so that the best evaluation is likely one there.
_MOST_SPARE_STEPS = 7
_STEP_SPACING = 0.02  # as a share of the step


class Outcome(NamedTuple):
    """What the tests have shown."""

    slopes: Slopes  # with the flattest axis judged anew
    rises: Floats  # see `Measurement`
    has_enough_results: bool  # whether at least half of the runs have succeeded


def most_points(variables: int) -> int:
    """Return the size of a whole round of tests: a step, two far runs, and two ends for each variable."""
    return 3 + 2 * variables


def moves_to_test(measurement: Measurement) -> tuple[Floats, Ints]:
    """Return the moves to test, the most telling first, and their labels."""
    step, _ = measurement.step()
    moves, labels = _wanted_tests(measurement)
    return np.vstack((step, moves)), np.append(STEP, labels)


def spare_steps(measurement: Measurement, spare_ranks: int) -> Floats:
    """Return more moves to about the minimum, if there is jitter."""
    step, _ = measurement.step()
    count = min(spare_ranks, _MOST_SPARE_STEPS) if measurement.is_rough else 0
    shares = 1 - _STEP_SPACING * np.arange(1, count + 1)
    return np.outer(shares, step)


def _on_trial(measurement: Measurement) -> tuple[Measurement, int | None]:
    """Return what the tests assume, and the axis of the far runs.

    That is the steepest axis whose slope jitter may hide, which is given the benefit of the doubt. Without
    one it is the flattest that has a slope.
    """
    slopes = measurement.slopes
    if slopes.is_hidden.any():
        axis = int(slopes.is_hidden.argmax())
        return replace(measurement, slopes=slopes.with_rise(axis, 1.0)), axis
    sloping = np.flatnonzero(~slopes.is_flat)
    return measurement, int(sloping[-1]) if len(sloping) else None


def _wanted_tests(measurement: Measurement) -> tuple[Floats, Ints]:
    """Return the far runs and the ends, as far as the bounds allow them, with their labels."""
    assumed, axis = _on_trial(measurement)
    slopes = assumed.slopes
    box = assumed.base.box
    moves = []
    labels = []
    if axis is not None:
        length = _FAR_ERRORS * math.sqrt(slopes.least_variance)
        if slopes.is_hidden[axis]:
            length = min(length, _HIDDEN_REACHES * slopes.slopes[axis])
        for far in np.outer((length, -length), slopes.unit_moves[axis]):
            share = _share_within(far, box)
            if share >= _SHORTEST_TEST:
                moves.append(share * far)
                labels.append(_FAR)
    # A run far along an axis that proves flat would test nothing, so only those that need the axis use it.
    needs_axis = measurement.undetermined()[:, None]
    covariance = np.where(needs_axis, assumed.test_covariance, measurement.test_covariance)
    errors = np.sqrt(covariance.diagonal())
    is_determined = ~assumed.undetermined() & (errors > 0)
    order = np.argsort(-errors / slopes.reach, kind="stable")
    for j in order[is_determined[order]].tolist():
        # At its end, the other variables make up for it as well as they can.
        for end in np.outer((_END_ERRORS, -_END_ERRORS), covariance[j] / errors[j]):
            share = _share_within(end, box)
            if share >= _SHORTEST_TEST:
                moves.append(share * end)
                labels.append(j)
    return np.array(moves).reshape(-1, len(slopes.reach)), np.array(labels, dtype=np.int64)


def _share_within(move: Floats, box: Box) -> float:
    """Return how much of a move stays inside the bounds."""
    low, high = box
    room = np.where(move > 0, high, low)[move != 0]
    return float((room / move[move != 0]).min(initial=1.0))


def judge(measurement: Measurement, moves: Floats, labels: Ints, changes: Floats) -> Outcome:
    """Compare each test's apparent move with its true one. `changes` are NaN where an evaluation failed."""
    _, axis = _on_trial(measurement)
    has_result = np.isfinite(changes).all(axis=1) & (labels != STEP)
    slopes = measurement.slopes
    is_far = has_result & (labels == _FAR)
    if axis is not None and is_far.any():
        slopes = _after_far_runs(measurement, axis, moves[is_far], changes[is_far])
    is_end = has_result & (labels >= 0)
    rises = _rises_at_ends(slopes, moves[is_end], labels[is_end], changes[is_end])
    return Outcome(slopes, rises, bool(2 * has_result.sum() >= (labels != STEP).sum()))


def _noise(slopes: Slopes) -> float:
    """Return the standard deviation that jitter gives a change along one shape.

    Both of its evaluations have jitter, and one residual's worth of that lies along each shape.
    """
    return slopes.jitter * math.sqrt(2 / len(slopes.shapes))


def _after_far_runs(measurement: Measurement, axis: int, moves: Floats, changes: Floats) -> Slopes:
    """Return the slopes with this axis flat, or no longer flat, if the runs along it show that."""
    slopes = measurement.slopes
    seen = changes[:, :-1] @ slopes.shapes[:, axis]
    expected = slopes.slopes[axis] * slopes.true_shares[axis] * (moves / slopes.reach) @ slopes.axes[axis]
    if not expected.all():  # a move was rounded away
        return slopes
    if not slopes.is_hidden[axis]:
        rises = seen / expected + _NOISE_ALLOWANCE * _noise(slopes) / abs(expected)
        return slopes.with_rise(axis, 0.0) if (rises < _FLAT_RISE).all() else slopes
    # Curvature changes both runs alike, and a slope changes them in opposite ways. So each must show it.
    ahead = seen * np.sign(expected)
    steep_changes = np.linalg.norm(changes[:, :-1] @ slopes.shapes[:, :axis], axis=1)
    least = np.maximum(_FLAT_RISE * abs(expected), _LEAK_SHARE * steep_changes)
    least_sum = max(_PROOF_DEVIATIONS * _noise(slopes), math.sqrt(slopes.variance))
    if len(ahead) < 2 or (ahead < least).any() or ahead.sum() < least_sum:
        return slopes
    rise = float(ahead.sum() / abs(expected).sum())
    sloping = slopes.with_rise(axis, rise)
    to_end = _END_ERRORS * math.sqrt(sloping.least_variance) * sloping.unit_moves[axis]
    low, high = measurement.base.box
    # A slope too slight to rule out any value within the bounds may be no more than a bend in the valley.
    return sloping if (abs(to_end) < high - low).all() else slopes


def _rises_at_ends(slopes: Slopes, moves: Floats, variables: Ints, changes: Floats) -> Floats:
    """Return the rises, from the runs that tested an end of each of these variables."""
    allowances = _NOISE_ALLOWANCE * _noise(slopes) * np.linalg.norm(slopes.apparent_unit_moves, axis=0)
    rises = np.ones((len(slopes.reach), 2))
    for move, j, apparent in zip(moves, variables, slopes.apparent_moves(changes)):
        if move[j]:  # unless it was rounded away
            rises[j, int(move[j] > 0)] = apparent[j] / move[j] + allowances[j] / abs(move[j])
    return rises
