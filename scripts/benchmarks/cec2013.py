"""`auto` on CEC 2013 at 30-D against the PAPSO column of Chai's Table 2.

The paper gives no budget, so `auto` gets the 40,000 evaluations of our own runs of PAPSO.
"""

import argparse
import itertools
import multiprocessing
import sys
from pathlib import Path

import numpy as np
from tabulate import tabulate

from ppso_mpi import minimize

sys.path.append(str(Path(__file__).parents[1] / "papers"))
from chai import STEPS, TABLE

PAPSO_30D = 6
OPTIMA = [*range(-1400, 0, 100), *range(100, 1500, 100)]


def solve(number: int, seed: int) -> float:
    solved = OPTIMA[number - 1] + 1e-8  # stopping there only saves time
    return minimize(
        f"cec2013:{number}", [(-100, 100)] * 30, max_evals=40 * STEPS, seed=seed, target=solved
    ).fun


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    with multiprocessing.Pool(options.jobs) as pool:
        values = pool.starmap(solve, itertools.product(TABLE, range(options.runs)), chunksize=1)
    rows = []
    for (number, published), mean in zip(TABLE.items(), np.reshape(values, (28, -1)).mean(axis=1)):
        is_level = float(f"{mean:.2e}") <= published[PAPSO_30D]  # the paper prints three digits
        rows.append((number, OPTIMA[number - 1], mean, published[PAPSO_30D], "yes" if is_level else "no"))
    print(tabulate(rows, ("f", "optimum", "auto", "PAPSO", "equal or better"), "github", floatfmt=".5g"))
    print(
        f"\nEqual or better on {sum(row[-1] == 'yes' for row in rows)} of 28; means of {options.runs} runs."
    )
