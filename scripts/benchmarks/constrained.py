"""`auto` on CEC 2006's constrained problems, without models, and with differential evolution throughout.

The score is the share of 31 relative errors, from 1 down to 1e-6, that a feasible point reaches. `auto` was
tuned on other problems of the suite than these.
"""

import itertools
import multiprocessing

import numpy as np
import pygmo
from solvers import LONG_RUN_METHODS
from tabulate import tabulate

from ppso_mpi import Optimizer

PROBLEMS = (5, 8, 12, 14, 15, 16, 17, 21, 23, 24)
VARIANTS = {
    "auto": {},
    "unguided": {"guided": False},
    "with-de": {"methods": LONG_RUN_METHODS},
}
SIZES = ((8, 100), (64, 100), (8, 2500))  # ranks and rounds
SEEDS = range(3)
TARGETS = np.logspace(0, -6, 31)
EQUALITY_TOLERANCE = 1e-4  # the suite's own


def score(variant: str, size: tuple[int, int], number: int, seed: int) -> float:
    """Return the share of the targets that one run reaches, or 0 if it finds no feasible point."""
    definition = pygmo.cec2006(number)
    problem = pygmo.problem(definition)
    ranks, rounds = size
    bounds = np.transpose(problem.get_bounds())
    optimizer = Optimizer(
        bounds, swarms=ranks, max_evals=ranks * rounds, seed=seed, options=VARIANTS[variant]
    )
    equalities = slice(problem.get_nec())  # pygmo gives the value, the equalities, and then the inequalities
    while not optimizer.done:
        rows = np.array([problem.fitness(x) for x in optimizer.ask()])
        values, constraints = rows[:, 0], rows[:, 1:]
        constraints[:, equalities] = abs(constraints[:, equalities]) - EQUALITY_TOLERANCE
        optimizer.tell(values, constraints)
    if not optimizer.result.success:
        return 0.0
    optimum = problem.fitness(definition.best_known())[0]
    relative_error = (optimizer.result.fun - optimum) / abs(optimum)
    return float(np.mean(relative_error <= TARGETS))


def main() -> None:
    with multiprocessing.Pool() as pool:
        scores = pool.starmap(score, itertools.product(VARIANTS, SIZES, PROBLEMS, SEEDS), chunksize=1)
    means = np.reshape(scores, (len(VARIANTS), len(SIZES), -1)).mean(axis=2)
    rows = [(name, *by_size) for name, by_size in zip(VARIANTS, means)]
    headers = ["", *(f"{ranks} x {rounds}" for ranks, rounds in SIZES)]
    print(tabulate(rows, headers, "github", floatfmt=".2f"))


if __name__ == "__main__":
    main()
