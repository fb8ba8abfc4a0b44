"""Random numbers: one SplitMix64 stream per swarm (Steele, Lea and Flood, 2014).

Draw k is a hash of `counter + k * GAMMA`. No draw waits for the one before, so loops over coordinates
vectorise, and a stream's whole state is one integer.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from ppso_mpi.swarm.intrinsics import bits_to_float, fma
from ppso_mpi.swarm.jit import kernel
from ppso_mpi.swarm.pipeline import helper
from ppso_mpi.swarm.scores import Floats

Counters = NDArray[np.uint64]

GAMMA = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's increment
_BITS_OF_ONE = np.uint64(0x3FF0000000000000)  # as a float
_MANTISSA_BITS = 52
_SPARE_BITS = 64 - _MANTISSA_BITS


def first_counters(seed: int, swarm_numbers: range) -> Counters:
    """Return the start of each swarm's stream, which depends only on the seed and the swarm's number."""
    sequences = (np.random.SeedSequence(seed, spawn_key=(number,)) for number in swarm_numbers)
    return np.array([sequence.generate_state(1, np.uint64)[0] for sequence in sequences], dtype=np.uint64)


@helper
def scramble(counter: Any) -> Any:
    """Return a counter's 64 random bits, by SplitMix64's hash."""
    bits = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@helper
def uniform_below(limit: float, bits: Any, start: int, width: int) -> float:
    """Return a uniform number in [0, limit) from `width` bits of a draw, counted up from bit `start`."""
    field = (bits >> np.uint64(start)) & np.uint64((1 << width) - 1)
    one_to_two = bits_to_float((field << np.uint64(_MANTISSA_BITS - width)) | _BITS_OF_ONE)  # as a mantissa
    return fma(limit, one_to_two, -limit)


@helper
def uniform_from_draw(bits: Any) -> float:
    """Return a uniform number in [0, 1) from as many of a draw's highest bits as a float holds."""
    return uniform_below(1.0, bits, _SPARE_BITS, _MANTISSA_BITS)


@helper
def next_uniform(counters: Counters, swarm: int) -> float:
    """Advance a swarm's stream, and return a uniform number in [0, 1)."""
    counters[swarm] += GAMMA
    return uniform_from_draw(scramble(counters[swarm]))


@kernel(types.uint64[::1], types.float64[:, ::1], types.boolean)
def fill_rows(counters: Counters, out: Floats, gaussian: bool) -> None:
    """Fill each row of `out` from its own stream, with uniform or standard normal numbers."""
    size = out.shape[1]
    for swarm in range(len(counters)):
        if not gaussian:
            first = counters[swarm] + GAMMA
            for k in range(size):
                out[swarm, k] = uniform_from_draw(scramble(first + np.uint64(k) * GAMMA))
            counters[swarm] += np.uint64(size) * GAMMA
            continue
        for k in range(0, size, 2):  # Box-Muller
            radius = math.sqrt(-2.0 * math.log(1.0 - next_uniform(counters, swarm)))
            angle = 2.0 * math.pi * next_uniform(counters, swarm)
            out[swarm, k] = radius * math.cos(angle)
            if k + 1 < size:
                out[swarm, k + 1] = radius * math.sin(angle)


def fill_uniform(counters: Counters, out: Floats) -> None:
    """Fill a contiguous array, which has a row per stream, with uniform numbers in [0, 1)."""
    fill_rows(counters, out.reshape(len(counters), math.prod(out.shape[1:])), False)


def draw(counters: Counters, shape: tuple[int, ...], gaussian: bool = False) -> Floats:
    """Draw an array of `shape` from each stream, uniform in [0, 1) or standard normal."""
    out = np.empty((len(counters), math.prod(shape)))
    fill_rows(counters, out, gaussian)
    return out.reshape(len(counters), *shape)
