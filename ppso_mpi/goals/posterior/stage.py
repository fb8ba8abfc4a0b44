"""Sampling as the last stage of a run: it collects the runs of all ranks, and hands out the rounds."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.arithmetic import steady_arithmetic
from ppso_mpi.algorithms.auto.methods.state import Arrays, StoredState, array
from ppso_mpi.goals.last_stage import LastStage, Room
from ppso_mpi.goals.posterior.runs import Run, Runs
from ppso_mpi.goals.posterior.sampler import Progress, Sampler, State
from ppso_mpi.goals.posterior.subject import Subject
from ppso_mpi.goals.posterior.summary import Summary
from ppso_mpi.goals.posterior.trial import Trial
from ppso_mpi.goals.posterior.walkers import ladder
from ppso_mpi.goals.posterior.walkers.chains import Chains
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.swarm.scores import Floats

# Of the search's runs and of its own, the stage keeps this many, or as many as hold this many numbers.
_MOST_RUNS = 3000
_MOST_NUMBERS = 8_000_000


@dataclass
class _Round(StoredState):
    """What every rank knows of the stage."""

    coordinates: Floats = array(0, 0)
    is_out: NDArray[np.bool_] = array(0, dtype=bool)
    is_open: bool = False
    is_of_chains: bool = False
    is_confirmed: bool = False  # whether the draws need no more runs
    is_fit_exact: bool = False


class SamplingStage(LastStage):
    """Has a `Sampler` on the root, and keeps the other ranks in step with it.

    Attributes:
        seed: The run's, which the answer gives it.
        summary: The latest draws, if there are any.
    """

    def __init__(self, subject: Subject, team: Team) -> None:
        self._subject = subject
        self._team = team
        self.seed = 0
        self.summary: Summary | None = None
        self.restore({})

    @property
    def is_under_way(self) -> bool:
        return self._round.is_open

    @property
    def is_round_out(self) -> bool:
        return bool(self._round.is_out.all())

    @property
    def ends_run(self) -> bool:
        return self._round.is_confirmed

    @property
    def is_fit_exact(self) -> bool:
        """Whether the data show no errors, and so leave nothing to sample."""
        return self._round.is_fit_exact

    @property
    def is_round_worth_saving(self) -> bool:
        """The rounds of chains are many and quick, and a resumed job proposes the same ones again."""
        return not self._round.is_of_chains

    # The points of a round, and their results

    def waiting(self) -> Floats:
        return self._points[~self._round.is_out]

    def take(self, most: int) -> Floats:
        rows = np.flatnonzero(~self._round.is_out)[:most]
        self._round.is_out[rows] = True
        return self._round.coordinates[rows]

    def add(self, evaluations: Sequence[Evaluation]) -> None:
        with np.errstate(all="ignore"):
            self._unmerged += map(self._subject.run_of, evaluations)

    def merge(self) -> None:
        runs = [run for of_rank in self._team.allgather(self._unmerged) for run in of_rank]
        self._unmerged = []
        for run in runs:
            self._round.is_out[self._rows.get(_key(run.point), [])] = True  # a killed job may have made it
        if not (runs and self._team.is_root):
            return
        if self.is_under_way:
            self._arrived = self._arrived.joined(Runs.of(runs))
        else:
            self._keep_searched(Runs.of(runs))

    def _keep_searched(self, runs: Runs) -> None:
        if not self._round.is_of_chains:  # their emulator must stay as it is
            searched = self._state.searched.joined(runs)
            self._state.searched = searched.best(_most_runs(searched))

    def _results(self) -> Runs:
        """Take the open round's results from those that have arrived, in the round's order."""
        arrived = self._arrived.best(len(self._arrived))
        self._arrived = Runs()
        found = {_key(point): row for row, point in reversed(list(enumerate(arrived.points)))}
        rows = np.array([found[_key(point)] for point in self._points], dtype=np.int64)
        others = arrived.rows(
            np.array([_key(point) not in self._rows for point in arrived.points], dtype=bool)
        )
        if self._round.is_of_chains:
            self._arrived = others  # a killed job made them, for the rounds that come next
        elif len(others):
            self._keep_searched(others)
        return arrived.rows(rows)

    # Choosing the rounds

    def begin(self, room: Room, has_search_ended: bool) -> None:
        if not self.is_fit_exact:
            self._advance(room)

    def end_round(self, room: Room) -> None:
        self._advance(room)

    def _advance(self, room: Room) -> None:
        """Let the root take a step, in which the others may be asked to climb. Every rank must call this."""
        with steady_arithmetic():
            if self._team.is_root:
                news = self._team.broadcast(self._step(room))
            else:
                while isinstance(news := self._team.broadcast(None), ladder.Climb):
                    ladder.climb(self._subject.box, news, self._team)
        self._round, summary = news
        self.summary = summary or self.summary
        self._index_round()

    def _climb(self, task: ladder.Climb) -> ladder.Walk:
        return ladder.climb(self._subject.box, self._team.broadcast(task), self._team)

    def _step(self, room: Room) -> tuple[_Round, Summary | None]:
        """On the root, learn from any open round, and return the next one with any new draws."""
        state = self._state
        has_begun = self.is_under_way or len(state.sampled) > 0
        if not (has_begun or (len(state.searched) and state.searched.is_feasible.any())):
            return self._round, None
        if not has_begun and self._subject.is_fit_exact(state.searched):
            return dataclasses.replace(self._round, is_fit_exact=True), None
        likelihood = self._subject.likelihood(
            max(state.searched.values.shape[1], state.sampled.values.shape[1])
        )
        box = self._subject.box
        if self._sampler is None:
            self._sampler = Sampler(
                box, likelihood, state, self.seed, self._climb, self._subject.is_repeatable
            )
        if self.is_under_way:
            results = self._results()
            self._sampler.learn(results, _most_runs(state.sampled))
        elif not self._sampler.wants(room):
            return self._round, None
        positions, draws = self._sampler.step(room)
        summary = None
        if draws:
            random = np.random.default_rng([self.seed, state.progress.rounds])
            summary = self._subject.summary(draws, likelihood, random)
        has_chains = self._sampler.has_chains
        coordinates = box.coordinates(positions)
        known = set(map(_key, self._arrived.points))
        following = dataclasses.replace(
            self._round,
            coordinates=coordinates,
            is_out=np.array([_key(point) in known for point in box.points(positions)], dtype=bool),
            is_open=len(positions) > 0 or (has_chains and self._sampler.wants(room)),
            is_of_chains=has_chains,
            is_confirmed=state.progress.is_confirmed,
        )
        return following, summary

    def _index_round(self) -> None:
        self._points = self._round.coordinates
        self._rows: dict[bytes, list[int]] = {}
        if len(self._points):
            self._points = self._subject.box.space.snap_to_valid(self._points)
        for row, point in enumerate(self._points):
            self._rows.setdefault(_key(point), []).append(row)

    # Checkpoints

    def export(self) -> dict[str, NDArray[Any]]:
        """Return the state, once it is merged. Only the root has more than the round."""
        state = self._state
        parts: dict[str, StoredState] = {
            "round": dataclasses.replace(self._round, is_out=self._round.is_out.copy()),
            "arrived": self._arrived,
            **{field.name: getattr(state, field.name) for field in dataclasses.fields(state)},
        }
        return {f"{part}/{name}": each for part, own in parts.items() for name, each in own.export().items()}

    def restore(self, arrays: Arrays) -> None:
        """Go back to what `export` gave."""

        def of(part: str) -> Arrays:
            if part != "round" and not self._team.is_root:
                return {}
            prefix = f"{part}/"
            return {
                name.removeprefix(prefix): each for name, each in arrays.items() if name.startswith(prefix)
            }

        self._round = _Round.restored(of("round"))
        self._arrived = Runs.restored(of("arrived"))
        self._state = State(
            Runs.restored(of("searched")),
            Runs.restored(of("sampled")),
            Progress.restored(of("progress")),
            Trial.restored(of("trial")),
            Chains.restored(of("chains")),
        )
        self._sampler: Sampler | None = None
        self._unmerged: list[Run] = []
        self._index_round()


def _key(point: Floats) -> bytes:
    return (point + 0.0).tobytes()  # adding zero turns -0.0 into 0.0


def _most_runs(runs: Runs) -> int:
    return min(_MOST_RUNS, _MOST_NUMBERS // max(runs.values.shape[1] + runs.predictions.shape[1], 1))
