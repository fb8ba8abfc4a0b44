"""Arrays that begin at the start of a line of the CPU's cache.

NumPy's may begin within a line. Each 512-bit vector then spans two lines, which slows a step by a tenth.
"""

import math

import numpy as np

from ppso_mpi.swarm.scores import Floats

_FLOATS_PER_LINE = 8
_BYTES_PER_FLOAT = 8


def aligned_zeros(count: int, shape: tuple[int, ...]) -> list[Floats]:
    """Return `count` arrays of zeros, each of this shape, and each at the start of a line."""
    size = math.prod(shape)
    spacing = math.ceil(size / _FLOATS_PER_LINE) * _FLOATS_PER_LINE
    memory = np.zeros(count * spacing + _FLOATS_PER_LINE)
    first = -(memory.ctypes.data // _BYTES_PER_FLOAT) % _FLOATS_PER_LINE
    starts = (first + k * spacing for k in range(count))
    return [memory[start : start + size].reshape(shape) for start in starts]


def aligned_copies(*arrays: Floats) -> list[Floats]:
    """Return such a copy of each of these arrays, which have one shape."""
    copies = aligned_zeros(len(arrays), arrays[0].shape)
    for copy, array in zip(copies, arrays):
        copy[...] = array
    return copies
