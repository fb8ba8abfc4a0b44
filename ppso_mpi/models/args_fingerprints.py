"""Fingerprints of a Python function's `args`, with which a resume notices that it was given other data."""

import dataclasses
import datetime as dt
import enum
import numbers
import zlib
from pathlib import PurePath
from typing import Any

import numpy as np

_OPAQUE = "?"  # stands for an object that cannot be compared from one job to the next
_MOST_PARTS = 200_000  # which take about half a second. An array is one part
_MOST_DEPTH = 12
_TABLE_LIBRARIES = ("pandas", "polars")  # whose data are in memory, unlike those of a file or of dask


def measurement_fingerprint(argument: Any) -> str | None:
    """Return the fingerprint of a float or an array of numbers, or None for anything else.

    These are taken to be data, which all ranks must share. Anything else may differ, as a rank's number does.
    """
    if isinstance(argument, np.ndarray) and argument.dtype.kind in "fiuc":
        return f"array{argument.shape} with checksum {zlib.crc32(np.ascontiguousarray(argument).data):08x}"
    return repr(float(argument)) if isinstance(argument, float) else None


def checksum(argument: Any) -> str:
    """Return a checksum of the numbers and text in an argument, and in the containers that it holds."""
    try:
        text = _Speller().spelled(argument, depth=0)
    except _TooLargeError:
        text = _OPAQUE
    return f"{zlib.crc32(text.encode(errors='replace')):08x}"


class _TooLargeError(Exception):
    """An argument has too many parts to look at, as a graph whose nodes refer to each other has."""


class _Speller:
    """Writes one argument as text that is the same for equal values."""

    def __init__(self) -> None:
        self._parts = 0

    def spelled(self, value: Any, depth: int) -> str:
        self._parts += 1
        if self._parts > _MOST_PARTS:
            raise _TooLargeError
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(
            value, numbers.Number | bytes | range | enum.Enum | dt.date | dt.timedelta
        ):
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
        return self._spelled_container(value, depth + 1) if depth < _MOST_DEPTH else _OPAQUE

    def _spelled_container(self, value: Any, depth: int) -> str:
        if isinstance(value, np.ndarray):
            value = value.ravel().tolist()
        elif dataclasses.is_dataclass(value) and not isinstance(value, type):
            value = [getattr(value, field.name, None) for field in dataclasses.fields(value)]
        if isinstance(value, list | tuple):
            return f"[{', '.join(self.spelled(item, depth) for item in value)}]"
        if isinstance(value, dict | set | frozenset):
            items = value.items() if isinstance(value, dict) else value
            return f"[{', '.join(sorted(self.spelled(item, depth) for item in items))}]"
        return _OPAQUE
