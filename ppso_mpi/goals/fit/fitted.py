"""The answer of a fit: the best point, with its residuals and standard errors."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.arithmetic import steady_arithmetic
from ppso_mpi.goals.answer import Findings, SavedAnswer, Score
from ppso_mpi.goals.best_point import BestPoint
from ppso_mpi.goals.fit import uncertainty
from ppso_mpi.goals.fit.skill import GroupStatistics, autocorrelation_warnings, group_statistics
from ppso_mpi.goals.goal import Goal
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.estimates import Linearisation
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.problem.misfit import Misfit
from ppso_mpi.problem.outputs import SERIES
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.results.result import Result
from ppso_mpi.results.warnings import Remark, ResultWarning
from ppso_mpi.swarm.scores import Floats

_OBSERVATIONS = "observations/"  # in the run file


class _Assessment(NamedTuple):
    """What is known of the fit at one point."""

    residuals: Floats
    covariance: Floats | None
    groups: GroupStatistics
    warnings: list[ResultWarning]
    observations: dict[str, NDArray[Any]]  # the measured and simulated values, by their paths in the run file


class Fitted(BestPoint):
    """The best point of a fit. `conclude` assesses it, and a better point has no assessment until then.

    `expect_series_length` is told how long a restored run's series are, so that other data are noticed.
    """

    def __init__(
        self,
        goal: Goal,
        space: Space,
        team: Team,
        misfit: Misfit,
        expect_series_length: Callable[[int], None],
    ) -> None:
        super().__init__(goal, space, team)
        self._misfit = misfit
        self._expect_series_length = expect_series_length
        self._assessment: _Assessment | None = None

    def move_to(self, evaluation: Evaluation, score: Score) -> None:
        super().move_to(evaluation, score)
        self._assessment = None

    def conclude(self, findings: Findings) -> None:
        super().conclude(findings)
        self._assessment = None
        record = self.record_of_point()
        if record and SERIES in record.arrays:
            with steady_arithmetic():
                self._assessment = self._assess(record.arrays[SERIES], findings.linearisations)

    def _assess(self, series: Floats, linearisations: list[Linearisation] | None) -> _Assessment:
        misfit = self._misfit
        groups = group_statistics(misfit, series)
        covariance, warnings = uncertainty.estimate(misfit, self.space, self.point, series, linearisations)
        if covariance is not None:
            warnings += autocorrelation_warnings(groups, series)
        return _Assessment(misfit.residuals(series), covariance, groups, warnings, self._observations(series))

    def _observations(self, series: Floats) -> dict[str, NDArray[Any]]:
        """Return each group's values under its number, since a name may hold a slash."""
        arrays: dict[str, NDArray[Any]] = {}
        for number, (group, simulated) in enumerate(self._misfit.split(series)):
            at: Any = np.arange(1.0, len(simulated) + 1) if group.at is None else group.at
            if at.dtype.kind == "U":
                at = np.char.encode(at, "utf-8")
            columns = {
                "date" if group.is_dated else "at": at,
                "measured": group.measured,
                "simulated": simulated,
            }
            arrays |= {f"{_OBSERVATIONS}{number}/{name}": column for name, column in columns.items()}
        return arrays

    def export(self) -> SavedAnswer:
        saved = super().export()
        if assessment := self._assessment:
            saved.arrays.update(assessment.observations)
            saved.arrays["result/residuals"] = assessment.residuals
            if assessment.covariance is not None:
                saved.arrays["result/covariance"] = assessment.covariance
            saved.details["groups"] = assessment.groups
            saved.details["fit_warnings"] = [dataclasses.asdict(warning) for warning in assessment.warnings]
        return saved

    def restore(self, saved: SavedAnswer) -> None:
        super().restore(saved)
        if self.kept and SERIES in self.kept.arrays:
            self._expect_series_length(len(self.kept.arrays[SERIES]))
        self._assessment = None
        if "result/residuals" in saved.arrays:
            self._assessment = _Assessment(
                saved.arrays["result/residuals"],
                saved.arrays.get("result/covariance"),
                saved.details["groups"],
                [ResultWarning(**warning) for warning in saved.details["fit_warnings"]],
                {path: array for path, array in saved.arrays.items() if path.startswith(_OBSERVATIONS)},
            )

    def result(self, plain: Result) -> Result:
        result = super().result(plain)
        if not (assessment := self._assessment):
            return result
        result = dataclasses.replace(
            result, residuals=np.array(assessment.residuals), groups=assessment.groups
        )
        if assessment.covariance is None:
            return result
        return self._with_errors(result, assessment.covariance, len(assessment.residuals))

    def _with_errors(self, result: Result, covariance: Floats, residual_count: int) -> Result:
        """Return the result with all that follows from the covariance, in the form of its x."""
        errors: Any = np.sqrt(covariance.diagonal())
        intervals: Any = uncertainty.intervals(self.space, self.point, covariance, residual_count)
        with np.errstate(all="ignore"):
            correlation = covariance / np.outer(errors, errors)
        if self.space.named:
            errors = dict(zip(self.space.names, errors.tolist()))
            intervals = dict(zip(self.space.names, map(tuple, intervals.tolist())))
        return dataclasses.replace(
            result, stderr=errors, intervals=intervals, covariance=covariance, correlation=correlation
        )

    def remarks(self, result: Result) -> list[Remark]:
        remarks = super().remarks(result)
        if self._assessment:
            remarks += self._assessment.warnings
        return remarks
