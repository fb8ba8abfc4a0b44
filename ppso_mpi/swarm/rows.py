"""The update of one particle. Each loop runs over coordinates and compiles to vector instructions."""

from typing import Any

import numpy as np

from ppso_mpi.swarm.intrinsics import LANES, fma, lane_sum
from ppso_mpi.swarm.jit import helper
from ppso_mpi.swarm.layout import ABSORB, CLIP, REFLECT, UNBOUNDED, WRAP, Rules
from ppso_mpi.swarm.scores import Floats
from ppso_mpi.swarm.streams import GAMMA, Counters, cut, next_uniform, scramble


@helper
def clamp(value: float, low: float, high: float) -> float:
    """NaN becomes `low`, so even an overflow ends inside the box."""
    value = value if value > low else low
    return value if value < high else high


@helper
def total(values: Floats) -> float:
    result = lane_sum(values)
    for j in range(len(values) - len(values) % LANES, len(values)):
        result += values[j]
    return result


@helper
def copy(source: Floats, target: Floats) -> None:
    for j in range(len(target)):
        target[j] = source[j]


@helper
def fill(target: Floats, value: float) -> None:
    for j in range(len(target)):
        target[j] = value


@helper
def accelerate(
    x: Floats, v: Floats, own: Floats, leader: Floats, far: Floats, weights: Any, counter: Any, rules: Rules
) -> Any:
    """Suzuki's Eq. 3 or, with a third pull, Sugimoto's Eq. 2. Returns the advanced random counter."""
    inertia, c1, c2, c3 = weights
    vmax = rules.vmax
    stride = np.uint64(0) if rules.random_per_particle else GAMMA
    counter += GAMMA - stride
    if c3 == 0.0:
        for j in range(len(x)):
            counter += stride
            bits = scramble(counter)
            speed = fma(c1 * cut(bits, 32, 32), own[j] - x[j], inertia * v[j])
            speed = fma(c2 * cut(bits, 0, 32), leader[j] - x[j], speed)
            v[j] = clamp(speed, -vmax[j], vmax[j])
    else:
        for j in range(len(x)):
            counter += stride
            bits = scramble(counter)
            speed = fma(c1 * cut(bits, 42, 21), own[j] - x[j], inertia * v[j])
            speed = fma(c2 * cut(bits, 21, 21), leader[j] - x[j], speed)
            speed = fma(c3 * cut(bits, 0, 21), far[j] - x[j], speed)
            v[j] = clamp(speed, -vmax[j], vmax[j])
    return counter


@helper
def displace(x: Floats, v: Floats, rules: Rules, stream: Counters, swarm: int) -> None:
    """Suzuki's Eq. 4, then the boundary rule."""
    low, high = rules.low, rules.high
    outside = 0
    for j in range(len(x)):
        x[j] += v[j]
        outside += not (x[j] >= low[j]) & (x[j] <= high[j])
    if outside == 0 or rules.boundary == UNBOUNDED:
        return
    if rules.boundary == CLIP:
        _rebound(x, v, rules)
        return
    for j in range(len(x)):
        if not low[j] <= x[j] <= high[j]:
            _bring_back(x, v, j, rules, stream, swarm)


@helper
def _rebound(x: Floats, v: Floats, rules: Rules) -> None:
    """Stop at the wall, and turn back at a tenth of the particle's mean speed over all coordinates.

    With no speed, or a share of its own, a coordinate in which every best lies on the wall would stay there.
    """
    low, high, inverse_width, paces = rules.low, rules.high, rules.inverse_width, rules.scratch[2]
    for j in range(len(x)):
        paces[j] = clamp(abs(v[j]) * inverse_width[j], 0.0, 1.0)
    pace = 0.1 * total(paces) / len(x)
    for j in range(len(x)):
        inside = clamp(x[j], low[j], high[j])
        back = pace * (high[j] - low[j])
        v[j] = v[j] if inside == x[j] else back if inside == low[j] else -back
        x[j] = inside


@helper
def _bring_back(x: Floats, v: Floats, j: int, rules: Rules, stream: Counters, swarm: int) -> None:
    low, width = rules.low[j], rules.high[j] - rules.low[j]
    if rules.boundary == ABSORB:
        x[j], v[j] = clamp(x[j], low, rules.high[j]), 0.0
        return
    if rules.boundary == REFLECT:
        offset = (x[j] - low) % (2.0 * width)
        if offset > width:
            offset = 2.0 * width - offset
            v[j] = -v[j]
    elif rules.boundary == WRAP:
        offset = (x[j] - low) % width
    else:
        offset = width * next_uniform(stream, swarm)
    # A particle that keeps crossing the box is never slowed by it, so its speed could grow without end.
    v[j] = clamp(v[j], -width, width)
    x[j] = clamp(low + offset, low, rules.high[j])


@helper
def scatter(x: Floats, rules: Rules, stream: Counters, swarm: int) -> None:
    for j in range(len(x)):
        low, high = rules.start_low[j], rules.start_high[j]
        x[j] = clamp(low + (high - low) * next_uniform(stream, swarm), low, high)
