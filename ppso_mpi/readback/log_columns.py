"""A run's evaluations as columns, read quickly enough for a log of millions of lines."""

import array
import contextlib
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ppso_mpi.problem.objectives import names_of, signs_of
from ppso_mpi.readback.checkpoint import stored_space
from ppso_mpi.storage.atomic import beside
from ppso_mpi.storage.journal import Journal
from ppso_mpi.swarm.scores import Floats, Ints

_MOST_POINTS, _MOST_COORDINATES = 20_000, 2_000_000


class Points(NamedTuple):
    """Some evaluations with their points, in the order made. Values have the user's signs."""

    points: Floats
    values: Floats  # a column for each objective
    violations: Floats


class Log(NamedTuple):
    """Every logged evaluation, in the order in which they ended."""

    values: Floats
    violations: Floats
    steps: Floats
    seconds: Floats
    ended: Floats
    ranks: Ints
    errors: Ints  # each one's place in `messages`, or -1
    messages: list[str]
    places: Ints  # its file and the offset of its line
    files: list[Path]

    def points(self, rows: Ints) -> Floats:
        found = {}
        for number, path in enumerate(self.files):
            own = rows[self.places[rows, 0] == number]
            with path.open("rb") as file:
                for row in own.tolist():
                    file.seek(self.places[row, 1])
                    found[row] = json.loads(file.readline())["x"]
        return np.array([found[row] for row in rows.tolist()], dtype=float)

    def sampled(self, dimensions: int) -> Points:
        """The earliest are all kept, since they are the most widely spread."""
        most, count = max(min(_MOST_POINTS, _MOST_COORDINATES // dimensions), 4), len(self.values)
        later = np.random.default_rng(0).permutation(count)[: most - most // 4]
        rows = np.union1d(np.arange(min(most // 4, count)), later)
        return Points(self.points(rows).reshape(-1, dimensions), self.values[rows], self.violations[rows])


def _without_point(line: bytes) -> Any:
    """Most of a line is its point and a fit's series, and parsing those would take most of the time."""
    start = line.index(b'"x": [')
    end = line.rfind(b', "arrays": {"<')
    rest = line[line.index(b"]", start) + 1 :] if end < 0 else line[line.index(b"]", start) + 1 : end] + b"}"
    if end >= 0 and not line.rstrip().endswith(b"}}"):
        raise ValueError("the line was cut short")
    return json.loads((line[:start] + b'"x": 0' + rest).decode())


def read_log(path: Path, settings: Mapping[str, Any]) -> Log:
    """Of several tries at one trial, it has the last that gave a value, or else the last."""
    files, names = Journal(beside(path, "evals"), settings["id"]).files(), names_of(_objectives(settings))
    cells, messages = array.array("d"), dict[str, int]()
    for index, file in enumerate(files):
        with file.open("rb") as lines:
            offset = 0
            for line in lines:
                with contextlib.suppress(ValueError):  # a kill may cut a line short
                    each = _without_point(line)
                    error = -1 if each["error"] is None else messages.setdefault(each["error"], len(messages))
                    number = -1 - len(cells) if each.get("number") is None else each["number"]
                    timing = (each["step"], each["seconds"], each["time"], each["rank"])
                    values = (
                        [each["outputs"].get(name, math.nan) for name in names] if names else [each["fun"]]
                    )
                    cells.extend((number, index, offset, error, each["violation"], *timing, *values))
                offset += len(line)
    table = np.frombuffer(cells).reshape(-1, 9 + max(len(names), 1))
    table = table[np.lexsort((-table[:, 7], table[:, 3] >= 0, table[:, 0]))]
    table = table[np.unique(table[:, 0], return_index=True)[1]]
    table = table[table[:, 7].argsort(kind="stable")]
    violations, steps, seconds, ended = table[:, 4:8].T
    ranks, errors, places = (table[:, columns].astype(np.int64) for columns in (8, 3, slice(1, 3)))
    return Log(table[:, 9:], violations, steps, seconds, ended, ranks, errors, list(messages), places, files)


def _objectives(settings: Mapping[str, Any]) -> Any:
    return settings["problem"].get("objectives") or ()


def signs(settings: Mapping[str, Any]) -> Floats:
    """What turns each objective, or the only one, into one to minimise."""
    return signs_of(_objectives(settings) or [("", "max" if settings["problem"]["maximize"] else "min")])


def read_sample(path: Path, settings: Mapping[str, Any]) -> Points | None:
    """The run file's own sample, if it has one."""
    from ppso_mpi.storage import runfile  # h5py is slow to import

    with runfile.opened(path, whole=False) as run:
        table, count = run.read_group("sample").get("evaluations"), len(signs(settings))
    if table is None or not len(table):
        return None
    return Points(table[:, 2 + count :], table[:, 2 : 2 + count] * signs(settings), table[:, 1])


def read_particles(path: Path, settings: Mapping[str, Any]) -> Points:
    """The best point of each particle of some swarms, where the algorithm has such a thing."""
    from ppso_mpi.storage import runfile

    space, plan = stored_space(settings), settings["plan"]
    swarms = range(min(plan["swarms"], _MOST_COORDINATES // (len(space) * plan["particles"])))
    with runfile.opened(path, whole=False) as run:
        scores = run.read("state/personal_score", swarms).reshape(-1, 2)
        points = run.read("state/personal_best", swarms).reshape(-1, len(space))
    rows = np.flatnonzero(scores[:, 0] < math.inf)[:_MOST_POINTS]
    return Points(space.snap_to_valid(points[rows]), scores[rows, 1:] * signs(settings), scores[rows, 0])
