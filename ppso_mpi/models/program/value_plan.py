"""Which numbers an evaluation has, in which case each is found, and in what order.

A value of the config file gives one number, under its own name. If it is found in every case, it gives
NAME.CASE for each, and with `over_cases` also their combination, as NAME. These are the *recorded names*.
"""

from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from ppso_mpi.errors import InputError
from ppso_mpi.models.program.cases.case import NAME_PLACEHOLDER, NO_CASE, Case, CaseChoice
from ppso_mpi.models.program.description import ProgramSettings
from ppso_mpi.models.program.sources import (
    Formula,
    FromOutput,
    PythonValue,
    Read,
    SeriesSource,
    Source,
    with_file_name_of,
)
from ppso_mpi.problem.outputs import OBJECTIVE
from ppso_mpi.problem.search_space.expression import Expression, in_dependency_order
from ppso_mpi.problem.search_space.space import Space


class Combination(NamedTuple):
    """The source of a value with `over_cases`."""

    how: str  # "mean", "sum", "max" or "min"


class Step(NamedTuple):
    """How to find one number, or a group's simulated values in one case."""

    name: str  # of the value or the group, in the config file
    source: SeriesSource | Combination
    case: Case  # NO_CASE if it belongs to none
    inputs: Mapping[str, str] = MappingProxyType({})  # the recorded name of each value that it is given
    expression: Expression | None = None  # of a formula


def recorded_name(name: str, case: str) -> str:
    """Return the name among an evaluation's outputs of a value in one case."""
    return f"{_as_written(name)}.{case}"


def _as_written(name: str) -> str:
    return "value" if name == OBJECTIVE else name


