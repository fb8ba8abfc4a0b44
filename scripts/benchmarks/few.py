"""`auto` against its peers on BBOB with very few evaluations.

The score is the share of 26 targets, from 1e3 down to 1e-2, that a run reaches. Each rank evaluates one point
per round. On several ranks, only the peers that can fill a batch run.
"""

import argparse
import functools
import itertools
import multiprocessing
from multiprocessing.pool import Pool

import ioh
import numpy as np
import rounds
from contest import Run, add_shared_arguments, applies, result
from design_problem import NO_MARGINS, DesignProblem, Outcome, Point
from quality import FUNCTIONS
from solvers import HIGH, LOW
from tabulate import tabulate

from ppso_mpi import Integer, Real

TARGETS = np.logspace(3, -2, 26)
LEVELS_BY_FIFTH = (2, 4, 8, 16, 0)  # of each fifth of a mixed problem's variables. 0 stands for a real one
GRID_REACH = 4

error_function = functools.cache(rounds.bbob)


def grid(levels: int, optimum: float) -> np.ndarray:
    """Return what an integer's values stand for, as in bbob-mixint (Tušar, Brockhoff and Hansen, 2019).

    They are evenly spaced, and shifted so that the nearest to the optimum lies on it.
    """
    places = np.linspace(-GRID_REACH, GRID_REACH, levels + 2)[1:-1]
    return places - places[np.argmin(abs(places - optimum))] + optimum


def evaluate(function: int, instance: int, grids: dict[str, np.ndarray], point: Point) -> Outcome:
    """Return the error above the optimum. `grids` has the integer variables."""
    x = [grids[name][value] if name in grids else value for name, value in point.items()]
    return float(error_function(function, instance, len(x))([x])[0]), NO_MARGINS


def bbob_problem(function: int, instance: int, dim: int, budget: int, is_mixed: bool) -> DesignProblem:
    variables: dict[str, Real | Integer] = {}
    grids = {}
    for index, optimum in enumerate(ioh.get_problem(function, instance, dim).optimum.x):
        name = f"x{index}"
        levels = LEVELS_BY_FIFTH[5 * index // dim] if is_mixed else 0
        variables[name] = Integer(0, levels - 1) if levels else Real(LOW, HIGH)
        if levels:
            grids[name] = grid(levels, optimum)
    title = f"{'mixint' if is_mixed else 'bbob'}-f{function}-i{instance}-{dim}d"
    return DesignProblem(title, variables, functools.partial(evaluate, function, instance, grids), budget, 0)


def score(
    pool: Pool, solver: str, dim: int, case: tuple[int, int], options: argparse.Namespace
) -> float | None:
    """Return a solver's mean share of the targets, or None if it does not apply."""
    ranks, round_count = case
    instances = range(options.first_instance, options.first_instance + options.instances)
    runs = []
    for function, instance in itertools.product(FUNCTIONS, instances):
        problem = bbob_problem(function, instance, dim, ranks * round_count, options.mixed)
        runs.append(Run(solver, problem, ranks, 1000 * instance + 20 * function, options.cache, TARGETS[-1]))
    if not applies(solver, runs[0].problem, ranks):
        return None
    errors = np.array(pool.map(result, runs, chunksize=1))
    return float(np.mean(errors[:, None] <= TARGETS))


def ranks_by_rounds(text: str) -> tuple[int, int]:
    ranks, round_count = text.split("x")
    return int(ranks), int(round_count)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "cases",
        nargs="*",
        type=ranks_by_rounds,
        metavar="RANKSxROUNDS",
        help="default: 1x120 8x15, or 1x500 with --mixed",
    )
    parser.add_argument("--dims", type=int, nargs="+", help="default: 5 10, or 10 with --mixed")
    parser.add_argument("--instances", type=int, default=1, help="how many")
    parser.add_argument("--first-instance", type=int, default=1)
    parser.add_argument("--mixed", action="store_true", help="make the first 80%% of the variables integers")
    add_shared_arguments(parser)
    options = parser.parse_args()
    cases = options.cases or ([(1, 500)] if options.mixed else [(1, 120), (8, 15)])
    dims = options.dims or ([10] if options.mixed else [5, 10])

    columns = list(itertools.product(dims, cases))
    with multiprocessing.Pool(options.jobs) as pool:
        rows = [
            [solver, *(score(pool, solver, dim, case, options) for dim, case in columns)]
            for solver in options.solvers
        ]
    headers = ["", *(f"{dim}-D, {ranks} x {round_count}" for dim, (ranks, round_count) in columns)]
    print(tabulate(rows, headers, "github", floatfmt=".3f"))


if __name__ == "__main__":
    main()
