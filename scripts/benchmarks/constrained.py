"""`auto` on CEC 2006's constrained problems, without its model, and without differential evolution.

The score is the share of 31 relative errors, from 1 down to 1e-6, that a feasible point reaches. `auto` was
tuned on other problems of the suite than these.
"""

import itertools
import multiprocessing

import numpy as np
import pygmo
from solvers import all_but
from tabulate import tabulate

from ppso_mpi import Optimizer

PROBLEMS = (5, 8, 12, 14, 15, 16, 17, 21, 23, 24)
VARIANTS = {"auto": {}, "unguided": {"guided": False}, "no-de": {"methods": all_but("de")}}
SIZES = ((8, 100), (64, 100), (8, 2500))  # ranks and rounds


def score(variant: str, size: tuple[int, int], number: int, seed: int) -> float:
    problem = pygmo.problem(definition := pygmo.cec2006(number))
    optimum, equalities = problem.fitness(definition.best_known())[0], slice(1, 1 + problem.get_nec())
    bounds = np.transpose(problem.get_bounds())
    optimizer = Optimizer(
        bounds, swarms=size[0], max_evals=size[0] * size[1], seed=seed, options=VARIANTS[variant]
    )
    while not optimizer.done:
        rows = np.array([problem.fitness(x) for x in optimizer.ask()])
        rows[:, equalities] = abs(rows[:, equalities]) - 1e-4
        optimizer.tell(rows[:, 0], rows[:, 1:])
    result = optimizer.result
    return result.success * float(np.mean((result.fun - optimum) / abs(optimum) <= np.logspace(0, -6, 31)))


if __name__ == "__main__":
    with multiprocessing.Pool() as pool:
        scores = pool.starmap(score, itertools.product(VARIANTS, SIZES, PROBLEMS, range(3)), chunksize=1)
    means = np.reshape(scores, (len(VARIANTS), len(SIZES), -1)).mean(axis=2)
    rows = [(name, *each) for name, each in zip(VARIANTS, means)]
    print(tabulate(rows, ("", *(f"{ranks} x {rounds}" for ranks, rounds in SIZES)), "github", floatfmt=".2f"))
