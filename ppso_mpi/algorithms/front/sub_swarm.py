"""One swarm's search of its region of the front.

New points start from its leaders. Each kind of move is used as far as it has lately gained.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.cube import Cube
from ppso_mpi.algorithms.front import adaptation, surrogate_search
from ppso_mpi.algorithms.front.adaptation import (
    ADOPTION,
    BANDS,
    COORDINATE,
    CROSSOVER,
    GAUSSIAN,
    KINDS,
    MODEL,
)
from ppso_mpi.algorithms.front.memory import Memory
from ppso_mpi.algorithms.front.moves import Moves
from ppso_mpi.algorithms.front.particles import GAIN, VIOLATION, Layout, widened
from ppso_mpi.algorithms.front.random_source import RandomSource
from ppso_mpi.algorithms.front.selection import Selection
from ppso_mpi.algorithms.swarms import Swarms
from ppso_mpi.problem.responses import Responses
from ppso_mpi.swarm.scores import Floats, Ints

# The memory.
_RECENT = 300  # particles
_SUCCESSES = 40
_OTHER_COLUMNS = 20  # an allowance for a particle's columns beside its position and velocity

# The random sample with which all swarms together begin.
_SAMPLE_PER_VARIABLE = 2
_SAMPLE_BASE = 6
_SAMPLE_DIVISOR = 50  # it grows to one in so many evaluations of the budget
_SAMPLED_BUDGET = 10_000  # up to this budget
_MOST_SAMPLE_SHARE = 0.15  # of the budget
_RESTART_SAMPLE_FACTOR = 8  # by which it is larger after a restart

# The restart.
_PROGRESS = 4e-3  # gains that add up to this share of the hypervolume count as progress
_PATIENCE_PER_VARIABLE = 100  # evaluations
_PATIENCE_BASE = 1500
_LEAST_PATIENT_STEPS = 40

# The migration.
_EXTRA_EMIGRANTS = 2  # beyond the particles of one step
_MOST_EMIGRANTS = 16
# An arrival is compared with this many recent particles, and so many more for each arrival.
_DUPLICATE_WINDOW = 32
_DUPLICATE_WINDOW_PER_ARRIVAL = 4

_ADVANCE_BONUS = 3.0  # a step past a parent earns this much of its length too, since others can follow it


class Trials(NamedTuple):
    """Points that a sub-swarm has asked for, and how it made them."""

    points: Floats  # in the unit cube
    kinds: Ints  # the move that made each, or no rows at all
    parents: Floats  # a particle for each, or no rows at all

    def one(self, row: int) -> "Trials":
        rows = slice(row, row + 1)
        return Trials(self.points[rows], self.kinds[rows], self.parents[rows])

    @staticmethod
    def without_parents(points: Floats) -> "Trials":
        return Trials(points, np.zeros(0, dtype=np.int64), points[:0])


def patience(swarms: Swarms) -> int:
    """Return the evaluations, of all swarms, with no progress after which the search starts afresh."""
    for_variables = _PATIENCE_PER_VARIABLE * len(swarms.free) + _PATIENCE_BASE
    return max(for_variables, _LEAST_PATIENT_STEPS * swarms.plan.width)


def memory_floats(dimensions: int, particles: int) -> int:
    """Estimate the size of a sub-swarm's memory in floats, with as many leaders as recent particles."""
    return (2 * dimensions + _OTHER_COLUMNS) * (2 * _RECENT + _SUCCESSES + particles)


def _sample_size(dimensions: int, budget: int | None) -> float:
    """Return the number of random points with which all swarms together begin."""
    for_variables = _SAMPLE_PER_VARIABLE * dimensions + _SAMPLE_BASE
    if not budget:
        return for_variables
    for_budget = min(budget, _SAMPLED_BUDGET) / _SAMPLE_DIVISOR
    return min(max(for_variables, for_budget), _MOST_SAMPLE_SHARE * budget)


