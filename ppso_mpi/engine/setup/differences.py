"""Comparing two descriptions of a run, as a run file's settings hold them."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

_LONGEST_VALUE = 200  # characters, in a message


class Difference(NamedTuple):
    """A setting whose two values differ. They are given as JSON."""

    name: str  # its path, with dots
    old: str
    new: str

    def __str__(self) -> str:
        return f"{self.name} was {self.old} and is now {self.new}"


def differences(old: Any, new: Any, name: str = "") -> Iterator[Difference]:
    """Yield the innermost settings in which two documents differ. `name` is the documents' own path."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from differences(old.get(key), new.get(key), f"{name}.{key}" if name else key)
    elif name.endswith("variables") and isinstance(old, list) and len(old) == len(new or ()):
        yield from _differences_in_variables(old, new, name)
    elif json.dumps(old) != json.dumps(new):
        yield Difference(name, json.dumps(old)[:_LONGEST_VALUE], json.dumps(new)[:_LONGEST_VALUE])


def _differences_in_variables(old: list[Any], new: list[Any], name: str) -> Iterator[Difference]:
    """Name each variable that differs. Equal unnamed variables are stored once, with a `repeat` count."""
    for index, (old_variable, new_variable) in enumerate(zip(old, new)):
        label = f"{name}[{old_variable.get('name', index)}]"
        for difference in differences(old_variable, new_variable, label):
            yield difference._replace(name=difference.name.replace(".repeat", " dimension count"))
