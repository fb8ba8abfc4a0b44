"""The asynchronous driver: trials go out one at a time, and their results are told in any order.

It knows nothing of ranks. A step is only a count of results, after which swarms migrate and history records.
"""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.swarms import Proposal
from ppso_mpi.engine.driver import Driver
from ppso_mpi.engine.search import Arrays, Search
from ppso_mpi.goals.answer import Findings
from ppso_mpi.goals.last_stage import Room
from ppso_mpi.ledger.ledger import Ledger
from ppso_mpi.ledger.log import Cutoff
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.problem.responses import Responses
from ppso_mpi.settings import Settings
from ppso_mpi.swarm.scores import Floats

_MOST_REPEATS = 2000  # proposed in a row, before the algorithm is taken to have nothing new
_LAST_STAGE = -2  # as the source of a proposal
_NO_RESPONSES = Responses.none(1)


class Pending(NamedTuple):
    """A trial that has been handed out."""

    number: int
    step: int
    point: Floats
    proposal: Proposal


class AsynchronousDriver(Driver):
    """Hands out trials with `ask`, and takes their results with `tell`. One process holds all of it.

    Attributes:
        outstanding: The trials whose results are still to come, by number.
    """

    is_asynchronous = True

    def __init__(self, search: Search, ledger: Ledger, settings: Settings, began: float) -> None:
        super().__init__(search, ledger, settings, began)
        self.outstanding: dict[int, Pending] = {}
        self._unsent: dict[int, Pending] = {}  # those that no worker holds. The last goes out first
        self._of_last_stage: set[int] = set()  # the numbers of those that the last stage has asked for
        self._next_number = 0
        self._told = 0  # results that the motion has had, the repeats that were looked up too
        self._results_by_swarm = self._swarms.gauge("evaluations")
        self._most_repeats = _MOST_REPEATS
        self._has_nothing_new = False  # whether the algorithm proposes only known points
        self._missed: Iterator[Floats] = iter(())  # the coordinates of some points that it never proposed
        self._are_all_missed_listed = False
        self._response_columns: tuple[int, int] | None = None
        self._cutoff = Cutoff(0)  # of the checkpoint that this job resumed
        self._busy: float | None = None
        self._last_hope: int | None = None  # the latest trial when the run first looked hopeless
        self._has_news = True  # since the last stage was considered
        self._first_result: tuple[float, int] | None = None  # of this job: its time, and `nfev` then
        self._motion.begin_one_by_one(self._swarms, ())

    @property
    def busy(self) -> float | None:
        return self._busy

    def note_time(self, busy: float | None) -> None:
        """Note how long the job has run, and the share of that time for which the workers were busy."""
        self.ledger.note_time(time.monotonic() - self._began)
        self._busy = busy

    # Handing out trials

    def ask(self, may_propose: bool = True) -> Pending | None:
        """Return the next trial, or None if the counts allow no more or no new point can be found.

        Unless it `may_propose`, it only hands out again the trials that were taken back.
        """
        under_way = len(self.outstanding) - len(self._unsent)
        if self.status.nfev + under_way >= (self._settings.max_evals or math.inf):
            return None
        if self._unsent:
            _, unsent = self._unsent.popitem()
            return unsent
        if not may_propose:
            return None
        self._consider_last_stage()
        if self._is_in_last_stage:
            return self._ask_last_stage()
        if self._has_stage_ended_run or self._reason_without_search():
            return None
        trial = None if self._has_nothing_new else self._ask_algorithm()
        return self._ask_exhaustive() if self._has_nothing_new else trial

    def _ask_last_stage(self) -> Pending | None:
        assert self._stage is not None
        if self._stage.is_round_out or self._room().evaluations < 1:
            return None
        (coordinates,) = self._stage.take(1)
        return self._hand_out(
            self._problem.space.point_at(coordinates), Proposal(coordinates, source=_LAST_STAGE)
        )

    def _ask_algorithm(self) -> Pending | None:
        """Return the algorithm's next new point. It is told the scores of any known ones on the way."""
        most_trials = (self._settings.steps or math.inf) * self.search.step_cost
        for _ in range(self._most_repeats):
            if self._told + len(self.outstanding) >= most_trials:
                return None
            proposal = self.search.ask_one()
            point = self._problem.space.point_at(proposal.coordinates)
            score = self._known_score(point)
            if score is None:
                return self._hand_out(point, proposal)
            self._motion.tell_one(self._swarms, proposal, score, _NO_RESPONSES)
            self._count_result(proposal)
        self._has_nothing_new = True
        self._has_news = True
        return None

    def _ask_exhaustive(self) -> Pending | None:
        """Return a point that the algorithm has missed, if the space is to be searched whole."""
        if not self._exhaustive:
            return None
        trial = self._hand_out_missed()
        if trial is None and not self._are_all_missed_listed:
            most = 2 * len(self.outstanding) + 1  # the list has those too, so at least half of it is new
            unseen = self._exhaustive.unseen(most)
            self._missed = iter(unseen)
            self._are_all_missed_listed = len(unseen) < most
            trial = self._hand_out_missed()
        return trial

    def _hand_out_missed(self) -> Pending | None:
        for coordinates in self._missed:
            point = self._problem.space.point_at(coordinates)
            if self._known_score(point) is None:
                return self._hand_out(point, Proposal(coordinates))
        return None

    def _known_score(self, point: Floats) -> Floats | None:
        return self.ledger.known.score(point) if self.ledger.known else None

    def _hand_out(self, point: Floats, proposal: Proposal) -> Pending:
        trial = Pending(self._next_number, self._swarms.step + 1, point, proposal)
        self._await(trial)
        self._next_number += 1
        if self.ledger.known:
            self.ledger.known.reserve(point)
        return trial

    def _await(self, trial: Pending) -> None:
        self.outstanding[trial.number] = trial
        if trial.proposal.source == _LAST_STAGE:
            self._of_last_stage.add(trial.number)

    def take_back(self, number: int) -> None:
        """Note that a trial was not evaluated, so that it is handed out again."""
        self._unsent[number] = self.outstanding[number]

    # Taking results

    def tell(self, evaluation: Evaluation) -> bool:
        """Take a result, and return whether the answer keeps its files.

        It need not be outstanding: a killed job may have made it.
        """
        ledger = self.ledger
        number = self._next_number if evaluation.number is None else evaluation.number
        self._next_number = max(self._next_number, number + 1)
        point = np.array(evaluation.x, dtype=float)
        trial = self.outstanding.pop(number, None)
        self._unsent.pop(number, None)
        self._of_last_stage.discard(number)
        proposal = trial.proposal if trial else Proposal(self._problem.space.coordinates(point[None])[0])
        score = ledger.goal.score_of(evaluation)
        responses = self._responses_of(evaluation)

        if ledger.known:
            ledger.known.learn(point, score)
        self._motion.tell_one(self._swarms, proposal, score, responses)
        if self._repeats_answer(proposal):
            ledger.answer.expect_repeat(number)
        is_kept = ledger.tell([evaluation])
        ledger.settle(self.status.nit + 1)
        self._count_result(proposal)
        self._has_news = True
        return is_kept

    def _responses_of(self, evaluation: Evaluation) -> Responses:
        goal = self.ledger.goal
        responses = goal.responses_of(evaluation)
        if responses is None:
            return _NO_RESPONSES
        self._response_columns = self._response_columns or responses.columns
        goal.check_response_columns(responses.columns, self._response_columns)
        return responses

    def _repeats_answer(self, proposal: Proposal) -> bool:
        """Return whether this was meant to repeat a noisy run's answer, and that is still the answer."""
        estimate = self._motion.estimate() if proposal.is_answer else None
        return estimate is not None and np.array_equal(estimate.coordinates, proposal.coordinates)

    def _count_result(self, proposal: Proposal) -> None:
        """Count a result that the motion has been told, and end the step if that completes one."""
        self._results_by_swarm[proposal.swarm] += 1
        self._told += 1
        if self._told % self.search.step_cost == 0:
            self._end_step()

    def _end_step(self) -> None:
        ledger = self.ledger
        self.search.count_step()
        step = self._swarms.step
        ledger.answer.end_step(step, self.search.step_cost)
        if ledger.answer.sets_improved_at and (self._rules.watches_best or self._problem.model.is_expensive):
            ledger.answer.merge()
        ledger.settle(step)
        ledger.note_steps(step)

    # The answer's last stage

    def _room(self) -> Room:
        """Return what is left for new trials. A step is only a count, so rounds need not fill one."""
        by_steps = (self._settings.steps or math.inf) * self.search.step_cost - self._told
        evaluations = min(self._rules.evaluations_left(self.status), by_steps) - len(self.outstanding)
        return self._room_of(max(evaluations, 0), math.inf, self._swarms.traits.workers)

    def _consider_last_stage(self) -> None:
        if not (self._stage and self._has_news):
            return
        self._has_news = False
        room = self._room()
        width = max(self._swarms.plan.width, room.width)
        is_due = room.evaluations <= self._reserved_steps(width) * width
        is_due |= self._search_evaluations_left(width) <= len(self.outstanding)
        if step_seconds := self._step_seconds(width):
            seconds_left = (self._settings.max_time or math.inf) - (time.monotonic() - self._began)
            is_due |= seconds_left <= self._reserved_seconds(width, step_seconds)
            in_time = max(math.floor(seconds_left / step_seconds), 0) * width
            room = room._replace(evaluations=min(room.evaluations, in_time))
        self._advance_last_stage(
            room,
            is_round_in=not self._of_last_stage,
            is_due=is_due,
            has_search_ended=self._reason_of_search() is not None,
        )

    def _step_seconds(self, width: int) -> float | None:
        """Return how long `width` results have taken on average, if there is a `max_time` and it is known."""
        if not self._settings.max_time:
            return None
        now = time.monotonic()
        self._first_result = self._first_result or (now, self.status.nfev)
        first_time, first_count = self._first_result
        results = self.status.nfev - first_count
        return (now - first_time) * width / results if results >= width else None

    # Stopping

    def reason(self, reserve_seconds: float = 0.0) -> str | None:
        """Return why to stop now. A count is met only when its last result is in, and other rules at once."""
        self._consider_last_stage()
        if reason := self._reason_to_finish():
            return reason
        max_time = self._settings.max_time
        kept_back = reserve_seconds if self.status.nfev else 0.0  # until then, there is no work to save
        if max_time and time.monotonic() - self._began + kept_back >= max_time:
            return "max_time"
        return None

    def _reason_of_search(self) -> str | None:
        settings = self._settings
        status = self.status
        if reason := self._reason_without_search():
            return reason
        if self._is_on_target():
            return "target"
        if self._has_given_up_hope():
            return "all_failed"
        if reason := self._rules.reason_in_steps(status):
            return reason
        if self._exhaustive and self._exhaustive.is_complete:
            return "exhausted"
        if settings.max_evals and status.nfev >= settings.max_evals:
            return "max_evals"
        if self._has_nothing_new and not self._exhaustive and not self.outstanding:
            return "exhausted"
        return None

    def is_done(self) -> bool:
        """Return whether to stop. If no trial is out, find the next one first, since there may be none."""
        if not self.outstanding and not self.reason() and (trial := self.ask()):
            self.take_back(trial.number)
        return self.reason() is not None

    @property
    def looks_hopeless(self) -> bool:
        """Whether many evaluations have failed, and none has succeeded yet."""
        return self._rules.is_hopeless(self.status)

    def _has_given_up_hope(self) -> bool:
        """Return whether many evaluations have failed, and so have all that were under way by then.

        Failures are often quick, and so come in long before the first success.
        """
        if not self.looks_hopeless:
            return False
        if self._last_hope is None:
            self._last_hope = self._next_number - 1
        return all(number > self._last_hope for number in self.outstanding)

    # The answer

    def _findings(self) -> Findings:
        leader, _ = self._swarms.best()
        return Findings(
            point=self._problem.space.point_at(leader),
            score=(self.status.violation, self.status.value),
            estimate=self._estimate(),
            linearisations=self._motion.linearisations(),
        )

    def _history(self) -> Arrays:
        if self._swarms.step:  # the last row takes in the results of an unfinished step
            self.search.history.record()
        return super()._history()

    # Checkpoints

    def export(self) -> Arrays:
        """Return the counts and the outstanding trials. A trial's row is its number, step and proposal."""
        trials = self.outstanding.values()
        rows = [(trial.number, trial.step, *trial.proposal[1:]) for trial in trials]
        coordinates = np.array([trial.proposal.coordinates for trial in trials])
        return {
            "trials/counts": np.array([self._next_number, self._told]),
            "trials/outstanding": np.array(rows, dtype=np.int64).reshape(-1, 1 + len(Proposal._fields)),
            "trials/coordinates": coordinates.reshape(-1, self._swarms.dimensions),
        }

    def restore(self, own: Arrays) -> None:
        self._cutoff = Cutoff.of(self.status.nit, own)
        if self._cutoff.is_asynchronous:
            self._next_number, self._told = own["trials/counts"].tolist()
            for row, coordinates in zip(own["trials/outstanding"].tolist(), own["trials/coordinates"]):
                number, step, *labels = row
                proposal = Proposal(coordinates, *labels)
                self._await(Pending(number, step, self._problem.space.point_at(coordinates), proposal))
        else:
            self._next_number = self.status.nit * self.search.step_cost
            self._told = self._next_number
        self._motion.begin_one_by_one(self._swarms, [trial.proposal for trial in self.outstanding.values()])

    def catch_up(self) -> None:
        """Tell what a killed job had finished, and queue the trials that it had not."""
        ledger = self.ledger
        later = ledger.log.after(self._cutoff) if ledger.log else []
        if not self._cutoff.is_asynchronous:
            self._learn_earlier_points()
        for evaluation in sorted(later, key=lambda evaluation: evaluation.time):
            self.tell(evaluation)
        ledger.publish_files()  # only now, since the killed job may have published a later best
        self._most_repeats += len(later) + self.search.step_cost  # the restored state may propose them again
        self._unsent = {number: self.outstanding[number] for number in sorted(self.outstanding, reverse=True)}
        if ledger.known:
            for trial in self.outstanding.values():
                ledger.known.reserve(trial.point)

    def _learn_earlier_points(self) -> None:
        """Remember the logged points of a run that was in lockstep, which may not have looked up repeats."""
        ledger = self.ledger
        if not (ledger.known and ledger.log):
            return
        for evaluation in ledger.log.everything():
            if not self._cutoff.is_later(evaluation.number, evaluation.step):
                ledger.known.learn(np.array(evaluation.x, dtype=float), ledger.goal.score_of(evaluation))
