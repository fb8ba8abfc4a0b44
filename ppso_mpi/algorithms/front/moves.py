"""The ways to make new points from good ones, in the unit cube."""

import math
from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.front.memory import Layout, Memory
from ppso_mpi.swarm import streams
from ppso_mpi.swarm.scores import Floats, Ints

COORDINATE, ADOPTION, DIFFERENCE, CROSSOVER, GAUSSIAN, MODEL = range(KINDS := 6)
BANDS, _BANDS_PER_DECADE = 18, 3  # of the length of a step in one variable, from 1 down
_BAND_PRIOR = 1 / (1 + (np.arange(BANDS) / 6) ** 4)
_LEAPS = 0.3  # the share of some moves that go far, to reach other pieces of a broken front
_PARTNERS = 60  # recent particles


def bands_of(lengths: Floats) -> Ints:
    return (-_BANDS_PER_DECADE * np.log10(lengths + 1e-300)).astype(np.int64).clip(0, BANDS - 1)


class Chance(NamedTuple):
    """One swarm's random numbers."""

    stream: streams.Counters

    def uniform(self, *shape: int) -> Floats:
        return streams.draw(self.stream, shape)[0]

    def normal(self, *shape: int) -> Floats:
        return streams.draw(self.stream, shape, gaussian=True)[0]

    def below(self, limit: int, *shape: int) -> Ints:
        return (self.uniform(*shape) * limit).astype(np.int64)

    def choose(self, weights: Floats, count: int) -> Ints:
        ends = weights.cumsum()
        return ends.searchsorted(self.uniform(count) * ends[-1], side="right").clip(max=len(ends) - 1)


