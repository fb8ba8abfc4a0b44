"""Measures of a swarm, and the writing of its history."""

import math

import numpy as np
from numba import types

from ppso_mpi.swarm.jit import kernel
from ppso_mpi.swarm.layout import (
    ACTIVITY_GAUGE,
    BEST_GAUGE,
    DIVERSITY_GAUGE,
    INERTIA_GAUGE,
    SPEEDS_ROW,
    SQUARES_ROW,
    SUMS_ROW,
    VIOLATION_GAUGE,
    HistoryBuffer,
    Rules,
    State,
)
from ppso_mpi.swarm.pipeline import helper
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, Ints
from ppso_mpi.swarm.vectors import copy, fill, total

# History measures a larger swarm on this many of its particles, so that watching stays cheap.
MEASURED_PARTICLES = 64
# Inertia, c1 and c2 are the first coefficients, and their gauges are in the same order.
_RECORDED_COEFFICIENTS = 3


@helper
def coefficient(ramp: Floats, which: int, step: int, horizon: int) -> float:
    """Return a coefficient's value at a step (Suzuki's Eq. 7). Past the horizon it keeps its last value."""
    start = ramp[which, 0]
    end = ramp[which, 1]
    return start + (end - start) * (min(step, horizon) / horizon)


@helper
def activity(squares: Floats, particles: int, speed_weight: Floats) -> float:
    """Return the root-mean-square speed (Suzuki's Eq. 13).

    It takes each coordinate's sum of squared speeds, and overwrites them.
    """
    for j in range(len(squares)):
        squares[j] *= speed_weight[j]
    return math.sqrt(total(squares) / (particles * len(squares)))


@helper
def _sum_particles(position: Floats, velocity: Floats, sums: Floats, squares: Floats, speeds: Floats) -> None:
    """Add up, for each coordinate, the particles' offsets, the squares of those, and their squared speeds.

    The offsets are from the first particle, and so keep their precision far from the origin.
    """
    particles, dimensions = position.shape
    for j in range(dimensions):
        sums[j] = 0.0
        squares[j] = 0.0
        speeds[j] = velocity[0, j] * velocity[0, j]
    for i in range(1, particles):
        for j in range(dimensions):
            offset = position[i, j] - position[0, j]
            sums[j] += offset
            squares[j] += offset * offset
            speeds[j] += velocity[i, j] * velocity[i, j]


@helper
def _diversity(sums: Floats, squares: Floats, particles: int) -> float:
    """Return the standard deviation of the positions (Begum and Sugumar's Eq. 7).

    It takes each coordinate's sums of offsets and of their squares, and overwrites the former.
    """
    for j in range(len(sums)):
        sums[j] *= sums[j]
    squared_deviations = max(total(squares) - total(sums) / particles, 0.0)
    return math.sqrt(squared_deviations / max(particles - 1, 1))


@helper
def record_swarm(state: State, rules: Rules, history: HistoryBuffer, swarm: int, step: int, row: int) -> None:
    """Update a swarm's gauges after `step`, and copy them and some positions to a row of the history."""
    gauges = state.gauges[swarm]
    particles = min(state.position.shape[1], MEASURED_PARTICLES)
    gauges[VIOLATION_GAUGE] = state.leader_score[swarm, VIOLATION]
    gauges[BEST_GAUGE] = state.leader_score[swarm, VALUE]
    for which in range(_RECORDED_COEFFICIENTS):
        gauges[INERTIA_GAUGE + which] = coefficient(state.ramp[swarm], which, step, rules.horizon)
    sums = rules.scratch[SUMS_ROW]
    squares = rules.scratch[SQUARES_ROW]
    speeds = rules.scratch[SPEEDS_ROW]
    _sum_particles(state.position[swarm][:particles], state.velocity[swarm], sums, squares, speeds)
    gauges[ACTIVITY_GAUGE] = activity(speeds, particles, rules.speed_weight)
    gauges[DIVERSITY_GAUGE] = _diversity(sums, squares, particles)
    copy(gauges, history.gauges[swarm, row])
    for i in range(history.positions.shape[2]):
        copy(state.position[swarm, i], history.positions[swarm, row, i])


@helper
def _square(value: float) -> float:
    """Return value ** 2, which as a power is slow to compile."""
    return value * value


@helper
def _mean_distances(x: Floats, mean: Floats, scratch: Floats) -> None:
    """Fill `mean` with each particle's mean distance to the others (Begum and Sugumar's Eq. 3).

    `x` holds the positions as (dimensions, particles). That layout puts the other particles in the inner
    loop, which then vectorises with no reordered sum.
    """
    dimensions, particles = x.shape
    fill(mean, 0.0)
    for i in range(1, particles):
        earlier = scratch[:i]  # the squared distances from particle i to those before it
        fill(earlier, 0.0)
        for j in range(0, dimensions - 3, 4):  # four coordinates at a time
            a, b, c, d = x[j], x[j + 1], x[j + 2], x[j + 3]
            ai, bi, ci, di = a[i], b[i], c[i], d[i]
            for k in range(i):
                first_pair = _square(a[k] - ai) + _square(b[k] - bi)
                second_pair = _square(c[k] - ci) + _square(d[k] - di)
                earlier[k] += first_pair + second_pair
        for j in range(dimensions - dimensions % 4, dimensions):  # and those that are left
            a = x[j]
            ai = x[j, i]
            for k in range(i):
                earlier[k] += _square(a[k] - ai)
        for k in range(i):  # each distance counts towards both of its particles' means
            earlier[k] = math.sqrt(earlier[k]) / (particles - 1)
            mean[k] += earlier[k]
        mean[i] = total(earlier)


def factor_workspace(dimensions: int, particles: int) -> Floats:
    """Return scratch space for `evolutionary_factors`: a swarm's transposed positions, and two more rows."""
    return np.empty((dimensions + 2, particles))


@kernel(types.float64[:, :, ::1], types.int64[::1], types.float64[:, ::1], types.float64[::1])
def evolutionary_factors(position: Floats, best: Ints, workspace: Floats, factors: Floats) -> None:
    """Fill `factors` with each swarm's evolutionary factor (Begum and Sugumar's Eq. 4).

    It is 0 when the swarm's `best` particle is in the thick of it, and 1 when that is the most remote.
    """
    swarms, particles, dimensions = position.shape
    transposed = workspace[:dimensions]
    mean = workspace[dimensions]
    for swarm in range(swarms):
        for i in range(particles):
            for j in range(dimensions):
                transposed[j, i] = position[swarm, i, j]
        _mean_distances(transposed, mean, workspace[dimensions + 1])
        least = math.inf
        most = 0.0
        for i in range(particles):
            least = min(least, mean[i])
            most = max(most, mean[i])
        factors[swarm] = (mean[best[swarm]] - least) / (most - least) if least < most < math.inf else 0.0
