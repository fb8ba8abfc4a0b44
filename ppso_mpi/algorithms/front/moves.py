"""The ways to make new points from good ones, in the unit cube."""

import math

import numpy as np

from ppso_mpi.algorithms.front import adaptation
from ppso_mpi.algorithms.front.adaptation import ADOPTION, COORDINATE, CROSSOVER, DIFFERENCE, GAUSSIAN
from ppso_mpi.algorithms.front.memory import Memory
from ppso_mpi.algorithms.front.particles import Layout
from ppso_mpi.algorithms.front.random_source import RandomSource
from ppso_mpi.swarm.scores import Floats, Ints

_LEAST_MOVE = 1e-14  # a point nearer than this to its parent has gone nowhere
_RETRIES = 3  # for such a point
_LEAP_SHARE = 0.3  # of differences and Gaussian steps go far, to reach other pieces of a broken front

# A step in one variable.
_REUSE_SHARE = 0.7  # of the steps repeat a length that has worked, if their band has one
_MOST_JITTER = 0.025  # the deviation of the logarithm of a repeated length
_JITTER_RANGE = 0.03  # that deviation is log-uniform, down to this share of the most

# Adoption.
_SPARSE_DIVISOR = 4  # a success counts only if it moved at most one in so many variables
_ALWAYS_RECENT = 2  # the values of this many latest successes are never too old
_LEAST_ADOPTED = 0.5  # share of the values that are recent enough

# The choice of a partner.
_RECENT_PARTNERS = 60  # the latest particles that may be one
_RECENT_WEIGHT = 4  # all of those together are chosen as often as this many leaders

# The other moves.
_LONGEST_STRETCH = 30  # of a difference that leaps
_MOST_CROSSED = 0.9  # share of the variables that a crossover takes
_BLENDED_SHARE = 0.5  # of the crossovers take values near the partner's, and not its very own
_BLEND_DEVIATION = 0.5  # as a share of the gap to the partner
_ISOTROPIC_WEIGHT = 0.4  # of a Gaussian step, beside its part along recent successes
_SHORTEST_LEAP = 0.05  # of a Gaussian step. The longest is 1


