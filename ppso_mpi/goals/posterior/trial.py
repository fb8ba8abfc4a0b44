"""The test of an emulator: fresh runs of the model at its own draws, in the tails too.

Where the model is rough, no emulator can predict a run exactly, and none needs to. So a few draws have a
*twin* close beside them, and the difference between twins shows how much of a miss is only jitter.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.auto.methods.state import StoredState, array
from ppso_mpi.goals.posterior.box import Box
from ppso_mpi.goals.posterior.emulation.regions import Atlas
from ppso_mpi.goals.posterior.emulation.surrogate import Surrogate
from ppso_mpi.goals.posterior.walkers.ladder import RUNGS, Walk
from ppso_mpi.swarm.scores import Floats, Ints

# Why a run is made, if it is no draw from the rung of that number. The numbers are stored.
PROBE = -1
TWIN = -2  # of the run before it

_RUNG_SHARES = (0.4, 0.35, 0.25)  # from the coldest up
_DRAWS_PER_TWIN = 12
# In standard deviations. Across a ridge that is far thinner than its chart, only the last are close.
_TWIN_DISTANCES = 0.03 / 4.0 ** np.arange(5)
_LEVEL_TWINS = 0.5  # the most by which their emulated log densities should differ
_LEAST_REGION_SHARE = 0.4  # of an equal share of the runs, that each region gets however light it is

_TOLERATED_MISS = 0.3  # of the log density, as a root mean square
_LARGEST_MISS = 4.0  # that counts in full, but for jitter
_JITTER_ALLOWANCE = 1.6
_MOST_JITTER = 4.0
_SMOOTH_GAP = 0.25  # between twins, as a share of the miss that they have in common
_REMEMBERED_TWINS = 16
_OUTDATED_GAP = 4  # times the largest new one
_MOST_LOST_SHARE = 0.2  # of the cold draws, that may fail or break a constraint


class Picks(NamedTuple):
    """The positions that a round is to run, with why, and for which region."""

    positions: Floats
    purposes: Ints
    regions: Ints

    def joined(self, others: "Picks") -> "Picks":
        """Return these picks, and then the others."""
        return Picks(
            np.vstack((self.positions, others.positions)),
            np.append(self.purposes, others.purposes),
            np.append(self.regions, others.regions),
        )


def picks_from(walk: Walk, atlas: Atlas, box: Box, count: int, random: np.random.Generator) -> Picks:
    """Choose draws from every rung and every region, and twins of some."""
    surrogate = atlas.surrogate
    twins = count // _DRAWS_PER_TWIN
    regions = len(surrogate.territories)
    positions = []
    rungs = []
    if regions > 1:
        own_share = int(_LEAST_REGION_SHARE * count / regions)
        candidates = walk.before_jumps[1]
        homes = surrogate.homes(candidates)
        for home in range(regions):
            positions.append(_some(candidates[homes == home], own_share, random))
            rungs.append(1)
    left = count - twins - sum(map(len, positions))
    ends = np.round(left * np.cumsum(_RUNG_SHARES)).astype(np.int64)
    for rung, size in zip(range(RUNGS), np.diff(ends, prepend=0), strict=True):
        positions.append(_some(walk.positions[rung].reshape(-1, len(box)), size, random))
        rungs.append(rung)
    purposes = np.repeat(rungs, [len(part) for part in positions])
    chosen = np.vstack(positions)

    rows = np.flatnonzero(purposes == 0)[:twins]
    beside = _beside(chosen[rows], surrogate, box, random)
    is_allowed = box.contains(beside) & box.allows(beside.clip(box.low, box.high))
    chosen = np.insert(chosen, rows[is_allowed] + 1, beside[is_allowed], axis=0)
    numbers = np.array([region.number for region in atlas.regions])
    return Picks(chosen, np.insert(purposes, rows[is_allowed] + 1, TWIN), numbers[surrogate.homes(chosen)])


def _some(positions: Floats, count: int, random: np.random.Generator) -> Floats:
    """Return up to `count` different positions, at random."""
    distinct = np.unique(positions, axis=0)
    return distinct[random.permutation(len(distinct))[:count]]


def _beside(positions: Floats, surrogate: Surrogate, box: Box, random: np.random.Generator) -> Floats:
    """Return a twin of each position: the farthest of those tried that the emulator finds as likely."""
    densities = surrogate.log_density(box, positions)
    twins = positions.copy()
    for row, home in enumerate(surrogate.homes(positions)):
        chart = surrogate.territories[home].chart
        straight = chart.straightened(positions[[row]])
        tried = chart.positions(straight + _TWIN_DISTANCES[:, None] * random.normal(size=straight.shape))
        is_level = abs(surrogate.log_density(box, tried) - densities[row]) < _LEVEL_TWINS
        twins[row] = tried[is_level.argmax() if is_level.any() else -1]
    return twins


def _gaps_between_twins(misses: Floats, twins: Ints) -> Floats:
    """Return by how much the misses of each pair differ, or 0 where a smooth error would explain that."""
    first = misses[twins - 1]
    second = misses[twins]
    gaps = abs(second - first)
    gaps[gaps < _SMOOTH_GAP * np.minimum(abs(first), abs(second))] = 0.0
    return gaps[np.isfinite(gaps)]


@dataclass
class Trial(StoredState):
    """How the emulators of the latest rounds have fared."""

    miss: float = math.inf  # of the log density in the latest round, as a root mean square
    lost_share: float = 0.0  # of its cold draws
    passed_runs: int = 0  # of the rounds that have passed in a row
    twin_gaps: Floats = array(0)
    jitter: float = 0.0  # the standard deviation of the model's own, in the log density

    @property
    def tolerated_miss(self) -> float:
        return math.hypot(_TOLERATED_MISS, _JITTER_ALLOWANCE * min(self.jitter, _MOST_JITTER))

    @property
    def has_lost_many(self) -> bool:
        return self.lost_share > _MOST_LOST_SHARE

    def _learn_jitter(self, gaps: Floats) -> None:
        """Take the gaps between new twins. Far larger old ones came from an emulator with wrong slopes."""
        if not len(gaps):
            return
        is_still_likely = self.twin_gaps <= _OUTDATED_GAP * gaps.max()
        self.twin_gaps = np.append(self.twin_gaps[is_still_likely], gaps)[-_REMEMBERED_TWINS:]
        # The largest gap counts as the next, since one pair across a step of the model is no sign of jitter.
        sizes = np.sort(self.twin_gaps)
        sizes[-1] = sizes[-2] if len(sizes) > 1 else 0.0
        self.jitter = math.sqrt((sizes**2).mean() / 2)

    def judge(self, purposes: Ints, predicted: Floats, real: Floats, lowest: float) -> None:
        """Compare a round's predicted log densities with the real ones, which are NaN where a run was lost.

        A miss counts only if either is above `lowest`, since no draw lies deeper.
        """
        misses = real - predicted
        is_cold = purposes == 0
        counts = (purposes >= 0) & np.isfinite(misses) & (np.fmax(real, predicted) > lowest)
        has_cold = (counts & is_cold).any()
        if has_cold:
            misses -= np.median(misses[counts & is_cold])  # the same at every draw, it changes nothing
        self._learn_jitter(_gaps_between_twins(misses, np.flatnonzero(purposes == TWIN)))

        self.miss = math.inf
        self.lost_share = float(np.isnan(real[is_cold]).mean()) if is_cold.any() else 0.0
        if has_cold:
            sizes = np.minimum(abs(misses[counts]), _LARGEST_MISS + self.tolerated_miss)
            self.miss = math.sqrt((sizes**2).mean())
        has_passed = self.miss <= self.tolerated_miss and not self.has_lost_many
        self.passed_runs = self.passed_runs + int(counts.sum()) if has_passed else 0
