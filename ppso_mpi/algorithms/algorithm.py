"""An algorithm is a list of parts."""

import copy
import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ppso_mpi import checks
from ppso_mpi.algorithms.part import Motion, Part
from ppso_mpi.algorithms.pso.flight import Flight
from ppso_mpi.errors import InputError, unknown


class Algorithm:
    """A method of your own, to pass to `minimize` as `algorithm`.

    Args:
        *parts: They act in the order given. Without a motion part, `Flight()` is added.
        name: What results and run files call it.
    """

    def __init__(self, *parts: Part, name: str = "custom") -> None:
        for part in parts:
            if not isinstance(part, Part):
                raise InputError(f"an Algorithm is made of Part instances, such as Inertia(), not {part!r}.")
        motions = [part for part in parts if isinstance(part, Motion)] or [Flight()]
        if len(motions) > 1:
            raise InputError("an Algorithm takes one motion part, and this has several.")
        self.name, self.motion = name, motions[0]
        self.parts = [self.motion, *(part for part in parts if part is not self.motion)]

    def options(self) -> dict[str, Any]:
        return {key: value for part in self.parts for key, value in part.options().items()}

    def part_that_needs_whole_steps(self) -> str | None:
        return next((type(part).__name__ for part in self.parts if part.needs_whole_steps), None)

    def configured(self, options: Mapping[str, Any] | None) -> "Algorithm":
        """A copy for one run, with these options changed."""
        if options is not None and not isinstance(options, Mapping):
            raise InputError(f"options must be a dict such as {{'c1': 2.0}}, not {options!r}.")
        options = dict(options or {})
        for key in options:
            if key not in self.options():
                raise unknown(f"option for {self.name}:", key, sorted(self.options()))
        parts = [copy.copy(part) for part in self.parts]
        for part in parts:
            for key in options.keys() & part.options().keys():
                setattr(part, key, options[key])
            part.__post_init__()
        return Algorithm(*parts, name=self.name)

    def as_stored(
        self, stored: Mapping[str, Any], chosen: Mapping[str, Any] | None
    ) -> tuple["Algorithm", dict[str, Any]]:
        """The algorithm and the full options of a stored run, which may be older than some options."""
        fields = {field.name: field for part in self.parts for field in dataclasses.fields(part)}
        old = {}
        for name, value in self.options().items():
            if "before" in (metadata := fields[name].metadata):
                if stored.get(name, _plain(metadata["before"])) == _plain(metadata["before"]):
                    old[name] = metadata["before"]
            elif name not in stored:
                old[name] = fields[name].default if name in (chosen or ()) else value
        kept = {name: value for name, value in old.items() if name not in (chosen or ())}
        return self.configured(kept), {**self.configured(old).describe()["options"], **stored}

    def describe(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "parts": [type(part).__name__ for part in self.parts],
            "options": {key: _plain(value) for key, value in self.options().items()},
        }


def _plain(value: Any) -> Any:
    if checks.is_sequence(value):
        return [_plain(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    return value if value is None or isinstance(value, str | int | float) else type(value).__name__
