"""Solution quality on BBOB: the share of 51 targets, from 1e2 down to 1e-8, reached within a budget."""

import argparse
import contextlib
import itertools
import multiprocessing
from typing import Any

import ioh
import numpy as np
import solvers
from tabulate import tabulate

from ppso_mpi.algorithms.auto.portfolio import METHODS
from ppso_mpi.algorithms.catalogue import RECIPES

TARGETS = np.logspace(2, -8, 51)
PEERS = {
    "pygmo-pso": solvers.pygmo_pso,
    "scipy-de": solvers.scipy_de,
    "l-shade": solvers.lshade,
    "ipop-cma": solvers.ipop_cma,
}
ABLATIONS = {
    **{f"no-{name}": solvers.auto(methods=solvers.all_but(name)) for name in METHODS},
    "no-reward": solvers.auto(reward=1),
}
SWARMS = {
    f"{name}{label}": solvers.swarm(name, particles)
    for label, particles in (("", None), ("/10", 10))
    for name in RECIPES
    if name != "auto"
}
SOLVERS = {"auto": solvers.auto(), **PEERS, **ABLATIONS, **SWARMS}


def score(name: str, dim: int, budget: int, function: int, instance: int) -> float:
    problem = ioh.get_problem(function, instance, dim)
    optimum, spent, error = problem.optimum.y, 0, np.inf

    def counted(points: Any) -> np.ndarray:
        nonlocal spent, error
        if spent >= budget or error <= TARGETS[-1]:
            raise solvers.Finished
        values = np.array(problem(np.asarray(points).tolist()))
        error = min(error, values[: budget - spent].min() - optimum)
        spent += len(values)
        return values

    with contextlib.suppress(solvers.Finished):
        for restart in itertools.count():
            SOLVERS[name](counted, dim, budget, 100_000 * restart + 1000 * instance + 20 * function)
    return float(np.mean(error <= TARGETS))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dim", type=int, default=10)
    parser.add_argument("--budgets", type=int, nargs="+", default=[100, 1000, 10_000], help="per dimension")
    parser.add_argument("--instances", type=int, default=3, help="1 to this; auto was tuned on 101 to 108")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=["auto", *PEERS])
    parser.add_argument("--ablation", dest="solvers", action="store_const", const=["auto", *ABLATIONS])
    swarms = "the swarm methods, with their default particles and with 10"
    parser.add_argument("--swarms", dest="solvers", action="store_const", const=list(SWARMS), help=swarms)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    functions, instances = range(1, 25), range(1, options.instances + 1)
    with multiprocessing.Pool(options.jobs) as pool:
        for budget in options.budgets:
            rows = []
            for name in options.solvers:
                runs = itertools.product([name], [options.dim], [budget * options.dim], functions, instances)
                scores = np.reshape(pool.starmap(score, runs, chunksize=1), (24, -1)).mean(axis=1)
                rows.append([name, f"{scores.mean():.3f}", *(f"{100 * each:.0f}" for each in scores)])
            print(f"\n{options.dim}-D, {budget:,} x D, instances 1-{options.instances}; % by function")
            print(
                tabulate(rows, ["", "score", *map(str, functions)], "plain", disable_numparse=True),
                flush=True,
            )


if __name__ == "__main__":
    main()