class ValuePlan:
    """Plans a program's value or objectives, its constraints and its outputs.

    Attributes:
        sources: Where each value comes from, by its name in the config file.
        steps: By recorded name, each after those that it needs: what is read, functions, then formulas.
        names: The recorded names, in the order of the config file.
    """

    def __init__(self, settings: ProgramSettings, space: Space, cases: Mapping[str, Case]) -> None:
        self._settings = settings
        self._space = space
        self._cases = cases
        self._constant_names = {name for constants in settings.cases.values() for name in constants}
        has_value = not (settings.observations or settings.objective_names)
        tables: dict[str, Mapping[str, Source]] = {
            "program": {OBJECTIVE: settings.value} if has_value else {},
            "objectives": settings.objectives,
            "constraints": {name: source for name, (source, _) in settings.constraints.items()},
            "outputs": settings.outputs,
        }
        self.sources = {name: source for table in tables.values() for name, source in table.items()}
        self._keys = {name: f"{table}.{_as_written(name)}" for table in tables for name in tables[table]}
        self._value_of = self._names_for_formulas()

        self.steps: dict[str, Step] = {}
        self._of_each_case: set[str] = set()  # the outputs that have a number for each case, and no other
        for name in self._in_order():
            self._add_value(name)
        self.names = [
            recorded for name in self.sources for recorded, step in self.steps.items() if step.name == name
        ]

    def _names_for_formulas(self) -> dict[str, str]:
        """Return each name by which a formula may mean a value, with the name of that value."""
        own_names = [name for name in self.sources if name != OBJECTIVE]
        in_cases = {recorded_name(name, case): name for name in own_names for case in self._settings.cases}
        return in_cases | {name: name for name in own_names}

    def _in_order(self) -> list[str]:
        """Return the names of the values, each after those that it needs."""
        read = [name for name, source in self.sources.items() if isinstance(source, Read)]
        functions = [name for name, source in self.sources.items() if isinstance(source, PythonValue)]
        formulas = {
            name: self._parsed(source, self._keys[name])
            for name, source in self.sources.items()
            if isinstance(source, Formula)
        }
        in_cases = {alias: formulas[name] for alias, name in self._value_of.items() if name in formulas}
        ordered = in_dependency_order(formulas | in_cases, "formulas")
        return [*read, *functions, *dict.fromkeys(self._value_of.get(alias, alias) for alias in ordered)]

    def _parsed(self, formula: Formula, where: str) -> Expression:
        kinds = {
            "variable": list(self._space.known_names),
            "constant": sorted(self._constant_names - {NAME_PLACEHOLDER}),
            "value": sorted(self._value_of, key=lambda alias: alias not in self.sources),
        }
        expression = Expression(where, formula.text, [name for names in kinds.values() for name in names])
        expression.refuse(self._space.word_names)
        for name in sorted(expression.names):
            meanings = [kind for kind, names in kinds.items() if name in names]
            if len(meanings) > 1:
                raise InputError(
                    f"{where} uses {name}, which names both a {meanings[0]} and a {meanings[1]}. Rename one."
                )
        return expression

    def _add_value(self, name: str) -> None:
        """Add the steps of one value."""
        settings = self._settings
        choice = settings.value_cases.get(name, CaseChoice())
        is_only_recorded = name in settings.outputs and name not in settings.objective_names
        steps = self.steps_for(name, self._keys[name], self.sources[name], choice, is_only_recorded)
        is_in_a_case = steps[0].case is not NO_CASE
        if is_in_a_case and is_only_recorded and choice == CaseChoice():
            self._of_each_case.add(name)
            for step in steps:
                self._add_step(recorded_name(name, step.case.name), step)
        # The program's value is no output itself, so what was found in its case is always recorded.
        elif choice.over_cases or (is_in_a_case and name == OBJECTIVE):
            parts = {step.case.name: recorded_name(name, step.case.name) for step in steps}
            for step in steps:
                self._add_step(parts[step.case.name], step)
            how = choice.over_cases or "max"  # of a single case, which leaves its value as it is
            self._add_step(name, Step(name, Combination(how), NO_CASE, parts))
        else:
            self._add_step(name, steps[0])

    def _add_step(self, recorded: str, step: Step) -> None:
        is_name_of_another = recorded != step.name and recorded in self.sources
        if recorded in self.steps or is_name_of_another:
            raise InputError(f"two values would both be recorded as {recorded}. Rename one.")
        self.steps[recorded] = step

    def steps_for(
        self,
        name: str,
        where: str,
        source: SeriesSource,
        choice: CaseChoice,
        is_only_recorded: bool = False,
    ) -> list[Step]:
        """Return a step for each case in which a value or a group is found. `where` is its key."""
        expression = self._parsed(source, where) if isinstance(source, Formula) else None
        if choice.case:
            cases = [self._cases[choice.case]]
        elif choice.over_cases:
            cases = list(self._cases.values())
        elif not self._differs_by_case(source, expression):
            cases = [NO_CASE]
        elif is_only_recorded or len(self._cases) == 1:
            cases = list(self._cases.values())
        else:
            raise self._no_choice_error(where.removesuffix(".simulated"))
        if expression and choice != CaseChoice():
            self._refuse_combining_twice(expression, where)

        steps = []
        for case in cases:
            if expression:
                steps.append(
                    Step(name, source, case, self._formula_inputs(expression, where, case), expression)
                )
            elif isinstance(source, PythonValue):
                steps.append(
                    Step(name, source, case, self._function_inputs(case) if source.takes_outputs else {})
                )
            else:
                steps.append(
                    Step(name, with_file_name_of(case, source, where, self._settings.delimiters), case)
                )
        return steps

    def _differs_by_case(self, source: SeriesSource, expression: Expression | None) -> bool:
        if expression:
            return bool(expression.names & (self._constant_names | self._of_each_case))
        if isinstance(source, PythonValue):
            return source.takes_outputs and any(
                isinstance(self.sources[name], Read) for name in self._of_each_case
            )
        return True

    def _no_choice_error(self, where: str) -> InputError:
        first = next(iter(self._cases))
        text = (
            f'{where} differs from case to case, so say which is meant: add case = "{first}", or '
            'over_cases = "mean", "sum", "max" or "min".'
        )
        if where == "program.value":
            text += ' In [program], write for example value = { over_cases = "mean" }.'
        return InputError(text)

    def _refuse_combining_twice(self, expression: Expression, where: str) -> None:
        """Refuse a formula for single cases whose values are combined already, as that is likely a slip."""
        if expression.names & self._of_each_case:
            return
        for name in sorted(expression.names & self.steps.keys()):
            if isinstance(self.steps[name].source, Combination):
                in_a_case = recorded_name(name, next(iter(self._cases)))
                raise InputError(
                    f"{where} is worked out case by case, but {name} is already combined over the cases. "
                    f"Use an output with no `over_cases`, or name one case's value, as in {in_a_case}."
                )

    def _formula_inputs(self, expression: Expression, where: str, case: Case) -> dict[str, str]:
        """Return the recorded name of each value that a formula uses in a case, and check its constants."""
        inputs = {}
        for name in sorted(expression.names):
            if name in self._of_each_case:
                inputs[name] = recorded_name(name, case.name)
            elif name in self.steps:
                inputs[name] = name
            elif name in self._value_of:
                value = self._value_of[name]
                raise InputError(
                    f"{where} uses {name}, but {value} is not found in every case. Write {value}."
                )
            elif case.provides(name, where) and not isinstance(case.constants[name], int | float):
                raise InputError(
                    f"{where} uses {name}, which is not a number in [cases.{case.name}]. Give it one."
                )
        return inputs

    def _function_inputs(self, case: Case) -> dict[str, str]:
        """Return the recorded name of each entry of a function's `outputs`: all that was read."""
        inputs = {}
        for recorded, step in self.steps.items():
            if step.name != OBJECTIVE and isinstance(self.sources[step.name], Read):
                inputs[recorded] = recorded
                if step.name in self._of_each_case and step.case is case:
                    inputs[step.name] = recorded
        return inputs

    def names_behind(self, steps: Iterable[Step]) -> set[str]:
        """Return the recorded names that these steps cannot do without, directly or through others.

        A function may or may not look at what it is given, so that does not count.
        """
        names: set[str] = set()
        waiting = list(steps)
        while waiting:
            step = waiting.pop()
            if not isinstance(step.source, PythonValue):
                new_names = set(step.inputs.values()) - names
                names |= new_names
                waiting += [self.steps[name] for name in new_names]
        return names

    def cases_behind(self, steps: Sequence[Step]) -> set[str]:
        """Return the cases whose output these steps read, directly or through others."""
        cases = set()
        for step in [*steps, *(self.steps[name] for name in self.names_behind(steps))]:
            takes_outputs = isinstance(step.source, PythonValue) and step.source.takes_outputs
            if takes_outputs or isinstance(step.source, FromOutput):
                cases.add(step.case.name)
        return cases
