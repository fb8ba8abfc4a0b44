"""Scores of the points already evaluated. Every rank keeps the same copy."""

import hashlib
import itertools

import numpy as np

from ppso_mpi.swarm.scores import Floats, Ints

CAPACITY = 1 << 18


class EvaluationCache:
    def __init__(self) -> None:
        self._scores: dict[bytes, tuple[float, float]] = {}

    def unseen(self, settled: Floats) -> tuple[list[bytes], Ints]:
        """Each point's key, and the first row of each point that needs evaluating."""
        keys = [hashlib.blake2b(point.tobytes(), digest_size=16).digest() for point in settled]
        first: dict[bytes, int] = {}
        for row, key in enumerate(keys):
            if key not in self._scores:
                first.setdefault(key, row)
        return keys, np.fromiter(first.values(), dtype=np.int64)

    def complete(self, keys: list[bytes], rows: Ints, scores: Floats) -> Floats:
        """Learn the scores of those rows, and return a score for every key."""
        self._scores.update(zip((keys[row] for row in rows), map(tuple, scores.tolist())))
        known = np.array([self._scores[key] for key in keys]).reshape(-1, 2)
        if len(self._scores) > CAPACITY:
            self._scores = dict(
                itertools.islice(self._scores.items(), len(self._scores) - CAPACITY // 2, None)
            )
        return known

    def export(self) -> dict[str, np.ndarray]:
        return {
            "keys": np.frombuffer(b"".join(self._scores), dtype=np.uint8).reshape(-1, 16),
            "scores": np.array(list(self._scores.values())).reshape(-1, 2),
        }

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        self._scores = dict(
            zip((key.tobytes() for key in arrays["keys"]), map(tuple, arrays["scores"].tolist()))
        )
