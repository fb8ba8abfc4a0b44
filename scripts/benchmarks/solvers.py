"""The optimisers of the quality benchmark. Each runs until it gives up or `Finished` is raised."""

import contextlib
import logging
import tempfile
from collections.abc import Callable
from typing import Any

import numpy as np

from ppso_mpi import minimize
from ppso_mpi.algorithms.auto.portfolio import METHODS

Batch = Callable[[Any], np.ndarray]
Solver = Callable[[Batch, int, int, int], None]  # objective, dimensions, budget, seed
LOW, HIGH = -5.0, 5.0  # the bounds of every BBOB variable

LONG_RUN_METHODS = [name for name in METHODS if name != "trust-region"]
SWARM_COUNT = 8  # as `mpirun -n 8` would give
PYGMO_PARTICLES = 40
SCIPY_POPULATION_PER_DIMENSION = 15  # its default
SCIPY_SEARCH_SHARE = 0.8  # of the budget. The rest is for its polish
CMA_STARTS = 12
CMA_START_REACH = 4  # of the first mean, from the origin
CMA_SIGMA = 2.0


class Finished(Exception):
    """The budget is spent, or the last target is reached."""


def all_but(left_out: str) -> list[str]:
    """Return the names of the other methods that `auto` has in a long run."""
    return [name for name in LONG_RUN_METHODS if name != left_out]


def auto(**options: Any) -> Solver:
    """Return `auto` with these options, as a solver."""

    def solve(fun: Batch, dim: int, budget: int, seed: int) -> None:
        minimize(fun, [(LOW, HIGH)] * dim, vectorized=True, max_evals=budget, seed=seed, options=options)
        raise Finished  # it restarts by itself, so the few evaluations left over go unused

    return solve


def swarm(algorithm: str, particles: int | None) -> Solver:
    """Return a swarm method as a solver. With None, each swarm has the method's default particles."""

    def solve(fun: Batch, dim: int, budget: int, seed: int) -> None:
        sizes = {"swarms": SWARM_COUNT, "particles": particles, "max_evals": budget, "seed": seed}
        minimize(fun, [(LOW, HIGH)] * dim, vectorized=True, algorithm=algorithm, **sizes)
        raise Finished

    return solve


def pygmo_pso(fun: Batch, dim: int, budget: int, seed: int) -> None:
    """Run pygmo's PSO with its default coefficients."""
    import pygmo

    class Problem:
        def fitness(self, x: np.ndarray) -> np.ndarray:
            return fun([x])

        def get_bounds(self) -> tuple[list[float], list[float]]:
            return [LOW] * dim, [HIGH] * dim

    algorithm = pygmo.algorithm(pygmo.pso(gen=budget // PYGMO_PARTICLES, seed=seed))
    algorithm.evolve(pygmo.population(Problem(), PYGMO_PARTICLES, seed=seed))


def scipy_de(fun: Batch, dim: int, budget: int, seed: int) -> None:
    """Run SciPy's differential evolution, and then its polish."""
    from scipy.optimize import differential_evolution

    population = SCIPY_POPULATION_PER_DIMENSION * dim
    generations = int(SCIPY_SEARCH_SHARE * budget / population) - 1  # after the first population
    settings = {"maxiter": generations, "seed": seed, "updating": "deferred", "vectorized": True}
    differential_evolution(lambda x: fun(x.T), [(LOW, HIGH)] * dim, **settings)


def lshade(fun: Batch, dim: int, budget: int, seed: int) -> None:
    """Run minionpy's L-SHADE."""
    import minionpy

    finished = False

    def guarded(points: Any) -> list[float]:
        """Evaluate the points. `Finished` would not survive the C++ loop, so that runs on uncounted."""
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
    """Run pycma, with restarts that double the population."""
    import cma

    generator = np.random.default_rng(seed)
    default_population = 4 + int(3 * np.log(dim))
    for restart in range(CMA_STARTS):
        size = default_population * 2**restart
        options = {"bounds": [LOW, HIGH], "popsize": size, "seed": seed + restart + 1, "verbose": -9}
        mean = generator.uniform(-CMA_START_REACH, CMA_START_REACH, dim)
        search = cma.CMAEvolutionStrategy(mean, CMA_SIGMA, options)
        while not search.stop():
            points = search.ask()
            search.tell(points, fun(points).tolist())


def pyswarms_optimizer(particles: int, dim: int, reach: float) -> Any:
    """Return a pyswarms swarm within `reach` of the origin, for the speed benchmark, with its logging off."""
    # It opens a log file in the working folder.
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        import pyswarms

        bounds = (np.full(dim, -reach), np.full(dim, reach))
        coefficients = {"w": 0.729, "c1": 1.49, "c2": 1.49}
        optimizer = pyswarms.single.GlobalBestPSO(particles, dim, coefficients, bounds)
    logging.disable(logging.INFO)
    return optimizer
