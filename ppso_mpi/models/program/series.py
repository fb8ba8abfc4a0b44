"""The simulated values of an evaluation's groups of observations, both fitted and held back."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ppso_mpi.errors import EvaluationError, InputError
from ppso_mpi.models.program.attempt import Attempt
from ppso_mpi.models.program.cases.case import Case, CaseChoice, combined
from ppso_mpi.models.program.description import ProgramSettings
from ppso_mpi.models.program.encoding import check_encodable
from ppso_mpi.models.program.sources import FromOutput, Read, with_file_name_of
from ppso_mpi.models.program.value_plan import Step, ValuePlan
from ppso_mpi.models.program.values import Known, Point, computed, origin_of
from ppso_mpi.pest.outputs import InstructedOutputs
from ppso_mpi.pest.prior_information import Equations
from ppso_mpi.problem.outputs import HELD_BACK, SERIES, Outputs
from ppso_mpi.readings.reading import Found
from ppso_mpi.swarm.scores import Floats
from ppso_mpi.tables.matching.group import Group, Match, groups_of
from ppso_mpi.tables.matching.spec import GroupSpec
from ppso_mpi.tables.spec import TableSpec
from ppso_mpi.tables.table import Table


class _Comparison(NamedTuple):
    """The fitted or the held-back rows of a group, and where their simulated values come from."""

    group: Group
    steps: Sequence[Step]  # one for each case that it reads
    over_cases: str | None


class Simulated(NamedTuple):
    """What one evaluation simulated for all groups."""

    outputs: Outputs  # SERIES and HELD_BACK, if there are such rows
    matches: list[tuple[str, Match]]  # each with its group and its case in words, for `check`
    failures: dict[str, EvaluationError]  # by group, why its held-back values are NaN


class Series:
    """Finds the simulated value for each measured one. Nothing that is held back can fail an evaluation.

    Attributes:
        groups: The fitted rows of each group that has any, and then the held-back rows of each.
    """

    def __init__(self, settings: ProgramSettings, plan: ValuePlan, cases: Mapping[str, Case]) -> None:
        comparisons = []
        for spec in settings.observations:
            choice = settings.group_cases.get(spec.name, CaseChoice())
            where = f"observations.{spec.name}.simulated"
            steps = plan.steps_for(spec.name, where, spec.simulated, choice)  # type: ignore[arg-type]
            if choice.case:
                spec = _with_measured_file_of(cases[choice.case], spec, settings.delimiters)
            if isinstance(spec.measured, TableSpec):
                check_encodable(spec.measured.name)
            for group in groups_of(spec, settings.folder):
                comparisons.append(_Comparison(group, steps, choice.over_cases))
        self._comparisons = sorted(comparisons, key=lambda comparison: comparison.group.is_held_back)
        self.groups = [comparison.group for comparison in self._comparisons]

    def steps(self, is_held_back: bool) -> list[Step]:
        """Return the steps that give the held-back values, or else those that give the fitted ones."""
        chosen = [steps for group, steps, _ in self._comparisons if group.is_held_back == is_held_back]
        return [step for steps in chosen for step in steps]

    def steps_of(self, group: Group) -> tuple[Sequence[Step], str | None]:
        """Return the steps that give a group's simulated values, and how they are combined if they are."""
        return next((steps, over_cases) for each, steps, over_cases in self._comparisons if each is group)

    def is_read(self, group: Group) -> bool:
        """Return whether a group's simulated values are read from the output, rather than worked out."""
        steps, _ = self.steps_of(group)
        return isinstance(steps[0].source, FromOutput)

    def read(self, attempt: Attempt) -> None:
        """Read what an attempt's case gives for each group into the attempt's `matched`."""
        tables: dict[str, Table] = {}  # by group, since its fitted and its held-back rows share one
        instructed: dict[InstructedOutputs, Floats] = {}  # all groups of a PEST set-up share one source
        for group, steps, _ in self._comparisons:
            for step in steps:
                if step.case is not attempt.case:
                    continue
                try:
                    if isinstance(step.source, TableSpec):
                        if step.name not in tables:
                            tables[step.name] = group.read_table(
                                attempt.result_path(step.source.file), step.source
                            )
                        attempt.matched[group] = group.match_table(tables[step.name], step.source)
                    elif isinstance(step.source, InstructedOutputs):
                        if step.source not in instructed:
                            instructed[step.source] = step.source.read(attempt.result_path)
                        attempt.matched[group] = group.match_instructed(instructed[step.source])
                    elif isinstance(step.source, Read):
                        attempt.matched[group] = group.match_value(attempt.read(step.source))
                except EvaluationError as error:
                    if not group.is_held_back:
                        raise
                    attempt.unmatched[group] = attempt.case.blamed(error)

    def work_out(self, attempts: Mapping[str, Attempt], known: Known, point: Point) -> Simulated:
        """Return the simulated values of all groups, once every case has been read."""
        return self._simulated({}, attempts, known, point)

    def recalled(self, stored: Mapping[Group, Floats], known: Known, point: Point) -> Outputs:
        """Return the simulated values of all groups, given those of each group that `is_read`."""
        return self._simulated(stored, {}, known, point).outputs

    def _simulated(
        self, stored: Mapping[Group, Floats], attempts: Mapping[str, Attempt], known: Known, point: Point
    ) -> Simulated:
        simulated = Simulated({}, [], {})
        pieces: dict[str, list[Floats]] = {SERIES: [], HELD_BACK: []}
        for comparison in self._comparisons:
            group = comparison.group
            try:
                if group in stored:
                    values = stored[group]
                    group.check_comparable(values)
                else:
                    matches = [_match(group, step, attempts, known, point) for step in comparison.steps]
                    simulated.matches.extend(zip(_labels(comparison), matches))
                    values = _combined(comparison, matches)
            except EvaluationError as error:
                if not group.is_held_back:
                    raise
                simulated.failures[group.spec.name] = error
                values = np.full(len(group.observations.measured), np.nan)
            pieces[HELD_BACK if group.is_held_back else SERIES].append(values)
        simulated.outputs.update({name: np.concatenate(arrays) for name, arrays in pieces.items() if arrays})
        return simulated


