"""What a run with several objectives returns."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from ppso_mpi.engine.front_archive import FrontArchive
from ppso_mpi.results.result import Result
from ppso_mpi.problem import dominance
from ppso_mpi.problem.objectives import names_of, signs_of
from ppso_mpi.problem.space import Space
from ppso_mpi.swarm.scores import Floats


@dataclasses.dataclass(eq=False)
class Front(Result):
    """The feasible points that no other evaluated one dominates, from the best in the first objective on.

    It has the fields of a `Result`, of which these differ:

    Attributes:
        x: A row for each point: an (n, variables) array, or a list of dicts if the variables have names.
        fun: An (n, objectives) array of their values.
        outputs: By name, a list with each point's value of a constraint, extra output or derived variable.
        violation: 0, or if no point is feasible, the least violation seen. The front is then empty.
        on_bound: The variables that lie on the same bound at every point, each with "lower" or "upper".
        objectives: The name of each column of `fun`, with "min" or "max".
    """

    fun: Any
    objectives: dict[str, str] = dataclasses.field(default_factory=dict)

    def _minimised(self) -> Floats:
        return self.fun * signs_of(list(self.objectives.items()))

    @property
    def extremes(self) -> dict[str, int]:
        """For each objective, the row that is best in it."""
        return dict(zip(self.objectives, self._minimised().argmin(axis=0).tolist())) if len(self.fun) else {}

    @property
    def balanced(self) -> int | None:
        """The row nearest to the best of every objective, each scaled by its range. None if it is empty."""
        return dominance.balanced(self._minimised()) if len(self.fun) else None

    @functools.cached_property
    def hypervolume(self) -> float:
        """The share of its own box that the front dominates: from its best values to 10% past its worst."""
        return dominance.hypervolume(self._minimised(), self._minimised())


def _in_order(archive: FrontArchive) -> list[int]:
    return np.lexsort(archive.values.T[::-1]).tolist()


def points_of(archive: FrontArchive, space: Space) -> Floats:
    return np.array([archive.members[k].x for k in _in_order(archive)], dtype=float).reshape(-1, len(space))


def shared_bounds(archive: FrontArchive, space: Space) -> dict[str, str]:
    shared: dict[str, str] | None = None
    for each in archive.members:
        own = space.on_bound(np.array(each.x))
        shared = (
            own if shared is None else {name: side for name, side in shared.items() if own.get(name) == side}
        )
        if not shared:
            break
    return shared or {}


def with_front(result: Result, archive: FrontArchive, space: Space) -> Front:
    """The run that `result` tells of, with the merged archive as its answer."""
    order, objectives = _in_order(archive), archive.objectives
    members = [archive.members[k] for k in order]
    names = [name for name in (members[0].outputs if members else ()) if name not in names_of(objectives)]
    fields = {each.name: getattr(result, each.name) for each in dataclasses.fields(Result)}
    fields |= {
        "x": space.decode(points_of(archive, space)),
        "fun": archive.values[order] * signs_of(objectives),
        "outputs": {name: [each.outputs.get(name, math.nan) for each in members] for name in names},
    }
    return Front(**fields, objectives={each[0]: each[1] for each in objectives})
