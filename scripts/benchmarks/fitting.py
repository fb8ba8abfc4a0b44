"""How many fitting problems `fit` solves, beside SciPy's least_squares and DFO-LS.

Each bound is 2 to 20 times off the best parameters. Off centre, one of the two is only 1.2 to 2 times off.
Solved means a sum of squares within 1e-4 of the best known, within 1% when the model's outputs have six
digits, and within n variances when they jitter. Every call counts.

The peers start at the point that `fit` evaluates first, and then restart at random. They run both on the
parameters and on their logarithms. SciPy's differences are lengthened to 1e-3 unless the outputs are exact.
The peers use one rank, so for P ranks and R rounds they get P x R calls, one after the other.
"""

import argparse
import contextlib
import functools
import itertools
import logging
import multiprocessing
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from experiments import JITTERS, Experiment
from regressions import REGRESSIONS
from scipy.optimize import least_squares
from solvers import Finished
from tabulate import tabulate

from ppso_mpi import fit

Residuals = Callable[[np.ndarray], np.ndarray]
ERROR_FACTOR = 1.5


class Budget(NamedTuple):
    """Either calls for each parameter and one more, or rounds."""

    ranks: int
    per_parameter: int = 0
    rounds: int = 0

    def calls(self, parameters: int) -> int:
        return self.per_parameter * (parameters + 1) or self.ranks * self.rounds

    def __str__(self) -> str:
        return f"{self.ranks} x {self.rounds}" if self.rounds else f"{self.per_parameter}(n + 1)"


class Column(NamedTuple):
    """What is measured in one column of a table. Its count is the mean over the kinds of outputs."""

    title: str
    budget: Budget
    outputs: tuple[str, ...]
    is_off_centre: bool = False


SHORT = Budget(1, per_parameter=25)
LONG = Budget(1, per_parameter=100)
ROUNDS = [Budget(ranks, rounds=20) for ranks in (1, 2, 4, 8, 16, 32, 64)]
ROUGH_BUDGETS = (SHORT, Budget(8, rounds=20), Budget(32, rounds=20))
TABLES = {
    "smooth": [
        *(Column(str(budget), budget, ("exact",)) for budget in (SHORT, LONG)),
        *(Column(f"{budget}, six digits", budget, ("six digits",)) for budget in (SHORT, LONG)),
        Column(f"{SHORT}, off centre", SHORT, ("exact",), is_off_centre=True),
    ],
    "jitter": [
        *(Column(str(budget), budget, JITTERS) for budget in ROUGH_BUDGETS),
        *(Column(f"{budget}, off centre", budget, JITTERS, is_off_centre=True) for budget in ROUGH_BUDGETS),
    ],
    "kinds": [Column(f"{SHORT}, {kind} jitter", SHORT, (kind,)) for kind in JITTERS],
    "ranks": [Column(str(budget), budget, ("random",)) for budget in ROUNDS],
}


class Outcome(NamedTuple):
    is_solved: bool
    right_errors: float = np.nan  # the share within `ERROR_FACTOR` of the exact ones, if `fit` has solved it


def ours(experiment: Experiment, budget: Budget, seed: int) -> Outcome:
    calls = budget.calls(len(experiment.truth))
    ranks = {"swarms": budget.ranks, "particles": 1} if budget.rounds else {}
    result = fit(experiment.residuals, experiment.bounds, max_evals=calls, seed=seed, **ranks)
    if not experiment.is_solved_by(result.x):
        return Outcome(False)
    if result.stderr is None:
        return Outcome(True, 0.0)
    return Outcome(True, np.mean(abs(np.log(result.stderr / experiment.errors)) <= np.log(ERROR_FACTOR)))


def scipy_lsq(residuals: Residuals, box: np.ndarray, start: np.ndarray, calls: int, is_exact: bool) -> None:
    step = None if is_exact else 1e-3
    least_squares(residuals, start, bounds=box.T, x_scale=np.ptp(box, axis=1), diff_step=step)


