"""What a run keeps of its evaluations: the scores of known points, the log, and the best or the front."""

import dataclasses
import hashlib
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ppso_mpi.engine.front_archive import FrontArchive
from ppso_mpi.engine.sample import Sample
from ppso_mpi.engine.setup.problem import Problem
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.evaluation import Evaluation, from_record, to_record
from ppso_mpi.problem.variables import storable
from ppso_mpi.storage.journal import Journal
from ppso_mpi.swarm.scores import Floats, Ints, ranking

CAPACITY = 1 << 18


def _key(point: Floats) -> bytes:
    return hashlib.blake2b(point.tobytes(), digest_size=16).digest()


class EvaluationCache:
    """Scores of the points already evaluated. Every rank keeps the same copy."""

    def __init__(self) -> None:
        self._scores: dict[bytes, tuple[float, float]] = {}
        self._reserved: set[bytes] = set()  # being evaluated, in an asynchronous run

    def __contains__(self, point: Floats) -> bool:
        return _key(point) in self._scores

    def unseen(self, points: Floats) -> tuple[list[bytes], Ints]:
        """Each point's key, and the first row of each point that needs evaluating."""
        keys = [_key(point) for point in points]
        first: dict[bytes, int] = {}
        for row, key in enumerate(keys):
            if key not in self._scores:
                first.setdefault(key, row)
        return keys, np.fromiter(first.values(), dtype=np.int64)

    def complete(self, keys: list[bytes], rows: Ints, scores: Floats) -> Floats:
        """Learn the scores of those rows, and return a score for every key."""
        self._scores.update(zip((keys[row] for row in rows), map(tuple, scores.tolist())))
        known = np.array([self._scores[key] for key in keys]).reshape(-1, 2)
        self._forget_oldest()
        return known

    def reserve(self, point: Floats) -> None:
        self._reserved.add(_key(point))

    def is_reserved(self, point: Floats) -> bool:
        return _key(point) in self._reserved

    def score(self, point: Floats) -> Floats | None:
        known = self._scores.get(_key(point))
        return None if known is None else np.array(known)

    def learn(self, point: Floats, score: Floats) -> None:
        self._reserved.discard(key := _key(point))
        self._scores[key] = (score[0].item(), score[1].item())
        self._forget_oldest()

    def _forget_oldest(self) -> None:
        if (count := len(self._scores)) > CAPACITY:
            self._scores = dict(itertools.islice(self._scores.items(), count - CAPACITY // 2, None))

    def export(self) -> dict[str, np.ndarray]:
        return {
            "keys": np.frombuffer(b"".join(self._scores), dtype=np.uint8).reshape(-1, 16),
            "scores": np.array(list(self._scores.values())).reshape(-1, 2),
        }

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._scores = dict(
            zip((key.tobytes() for key in arrays["keys"]), map(tuple, arrays["scores"].tolist()))
        )


class Archive:
    """Millions of cheap evaluations leave no record here, unless one is the best."""

    def __init__(self, problem: Problem, team: Team, remembers: bool) -> None:
        self._problem, self._team = problem, team
        self.cache = EvaluationCache() if remembers else None
        self.front = FrontArchive(problem.goal.objectives, team) if problem.goal.objectives else None
        self.sample: Sample | None = None
        self.log: Journal | None = None
        self.best: Evaluation | None = None  # of all ranks at the last `agree_on_best`, or this rank's since
        self._held: int | None = None  # the number of `best`, while this rank has its files
        self._replay: dict[tuple[int, bytes], Evaluation] = {}
        self._replay_ends = 0
        # Once a noisy run repeats its answer, the best evaluation is the latest such repeat.
        self.follows_answer, self._answer = False, -1

    def expect_answer(self, number: int | None) -> None:
        if number is not None:
            self.follows_answer, self._answer = True, number

    def contender(self, numbers: Ints, scores: Floats) -> int:
        """The one row of these that may be the best."""
        if self.follows_answer and self._answer in numbers:
            return int(np.argmax(numbers == self._answer))
        return int(ranking(scores)[0])

    def is_best(self, violation: float, value: float, step: int, number: int) -> bool:
        """`value` is negated when maximising."""
        if self.follows_answer:
            return violation < math.inf and number == self._answer
        order = self.best.order(self._problem.goal.sign) if self.best else (math.inf,)
        return violation < math.inf and (violation, value, step, number) < order

    def add(self, evaluations: Sequence[Evaluation], best: Evaluation | None, is_logged: bool) -> None:
        """`best` is the one among them that `is_best`. Its files are safe before its line is in the log."""
        model = self._problem.model
        model.hold_files(best.number if best and not self.front else None)
        if self.front:
            self.front.add(evaluations)
        if is_logged and self.log:
            self.log.append(map(to_record, evaluations))
        if best:
            if self._held is not None:
                model.drop_files(self._held)
            self.best, self._held = best, best.number

    def agree_on_best(self) -> None:
        model, sign = self._problem.model, self._problem.goal.sign
        candidates = [
            each for each in self._team.allgather(None if self._held is None else self.best) if each
        ]
        if not candidates:
            return
        self.best = min(
            candidates, key=lambda each: (-each.step,) if self.follows_answer else each.order(sign)
        )
        if self._held is not None and self._held == self.best.number:
            self.publish(self.best)
        elif self._held is not None:
            model.drop_files(self._held)
        self._held = None

    def publish(self, best: Evaluation) -> None:
        """Give the user its files, if they are held."""
        if self._problem.model.is_costly and not self.front:
            x = self._problem.space.by_name(np.array(best.x))
            self._problem.model.publish_files(best, {name: storable(value) for name, value in x.items()})

    def export(self) -> tuple[Any, ...]:
        return self.cache and self.cache.export(), self.best, self._held, self.front and self.front.copy()

    def restore(
        self,
        cache: Mapping[str, np.ndarray] | None,
        best: Evaluation | None,
        held: int | None = None,
        front: FrontArchive | None = None,
    ) -> None:
        if self.cache and cache:
            self.cache.restore(cache)
        self.best, self._held, self.front = best, held, front.copy() if front else self.front

    @property
    def is_replaying(self) -> bool:
        return bool(self._replay)

    def load_replay(self, after_step: int) -> None:
        """Learn from the log what a killed job had found since its last checkpoint."""
        records = []
        if self.log and self._team.is_root:
            records = [record for record in self.log.records() if record["step"] > after_step]
        for evaluation in map(from_record, self._team.broadcast(records)):
            point = self._problem.space.rounded(np.array([evaluation.x], dtype=float))[0]
            self._replay[evaluation.step, point.tobytes()] = evaluation
        self._replay_ends = max((step for step, _ in self._replay), default=0)

    def replay(self, step: int, numbers: Ints, points: Floats) -> list[Evaluation] | None:
        found = [self._replay.get((step, point.tobytes())) for point in points]
        if not all(each and (each.error is None or self._problem.skips_errors) for each in found):
            return None
        return [
            dataclasses.replace(each, number=number, x=point)
            for each, number, point in zip(found, numbers.tolist(), points.tolist())
            if each
        ]

    def forget_replay(self, step: int) -> None:
        if self._replay and step >= self._replay_ends:
            self._replay.clear()
