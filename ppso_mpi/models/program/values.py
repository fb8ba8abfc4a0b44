"""All the single values of one evaluation, each found after those that it needs."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from ppso_mpi.errors import EvaluationError, InputError
from ppso_mpi.models.program.attempt import Attempt
from ppso_mpi.models.program.description import ProgramSettings
from ppso_mpi.models.program.sources import Formula, PythonValue, Read, Source
from ppso_mpi.problem.outputs import OBJECTIVE
from ppso_mpi.problem.search_space.expression import Expression, in_dependency_order
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.readings.reading import Found


class Point(NamedTuple):
    """The point of an evaluation, in the forms that its values need."""

    by_name: Mapping[str, Any]  # with the properties and the derived variables
    as_argument: Callable[[], Any]  # gives a fresh x for a Python function, which may change it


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
    """Plans a program's value or objectives, its constraints and its outputs, and finds them.

    What the program wrote is read first. Python functions come next, and formulas last.

    Attributes:
        sources: Where each comes from, by name.
        needed_outputs: The [outputs] that the score may depend on, through a formula or a function.
        functions: Those of the sources that are Python functions.
        names_used: The variables that the formulas and functions may use.
    """

    def __init__(self, settings: ProgramSettings, space: Space) -> None:
        self._outputs = settings.outputs
        tables: dict[str, Mapping[str, Source]] = {
            "program": {}
            if settings.observations or settings.objective_names
            else {OBJECTIVE: settings.value},
            "objectives": settings.objectives,
            "constraints": {name: source for name, (source, _) in settings.constraints.items()},
            "outputs": settings.outputs,
        }
        self.sources = {name: source for table in tables.values() for name, source in table.items()}
        simulated = {f"{spec.name}.simulated": spec.simulated for spec in settings.observations}

        self._expressions: dict[Formula, Expression] = {}
        for table, sources in {**tables, "observations": simulated}.items():
            for name, source in sources.items():
                if isinstance(source, Formula):
                    where = f"{table}.{'value' if name == OBJECTIVE else name}"
                    self._expressions[source] = self._parsed(source, where, space)
        formulas = {
            name: self._expressions[source]
            for name, source in self.sources.items()
            if isinstance(source, Formula)
        }
        self._read_names = [name for name, source in self.sources.items() if isinstance(source, Read)]
        function_names = [name for name, source in self.sources.items() if isinstance(source, PythonValue)]
        self._order = [*self._read_names, *function_names, *in_dependency_order(formulas, "formulas")]

        scored: list[object] = [source for name, source in self.sources.items() if name not in self._outputs]
        scored += [
            *simulated.values(),
            *(self._outputs[name] for name in settings.objective_names if name in self._outputs),
        ]
        self._required = self._names_behind(scored)
        has_reader = any(
            isinstance(source, PythonValue) and source.takes_outputs for source in self.sources.values()
        )
        self.needed_outputs = [
            name
            for name in self._outputs
            if name in self._required or (has_reader and name in self._read_names)
        ]

        everything = [*self.sources.values(), *simulated.values()]
        self.names_used = space.sources(
            name for formula in self._expressions.values() for name in formula.names
        )
        self.functions = [source for source in everything if isinstance(source, PythonValue)]
        if self.functions:
            self.names_used = set(space.known_names)

    def _parsed(self, formula: Formula, where: str, space: Space) -> Expression:
        own_names = [name for name in self.sources if name != OBJECTIVE]
        expression = Expression(where, formula.text, [*space.known_names, *own_names])
        expression.refuse(space.word_names)
        if twice := expression.names.intersection(space.known_names, own_names):
            raise InputError(
                f"{where} uses {min(twice)}, which names both a variable and a value. Rename one."
            )
        return expression

    def _names_behind(self, sources: Iterable[object]) -> set[str]:
        """Return the names that the formulas among these sources use, directly or through others."""
        names: set[str] = set()
        waiting = list(sources)
        while waiting:
            source = waiting.pop()
            if isinstance(source, Formula):
                new_names = self._expressions[source].names - names
                names |= new_names
                waiting += [self.sources[name] for name in new_names if name in self.sources]
        return names

    def find_all(self, attempt: Attempt, point: Point, warn: Callable[[str], None]) -> None:
        """Put each value into the attempt's `found`. An output that is only recorded may be missing."""
        for name in self._order:
            try:
                attempt.found[name] = self.find(self.sources[name], attempt, point)
            except EvaluationError as error:
                if name not in self._outputs:
                    raise
                if name in self._required:
                    raise EvaluationError(f"outputs.{name}: {error}") from None
                warn(f"the output {name} is recorded as NaN where it cannot be read.")
                attempt.note_missing_output(name, error)

    def find(self, source: Source, attempt: Attempt, point: Point) -> Found:
        """Return one value, once those that it needs are found."""
        values = {name: found.value for name, found in attempt.found.items()}
        if isinstance(source, Formula):
            value = self._expressions[source].value({**point.by_name, **values})
            return Found(float(value), "the formula " + " ".join(source.text.split()))
        if isinstance(source, PythonValue):
            outputs = {name: values[name] for name in self._read_names if name != OBJECTIVE}
            return Found(
                source.call(point.as_argument(), _Outputs(outputs, attempt.missing)),
                f"the function {source.name}",
            )
        return attempt.read(source)
