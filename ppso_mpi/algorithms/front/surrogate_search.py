"""The MODEL move: a few generations of the other moves on a surrogate model, which cost no evaluations."""

import numpy as np

from ppso_mpi.algorithms.front import radial_basis
from ppso_mpi.algorithms.front.memory import Memory
from ppso_mpi.algorithms.front.moves import Moves
from ppso_mpi.algorithms.front.particles import VIOLATION, Layout
from ppso_mpi.algorithms.front.random_source import RandomSource
from ppso_mpi.algorithms.front.selection import Selection
from ppso_mpi.swarm.scores import Floats, Ints

MOST_DIMENSIONS = 100  # with more variables, no model is used

# A model is fitted to the nearest particles: this many, and so many more for each variable.
_BASE_POINTS = 100
_POINTS_PER_VARIABLE = 2

_GENERATIONS = 4
_CHILDREN = 60  # in each generation
_SURVIVORS = 12  # of each generation, unless more points are wanted
_MOVE_WEIGHTS = np.array([1.0, 0.3, 1.0, 1.0, 1.5])  # of the kinds from COORDINATE to GAUSSIAN

_TINY = 1e-300  # keeps the sum of some weights above 0


def promising_points(
    memory: Memory, layout: Layout, selection: Selection, moves: Moves, random: RandomSource, count: int
) -> tuple[Floats, Floats]:
    """Search a model around one leader for up to `count` points that together promise the most hypervolume.

    Returns:
        The points, and the leader that each descends from. Both are empty if no model could be fitted.
    """
    positions = memory.leaders[:, layout.position]
    weights = selection.parent_weights(memory).spreading
    centre = positions[random.choose(weights, 1)[0]]
    model, squared_radius = _local_model(memory, layout, centre)
    if model is None:
        return positions[:0], memory.leaders[:0]

    front = selection.volumes(memory, memory.leaders[:, layout.values]).max(axis=0)
    if memory.leaders[0, VIOLATION] > 0:  # infeasible leaders dominate nothing
        front = np.zeros_like(front)

    # An ancestor is the index of a leader.
    is_near = ((positions - centre) ** 2).sum(axis=1) <= squared_radius
    parents_ancestors = random.choose(np.where(is_near, weights, 0.0) + _TINY, _CHILDREN)
    parents = positions[parents_ancestors]
    points = positions[:0]
    ancestors = parents_ancestors[:0]
    for _ in range(_GENERATIONS):
        children, _ = moves.make(random.choose(_MOVE_WEIGHTS, _CHILDREN), parents)
        points = np.vstack((children, points))
        ancestors = np.append(parents_ancestors, ancestors)

        values, margins = np.hsplit(model.predict(points), [len(memory.scale)])
        violations = margins.clip(0).sum(axis=1)
        volumes = selection.volumes(memory, values)
        volumes[violations != 0] = 0.0
        survivors = _best_first(volumes, violations, front)[: max(_SURVIVORS, count)]
        points = points[survivors]
        ancestors = ancestors[survivors]
        volumes = volumes[survivors]

        breeders = random.integers(len(points), _CHILDREN)
        parents = points[breeders]
        parents_ancestors = ancestors[breeders]
    chosen = _greedy_subset(volumes, front, count)
    return points[chosen], memory.leaders[ancestors[chosen]]


def _local_model(
    memory: Memory, layout: Layout, centre: Floats
) -> tuple[radial_basis.RadialBasis | None, float]:
    """Fit a model to the particles nearest to `centre`.

    Returns:
        The model or None, and the squared distance from the centre within which half of its points lie.
    """
    dimensions = len(centre)
    size = _BASE_POINTS + _POINTS_PER_VARIABLE * dimensions
    known = np.vstack((memory.leaders, memory.recent))
    known = known[np.isfinite(known[:, layout.responses]).all(axis=1)]
    squared_distances = ((known[:, layout.position] - centre) ** 2).sum(axis=1)
    # This sorts them, and also drops the second copy of a leader that is recent.
    squared_distances, nearest = np.unique(squared_distances, return_index=True)
    known = known[nearest[:size]]
    if len(known) < dimensions + 2:  # the linear tail alone takes one more than the dimensions
        return None, 0.0
    model = radial_basis.fit(known[:, layout.position], known[:, layout.responses])
    return model, squared_distances[: size // 2][-1]


def _best_first(volumes: Floats, violations: Floats, front: Floats) -> Ints:
    """Order points by violation, and then by what they add to the front or, if nothing, how near they come.

    Args:
        volumes: What each point dominates along each direction.
        violations: Each point's violation.
        front: What the leaders dominate along each direction.
    """
    leads = volumes - front
    merits = np.where((leads > 0).any(axis=1), leads.clip(0).sum(axis=1), leads.max(axis=1))
    return np.lexsort((-merits, violations))


def _greedy_subset(volumes: Floats, front: Floats, count: int) -> list[int]:
    """Choose the first point and then, while any adds to the front, the one that adds most."""
    chosen = [0]
    while len(chosen) < count:
        front = np.maximum(front, volumes[chosen[-1]])
        gains = (volumes - front).clip(0).sum(axis=1)
        if not gains.max() > 0:  # NaN ends it too
            break
        chosen.append(int(gains.argmax()))
    return chosen
