"""The asynchronous driver: trials go out one at a time, and their results are told in any order.

It knows nothing of ranks. A step is only a count of results, after which swarms migrate and history records.
"""

import dataclasses
import math
import time
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ppso_mpi.algorithms.swarms import Proposal
from ppso_mpi.engine.archive import Archive
from ppso_mpi.engine.conclusion import Best, conclude
from ppso_mpi.engine.exhaustive import Exhaustive
from ppso_mpi.engine.front_archive import FrontArchive
from ppso_mpi.engine.search import Arrays, Search
from ppso_mpi.engine.stop_rules import Status, StopRules
from ppso_mpi.problem.evaluation import Evaluation, distinct
from ppso_mpi.problem.goal import Goal
from ppso_mpi.problem.outputs import SERIES, as_outputs
from ppso_mpi.results.result import Result
from ppso_mpi.settings import Settings
from ppso_mpi.swarm.scores import Floats, key, unusable

_MOST_REPEATS = 2000  # proposed in a row, before the algorithm is taken to have nothing new
_CAUSES = {
    "max_evals": "Made all max_evals = {settings.max_evals:,} evaluations.",
    "max_time": "Reached max_time = {settings.max_time:g} s.",
}


class Pending(NamedTuple):
    """A trial that has been handed out."""

    number: int
    step: int
    point: Floats
    proposal: Proposal


