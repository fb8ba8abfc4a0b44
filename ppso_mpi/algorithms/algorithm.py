"""An algorithm is a list of parts, whose fields are its options.

An option that a release has had stays accepted. For that, a part may declare the class attribute
`renamed_options`, which maps each former name to the present one. A former name is not listed or stored.
"""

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
        motions = [part for part in parts if isinstance(part, Motion)]
        if len(motions) > 1:
            raise InputError("an Algorithm takes one motion part, and this has several.")
        self.name = name
        self.motion = motions[0] if motions else Flight()
        self.parts = [self.motion, *(part for part in parts if part is not self.motion)]

    def options(self) -> dict[str, Any]:
        """Return the options of all parts, by name."""
        options = {}
        for part in self.parts:
            options.update(part.options())
        return options

    def part_that_needs_whole_steps(self) -> str | None:
        """Return the name of the first part that cannot run asynchronously, or None if all can."""
        return next((type(part).__name__ for part in self.parts if part.needs_whole_steps), None)

    def configured(self, options: Mapping[str, Any] | None) -> "Algorithm":
        """Return a copy for one run, with some options changed.

        Args:
            options: The new values, by name. Each goes to every part that has such an option.
        """
        if options is not None and not isinstance(options, Mapping):
            raise InputError(f"options must be a dict such as {{'c1': 2.0}}, not {options!r}.")
        changes = self._by_present_names(options)
        known = self.options()
        for name in changes:
            if name not in known:
                raise unknown(f"option for {self.name}:", name, sorted(known))
        return Algorithm(*(_changed_copy(part, changes) for part in self.parts), name=self.name)

    def as_stored(
        self, stored: Mapping[str, Any], chosen: Mapping[str, Any] | None
    ) -> tuple["Algorithm", dict[str, Any]]:
        """Fit this algorithm to a stored run, which may be older than some options or their names.

        Args:
            stored: The options in the run file.
            chosen: The options that were given for the resume.

        Returns:
            The algorithm to go on with, and the stored run's options in full, as `describe` would give them.
            If the algorithm's own differ from these, it is a different run.
        """
        stored = self._in_present_terms(stored)
        chosen = self._by_present_names(chosen)
        implied = self._implied_options(stored, chosen)
        inherited = {name: value for name, value in implied.items() if name not in chosen}
        return self.configured(inherited), {**self.configured(implied).describe()["options"], **stored}

    def describe(self) -> dict[str, Any]:
        """Return the name, the parts' names and the options, in a form that JSON can hold."""
        return {
            "name": self.name,
            "parts": [type(part).__name__ for part in self.parts],
            "options": {name: _for_json(value) for name, value in self.options().items()},
        }

    def _implied_options(self, stored: Mapping[str, Any], chosen: Mapping[str, Any]) -> dict[str, Any]:
        """Return the value that a stored run had for each option that it may be older than."""
        fields: dict[str, dataclasses.Field[Any]] = {}
        for part in self.parts:
            fields.update((field.name, field) for field in dataclasses.fields(part))
        implied = {}
        for name, value in self.options().items():
            if "before" in fields[name].metadata:
                before = fields[name].metadata["before"]
                # An old run that has been resumed once has that value in its file.
                if name not in stored or stored[name] == _for_json(before):
                    implied[name] = before
            elif name not in stored:
                implied[name] = fields[name].default if name in chosen else value
        return implied

    def _by_present_names(self, options: Mapping[str, Any] | None) -> dict[str, Any]:
        """Return the options by their present names. If one is given by two names, the later counts."""
        renamed: dict[str, str] = {}
        for part in self.parts:
            renamed.update(getattr(part, "renamed_options", {}))
        return {renamed.get(name, name): value for name, value in (options or {}).items()}

    def _in_present_terms(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        """Return a run file's options by their present names, and a renamed one's value as checked."""
        options = self._by_present_names(stored)
        renamed = {name: value for name, value in options.items() if name not in stored}
        checked = self.configured(renamed).describe()["options"]
        return options | {name: checked[name] for name in renamed}


def _changed_copy(part: Part, changes: Mapping[str, Any]) -> Part:
    """Return a copy of the part, with those of the changes that it has options for, checked."""
    changed = copy.copy(part)
    for name in changes.keys() & part.options().keys():
        setattr(changed, name, changes[name])
    changed.__post_init__()
    return changed


def _for_json(value: Any) -> Any:
    """Return the value as lists, text and numbers. Any other object becomes the name of its type."""
    if checks.is_sequence(value):
        return [_for_json(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    return type(value).__name__
