"""Moving a proposed point that breaks a precondition to one nearby that does not.

Dropping such a point would leave a rank idle and teach the search nothing, and would never meet an equality.
So it is projected. If that fails, it is drawn back towards an *anchor*: a point that is known to be feasible.
All of this works in search coordinates, and calls the preconditions alone.
"""

import numpy as np

from ppso_mpi.problem.feasible.preconditions import Preconditions
from ppso_mpi.problem.feasible.projection import projected
from ppso_mpi.swarm.scores import Floats

_MOST_ANCHORS = 32
_MOST_DRAWS = 20_000
_MOST_COORDINATES = 2_000_000  # of all draws
_HALVINGS = 16

# Differential evolution on the violation, if no draw is feasible and none can be projected.
_POPULATION = 40
_GENERATIONS = 500
_SCALE_FACTOR = 0.6
_CROSSOVER_RATE = 0.5


class Repair:
    """Repairs points. `anchors` is what `find_anchors` gave.

    Attributes:
        least_infeasible: If no feasible point is known, the point that comes nearest. Otherwise None.
    """

    def __init__(self, preconditions: Preconditions, anchors: Floats) -> None:
        self._preconditions = preconditions
        self._anchors = anchors
        first = preconditions.space.point_at(anchors[0])
        self.least_infeasible = None if preconditions.hold(first) else first

    def repaired(self, coordinates: Floats, leader: Floats) -> Floats | None:
        """Return a feasible point near this one, or None if it needs no repair. `leader` may be an anchor."""
        preconditions = self._preconditions
        if preconditions.hold_at(coordinates):
            return None
        projection = projected(preconditions, coordinates)
        if projection is not None:
            return projection
        space = preconditions.space
        anchors = np.vstack((self._anchors, leader)) if preconditions.hold_at(leader) else self._anchors
        offsets = (anchors - coordinates) / np.maximum(space.high - space.low, 1e-300)
        return self._drawn_back(coordinates, anchors[(offsets**2).sum(axis=1).argmin()])

    def _drawn_back(self, infeasible: Floats, feasible: Floats) -> Floats:
        """Return a point at the edge of the feasible set on the line between these two, by bisection."""
        for _ in range(_HALVINGS):
            middle = (feasible + infeasible) / 2
            if self._preconditions.hold_at(middle):
                feasible = middle
            else:
                infeasible = middle
        return feasible


def find_anchors(preconditions: Preconditions, seed: int, known: Floats) -> Floats:
    """Return some feasible points, or else the one point that was found to break the preconditions least.

    They are sought among the `known` points, then at random, and then by minimising the violation.
    """
    space = preconditions.space
    random = np.random.default_rng(seed)
    anchors = [point for point in known[:_MOST_ANCHORS] if preconditions.hold_at(point)]
    count = max(min(_MOST_DRAWS, _MOST_COORDINATES // len(space)), _POPULATION)
    draws = space.low + (space.high - space.low) * random.random((count, len(space)))
    violations = np.full(count, np.inf)
    for row, draw in enumerate(draws):
        if len(anchors) == _MOST_ANCHORS:
            break
        violations[row] = preconditions.violation(space.point_at(draw))
        if violations[row] == 0:
            anchors.append(draw)
    if anchors:
        return np.array(anchors)
    nearest = draws[violations.argsort(kind="stable")[:_POPULATION]]
    anchors = _projections(preconditions, nearest)
    if anchors:
        return np.array(anchors)
    best = _least_violating(preconditions, nearest, random)[None]
    if preconditions.hold_at(best[0]):
        return best
    return np.array(_projections(preconditions, best) or best)


def _projections(preconditions: Preconditions, points: Floats) -> list[Floats]:
    projections = (projected(preconditions, point) for point in points)
    return [point for point in projections if point is not None]


def _least_violating(preconditions: Preconditions, population: Floats, random: np.random.Generator) -> Floats:
    """Evolve the population (DE/rand/1/bin) until a member is feasible, and return the best."""
    space = preconditions.space

    def violations_of(members: Floats) -> Floats:
        return np.array([preconditions.violation(point) for point in space.snap_to_valid(members)])

    violations = violations_of(population)
    for _ in range(_GENERATIONS):
        base, first, second = (random.permutation(population) for _ in range(3))
        mutants = (base + _SCALE_FACTOR * (first - second)).clip(space.low, space.high)
        trials = np.where(random.random(population.shape) < _CROSSOVER_RATE, mutants, population)
        trial_violations = violations_of(trials)
        is_replaced = trial_violations <= violations
        population[is_replaced] = trials[is_replaced]
        violations[is_replaced] = trial_violations[is_replaced]
        if violations.min() == 0:
            break
    return population[violations.argmin()]
