"""The catalogue of built-in functions: `NAME`, `shifted-NAME`, `cec2013:N` and `bbob:N[:INSTANCE]`."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ppso_mpi.errors import InputError, import_extra, unknown
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.swarm.scores import Floats


class Entry(NamedTuple):
    """What is known of a built-in function, or of all the functions of a suite."""

    reach: float  # the usual bounds are ±reach
    optimum: float  # every coordinate of the minimiser, or NaN if they differ
    summary: str


FUNCTIONS = {
    "sphere": Entry(100, 0, "sum of squares"),
    "rosenbrock": Entry(30, 1, "a curved, narrow valley"),
    "rastrigin": Entry(5.12, 0, "a bowl with a local minimum at each whole number"),
    "griewank": Entry(600, 0, "a wide bowl with coupled ripples"),
    "ackley": Entry(32, 0, "a rippled plain with one funnel"),
    "schwefel": Entry(500, 420.9687462275036, "deep, distant minima; the best is near a corner"),
    "rastrigin-5": Entry(5.12, 0, "Rastrigin with Sugimoto's amplitude of 5"),
    "rastrigin-steps": Entry(5.12, 0, "non-continuous Rastrigin"),
    "schwefel-222": Entry(10, 0, "sum plus product of magnitudes"),
    "quadric": Entry(100, 0, "squares of running sums"),
    "step": Entry(100, 0, "a terraced bowl"),
    "quartic-noise": Entry(1.28, 0, "weighted fourth powers, plus noise hashed from the point"),
    "penalized": Entry(50, -1, "generalised penalised function 1"),
}
# By name, the number of functions in each suite, and their entry.
SUITES = {
    "cec2013": (28, Entry(100, np.nan, "CEC 2013, through pygmo")),
    "bbob": (24, Entry(5, np.nan, "BBOB, through ioh; bbob:N:I is instance I")),
}
_CEC_DIMENSIONS = (2, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100)
_SUITE_NAME = re.compile(r"cec2013:\d+|bbob:\d+(:[1-9]\d{0,5})?")

# A shifted optimum keeps this share of the range from each bound, and so lies within the rest.
_SHIFT_MARGIN = 0.1
_SHIFT_SPAN = 0.8


def look_up(name: str) -> Entry:
    """Return the entry of a function, or raise InputError if none has this name."""
    if _SUITE_NAME.fullmatch(name):
        suite, number, *_ = name.split(":")
        size, entry = SUITES[suite]
        if not 1 <= int(number) <= size:
            raise InputError(f"{suite} has functions {suite}:1 to {suite}:{size}, not {name}.")
        return entry
    unshifted = name.removeprefix("shifted-")
    if unshifted not in FUNCTIONS:
        raise unknown("function", name, [*FUNCTIONS, "shifted-NAME", "cec2013:N", "bbob:N"])
    return FUNCTIONS[unshifted]


def usual_bounds(name: str) -> tuple[float, float]:
    """Return the bounds that the literature gives each variable of this function."""
    reach = look_up(name.strip().lower()).reach
    return -reach, reach


def shifted_optimum(space: Space) -> Floats:
    """Return where `shifted-NAME` has its minimum: a fixed, irregular point in the middle 80% of the box."""
    places = (np.arange(1, len(space) + 1) * (5**0.5 - 1) / 2) % 1.0  # multiples of the golden ratio
    point = space.low + (_SHIFT_MARGIN + _SHIFT_SPAN * places) * (space.high - space.low)
    return space.point_at(point)


def suite_function(name: str, dimensions: int) -> Callable[[Floats], Any]:
    """Return `cec2013:N` or `bbob:N[:INSTANCE]`, as a function of a batch of points."""
    suite, *numbers = name.split(":")
    make = _cec2013 if suite == "cec2013" else _bbob
    return make(dimensions, *map(int, numbers))


def _cec2013(dimensions: int, number: int) -> Callable[[Floats], Any]:
    if dimensions not in _CEC_DIMENSIONS:
        raise InputError(f"cec2013 is defined in {_CEC_DIMENSIONS} dimensions, not {dimensions}.")
    pygmo = import_extra("pygmo", "suites")
    fitness = pygmo.problem(pygmo.cec2013(number, dimensions)).fitness
    return lambda points: [fitness(point) for point in points]


def _bbob(dimensions: int, number: int, instance: int = 1) -> Callable[[Floats], Any]:
    if dimensions < 2:
        raise InputError("bbob needs at least 2 dimensions.")
    problem = import_extra("ioh", "suites").get_problem(number, instance, dimensions)
    return lambda points: problem(points.tolist())