def dfo_ls(residuals: Residuals, box: np.ndarray, start: np.ndarray, calls: int, is_exact: bool) -> None:
    import dfols

    dfols.solve(
        residuals, start, bounds=tuple(box.T), scaling_within_bounds=True, maxfun=calls, do_logging=False
    )


def dfo_ls_noisy(residuals: Residuals, box: np.ndarray, start: np.ndarray, calls: int, _: bool) -> None:
    import dfols

    options = {"scaling_within_bounds": True, "objfun_has_noise": True, "do_logging": False}
    dfols.solve(residuals, start, bounds=tuple(box.T), maxfun=calls, **options)


def peer(
    solver: Callable[..., None], in_logs: bool, experiment: Experiment, budget: Budget, seed: int
) -> Outcome:
    """Run a peer until its calls are spent, and judge the best point that it has seen."""
    box = experiment.bounds
    low, high = box.T
    start = fit(experiment.residuals, box, max_evals=1, seed=seed).x
    if in_logs:  # mapped to [1, 2], so that a relative step means the same for all
        start = 1 + np.log(start / low) / np.log(high / low)
        box = np.array([(1.0, 2.0)] * len(box))
    left = budget.calls(len(box))
    least_seen = np.inf
    best = low

    def counted(position: np.ndarray) -> np.ndarray:
        nonlocal left, least_seen, best
        left -= 1
        if left < 0:
            raise Finished
        parameters = low * (high / low) ** (position - 1) if in_logs else position.copy()
        residuals = experiment.residuals(parameters)
        if residuals @ residuals < least_seen:
            least_seen = residuals @ residuals
            best = parameters
        return residuals

    np.random.seed(seed)  # DFO-LS draws from this
    with contextlib.suppress(Finished):
        while True:
            with contextlib.suppress(ValueError, np.linalg.LinAlgError):  # it is started again
                solver(counted, box, start, budget.calls(len(box)), experiment.outputs == "exact")
            start = np.random.uniform(*box.T)
    return Outcome(experiment.is_solved_by(best))


SOLVERS: dict[str, Callable[[Experiment, Budget, int], Outcome]] = {
    "fit": ours,
    "least_squares": functools.partial(peer, scipy_lsq, False),
    "least_squares, logs": functools.partial(peer, scipy_lsq, True),
    "DFO-LS": functools.partial(peer, dfo_ls, False),
    "DFO-LS, logs": functools.partial(peer, dfo_ls, True),
    "DFO-LS, logs, noise mode": functools.partial(peer, dfo_ls_noisy, True),
}


def outcome(solver: str, column: Column, outputs: str, name: str, instance: int) -> Outcome:
    warnings.simplefilter("ignore")
    experiment = Experiment(name, instance, outputs, column.is_off_centre)
    return SOLVERS[solver](experiment, column.budget, 1000 * instance)


def print_table(columns: list[Column], options: argparse.Namespace) -> None:
    instances = range(options.first, options.first + options.instances)
    rows = []
    with multiprocessing.Pool(options.jobs) as pool:
        for solver in options.solvers:
            solved = []
            right_errors = []
            for column in columns:
                runs = itertools.product([solver], [column], column.outputs, REGRESSIONS, instances)
                outcomes = np.array(pool.starmap(outcome, runs, 1))
                solved.append(f"{outcomes[:, 0].mean() * len(REGRESSIONS):.1f}")
                if solver == "fit":
                    right_errors.append(f"{np.nanmean(outcomes[:, 1]):.0%}")
            rows.append([solver, *solved])
            if right_errors:
                rows.append([f"its standard errors within a factor of {ERROR_FACTOR}", *right_errors])
    headers = [f"solved, of {len(REGRESSIONS)}", *(column.title for column in columns)]
    print(tabulate(rows, headers, "github", disable_numparse=True), end="\n\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--instances", type=int, default=2, help="sets of data and bounds for each problem")
    parser.add_argument("--first", type=int, default=1, help="the first instance; tuned on 101 to 110")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    logging.disable()
    for table in options.tables:
        print_table(TABLES[table], options)


if __name__ == "__main__":
    main()
