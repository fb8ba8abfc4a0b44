"""The update of one particle, whose position is `x` and whose velocity is `v`.

The loops that every step runs are written so that they compile to vector instructions.
"""

from typing import Any

import numpy as np

from ppso_mpi.swarm.intrinsics import fma
from ppso_mpi.swarm.layout import ABSORB, CLIP, REFLECT, SPEEDS_ROW, UNBOUNDED, WRAP, Rules
from ppso_mpi.swarm.pipeline import helper
from ppso_mpi.swarm.scores import Floats
from ppso_mpi.swarm.streams import GAMMA, Counters, next_uniform, scramble, uniform_below, uniform_from_draw
from ppso_mpi.swarm.vectors import clamp, total

# One draw of 64 bits is cut into the random factors of all the pulls: two halves, or three thirds.
_HALF = 32
_THIRD = 21
_TWO_THIRDS = 2 * _THIRD

_REBOUND = 0.1  # the share of its mean speed with which a clipped particle turns back


@helper
def accelerate(
    x: Floats,
    v: Floats,
    personal_best: Floats,
    leader: Floats,
    global_best: Floats,
    coefficients: Any,
    counter: Any,
    rules: Rules,
) -> Any:
    """Update the velocity by Suzuki's Eq. 3 or, with a third pull, by Sugimoto's Eq. 2.

    `coefficients` is (inertia, c1, c2, c3). It takes the counter of the swarm's random stream, and returns
    the advanced one.
    """
    inertia, c1, c2, c3 = coefficients
    vmax = rules.vmax
    stride = np.uint64(0) if rules.random_per_particle else GAMMA  # with 0, all coordinates share one draw
    draw = counter + GAMMA
    last_draw = draw + np.uint64(len(x) - 1) * stride  # taken from the loops, it would slow their last part
    if c3 == 0.0:
        for j in range(len(x)):
            bits = scramble(draw)
            draw += stride
            speed = fma(uniform_below(c1, bits, _HALF, _HALF), personal_best[j] - x[j], inertia * v[j])
            speed = fma(uniform_below(c2, bits, 0, _HALF), leader[j] - x[j], speed)
            v[j] = clamp(speed, -vmax[j], vmax[j])
    else:
        for j in range(len(x)):
            bits = scramble(draw)
            draw += stride
            speed = inertia * v[j]
            speed = fma(uniform_below(c1, bits, _TWO_THIRDS, _THIRD), personal_best[j] - x[j], speed)
            speed = fma(uniform_below(c2, bits, _THIRD, _THIRD), leader[j] - x[j], speed)
            speed = fma(uniform_below(c3, bits, 0, _THIRD), global_best[j] - x[j], speed)
            v[j] = clamp(speed, -vmax[j], vmax[j])
    return last_draw


@helper
def displace(x: Floats, v: Floats, rules: Rules, stream: Counters, swarm: int) -> None:
    """Add the velocity to the position (Suzuki's Eq. 4), and then apply the boundary rule."""
    low = rules.low
    high = rules.high
    is_inside = True
    for j in range(len(x)):
        x[j] += v[j]
        # Tested with no branch, so that the loop vectorises. NaN is outside.
        is_inside &= (x[j] >= low[j]) & (x[j] <= high[j])
    if is_inside or rules.boundary == UNBOUNDED:
        return
    if rules.boundary == CLIP:
        _rebound(x, v, rules)
        return
    for j in range(len(x)):
        if not low[j] <= x[j] <= high[j]:
            _bring_back(x, v, j, rules, stream, swarm)


@helper
def _rebound(x: Floats, v: Floats, rules: Rules) -> None:
    """Stop on each bound that was crossed, and turn back at a share of the mean speed over all coordinates.

    With no speed, or a share of its own, a coordinate in which every best lies on the bound would stay there.
    """
    low = rules.low
    high = rules.high
    inverse_width = rules.inverse_width
    relative_speeds = rules.scratch[SPEEDS_ROW]  # as shares of each variable's range
    for j in range(len(x)):
        relative_speeds[j] = clamp(abs(v[j]) * inverse_width[j], 0.0, 1.0)
    relative_rebound = _REBOUND * total(relative_speeds) / len(x)
    for j in range(len(x)):
        inside = clamp(x[j], low[j], high[j])
        speed = relative_rebound * (high[j] - low[j])
        inward = speed if inside == low[j] else -speed
        v[j] = v[j] if inside == x[j] else inward
        x[j] = inside


@helper
def _bring_back(x: Floats, v: Floats, j: int, rules: Rules, stream: Counters, swarm: int) -> None:
    """Return coordinate j to the box, by the rule "absorb", "reflect", "wrap" or "random"."""
    low = rules.low[j]
    high = rules.high[j]
    width = high - low
    if rules.boundary == ABSORB:
        x[j] = clamp(x[j], low, high)
        v[j] = 0.0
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
    x[j] = clamp(low + offset, low, high)


@helper
def scatter(x: Floats, low: Floats, high: Floats, counter: Any) -> Any:
    """Put the particle at a random point of a box. Like `accelerate`, it returns the advanced counter."""
    for j in range(len(x)):
        share = uniform_from_draw(scramble(counter + np.uint64(j + 1) * GAMMA))
        x[j] = clamp(low[j] + (high[j] - low[j]) * share, low[j], high[j])
    return counter + np.uint64(len(x)) * GAMMA
