"""Fingerprints of a Python function's `args`, with which a resume notices that it was given other data."""

import array
import dataclasses
import datetime as dt
import enum
import gc
import numbers
import os
import zlib
from collections import ChainMap, UserDict, UserList, UserString, deque
from functools import partial
from pathlib import PurePath
from types import MappingProxyType
from typing import Any

import numpy as np

_OPAQUE = "?"  # stands for an object that cannot be compared from one job to the next
_MOST_DEPTH = 12
_TABLE_LIBRARIES = ("pandas", "polars")  # whose data are in memory, unlike those of a file or of dask
_PLAIN = (type(None), numbers.Number, bytes, bytearray, array.array, range, dt.date, dt.timedelta)


def measurement_fingerprint(argument: Any) -> str | None:
    """Return the fingerprint of a float or an array of numbers, or None for anything else.

    These are taken to be data, which all ranks must share. Anything else may differ, as a rank's number does.
    """
    if isinstance(argument, np.ndarray) and argument.dtype.kind in "fiuc":
        return f"array{argument.shape} with checksum {zlib.crc32(np.ascontiguousarray(argument).data):08x}"
    return repr(float(argument)) if isinstance(argument, float) else None


def checksum(argument: Any) -> str:
    """Return a checksum of the numbers and text in an argument, and in the containers that it holds.

    Run files store it, so it must stay the same for the same argument in every later release.
    """
    return _checksum_of_text(_Speller().spelled(argument, depth=0))


def _checksum_of_text(text: str) -> str:
    return f"{zlib.crc32(text.encode(errors='replace')):08x}"


class _Speller:
    """Writes one argument as text that is the same for equal values.

    It looks into a container only once at each depth, which bounds the work on a graph with cycles.
    """

    def __init__(self) -> None:
        # By id and depth. Each container is kept beside its text, so that no other can take its id.
        self._known: dict[tuple[int, int], tuple[Any, str]] = {}

    def spelled(self, value: Any, depth: int) -> str:
        """Return the text of a value that lies inside `depth` containers."""
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, enum.Enum):  # its repr may hold an address
            value = [value.name, value.value]
        if isinstance(value, str | UserString | PurePath):
            text = str(value)
            is_absolute_path = text.startswith(os.sep)  # a scratch folder may differ from job to job
            return _OPAQUE if is_absolute_path else repr(text)
        if isinstance(value, _PLAIN):
            return repr(value)
        place = (id(value), depth)
        if place not in self._known:
            self._known[place] = (value, self._spelled_contents(_contents(value), depth))
        return self._known[place][1]

    def _spelled_contents(self, contents: Any, depth: int) -> str:
        if isinstance(contents, np.ndarray) and not contents.dtype.hasobject:
            return f"{contents.dtype}{contents.shape} {zlib.crc32(contents.tobytes())}"
        if depth == _MOST_DEPTH:
            return _OPAQUE
        spell = partial(self.spelled, depth=depth + 1)
        if isinstance(contents, np.ndarray):
            items = [spell(item) for item in contents.flat]
        elif isinstance(contents, list | tuple | deque):
            items = [spell(item) for item in contents]
        elif isinstance(contents, set | frozenset):
            items = sorted(spell(item) for item in contents)
        elif isinstance(contents, dict):
            items = sorted(f"{spell(key)}: {spell(item)}" for key, item in dict.items(contents))
        else:  # another kind of container, such as an open HDF5 file, may load its items when asked
            return _OPAQUE
        return f"<{_checksum_of_text(', '.join(items))}>"


def _contents(value: Any) -> Any:
    """Return what a wrapper holds, as an array or a built-in container. Return anything else as it is."""
    if type(value).__module__.partition(".")[0] in _TABLE_LIBRARIES and hasattr(value, "to_numpy"):
        return _table_contents(value)
    if np.ma.isMaskedArray(value):
        return [value.data, np.ma.getmaskarray(value)]
    if hasattr(type(value), "tocoo"):  # a sparse matrix
        entries = value.tocoo()
        return [entries.shape, entries.row, entries.col, entries.data]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [getattr(value, field.name, None) for field in dataclasses.fields(value)]
    # These three are not asked for their items, which a subclass or a wrapped mapping may load from disk.
    if isinstance(value, UserDict | UserList):
        return getattr(value, "data", None)
    if isinstance(value, ChainMap):
        return value.maps
    if isinstance(value, MappingProxyType):
        mapping = gc.get_referents(value)[0]  # no attribute gives it
        return _contents(mapping)
    return value


def _table_contents(table: Any) -> Any:
    """Return a table's labels and values.

    Each column is an array of its own: in a single one, any text would turn all numbers into slow objects.
    """
    kind = type(table)
    if hasattr(kind, "get_columns"):  # a DataFrame of polars
        return [(column.name, _column_values(column)) for column in table.get_columns()]
    if hasattr(kind, "columns"):  # a DataFrame of pandas
        columns = [(name, _column_values(column)) for name, column in table.items()]
        return [table.index, columns]
    if hasattr(kind, "index"):  # a Series of pandas
        return [table.index, _column_values(table)]
    if hasattr(kind, "levels"):  # a MultiIndex of pandas
        unnamed = table.set_names([None] * table.nlevels)  # or a level's number could be another's name
        return [unnamed.get_level_values(level) for level in range(table.nlevels)]
    return _column_values(table)


def _column_values(column: Any) -> Any:
    """Return the values of a column or an index, as an array of numbers if they can be."""
    dtype = str(getattr(column, "dtype", ""))
    if "Int128" in dtype:  # of polars, which NumPy cannot hold
        return column.to_list()
    ticks = getattr(getattr(column, "array", None), "asi8", None)  # how pandas holds times and periods
    return column.to_numpy() if ticks is None else [dtype, ticks]
