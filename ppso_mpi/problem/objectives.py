"""Several objectives: their names and directions, in each form that a user may give them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ppso_mpi import checks
from ppso_mpi.errors import InputError, unknown
from ppso_mpi.swarm.scores import Floats

FEWEST_OBJECTIVES = 2
MOST_OBJECTIVES = 6
Objectives = Sequence[Sequence[str]]  # a name and "min" or "max" for each, as a run file holds them


def direction(name: str, value: Any) -> str:
    """Return "min" or "max", from any spelling of it. `name` is the setting, for the error message."""
    word = str(value).strip().lower()
    if word in ("min", "minimize", "minimise"):
        return "min"
    if word in ("max", "maximize", "maximise"):
        return "max"
    raise InputError(f'{name} must be "min" or "max", not {value!r}.')


def parse_objectives(given: Any, maximize: Any = False) -> Objectives:
    """Return the name and the direction of each objective.

    Args:
        given: A count, a dict of directions by name, or a list of names or of (name, direction) pairs.
        maximize: Which to maximise, of those with no direction of their own: one switch for all, one for
            each, or some names.
    """
    pairs = _names_and_directions(given)
    _check_count(len(pairs))
    names = [checks.text("an objective's name", name) for name, _ in pairs]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two objectives are called {name}. Rename one.")
    objectives = []
    for (name, own_direction), is_maximised in zip(pairs, _which_are_maximised(maximize, names)):
        if own_direction is None:
            objectives.append([name, "max" if is_maximised else "min"])
        else:
            objectives.append([name, direction(f"the objective {name}", own_direction)])
    return objectives


def _names_and_directions(given: Any) -> list[tuple[Any, Any]]:
    """Return each objective's name with its direction, or with None, still unchecked."""
    if isinstance(given, Mapping):
        return list(given.items())
    if checks.is_sequence(given):
        return [tuple(item) if checks.is_pair(item) else (item, None) for item in given]
    if isinstance(given, str) and not given.strip().isdigit():
        raise InputError(f"objectives must be a count or a list of names, not {given!r}.")
    count = checks.integer("objectives", given)
    _check_count(count)
    return [(f"f{k}", None) for k in range(count)]


def _check_count(count: int) -> None:
    problem = f"there must be {FEWEST_OBJECTIVES} to {MOST_OBJECTIVES} objectives, not {count}."
    if count < FEWEST_OBJECTIVES:
        raise InputError(f"{problem} For one, use minimize, or leave objectives out.")
    if count > MOST_OBJECTIVES:
        raise InputError(f"{problem} Make some constraints.")


def _which_are_maximised(maximize: Any, names: list[str]) -> list[bool]:
    """Return True or False for each objective, from any form of the `maximize` setting."""
    if isinstance(maximize, str) and maximize in names:
        maximize = [maximize]
    if not checks.is_sequence(maximize):
        return [checks.switch("maximize", maximize)] * len(names)
    if all(isinstance(item, str) for item in maximize):
        for name in maximize:
            if name not in names:
                raise unknown("objective to maximize", name, names)
        return [name in maximize for name in names]
    if len(maximize) != len(names) or not all(isinstance(item, bool | np.bool_) for item in maximize):
        raise InputError(
            f"maximize needs True or False for each of the {len(names)} objectives, or their names, "
            f"not {maximize!r}."
        )
    return [bool(item) for item in maximize]


def names_of(objectives: Objectives) -> list[str]:
    return [name for name, _ in objectives]


def signs_of(objectives: Objectives) -> Floats:
    """Return the factor, 1 or -1, that turns each objective into one to minimise."""
    return np.array([-1.0 if word == "max" else 1.0 for _, word in objectives])
