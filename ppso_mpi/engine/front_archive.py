"""The feasible evaluations that no other one dominates."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.parallel.team import Team
from ppso_mpi.problem import dominance
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.problem.objectives import Objectives, names_of, signs_of
from ppso_mpi.swarm.scores import Floats

LARGEST_FRONT = 5000
_THINNING_PERIOD = 2000  # evaluations
_SNAPSHOT_RATIO = 1.25  # between the steps of one snapshot and the next


class FrontArchive:
    """A rank adds what it evaluates, and `merge` gives every rank the same front.

    Merging changes no later result, so it may follow the clock. Thinning does, so it follows the steps.
    """

    SNAPSHOT_POINTS = 200

    def __init__(self, objectives: Objectives, team: Team) -> None:
        self.objectives, self._team = objectives, team
        self._names, self._signs = names_of(objectives), signs_of(objectives)
        self.members: list[Evaluation] = []
        self.values = np.zeros((0, len(objectives)))  # theirs, each minimised
        # The values of points that were thinned out, which must still keep out what they dominate.
        self._thinned = self.values
        self.snapshots = np.zeros((0, 1 + len(objectives)))  # a step, then values on the front at that step
        self.improved_at = 0  # the last step that added a point
        self._fresh: list[Evaluation] = []

    def add(self, evaluations: Iterable[Evaluation]) -> None:
        self._fresh += [each for each in evaluations if each.violation == 0]

    def _values_of(self, evaluations: list[Evaluation]) -> Floats:
        rows = [[each.outputs[name] for name in self._names] for each in evaluations]
        return np.array(rows, dtype=float).reshape(-1, len(self._names)) * self._signs

    def merge(self) -> None:
        """On all ranks together. Of points with equal values, the earliest stays."""
        own = [self._fresh[k] for k in np.flatnonzero(self._own_front())]
        fresh = sorted((each for ranks in self._team.allgather(own) for each in ranks), key=_order)
        self._fresh = []
        if not fresh:
            return
        old, members = len(self._thinned), self.members + fresh
        values = np.vstack((self._thinned, self.values, self._values_of(fresh)))
        stays = dominance.is_nondominated(values)
        self._thinned, self.values = values[:old][stays[:old]], values[old:][stays[old:]]
        self.members = [members[k] for k in np.flatnonzero(stays[old:])]
        self.improved_at = max([self.improved_at, *(each.step for each in self.members)])

    def _own_front(self) -> NDArray[np.bool_]:
        self._fresh.sort(key=_order)
        return dominance.is_nondominated(self._values_of(self._fresh))

    def end_step(self, step: int, width: int) -> None:
        """On all ranks together, after each step of `width` evaluations."""
        is_thinning = step % -(-_THINNING_PERIOD // width) == 0
        is_snapshot = step == 1 or _level(step) > _level(step - 1)
        if is_thinning or is_snapshot:
            self.merge()
        if is_thinning and len(self.members) > LARGEST_FRONT:
            kept = dominance.thinned(self.values, LARGEST_FRONT)
            self._thinned = np.vstack((self._thinned, np.delete(self.values, kept, axis=0)))
            self.members, self.values = [self.members[k] for k in kept], self.values[kept]
        if is_snapshot:
            values = self.values[dominance.thinned(self.values, self.SNAPSHOT_POINTS)]
            self.snapshots = np.vstack(
                (self.snapshots, np.column_stack((np.full(len(values), step), values)))
            )

    def copy(self) -> "FrontArchive":
        other = FrontArchive(self.objectives, self._team)
        other.members, other.values, other._thinned = self.members, self.values, self._thinned
        other.snapshots, other.improved_at, other._fresh = self.snapshots, self.improved_at, list(self._fresh)
        return other

    def export(self) -> dict[str, NDArray[Any]]:
        """Once merged."""
        members = self.members
        others = [{k: v for k, v in each.outputs.items() if k not in self._names} for each in members]
        return {
            "x": np.array([each.x for each in members], dtype=float),
            "fun": self.values * self._signs,
            "number": np.array([each.number for each in members], dtype=np.int64),
            "step": np.array([each.step for each in members], dtype=np.int64),
            "outputs": np.array([json.dumps(others).encode()]),
            "thinned": self._thinned,
            "snapshots": self.snapshots,
            "improved_at": np.array([self.improved_at]),
        }

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        columns = (arrays[name].tolist() for name in ("number", "step", "x", "fun"))
        self.members = [
            Evaluation(
                number, step, x, math.nan, 0.0, dict(zip(self._names, fun)) | others, None, 0.0, 0.0, 0
            )
            for number, step, x, fun, others in zip(*columns, json.loads(arrays["outputs"][0]))
        ]
        self.values, self._thinned = arrays["fun"] * self._signs, arrays["thinned"]
        self.snapshots, self.improved_at = arrays["snapshots"], int(arrays["improved_at"][0])


def _order(evaluation: Evaluation) -> int:
    return evaluation.number or 0


def _level(step: int) -> int:
    return int(math.log(step, _SNAPSHOT_RATIO))
