"""The algorithms that have names, and the building of one for a run."""

import copy
from collections.abc import Mapping
from typing import Any

from ppso_mpi.algorithms.algorithm import Algorithm
from ppso_mpi.algorithms.auto.portfolio import Portfolio
from ppso_mpi.algorithms.front.decomposition import Decomposition
from ppso_mpi.algorithms.part import Part
from ppso_mpi.algorithms.pso.recipes import PSO_RECIPES
from ppso_mpi.errors import InputError, unknown

# By name, each algorithm's summary and its parts.
RECIPES: dict[str, tuple[str, tuple[Part, ...]]] = {
    "auto": (
        "the default: a portfolio of CMA-ES, BFGS, a trust region and others",
        (Portfolio(),),
    ),
    **PSO_RECIPES,
}


def build(algorithm: Any, options: Mapping[str, Any] | None = None, is_for_front: bool = False) -> Algorithm:
    """Return a fresh algorithm for one run.

    Args:
        algorithm: A name in `RECIPES`, or the user's own `Algorithm`, which is copied.
        options: The options to change, by name.
        is_for_front: True if there are several objectives. Only `auto` is then accepted, and it means
            the search for a front.
    """
    is_named = not isinstance(algorithm, Algorithm)
    if is_named:
        algorithm = _named(algorithm)
    if is_for_front:
        if not isinstance(algorithm.motion, Portfolio):
            raise InputError(
                f"{algorithm.name} seeks one best point, so with several objectives leave out algorithm."
            )
        algorithm = Algorithm(Decomposition(), name="auto")
    if is_named and options is None:  # a recipe's own options have been checked
        return algorithm
    return algorithm.configured(options)


def _named(given: Any) -> Algorithm:
    """Return a fresh algorithm, made of copies of a recipe's parts."""
    name = str(given).strip().lower()
    if name not in RECIPES:
        raise unknown("algorithm", given, RECIPES)
    _, parts = RECIPES[name]
    return Algorithm(*map(copy.copy, parts), name=name)
