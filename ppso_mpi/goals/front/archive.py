"""The answer of a run with several objectives: the feasible evaluations that no other one dominates."""

import collections
import dataclasses
import json
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ppso_mpi.errors import Doubt
from ppso_mpi.goals import trend
from ppso_mpi.goals.answer import Answer, SavedAnswer, Score
from ppso_mpi.goals.trend import Curve, Trend
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem import dominance
from ppso_mpi.problem.evaluation import Evaluation, bare_record
from ppso_mpi.problem.objectives import Objectives, names_of, signs_of
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.results.front import Front
from ppso_mpi.results.result import Result
from ppso_mpi.results.warnings import Remark, ResultWarning
from ppso_mpi.swarm.scores import VIOLATION, Floats, Ints

LARGEST_FRONT = 5000
MOST_THINNED = 20_000
SNAPSHOT_POINTS = 200
_THINNING_PERIOD = 2000  # evaluations
_SNAPSHOT_RATIO = 1.25  # between the steps of one snapshot and the next
_SHARE_ON_BOUND = 0.75  # of a front's points. The rest may not yet have reached it
_NEAR_BOUND = 1e-4  # as a share of a variable's size. A front's points are not polished as one best point is
_EVALUATIONS_TO_FIND_TWO = 50  # after this many, a front of one point is suspect


class _Members(NamedTuple):
    """Feasible evaluations, a row each."""

    numbers: Ints
    steps: Ints
    points: Floats
    values: Floats  # each objective minimised
    outputs: list[str]  # the other outputs as JSON, which is quick to save

    def rows(self, rows: Ints) -> "_Members":
        """Return the members in these rows."""
        outputs = [self.outputs[row] for row in rows.tolist()]
        return _Members(self.numbers[rows], self.steps[rows], self.points[rows], self.values[rows], outputs)

    def joined(self, more: "_Members") -> "_Members":
        """Return these members, and then those."""
        return _Members(
            np.append(self.numbers, more.numbers),
            np.append(self.steps, more.steps),
            np.vstack((self.points, more.points)),
            np.vstack((self.values, more.values)),
            self.outputs + more.outputs,
        )


