"""Sets of objective values, a row for each point, with every objective minimised."""

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.swarm.scores import Floats, Ints

REFERENCE = 1.1  # of the hypervolume, where the best of each objective is 0 and the worst is 1
_MOST_EXACT = 4  # objectives; with more, the exact hypervolume can take minutes


def is_nondominated(values: Floats) -> NDArray[np.bool_]:
    """Of several equal rows, only the first is."""
    import moocore  # it is slow to import

    return moocore.is_nondominated(values) if len(values) else np.zeros(0, dtype=bool)


def layers(values: Floats) -> Ints:
    """0 for the non-dominated rows, 1 for those that are so without them, and so on."""
    import moocore

    return moocore.pareto_rank(values)


def scaled(values: Floats, front: Floats) -> Floats:
    """With the front's best of each objective at 0, and its worst at 1."""
    low, high = front.min(axis=0) / 2, front.max(axis=0) / 2  # halved, so that no range overflows
    return (values / 2 - low) / np.where(high > low, high - low, 1.0)


def hypervolume(values: Floats, front: Floats) -> float:
    """The share of the box from the front's ideal point to the reference that the values dominate."""
    import moocore

    if not len(values):
        return 0.0
    inside, count = scaled(values, front).clip(0, None) / REFERENCE, values.shape[1]
    if count <= _MOST_EXACT:
        return float(moocore.hypervolume(inside, ref=1.0))
    return float(moocore.hv_approx(inside, ref=1.0, nsamples=1 << 14))


def balanced(values: Floats) -> int:
    """The row nearest to the ideal point, with each objective scaled by its range."""
    return int(np.argmin((scaled(values, values) ** 2).sum(axis=1)))


def thinned(values: Floats, most: int) -> Ints:
    """The rows to keep. Those nearest to another go first, and the best of each objective never."""
    kept = np.arange(len(values))
    while len(kept) > most:
        from scipy.spatial import KDTree  # it is slow to import

        points = scaled(values[kept], values)
        distances, nearest = KDTree(points).query(points, k=2)
        needed, dropped = set(points.argmin(axis=0).tolist()), set[int]()
        for row in np.argsort(distances[:, 1], kind="stable")[: (len(kept) + 1) // 2 + len(needed)].tolist():
            if row not in needed and len(kept) - len(dropped) > most:
                dropped.add(row)
                needed.update(nearest[row].tolist())
        kept = np.delete(kept, sorted(dropped))
    return kept
