"""Fingerprints of a Python function's `args`, with which a resume notices that it was given other data."""

import dataclasses
import numbers
import os
import zlib
from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np

_OPAQUE = "?"  # stands for an object that cannot be compared from one job to the next


def measurement_fingerprint(argument: Any) -> str | None:
    """Return the fingerprint of a float or an array of numbers, or None for anything else.

    These are taken to be data, which all ranks must share. Anything else may differ, as a rank's number does.
    """
    if isinstance(argument, np.ndarray) and argument.dtype.kind in "fiuc":
        return f"array{argument.shape} with checksum {zlib.crc32(np.ascontiguousarray(argument).data):08x}"
    return repr(float(argument)) if isinstance(argument, float) else None


def checksum(argument: Any) -> str:
    """Return a checksum of the numbers and text in an argument, however deeply they are nested."""
    return f"{zlib.crc32(_spelled(argument, ()).encode(errors='replace')):08x}"


def _spelled(value: Any, enclosing: tuple[int, ...]) -> str:
    """Return text that is the same for equal values. `enclosing` has the ids of the containers around it."""
    if value is None or isinstance(value, numbers.Number | np.generic | bytes):
        return repr(value.item() if isinstance(value, np.generic) else value)
    if isinstance(value, str):
        return _OPAQUE if os.sep in value else repr(value)  # a scratch folder may differ between jobs
    if id(value) in enclosing:
        return _OPAQUE
    enclosing += (id(value),)
    if hasattr(value, "__array__") and not isinstance(value, type):  # as tables and tensors have
        return _spelled_array(value, enclosing)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name, None) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        value = sorted(_spelled(item, enclosing) for item in value.items())
    elif isinstance(value, Set):
        value = sorted(_spelled(item, enclosing) for item in value)
    elif isinstance(value, Sequence) and not isinstance(value, range):
        value = [_spelled(item, enclosing) for item in value]
    else:
        return repr(value) if isinstance(value, range) else _OPAQUE
    return f"[{', '.join(value)}]"


def _spelled_array(value: Any, enclosing: tuple[int, ...]) -> str:
    try:
        array = np.asarray(value)
    except Exception:  # such as a tensor on another device
        return _OPAQUE
    return measurement_fingerprint(array) or _spelled(array.tolist(), enclosing)
