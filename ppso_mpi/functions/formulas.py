"""The built-in functions as compiled code.

In each, `z` is the shifted point and `t` a scratch row. Terms go into `t` by a loop that vectorises, and
`total` adds them in a fixed order.
"""

import functools
import math
from typing import Any

import numpy as np
from numba import carray, njit

from ppso_mpi.swarm.intrinsics import OBJECTIVE, float_to_bits, fma
from ppso_mpi.swarm.jit import c_function, helper
from ppso_mpi.swarm.layout import WORKSPACE_HEADER
from ppso_mpi.swarm.rows import total
from ppso_mpi.swarm.scores import Floats
from ppso_mpi.swarm.streams import GAMMA, cut, scramble

# sin(pi r) / r as a polynomial in r^2, highest power first: a Chebyshev fit on |r| <= 1/2.
_SINE = (
    -2.113362735205297e-05,
    0.0004659870158043378,
    -0.0073703643265304155,
    0.08214587881631043,
    -0.599264528825224,
    2.5501640398618677,
    -5.1677127800497855,
    3.1415926535897927,
)
_SCHWEFEL_PEAK = 418.9828872724338
# Making an array of a pointer needs the reference counting that `helper` turns off.
_viewing = njit(forceinline=True, error_model="numpy")


@helper
def _sine_near_zero(r: float) -> float:
    """sin(pi r) for |r| <= 1/2, to rounding error. The C library's sine would not vectorise."""
    c, square = _SINE, r * r
    fourth = square * square
    odd = fma(fma(fma(c[0], fourth, c[2]), fourth, c[4]), fourth, c[6])
    even = fma(fma(fma(c[1], fourth, c[3]), fourth, c[5]), fourth, c[7])
    return r * fma(odd, square, even)


@helper
def _sine_squared(x: float) -> float:
    """sin(pi x)^2, which is (1 - cos(2 pi x)) / 2."""
    sine = _sine_near_zero(x - np.rint(x))
    return sine * sine


@helper
def _sine(angle: float) -> float:
    turns = angle * (1.0 / math.pi)
    nearest = np.rint(turns)
    return _sine_near_zero(turns - nearest) * (1.0 - 2.0 * (nearest - 2.0 * np.floor(0.5 * nearest)))


@_viewing
def _rows(x: Any, d: int, workspace: Any) -> Any:
    """The point, its shift and two scratch rows, from the pointers that a kernel passes."""
    work = carray(workspace, WORKSPACE_HEADER + 3 * d)[WORKSPACE_HEADER:]
    return carray(x, d), work[:d], work[d : 2 * d], work[2 * d :]


@_viewing
def _shifted(x: Any, d: int, workspace: Any) -> Any:
    point, shift, z, t = _rows(x, d, workspace)
    for j in range(d):
        z[j] = point[j] - shift[j]
    return z, t


@helper
def _squares(z: Floats, t: Floats) -> float:
    for j in range(len(z)):
        t[j] = z[j] * z[j]
    return total(t)


@_viewing
def _rippled(x: Any, d: int, workspace: Any, amplitude: float) -> float:
    point, shift, t, _ = _rows(x, d, workspace)
    for j in range(d):
        z = point[j] - shift[j]
        t[j] = fma(z, z, 2.0 * amplitude * _sine_squared(z))
    return total(t)


def sphere(x: Any, d: int, workspace: Any) -> float:
    return _squares(*_shifted(x, d, workspace))


def rastrigin(x: Any, d: int, workspace: Any) -> float:
    return _rippled(x, d, workspace, 10.0)


def rastrigin_5(x: Any, d: int, workspace: Any) -> float:
    return _rippled(x, d, workspace, 5.0)


def rastrigin_steps(x: Any, d: int, workspace: Any) -> float:
    z, t = _shifted(x, d, workspace)
    for j in range(d):
        y = z[j] if abs(z[j]) < 0.5 else math.copysign(np.floor(2.0 * abs(z[j]) + 0.5), z[j]) / 2.0
        t[j] = fma(y, y, 20.0 * _sine_squared(y))
    return total(t)


def rosenbrock(x: Any, d: int, workspace: Any) -> float:
    z, t = _shifted(x, d, workspace)
    following = z[1:]
    for j in range(d - 1):
        t[j] = 100.0 * (following[j] - z[j] * z[j]) ** 2 + (z[j] - 1.0) ** 2
    return total(t[: d - 1])


def griewank(x: Any, d: int, workspace: Any) -> float:
    z, t = _shifted(x, d, workspace)
    bowl = _squares(z, t) / 4000.0
    for j in range(d):
        t[j] = 1.0 - 2.0 * _sine_squared(z[j] / (2.0 * math.pi * math.sqrt(j + 1.0)))
    product = 1.0
    for j in range(d):
        product *= t[j]
    return bowl + (1.0 - product)


def ackley(x: Any, d: int, workspace: Any) -> float:
    z, t = _shifted(x, d, workspace)
    radius = math.sqrt(_squares(z, t) / d)
    for j in range(d):
        t[j] = _sine_squared(z[j])
    return -20.0 * math.expm1(-0.2 * radius) - math.e * math.expm1(-2.0 * total(t) / d)


def schwefel(x: Any, d: int, workspace: Any) -> float:
    z, t = _shifted(x, d, workspace)
    for j in range(d):
        # Beyond 500 the formula has deeper valleys, which a shift would bring into the box.
        inside = min(max(z[j], -500.0), 500.0)
        t[j] = _SCHWEFEL_PEAK - inside * _sine(math.sqrt(abs(inside))) + abs(z[j] - inside)
    return total(t)


def schwefel_222(x: Any, d: int, workspace: Any) -> float:
    z, t = _shifted(x, d, workspace)
    product = 1.0
    for j in range(d):
        t[j] = abs(z[j])
        product *= t[j]
    return total(t) + product


def quadric(x: Any, d: int, workspace: Any) -> float:
    z, t = _shifted(x, d, workspace)
    for j in range(1, d):
        z[j] += z[j - 1]
    return _squares(z, t)


def step(x: Any, d: int, workspace: Any) -> float:
    z, t = _shifted(x, d, workspace)
    for j in range(d):
        z[j] = np.floor(z[j] + 0.5)
    return _squares(z, t)


def quartic_noise(x: Any, d: int, workspace: Any) -> float:
    z, t = _shifted(x, d, workspace)
    for j in range(d):
        t[j] = (j + 1.0) * (z[j] * z[j]) ** 2
    smooth = total(t)
    # The noise is a hash of the point, so that a run repeats.
    bits = np.uint64(0)
    for j in range(d):
        bits = scramble(bits + GAMMA + float_to_bits(z[j]))
    return smooth + cut(bits, 12, 52)


def penalized(x: Any, d: int, workspace: Any) -> float:
    z, t = _shifted(x, d, workspace)
    for j in range(d):
        t[j] = 100.0 * max(abs(z[j]) - 10.0, 0.0) ** 4
        z[j] = (z[j] + 1.0) / 4.0  # y - 1
    penalty, following = total(t), z[1:]
    for j in range(d - 1):
        t[j] = z[j] ** 2 * (1.0 + 10.0 * _sine_squared(following[j]))
    t[d - 1] = z[d - 1] ** 2 + 10.0 * _sine_squared(z[0])
    return math.pi / d * total(t) + penalty


@functools.cache
def compiled(name: str) -> Any:
    return c_function(globals()[name.replace("-", "_")], OBJECTIVE)
