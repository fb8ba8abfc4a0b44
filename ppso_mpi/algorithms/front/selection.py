"""Choosing a swarm's leaders by its directions, and measuring what each particle adds to the front."""

from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.front import directions
from ppso_mpi.algorithms.front.memory import Memory
from ppso_mpi.algorithms.front.particles import VIOLATION, Layout
from ppso_mpi.problem.dominance import is_nondominated
from ppso_mpi.swarm.scores import Floats, Ints

# The directions.
_DIRECTIONS_PER_SIDE = 64  # all swarms share this many for each objective after the first
_MOST_SIDES = 4  # further objectives add no directions
_LEAST_OWN_DIRECTIONS = 16
_OVERVIEW_THINNING = 4  # of every so many directions of the whole front, each swarm also keeps one
_OVERVIEW_WEIGHT = 2  # of such a direction in a gain, over its even share among all
_REFERENCE_MARGIN = 0.15  # by which the reference point lies behind the front, as a share of its range

# The scale of the objectives.
_LEAST_TRADE_OFF = 0.003  # a point that gains less than this per unit lost elsewhere would stretch the scale
_SCALE_SAMPLE = 100  # the recent particles whose spread is the least scale
_SCALE_ROUNDS = 2  # dropping the points with a poor trade-off changes the scale, so it is done again

# The weights of leaders as parents.
_SPREADING_POWER = 0.7  # of a leader's contribution: low, so that most leaders have a chance
_PUSHING_POWER = 4  # high, so that the best few have nearly all
_EXTREMES_SHARE = 0.15  # extra weight for the leaders that are best in one objective
_INFEASIBLE_LEADERS = 6  # how many of the least infeasible particles lead while none is feasible
_INFEASIBLE_DECAY = 0.6  # each of those weighs this much of the one before
_INFEASIBLE_EXTREME_WEIGHT = 0.8  # of a further leader then, which is best in one objective

_TINY = 1e-300  # keeps a divisor above 0


class Election(NamedTuple):
    """The outcome of letting new particles compete with the leaders."""

    leaders: Floats
    scale: Floats
    gains: Floats  # of each new particle, as a share of the hypervolume or, if infeasible, of the violation


class ParentWeights(NamedTuple):
    """Each leader's weight as a parent."""

    spreading: Floats  # for a move that is to fill in the front
    pushing: Floats  # for a move that is to push it forward


