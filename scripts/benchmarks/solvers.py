"""The optimisers of the quality benchmark. Each runs until it gives up or `Finished` is raised."""

import contextlib
import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from ppso_mpi import minimize
from ppso_mpi.algorithms.auto.portfolio import METHODS

Batch = Callable[[Any], np.ndarray]
Solver = Callable[[Batch, int, int, int], None]  # objective, dimensions, budget, seed
LOW, HIGH = -5.0, 5.0


class Finished(Exception):
    """The budget is spent, or the last target is reached."""


def all_but(left_out: str) -> list[str]:
    return [name for name in METHODS if name != left_out]


def auto(**options: Any) -> Solver:
    def solve(fun: Batch, dim: int, budget: int, seed: int) -> None:
        minimize(fun, [(LOW, HIGH)] * dim, vectorized=True, max_evals=budget, seed=seed, options=options)
        raise Finished  # it restarts by itself, so the few evaluations left over go unused

    return solve


def swarm(algorithm: str, particles: int | None) -> Solver:
    """On 8 swarms, as `mpirun -n 8` would give it."""

    def solve(fun: Batch, dim: int, budget: int, seed: int) -> None:
        sizes = {"swarms": 8, "particles": particles, "max_evals": budget, "seed": seed}
        minimize(fun, [(LOW, HIGH)] * dim, vectorized=True, algorithm=algorithm, **sizes)
        raise Finished

    return solve


def pygmo_pso(fun: Batch, dim: int, budget: int, seed: int) -> None:
    import pygmo

    class Problem:
        def fitness(self, x: np.ndarray) -> np.ndarray:
            return fun([x])

        def get_bounds(self) -> tuple[list[float], list[float]]:
            return [LOW] * dim, [HIGH] * dim

    pygmo.algorithm(pygmo.pso(gen=budget // 40, seed=seed)).evolve(pygmo.population(Problem(), 40, seed=seed))


def scipy_de(fun: Batch, dim: int, budget: int, seed: int) -> None:
    from scipy.optimize import differential_evolution

    generations = int(0.8 * budget / (15 * dim)) - 1  # the rest of the budget is for its polish
    settings = {"maxiter": generations, "seed": seed, "updating": "deferred", "vectorized": True}
    differential_evolution(lambda x: fun(x.T), [(LOW, HIGH)] * dim, **settings)


def lshade(fun: Batch, dim: int, budget: int, seed: int) -> None:
    import minionpy

    finished = False

    def guarded(points: Any) -> list[float]:
        """An exception would not survive its C++ loop, so it runs on with nothing counted."""
        nonlocal finished
        try:
            return fun(points).tolist()
        except Finished:
            finished = True
            return [1e300] * len(points)

    minionpy.Minimizer(guarded, [(LOW, HIGH)] * dim, algo="LSHADE", maxevals=budget, seed=seed).optimize()
    if finished:
        raise Finished


def ipop_cma(fun: Batch, dim: int, budget: int, seed: int) -> None:
    import cma

    generator = np.random.default_rng(seed)
    for restart in range(12):
        size = (4 + int(3 * np.log(dim))) * 2**restart
        options = {"bounds": [LOW, HIGH], "popsize": size, "seed": seed + restart + 1, "verbose": -9}
        search = cma.CMAEvolutionStrategy(generator.uniform(-4, 4, dim), 2.0, options)
        while not search.stop():
            points = search.ask()
            search.tell(points, fun(points).tolist())


def pyswarms_optimizer(particles: int, dim: int, reach: float) -> Any:
    import tempfile

    # It opens a log file in the working folder.
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        import pyswarms

        bounds = (np.full(dim, -reach), np.full(dim, reach))
        optimizer = pyswarms.single.GlobalBestPSO(
            particles, dim, {"w": 0.729, "c1": 1.49, "c2": 1.49}, bounds
        )
    logging.disable(logging.INFO)
    return optimizer
