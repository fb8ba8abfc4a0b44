"""Several objectives: their names and directions, in each form that a user may give them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ppso_mpi import checks
from ppso_mpi.errors import InputError, unknown
from ppso_mpi.swarm.scores import Floats

FEWEST, MOST = 2, 6
Objectives = Sequence[Sequence[str]]  # a name and "min" or "max" for each, as a run file holds them
_DIRECTIONS = {f"{word}{ending}": word for word in ("min", "max") for ending in ("", "imize", "imise")}


def direction(name: str, value: Any) -> str:
    if (word := str(value).strip().lower()) not in _DIRECTIONS:
        raise InputError(f'{name} must be "min" or "max", not {value!r}.')
    return _DIRECTIONS[word]


def _pairs(given: Any) -> list[tuple[Any, Any]]:
    """Each name, with its direction or None."""
    if isinstance(given, Mapping):
        return list(given.items())
    if checks.is_sequence(given):
        return [
            tuple(each) if checks.is_sequence(each) and len(each) == 2 else (each, None) for each in given
        ]
    if isinstance(given, str) and not given.strip().isdigit():
        raise InputError(f"objectives must be a count or a list of names, not {given!r}.")
    _check_count(count := checks.integer("objectives", given))
    return [(f"f{k}", None) for k in range(count)]


def _check_count(count: int) -> None:
    if not FEWEST <= count <= MOST:
        fix = (
            "For one, use minimize, or leave objectives out." if count < FEWEST else "Make some constraints."
        )
        raise InputError(f"there must be {FEWEST} to {MOST} objectives, not {count}. {fix}")


def parse_objectives(given: Any, maximize: Any = False) -> Objectives:
    """`maximize` is for those with no direction of their own: a switch, one for each, or some names."""
    pairs = _pairs(given)
    _check_count(len(pairs))
    names = [checks.text("an objective's name", name) for name, _ in pairs]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two objectives are called {twice[0]}. Rename one.")
    return [
        [name, ("max" if is_maximised else "min") if own is None else direction(f"the objective {name}", own)]
        for (name, own), is_maximised in zip(pairs, _maximised(maximize, names))
    ]


def _maximised(maximize: Any, names: list[str]) -> list[bool]:
    if isinstance(maximize, str) and maximize in names:
        maximize = [maximize]
    if not checks.is_sequence(maximize):
        return [checks.switch("maximize", maximize)] * len(names)
    if all(isinstance(each, str) for each in maximize):
        if strangers := [each for each in maximize if each not in names]:
            raise unknown("objective to maximize", strangers[0], names)
        return [name in maximize for name in names]
    if len(maximize) != len(names) or not all(isinstance(each, bool | np.bool_) for each in maximize):
        raise InputError(
            f"maximize needs True or False for each of the {len(names)} objectives, or their names, "
            f"not {maximize!r}."
        )
    return [bool(each) for each in maximize]


def names_of(objectives: Objectives) -> list[str]:
    return [name for name, _ in objectives]


def signs_of(objectives: Objectives) -> Floats:
    """What turns each objective into one to minimise."""
    return np.array([-1.0 if way == "max" else 1.0 for _, way in objectives])
