"""The regions of a posterior: its modes, or pieces of a long ridge. Each has an emulator of its own.

A region begins at a good run of the search that a valley parts from every other region. It is made of the
runs that it has asked for since, so only real runs decide where it lies. Regions that overlap are merged,
and one whose runs stay poor is dropped.
"""

import math
from typing import NamedTuple

import numpy as np

from ppso_mpi.goals.posterior.box import Box, Mask
from ppso_mpi.goals.posterior.emulation.chart import Chart
from ppso_mpi.goals.posterior.emulation.emulator import Training
from ppso_mpi.goals.posterior.emulation.plateau import LEVEL_MARGIN, plateau_runs
from ppso_mpi.goals.posterior.emulation.seeds import Seed
from ppso_mpi.goals.posterior.emulation.surrogate import Surrogate, Territory
from ppso_mpi.goals.posterior.likelihood import Likelihood
from ppso_mpi.goals.posterior.runs import OF_SEARCH, Runs
from ppso_mpi.swarm.scores import Floats, Ints

MOST_REGIONS = 8
DROPPED = -2  # as the region of a run, if that was dropped

_CORE_RUNS = 150  # the latest plausible runs make a region's chart: this many, and for each variable:
_CORE_RUNS_PER_VARIABLE = 15
_EDGE = 4.0  # of a territory, in standard deviations beyond the usual radius of a draw
_EDGE_BEYOND_CORE = 1.5  # times the radius of the farthest run of its core
_MERGING_REACH = 0.6
_MERGING_SHARE = 0.2  # of a region's core, that must lie within that reach of another

# Shortfalls.
_HOPEFUL = 3.0  # a run that is no worse may begin a region, since the search may have left it unfinished
_MINOR = 0.4  # a region whose best run is worse is dropped, if no valley parts it from a better one
_VALLEY = 0.3  # the least depth of one
_TRIES_OF_A_REGION = 3  # times its fewest runs, within which it must have a plausible one
_PATH_POINTS = 8

_BEST_STARTS = 0.1  # of the walkers, since the search may have found a narrow peak that the core lacks


def plausible_fall(dimensions: int) -> float:
    """Return how far the log density may be below the best, at a draw that still matters.

    For a normal density, fewer than one draw in 10,000 is lower.
    """
    return dimensions / 2 + 3.2 * math.sqrt(dimensions) + 4


def fewest_runs(dimensions: int) -> int:
    """Return how many runs a region needs for a first emulator."""
    return 2 * dimensions + 6


class _Outline(NamedTuple):
    number: int
    territory: Territory
    core: Ints


class Region(NamedTuple):
    """One region, as the runs so far show it."""

    number: int
    territory: Territory
    core: Ints  # the rows of the runs that its chart is made from
    training: Training


