"""Getting a batch scored: who evaluates what, and which evaluations are logged or skipped.

None of the choices here changes a score, so they are free to follow the clock.
"""

import enum
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ppso_mpi.algorithms.swarms import Batch
from ppso_mpi.engine.archive import Archive
from ppso_mpi.engine.evaluating.calls import SLOW_SECONDS, Caller
from ppso_mpi.engine.evaluating.interruption import Interruption
from ppso_mpi.engine.monitor import Monitor
from ppso_mpi.engine.search import Search
from ppso_mpi.engine.stop_rules import Tally
from ppso_mpi.models.model import Model
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.problem.goal import evaluation_of
from ppso_mpi.problem.outputs import as_outputs
from ppso_mpi.swarm.scores import Floats, Ints, key, unusable

_CHEAP_SECONDS, _CHEAP_GROUP = 1e-4, 256
_MOST_POOLED_UNTIMED = 1 << 17  # coordinates sent to every rank before it is known to pay


class Sharing(enum.Enum):
    OWN = "each rank evaluates its own swarms"
    DEALT = "points are dealt out evenly"
    CLAIMED = "a free rank takes the next point"


class Evaluator:
    def __init__(
        self, search: Search, archive: Archive, interruption: Interruption, monitor: Monitor
    ) -> None:
        self._search, self._problem, self._team = search, search.problem, search.team
        self._archive, self._interruption, self._monitor = archive, interruption, monitor
        self._model: Model = self._problem.model
        self._caller, self._tally = Caller(self._problem, interruption, monitor), Tally()
        # The user's code is taken to be slow until it has been timed.
        self.is_slow = self._problem.can_fail
        swarms = search.swarms
        is_small = swarms.count * swarms.particles * swarms.dimensions <= _MOST_POOLED_UNTIMED
        self.sharing = Sharing.CLAIMED if self.is_slow and is_small and self._team.size > 1 else Sharing.OWN
        self._seconds_each, self._timed = 0.0, 0
        self._responses: dict[int, Floats] | None = None  # of this batch, by number, if it wants them

    def take_tally(self) -> Tally:
        tally, self._tally = self._tally, Tally()
        return tally

    def reconsider(self, seconds_each: float) -> None:
        """Choose how to share from a time that all ranks agree on."""
        swarms, ranks = self._search.swarms, self._team.size
        points = swarms.count * swarms.particles
        work = points * seconds_each
        overhead = 2e-4 + points * (2e-7 + 1e-8 * swarms.dimensions)  # every rank is sent every point
        is_even = swarms.count % ranks == 0 and self._search.algorithm.motion.is_even
        self.is_slow = seconds_each >= SLOW_SECONDS or self._model.is_costly
        if ranks > 1 and self.is_slow and work / ranks > (10 if is_even else 0) * overhead:
            self.sharing = Sharing.CLAIMED
        elif ranks > 1 and not is_even and work > 8 * overhead:
            self.sharing = Sharing.DEALT
        else:
            self.sharing = Sharing.OWN

    def __call__(self, batch: Batch) -> Floats:
        scores = self._scores(batch)
        if self._archive.front:  # then a step is one batch
            self._archive.front.end_step(self._search.swarms.step, self._search.step_cost)
        return scores

    def _scores(self, batch: Batch) -> Floats:
        points, cache = self._problem.space.snap_to_valid(batch.points), self._archive.cache
        self._responses = {} if batch.wants_responses and self._problem.goal.has_responses else None
        self._archive.expect_answer(self._search.answer_number(batch))
        if cache is None and self.sharing is Sharing.OWN:
            scores, numbers = np.empty((len(points), 2)), self._search.trial_numbers(batch)
            self._work(self._tasks(batch.owners, self._group_size()), numbers, points, scores)
            return scores if self._responses is None else np.hstack((scores, self._tabulated(numbers)))

        pooled = self._team.allgather_rows(np.column_stack((batch.owners, points)), batch.per_rank)
        owners, points = pooled[:, 0].astype(np.int64), pooled[:, 1:]
        numbers = self._search.trial_numbers(batch, everyones=owners)
        if cache is None:
            rows = np.arange(len(points))
            scores = self._share(owners, numbers, points)
        else:
            keys, rows = cache.unseen(points)
            scores = cache.complete(keys, rows, self._share(owners[rows], numbers[rows], points[rows]))
        if self._responses is not None:
            found = self._team.merge(self._tabulated(numbers[rows]))
            scores = np.hstack((scores, np.full((len(scores), found.shape[1]), np.nan)))
            scores[rows, 2:] = found  # a point that was looked up has none
        first = np.searchsorted(owners, self._team.owned(self._search.swarms.count).start)
        return scores[first : first + len(batch.owners)]

    def _tabulated(self, numbers: Ints) -> Floats:
        """The responses of these trials, with zeros for those that failed or that another rank evaluated.

        If a constraint gives fewer values for some points, their missing margins are NaN.
        """
        known = self._responses or {}
        width = int(self._team.greatest(max(map(len, known.values()), default=0)))
        table = np.zeros((len(numbers), width))
        for row, number in enumerate(numbers.tolist()):
            if (own := known.get(number)) is not None:
                self._problem.check_response(len(own), width)
                table[row, : len(own)], table[row, len(own) :] = own, np.nan
        return table

    def _share(self, owners: Ints, numbers: Ints, points: Floats) -> Floats:
        team, scores = self._team, np.zeros((len(points), 2))
        mine: Iterable[slice]
        if self.sharing is Sharing.CLAIMED:
            tasks = self._tasks(owners, 1)
            mine = (tasks[k] for k in team.next_task(len(tasks)))
        else:
            tasks = self._tasks(owners, self._group_size() if team.size == 1 else 1)
            mine = tasks[team.rank :: team.size]
        self._work(mine, numbers, points, scores)
        return team.merge(scores)

    def _group_size(self) -> int:
        """Cheap points go many to a task, to spread the bookkeeping, unless each may fail by itself."""
        is_cheap = self._seconds_each < _CHEAP_SECONDS and (self._timed or not self.is_slow)
        is_alone = self._problem.skips_errors or self._archive.is_replaying or self._model.is_costly
        return _CHEAP_GROUP if is_cheap and not is_alone else 1

    def _tasks(self, owners: Ints, size: int) -> list[slice]:
        """A vectorized function always gets one swarm's points: its rounding may depend on the batch."""
        if self._model.vectorized and not self._problem.native and len(owners):
            starts: Any = [0, *(np.flatnonzero(owners[1:] != owners[:-1]) + 1).tolist()]
        else:
            starts = range(0, len(owners), size)
        return [slice(start, end) for start, end in zip(starts, [*starts[1:], len(owners)])]

    def _work(self, tasks: Iterable[slice], numbers: Ints, points: Floats, scores: Floats) -> None:
        step, archive = self._search.swarms.step, self._archive
        for task in tasks:
            self._interruption.poll()
            replayed = archive.is_replaying and archive.replay(step, numbers[task], points[task])
            if replayed:
                scores[task] = self._tell_again(replayed)
            else:
                scores[task] = self._evaluate(step, numbers[task], points[task])

    def _evaluate(self, step: int, numbers: Ints, points: Floats) -> Floats:
        outputs, error, seconds = self._caller.call(points)
        scores = unusable(len(points)) if error else self._problem.goal.scores(outputs)
        if self._responses is not None and not error:
            rows = zip(numbers.tolist(), self._problem.goal.responses(outputs), scores[:, 0])
            self._responses.update((number, row) for number, row, violation in rows if violation < math.inf)
        if self._archive.sample and not error:
            goal = self._problem.goal
            values = goal.values(outputs) if goal.objectives else scores[:, 1]
            self._archive.sample.add(numbers, step * self._search.step_cost, scores[:, 0], values, points)
        self._tally.seconds += seconds
        self._timed += 1
        self._seconds_each += (seconds / len(points) - self._seconds_each) / min(self._timed, 100)
        is_slow = self._seconds_each >= SLOW_SECONDS or seconds > 1 or self._model.is_costly
        if not (is_slow or error or self._problem.has_outputs):
            self._tally.calls += len(points)
            return scores

        def record(row: int, is_best: bool = False) -> Evaluation:
            arrays, each = self._problem.goal.arrays_of(outputs, row, is_best), seconds / len(points)
            told = (outputs, scores[row, 0], error, each, self._team.rank, row, arrays)
            return evaluation_of(int(numbers[row]), step, points[row], *told)

        self._tell(record, numbers, scores, error, is_logged=is_slow or bool(error))
        return scores

    def _tell_again(self, replayed: list[Evaluation]) -> Floats:
        scores = np.array([self._problem.goal.score_of(each) for each in replayed])
        self._tally.replayed += len(replayed)
        for each in replayed:
            if self._responses is not None and each.violation < math.inf:
                self._responses[each.number or 0] = self._problem.goal.responses(as_outputs(each))[0]
        numbers = np.array([each.number for each in replayed])
        self._tell(lambda row, _=False: replayed[row], numbers, scores, replayed[0].error, is_logged=False)
        return scores

    def _tell(
        self,
        record: Callable[..., Evaluation],
        numbers: Ints,
        scores: Floats,
        error: str | None,
        is_logged: bool,
    ) -> None:
        """Count and archive one task. `record` makes the evaluation of a row, where one is needed."""
        tally, step = self._tally, self._search.swarms.step
        row = self._archive.contender(numbers, scores)
        is_best = self._archive.is_best(*key(scores[row]), step, int(numbers[row]))
        is_kept = is_logged or bool(self._archive.front)
        evaluations = [record(k, is_best and k == row) for k in range(len(scores) * is_kept)]
        best = (evaluations[row] if evaluations else record(row, True)) if is_best else None
        self._archive.add(evaluations, best, is_logged)
        tally.calls += len(scores)
        tally.best = min(tally.best, key(scores[row]))
        if error:
            tally.failures += len(scores)
            if not tally.first_failure:
                failed = f"{error}, at x = {self._problem.show(np.array(record(0).x))}"
                tally.first_failure = (step, int(numbers[0]), failed)
                self._monitor.note_failure(failed)
        elif self._model.is_costly:
            tally.highest = max(tally.highest, key(scores[0])[1])
            self._monitor.note_value(record(0))
        if self.is_slow:
            self._monitor.note_tally(tally)
