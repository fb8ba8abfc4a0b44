"""One swarm's search of its region of the front.

New points start from its leaders. Each kind of move is used as far as it has lately gained.
"""

import math
from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.front import surrogate_search as guided
from ppso_mpi.algorithms.front.leaders import Leaders
from ppso_mpi.algorithms.front.memory import GAIN, VIOLATION, Layout, Memory, widened
from ppso_mpi.algorithms.front.moves import (
    ADOPTION,
    BANDS,
    COORDINATE,
    CROSSOVER,
    GAUSSIAN,
    KINDS,
    MODEL,
    Chance,
    Moves,
    bands_of,
)
from ppso_mpi.algorithms.swarms import Swarms
from ppso_mpi.swarm.scores import Floats, Ints

_RECENT, _SUCCESSES = 300, 40
_LEAST_SHARE = 0.04  # of each kind of move
_SMALL_GAIN, _PROGRESS = 3e-4, 4e-3  # as shares of the hypervolume
_DEPTH = 3.0  # a step past a parent is worth this much more than its own gain, since others can follow it


class Trials(NamedTuple):
    points: Floats
    kinds: Ints
    parents: Floats  # a particle for each, or no rows at all

    def one(self, row: int) -> "Trials":
        return Trials(self.points[row : row + 1], self.kinds[row : row + 1], self.parents[row : row + 1])

    @staticmethod
    def without_parents(points: Floats) -> "Trials":
        return Trials(points, np.zeros(0, dtype=np.int64), points[:0])


def patience(swarms: Swarms) -> int:
    """The evaluations, of all swarms, with no progress after which the search starts afresh."""
    return max(100 * len(swarms.free) + 1500, 40 * swarms.plan.width)


def most_numbers(dimensions: int, particles: int) -> int:
    """About how many a swarm's memory holds."""
    return (2 * dimensions + 20) * (2 * _RECENT + _SUCCESSES + particles)


