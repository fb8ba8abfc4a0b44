"""Linear algebra that gives the same bits on every rank."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController


@functools.cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  # it brings a BLAS of its own

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextlib.contextmanager
def steady_arithmetic() -> Iterator[None]:
    """BLAS rounds differently with more threads, and a rank may have any number.

    Overflow is silent: a method restarts when its numbers are no longer finite.
    """
    threaded = [
        (library, threads) for library in _blas_libraries() if (threads := library.get_num_threads()) != 1
    ]
    for library, _ in threaded:
        library.set_num_threads(1)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        for library, threads in threaded:
            library.set_num_threads(threads)
