"""All the single values of one evaluation: reading some from the output, and working out the rest."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from ppso_mpi.errors import EvaluationError
from ppso_mpi.models.program.attempt import Attempt
from ppso_mpi.models.program.cases.case import combined
from ppso_mpi.models.program.description import ProgramSettings
from ppso_mpi.models.program.sources import Formula, PythonValue, Read
from ppso_mpi.models.program.value_plan import Combination, Step, ValuePlan
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.readings.reading import Found
from ppso_mpi.swarm.scores import Floats


class Point(NamedTuple):
    """The point of an evaluation, in the forms that its values need."""

    by_name: Mapping[str, Any]  # with the properties and the derived variables
    as_argument: Callable[[], Any]  # gives a fresh x for a Python function, which may change it

    @staticmethod
    def of(space: Space, point: Floats) -> "Point":
        """Return the forms of a point of this space."""
        return Point(space.with_derived(point), functools.partial(space.argument, point))


class Known(NamedTuple):
    """An evaluation's values, by recorded name."""

    values: dict[str, float]
    missing: dict[str, EvaluationError]  # why some of them are NaN


class _Outputs(dict[str, float]):
    """The values that were read, for a Python function. To look up one that is missing fails the point."""

    def __init__(self, values: Mapping[str, float], errors: Mapping[str, EvaluationError]) -> None:
        super().__init__({name: value for name, value in values.items() if name not in errors})
        self._errors = errors

    def __missing__(self, name: str) -> float:
        if name in self._errors:
            raise EvaluationError(f"outputs.{name}: {self._errors[name]}")
        raise KeyError(name)


class Values:
    """Finds the values that a `ValuePlan` lists. An output that is only recorded may be missing.

    Attributes:
        reads: The steps that read the program's output, by recorded name.
        scored: The steps whose numbers are ranked, limited or fitted.
        required: The recorded names of the values without which an evaluation fails.
        needed_outputs: The [outputs] that a score may depend on, through a formula or a function.
        functions: The sources that are Python functions.
        names_used: The variables that the formulas and functions may use.
    """

    def __init__(
        self,
        plan: ValuePlan,
        settings: ProgramSettings,
        space: Space,
        fitted: Sequence[Step],
        held_back: Sequence[Step],
    ) -> None:
        """`fitted` and `held_back` are the steps that give the groups' simulated values."""
        self._steps = plan.steps
        self._names_behind = plan.names_behind
        self._outputs = settings.outputs
        self.reads = {name: step for name, step in plan.steps.items() if isinstance(step.source, Read)}
        not_outputs = {name for name, step in plan.steps.items() if step.name not in settings.outputs}
        ranked = [
            step
            for name, step in plan.steps.items()
            if name in not_outputs or step.name in settings.objective_names
        ]
        self.scored = [*ranked, *fitted]
        self.required = not_outputs | plan.names_behind(self.scored)

        behind = {plan.steps[name].name for name in plan.names_behind([*self.scored, *held_back])}
        if any(isinstance(source, PythonValue) and source.takes_outputs for source in plan.sources.values()):
            behind |= {step.name for step in self.reads.values()}
        self.needed_outputs = [name for name in settings.outputs if name in behind]

        everything = [*plan.steps.values(), *fitted, *held_back]
        self.names_used = space.sources(
            name for step in everything if step.expression for name in step.expression.names
        )
        self.functions = [step.source for step in everything if isinstance(step.source, PythonValue)]
        if self.functions:
            self.names_used = set(space.known_names)

    def read(self, attempt: Attempt) -> None:
        """Read the values of an attempt's case into its `found`."""
        for name, step in self.reads.items():
            if step.case is attempt.case:
                assert isinstance(step.source, Read)
                try:
                    attempt.found[name] = attempt.read(step.source)
                except EvaluationError as error:
                    if name in self.required:
                        raise self._named(error, step) from None
                    attempt.note_missing_output(name, error)

    def _named(self, error: EvaluationError, step: Step) -> EvaluationError:
        """Return the error, with the name of its output if it is one."""
        return EvaluationError(f"outputs.{step.name}: {error}") if step.name in self._outputs else error

    def work_out(
        self,
        read: Mapping[str, float],
        point: Point,
        missing: Mapping[str, EvaluationError] = MappingProxyType({}),
    ) -> Known:
        """Return all values, given a number for each of `reads`. No program or file takes part.

        `missing` says why some of those numbers could not be read, and are NaN.
        """
        known = Known({name: read[name] for name in self.reads}, dict(missing))
        for name, step in self._steps.items():
            if name in self.reads:
                continue
            try:
                known.values[name] = computed(step, known, point)
            except EvaluationError as error:
                if name in self.required:
                    raise step.case.blamed(self._named(error, step)) from None
                known.values[name] = math.nan
                known.missing[name] = error
        return known

    def is_needed(self, name: str) -> bool:
        """Return whether a score may depend on the value of this recorded name, even through a function."""
        return name in self.required or self._steps[name].name in self.needed_outputs

    def of_variables_alone(self, name: str) -> Callable[[Point], float] | None:
        """Return a function that gives a value without the program, if formulas of the variables give it."""
        if name not in self._steps:
            return None
        needed = {name, *self._names_behind([self._steps[name]])}
        steps = {recorded: step for recorded, step in self._steps.items() if recorded in needed}
        if not all(isinstance(step.source, Formula | Combination) for step in steps.values()):
            return None

        def value_at(point: Point) -> float:
            known = Known({}, {})
            for recorded, step in steps.items():
                known.values[recorded] = computed(step, known, point)
            return known.values[name]

        return value_at

    def shown(self, known: Known) -> dict[str, Found]:
        """Return the values that were worked out, each with where it came from, for `check`."""
        found = {}
        for name, step in self._steps.items():
            if name not in self.reads:
                origin = f"({known.missing[name]})" if name in known.missing else origin_of(step)
                found[name] = Found(known.values[name], origin)
        return found


def computed(step: Step, known: Known, point: Point) -> float:
    """Return the value of a formula, a function or a combination, once those that it needs are known."""
    values = {name: known.values[recorded] for name, recorded in step.inputs.items()}
    errors = {
        name: known.missing[recorded] for name, recorded in step.inputs.items() if recorded in known.missing
    }
    if isinstance(step.source, PythonValue):
        return step.source.call(point.as_argument(), _Outputs(values, errors))
    if isinstance(step.source, Combination):
        if errors:
            raise EvaluationError(f"it has no value in the case {min(errors)}")
        return float(combined(step.source.how, list(values.values())))
    assert step.expression
    return float(step.expression.value({**step.case.constants, **point.by_name, **values}))


def origin_of(step: Step) -> str:
    """Say where a value that is `computed` comes from."""
    source = step.source
    if isinstance(source, Formula):
        return "the formula " + " ".join(source.text.split())
    if isinstance(source, PythonValue):
        return f"the function {source.name}"
    assert isinstance(source, Combination)
    parts = ", ".join(step.inputs.values())
    return f"the {source.how} of {parts}" if len(step.inputs) > 1 else parts
