"""The catalogue of built-in functions: `NAME`, `shifted-NAME`, `cec2013:N` and `bbob:N[:INSTANCE]`."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ppso_mpi.errors import InputError, import_extra, unknown
from ppso_mpi.problem.space import Space
from ppso_mpi.swarm.scores import Floats


class Entry(NamedTuple):
    reach: float  # the usual bounds are ±reach
    optimum: float  # every coordinate of the minimiser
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
SUITES = {
    "cec2013": (28, Entry(100, np.nan, "CEC 2013, through pygmo")),
    "bbob": (24, Entry(5, np.nan, "BBOB, through ioh; bbob:N:I is instance I")),
}
_CEC_DIMENSIONS = (2, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100)


def look_up(name: str) -> Entry:
    if match := re.fullmatch(r"(cec2013):(\d+)|(bbob):(\d+)(:[1-9]\d{0,5})?", name):
        suite = match[1] or match[3]
        size, entry = SUITES[suite]
        if not 1 <= int(match[2] or match[4]) <= size:
            raise InputError(f"{suite} has functions {suite}:1 to {suite}:{size}, not {name}.")
        return entry
    if name.removeprefix("shifted-") not in FUNCTIONS:
        raise unknown("function", name, [*FUNCTIONS, "shifted-NAME", "cec2013:N", "bbob:N"])
    return FUNCTIONS[name.removeprefix("shifted-")]


def usual_bounds(name: str) -> tuple[float, float]:
    reach = look_up(name.strip().lower()).reach
    return -reach, reach


def shifted_optimum(space: Space) -> Floats:
    """Where `shifted-NAME` has its minimum: a fixed, irregular point in the middle 80% of the box."""
    places = (np.arange(1, len(space) + 1) * (5**0.5 - 1) / 2) % 1.0
    return space.snap_to_valid((space.low + (0.1 + 0.8 * places) * (space.high - space.low))[None])[0]


def suite_function(name: str, dimensions: int) -> Callable[[Floats], Any]:
    """`cec2013:N` or `bbob:N[:INSTANCE]`, as a function of a batch of points."""
    suite, *numbers = name.split(":")
    return (_cec2013 if suite == "cec2013" else _bbob)(dimensions, *map(int, numbers))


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
