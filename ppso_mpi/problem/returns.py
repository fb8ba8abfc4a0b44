"""The one place where values coming back from the user's functions are checked."""

import reprlib
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.errors import InputError
from ppso_mpi.swarm.scores import Floats


class ReturnError(InputError):
    """A function returned the wrong kind of thing. That is a bug, so `on_error="skip"` does not hide it."""


def real_array(returned: Any, source: str, expected: str) -> Floats:
    """Convert what a function returned to an array of floats, with NaN for masked entries.

    Anything but real numbers raises a `ReturnError`, which says that `source` must return `expected`.
    """
    if isinstance(returned, np.ma.MaskedArray):
        returned = np.ma.filled(returned.astype(float), np.nan)
    try:
        array = np.asarray(returned)
    except (TypeError, ValueError):  # such as rows of different lengths
        array = None
    if array is None or not _holds_real_numbers(array):
        kind = (
            f"an array of {returned.dtype}" if isinstance(returned, np.ndarray) else type(returned).__name__
        )
        raise ReturnError(f"{source} must return {expected}, but returned {kind}: {reprlib.repr(returned)}.")
    return array.astype(float, copy=False)


def _holds_real_numbers(array: NDArray[Any]) -> bool:
    if array.dtype.kind in "fiub":  # floats, signed and unsigned integers, and booleans
        return True
    # NumPy keeps fractions, decimals and huge integers as objects.
    return array.dtype == object and all(isinstance(item, Real | Decimal) for item in array.flat)


def one_value(returned: Any) -> float:
    """Return the objective's value at one point."""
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
    """Return a vectorized objective's values, one for each of this many points."""
    expected = f"real numbers of shape ({points},) or ({points}, 1)"
    array = real_array(returned, "the vectorized objective", expected)
    if array.shape not in ((points,), (points, 1)):
        received = f"shape {array.shape}" if array.ndim else "a scalar, shape ()"
        raise ReturnError(f"the vectorized objective must return {expected}, but returned {received}.")
    return array.reshape(points)


def residual_rows(returned: list[Any], points: int, is_vectorized: bool, length: int) -> Floats:
    """Return a row of residuals for each point. One NaN or infinity stands for a whole row of NaN.

    Args:
        returned: What each call returned. A vectorized function was called once, for all the points.
        points: The number of points.
        is_vectorized: Whether the function is.
        length: The number of residuals that earlier calls returned, or 0 if that is not known yet.
    """
    rows = [real_array(result, "the residuals function", "real numbers") for result in returned]
    if is_vectorized:
        batch = rows[0]
        if batch.ndim < 2 or len(batch) != points:
            raise ReturnError(
                f"the vectorized residuals function must return a row for each of {points} points, but "
                f"returned shape {batch.shape}."
            )
        rows = list(batch)
    length = _common_length(rows, length)
    table = np.full((points, length), np.nan)
    for k, row in enumerate(rows):
        if row.size == length:
            table[k] = row.ravel()
    return table


def _common_length(rows: list[Floats], known_length: int) -> int:
    """Return the number of residuals, on which all rows with a finite value must agree, or 1 if unknown."""
    lengths = {row.size for row in rows if np.isfinite(row).any()}
    if known_length:
        lengths.add(known_length)
    problem = "the residuals function must return as many values each time, but returned"
    if len(lengths) > 1:
        raise ReturnError(f"{problem} {' and '.join(map(str, sorted(lengths)))}.")
    if any(row.size == 0 for row in rows):
        raise ReturnError(f"{problem} none.")
    return max(lengths, default=1)


def objective_rows(returned: list[Any], points: int, is_vectorized: bool, names: Sequence[str]) -> Floats:
    """Return a row of several objectives' values for each point.

    Args:
        returned: What each call returned: a sequence, or a dict by name. A vectorized function was called
            once, for all the points.
        points: The number of points.
        is_vectorized: Whether the function is.
        names: The objectives' names, in the order of the columns.
    """
    if is_vectorized:
        rows = [_objectives_of_batch(result, points, names) for result in returned]
    else:
        rows = [_objectives_of_point(result, names) for result in returned]
    return np.array(rows).reshape(points, len(names))


def _objectives_of_point(returned: Any, names: Sequence[str]) -> Floats:
    """Return one point's objectives. One NaN or infinity stands for a whole row of NaN."""
    source = "the objective"
    expected = f"{len(names)} real numbers, one per objective"
    array = _objectives_array(returned, names, source, expected)
    if array.size == 1 and not np.isfinite(array).any():
        return np.full(len(names), np.nan)
    array = array.squeeze()
    if array.shape != (len(names),):
        raise ReturnError(f"{source} must return {expected}, but returned shape {array.shape}.")
    return array


def _objectives_of_batch(returned: Any, points: int, names: Sequence[str]) -> Floats:
    source = "the vectorized objective"
    shape = (points, len(names))
    expected = f"an array of shape {shape}"
    array = _objectives_array(returned, names, source, expected)
    if isinstance(returned, tuple):  # a tuple of columns has the right shape by chance for some batches
        raise ReturnError(f"{source} must return {expected}, not a tuple. Use numpy.column_stack.")
    if array.shape != shape:
        raise ReturnError(f"{source} must return {expected}, but returned shape {array.shape}.")
    return array


def _objectives_array(returned: Any, names: Sequence[str], source: str, expected: str) -> Floats:
    """Convert a sequence, or a dict by name, to an array with the objectives along its last axis."""
    if not isinstance(returned, Mapping):
        return real_array(returned, source, expected)
    for name in names:
        if name not in returned:
            raise ReturnError(f"{source} returned a dict with no {name!r}. Give every objective.")
    return real_array([returned[name] for name in names], source, expected).T
