"""The emulated posterior: the prior, times the likelihood that the nearest region's emulator predicts."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.auto.methods.quadratic import squared_distances
from ppso_mpi.goals.posterior.box import Box
from ppso_mpi.goals.posterior.emulation.chart import Chart
from ppso_mpi.goals.posterior.emulation.emulator import Emulator
from ppso_mpi.swarm.scores import Floats, Ints

_COMPARED_DRAWS = 1000
_TOUCHING = 0.7  # the distance between two draws, in standard deviations for each variable


class Territory(NamedTuple):
    """Where a region's emulator is trusted: within a radius of its chart's centre."""

    chart: Chart
    radius: float

    def reach(self, positions: Floats) -> Floats:
        """Return how far out each position lies. The edge is at 1."""
        return np.fmin(self.chart.radii(positions) / self.radius, math.inf)  # which turns NaN into infinity


class Surrogate(NamedTuple):
    """The territory and the emulator of each region.

    `ceiling` is the greatest log density that it gives. An emulator that is not yet right may promise a peak
    far above any run, which would draw all walkers to one spot.
    """

    territories: Sequence[Territory]
    emulators: Sequence[Emulator]
    ceiling: float

    def reaches(self, positions: Floats) -> Floats:
        """Return a row for each region, with the reach of each position."""
        return np.array([territory.reach(positions) for territory in self.territories])

    def homes(self, positions: Floats) -> Ints:
        """Return the index of the region that each position belongs to, even if it is beyond the edge."""
        if len(self.territories) == 1:
            return np.zeros(len(positions), dtype=np.int64)
        return self.reaches(positions).argmin(axis=0)

    def shares_of_modes(self, draws: Floats) -> Floats:
        """Return the share of the draws in each mode, greatest first. Regions that touch are one mode."""
        homes = self.homes(draws)
        modes = np.arange(len(self.territories))
        for first, second in itertools.permutations(np.unique(homes), 2):
            white = self.territories[first].chart.whitened(draws)
            own = white[homes == first][:_COMPARED_DRAWS]
            others = white[homes == second][:_COMPARED_DRAWS]
            if squared_distances(own, others).min() < _TOUCHING**2 * draws.shape[1]:
                modes[modes == modes[second]] = modes[first]
        return np.sort(np.bincount(modes[homes]))[::-1] / len(draws)

    def log_density(self, box: Box, positions: Floats) -> Floats:
        """Return the log density, less a constant. It is -inf beyond every territory."""
        densities = box.log_prior(positions)
        reaches = self.reaches(positions)
        densities[reaches.min(axis=0) > 1] = -math.inf
        homes = np.where(densities > -math.inf, reaches.argmin(axis=0), -1)
        for home, emulator in enumerate(self.emulators):
            rows = np.flatnonzero(homes == home)
            if len(rows):
                densities[rows] += emulator.log_likelihood(positions[rows])
        return np.where(np.isnan(densities), -math.inf, np.minimum(densities, self.ceiling))


def in_order_of(homes: Ints, parts: Sequence[Floats]) -> Floats:
    """Put rows that were worked out region by region back in the order of these homes."""
    stacked = np.concatenate(parts)
    rows = np.empty_like(stacked)
    rows[np.argsort(homes, kind="stable")] = stacked
    return rows
