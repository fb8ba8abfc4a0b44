"""Sampling as the last stage of a run: it collects the runs of all ranks, and hands out the rounds."""

import dataclasses
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.arithmetic import steady_arithmetic
from ppso_mpi.algorithms.auto.methods.state import Arrays, StoredState, array, below
from ppso_mpi.goals.last_stage import LastStage, OpenRound, Room
from ppso_mpi.goals.posterior.runs import Run, Runs, room_for, rows_to_keep
from ppso_mpi.goals.posterior.sampler import Sampler, Step
from ppso_mpi.goals.posterior.state import Progress, State
from ppso_mpi.goals.posterior.subject import Subject
from ppso_mpi.goals.posterior.summary import Summary
from ppso_mpi.goals.posterior.trial import Trial
from ppso_mpi.goals.posterior.walkers import ladder
from ppso_mpi.goals.posterior.walkers.chains import Chains
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.evaluation import Evaluation, point_key
from ppso_mpi.swarm.scores import Floats

_SLACK = 1.5  # times the runs that will be kept, that a rank holds before it sorts them


@dataclass
class _Shared(StoredState):
    """What every rank knows of the stage."""

    is_open: bool = False  # whether there is a round
    coordinates: Floats = array(0, 0)  # of its points
    is_out: NDArray[np.bool_] = array(0, dtype=bool)
    is_worth_saving: bool = True
    is_confirmed: bool = False  # whether the draws need no more runs
    is_fit_exact: bool = False
    voids_draws: bool = False  # as `Step` has it
    is_looking_again: bool = False  # whether the search is having its second look
    search_runs_left: int = 0  # of that