def _with_measured_file_of(case: Case, spec: GroupSpec, delimiters: Sequence[str]) -> GroupSpec:
    """Return a group with its case's constants in the name of its measured file."""
    if not isinstance(spec.measured, TableSpec):
        return spec
    measured = with_file_name_of(case, spec.measured, f"observations.{spec.name}.measured", delimiters)
    return dataclasses.replace(spec, measured=measured)


def _match(group: Group, step: Step, attempts: Mapping[str, Attempt], known: Known, point: Point) -> Match:
    """Return a group's simulated values in one case, or raise the reason why there are none."""
    if isinstance(step.source, FromOutput):
        attempt = attempts[step.case.name]
        if error := attempt.error or attempt.unmatched.get(group):
            raise error
        return attempt.matched[group]
    try:
        if isinstance(step.source, Equations):
            return group.match_equations(step.source.values(point.by_name))
        return group.match_value(Found(computed(step, known, point), origin_of(step)))
    except EvaluationError as error:
        raise step.case.blamed(error) from None
    except Exception as error:  # from the user's function
        if isinstance(error, InputError) or not group.is_held_back:
            raise
        raise step.case.blamed(EvaluationError(f"{origin_of(step)} raised {error!r}")) from None


def _combined(comparison: _Comparison, matches: Sequence[Match]) -> Floats:
    """Return a group's simulated values from those of its cases, and refuse any that cannot be compared."""
    group, steps, over_cases = comparison
    if over_cases:
        values = combined(over_cases, [match.values for match in matches])
        group.check_comparable(values)
        return values
    try:
        group.check_comparable(matches[0].values)
    except EvaluationError as error:
        raise steps[0].case.blamed(error) from None
    return matches[0].values


def _labels(comparison: _Comparison) -> list[str]:
    """Return what `check` calls a group's values in each of its cases."""
    label = comparison.group.label
    return [
        f"{label}, in the case {step.case.name}" if step.case.name else label for step in comparison.steps
    ]
