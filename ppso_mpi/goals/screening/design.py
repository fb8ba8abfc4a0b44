"""The points of a screening: Morris's trajectories, joined in pairs into closed loops.

A trajectory changes one variable at a time, in a random order, by a little over half of its range. A second
one changes them back in the same order. Each variable is so moved twice, and every other variable has one of
its two values the first time and the other the second. That cancels much of the luck in the means, and the
two trajectories share their ends.
"""

import math

import numpy as np

from ppso_mpi.errors import InputError
from ppso_mpi.problem.feasible.preconditions import Preconditions
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.problem.search_space.variables import Choice, Integer, Variable
from ppso_mpi.swarm.scores import Floats, Ints

_MOST_CHECKS = 20_000  # of the preconditions, to find loops that meet them


def value_range(variable: Variable) -> tuple[float, float]:
    """Return the search coordinates of the least and the greatest value of a real or integer variable."""
    return (variable.low, variable.high) if isinstance(variable, Integer) else variable.span()


def loops(space: Space, count: int, levels: int, seed: int, preconditions: Preconditions) -> Floats:
    """Return the points of `count` loops, one after the other. Each has two for each free variable.

    If preconditions bar some points, there are more loops to make up for them.
    """
    random = np.random.default_rng(seed)
    if not preconditions:
        return _random_loops(space, count, levels, random).reshape(-1, len(space))
    chosen = _loops_within(preconditions, count, levels, random)
    if not chosen:
        raise InputError(
            "screen moves each variable by over half of its range, and the preconditions allow no such move. "
            "Narrow the bounds to where they hold, or derive one variable from the others."
        )
    return np.vstack(chosen)


def _loops_within(
    preconditions: Preconditions, count: int, levels: int, random: np.random.Generator
) -> list[Floats]:
    """Return random loops, until they have as many feasible points as `count` whole loops would.

    A loop is taken if it has any feasible move. To prefer those with many would favour the levels that lie
    far from the limits.
    """
    space = preconditions.space
    room = count * 2 * len(space.free)
    chosen: list[Floats] = []
    for _ in range(math.ceil(_MOST_CHECKS / room)):
        for loop in _random_loops(space, count, levels, random):
            is_allowed = np.array([preconditions.hold(point) for point in loop])
            if is_allowed.sum() > room:
                return chosen
            if (is_allowed & np.roll(is_allowed, -1)).any():
                chosen.append(loop)
                room -= int(is_allowed.sum())
    return chosen


def _random_loops(space: Space, count: int, levels: int, random: np.random.Generator) -> Floats:
    """Return the points of random loops, with a loop along the first axis."""
    free = space.free
    ends = np.tile(space.low, (count, 2, 1))  # of each loop, where it starts and where it turns back
    for j in free.tolist():
        pairs = _value_pairs(space.variables[j], count, levels, random)
        ends[:, :, j] = random.permuted(pairs, axis=1)
    coordinates = np.zeros((count, 2 * len(free), len(space)))
    for loop, (start, turn) in zip(coordinates, ends):
        loop[:] = start
        for step, j in enumerate(random.permutation(free), start=1):
            loop[step : step + len(free), j] = turn[j]
    return space.snap_to_valid(coordinates.reshape(-1, len(space))).reshape(coordinates.shape)


def _value_pairs(variable: Variable, count: int, levels: int, random: np.random.Generator) -> Floats:
    """Return a variable's two coordinates in each loop. All of its levels or choices come equally often."""
    if isinstance(variable, Choice):
        size = len(variable.choices)
        first = _balanced_draws(size, count, random)
        second = (first + random.integers(1, size, count)) % size
        return np.column_stack((first, second)).astype(float)
    lower_level = _balanced_draws(levels // 2, count, random)
    shares = np.column_stack((lower_level, lower_level + levels // 2)) / (levels - 1)
    low, high = value_range(variable)
    return np.where(shares == 1, high, low + shares * (high - low))


def _balanced_draws(size: int, count: int, random: np.random.Generator) -> Ints:
    """Return `count` numbers below `size` in a random order, each as often as the others."""
    return random.permutation(np.resize(random.permutation(size), count))
