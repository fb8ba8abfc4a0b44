"""`auto` with and without coordinate mutation, where BFGS and axis search cannot run."""

import numpy as np
from solvers import all_but
from tabulate import tabulate

from ppso_mpi import minimize
from ppso_mpi.functions.catalogue import usual_bounds

DIMENSIONS = 2500
BUDGET = 100_000
SEEDS = range(3)
VARIANTS = {"auto": {}, "no-coordinate-mutation": {"methods": all_but("coordinate-mutation")}}


def median_value(options: dict[str, list[str]]) -> float:
    """Return the median, over the seeds, of the value that `auto` reaches with these options."""
    bounds = [usual_bounds("rastrigin")] * DIMENSIONS
    runs = [
        minimize("shifted-rastrigin", bounds, max_evals=BUDGET, seed=seed, options=options) for seed in SEEDS
    ]
    return float(np.median([run.fun for run in runs]))


def main() -> None:
    row = [f"{DIMENSIONS:,}-D Rastrigin, {BUDGET:,} evaluations", *map(median_value, VARIANTS.values())]
    print(tabulate([row], [f"median of {len(SEEDS)}", *VARIANTS], "github", floatfmt=".3g"))


if __name__ == "__main__":
    main()