class SamplingStage(LastStage):
    """Has a `Sampler` on the root, and keeps the other ranks in step with it.

    Attributes:
        seed: The run's, which the answer gives it.
        summary: The latest draws, if there are any.
    """

    _shared: _Shared
    _points: Floats  # the round's, as they are evaluated
    _rows: dict[bytes, list[int]]  # of each of those
    _unmerged: list[Run]
    _unmerged_count: int  # with those that have been left out of that list
    # These stay empty but on the root.
    _state: State
    _arrived: Runs  # since the round opened
    _sampler: Sampler | None

    def __init__(self, subject: Subject, team: Team) -> None:
        self._subject = subject
        self._team = team
        self.seed = 0
        self.summary: Summary | None = None
        self.restore({})

    @property
    def is_under_way(self) -> bool:
        return self._shared.is_open

    @property
    def _open_round(self) -> OpenRound:
        return OpenRound(self._points, self._shared.coordinates, self._shared.is_out)

    @property
    def ends_run(self) -> bool:
        return self._shared.is_confirmed

    @property
    def search_runs_wanted(self) -> int:
        return self._shared.search_runs_left

    @property
    def is_round_worth_saving(self) -> bool:
        return self._shared.is_worth_saving

    @property
    def is_fit_exact(self) -> bool:
        """Whether the data show no errors, and so leave nothing to sample."""
        return self._shared.is_fit_exact

    # The results of a round

    def add(self, evaluations: Sequence[Evaluation]) -> None:
        with np.errstate(all="ignore"):
            runs = [self._subject.run_of(evaluation) for evaluation in evaluations]
        self._unmerged += runs
        self._unmerged_count += len(runs)
        # A search may go a long time without a merge, and only some of its runs will be kept.
        room = room_for(max((len(run.values) + len(run.predictions) for run in runs), default=0))
        if not self.is_under_way and len(self._unmerged) > _SLACK * room:
            points = np.array([run.point for run in self._unmerged])
            orders = np.array([run.order for run in self._unmerged], dtype=float)
            self._unmerged = [self._unmerged[row] for row in rows_to_keep(points, orders, room)]

    def merge(self) -> None:
        shared = self._shared
        keys = [point_key(run.point) for run in self._unmerged] if self.is_under_way else []
        news = self._team.allgather((self._unmerged_count, keys))
        for count, keys in news:
            shared.search_runs_left = max(shared.search_runs_left - count, 0)
            for key in keys:
                shared.is_out[self._rows.get(key, [])] = True  # a killed job may have made it
        runs = self._gathered(senders=[rank for rank, (count, _) in enumerate(news) if count and rank])
        self._unmerged = []
        self._unmerged_count = 0
        if not runs:
            return
        if self.is_under_way:
            self._arrived = self._arrived.joined(Runs.of(runs))
        else:
            self._state.keep_searched(Runs.of(runs))

    def _gathered(self, senders: list[int]) -> list[Run]:
        """Return all ranks' unmerged runs on the root, and none elsewhere. Their residuals may be many."""
        team = self._team
        if team.is_root:
            return self._unmerged + [
                run for rank in senders for run in pickle.loads(team.receive(rank).tobytes())
            ]
        if team.rank in senders:
            team.send(np.frombuffer(pickle.dumps(self._unmerged), dtype=np.uint8), 0)
        return []

    def _results(self) -> Runs:
        """Take the open round's results from those that have arrived, in the round's order."""
        arrived = self._arrived.best_first()
        keys = [point_key(point) for point in arrived.points]
        first_rows = {key: row for row, key in reversed(list(enumerate(keys)))}
        others = arrived.rows(np.array([key not in self._rows for key in keys], dtype=bool))
        if self._state.has_chains:  # a killed job made the others, for the rounds that come next
            self._arrived = others
        else:
            self._arrived = Runs()
            self._state.keep_searched(others)
        return arrived.rows(
            np.array([first_rows[point_key(point)] for point in self._points], dtype=np.int64)
        )

    # Choosing the rounds

    def begin(self, room: Room, has_search_ended: bool) -> None:
        is_search_busy = self._shared.search_runs_left > 0 and not has_search_ended
        if self.is_fit_exact or is_search_busy:
            return
        self._advance(room, may_wait=not has_search_ended)
        if has_search_ended and self._shared.is_looking_again:  # no second look is going to come
            self._advance(room, may_wait=False)

    def end_round(self, room: Room) -> None:
        self._advance(room, may_wait=False)

    def _advance(self, room: Room, may_wait: bool) -> None:
        """Let the root take a step, in which the others may be asked to climb. Every rank must call this."""
        with steady_arithmetic():
            if self._team.is_root:
                news = self._team.broadcast(self._step(room, may_wait))
            else:
                while isinstance(news := self._team.broadcast(None), ladder.Climb):
                    ladder.climb(self._subject.box, news, self._team)
        self._shared, summary = news
        if summary or self._shared.voids_draws:
            self.summary = summary
        self._index_round()

    def _climb(self, task: ladder.Climb) -> ladder.Walk:
        return ladder.climb(self._subject.box, self._team.broadcast(task), self._team)

    def _step(self, room: Room, may_wait: bool) -> tuple[_Shared, Summary | None]:
        """On the root, learn from any open round, and return the next one with any new draws."""
        state = self._state
        if not (state.has_begun or state.searched.is_feasible.any()):
            return self._shared, None
        subject = self._subject
        likelihood = subject.likelihood(state.values_per_run)
        if self._sampler is None:
            self._sampler = Sampler(
                subject.box, likelihood, state, self.seed, self._climb, subject.is_repeatable
            )
        sampler = self._sampler

        if self.is_under_way:
            sampler.learn(self._results())
        elif not state.has_begun and may_wait and sampler.is_search_gaining(room):
            return self._shared, None
        elif not state.has_begun and subject.is_fit_exact(state.searched):
            return _Shared(is_fit_exact=True), None
        elif not (self._shared.is_looking_again or sampler.has_work(room)):
            return self._shared, None
        step = sampler.step(room)
        summary = None
        if step.draws:
            random = np.random.default_rng([self.seed, state.progress.rounds])
            summary = subject.summary(step.draws, likelihood, random)
        return self._shared_after(step), summary

    def _shared_after(self, step: Step) -> _Shared:
        state = self._state
        shared = _Shared(
            # The chains' rounds are many and quick, and from the first a resumed job proposes them all again.
            is_worth_saving=state.chains.rounds == 0,
            is_confirmed=state.progress.is_confirmed,
            voids_draws=step.voids_draws,
            is_looking_again=step.search_runs > 0,
            search_runs_left=step.search_runs,
        )
        if step.positions is not None:
            box = self._subject.box
            known = set(map(point_key, self._arrived.points))
            shared.is_open = True
            shared.coordinates = box.coordinates(step.positions)
            shared.is_out = np.array([point_key(each) in known for each in box.points(step.positions)], bool)
        return shared

    def _index_round(self) -> None:
        self._points = self._shared.coordinates
        if len(self._points):
            self._points = self._subject.space.snap_to_valid(self._points)
        self._rows = {}
        for row, point in enumerate(self._points):
            self._rows.setdefault(point_key(point), []).append(row)

    # Checkpoints

    def export(self) -> dict[str, NDArray[Any]]:
        """Return the state, once it is merged. No array of it is changed in place but `is_out`."""
        state = self._state
        parts: dict[str, StoredState] = {
            "shared": dataclasses.replace(self._shared, is_out=self._shared.is_out.copy()),
            "arrived": self._arrived,
            **{field.name: getattr(state, field.name) for field in dataclasses.fields(state)},
        }
        return {f"{part}/{name}": each for part, own in parts.items() for name, each in own.export().items()}

    def restore(self, arrays: Arrays) -> None:
        """Go back to what `export` gave."""
        self._shared = _Shared.restored(below("shared/", arrays))
        if not self._team.is_root:
            arrays = {}
        self._arrived = Runs.restored(below("arrived/", arrays))
        self._state = State(
            Runs.restored(below("searched/", arrays)),
            Runs.restored(below("sampled/", arrays)),
            Progress.restored(below("progress/", arrays)),
            Trial.restored(below("trial/", arrays)),
            Chains.restored(below("chains/", arrays)),
        )
        self._sampler = None
        self._unmerged = []
        self._unmerged_count = 0
        self._index_round()
