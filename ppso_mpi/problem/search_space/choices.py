"""How the values of a `Choice` are stored, and how to tell which of them a given value means."""

import dataclasses
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from ppso_mpi.errors import InputError


class AmbiguousChoiceError(InputError):
    """A value is the stored form of several choices, so it does not say which of them is meant."""


class Placeholder(dict[str, Any]):
    """Stands for an object among the choices of a stored run, and equals its stored form `{"object": name}`.

    Objects of one type all have the same stored form, so this also remembers where it stood.

    Args:
        form: The stored form.
        index: Its place among the choices.
        stored_choices: The stored forms of all the choices. `dataclasses.asdict` copies a dict without them.
    """

    def __init__(self, form: Any, index: int = 0, stored_choices: Sequence[Any] = ()) -> None:
        super().__init__(form)
        self.index = index
        self.stored_choices = stored_choices


def as_python(value: Any) -> Any:
    """Return a NumPy scalar as Python's own, and anything else as it is."""
    return value.item() if isinstance(value, np.generic) else value


def storable(value: Any) -> Any:
    """Return a choice in a form that JSON can hold. An object is only named, as `{"object": name}`."""
    value = as_python(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, tuple | list):
        return {"object": repr([storable(item) for item in value])}
    if isinstance(value, Placeholder):  # so that it cannot pass for the object that it stands for
        return {"object": "dict"}
    return {"object": getattr(value, "__qualname__", type(value).__qualname__)}


def with_placeholders(stored_choices: Sequence[Any]) -> list[Any]:
    """Return a run file's choices, with a `Placeholder` for each object."""
    return [
        Placeholder(form, index, stored_choices) if isinstance(form, dict) else form
        for index, form in enumerate(stored_choices)
    ]


def index_of(name: str, value: Any, choices: Sequence[Any]) -> int:
    """Return the index of the choice that `value` means, or raise an error that calls it `name`.

    That is the very same object if there is one, or else the choice that is most alike among those equal to
    it, or else the one whose stored form it is.
    """
    for index, choice in enumerate(choices):
        if choice is value:
            return index
    likenesses = [_likeness(choice, value) for choice in choices]
    closest = max(likenesses, default=_Likeness.DIFFERENT)
    if closest > _Likeness.DIFFERENT:
        return likenesses.index(closest)
    return _index_of_stored_form(name, value, choices)


def _index_of_stored_form(name: str, value: Any, choices: Sequence[Any]) -> int:
    forms = [choice if isinstance(choice, Placeholder) else storable(choice) for choice in choices]
    # As text, in which NaN equals itself.
    if isinstance(value, Placeholder) and json.dumps(value.stored_choices) == json.dumps(forms):
        return value.index
    matches = []
    if isinstance(value, dict) and isinstance(value.get("object"), str):
        matches = [index for index, form in enumerate(forms) if form == value]
    if not matches:
        raise InputError(f"{name} must be one of {list(choices)}, not {value!r}.")
    if len(matches) > 1:
        raise AmbiguousChoiceError(
            f"{name} is {value!r}, which could be any of {len(matches)} choices, because a file keeps only "
            "the name of an object. Give the choice itself."
        )
    return matches[0]


class _Likeness(IntEnum):
    """How alike two values are, from least to most. All but the first count as equal."""

    DIFFERENT = 0
    TRUTH_AND_NUMBER = 1  # True and 1
    OTHER_TYPE = 2  # 1 and 1.0, or a list and a tuple
    SAME = 3


def _likeness(first: Any, second: Any) -> _Likeness:
    """Compare two values. Containers are compared part by part, since `==` fails on an array inside one."""
    first = as_python(first)
    second = as_python(second)
    if first is second:
        return _Likeness.SAME
    if isinstance(first, Placeholder) or isinstance(second, Placeholder):  # equal ones may be any objects
        return _Likeness.DIFFERENT
    pairs = _paired_parts(first, second)
    if pairs is None and not _are_equal(first, second):
        return _Likeness.DIFFERENT
    likeness = _likeness_of_types(first, second)
    for first_part, second_part in pairs or ():
        likeness = min(likeness, _likeness(first_part, second_part))
        if likeness is _Likeness.DIFFERENT:
            break
    return likeness


def _likeness_of_types(first: Any, second: Any) -> _Likeness:
    if type(first) is type(second):
        return _Likeness.SAME
    if isinstance(first, bool) or isinstance(second, bool):
        return _Likeness.TRUTH_AND_NUMBER
    return _Likeness.OTHER_TYPE


def _paired_parts(first: Any, second: Any) -> Iterable[tuple[Any, Any]] | None:
    """Pair up the parts of two containers of the same layout. Return None for any other two values."""
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return [(_without_array(first), _without_array(second))]
    if isinstance(first, list | tuple) and isinstance(second, list | tuple) and len(first) == len(second):
        return zip(first, second)
    if isinstance(first, Mapping) and isinstance(second, Mapping) and first.keys() == second.keys():
        return [(first[key], second[key]) for key in first]
    if type(first) is type(second) and _is_compared_by_fields(first):
        names = [field.name for field in dataclasses.fields(first) if field.compare]
        return [(getattr(first, name), getattr(second, name)) for name in names]
    return None


def _without_array(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


def _is_compared_by_fields(value: Any) -> bool:
    """Return whether a value is an instance of a dataclass, other than one declared with `eq=False`."""
    kind: Any = type(value)
    has_equality = kind.__eq__ is not object.__eq__
    return has_equality and dataclasses.is_dataclass(kind)


def _are_equal(first: Any, second: Any) -> bool:
    """Return whether `==` holds, or both are NaN. Where `==` has no plain answer, they are not equal."""
    if isinstance(first, float) and isinstance(second, float) and math.isnan(first):
        return math.isnan(second)
    try:
        return as_python(first == second) is True
    except (TypeError, ValueError, AttributeError):  # from an array inside, or an `__eq__` for one type only
        return False
