"""`auto` with and without coordinate mutation, where BFGS and axis search cannot run."""

import numpy as np
from solvers import all_but
from tabulate import tabulate

from ppso_mpi import minimize
from ppso_mpi.algorithms.auto.portfolio import METHODS
from ppso_mpi.functions.catalogue import usual_bounds

CASES = {
    "2,500-D Rastrigin, 100,000 evaluations": ("rastrigin", 2500, {"max_evals": 100_000}),
}
VARIANTS = {"auto": list(METHODS), "no-coordinate-mutation": all_but("coordinate-mutation")}


def median(function: str, dim: int, sizes: dict[str, int], methods: list[str]) -> float:
    problem = (f"shifted-{function}", [usual_bounds(function)] * dim)
    runs = [minimize(*problem, seed=seed, options={"methods": methods}, **sizes) for seed in range(3)]
    return float(np.median([run.fun for run in runs]))


if __name__ == "__main__":
    rows = [(name, *(median(*case, each) for each in VARIANTS.values())) for name, case in CASES.items()]
    print(tabulate(rows, ("median of 3", *VARIANTS), "github", floatfmt=".3g"))
