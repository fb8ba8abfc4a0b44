"""A case: a name, and the constants that set one run of the program apart from the others."""

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ppso_mpi.errors import EvaluationError, InputError
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.tables.reduction import AGGREGATES

Constant = bool | int | float | str | dt.date | dt.time

NAME_PLACEHOLDER = "case"  # is filled with the case's own name


class CaseChoice(NamedTuple):
    """What a value or a group says of the cases. At most one field is set."""

    case: str | None = None
    over_cases: str | None = None  # "mean", "sum", "max" or "min"

    def describe(self) -> dict[str, str]:
        """Return the key that is given, if any, so that a resume notices another."""
        return {key: value for key, value in self._asdict().items() if value}


class CaseError(EvaluationError):
    """An evaluation failed because of one case."""

    case = ""  # its name


class Case:
    """One case. A program with no [cases] has just one, which has no name and no constants.

    Attributes:
        constants: What fills its placeholders, by name.
        used: The constants that a placeholder or a formula has asked for so far.
    """

    def __init__(self, name: str, constants: Mapping[str, Constant], all_names: Collection[str] = ()) -> None:
        """`all_names` are those of the constants of all cases."""
        self.name = name
        self.constants = constants
        self.used: set[str] = set()
        self._all_names = all_names

    def provides(self, name: str, where: str) -> bool:
        """Return whether a name that `where` uses is a constant. Refuse one that only other cases have."""
        if name in self.constants:
            self.used.add(name)
            return True
        if name in self._all_names:
            raise InputError(
                f"{where} uses {name}, which the case {self.name} lacks. Add it to [cases.{self.name}]."
            )
        return False

    def blamed(self, error: EvaluationError) -> CaseError:
        """Return the error with this case's name in front, if it has one."""
        named = CaseError(f"case {self.name}: {error}" if self.name else str(error))
        named.case = self.name
        named.returncode = error.returncode
        return named


NO_CASE = Case("", {})


def cases_of(tables: Mapping[str, Mapping[str, Constant]], space: Space) -> dict[str, Case]:
    """Return the cases by name, given the constants of each. With none, return the nameless case."""
    if not tables:
        return {NO_CASE.name: NO_CASE}
    all_names = {name for constants in tables.values() for name in constants}
    cases = {}
    for name, constants in tables.items():
        if shared := constants.keys() & set(space.known_names):
            raise InputError(
                f"{min(shared)} is both a variable and a constant of [cases.{name}]. Rename one."
            )
        own_name = {} if NAME_PLACEHOLDER in space.known_names else {NAME_PLACEHOLDER: name}
        cases[name] = Case(name, {**constants, **own_name}, all_names)
    return cases


def combined(how: str, of_each_case: Sequence[Any]) -> Any:
    """Return the mean, sum, max or min of the cases' numbers, or arrays. A NaN in any case gives NaN."""
    # Once they are sorted, the order of the cases in the config file cannot change the rounding.
    ordered = np.sort(np.array(of_each_case, dtype=float), axis=0)
    with np.errstate(all="ignore"):
        return AGGREGATES[how](ordered, axis=0)
