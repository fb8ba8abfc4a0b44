"""What the figures and the page know of a run. Nothing here draws, or runs the user's code."""

import functools
from typing import Any, NamedTuple

import numpy as np

from ppso_mpi.engine.front_archive import FrontArchive
from ppso_mpi.problem import dominance
from ppso_mpi.readback import log_columns as table
from ppso_mpi.readback.checkpoint import UNFINISHED, read_front, read_latest, read_run, stored_space
from ppso_mpi.readback.log_columns import Log, Points
from ppso_mpi.report.canvas import drawable
from ppso_mpi.report.importance import Importance, importance
from ppso_mpi.results.front import Front
from ppso_mpi.results.result import Result
from ppso_mpi.settings import run_path
from ppso_mpi.swarm.scores import Floats

_LEAST_POINTS = 5
_IDLE_SECONDS = 5.0  # with no evaluation under way, which is taken for the wait between two jobs


class Curve(NamedTuple):
    """The best feasible value so far, or a front's hypervolume. NaN while there is none."""

    evaluations: Floats
    values: Floats
    seconds: Floats | None


class Run:
    def __init__(self, path: Any) -> None:
        self.result, self.settings = read_latest(path)
        self.path, self.space, self.signs = (
            run_path(path),
            stored_space(self.settings),
            table.signs(self.settings),
        )
        self.front = self.result if isinstance(self.result, Front) else None
        problem = self.settings["problem"]
        name = (problem.get("metric") or "sum of squares").replace("ssr", "sum of squares")
        self.objectives = (
            list(self.front.objectives) if self.front else [name if problem.get("is_fit") else "objective"]
        )

    @functools.cached_property
    def saved(self) -> Result:
        """At the last checkpoint, which alone has a fit's residuals."""
        has_ended = self.result.stop_reason not in UNFINISHED
        return self.result if has_ended or self.result.residuals is not None else read_run(self.path)[0]

    @functools.cached_property
    def log(self) -> Log:
        log = table.read_log(self.path, self.settings)
        return log._replace(values=drawable(log.values))

    @property
    def is_logged(self) -> bool:
        """Whether the log has about all evaluations. Of a quick function it has only the failures."""
        return len(self.log.values) >= max(0.9 * self.result.nfev, 1)

    @functools.cached_property
    def clock(self) -> Floats:
        """When each logged evaluation ended, in seconds, with the waits between jobs left out."""
        ended, seconds = self.log.ended, self.log.seconds
        next_start = np.minimum.accumulate((ended - seconds)[::-1])[::-1]
        waits = next_start - np.append(0.0, ended[:-1])
        return ended - np.cumsum(waits * (waits > _IDLE_SECONDS))

    @functools.cached_property
    def _points(self) -> tuple[Points, str]:
        if self.is_logged:
            points = self.log.sampled(len(self.space))
            return points, "an evaluation" + ", of an even sample" * (
                len(points.values) < len(self.log.values)
            )
        if sample := table.read_sample(self.path, self.settings):
            return sample, "an evaluation" + ", of an even sample" * (len(sample.values) < self.result.nfev)
        return table.read_particles(self.path, self.settings), "the best point of one particle"

    @functools.cached_property
    def points(self) -> Points:
        return self._points[0]._replace(values=drawable(self._points[0].values))

    @property
    def each_point_is(self) -> str:
        return self._points[1]

    @property
    def has_points(self) -> bool:
        return bool(np.isfinite(self.points.violations).sum() >= _LEAST_POINTS and self.free_variables)

    @property
    def free_variables(self) -> list[int]:
        return np.flatnonzero(self.space.low < self.space.high).tolist()

    @functools.cached_property
    def importances(self) -> list[Importance | None]:
        """For each objective."""
        points, values, violations = self.points
        rows = np.isfinite(violations)
        return [importance(self.space, points[rows], column[rows]) for column in values.T]

    @functools.cached_property
    def curve(self) -> Curve:
        result = self.result
        if self.front:
            return self._hypervolumes(self.front, read_front(self.path))
        if self.is_logged:
            values = np.where(self.log.violations == 0, self.log.values[:, 0] * self.signs[0], np.nan)
            counts = np.arange(1.0, len(values) + 1)
            return Curve(counts, np.fmin.accumulate(values) * self.signs[0], self.clock)
        is_feasible = result.history["violation"].min(axis=1) == 0
        return Curve(
            self.evaluations_by_row, np.where(is_feasible, drawable(result.history["fun"]), np.nan), None
        )

    @property
    def evaluations_by_row(self) -> Floats:
        """Of the history, which also counts the repeats that were looked up."""
        proposed = self.result.history["evaluations"].sum(axis=1)
        return proposed * self.saved.nfev / max(proposed.max(initial=0), 1)

    def _hypervolumes(self, front: Front, archive: FrontArchive) -> Curve:
        """As shares of the latest front's."""
        result, final = self.result, front.fun * self.signs
        if not len(final):
            return Curve(np.zeros(0), np.zeros(0), None)
        steps = np.unique(archive.snapshots[:, 0])
        steps = steps[steps < result.nit]
        fronts = [archive.snapshots[archive.snapshots[:, 0] == step, 1:] for step in steps]
        fronts.append(final[dominance.thinned(final, FrontArchive.SNAPSHOT_POINTS)])
        volumes = np.array([dominance.hypervolume(each, final) for each in fronts])
        counts, seconds = np.append(steps * result.nfev / max(result.nit, 1), result.nfev), None
        if self.is_logged:
            counts[:-1] = np.searchsorted(np.sort(self.log.steps), steps, side="right")
            seconds = self.clock[counts.astype(int).clip(1, len(self.clock)) - 1]
        return Curve(counts, volumes / volumes[-1], seconds)
