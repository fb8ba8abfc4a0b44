"""Linear algebra that gives the same bits on every rank."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController


@functools.cache
def _blas_libraries() -> list[Any]:
    """Return a controller for each BLAS library that NumPy and SciPy have loaded."""
    import scipy.linalg  # noqa: F401  # it brings a BLAS of its own

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextlib.contextmanager
def steady_arithmetic() -> Iterator[None]:
    """Run the block with one BLAS thread, and with NumPy's floating-point warnings off.

    BLAS rounds differently with more threads, and a rank may have any number. Overflow needs no warning,
    since a method restarts when its numbers are no longer finite.
    """
    limited = []
    for library in _blas_libraries():
        threads = library.get_num_threads()
        if threads != 1:
            limited.append((library, threads))
    for library, _ in limited:
        library.set_num_threads(1)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        for library, threads in limited:
            library.set_num_threads(threads)