class SubSwarm:
    def __init__(self, swarms: Swarms, local: int, grain: Floats, is_guided: bool) -> None:
        self.number, self._grain, dimensions = int(swarms.numbers[local]), grain, len(grain)
        self._objectives, budget = swarms.traits.objectives, swarms.plan.budget or math.inf
        self._layout = Layout.of(dimensions, self._objectives)
        self._leaders = Leaders(self._layout, self.number, swarms.count, self._objectives)
        self._chance = Chance(swarms.state.stream[local : local + 1])
        sample = max(2 * dimensions + 6, min(swarms.plan.budget or 0, 10_000) / 50)
        self._first_sample = min(sample, 0.15 * budget) / swarms.count
        self._patience = patience(swarms) / swarms.count
        self._migrants = min(2 + swarms.particles, 16)
        # Steps in one variable find the better basins, which only a larger budget can afford to look for.
        self._least_shares = np.full(KINDS, _LEAST_SHARE)
        self._least_shares[COORDINATE] = min(0.1 + budget / (400 * dimensions), 0.5)
        self._is_guided = is_guided and dimensions <= guided.MOST_DIMENSIONS
        self.memory = self._blank(np.zeros((0, swarms.dimensions)), restarts=0)

    def _blank(self, starts: Floats, restarts: int) -> Memory:
        none, scale = np.zeros((0, self._layout.values.stop)), np.ones(self._objectives)
        kinds, bands, lengths = np.ones((2, KINDS)), np.zeros((2, BANDS)), np.zeros((2, BANDS))
        return Memory(none, none, none, none, starts, scale, kinds, bands, lengths, restarts=restarts)

    def restart(self) -> None:
        self.memory = self._blank(self.memory.starts, self.memory.restarts + 1)

    @property
    def is_stalled(self) -> bool:
        return self.memory.asked - self.memory.progress_at > self._patience

    @property
    def width(self) -> int:
        """Of a particle's row. Only a swarm that has had a value knows how many margins there are."""
        return self.memory.recent.shape[1]

    def ask(self, count: int, starts: Floats) -> Trials:
        """The first are the `starts`."""
        memory, chance, layout = self.memory, self._chance, self._layout
        moves = Moves(memory, layout, self._grain, chance)
        is_sampling = memory.asked < self._first_sample * (8 if memory.restarts else 1)
        memory.asked += count
        if is_sampling or len(starts) or not len(memory.leaders):
            drawn = moves.settled(chance.uniform(count - len(starts), len(self._grain)))
            return Trials.without_parents(np.vstack((starts, drawn)))
        kinds = chance.choose(self._shares(), count)
        spreading, pushing = (chance.choose(each, count) for each in self._leaders.chances(memory))
        parents = memory.leaders[np.where(kinds == COORDINATE, pushing, spreading)]
        points, is_plain = parents[:, layout.position].copy(), np.ones(count, dtype=bool)
        if len(wanted := np.flatnonzero(kinds == MODEL)):
            found = guided.promising(memory, layout, self._leaders, moves, chance, len(wanted))
            rows, rest = np.split(wanted, [len(found[0])])
            (points[rows], parents[rows]), is_plain[rows], kinds[rest] = found, False, COORDINATE
        plain = kinds[is_plain]
        points[is_plain] = moves.make(plain, points[is_plain])
        kinds[is_plain] = plain
        return Trials(points, kinds, parents)

    def _shares(self) -> Floats:
        gains, tries = self.memory.kinds
        rates = (gains / tries + 1e-9) ** 1.5
        rates[MODEL] *= self._is_guided
        shares = rates / rates.sum() + self._least_shares
        shares[MODEL] *= self._is_guided
        return shares

    def tell(self, trials: Trials, violations: Floats, responses: Floats) -> None:
        """A point that was looked up has no responses, and gains nothing."""
        layout, points, parents = self._layout, trials.points, trials.parents
        table = self._fitted(
            np.column_stack((violations, np.zeros(len(points)), points, 0 * points, responses))
        )
        is_usable = (violations < np.inf) & np.isfinite(table[:, layout.values]).all(axis=1)
        if not len(parents):
            self._take_in(table[is_usable])
            return
        steps, changes = (
            points - parents[:, layout.position],
            table[:, layout.values] - parents[:, layout.values],
        )
        dominates = (changes <= 0).all(axis=1) & (changes < 0).any(axis=1) & (violations == 0)
        has_won = is_usable & (dominates | (violations < parents[:, VIOLATION])) & steps.any(axis=1)
        has_lost = ~is_usable | (changes >= 0).all(axis=1) | (violations > parents[:, VIOLATION])
        table[has_won, layout.velocity], gains = steps[has_won], np.zeros(len(points))
        gains[is_usable] = self._take_in(table[is_usable])
        # A move that copies another particle only passes on what has been found before.
        is_new = (
            has_won
            & (gains > 0)
            & (parents[:, VIOLATION] == 0)
            & ~np.isin(trials.kinds, (ADOPTION, CROSSOVER))
        )
        gains[is_new] -= _DEPTH * (changes[is_new] / self.memory.scale).mean(axis=1)
        self._credit(trials.kinds, np.nan_to_num(gains), abs(steps).max(axis=1))
        is_gaussian = trials.kinds == GAUSSIAN
        self._adapt_sigma(steps[is_gaussian & has_won], has_lost[is_gaussian])

    def _fitted(self, table: Floats) -> Floats:
        if table.shape[1] > self.width:
            self.memory.widen(table.shape[1])
        return widened(table, self.width)

    def _adapt_sigma(self, winning_steps: Floats, has_lost: Floats) -> None:
        sigma = self.memory.sigma
        for length in np.linalg.norm(winning_steps, axis=1).tolist():
            sigma *= (2 * length / sigma) ** 0.3
        self.memory.sigma = min(max(sigma * float(np.where(has_lost, 0.97, 1.01).prod()), 1e-6), 1.0)

    def _credit(self, kinds: Ints, gains: Floats, lengths: Floats) -> None:
        """Gains count in proportion to the usual one, so that old ones do not outweigh all later ones."""
        memory = self.memory
        if gains.any():
            usual, mean = memory.usual_gain, float(gains[gains > 0].mean())
            memory.usual_gain = usual**0.9 * mean**0.1 if usual else mean
            gains = np.minimum(gains / max(memory.usual_gain, _SMALL_GAIN), 50)
        tries = np.bincount(kinds, minlength=KINDS)
        memory.kinds = memory.kinds * 0.98**tries + (np.bincount(kinds, gains, KINDS), tries)
        bands = bands_of(lengths[kinds == COORDINATE])
        tries = np.bincount(bands, minlength=BANDS)
        memory.bands *= 0.95**tries * 0.997 ** len(bands)
        memory.bands += (np.bincount(bands, gains[kinds == COORDINATE], BANDS), tries)

    def _take_in(self, table: Floats) -> Floats:
        """Remember these usable particles, and return each one's gain."""
        memory, speeds = self.memory, abs(table[:, self._layout.velocity])
        if not len(table):
            return np.zeros(0)
        memory.recent = np.vstack((memory.recent, table))[-_RECENT:]
        memory.successes = np.vstack((memory.successes, table[speeds.any(axis=1)]))[-_SUCCESSES:]
        lengths = speeds[np.count_nonzero(speeds, axis=1) == 1].max(axis=1)
        for length, band in zip(lengths, bands_of(lengths)):
            memory.lengths[:, band] = length, memory.lengths[0, band]
        table[:, GAIN] = gains = np.nan_to_num(self._leaders.elect(memory, table))
        memory.progress += float(gains.sum())
        if memory.progress > _PROGRESS:
            memory.progress, memory.progress_at = 0.0, memory.asked
        news = np.vstack((memory.news, table[gains > 0]))
        memory.news = news[(-news[:, GAIN]).argsort(kind="stable")[: self._migrants]]
        return gains

    def emigrants(self, width: int) -> Floats:
        """Always as many rows, of which the spare ones have an infinite violation."""
        table = np.full((self._migrants, width), np.inf)
        table[: len(self.memory.news)] = widened(self.memory.news, width)
        self.memory.news = self.memory.news[:0]
        return table

    def receive(self, table: Floats) -> int:
        """Returns how many of the arrivals were new. One may come by several ways."""
        table, place = self._fitted(table[table[:, VIOLATION] < np.inf]), self._layout.position
        fresh = {row[place].tobytes(): k for k, row in enumerate(table)}
        for position in self.memory.recent[-4 * len(table) - 32 :, place]:
            fresh.pop(position.tobytes(), None)
        self._take_in(table[list(fresh.values())])
        return len(fresh)
