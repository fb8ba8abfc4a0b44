"""Fingerprints of a Python function's `args`, with which a resume notices that it was given other data."""

import array
import dataclasses
import datetime as dt
import enum
import numbers
import zlib
from collections import ChainMap, UserDict, UserList, deque
from pathlib import PurePath
from types import MappingProxyType
from typing import Any

import numpy as np

_OPAQUE = "?"  # stands for an object that cannot be compared from one job to the next
_MOST_DEPTH = 12
_TABLE_LIBRARIES = ("pandas", "polars")  # whose data are in memory, unlike those of a file or of dask
_PLAIN = (type(None), numbers.Number, bytes, bytearray, array.array, range, dt.date, dt.timedelta)
# Only the standard containers: another kind, such as an open HDF5 file, may load its items when asked.
_SEQUENCES = (list, tuple, deque, UserList)
_MAPPINGS = (dict, MappingProxyType, UserDict, ChainMap)


def measurement_fingerprint(argument: Any) -> str | None:
    """Return the fingerprint of a float or an array of numbers, or None for anything else.

    These are taken to be data, which all ranks must share. Anything else may differ, as a rank's number does.
    """
    if isinstance(argument, np.ndarray) and argument.dtype.kind in "fiuc":
        return f"array{argument.shape} with checksum {zlib.crc32(np.ascontiguousarray(argument).data):08x}"
    return repr(float(argument)) if isinstance(argument, float) else None


def checksum(argument: Any) -> str:
    """Return a checksum of the numbers and text in an argument, and in the containers that it holds."""
    return _checksum_of_text(_Speller().spelled(argument, depth=0))


def _checksum_of_text(text: str) -> str:
    return f"{zlib.crc32(text.encode(errors='replace')):08x}"


class _Speller:
    """Writes one argument as text that is the same for equal values.

    It looks into a container only once at each depth, so a graph whose nodes refer to each other is quick.
    """

    def __init__(self) -> None:
        # By id and depth. Each container is kept beside its text, so that no other can take its id.
        self._known: dict[tuple[int, int], tuple[Any, str]] = {}

    def spelled(self, value: Any, depth: int) -> str:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, enum.Enum):  # its repr may hold an address
            value = [value.name, value.value]
        if isinstance(value, _PLAIN):
            return repr(value)
        if isinstance(value, str | PurePath):
            # A scratch folder may differ from job to job.
            return _OPAQUE if PurePath(value).is_absolute() else repr(str(value))
        if type(value).__module__.partition(".")[0] in _TABLE_LIBRARIES and hasattr(value, "to_numpy"):
            value = value.to_numpy()
        if np.ma.isMaskedArray(value):
            value = [value.data, np.ma.getmaskarray(value)]
        if hasattr(type(value), "tocoo"):  # a sparse matrix
            entries = value.tocoo()
            value = [entries.shape, entries.row, entries.col, entries.data]
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return f"{value.dtype}{value.shape} {zlib.crc32(value.tobytes())}"
        is_container = isinstance(value, (*_SEQUENCES, *_MAPPINGS, set, frozenset, np.ndarray))
        is_record = dataclasses.is_dataclass(value) and not isinstance(value, type)
        if depth == _MOST_DEPTH or not (is_container or is_record):
            return _OPAQUE
        place = (id(value), depth)
        if place not in self._known:
            text = self._spelled_container(value, depth + 1)
            self._known[place] = (value, f"<{_checksum_of_text(text)}>")
        return self._known[place][1]

    def _spelled_container(self, value: Any, depth: int) -> str:
        if isinstance(value, np.ndarray):
            value = value.ravel().tolist()
        elif dataclasses.is_dataclass(value):
            value = [getattr(value, field.name, None) for field in dataclasses.fields(value)]
        if isinstance(value, _SEQUENCES):
            return f"[{', '.join(self.spelled(item, depth) for item in value)}]"
        unordered = value.items() if isinstance(value, _MAPPINGS) else value
        return f"[{', '.join(sorted(self.spelled(item, depth) for item in unordered))}]"