class Moves:
    def __init__(self, memory: Memory, layout: Layout, grain: Floats, chance: Chance) -> None:
        self._memory, self._layout, self._grain, self._chance = memory, layout, grain, chance

    def make(self, kinds: Ints, parents: Floats) -> Floats:
        """A point for each parent's position. A move that goes nowhere becomes a COORDINATE in `kinds`."""
        points = parents.copy()
        ways = (self._coordinate, self._adoption, self._difference, self._crossover, self._gaussian)
        for kind in np.unique(kinds).tolist():
            points[kinds == kind] = ways[kind](parents[kinds == kind])
        # Only a step in one variable may end on a wall, since corners often hold false optima.
        walls, shares = points.clip(0, 1), self._chance.uniform(*points.shape)
        is_back = (walls != points) & (kinds != COORDINATE)[:, None]
        points = self.settled(np.where(is_back, parents + shares * (walls - parents), points))
        for _ in range(3):
            if (is_same := abs(points - parents).max(axis=1) < 1e-14).any():
                kinds[is_same] = COORDINATE
                points[is_same] = self.settled(self._coordinate(parents[is_same]))
        return points

    def settled(self, points: Floats) -> Floats:
        """Inside the cube, and with each discrete variable in the middle of its value's cell."""
        points, grain = points.clip(0, 1), self._grain[self._grain > 0]
        if len(grain):
            cells = np.minimum(points[:, self._grain > 0] // grain, np.round(1 / grain) - 1)
            points[:, self._grain > 0] = (cells + 0.5) * grain
        return points

    def _coordinate(self, parents: Floats) -> Floats:
        """One variable moves. A length that has worked is tried again, since ripples tend to repeat."""
        memory, chance, (count, dimensions) = self._memory, self._chance, parents.shape
        rates = (memory.bands[0] + 0.3 * _BAND_PRIOR) / (memory.bands[1] + 1)
        bands = chance.choose(rates / rates.sum() + 0.15 * _BAND_PRIOR / _BAND_PRIOR.sum(), count)
        size, choice, side = chance.uniform(3, count)
        known = memory.lengths[chance.below(len(memory.lengths), count), bands]
        blur = np.exp(0.025 * chance.normal(count) * 0.03**size)
        fresh = 10.0 ** (-(bands + size) / _BANDS_PER_DECADE)
        lengths = np.where((choice < 0.7) & (known > 0), known * blur, fresh)
        points, rows, axes = parents.copy(), np.arange(count), chance.below(dimensions, count)
        steps = np.maximum(lengths, self._grain[axes]) * np.where(side < 0.5, -1, 1)
        is_walled = self.settled(parents + steps[:, None])[rows, axes] == parents[rows, axes]
        points[rows, axes] += np.where(is_walled, -steps, steps)
        return points

    def _adoption(self, parents: Floats) -> Floats:
        """Take over the values that have lately helped other particles."""
        points, successes = parents.copy(), self._memory.successes
        moved = successes[:, self._layout.velocity] != 0
        is_sparse = moved.sum(axis=1) <= max(parents.shape[1] // 4, 1)
        moved, positions = moved[is_sparse], successes[is_sparse, self._layout.position]
        if not len(moved):
            return points
        latest = len(moved) - 1 - moved[::-1].argmax(axis=0)
        values, age = (
            positions[latest, np.arange(len(latest))],
            np.where(moved.any(axis=0), len(moved) - latest, np.inf),
        )
        depth, share = self._chance.uniform(2, len(parents), 1)
        is_taken = (age <= 2 + len(moved) ** depth) & (self._chance.uniform(*parents.shape) < 0.5 + share)
        return np.where(is_taken, values, parents)

    def _others(self, parents: Floats) -> Floats:
        """For each parent, the position of a leader or a recent particle, most often a near one."""
        memory, chance, count = self._memory, self._chance, len(parents)
        leaders = memory.leaders[:, self._layout.position]
        distances = (leaders**2).sum(axis=1) - 2 * parents @ leaders.T
        places = (len(leaders) ** chance.uniform(count) - 0.5).round().astype(np.int64)
        near = leaders[distances.argsort(axis=1, kind="stable")[np.arange(count), places]]
        latest = memory.recent[-_PARTNERS:, self._layout.position]
        is_leader = chance.uniform(count, 1) < len(leaders) / (len(leaders) + 4)
        return np.where(is_leader, near, latest[chance.below(len(latest), count)])

    def _difference(self, parents: Floats) -> Floats:
        """Along the gap between two others (Storn and Price, 1997), which on a front follows the front."""
        factor, choice, leap = self._chance.uniform(3, len(parents), 1)
        first = np.where(choice < 0.5, parents, self._others(parents))
        stretch = 30 ** (1 - leap / _LEAPS).clip(0)
        return parents + (2 * factor - 1) * stretch * (self._others(parents) - first)

    def _crossover(self, parents: Floats) -> Floats:
        """Some variables come from another particle, or from near it."""
        chance, (count, dimensions) = self._chance, parents.shape
        rate, blur = chance.uniform(2, count, 1)
        is_taken = chance.uniform(count, dimensions) < (2 * dimensions) ** -rate * 0.9
        is_taken[np.arange(count), chance.below(dimensions, count)] = True
        factors = 1 + (blur < 0.5) * 0.5 * chance.normal(count, dimensions)
        return np.where(is_taken, parents + factors * (self._others(parents) - parents), parents)

    def _gaussian(self, parents: Floats) -> Floats:
        """All variables move, partly along the velocities of recent successes."""
        chance, (count, dimensions) = self._chance, parents.shape
        steps = chance.normal(count, dimensions) / math.sqrt(dimensions)
        velocities = self._memory.successes[:, self._layout.velocity]
        if len(velocities):
            units = velocities / np.linalg.norm(velocities, axis=1, keepdims=True)
            steps = 0.4 * steps + chance.normal(count, len(units)) @ units / math.sqrt(len(units))
        choice, size = chance.uniform(2, count, 1)
        usual = self._memory.sigma * np.exp(chance.normal(count, 1))
        return parents + np.where(choice < _LEAPS, 0.05**size, usual) * steps