class Selection:
    """Judges particles along the directions of one swarm's region. It changes no state.

    Args:
        layout: The columns of a particle.
        number: The swarm's number.
        swarms: The number of swarms on all ranks.
        objectives: The number of objectives.
    """

    def __init__(self, layout: Layout, number: int, swarms: int, objectives: int) -> None:
        self._value_columns = layout.values
        self._objectives = objectives
        count = _DIRECTIONS_PER_SIDE * min(objectives - 1, _MOST_SIDES)
        own_count = max(count // swarms, _LEAST_OWN_DIRECTIONS)
        self._own_directions = directions.spread(own_count, *directions.region(number, swarms, objectives))

        # A few more keep track of the whole front, and so of its scale.
        overview_count = count // _OVERVIEW_THINNING if swarms > 1 else 0
        overview = directions.spread(overview_count, *directions.region(0, 1, objectives))
        self._all_directions = np.vstack((self._own_directions, overview))
        self._direction_weights = np.append(
            np.full(own_count, 1 / own_count), np.full(overview_count, _OVERVIEW_WEIGHT / count)
        )

        # A swarm cares most for the extreme of the objective that its region leans to.
        leaning = self._own_directions.mean(axis=0) ** 2
        self._extreme_weights = leaning / leaning.sum()

    def volumes(self, memory: Memory, values: Floats) -> Floats:
        """Return what each row of values dominates along each of the region's directions."""
        ideal = memory.leaders[:, self._value_columns].min(axis=0)
        return self._volumes(values, ideal, memory.scale, self._own_directions)

    def _volumes(self, values: Floats, ideal: Floats, scale: Floats, along: Floats) -> Floats:
        to_reference = (ideal - values) / scale + 1 + _REFERENCE_MARGIN
        return directions.reaches(to_reference, along).clip(0) ** self._objectives

    def parent_weights(self, memory: Memory) -> ParentWeights:
        """Weigh the leaders by the hypervolume that each alone contributes or, if infeasible, by rank."""
        leaders = memory.leaders
        if leaders[0, VIOLATION] > 0 or len(leaders) == 1:
            ranks = np.arange(len(leaders))
            weights = np.where(
                ranks < _INFEASIBLE_LEADERS, _INFEASIBLE_DECAY**ranks, _INFEASIBLE_EXTREME_WEIGHT
            )
            return ParentWeights(weights, weights**_PUSHING_POWER)
        values = leaders[:, self._value_columns]
        volumes = self.volumes(memory, values)
        runner_up, greatest = np.partition(volumes, -2, axis=0)[-2:]
        contributions = np.bincount(
            volumes.argmax(axis=0), weights=greatest - runner_up + _TINY, minlength=len(leaders)
        )
        relative = contributions / contributions.max()
        spreading = relative**_SPREADING_POWER
        extra = _EXTREMES_SHARE * spreading.sum() * self._extreme_weights
        np.add.at(spreading, values.argmin(axis=0), extra)
        return ParentWeights(spreading, relative**_PUSHING_POWER)

    def elect(self, memory: Memory, newcomers: Floats) -> Election:
        """Let these particles compete with the leaders. They must be in `memory.recent` already."""
        pool = np.vstack((memory.leaders, newcomers))
        if pool[:, VIOLATION].min() > 0:
            return self._elect_by_violation(memory, pool)
        return self._elect_by_volume(memory, pool)

    def _elect_by_violation(self, memory: Memory, pool: Floats) -> Election:
        incumbents = len(memory.leaders)
        violations = pool[:, VIOLATION]
        least_infeasible = violations.argsort(kind="stable")[:_INFEASIBLE_LEADERS]
        # The best in each objective may lead past a local minimum of the violation.
        extremes = np.setdiff1d(pool[:, self._value_columns].argmin(axis=0), least_infeasible)
        to_beat = violations[0] if incumbents else violations.max()
        gains = (1 - violations[incumbents:] / to_beat).clip(0)
        return Election(pool[np.append(least_infeasible, extremes)], memory.scale, gains)

    def _elect_by_volume(self, memory: Memory, pool: Floats) -> Election:
        incumbents = len(memory.leaders)
        values = pool[:, self._value_columns]
        is_feasible = pool[:, VIOLATION] == 0
        front, scale = self._front_and_scale(memory, values, np.flatnonzero(is_feasible))
        volumes = np.nan_to_num(self._volumes(values, values[front].min(axis=0), scale, self._all_directions))
        volumes[~is_feasible] = 0.0

        best_in_a_direction = volumes[front].argmax(axis=0)
        best_in_an_objective = values[front].argmin(axis=0)
        winners = np.unique(front[np.append(best_in_a_direction, best_in_an_objective)])

        before = volumes[:incumbents].max(axis=0, initial=0.0)
        added = (volumes[incumbents:] - before).clip(0) @ self._direction_weights
        hypervolume = volumes[front].max(axis=0).mean()
        return Election(pool[winners], scale, added / max(hypervolume, _TINY))

    def _front_and_scale(self, memory: Memory, values: Floats, rows: Ints) -> tuple[Ints, Floats]:
        """Return those of these rows of `values` that are on the front, and each objective's scale there."""
        rows = rows[is_nondominated(values[rows])]
        ideal = values[rows].min(axis=0)
        # A front that has shrunk to a point still needs a scale, and the recent particles give one.
        offsets = np.sort(abs(memory.recent[-_SCALE_SAMPLE:, self._value_columns] - ideal), axis=0)
        lower_quartile = offsets[len(offsets) // 4]
        last_resort = np.where(offsets[-1] > 0, offsets[-1], 1.0)
        for _ in range(_SCALE_ROUNDS):
            scale = np.maximum(np.ptp(values[rows], axis=0), lower_quartile)
            scale = np.where(scale > 0, scale, last_resort)
            scaled = (values[rows] - ideal) / scale
            blended = scaled + _LEAST_TRADE_OFF * scaled.sum(axis=1)[:, None]
            rows = rows[is_nondominated(np.nan_to_num(blended))]
        return rows, scale
