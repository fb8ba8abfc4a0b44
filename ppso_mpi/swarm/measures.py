"""Measures of a swarm, and the writing of its history."""

import math

from numba import types

from ppso_mpi.swarm.jit import helper, kernel
from ppso_mpi.swarm.layout import ACTIVITY, DIVERSITY, HistoryBuffer, Rules, State
from ppso_mpi.swarm.rows import copy, fill, total
from ppso_mpi.swarm.scores import Floats, Ints

# History measures a larger swarm on this many of its particles, so that watching stays cheap.
MEASURED_PARTICLES = 64


@helper
def coefficient(state: State, rules: Rules, swarm: int, which: int, step: int) -> float:
    """Suzuki's Eq. 7. Past the horizon a coefficient keeps its last value."""
    start, end = state.ramp[swarm, which, 0], state.ramp[swarm, which, 1]
    return start + (end - start) * (min(step, rules.horizon) / rules.horizon)


@helper
def add_squares(v: Floats, squares: Floats) -> None:
    for j in range(len(v)):
        squares[j] += v[j] * v[j]


@helper
def activity(squares: Floats, particles: int, rules: Rules) -> float:
    """Suzuki's Eq. 13, from each coordinate's sum of squared speeds, which it overwrites."""
    for j in range(len(squares)):
        squares[j] *= rules.speed_weight[j]
    return math.sqrt(total(squares) / (particles * len(squares)))


@helper
def _diversity(position: Floats, particles: int, scratch: Floats) -> float:
    """Begum and Sugumar's Eq. 7. Offsets from one particle keep precision far from the origin."""
    sums, squares, anchor = scratch[0], scratch[1], position[0]
    fill(sums, 0.0)
    fill(squares, 0.0)
    for i in range(1, particles):
        x = position[i]
        for j in range(len(x)):
            offset = x[j] - anchor[j]
            sums[j] += offset
            squares[j] += offset * offset
    for j in range(len(sums)):
        sums[j] *= sums[j]
    return math.sqrt(max(total(squares) - total(sums) / particles, 0.0) / max(particles - 1, 1))


@helper
def record_swarm(state: State, rules: Rules, history: HistoryBuffer, swarm: int, step: int, row: int) -> None:
    gauges, squares = state.gauges[swarm], rules.scratch[0]
    particles = min(state.position.shape[1], MEASURED_PARTICLES)
    gauges[0], gauges[1] = state.leader_score[swarm, 0], state.leader_score[swarm, 1]
    for which in range(3):
        gauges[2 + which] = coefficient(state, rules, swarm, which, step)
    fill(squares, 0.0)
    for i in range(particles):
        add_squares(state.velocity[swarm, i], squares)
    gauges[ACTIVITY] = activity(squares, particles, rules)
    gauges[DIVERSITY] = _diversity(state.position[swarm], particles, rules.scratch)
    copy(gauges, history.gauges[swarm, row])
    for i in range(history.positions.shape[2]):
        copy(state.position[swarm, i], history.positions[swarm, row, i])


@helper
def _mean_distances(x: Floats, mean: Floats, squares: Floats) -> None:
    """Begum and Sugumar's Eq. 3, from positions as (dimensions, particles).

    That layout puts other particles in the inner loop, which then vectorises with no reordered sum.
    """
    dimensions, particles = x.shape
    fill(mean, 0.0)
    for i in range(1, particles):
        earlier = squares[:i]
        fill(earlier, 0.0)
        for j in range(0, dimensions - 3, 4):
            a, b, c, d = x[j], x[j + 1], x[j + 2], x[j + 3]
            ai, bi, ci, di = a[i], b[i], c[i], d[i]
            for k in range(i):
                earlier[k] += ((a[k] - ai) ** 2 + (b[k] - bi) ** 2) + ((c[k] - ci) ** 2 + (d[k] - di) ** 2)
        for j in range(dimensions - dimensions % 4, dimensions):
            a, ai = x[j], x[j, i]
            for k in range(i):
                earlier[k] += (a[k] - ai) ** 2
        for k in range(i):
            earlier[k] = math.sqrt(earlier[k]) / (particles - 1)
            mean[k] += earlier[k]
        mean[i] = total(earlier)


@kernel(types.float64[:, :, ::1], types.int64[::1], types.float64[:, ::1], types.float64[::1])
def evolutionary_factors(position: Floats, best: Ints, work: Floats, factors: Floats) -> None:
    """Their Eq. 4: 0 when the best particle is in the thick of its swarm, 1 when it is the most remote.

    `work` is scratch space of (dimensions + 2, particles).
    """
    swarms, particles, dimensions = position.shape
    columns, mean = work[:dimensions], work[dimensions]
    for swarm in range(swarms):
        for i in range(particles):
            for j in range(dimensions):
                columns[j, i] = position[swarm, i, j]
        _mean_distances(columns, mean, work[dimensions + 1])
        least, most = math.inf, 0.0
        for i in range(particles):
            least, most = min(least, mean[i]), max(most, mean[i])
        factors[swarm] = (mean[best[swarm]] - least) / (most - least) if least < most < math.inf else 0.0