class Asynchronous:
    def __init__(self, search: Search, archive: Archive, settings: Settings, began: float) -> None:
        self.search, self.archive, self.status = search, archive, Status()
        self.busy: float | None = None  # for whoever runs the workers to set
        self.outstanding: dict[int, Pending] = {}
        self._settings, self._problem, self._began = settings, search.problem, began
        self._motion, self._swarms = search.algorithm.motion, search.swarms
        self._rules = StopRules(settings, search.step_cost)
        self._exhaustive = Exhaustive.of(search.problem.space, settings.max_evals, archive.cache)
        self._next_number = self._told = 0  # `_told` counts the repeats that were looked up too
        self._unsent: list[int] = []  # outstanding, but held by no worker
        self._most_repeats, self._response_length = _MOST_REPEATS, 0
        self._is_exhausted = self._was_in_lockstep = False
        self._motion.begin_one_by_one(self._swarms, ())

    def ask(self) -> Pending | None:
        """None if the counts allow no more, or no new point can be found."""
        budget, steps = self._settings.max_evals or math.inf, self._settings.steps or math.inf
        if self.status.nfev + len(self.outstanding) - len(self._unsent) >= budget:
            return None
        if self._unsent:
            return self.outstanding[self._unsent.pop()]
        for _ in range(0 if self._is_exhausted else self._most_repeats):
            if self._told + len(self.outstanding) >= steps * self.search.step_cost:
                return None
            proposal = self._motion.ask_one(self._swarms)
            point = self._problem.space.snap_to_valid(proposal.coordinates[None])[0]
            if (known := self._known_score(point)) is None:
                return self._hand_out(point, proposal)
            self._learn(proposal, known, None)
        self._is_exhausted = True
        for coordinates in self._exhaustive.unseen(len(self.outstanding) + 1) if self._exhaustive else ():
            if self._known_score(point := self._problem.space.snap_to_valid(coordinates[None])[0]) is None:
                return self._hand_out(point, Proposal(coordinates))
        return None

    def _known_score(self, point: Floats) -> Floats | None:
        """A point that is still being evaluated ranks worst, rather than holding up whoever proposed it."""
        if (cache := self.archive.cache) is None:
            return None
        return unusable() if cache.is_reserved(point) else cache.score(point)

    def _hand_out(self, point: Floats, proposal: Proposal) -> Pending:
        trial = Pending(self._next_number, self._swarms.step + 1, point, proposal)
        self.outstanding[trial.number], self._next_number = trial, trial.number + 1
        if self.archive.cache:
            self.archive.cache.reserve(point)
        return trial

    def take_back(self, number: int) -> None:
        """It was not evaluated, and will be handed out again."""
        self._unsent.append(number)

    def withdraw_failure(self) -> None:
        """A trial that was told as a failure has given a value after all, which is told next."""
        old = self.status
        first_failure = old.first_failure * (old.failures > 1)
        self.status = dataclasses.replace(
            old, nfev=old.nfev - 1, failures=old.failures - 1, first_failure=first_failure
        )

    def tell(self, evaluation: Evaluation, goal: Goal | None = None) -> bool:
        """Returns whether it is the new best. It need not be outstanding: a killed job may have made it."""
        goal, point = goal or self._problem.goal, np.array(evaluation.x, dtype=float)
        number = self._next_number if evaluation.number is None else evaluation.number
        self._next_number = max(self._next_number, number + 1)
        trial = self.outstanding.pop(number, None)
        proposal = trial.proposal if trial else Proposal(self._problem.space.coordinates(point[None])[0])
        score, responses = goal.score_of(evaluation), None
        if evaluation.violation < math.inf and (evaluation.outputs or evaluation.arrays):
            responses = goal.responses(as_outputs(evaluation))[0]
            self._response_length = self._response_length or len(responses)
            self._problem.check_response(len(responses), self._response_length)
        if self.archive.cache:
            self.archive.cache.learn(point, score)
        self._count(evaluation, key(score))
        if self.archive.front:
            self.archive.front.add([evaluation])
        self._learn(proposal, score, responses)
        if proposal.is_answer and (estimate := self._motion.estimate()):
            self.archive.expect_answer(
                number if (estimate.coordinates == proposal.coordinates).all() else None
            )
        if is_best := self.archive.is_best(*key(score), evaluation.step, number):
            self.archive.best = evaluation
        return is_best

    def _count(self, evaluation: Evaluation, score: tuple[float, float]) -> None:
        old, changes = self.status, dict[str, Any](nfev=self.status.nfev + 1)
        if evaluation.error:
            failure = f"{evaluation.error}, at x = {self._problem.show(np.array(evaluation.x))}"
            changes |= {"failures": old.failures + 1, "first_failure": old.first_failure or failure[:4000]}
        elif self._problem.model.is_costly:
            changes["highest"] = max(old.highest, score[1])
        if score < key(np.array((old.violation, old.value))):
            changes |= {"violation": score[0], "value": score[1], "improved_at": old.nit + 1}
        self.status = dataclasses.replace(old, **changes)

    def _learn(self, proposal: Proposal, score: Floats, responses: Floats | None) -> None:
        table = np.zeros((1, 0)) if responses is None else responses[None]
        self._motion.tell_one(self._swarms, proposal, score, self.search.responses_in(table))
        self._swarms.gauge("evaluations")[proposal.swarm] += 1
        self._told += 1
        if self._told % self.search.step_cost == 0:
            self.search.end_step()
            self.status = dataclasses.replace(self.status, nit=self._swarms.step)
            if self.archive.front:
                self._update_front(self.archive.front)

    def _update_front(self, front: FrontArchive) -> None:
        front.end_step(self._swarms.step, self.search.step_cost)
        if self._rules.watches_best or self._problem.model.is_costly:
            front.merge()
        improved_at = front.improved_at if front.members else self.status.improved_at
        self.status = dataclasses.replace(self.status, improved_at=improved_at, front_size=len(front.members))

    def reason(self, reserve_seconds: float = 0.0) -> str | None:
        """Why to stop now. A count is met only when its last result is in, and the other rules at once."""
        settings, status = self._settings, self.status
        resamples, estimate = self._motion.resamples(), self._motion.estimate
        is_on_target = self._rules.is_on_target(status.violation, status.value, resamples, estimate)
        if reason := self._rules.reason_in_any_mode(dataclasses.replace(status, is_on_target=is_on_target)):
            return reason
        if self._exhaustive and not len(self._exhaustive.unseen(1)):
            return "exhausted"
        if settings.max_evals and status.nfev >= settings.max_evals:
            return "max_evals"
        if self._is_exhausted and not self._exhaustive and not self.outstanding:
            return "exhausted"
        is_late = time.monotonic() - self._began + reserve_seconds >= (settings.max_time or math.inf)
        return "max_time" if is_late else None

    def best(self) -> Best:
        """The evaluation that the archive holds, so that the point, its outputs and its files agree."""
        best, estimate = self.archive.best, self._motion.estimate()
        coordinates = estimate.coordinates if estimate else self._swarms.best()[0]
        point = self._problem.space.snap_to_valid(coordinates[None])[0]
        if self.archive.front:
            self.archive.front.merge()
            return Best(point, {}, None, front=self.archive.front)
        # Lockstep keeps no record of a cheap evaluation.
        if best and (
            estimate or best.order(self._problem.goal.sign)[:2] == (self.status.violation, self.status.value)
        ):
            point = point if estimate else np.array(best.x, dtype=float)
            if best.x == point.tolist():
                return Best(
                    point, best.outputs, estimate, best.arrays.get(SERIES), self._motion.linearisations()
                )
        return Best(point, {}, estimate)

    def result(self, reason: str, best: Best, with_history: bool = True) -> Result:
        cause = _CAUSES[reason].format(settings=self._settings) if reason in _CAUSES else None
        if reason == "exhausted" and self._exhaustive:
            cause = self._exhaustive.message
        if with_history and self._swarms.step:  # its last row takes in the results of an unfinished step
            self.search.history.record()
        result = conclude(self.search, self._settings, self.status, reason, best, with_history, cause)
        result.asynchronous, result.busy = True, self.busy
        return result

    def export(self) -> Arrays:
        trials = self.outstanding.values()
        rows = [(each.number, each.step, *each.proposal[1:]) for each in trials]
        coordinates = np.array([each.proposal.coordinates for each in trials])
        return {
            "counts": np.array([self._next_number, self._told]),
            "outstanding": np.array(rows, dtype=np.int64).reshape(-1, 1 + len(Proposal._fields)),
            "coordinates": coordinates.reshape(-1, self._swarms.dimensions),
        }

    def rewind(self, status: Status, private: Arrays, trials: Arrays) -> None:
        """Continue a stored run, which has no `trials` if it was in lockstep."""
        self.status, self._next_number = status, status.nit * self.search.step_cost
        self._told, self._was_in_lockstep = self._next_number, not trials
        self.search.rewind(status.nit, private)
        self.archive.follows_answer = self._motion.estimate() is not None
        if trials:
            self._next_number, self._told = trials["counts"].tolist()
            for (number, step, *rest), coordinates in zip(
                trials["outstanding"].tolist(), trials["coordinates"]
            ):
                point = self._problem.space.snap_to_valid(coordinates[None])[0]
                self.outstanding[number] = Pending(number, step, point, Proposal(coordinates, *rest))
        self._motion.begin_one_by_one(self._swarms, [each.proposal for each in self.outstanding.values()])

    def catch_up(self, logged: Iterable[Evaluation]) -> None:
        """After `rewind`, tell what a killed job had finished, and queue the rest."""
        first, step, cache = self._next_number, self.status.nit, self.archive.cache
        later: list[Evaluation] = []
        for each in logged:
            is_later = each.step > step if each.number is None else each.number >= first
            if is_later or each.number in self.outstanding:
                later.append(each)
            elif cache and self._was_in_lockstep:
                cache.learn(np.array(each.x, dtype=float), self._problem.goal.score_of(each))
        for each in sorted(distinct(later), key=lambda each: each.time):
            self.tell(each)
        self._most_repeats += len(later) + self.search.step_cost  # the restored state may propose them again
        self._unsent = sorted(self.outstanding, reverse=True)
        if cache:
            for trial in self.outstanding.values():
                cache.reserve(trial.point)
