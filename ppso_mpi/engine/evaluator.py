"""Getting a batch scored: who evaluates what, and which evaluations are logged or skipped.

None of the choices here changes a score, so they are free to follow the clock.
"""

import enum
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ppso_mpi.algorithms.swarms import Batch
from ppso_mpi.engine.archive import EvaluationCache
from ppso_mpi.engine.search import Search
from ppso_mpi.storage.journal import Journal
from ppso_mpi.swarm.scores import Floats, Ints

SLOW_SECONDS = 1e-3  # an evaluation worth a line in the log, and worth handing to another rank
_CHEAP_SECONDS, _CHEAP_GROUP = 1e-4, 256
_MOST_POOLED_UNTIMED = 1 << 17  # coordinates sent to every rank before it is known to pay


class Sharing(enum.Enum):
    OWN = "each rank evaluates its own swarms"
    DEALT = "points are dealt out evenly"
    CLAIMED = "a free rank takes the next point"


class Evaluator:
    def __init__(self, search: Search, poll: Callable[[], bool]) -> None:
        self._search, self._problem, self._team, self._poll = search, search.problem, search.team, poll
        self.memo = EvaluationCache() if self._problem.remembers else None
        self.journal: Journal | None = None
        self.replay: dict[tuple[int, bytes], dict[str, Any]] = {}
        self.first_failure: tuple[int, str] | None = None
        # The user's code is taken to be slow until it has been timed.
        self.is_slow = self._problem.can_fail
        swarms = search.swarms
        is_small = swarms.count * swarms.particles * swarms.dimensions <= _MOST_POOLED_UNTIMED
        self.sharing = Sharing.CLAIMED if self.is_slow and is_small and self._team.size > 1 else Sharing.OWN
        self._seconds_each, self._timed, self._replay_ends = 0.0, 0, 0

    def reconsider(self, seconds_each: float) -> None:
        """Choose how to share from a time that all ranks agree on."""
        swarms, ranks = self._search.swarms, self._team.size
        points = swarms.count * swarms.particles
        work = points * seconds_each
        overhead = 2e-4 + points * (2e-7 + 1e-8 * swarms.dimensions)  # every rank is sent every point
        is_even = swarms.count % ranks == 0 and self._search.algorithm.motion.is_even
        self.is_slow = seconds_each >= SLOW_SECONDS or self._problem.objective.is_costly
        if ranks > 1 and self.is_slow and work / ranks > (10 if is_even else 0) * overhead:
            self.sharing = Sharing.CLAIMED
        elif ranks > 1 and not is_even and work > 8 * overhead:
            self.sharing = Sharing.DEALT
        else:
            self.sharing = Sharing.OWN

    def __call__(self, batch: Batch) -> Floats:
        settled = self._problem.space.snap_to_valid(batch.points)
        if self.memo is None and self.sharing is Sharing.OWN:
            scores = np.empty((len(settled), 2))
            self._work(self._tasks(batch.owners, self._group_size()), settled, scores)
            return scores

        pooled = self._team.allgather_rows(np.column_stack((batch.owners, settled)), batch.per_rank)
        owners, settled = pooled[:, 0].astype(np.int64), pooled[:, 1:]
        if self.memo is None:
            scores = self._share(owners, settled)
        else:
            keys, rows = self.memo.unseen(settled)
            scores = self.memo.complete(keys, rows, self._share(owners[rows], settled[rows]))
        first = np.searchsorted(owners, self._team.owned(self._search.swarms.count).start)
        return scores[first : first + len(batch.owners)]

    def _share(self, owners: Ints, settled: Floats) -> Floats:
        team, scores = self._team, np.zeros((len(settled), 2))
        mine: Iterable[slice]
        if self.sharing is Sharing.CLAIMED:
            tasks = self._tasks(owners, 1)
            mine = (tasks[k] for k in team.next_task(len(tasks)))
        else:
            tasks = self._tasks(owners, self._group_size() if team.size == 1 else 1)
            mine = tasks[team.rank :: team.size]
        self._work(mine, settled, scores)
        return team.merge(scores)

    def _group_size(self) -> int:
        """Cheap points go many to a task, to spread the bookkeeping, unless each may fail by itself."""
        is_cheap = self._seconds_each < _CHEAP_SECONDS and (self._timed or not self.is_slow)
        return _CHEAP_GROUP if is_cheap and not self._problem.skips_errors and not self.replay else 1

    def _tasks(self, owners: Ints, size: int) -> list[slice]:
        """A vectorized function always gets one swarm's points: its rounding may depend on the batch."""
        if self._problem.objective.vectorized and not self._problem.native and len(owners):
            starts: Any = [0, *(np.flatnonzero(owners[1:] != owners[:-1]) + 1).tolist()]
        else:
            starts = range(0, len(owners), size)
        return [slice(start, end) for start, end in zip(starts, [*starts[1:], len(owners)])]

    def _work(self, tasks: Iterable[slice], settled: Floats, scores: Floats) -> None:
        tally, step = self._search.tally, self._search.swarms.step
        for task in tasks:
            self._poll()
            points = settled[task]
            scores[task], error = self._recall(step, points) or self._evaluate(step, points)
            tally.calls += len(points)
            if error is not None:
                tally.failures += len(points)
                described = f"{error}, at x = {self._problem.show(points[0])}"
                self.first_failure = self.first_failure or (step, described)

    def _evaluate(self, step: int, points: Floats) -> tuple[Floats, str | None]:
        started = time.perf_counter()
        scores, error = self._problem.score(points)
        seconds = time.perf_counter() - started
        self._search.tally.seconds += seconds
        self._timed += 1
        each = seconds / len(points)
        self._seconds_each += (each - self._seconds_each) / min(self._timed, 100)
        worth_keeping = self._seconds_each >= SLOW_SECONDS or seconds > 1 or self._problem.objective.is_costly
        if self.journal and (worth_keeping or error is not None):
            sign, when = self._problem.sign, time.time()
            self.journal.append(
                {"step": step, "x": x, "fun": sign * value, "violation": violation, "error": error}
                | {"seconds": each, "time": when, "rank": self._team.rank}
                for x, (violation, value) in zip(points.tolist(), scores.tolist())
            )
        return scores, error

    def _recall(self, step: int, points: Floats) -> tuple[Floats, str | None] | None:
        """What a killed job had already found at these points."""
        if not self.replay or any((step, point.tobytes()) not in self.replay for point in points):
            return None
        records = [self.replay[step, point.tobytes()] for point in points]
        if records[0]["error"] is not None and not self._problem.skips_errors:
            return None
        scores = [(record["violation"], self._problem.sign * record["fun"]) for record in records]
        return np.array(scores), records[0]["error"]

    def load_replay(self, after_step: int) -> None:
        records = []
        if self.journal and self._team.is_root:
            records = [record for record in self.journal.records() if record["step"] > after_step]
        for record in self._team.broadcast(records):
            self.replay[record["step"], np.array(record["x"], dtype=float).tobytes()] = record
        self._replay_ends = max((step for step, _ in self.replay), default=0)

    def forget_replay(self, step: int) -> None:
        if self.replay and step >= self._replay_ends:
            self.replay.clear()
