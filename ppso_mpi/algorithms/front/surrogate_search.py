"""A few generations on a model alone, which cost no evaluations."""

import numpy as np

from ppso_mpi.algorithms.front import radial_basis as model
from ppso_mpi.algorithms.front.leaders import Leaders
from ppso_mpi.algorithms.front.memory import VIOLATION, Layout, Memory
from ppso_mpi.algorithms.front.moves import Chance, Moves
from ppso_mpi.swarm.scores import Floats

MOST_DIMENSIONS = 100
_GENERATIONS, _CHILDREN, _SURVIVORS = 4, 60, 12
_MOVE_WEIGHTS = np.array([1.0, 0.3, 1.0, 1.0, 1.5])


def _local_model(memory: Memory, layout: Layout, centre: Floats) -> tuple[model.RadialBasis | None, float]:
    """Also the squared distance from the centre within which half of its points lie."""
    known = np.vstack((memory.leaders, memory.recent))
    known = known[np.isfinite(known[:, layout.responses]).all(axis=1)]
    distances, nearest = np.unique(((known[:, layout.position] - centre) ** 2).sum(axis=1), return_index=True)
    known = known[nearest[: (size := 100 + 2 * len(centre))]]
    if len(known) < len(centre) + 2:
        return None, 0.0
    return model.fit(known[:, layout.position], known[:, layout.responses]), distances[: size // 2][-1]


def promising(
    memory: Memory, layout: Layout, leaders: Leaders, moves: Moves, chance: Chance, count: int
) -> tuple[Floats, Floats]:
    """Up to `count` points that together promise the most hypervolume, and the leaders they descend from."""
    positions, weights = memory.leaders[:, layout.position], leaders.chances(memory)[0]
    centre = positions[chance.choose(weights, 1)[0]]
    predict, reach = _local_model(memory, layout, centre)
    if predict is None:
        return positions[:0], memory.leaders[:0]
    is_near = ((positions - centre) ** 2).sum(axis=1) <= reach
    ancestors = chance.choose(weights * is_near + 1e-300, _CHILDREN)
    best = leaders.volumes(memory, memory.leaders[:, layout.values]).max(axis=0)
    best *= memory.leaders[0, VIOLATION] == 0
    parents, points, origins = positions[ancestors], positions[:0], ancestors[:0]
    for _ in range(_GENERATIONS):
        points = np.vstack((moves.make(chance.choose(_MOVE_WEIGHTS, _CHILDREN), parents), points))
        values, margins = np.hsplit(predict(points), [len(memory.scale)])
        broken = margins.clip(0).sum(axis=1)
        volumes = leaders.volumes(memory, values) * (broken == 0)[:, None]
        leads = volumes - best
        merits = np.where((leads > 0).any(axis=1), leads.clip(0).sum(axis=1), leads.max(axis=1))
        kept = np.lexsort((-merits, broken))[: max(_SURVIVORS, count)]
        points, origins, volumes = points[kept], np.append(ancestors, origins)[kept], volumes[kept]
        again = chance.below(len(kept), _CHILDREN)
        parents, ancestors = points[again], origins[again]
    chosen = [0]
    while len(chosen) < count:
        best = np.maximum(best, volumes[chosen[-1]])
        if not (gains := (volumes - best).clip(0).sum(axis=1)).max() > 0:
            break
        chosen.append(int(gains.argmax()))
    return points[chosen], memory.leaders[origins[chosen]]
