"""The built-in functions as compiled code.

Each takes a pointer `x` to a point, its length `d`, and a pointer to the workspace that swarm/layout.py
describes. In each, `z` is the point less the shift. A loop that vectorises fills the scratch row `terms`, and
`total` adds that up in a fixed order. The numbers in a formula are those of its usual definition.
"""

import functools
import math
from typing import Any

import numpy as np

from ppso_mpi.swarm.intrinsics import OBJECTIVE, float_to_bits, fma, row_at
from ppso_mpi.swarm.jit import c_function
from ppso_mpi.swarm.layout import WORKSPACE_HEADER
from ppso_mpi.swarm.pipeline import helper
from ppso_mpi.swarm.scores import Floats
from ppso_mpi.swarm.streams import GAMMA, scramble, uniform_from_draw
from ppso_mpi.swarm.vectors import total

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
_SCHWEFEL_PEAK = 418.9828872724338  # the greatest value of z sin(sqrt |z|) within ±500


@helper
def _sine_near_zero(r: float) -> float:
    """Return sin(pi r) for |r| <= 1/2, to rounding error. The C library's sine would not vectorise."""
    c = _SINE
    square = r * r
    fourth = square * square
    # The odd and the even powers of the square are two chains, which the CPU works on side by side.
    odd = fma(fma(fma(c[0], fourth, c[2]), fourth, c[4]), fourth, c[6])
    even = fma(fma(fma(c[1], fourth, c[3]), fourth, c[5]), fourth, c[7])
    return r * fma(odd, square, even)


@helper
def _sine_squared(x: float) -> float:
    """Return sin(pi x)^2, which is (1 - cos(2 pi x)) / 2."""
    sine = _sine_near_zero(x - np.rint(x))
    return sine * sine


@helper
def _sine(angle: float) -> float:
    """Return sin(angle)."""
    half_turns = angle * (1.0 / math.pi)
    nearest = np.rint(half_turns)
    parity = nearest - 2.0 * np.floor(0.5 * nearest)
    return _sine_near_zero(half_turns - nearest) * (1.0 - 2.0 * parity)


@helper
def _rows(x: Any, d: int, workspace: Any) -> Any:
    """Return the point, its shift and two scratch rows, from the pointers that a kernel passes."""
    shift = row_at(workspace, WORKSPACE_HEADER, d)
    first_scratch = row_at(workspace, WORKSPACE_HEADER + d, d)
    second_scratch = row_at(workspace, WORKSPACE_HEADER + 2 * d, d)
    return row_at(x, 0, d), shift, first_scratch, second_scratch


@helper
def _shifted(x: Any, d: int, workspace: Any) -> Any:
    """Return the point less its shift, and a scratch row."""
    point, shift, z, terms = _rows(x, d, workspace)
    for j in range(d):
        z[j] = point[j] - shift[j]
    return z, terms


@helper
def _sum_of_squares(z: Floats, terms: Floats) -> float:
    for j in range(len(z)):
        terms[j] = z[j] * z[j]
    return total(terms)


@helper
def _rastrigin(x: Any, d: int, workspace: Any, amplitude: float) -> float:
    """Return the sum of z^2 + amplitude (1 - cos(2 pi z))."""
    point, shift, terms, _ = _rows(x, d, workspace)
    for j in range(d):
        z = point[j] - shift[j]
        terms[j] = fma(z, z, 2.0 * amplitude * _sine_squared(z))
    return total(terms)


def sphere(x: Any, d: int, workspace: Any) -> float:
    return _sum_of_squares(*_shifted(x, d, workspace))


def rastrigin(x: Any, d: int, workspace: Any) -> float:
    return _rastrigin(x, d, workspace, 10.0)


def rastrigin_5(x: Any, d: int, workspace: Any) -> float:
    return _rastrigin(x, d, workspace, 5.0)