class Moves:
    """Makes new points from what a sub-swarm remembers. Each move takes and returns rows of positions.

    Args:
        memory: The sub-swarm's memory, which is only read.
        layout: The columns of its particles.
        resolution: For each side of the cube, the width of a discrete variable's value, or 0.
        random: The sub-swarm's random numbers.
    """

    def __init__(self, memory: Memory, layout: Layout, resolution: Floats, random: RandomSource) -> None:
        self._memory = memory
        self._layout = layout
        self._resolution = resolution
        self._random = random

    def make(self, kinds: Ints, parents: Floats) -> tuple[Floats, Ints]:
        """Make a move of the given kind from each parent's position.

        Returns:
            The new points, and the kind that made each. A move that goes nowhere becomes a COORDINATE.
        """
        moves = {
            COORDINATE: self._coordinate,
            ADOPTION: self._adoption,
            DIFFERENCE: self._difference,
            CROSSOVER: self._crossover,
            GAUSSIAN: self._gaussian,
        }
        points = parents.copy()
        for kind in np.unique(kinds).tolist():
            points[kinds == kind] = moves[kind](parents[kinds == kind])
        points = self.snapped(self._bounced_back(points, parents, kinds))
        for _ in range(_RETRIES):
            is_stuck = abs(points - parents).max(axis=1) < _LEAST_MOVE
            if not is_stuck.any():
                break
            kinds = np.where(is_stuck, COORDINATE, kinds)
            points[is_stuck] = self.snapped(self._coordinate(parents[is_stuck]))
        return points, kinds

    def _bounced_back(self, points: Floats, parents: Floats, kinds: Ints) -> Floats:
        """Put each coordinate that has left the cube at a random place between its parent's and the bound.

        Only a step in one variable may end on a bound, since corners often hold false optima.
        """
        clipped = points.clip(0, 1)
        shares = self._random.uniform(*points.shape)
        must_return = (clipped != points) & (kinds != COORDINATE)[:, None]
        return np.where(must_return, parents + shares * (clipped - parents), points)

    def snapped(self, points: Floats) -> Floats:
        """Clip points to the cube, and put each discrete variable in the middle of its value's cell."""
        points = points.clip(0, 1)
        is_discrete = self._resolution > 0
        widths = self._resolution[is_discrete]
        if len(widths):
            last_cells = np.round(1 / widths) - 1
            cells = np.minimum(points[:, is_discrete] // widths, last_cells)
            points[:, is_discrete] = (cells + 0.5) * widths
        return points

    def _coordinate(self, parents: Floats) -> Floats:
        """Move one variable. A length that has worked is tried again, since ripples tend to repeat."""
        random = self._random
        winning_lengths = self._memory.winning_lengths
        count, dimensions = parents.shape
        bands = random.choose(adaptation.band_weights(self._memory.band_record), count)
        size_draw, reuse_draw, sign_draw = random.uniform(3, count)

        known = winning_lengths[random.integers(len(winning_lengths), count), bands]
        jitter = np.exp(_MOST_JITTER * random.normal(count) * _JITTER_RANGE**size_draw)
        is_reused = (reuse_draw < _REUSE_SHARE) & (known > 0)
        lengths = np.where(is_reused, known * jitter, adaptation.lengths_in(bands, size_draw))

        rows = np.arange(count)
        axes = random.integers(dimensions, count)
        steps = np.maximum(lengths, self._resolution[axes]) * np.where(sign_draw < 0.5, -1, 1)
        is_blocked = self.snapped(parents + steps[:, None])[rows, axes] == parents[rows, axes]
        points = parents.copy()
        points[rows, axes] += np.where(is_blocked, -steps, steps)
        return points

    def _adoption(self, parents: Floats) -> Floats:
        """Take over the values that have lately helped other particles."""
        count, dimensions = parents.shape
        successes = self._memory.successes
        has_moved = successes[:, self._layout.velocity] != 0
        is_sparse = has_moved.sum(axis=1) <= max(dimensions // _SPARSE_DIVISOR, 1)
        has_moved = has_moved[is_sparse]
        positions = successes[is_sparse, self._layout.position]
        if not len(positions):
            return parents

        # For each variable, the latest of these successes that moved it.
        latest = len(positions) - 1 - has_moved[::-1].argmax(axis=0)
        values = positions[latest, np.arange(dimensions)]
        ages = np.where(has_moved.any(axis=0), len(positions) - latest, np.inf)

        age_draw, share_draw = self._random.uniform(2, count, 1)
        is_recent = ages <= _ALWAYS_RECENT + len(positions) ** age_draw
        is_chosen = self._random.uniform(count, dimensions) < _LEAST_ADOPTED + share_draw
        return np.where(is_recent & is_chosen, values, parents)

    def _partners(self, parents: Floats) -> Floats:
        """Draw, for each parent, the position of a leader (most often a near one) or of a recent particle."""
        random = self._random
        count = len(parents)
        leaders = self._memory.leaders[:, self._layout.position]
        # These are the squared distances, less a term that is the same for all leaders.
        distances = (leaders**2).sum(axis=1) - 2 * parents @ leaders.T
        nearest_first = distances.argsort(axis=1, kind="stable")
        ranks = (len(leaders) ** random.uniform(count) - 0.5).round().astype(np.int64)  # log-uniform
        near_leaders = leaders[nearest_first[np.arange(count), ranks]]

        recent = self._memory.recent[-_RECENT_PARTNERS:, self._layout.position]
        is_leader = random.uniform(count, 1) < len(leaders) / (len(leaders) + _RECENT_WEIGHT)
        return np.where(is_leader, near_leaders, recent[random.integers(len(recent), count)])

    def _difference(self, parents: Floats) -> Floats:
        """Move along the gap between two particles (Storn and Price, 1997), which follows a front."""
        factor_draw, origin_draw, leap_draw = self._random.uniform(3, len(parents), 1)
        origins = np.where(origin_draw < 0.5, parents, self._partners(parents))
        gaps = self._partners(parents) - origins
        stretches = _LONGEST_STRETCH ** (1 - leap_draw / _LEAP_SHARE).clip(0)
        return parents + (2 * factor_draw - 1) * stretches * gaps

    def _crossover(self, parents: Floats) -> Floats:
        """Take some variables, and at least one, from another particle or from near it."""
        random = self._random
        count, dimensions = parents.shape
        rate_draw, blend_draw = random.uniform(2, count, 1)
        rates = (2 * dimensions) ** -rate_draw * _MOST_CROSSED  # log-uniform
        is_taken = random.uniform(count, dimensions) < rates
        is_taken[np.arange(count), random.integers(dimensions, count)] = True
        blended = 1 + _BLEND_DEVIATION * random.normal(count, dimensions)
        factors = np.where(blend_draw < _BLENDED_SHARE, blended, 1.0)
        return np.where(is_taken, parents + factors * (self._partners(parents) - parents), parents)

    def _gaussian(self, parents: Floats) -> Floats:
        """Move all variables, partly along the velocities of recent successes."""
        random = self._random
        count, dimensions = parents.shape
        steps = random.normal(count, dimensions) / math.sqrt(dimensions)
        velocities = self._memory.successes[:, self._layout.velocity]
        if len(velocities):
            units = velocities / np.linalg.norm(velocities, axis=1, keepdims=True)
            along_successes = random.normal(count, len(units)) @ units / math.sqrt(len(units))
            steps = _ISOTROPIC_WEIGHT * steps + along_successes
        leap_draw, size_draw = random.uniform(2, count, 1)
        usual_sizes = self._memory.sigma * np.exp(random.normal(count, 1))
        sizes = np.where(leap_draw < _LEAP_SHARE, _SHORTEST_LEAP**size_draw, usual_sizes)
        return parents + sizes * steps