class SubSwarm:
    """Asks for points in one region of the front, and learns from their results and from migrants.

    Args:
        swarms: This rank's swarms.
        local: The index of this one among them.
        cube: The unit cube in which it searches.
        is_guided: True to use the surrogate model, if there are few enough variables.
    """

    def __init__(self, swarms: Swarms, local: int, cube: Cube, is_guided: bool) -> None:
        dimensions = len(swarms.free)
        budget = swarms.plan.budget
        self.number = int(swarms.numbers[local])
        self._cube = cube
        self._objectives = swarms.traits.objectives
        self._layout = Layout.of(dimensions, self._objectives)
        self._selection = Selection(self._layout, self.number, swarms.count, self._objectives)
        self._random = RandomSource(swarms.state.stream[local : local + 1])
        self._sample_size = _sample_size(dimensions, budget) / swarms.count
        self._patience = patience(swarms) / swarms.count
        self._most_emigrants = min(swarms.particles + _EXTRA_EMIGRANTS, _MOST_EMIGRANTS)
        self._least_shares = adaptation.least_move_shares(budget or math.inf, dimensions)
        self._is_guided = is_guided and dimensions <= surrogate_search.MOST_DIMENSIONS
        self._memory = self._blank_memory(starts=np.zeros((0, swarms.dimensions)))

    def _blank_memory(self, starts: Floats, restarts: int = 0) -> Memory:
        no_particles = np.zeros((0, self._layout.values.stop))
        return Memory(
            leaders=no_particles,
            recent=no_particles,
            successes=no_particles,
            emigrants=no_particles,
            starts=starts,
            scale=np.ones(self._objectives),
            move_record=np.ones((2, KINDS)),
            band_record=np.zeros((2, BANDS)),
            winning_lengths=np.zeros((2, BANDS)),
            restarts=restarts,
        )

    def seed(self, points: Floats) -> None:
        """Ask for these points, which are in search coordinates, before any others."""
        self._memory.starts = points

    def restart(self) -> None:
        """Forget everything but the user's points that are still to be evaluated."""
        self._memory = self._blank_memory(self._memory.starts, self._memory.restarts + 1)

    def export(self) -> dict[str, NDArray[Any]]:
        return self._memory.export()

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take back what `export` gave."""
        self._memory.restore(arrays)

    @property
    def is_stalled(self) -> bool:
        return self._memory.asked - self._memory.progress_at > self._patience

    @property
    def width(self) -> int:
        """The number of columns that this swarm knows a particle to have."""
        return self._memory.width

    def ask(self, count: int) -> tuple[Trials, Floats]:
        """Return `count` new trials, and their points in search coordinates."""
        memory = self._memory
        moves = Moves(memory, self._layout, self._cube.resolution, self._random)
        starts, memory.starts = np.split(memory.starts, [count])
        sample_size = self._sample_size * (_RESTART_SAMPLE_FACTOR if memory.restarts else 1)
        can_move = len(memory.leaders) > 0 and len(memory.recent) > 0  # a move needs a parent and a partner
        if memory.asked < sample_size or len(starts) or not can_move:
            drawn = moves.snapped(self._random.uniform(count - len(starts), len(self._cube.resolution)))
            trials = Trials.without_parents(np.vstack((self._cube.enter(starts), drawn)))
        else:
            trials = self._offspring(moves, count)
        memory.asked += count
        # The user's own points keep their bits, which a way through the cube would round.
        return trials, np.vstack((starts, self._cube.leave(trials.points[len(starts) :])))

    def _offspring(self, moves: Moves, count: int) -> Trials:
        """Choose a move and a leader for each of `count` trials, and make them."""
        memory = self._memory
        random = self._random
        move_weights = adaptation.move_weights(memory.move_record, self._least_shares, self._is_guided)
        kinds = random.choose(move_weights, count)
        weights = self._selection.parent_weights(memory)
        spreading = random.choose(weights.spreading, count)
        pushing = random.choose(weights.pushing, count)
        parents = memory.leaders[np.where(kinds == COORDINATE, pushing, spreading)]
        points = parents[:, self._layout.position].copy()

        wanted = np.flatnonzero(kinds == MODEL)
        if len(wanted):
            found, ancestors = surrogate_search.promising_points(
                memory, self._layout, self._selection, moves, random, len(wanted)
            )
            filled, unfilled = np.split(wanted, [len(found)])
            points[filled] = found
            parents[filled] = ancestors
            kinds[unfilled] = COORDINATE

        others = kinds != MODEL
        points[others], kinds[others] = moves.make(kinds[others], points[others])
        return Trials(points, kinds, parents)

    def tell(self, trials: Trials, violations: Floats, responses: Responses) -> None:
        """Learn from evaluated trials. A point that was looked up has no responses, and gains nothing."""
        particles = self._at_common_width(self._layout.particles(trials.points, violations, responses))
        is_usable = (violations < np.inf) & np.isfinite(particles[:, self._layout.values]).all(axis=1)
        if len(trials.parents):
            self._learn_from_moves(trials, particles, is_usable)
        else:
            self._take_in(particles[is_usable])

    def learn_from_earlier(self, points: Floats, violations: Floats, responses: Responses) -> None:
        """Take in reused evaluations, which come best first. They stand in for the random sample."""
        worst_first = np.arange(len(points))[::-1]  # so that the best are the most recent
        for rows in np.array_split(worst_first, math.ceil(len(points) / _RECENT)):
            self.tell(Trials.without_parents(points[rows]), violations[rows], responses.rows(rows))
        self._memory.asked += len(points)
        self._memory.progress_at = self._memory.asked

    def _learn_from_moves(self, trials: Trials, particles: Floats, is_usable: NDArray[np.bool_]) -> None:
        """Take in particles that have parents, and credit the moves that made them."""
        layout = self._layout
        violations = particles[:, VIOLATION]
        parents_violations = trials.parents[:, VIOLATION]
        steps = trials.points - trials.parents[:, layout.position]
        changes = particles[:, layout.values] - trials.parents[:, layout.values]
        dominates = (changes <= 0).all(axis=1) & (changes < 0).any(axis=1) & (violations == 0)
        has_won = is_usable & (dominates | (violations < parents_violations)) & steps.any(axis=1)
        has_lost = ~is_usable | (changes >= 0).all(axis=1) | (violations > parents_violations)

        particles[has_won, layout.velocity] = steps[has_won]
        gains = np.zeros(len(particles))
        gains[is_usable] = self._take_in(particles[is_usable])

        # A move that copies another particle only passes on what has been found before.
        is_copy = np.isin(trials.kinds, (ADOPTION, CROSSOVER))
        is_advance = has_won & (gains > 0) & (parents_violations == 0) & ~is_copy
        advances = -(changes[is_advance] / self._memory.scale).mean(axis=1)
        gains[is_advance] += _ADVANCE_BONUS * advances
        self._credit(trials.kinds, np.nan_to_num(gains), steps)

        is_gaussian = trials.kinds == GAUSSIAN
        winning_steps = steps[is_gaussian & has_won]
        self._memory.sigma = adaptation.updated_sigma(
            self._memory.sigma, winning_steps, has_lost[is_gaussian]
        )

    def _credit(self, kinds: Ints, gains: Floats, steps: Floats) -> None:
        """Add these moves to the records of the kinds and of the bands."""
        memory = self._memory
        if gains.any():
            memory.usual_gain = adaptation.updated_usual_gain(memory.usual_gain, gains)
            gains = adaptation.relative_gains(gains, memory.usual_gain)
        memory.move_record = adaptation.updated_move_record(memory.move_record, kinds, gains)
        is_coordinate = kinds == COORDINATE
        lengths = abs(steps[is_coordinate]).max(axis=1)
        memory.band_record = adaptation.updated_band_record(memory.band_record, lengths, gains[is_coordinate])

    def _at_common_width(self, particles: Floats) -> Floats:
        """Widen these particles or the remembered ones, whichever lack the margins, and return the first."""
        if particles.shape[1] > self.width:
            self._memory.widen(particles.shape[1])
        return widened(particles, self.width)

    def _take_in(self, particles: Floats) -> Floats:
        """Remember these usable particles, let them compete as leaders, and return each one's gain."""
        if not len(particles):
            return np.zeros(0)
        memory = self._memory
        memory.recent = np.vstack((memory.recent, particles))[-_RECENT:]
        self._note_successes(particles)

        election = self._selection.elect(memory, particles)
        memory.leaders = election.leaders
        memory.scale = election.scale
        gains = np.nan_to_num(election.gains)

        memory.progress += float(gains.sum())
        if memory.progress > _PROGRESS:
            memory.progress = 0.0
            memory.progress_at = memory.asked

        particles[:, GAIN] = gains
        candidates = np.vstack((memory.emigrants, particles[gains > 0]))
        best_first = (-candidates[:, GAIN]).argsort(kind="stable")
        memory.emigrants = candidates[best_first[: self._most_emigrants]]
        return gains

    def _note_successes(self, particles: Floats) -> None:
        """Remember the particles that beat their parents, and the lengths of their steps in one variable."""
        memory = self._memory
        speeds = abs(particles[:, self._layout.velocity])
        memory.successes = np.vstack((memory.successes, particles[speeds.any(axis=1)]))[-_SUCCESSES:]
        lengths = speeds[np.count_nonzero(speeds, axis=1) == 1].max(axis=1)
        latest, previous = memory.winning_lengths
        for length, band in zip(lengths, adaptation.bands_of(lengths)):
            previous[band] = latest[band]
            latest[band] = length

    def take_emigrants(self, width: int) -> Floats:
        """Return the particles to send to the neighbours, with `width` columns, and begin a new list.

        There are always as many rows. The spare ones have an infinite violation.
        """
        emigrants = self._memory.emigrants
        self._memory.emigrants = emigrants[:0]
        table = np.full((self._most_emigrants, width), np.inf)
        table[: len(emigrants)] = widened(emigrants, width)
        return table

    def receive(self, table: Floats) -> int:
        """Take in the neighbours' emigrants, and return how many were new. One may come by several ways."""
        position = self._layout.position
        arrivals = self._at_common_width(table[table[:, VIOLATION] < np.inf])
        new_rows = {arrival[position].tobytes(): row for row, arrival in enumerate(arrivals)}
        window = _DUPLICATE_WINDOW + _DUPLICATE_WINDOW_PER_ARRIVAL * len(arrivals)
        for known in self._memory.recent[-window:, position]:
            new_rows.pop(known.tobytes(), None)
        self._take_in(arrivals[list(new_rows.values())])
        return len(new_rows)