class Atlas:
    """Judges all runs by their real density, sorts them into regions, and fits the regions' emulators.

    Attributes:
        positions: Each run's.
        best: The greatest log density.
        fall: How far below that a log density is plausible.
        labels: Each run's region, once regions have been merged and dropped.
        regions: Those that are left, the best first.
        uncovered: The rows of the search's hopeful runs that belong to no region, the best first.
    """

    def __init__(self, box: Box, runs: Runs, likelihood: Likelihood, fall: float, widening: float) -> None:
        self._box = box
        self._runs = runs
        self._likelihood = likelihood
        self._widening = widening
        self.positions = box.positions(runs.points)
        densities = likelihood.log_density(runs.values) + box.log_prior(self.positions)
        densities[np.isnan(densities)] = -math.inf
        self.best = float(densities[runs.is_feasible].max())
        self._is_on_plateau = plateau_runs(box, runs, self.positions, densities, self.best)
        if self._is_on_plateau.any():
            fall = max(fall, self.best - densities[self._is_on_plateau].min() + LEVEL_MARGIN)
        self.fall = fall
        # A *shortfall* is how far a log density is below the best, as a share of the plausible fall.
        shortfalls = ((self.best - densities) / fall).clip(0)
        self._shortfalls = np.where(runs.is_feasible, shortfalls, math.inf)
        self.labels = runs.regions.copy()
        self.labels[self._is_on_plateau & (self.labels == DROPPED)] = OF_SEARCH

        self.regions: list[Region] = []
        for outline in self._merged_outlines():
            if self._is_worth_keeping(outline):
                training = Training(outline.territory.chart, runs, self.positions, shortfalls, likelihood)
                self.regions.append(Region(*outline, training))
            else:
                self._drop(outline)
        hopeful = np.flatnonzero((self.labels == OF_SEARCH) & (self._shortfalls <= _HOPEFUL))
        for region in self.regions:
            hopeful = hopeful[region.territory.reach(self.positions[hopeful]) > 1]
        hopeful = hopeful[self._is_on_plateau[hopeful] | ~self._are_connected(hopeful)]
        self.uncovered = hopeful[np.argsort(self._shortfalls[hopeful], kind="stable")]

    @property
    def surrogate(self) -> Surrogate:
        """The emulated posterior. Each territory is widened by the atlas's `widening`."""
        territories = [
            Territory(region.territory.chart, self._widening * region.territory.radius)
            for region in self.regions
        ]
        emulators = [region.training.emulator for region in self.regions]
        return Surrogate(territories, emulators, self.best + self._widening * self.fall)

    @property
    def misses_plausible_run(self) -> bool:
        """Whether the search has a plausible run that belongs to no region."""
        return bool((self._shortfalls[self.uncovered] <= 1).any())

    def starts(self, region: Region, count: int, random: np.random.Generator) -> Floats:
        """Return where a region's walkers start: at the runs of its core, and at the best ones within it."""
        within = np.flatnonzero((region.territory.reach(self.positions) <= 1) & (self._shortfalls <= 1))
        best = within[np.argsort(self._shortfalls[within], kind="stable")[: int(_BEST_STARTS * count)]]
        others = np.resize(random.permutation(region.core), count - len(best))
        return self.positions[np.append(best, others)]

    def _least_shortfall(self, number: int) -> float:
        return float(self._shortfalls[self.labels == number].min())

    def _merged_outlines(self) -> list[_Outline]:
        outlines: list[_Outline] = []
        for number in sorted(np.unique(self.labels[self.labels >= 0]).tolist(), key=self._least_shortfall):
            if self._least_shortfall(number) > _HOPEFUL:
                self.labels[self.labels == number] = DROPPED
                continue
            outline = self._outline(number)
            for place, better in enumerate(outlines):
                if self._overlap(outline, better):
                    self.labels[self.labels == number] = better.number
                    outlines[place] = self._outline(better.number)
                    break
            else:
                outlines.append(outline)
        return outlines

    def _outline(self, number: int) -> _Outline:
        dimensions = len(self._box)
        members = np.flatnonzero((self.labels == number) & (self._shortfalls < math.inf))
        plausible = members[self._shortfalls[members] <= 1]
        core = plausible[-_CORE_RUNS - _CORE_RUNS_PER_VARIABLE * dimensions :]
        if len(core) < fewest_runs(dimensions):
            core = members[np.argsort(self._shortfalls[members], kind="stable")[: fewest_runs(dimensions)]]
        chart = Chart(self._box, self.positions[core])
        farthest = chart.radii(self.positions[core]).max()
        radius = max(math.sqrt(dimensions) + _EDGE, _EDGE_BEYOND_CORE * farthest)
        return _Outline(number, Territory(chart, radius), core)

    def _overlap(self, first: _Outline, second: _Outline) -> bool:
        return any(
            (one.territory.reach(self.positions[other.core]) < _MERGING_REACH).mean() > _MERGING_SHARE
            for one, other in ((first, second), (second, first))
        )

    def _is_worth_keeping(self, outline: _Outline) -> bool:
        if not self.regions:
            return True
        least = self._least_shortfall(outline.number)
        tries = (self.labels == outline.number).sum() / fewest_runs(len(self._box))
        if least > 1 and tries > _TRIES_OF_A_REGION:
            return False
        is_wide = bool((outline.territory.reach(self.positions[self._is_on_plateau]) <= 1).any())
        best_row = outline.core[[self._shortfalls[outline.core].argmin()]]
        return least <= _MINOR or is_wide or not self._are_connected(best_row)[0]

    def _drop(self, outline: _Outline) -> None:
        """Drop a region with the search's runs in it, but for any that is clearly better than its own."""
        is_within = (self.labels == OF_SEARCH) & (outline.territory.reach(self.positions) <= 1)
        is_clearly_better = self._shortfalls < self._least_shortfall(outline.number) - _VALLEY
        self.labels[(self.labels == outline.number) | (is_within & ~is_clearly_better)] = DROPPED

    def _are_connected(self, rows: Ints) -> Mask:
        """Return which runs an emulator sees a path from to its region, with no valley on the way."""
        are_connected = np.zeros(len(rows), dtype=bool)
        if not len(rows):
            return are_connected
        floors = self.best - self.fall * (self._shortfalls[rows] + _VALLEY)
        for region in self.regions:
            goal = self.positions[region.core[[self._shortfalls[region.core].argmin()]]]
            for path in region.territory.chart.paths(self.positions[rows], goal, _PATH_POINTS):
                along = path.reshape(-1, len(self._box))
                densities = region.training.emulator.log_likelihood(along) + self._box.log_prior(along)
                are_connected |= (densities.reshape(_PATH_POINTS, -1) >= floors).all(axis=0)
        return are_connected

    def seeds(self, most: int) -> list[Seed]:
        """Return the runs at which new regions are to begin, the best first."""
        rows = self.uncovered
        seeds: list[Seed] = []
        while len(rows) and len(seeds) < most:
            seeds.append(
                Seed.at(int(rows[0]), self._box, self.positions, self._runs.values, self._likelihood)
            )
            rows = rows[1:][~seeds[-1].is_near(self.positions[rows[1:]])]
        return seeds
