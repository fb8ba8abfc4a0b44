"""The scores of the points that have been evaluated, so that none is evaluated twice."""

import hashlib
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.swarm.scores import Floats, Ints, unusable

CAPACITY = 1 << 18  # points. Beyond it, the older half is forgotten
_KEY_BYTES = 16


def _key(point: Floats) -> bytes:
    return hashlib.blake2b(point.tobytes(), digest_size=_KEY_BYTES).digest()


class Lookup(NamedTuple):
    """A batch of points, some of which are known."""

    keys: list[bytes]  # of all its points
    new_rows: Ints  # the first row of each point that needs evaluating


class KnownPoints:
    """Remembers each point by its hash. In lockstep, only the root's is kept up to date."""

    def __init__(self) -> None:
        self._scores: dict[bytes, tuple[float, float]] = {}
        self._reserved: set[bytes] = set()  # being evaluated, in an asynchronous run

    def __contains__(self, point: Floats) -> bool:
        return _key(point) in self._scores

    @property
    def count(self) -> int:
        """How many points are remembered."""
        return len(self._scores)

    def look_up(self, points: Floats, needs_outputs: bool = False) -> Lookup:
        """Find the points of a batch that need evaluating. If it `needs_outputs`, the known ones do too."""
        keys = [_key(point) for point in points]
        first_rows: dict[bytes, int] = {}
        for row, key in enumerate(keys):
            if needs_outputs or key not in self._scores:
                first_rows.setdefault(key, row)
        return Lookup(keys, np.fromiter(first_rows.values(), dtype=np.int64))

    def complete(self, lookup: Lookup, new_scores: Floats) -> Floats:
        """Learn the scores of a batch's new rows, and return a score for every row."""
        for row, (violation, value) in zip(lookup.new_rows.tolist(), new_scores.tolist()):
            self._scores[lookup.keys[row]] = (violation, value)
        scores = np.array([self._scores[key] for key in lookup.keys]).reshape(-1, 2)
        self._forget_oldest()
        return scores

    def score(self, point: Floats) -> Floats | None:
        """Return the score of one point, or None if it needs evaluating.

        A point that is still being evaluated ranks worst, rather than holding up whoever proposed it again.
        """
        key = _key(point)
        if key in self._reserved:
            return unusable()
        return np.array(self._scores[key]) if key in self._scores else None

    def is_under_way(self, point: Floats) -> bool:
        """Return whether this point is being evaluated."""
        return _key(point) in self._reserved

    def reserve(self, point: Floats) -> None:
        """Note that one point is being evaluated."""
        self._reserved.add(_key(point))

    def learn(self, point: Floats, score: Floats) -> None:
        """Take the score of one point."""
        key = _key(point)
        violation, value = score.tolist()
        self._reserved.discard(key)
        self._scores[key] = (violation, value)
        self._forget_oldest()

    def _forget_oldest(self) -> None:
        if len(self._scores) > CAPACITY:
            first_kept = len(self._scores) - CAPACITY // 2
            self._scores = dict(itertools.islice(self._scores.items(), first_kept, None))

    def export(self) -> dict[str, NDArray[Any]]:
        """Return the hashes and the scores, oldest first."""
        return {
            "keys": np.frombuffer(b"".join(self._scores), dtype=np.uint8).reshape(-1, _KEY_BYTES),
            "scores": np.array(list(self._scores.values())).reshape(-1, 2),
        }

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Go back to what `export` gave."""
        keys = (key.tobytes() for key in arrays["keys"])
        self._scores = dict(zip(keys, map(tuple, arrays["scores"].tolist())))
