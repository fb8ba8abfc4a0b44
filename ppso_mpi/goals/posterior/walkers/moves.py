"""The moves of Metropolis-Hastings walkers. They suit the shape of an *archive* of earlier positions."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ppso_mpi.goals.posterior.box import Box, Mask
from ppso_mpi.goals.posterior.emulation.chart import Chart
from ppso_mpi.goals.posterior.emulation.surrogate import in_order_of
from ppso_mpi.goals.posterior.walkers.mixture import Mixture
from ppso_mpi.swarm.scores import Floats, Ints

_SHORTEST_STEP = 0.05  # as a share of the step that is best for a normal density
_LONGEST_STEP = 1.5
_FAR_CHANCE = 0.2  # of a move of one variable that is in proportion to its range, and not to its spread
_FAR_STEP = 1 / 3
_POSITIONS_PER_VARIABLE = 5  # with two variables' worth more, a region's walkers make a chart of their own
# The order in which the kinds of move take turns.
_DIFFERENCE, _FRESH, _ONE_VARIABLE, _JUMP = range(4)
TURNS = (_DIFFERENCE, _FRESH, _DIFFERENCE, _ONE_VARIABLE, _FRESH, _JUMP)


class Proposal(NamedTuple):
    """A new position for each walker."""

    positions: Floats
    log_ratios: Floats  # of the chance of the way back to that of the way there. -inf forbids the move


class Moves:
    """Proposes moves in the straightened coordinates of each walker's region.

    Args:
        box: The variables.
        archive: Positions that are spread as the walkers should be.
        homes: Gives the index of each position's region.
        charts: Of each region, for any with too few positions in the archive to make one of its own.
    """

    def __init__(
        self, box: Box, archive: Floats, homes: Callable[[Floats], Ints], charts: list[Chart]
    ) -> None:
        self._box = box
        self._homes = homes
        self._charts = list(charts)
        distinct = np.unique(archive, axis=0)
        of_distinct = homes(distinct)
        for home in range(len(charts)):
            own = distinct[of_distinct == home]
            if len(own) >= _POSITIONS_PER_VARIABLE * (len(box) + 2):
                self._charts[home] = Chart(box, own)
        self._archive = archive
        self._straight_archive = self._by_region(Chart.straightened, archive, homes(archive))
        self._mixture = Mixture(np.unique(self._straight_archive, axis=0))

    def _by_region(self, convert: Callable[[Chart, Floats], Floats], rows: Floats, homes: Ints) -> Floats:
        """Convert each row by the chart of its region."""
        if len(self._charts) == 1:
            return convert(self._charts[0], rows)
        parts = [convert(chart, rows[homes == home]) for home, chart in enumerate(self._charts)]
        return in_order_of(homes, parts)

    def propose(self, positions: Floats, turn: int, may_jump: bool, random: np.random.Generator) -> Proposal:
        """Propose a move for each walker, of the kind whose turn it is. Only a jump aims at a new region."""
        kind = TURNS[turn % len(TURNS)]
        if kind == _ONE_VARIABLE:
            return self._along_one_variable(positions, random)
        regions = len(self._charts)
        homes = self._homes(positions)
        targets = homes
        straight = self._by_region(Chart.straightened, positions, homes)
        log_ratios = np.zeros(len(positions))
        if kind == _JUMP and may_jump and regions > 1:
            targets = (homes + random.integers(1, regions, len(homes))) % regions
            moved = straight * random.choice((-1.0, 1.0), straight.shape)
        elif kind == _FRESH:
            moved = self._mixture.draw(len(straight), random)
            log_ratios = self._mixture.log_density(straight) - self._mixture.log_density(moved)
        else:
            moved = straight + self._differences(self._straight_archive, len(positions), random)
        proposed = self._by_region(Chart.positions, moved, targets)
        log_ratios += self._by_region(Chart.log_stretch, proposed, targets)
        log_ratios -= self._by_region(Chart.log_stretch, positions, homes)
        is_reversible = (self._homes(proposed) == targets) & np.isfinite(log_ratios)
        return Proposal(proposed, np.where(is_reversible, log_ratios, -math.inf))

    def _differences(self, archive: Floats, count: int, random: np.random.Generator) -> Floats:
        """Return the steps of differential evolution from an archive (ter Braak and Vrugt, 2008)."""
        first, second = random.integers(len(archive), size=(2, count))
        best_factor = 2.38 / math.sqrt(2 * archive.shape[1])
        factors = best_factor * _log_uniform(_SHORTEST_STEP, _LONGEST_STEP, count, random)
        return factors[:, None] * (archive[first] - archive[second])

    def _along_one_variable(self, positions: Floats, random: np.random.Generator) -> Proposal:
        """Move one variable of each walker, which suits those that only their bounds hold in."""
        count = len(positions)
        variables = random.integers(len(self._box), size=count)
        sides = (self._box.high - self._box.low)[variables]
        spreads = self._archive.std(axis=0)[variables]
        is_far = random.random(count) < _FAR_CHANCE
        lengths = np.where(
            is_far, _FAR_STEP * sides, spreads * _log_uniform(_SHORTEST_STEP, _LONGEST_STEP, count, random)
        )
        proposed = positions.copy()
        proposed[np.arange(count), variables] += lengths * random.normal(size=count)
        return Proposal(proposed, np.zeros(count))


def _log_uniform(low: float, high: float, count: int, random: np.random.Generator) -> Floats:
    return low * (high / low) ** random.random(count)


def are_accepted(log_odds: Floats, random: np.random.Generator) -> Mask:
    """Decide on moves by Metropolis's rule. One whose odds are NaN is refused."""
    return -random.exponential(size=len(log_odds)) < log_odds
