"""What a run knows before its first step: reused evaluations, first points, and points that are feasible."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ppso_mpi.algorithms.swarms import Plan
from ppso_mpi.engine.setup import reusing
from ppso_mpi.engine.setup.problem import Problem
from ppso_mpi.engine.setup.reusing import Reused
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.feasible.repair import Repair, find_anchors
from ppso_mpi.settings import Settings, run_path
from ppso_mpi.swarm.scores import Floats


class HeadStart:
    """Gathers that for a new run, or takes it back from a run file. Every rank must call the same methods.

    Attributes:
        reused: What a new run takes from earlier ones. Only the root has it.
        first_points: Those to evaluate, or to look up, in the first step of a new search.
    """

    def __init__(self, problem: Problem, team: Team) -> None:
        self._problem = problem
        self._team = team
        self.reused = Reused()
        self.first_points = self._as_rows([])
        self._reuse: Mapping[str, Any] | None = None  # as the run file keeps it
        self._anchors: Floats | None = None

    def _as_rows(self, points: Any) -> Floats:
        return np.array(points, dtype=float).reshape(-1, len(self._problem.space))

    @property
    def has_earlier_start(self) -> bool:
        """Whether an earlier run has given a point to start from."""
        return bool(self._reuse and self._reuse["has_start"])

    def repair(self) -> Repair | None:
        """Return what keeps a search to the preconditions, if there are any."""
        return None if self._anchors is None else Repair(self._problem.preconditions, self._anchors)

    # A new run

    def take_over(self, settings: Settings, wanted: reusing.Points | None = None) -> None:
        """Read the runs that are to be reused, if there are any. A survey takes only the `wanted` points."""
        if not settings.reuse:
            return
        paths = [run_path(path) for path in settings.reuse]
        if self._team.is_root:
            self.reused = reusing.take_over(paths, self._problem, settings, wanted)
        self._reuse = self._team.broadcast(reusing.stored_form(paths, self.reused))
        self._problem.note_reuse()

    def prepare_search(self, plan: Plan, starts: Floats | None) -> None:
        """Fill the first step with the user's starts and the best reused points, and find the anchors."""
        space = self._problem.space
        points = [] if starts is None else list(starts)
        room = max(plan.width, len(points))
        if self._reuse:
            best = [each.x for each in self.reused.evaluations[: plan.width] if each.violation < math.inf]
            points += self._team.broadcast([*self.reused.starts, *best])
        space.keep_exact(self._as_rows(points))
        self.first_points = self._as_rows(points[:room])
        self._find_anchors(plan, known=space.coordinates(self.first_points))

    def _find_anchors(self, plan: Plan, known: Floats) -> None:
        preconditions = self._problem.preconditions
        if preconditions:
            anchors = find_anchors(preconditions, plan.seed, known) if self._team.is_root else None
            self._anchors = self._team.broadcast(anchors)

    # The run file

    def describe(self) -> dict[str, Any]:
        """Return what a run file's settings keep of all this."""
        return {"reused": self._reuse, "anchors": None if self._anchors is None else self._anchors.tolist()}

    def restore_reuse(self, stored: Mapping[str, Any]) -> None:
        """Take back what a stored run says of its reuse. The evaluations are in its state already."""
        self._reuse = stored.get("reused")
        if self._reuse:
            self._problem.note_reuse()

    def restore_anchors(self, stored: Mapping[str, Any], plan: Plan) -> None:
        """Take back a stored search's anchors, unless a precondition's code has changed and one breaks it."""
        preconditions = self._problem.preconditions
        anchors = self._as_rows(stored.get("anchors") or [])
        if preconditions and len(anchors) and all(map(preconditions.hold_at, anchors)):
            self._anchors = anchors
        else:
            self._find_anchors(plan, known=anchors)
