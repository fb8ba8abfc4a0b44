"""Searching a window of a huge box, where the unit cube has too few digits.

Across ±1e20, neighbouring points of the cube lie 20,000 apart. Far from zero the variable itself is that
coarse, but near zero it has digits that the cube cannot reach. So the cube is moved to a window around the
best point, and moved back out when the best point reaches the window's edge or stops improving.
"""

import math

import numpy as np

from ppso_mpi.algorithms.swarms import Swarms
from ppso_mpi.swarm.scores import Floats

_HUGE = 1e7  # a narrower range is resolved to 1e-9 as it is
_NEAR_ZERO = 1e-7  # of the window's width: the cube has lost this share of the variable's digits
_SHRINK = 1e-5
_SETTLING_STEPS = 8
_PATIENCE = 300  # evaluations per variable, doubled each time that it runs out
_MOVED_AT, _IMPROVED_AT, _VIOLATION, _VALUE, _TIMES_STALLED, _IS_RESTING, _WINDOW = range(7)


class Zoom:
    """Every swarm keeps the same copy of the state, and moves it on from the global best alone."""

    @staticmethod
    def is_needed(swarms: Swarms) -> bool:
        return bool(((swarms.high - swarms.low > _HUGE) & ~swarms.space.discrete).any())

    def __init__(self, swarms: Swarms) -> None:
        self._swarms = swarms
        start = np.concatenate(([0, 0, math.inf, math.inf, 0, 0], swarms.low, swarms.high))
        self._rows = swarms.remember("zoom", start, start.shape)

    @property
    def window(self) -> tuple[Floats, Floats]:
        low, high = self._rows[0, _WINDOW:].reshape(2, -1).copy()
        return low, high

    def adjust(self, best: Floats, score: tuple[float, float], width: int) -> bool:
        """Before a step of `width` evaluations. Returns whether the window has moved."""
        swarms, state, (low, high) = self._swarms, self._rows[0], self.window
        if score < (state[_VIOLATION], state[_VALUE]):
            state[[_IMPROVED_AT, _VIOLATION, _VALUE, _IS_RESTING]] = swarms.step, *score, 0
        idle = (swarms.step - max(state[_IMPROVED_AT], state[_MOVED_AT])) * width
        has_stalled = idle > _PATIENCE * swarms.dimensions * 2 ** state[_TIMES_STALLED]
        size, reach = high - low, np.zeros(len(best))
        at_edge = ((best < low + size / 100) & (low > swarms.low)) | (
            (best > high - size / 100) & (high < swarms.high)
        )
        is_coarse = (size > _HUGE) & (abs(best) < _NEAR_ZERO * size) & ~swarms.space.discrete
        if has_stalled and ((low > swarms.low) | (high < swarms.high)).any():
            reach[:], state[_IS_RESTING] = math.inf, 1
            state[_TIMES_STALLED] += 1
        elif at_edge.any():
            reach[at_edge] = size[at_edge] / _SHRINK / 10
        elif swarms.step - state[_MOVED_AT] >= _SETTLING_STEPS and (has_stalled or not state[_IS_RESTING]):
            reach[is_coarse] = size[is_coarse] * _SHRINK
            state[_IS_RESTING] *= not is_coarse.any()
        if moved := bool(reach.any()):
            low = np.where(reach > 0, np.maximum(best - reach, swarms.low), low)
            high = np.where(reach > 0, np.minimum(best + reach, swarms.high), high)
            state[_MOVED_AT], state[_WINDOW:] = swarms.step, np.concatenate((low, high))
        self._rows[1:] = state
        return moved
