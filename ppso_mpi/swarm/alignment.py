"""Arrays that begin at the start of a line of the CPU's cache.

NumPy's may begin within a line. Each 512-bit vector then spans two lines, and is slower to load and store.
"""

import math

import numpy as np

from ppso_mpi.swarm.scores import Floats

_FLOATS_PER_LINE = 8
_BYTES_PER_FLOAT = 8


def aligned_copies(*arrays: Floats) -> list[Floats]:
    """Return a copy of each of these arrays, which have one shape, that begins at the start of a line."""
    size = arrays[0].size
    spacing = math.ceil(size / _FLOATS_PER_LINE) * _FLOATS_PER_LINE
    memory = np.empty(len(arrays) * spacing + _FLOATS_PER_LINE)
    start = -(memory.ctypes.data // _BYTES_PER_FLOAT) % _FLOATS_PER_LINE
    copies = []
    for array in arrays:
        copy = memory[start : start + size].reshape(array.shape)
        copy[...] = array
        copies.append(copy)
        start += spacing
    return copies
