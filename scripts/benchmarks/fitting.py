"""How many fitting problems `fit` solves, beside SciPy's least_squares and DFO-LS with random restarts.

Each bound is 2 to 20 times off the best parameters. Solved means a sum of squares within 1e-4 of the best
known, or 1% when the model's outputs have six digits. Every call counts, and a run
ends once it has solved its problem. The peers run both on the
parameters and on their logarithms, and with six digits SciPy's differences are lengthened to 1e-3.
"""

import argparse
import contextlib
import functools
import itertools
import logging
import multiprocessing
import warnings
from collections.abc import Callable

import numpy as np
from regressions import REGRESSIONS
from scipy.optimize import least_squares
from solvers import Finished
from tabulate import tabulate

from ppso_mpi import fit

Residuals = Callable[[np.ndarray], np.ndarray]
CASES = ((25, False), (100, False), (25, True), (100, True))  # calls per (n + 1), and whether rounded


def ours(
    residuals: Residuals, box: np.ndarray, calls: int, seed: int, _: bool, swarms: int | None = None
) -> None:
    fit(residuals, box, max_evals=calls, seed=seed, swarms=swarms)
    raise Finished


def scipy_lsq(residuals: Residuals, box: np.ndarray, _: int, seed: int, is_rounded: bool) -> None:
    start = np.random.default_rng(seed).uniform(*box.T)
    least_squares(
        residuals, start, bounds=box.T, x_scale=np.ptp(box, axis=1), diff_step=1e-3 if is_rounded else None
    )


def dfo_ls(residuals: Residuals, box: np.ndarray, calls: int, seed: int, _: bool) -> None:
    import dfols

    np.random.seed(seed)
    start = np.random.default_rng(seed).uniform(*box.T)
    dfols.solve(
        residuals, start, bounds=tuple(box.T), scaling_within_bounds=True, maxfun=calls, do_logging=False
    )


def in_logs(solver: Callable[..., None], residuals: Residuals, box: np.ndarray, *rest: object) -> None:
    """The logarithms are mapped to [1, 2], so that a relative step means the same for all."""
    low = box[:, 0]
    ratio = box[:, 1] / box[:, 0]
    solver(lambda u: residuals(low * ratio ** (u - 1)), np.array([(1.0, 2.0)] * len(box)), *rest)


SOLVERS: dict[str, Callable[..., None]] = {
    "fit": ours,
    "fit, 8 ranks": functools.partial(ours, swarms=8),
    "least_squares": scipy_lsq,
    "least_squares, logs": functools.partial(in_logs, scipy_lsq),
    "DFO-LS": dfo_ls,
    "DFO-LS, logs": functools.partial(in_logs, dfo_ls),
}


def is_solved(solver: str, per_parameter: int, is_rounded: bool, name: str, instance: int) -> bool:
    warnings.simplefilter("ignore")
    model, truth, times, noise = REGRESSIONS[name]
    chance = np.random.default_rng([instance, *name.encode()])
    t = np.linspace(*times)
    data = model(np.array(truth, dtype=float), t)
    data += noise * data.std() * chance.normal(size=len(data))
    tight = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-14)
    known = least_squares(lambda b: model(b, t) - data, truth, x_scale=np.abs(truth), **tight)
    box = np.sort(known.x[:, None] * chance.uniform(2, 20, (len(truth), 2)) ** [-1, 1], axis=1)
    calls = left = per_parameter * (len(truth) + 1)
    goal = 2 * known.cost * (1.01 if is_rounded else 1.0001)
    best = (np.inf, np.inf)  # the least sum of squares seen, and the true one there

    def counted(b: np.ndarray) -> np.ndarray:
        nonlocal left, best
        left -= 1
        if left < 0 or best[1] <= goal:
            raise Finished
        exact = model(np.asarray(b), t)
        seen = np.array([float(f"{each:.5e}") for each in exact]) if is_rounded else exact
        if np.isfinite(total := ((seen - data) ** 2).sum()):
            best = min(best, (total, ((exact - data) ** 2).sum()))
        return seen - data

    # A peer that breaks down is started again. An error of our own ends the benchmark.
    breakdowns = () if solver.startswith("fit") else (ValueError, np.linalg.LinAlgError)
    with contextlib.suppress(Finished):
        for restart in itertools.count():
            with contextlib.suppress(*breakdowns):
                SOLVERS[solver](counted, box, calls, 1000 * instance + restart, is_rounded)
    return bool(best[1] <= goal)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--instances", type=int, default=2, help="data and boxes 1 to this; tuned on 101 to 110"
    )
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    rows = []
    logging.disable()
    problems = list(itertools.product(REGRESSIONS, range(1, options.instances + 1)))
    with multiprocessing.Pool(options.jobs) as pool:
        for solver in options.solvers:
            solved = pool.starmap(
                is_solved, [(solver, *case, *each) for case in CASES for each in problems], 1
            )
            rows.append([solver, *np.reshape(solved, (len(CASES), -1)).sum(axis=1) / options.instances])
    headers = []
    for calls, is_rounded in CASES:
        budget = f"{calls}(n + 1)"
        headers.append(f"{budget}, six digits" if is_rounded else budget)
    print(tabulate(rows, [f"solved, of {len(REGRESSIONS)}", *headers], "github", floatfmt=".1f"))


if __name__ == "__main__":
    main()
