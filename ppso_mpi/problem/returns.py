"""The one place where values coming back from the user's functions are checked."""

import reprlib
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from ppso_mpi.errors import InputError
from ppso_mpi.swarm.scores import Floats


class ReturnError(InputError):
    """A function returned the wrong kind of thing. That is a bug, so `on_error="skip"` does not hide it."""


def real_array(returned: Any, source: str, expected: str) -> Floats:
    if isinstance(returned, np.ma.MaskedArray):
        returned = np.ma.filled(returned.astype(float), np.nan)
    try:
        array = np.asarray(returned)
    except (TypeError, ValueError):
        array = np.asarray(None)
    exact = array.dtype == object and all(isinstance(each, Real | Decimal) for each in array.flat)
    if array.dtype.kind not in "fiub" and not exact:
        kind = f"an array of {array.dtype}" if isinstance(returned, np.ndarray) else type(returned).__name__
        raise ReturnError(f"{source} must return {expected}, but returned {kind}: {reprlib.repr(returned)}.")
    return array.astype(float, copy=False)


def one_value(returned: Any) -> float:
    if isinstance(returned, float):
        return returned
    array = real_array(returned, "the objective", "one real number")
    if array.size != 1:
        raise ReturnError(
            f"the objective must return one real number, but returned shape {array.shape}. "
            "If it takes a batch of points, set vectorized. For several values, see `objectives`."
        )
    return array.item()


def batch_values(returned: Any, points: int) -> Floats:
    expected = f"real numbers of shape ({points},) or ({points}, 1)"
    array = real_array(returned, "the vectorized objective", expected)
    if array.shape not in ((points,), (points, 1)):
        received = f"shape {array.shape}" if array.ndim else "a scalar, shape ()"
        raise ReturnError(f"the vectorized objective must return {expected}, but returned {received}.")
    return array.reshape(points)


def residual_rows(returned: list[Any], points: int, is_vectorized: bool, length: int) -> Floats:
    """A row for each point, of `length` if that is known. One NaN or infinity stands for a whole row."""
    rows = [real_array(each, "the residuals function", "real numbers") for each in returned]
    if is_vectorized:
        if rows[0].ndim < 2 or len(rows[0]) != points:
            raise ReturnError(
                f"the vectorized residuals function must return a row for each of {points} points, but "
                f"returned shape {rows[0].shape}."
            )
        rows = list(rows[0])
    lengths = {length, *(row.size for row in rows if np.isfinite(row).any() or not row.size)} - {0}
    if len(lengths) > 1 or not all(row.size for row in rows):
        found = " and ".join(map(str, sorted(lengths))) if len(lengths) > 1 else "none"
        raise ReturnError(
            f"the residuals function must return as many values each time, but returned {found}."
        )
    table = np.full((points, max(lengths, default=1)), np.nan)
    for k, row in enumerate(rows):
        if row.size == table.shape[1]:
            table[k] = row.ravel()
    return table


def objective_rows(returned: list[Any], points: int, is_vectorized: bool, names: Sequence[str]) -> Floats:
    """A row for each point, from a sequence or from a dict by name. One NaN or infinity stands for a row."""
    count, source = len(names), "the vectorized objective" if is_vectorized else "the objective"
    shape = (points, count) if is_vectorized else (count,)
    expected = f"an array of shape {shape}" if is_vectorized else f"{count} real numbers, one per objective"
    table = []
    for each in returned:
        if isinstance(each, Mapping):
            if missing := [name for name in names if name not in each]:
                raise ReturnError(f"{source} returned a dict with no {missing[0]!r}. Give every objective.")
            array = real_array([each[name] for name in names], source, expected).T
        else:
            array = real_array(each, source, expected)
        if is_vectorized and isinstance(each, tuple):  # its shape is right by chance for some batches
            raise ReturnError(f"{source} must return {expected}, not a tuple. Use numpy.column_stack.")
        if not is_vectorized:
            is_failure = array.size == 1 and not np.isfinite(array).any()
            array = np.full(count, np.nan) if is_failure else array.squeeze()
        if array.shape != shape:
            raise ReturnError(f"{source} must return {expected}, but returned shape {array.shape}.")
        table.append(array)
    return np.array(table).reshape(points, count)
