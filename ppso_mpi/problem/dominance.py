"""Sets of objective values, a row for each point, with every objective minimised."""

import math

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.swarm.scores import Floats, Ints

REFERENCE = 1.1  # the hypervolume's reference point, where the best of each objective is 0 and the worst is 1
_MOST_EXACT_OBJECTIVES = 4  # with more, the exact hypervolume can take minutes
_HYPERVOLUME_SAMPLES = 2**14  # for the estimate that is made instead


def is_nondominated(values: Floats) -> NDArray[np.bool_]:
    """Return a mask of the rows that no other dominates. Of several equal rows, only the first is in it."""
    import moocore  # it is slow to import

    if not len(values):
        return np.zeros(0, dtype=bool)
    return moocore.is_nondominated(values)


def layers(values: Floats) -> Ints:
    """Return each row's Pareto rank: 0 if it is non-dominated, 1 if it is so without those, and so on."""
    import moocore

    return moocore.pareto_rank(values)


def scaled(values: Floats, front: Floats) -> Floats:
    """Scale the values so that the front's best of each objective is 0, and its worst is 1."""
    # Everything is halved, so that no range overflows.
    low = front.min(axis=0) / 2
    high = front.max(axis=0) / 2
    return (values / 2 - low) / np.where(high > low, high - low, 1.0)


def hypervolume(values: Floats, front: Floats) -> float:
    """Return the share that the values dominate of the box from the front's ideal point to the reference."""
    import moocore

    if not len(values):
        return 0.0
    in_unit_box = scaled(values, front).clip(0, None) / REFERENCE
    if values.shape[1] <= _MOST_EXACT_OBJECTIVES:
        return float(moocore.hypervolume(in_unit_box, ref=1.0))
    return float(moocore.hv_approx(in_unit_box, ref=1.0, nsamples=_HYPERVOLUME_SAMPLES))


def balanced(values: Floats) -> int:
    """Return the row nearest to the ideal point, with each objective scaled by its range."""
    squared_distances = (scaled(values, values) ** 2).sum(axis=1)
    return int(np.argmin(squared_distances))


def thinned(values: Floats, most: int) -> Ints:
    """Return the rows to keep, if there is room for `most`.

    Those nearest to another go first, and the best of each objective never.
    """
    kept = np.arange(len(values))
    while len(kept) > most:
        points = scaled(values[kept], values)
        kept = np.delete(kept, _most_crowded(points, len(kept) - most))
    return kept


def _most_crowded(points: Floats, most: int) -> list[int]:
    """Choose up to `most` rows to drop in one pass, from the half that are nearest to another row."""
    from scipy.spatial import KDTree  # it is slow to import

    distances, neighbours = KDTree(points).query(points, k=2)
    _, to_nearest_other = distances.T  # the nearest point of all is the point itself
    protected = set(points.argmin(axis=0).tolist())
    candidate_count = math.ceil(len(points) / 2) + len(protected)
    candidates = np.argsort(to_nearest_other, kind="stable")[:candidate_count]
    dropped: list[int] = []
    for row in candidates.tolist():
        if row not in protected and len(dropped) < most:
            dropped.append(row)
            protected.update(neighbours[row].tolist())  # so that a close pair does not leave a gap
    return dropped
