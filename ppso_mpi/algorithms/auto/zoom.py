"""Searching a window of a huge box, where the unit cube has too few digits.

Across ±1e20, neighbouring points of the cube lie 20,000 apart. Far from zero the variable itself is that
coarse, but near zero it has digits that the cube cannot reach. So the cube is moved to a window around the
best point, and moved back out when the best point reaches the window's edge or stops improving.
"""

import math

import numpy as np

from ppso_mpi.algorithms.swarms import Swarms
from ppso_mpi.swarm.scores import Floats

_HUGE_RANGE = 1e7  # a narrower range is resolved to 1e-9 as it is
_NEAR_ZERO = 1e-7  # of the window's width: the cube has lost this share of the variable's digits
_SHRINKAGE = 1e-5  # a narrower window reaches this share of the last one's width to either side
_WIDENING_DIVISOR = 10  # a wider one undoes that shrinkage, but for this factor
_EDGE_DIVISOR = 100  # the edge is this part of the window's width
_FIRST_REACH = 1e4  # from a preferred start, in units of departure
_SETTLING_STEPS = 8  # after a move, before the window narrows again
_PATIENCE = 300  # evaluations per variable, doubled each time that it runs out

# The columns of the stored state. The last is the first of the window's lower and then upper corner.
(
    _MOVED_AT,  # the step
    _IMPROVED_AT,
    _BEST_VIOLATION,
    _BEST_VALUE,
    _TIMES_STALLED,
    _IS_RESTING,  # 1 after a stall, when it stays wide until the next gain or stall
    _WINDOW,
) = range(7)


def _first_window(swarms: Swarms) -> tuple[Floats, Floats]:
    """Return the whole box, or the part around a preferred start, so that no zoom ends the first descent."""
    regularisation = swarms.traits.regularisation
    if regularisation is None:
        return swarms.low, swarms.high
    reach = _FIRST_REACH * regularisation.units
    low = np.maximum(regularisation.start - reach, swarms.low)
    high = np.minimum(regularisation.start + reach, swarms.high)
    return low, high


class Zoom:
    """The window. Every swarm keeps a copy of its state, and moves it on from the global best alone."""

    @staticmethod
    def is_needed(swarms: Swarms) -> bool:
        return bool(((swarms.high - swarms.low > _HUGE_RANGE) & ~swarms.space.discrete).any())

    def __init__(self, swarms: Swarms) -> None:
        self._swarms = swarms
        first_state = np.concatenate((np.zeros(_WINDOW), *_first_window(swarms)))
        first_state[[_BEST_VIOLATION, _BEST_VALUE]] = math.inf
        self._copies = swarms.remember("zoom", first_state, first_state.shape)

    @property
    def _state(self) -> Floats:
        return self._copies[0]

    @property
    def window(self) -> tuple[Floats, Floats]:
        """The lower and the upper corner."""
        low, high = self._state[_WINDOW:].reshape(2, -1).copy()
        return low, high

    def adjust(self, best: Floats, score: tuple[float, float]) -> bool:
        """Move the window before a step, if the run's best point calls for it. Return whether it moved."""
        swarms = self._swarms
        state = self._state
        if score < (state[_BEST_VIOLATION], state[_BEST_VALUE]):
            state[[_BEST_VIOLATION, _BEST_VALUE]] = score
            state[_IMPROVED_AT] = swarms.step
            state[_IS_RESTING] = 0
        reach = self._choose_reach(best)
        has_moved = bool(reach.any())
        if has_moved:
            low, high = self.window
            low = np.where(reach > 0, np.maximum(best - reach, swarms.low), low)
            high = np.where(reach > 0, np.minimum(best + reach, swarms.high), high)
            state[_WINDOW:] = np.concatenate((low, high))
            state[_MOVED_AT] = swarms.step
        self._copies[1:] = state
        return has_moved

    def _choose_reach(self, best: Floats) -> Floats:
        """Return how far the window is to reach from the best point along each axis, or 0 to leave it be."""
        swarms = self._swarms
        state = self._state
        low, high = self.window
        widths = high - low
        is_low_narrowed = low > swarms.low
        is_high_narrowed = high < swarms.high
        has_stalled = self._has_stalled()
        if has_stalled and (is_low_narrowed | is_high_narrowed).any():
            state[_IS_RESTING] = 1
            state[_TIMES_STALLED] += 1
            return np.full(len(best), math.inf)

        edges = widths / _EDGE_DIVISOR
        is_at_edge = (is_low_narrowed & (best < low + edges)) | (is_high_narrowed & (best > high - edges))
        if is_at_edge.any():
            return np.where(is_at_edge, widths / _SHRINKAGE / _WIDENING_DIVISOR, 0.0)

        is_settled = swarms.step - state[_MOVED_AT] >= _SETTLING_STEPS
        is_resting = state[_IS_RESTING] and not has_stalled
        is_coarse = (widths > _HUGE_RANGE) & (abs(best) < _NEAR_ZERO * widths) & ~swarms.space.discrete
        if is_settled and not is_resting and is_coarse.any():
            state[_IS_RESTING] = 0
            return np.where(is_coarse, widths * _SHRINKAGE, 0.0)
        return np.zeros(len(best))

    def _has_stalled(self) -> bool:
        """Return whether the best point has stood still for too long since the window last moved."""
        swarms = self._swarms
        state = self._state
        idle_steps = swarms.step - max(state[_IMPROVED_AT], state[_MOVED_AT])
        patience = _PATIENCE * swarms.dimensions * 2 ** state[_TIMES_STALLED]
        return bool(idle_steps * swarms.plan.width > patience)