def rastrigin_steps(x: Any, d: int, workspace: Any) -> float:
    """Return Rastrigin's function, with each coordinate beyond ±1/2 rounded to a multiple of 1/2."""
    z, terms = _shifted(x, d, workspace)
    for j in range(d):
        y = z[j] if abs(z[j]) < 0.5 else math.copysign(np.floor(2.0 * abs(z[j]) + 0.5), z[j]) / 2.0
        terms[j] = fma(y, y, 20.0 * _sine_squared(y))
    return total(terms)


def rosenbrock(x: Any, d: int, workspace: Any) -> float:
    z, terms = _shifted(x, d, workspace)
    following = z[1:]
    for j in range(d - 1):
        terms[j] = 100.0 * (following[j] - z[j] * z[j]) ** 2 + (z[j] - 1.0) ** 2
    return total(terms[: d - 1])


def griewank(x: Any, d: int, workspace: Any) -> float:
    z, terms = _shifted(x, d, workspace)
    bowl = _sum_of_squares(z, terms) / 4000.0
    for j in range(d):
        turns = z[j] / (2.0 * math.pi * math.sqrt(j + 1.0))
        terms[j] = 1.0 - 2.0 * _sine_squared(turns)  # cos(z / sqrt(j + 1))
    product = 1.0
    for j in range(d):
        product *= terms[j]
    return bowl + (1.0 - product)


def ackley(x: Any, d: int, workspace: Any) -> float:
    z, terms = _shifted(x, d, workspace)
    radius = math.sqrt(_sum_of_squares(z, terms) / d)
    for j in range(d):
        terms[j] = _sine_squared(z[j])
    return -20.0 * math.expm1(-0.2 * radius) - math.e * math.expm1(-2.0 * total(terms) / d)


def schwefel(x: Any, d: int, workspace: Any) -> float:
    z, terms = _shifted(x, d, workspace)
    for j in range(d):
        # Beyond 500 the formula has deeper valleys, which a shift would bring into the box.
        inside = min(max(z[j], -500.0), 500.0)
        terms[j] = _SCHWEFEL_PEAK - inside * _sine(math.sqrt(abs(inside))) + abs(z[j] - inside)
    return total(terms)


def schwefel_222(x: Any, d: int, workspace: Any) -> float:
    z, terms = _shifted(x, d, workspace)
    product = 1.0
    for j in range(d):
        terms[j] = abs(z[j])
        product *= terms[j]
    return total(terms) + product


def quadric(x: Any, d: int, workspace: Any) -> float:
    z, terms = _shifted(x, d, workspace)
    for j in range(1, d):
        z[j] += z[j - 1]
    return _sum_of_squares(z, terms)


def step(x: Any, d: int, workspace: Any) -> float:
    z, terms = _shifted(x, d, workspace)
    for j in range(d):
        z[j] = np.floor(z[j] + 0.5)
    return _sum_of_squares(z, terms)


def quartic_noise(x: Any, d: int, workspace: Any) -> float:
    z, terms = _shifted(x, d, workspace)
    for j in range(d):
        terms[j] = (j + 1.0) * (z[j] * z[j]) ** 2
    smooth = total(terms)
    # The noise is a hash of the point, so that a run repeats.
    bits = np.uint64(0)
    for j in range(d):
        bits = scramble(bits + GAMMA + float_to_bits(z[j]))
    return smooth + uniform_from_draw(bits)


def penalized(x: Any, d: int, workspace: Any) -> float:
    z, terms = _shifted(x, d, workspace)
    for j in range(d):
        terms[j] = 100.0 * max(abs(z[j]) - 10.0, 0.0) ** 4
        z[j] = (z[j] + 1.0) / 4.0  # y - 1, in the usual notation
    penalty = total(terms)
    following = z[1:]
    for j in range(d - 1):
        terms[j] = z[j] ** 2 * (1.0 + 10.0 * _sine_squared(following[j]))
    terms[d - 1] = z[d - 1] ** 2 + 10.0 * _sine_squared(z[0])
    return math.pi / d * total(terms) + penalty


@functools.cache
def compiled(name: str) -> Any:
    """Return the machine code of the function that has this name in the catalogue."""
    return c_function(globals()[name.replace("-", "_")], OBJECTIVE)
