"""Testing a fit's intervals by real runs: at each interval's ends, and far along the flattest direction.

A run's residuals are turned back into the move that a linear model would need to explain them. Where the
model is linear, that *apparent move* is the true one. Where it is shorter, the misfit rises more slowly than
the interval assumes. Unlike the misfit itself, it is little moved by jitter or by a bend in the valley.
"""

import math
from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.auto.fitting.least_squares import Box
from ppso_mpi.goals.fit.uncertainty import Measurement
from ppso_mpi.goals.last_stage import Room
from ppso_mpi.swarm.scores import Floats, Ints

# The labels of the points. That of an interval's end is the index of its real variable.
STEP = -1
_FAR = -2

_END_ERRORS = 2.0  # how far out an end is tested, in standard errors
_FAR_ERRORS = 6.0
_SHORTEST_TEST = 0.3  # as a share of the wanted move. A bound that allows less limits the interval by itself
_NOISE_ALLOWANCE = 2.0  # standard deviations of an apparent move, that are added to it
_FLAT_RISE = 0.25  # of the true move. If both far runs seem shorter, the direction is flat
# With jitter, spare ranks try other points near the minimum, so that the best evaluation is likely one there.
_MOST_STEPS = 8
_STEP_SPACING = 0.02  # as a share of the step


class Outcome(NamedTuple):
    """What the tests have shown."""

    rises: Floats  # see `Measurement`
    flat_axis: int | None  # the flattest that had a slope, if it has proved to have none
    is_complete: bool


def most_points(variables: int) -> int:
    """Return the size of a whole round of tests: a step, two far runs, and two ends for each variable."""
    return 3 + 2 * variables


def moves_to_test(measurement: Measurement, room: Room) -> tuple[Floats, Ints]:
    """Return the moves to test that there is room for, the most telling first, and their labels."""
    step, _ = measurement.step()
    moves, labels = _wanted_tests(measurement)
    steps = 1
    if measurement.is_rough:
        steps += min(-(1 + len(moves)) % room.width, _MOST_STEPS - 1)
    shares = 1 - _STEP_SPACING * np.arange(1, steps)
    moves = np.vstack((step, moves, np.outer(shares, step)))
    labels = np.concatenate(([STEP], labels, np.full(steps - 1, STEP)))
    count = int(min(len(moves), room.points))
    return moves[:count], labels[:count]


def _flattest_axis(measurement: Measurement) -> int | None:
    sloping = np.flatnonzero(~measurement.slopes.is_flat)
    return int(sloping[-1]) if len(sloping) else None


def _wanted_tests(measurement: Measurement) -> tuple[Floats, Ints]:
    """Return the far runs and the ends, as far as the bounds allow them, with their labels."""
    slopes = measurement.slopes
    variables = len(slopes.reach)
    wanted: list[tuple[Floats, int]] = []
    axis = _flattest_axis(measurement)
    if axis is not None:
        far = _FAR_ERRORS * math.sqrt(slopes.least_variance) * slopes.unit_moves[axis]
        wanted += [(far, _FAR), (-far, _FAR)]
    covariance = measurement.test_covariance
    errors = np.sqrt(covariance.diagonal())
    is_determined = ~measurement.undetermined() & (errors > 0)
    for j in np.argsort(-errors / slopes.reach, kind="stable").tolist():
        if is_determined[j]:  # at its end, the other variables make up for it as well as they can
            end = _END_ERRORS * covariance[j] / errors[j]
            wanted += [(end, j), (-end, j)]

    moves = []
    labels = []
    for move, label in wanted:
        share = _share_within(move, measurement.base.box)
        if share >= _SHORTEST_TEST:
            moves.append(share * move)
            labels.append(label)
    return np.array(moves).reshape(-1, variables), np.array(labels, dtype=np.int64)


def _share_within(move: Floats, box: Box) -> float:
    """Return how much of a move stays inside the bounds."""
    low, high = box
    room = np.where(move > 0, high, low)[move != 0]
    return float((room / move[move != 0]).min(initial=1.0))


def judge(measurement: Measurement, moves: Floats, labels: Ints, changes: Floats) -> Outcome:
    """Compare each test's apparent move with its true one. `changes` are NaN where an evaluation failed."""
    slopes = measurement.slopes
    has_result = np.isfinite(changes).all(axis=1) & (labels != STEP)
    apparent_moves = slopes.apparent_moves(np.nan_to_num(changes))
    # Both the test and the base have jitter, and one residual's worth of it lies along each shape.
    noise = _NOISE_ALLOWANCE * slopes.jitter * math.sqrt(2 / len(slopes.shapes))
    noise_by_variable = noise * np.linalg.norm(slopes.unit_moves, axis=0)

    rises = np.ones((len(slopes.reach), 2))
    for row in np.flatnonzero(has_result & (labels >= 0)):
        j = labels[row]
        true = moves[row, j]
        if true:  # unless it was rounded away
            side = int(true > 0)
            rises[j, side] = apparent_moves[row, j] / true + noise_by_variable[j] / abs(true)

    flat_axis = _flattest_axis(measurement)
    is_far = has_result & (labels == _FAR)
    if flat_axis is not None:
        along_axis = slopes.slopes[flat_axis] * slopes.axes[flat_axis] / slopes.reach
        true_lengths = moves[is_far] @ along_axis
        far_rises = apparent_moves[is_far] @ along_axis / true_lengths + noise / abs(true_lengths)
        if not (len(far_rises) and (far_rises < _FLAT_RISE).all()):
            flat_axis = None

    wanted = len(_wanted_tests(measurement)[1])
    is_complete = (labels != STEP).sum() == wanted and 2 * has_result.sum() >= wanted
    return Outcome(rises, flat_axis, bool(is_complete))
