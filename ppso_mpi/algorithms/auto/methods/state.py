"""Saving and restoring a method, whose dataclass fields are its whole state.

The names under which the fields are stored are part of the run file's format. So a field that has another
name in the code declares its stored one, with `stored_as`.
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.swarm.scores import unusable

SCALARS = "numbers"  # the stored name of the one record that holds all fields that are not arrays
Arrays = Mapping[str, NDArray[Any]]


def below(prefix: str, arrays: Arrays) -> dict[str, NDArray[Any]]:
    """Return the arrays whose paths begin with this prefix, by the rest of their paths."""
    return {path.removeprefix(prefix): each for path, each in arrays.items() if path.startswith(prefix)}


def scalar(default: float, stored_as: str) -> Any:
    """Declare a field that is a bool, an int or a float, and is stored under another name."""
    return dataclasses.field(default=default, metadata={"stored_as": stored_as})


def array(*shape: int, dtype: type = float, stored_as: str | None = None) -> Any:
    """Declare a field that is an array, and starts as zeros of this shape."""
    zeros = functools.partial(np.zeros, shape, dtype)
    return dataclasses.field(default_factory=zeros, metadata={"stored_as": stored_as})


def score(stored_as: str | None = None) -> Any:
    """Declare a field that is a score, and starts as the worst one."""
    return dataclasses.field(default_factory=unusable, metadata={"stored_as": stored_as})


@dataclasses.dataclass
class StoredState:
    """A dataclass that a checkpoint can hold, since its fields are all numbers or arrays."""

    def export(self) -> dict[str, NDArray[Any]]:
        """Return the arrays by their stored names, and the plain numbers together as one record."""
        arrays = {}
        scalars = []
        record_type = []
        for stored_name, field in self._fields_by_stored_name().items():
            value = getattr(self, field.name)
            if field.type in (bool, int, float):
                scalars.append(value)
                record_type.append((stored_name, field.type))
            else:
                arrays[stored_name] = value
        if scalars:  # HDF5 has no record without fields
            arrays[SCALARS] = np.array([tuple(scalars)], dtype=record_type)
        return arrays

    @classmethod
    def could_have_exported(cls, arrays: Arrays) -> bool:
        """Return whether this class has a field for each of these arrays."""
        return arrays.keys() <= {SCALARS, *cls._fields_by_stored_name()}

    @classmethod
    def restored(cls, arrays: Arrays) -> Self:
        """Build an instance from what `export` gave.

        A field that the arrays lack has its default, and a name that is no field is an error.
        """
        values: dict[str, Any] = {name: stored.copy() for name, stored in arrays.items() if name != SCALARS}
        if SCALARS in arrays:
            record = arrays[SCALARS]
            values.update(zip(record.dtype.names or (), record.item()))
        names = {stored_name: field.name for stored_name, field in cls._fields_by_stored_name().items()}
        return cls(**{names.get(name, name): value for name, value in cls.upgraded(values).items()})

    @classmethod
    def upgraded(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Return the stored values, by their stored names, with an earlier release's put in today's form."""
        return values

    @classmethod
    def _fields_by_stored_name(cls) -> dict[str, dataclasses.Field[Any]]:
        return {field.metadata.get("stored_as") or field.name: field for field in dataclasses.fields(cls)}