class FrontArchive(Answer):
    """The front so far. Of points with equal values, it keeps the earliest.

    Merging changes no later result, so it may follow the clock. Thinning does, so it follows the steps.

    Attributes:
        snapshots: Earlier fronts, for the report. A row is a step, and the values of a point on that front.
    """

    sets_improved_at = True

    def __init__(self, objectives: Objectives, space: Space, team: Team) -> None:
        super().__init__(space, team, sign=1.0)
        self._objectives = objectives
        self._names = names_of(objectives)
        self._signs = signs_of(objectives)
        self._members = self._as_members([])
        self._unmerged: list[Evaluation] = []
        self._doubts: tuple[Doubt, ...] = ()  # of the latest point that had any
        # The values of the points that were last thinned out, which still keep out what they dominate.
        self._thinned = np.zeros((0, len(objectives)))
        self.snapshots = np.zeros((0, 1 + len(objectives)))

    @property
    def size(self) -> int:
        return len(self._members.values)

    def wanted_rows(self, step: int, numbers: Ints, scores: Floats) -> Ints:
        return np.flatnonzero(scores[:, VIOLATION] == 0)

    def add(self, evaluations: Sequence[Evaluation]) -> None:
        super().add(evaluations)
        self._unmerged += [evaluation for evaluation in evaluations if evaluation.violation == 0]

    def _values_of(self, evaluations: list[Evaluation]) -> Floats:
        rows = [[evaluation.outputs[name] for name in self._names] for evaluation in evaluations]
        return np.array(rows, dtype=float).reshape(-1, len(self._names)) * self._signs

    def _as_members(self, evaluations: list[Evaluation]) -> _Members:
        other_outputs = [
            {name: value for name, value in evaluation.outputs.items() if name not in self._names}
            for evaluation in evaluations
        ]
        return _Members(
            np.array([evaluation.number for evaluation in evaluations], dtype=np.int64),
            np.array([evaluation.step for evaluation in evaluations], dtype=np.int64),
            np.array([evaluation.x for evaluation in evaluations], dtype=float).reshape(-1, len(self.space)),
            self._values_of(evaluations),
            [json.dumps(outputs) for outputs in other_outputs],
        )

    def merge(self) -> None:
        newcomers = self._gather_newcomers()
        if not newcomers:
            return
        self._doubts = next((member.doubts for member in reversed(newcomers) if member.doubts), self._doubts)
        members = self._members.joined(self._as_members(newcomers))
        stays = dominance.is_nondominated(np.vstack((self._thinned, members.values)))
        thinned_stays, member_stays = np.split(stays, [len(self._thinned)])
        self._thinned = self._thinned[thinned_stays]
        self._members = members.rows(np.flatnonzero(member_stays))
        self.improved_at = int(self._members.steps.max(initial=self.improved_at or 0))

    def _gather_newcomers(self) -> list[Evaluation]:
        """Return all ranks' unmerged evaluations in order, less those that one of the same rank dominates."""
        unmerged = sorted(self._unmerged, key=_number_of)
        self._unmerged = []
        stays = dominance.is_nondominated(self._values_of(unmerged))
        own = [unmerged[row] for row in np.flatnonzero(stays)]
        gathered = [evaluation for of_rank in self.team.allgather(own) for evaluation in of_rank]
        return sorted(gathered, key=_number_of)

    def end_step(self, step: int, width: int) -> None:
        steps_per_thinning = math.ceil(_THINNING_PERIOD / width)
        if step % steps_per_thinning == 0:
            self.merge()
            self._thin()
        if _is_snapshot_due(step):
            self.merge()
            self._take_snapshot(step)

    def _thin(self) -> None:
        values = self._members.values
        if len(values) > LARGEST_FRONT:
            kept = dominance.thinned(values, LARGEST_FRONT)
            thinned = np.vstack((self._thinned, np.delete(values, kept, axis=0)))
            self._thinned = thinned[-MOST_THINNED:]
            self._members = self._members.rows(kept)

    def _take_snapshot(self, step: int) -> None:
        values = self._members.values
        shown = values[dominance.thinned(values, SNAPSHOT_POINTS)]
        snapshot = np.column_stack((np.full(len(shown), step), shown))
        self.snapshots = np.vstack((self.snapshots, snapshot))

    def headline(self, best_score: Score) -> str:
        size = self.size
        if size == 0 and best_score[VIOLATION] == 0:  # a feasible point has yet to be merged
            size = 1
        return f"front of {size:,}"

    def export(self) -> SavedAnswer:
        members = self._members
        arrays: dict[str, Any] = {
            "x": members.points,
            "fun": members.values * self._signs,
            "number": members.numbers,
            "step": members.steps,
            "outputs": np.array([f"[{', '.join(members.outputs)}]".encode()]),
            "thinned": self._thinned,
            "snapshots": self.snapshots,
            "improved_at": np.array([self.improved_at or 0]),
        }
        saved = super().export()
        saved.arrays.update({f"front/{name}": array for name, array in arrays.items()})
        saved.details["doubts"] = self._doubts
        return saved

    def restore(self, saved: SavedAnswer) -> None:
        super().restore(saved)
        arrays = {path.removeprefix("front/"): array for path, array in saved.arrays.items()}
        self._members = _Members(
            arrays["number"],
            arrays["step"],
            arrays["x"].reshape(-1, len(self.space)),
            arrays["fun"] * self._signs,
            [json.dumps(outputs) for outputs in json.loads(arrays["outputs"][0])],
        )
        self._unmerged = []
        self._thinned = arrays["thinned"]
        self._doubts = tuple(Doubt(*doubt) for doubt in saved.details.get("doubts", ()))
        self.snapshots = arrays["snapshots"]
        self.improved_at = int(arrays["improved_at"][0]) or None

    def result(self, plain: Result) -> Front:
        by_objectives = np.lexsort(self._members.values.T[::-1])
        members = self._members.rows(by_objectives)
        outputs = json.loads(f"[{', '.join(members.outputs)}]")
        output_names = outputs[0] if outputs else ()
        fields = {field.name: getattr(plain, field.name) for field in dataclasses.fields(plain)}
        fields.update(
            x=members.points,
            fun=members.values * self._signs,
            outputs={name: [row.get(name, math.nan) for row in outputs] for name in output_names},
            on_bound=self._shared_bounds(),
        )
        return Front(**fields, objectives={name: direction for name, direction in self._objectives})  # noqa: C416

    def records(self) -> list[Evaluation]:
        members = self._members
        return [
            bare_record(
                point, values[0], 0.0, json.loads(outputs) | dict(zip(self._names, values * self._signs))
            )
            for point, values, outputs in zip(members.points, members.values, members.outputs)
        ]

    def _shared_bounds(self) -> dict[str, str]:
        """Return the variables that lie on the same bound at most points of the front."""
        points = self._members.points
        counts = collections.Counter(
            side for point in points for side in self.space.on_bound(point, _NEAR_BOUND).items()
        )
        return dict(side for side, count in counts.items() if count >= _SHARE_ON_BOUND * len(points))

    def hypervolume_shares(self, steps: Floats) -> Floats:
        """Return the hypervolume of the snapshots of these steps, as shares of the present front's."""
        latest = self._members.values
        fronts = [self.snapshots[self.snapshots[:, 0] == step, 1:] for step in steps]
        volumes = np.array([dominance.hypervolume(values, latest) for values in fronts])
        as_snapshot = latest[dominance.thinned(latest, SNAPSHOT_POINTS)]
        return volumes / dominance.hypervolume(as_snapshot, latest)

    def trend(self, result: Result) -> Trend:
        steps = self.snapshots[:, 0]
        last_early_step = np.unique(steps[steps <= trend.EARLY_SHARE * result.nit])[-1:]
        evaluations = np.append(last_early_step / max(result.nit, 1), 1.0) * result.nfev
        shares = np.append(self.hypervolume_shares(last_early_step), 1.0)
        return trend.of_front(result, Curve(evaluations, shares), self.space)

    def doubts(self) -> Sequence[Doubt]:
        return self._doubts

    def remarks(self, result: Result) -> list[Remark]:
        remarks = super().remarks(result)
        if self.size == 1 and result.nfev > _EVALUATIONS_TO_FIND_TWO:
            text = "One point is the best in every objective, so they may not conflict."
            remarks.append(ResultWarning("one_point", text))
        return remarks


def _number_of(evaluation: Evaluation) -> int:
    return evaluation.number or 0


def _is_snapshot_due(step: int) -> bool:
    """Return whether this is the first step, or the first to pass a power of the snapshot ratio."""
    if step == 1:
        return True
    return int(math.log(step, _SNAPSHOT_RATIO)) > int(math.log(step - 1, _SNAPSHOT_RATIO))
