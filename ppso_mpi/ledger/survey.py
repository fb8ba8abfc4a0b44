"""A survey: a run that evaluates a list of points, and searches for nothing."""

import collections
import dataclasses
import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.goals.last_stage import LastStage, OpenRound
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.evaluation import Evaluation, from_record, point_key, to_record
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.swarm.scores import Floats

GROUP = "survey"  # in the run file


class SavedSurvey(NamedTuple):
    """A survey as a checkpoint holds it."""

    points: Floats
    is_out: NDArray[np.bool_]
    records: list[Evaluation]

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return the arrays by their paths in the run file."""
        text = json.dumps([to_record(record) for record in self.records])
        records = np.frombuffer(text.encode(), dtype=np.uint8)
        return {f"{GROUP}/points": self.points, f"{GROUP}/is_out": self.is_out, f"{GROUP}/records": records}

    @staticmethod
    def of(arrays: Mapping[str, NDArray[Any]]) -> "SavedSurvey":
        """Return what the run file's group holds."""
        records = [from_record(record) for record in json.loads(arrays["records"].tobytes())]
        return SavedSurvey(arrays["points"], arrays["is_out"], records)


class Survey(LastStage):
    """Hands out the points as one round, and keeps the evaluation of each. Every rank has one.

    A point that is listed twice is evaluated once, unless the run `is_noisy`.
    """

    def __init__(self, points: Floats, space: Space, team: Team, is_noisy: bool) -> None:
        self._space = space
        self._team = team
        self._is_noisy = is_noisy
        self._unmerged: list[Evaluation] = []
        self.restore(SavedSurvey(points, np.zeros(len(points), dtype=bool), []))

    @property
    def is_under_way(self) -> bool:
        return self._missing > 0

    @property
    def _open_round(self) -> OpenRound:
        return OpenRound(self.points, self._coordinates, self._is_out)

    def add(self, evaluations: Sequence[Evaluation]) -> None:
        self._unmerged += [dataclasses.replace(evaluation, arrays={}) for evaluation in evaluations]

    def merge(self) -> None:
        for of_rank in self._team.allgather(self._unmerged):
            for evaluation in of_rank:
                self._record(evaluation)
        self._unmerged = []

    def _record(self, evaluation: Evaluation) -> None:
        """Keep an evaluation. It replaces an earlier try at its trial, which was given up."""
        key = point_key(evaluation.x)
        rows = self._rows.get(key, [])
        records = self._records[key]
        if evaluation.number in records or len(records) < len(rows):
            self._missing -= evaluation.number not in records
            records[evaluation.number] = evaluation
            self._is_out[rows[: len(records)]] = True  # a killed job may have evaluated it

    def evaluations(self) -> list[Evaluation | None]:
        """Return the evaluation of each point, numbered by its place in the list, or None if it has none."""
        found: list[Evaluation | None] = []
        times_listed: collections.Counter[bytes] = collections.Counter()
        for row, point in enumerate(self.points):
            key = point_key(point)
            records = sorted(self._records[key].values(), key=lambda record: record.number or 0)
            index = times_listed[key] if self._is_noisy else 0
            times_listed[key] += 1
            found.append(dataclasses.replace(records[index], number=row) if index < len(records) else None)
        return found

    def export(self) -> SavedSurvey:
        """Return all that `restore` needs, once the survey is merged."""
        records = [record for of_point in self._records.values() for record in of_point.values()]
        return SavedSurvey(self.points, self._is_out.copy(), records)

    def restore(self, saved: SavedSurvey) -> None:
        """Go back to what `export` gave."""
        self.points = saved.points
        self._coordinates = self._space.coordinates(saved.points)
        self._is_out = saved.is_out.copy()
        self._rows: dict[bytes, list[int]] = {}  # of each point, those that are evaluated
        for row, point in enumerate(self.points):
            rows = self._rows.setdefault(point_key(point), [])
            if self._is_noisy or not rows:
                rows.append(row)
            else:
                self._is_out[row] = True
        self._missing = sum(map(len, self._rows.values()))
        self._records: dict[bytes, dict[int | None, Evaluation]] = collections.defaultdict(dict)  # by number
        self._unmerged = []
        for record in saved.records:
            self._record(record)
