"""The share of the true front's hypervolume that `pareto` returns, beside pymoo's methods.

Objectives are scaled by the true front's ideal and nadir, and the reference point is 1.1. Where the true
front has no formula, that of all the runs together stands in. A peer is scored twice: on the front that it
returns, and on all the points that it evaluated, which is what `pareto` returns.
"""

import argparse
import functools
import itertools
import math
import multiprocessing
from collections.abc import Callable
from typing import Any

import moocore
import numpy as np
from front_problems import SUITES, Case
from tabulate import tabulate

from ppso_mpi import pareto

Fronts = tuple[np.ndarray, np.ndarray]  # returned, and of all evaluations


def ours(case: Case, budget: int, seed: int, **settings: Any) -> Fronts:
    latest: dict[str, np.ndarray] = {}

    def objectives(points: np.ndarray) -> np.ndarray:
        values, latest["constraints"] = case.evaluate(points)
        return values

    # The index fails for a single point, which tells `pareto` that this constraint takes the batch.
    constraints = [lambda points: latest["constraints"] + 0 * points[:, :1]] * bool(case.constraints)
    front = pareto(
        objectives,
        case.bounds,
        case.objectives,
        vectorized=True,
        constraints=constraints,
        max_evals=budget,
        seed=seed,
        **settings,
    )
    return front.fun, front.fun


def peer(module: str, name: str, size: int, case: Case, budget: int, seed: int) -> Fronts:
    from importlib import import_module

    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    seen = []

    class Counted(Problem):
        def _evaluate(self, points: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
            out["F"], limits = case.evaluate(points)
            out |= {"G": limits} if case.constraints else {}
            seen.append(np.column_stack((out["F"], (limits <= 0).all(axis=1))))

    low, high = case.bounds.T
    problem = Counted(n_var=len(low), n_obj=case.objectives, n_ieq_constr=case.constraints, xl=low, xu=high)
    method = getattr(import_module(f"pymoo.algorithms.moo.{module}"), name)(pop_size=size)
    found = minimize(problem, method, ("n_eval", budget), seed=seed).opt
    table = np.vstack(seen)[:budget]
    everything = table[table[:, -1] > 0, :-1]
    return everything[:0] if found is None else found.get("F")[found.get("feas")], everything


SOLVERS: dict[str, Callable[[Case, int, int], Fronts]] = {
    "pareto": ours,
    "nsga2-20": functools.partial(peer, "nsga2", "NSGA2", 20),
    "nsga2-100": functools.partial(peer, "nsga2", "NSGA2", 100),
    "sms-emoa": functools.partial(peer, "sms", "SMSEMOA", 100),
    "cmopso": functools.partial(peer, "cmopso", "CMOPSO", 100),
}
VARIANTS: dict[str, Callable[[Case, int, int], Fronts]] = {
    **{f"{count}-swarms": functools.partial(ours, swarms=count) for count in (8, 64)},
    "unguided": functools.partial(ours, options={"guided": False}),
    "asynchronous": functools.partial(ours, asynchronous=True),
}


def nondominated(values: np.ndarray) -> np.ndarray:
    return moocore.filter_dominated(values) if len(values) else values


def solve(suite: str, problem: str, solver: str, budget: int, seed: int) -> Fronts:
    returned, everything = (SOLVERS | VARIANTS)[solver](SUITES[suite][problem](), budget, seed)
    return nondominated(returned), nondominated(everything)


def scorer(case: Case, found: list[np.ndarray]) -> Callable[[np.ndarray], float]:
    true = nondominated(np.vstack(found)) if case.front is None else case.front
    ideal, nadir, count = true.min(axis=0), true.max(axis=0), case.objectives

    def volume(values: np.ndarray) -> float:
        measure = moocore.hypervolume if count < 5 else moocore.hv_approx
        return measure((values - ideal) / (nadir - ideal), ref=1.1) if len(values) else 0.0

    ball = math.pi ** (count / 2) / math.gamma(count / 2 + 1) / 2**count
    whole = 1.1**count - ball if case.is_spherical else volume(true)
    return lambda values: volume(values) / whole


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", nargs="?", choices=SUITES, default="standard")
    parser.add_argument("--budgets", type=int, nargs="+", default=[2000, 10_000])
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS | VARIANTS, default=list(SOLVERS))
    parser.add_argument(
        "--seeds", type=int, nargs="+", default=[1, 2, 3], help="it was tuned with 101 to 116"
    )
    parser.add_argument("--only", nargs="+", default=[""], help="the problems whose names begin so")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    problems = {
        name: each for name, each in SUITES[options.suite].items() if name.startswith(tuple(options.only))
    }
    scores = {}
    runs = list(itertools.product(options.solvers, options.budgets, options.seeds))
    with multiprocessing.Pool(options.jobs) as pool:
        for name, make in problems.items():
            fronts = pool.starmap(solve, [(options.suite, name, *run) for run in runs], chunksize=1)
            score = scorer(make(), [everything for _, everything in fronts])
            table = [[score(each) for each in pair] for pair in fronts]
            scores[name] = np.reshape(table, (len(options.solvers), len(options.budgets), -1, 2)).mean(axis=2)
    scores["mean"] = np.mean(list(scores.values()), axis=0)
    for k, budget in enumerate(options.budgets):
        rows = [
            [name, *(f"{a:.3f}" + f" ({b:.3f})" * bool(a != b) for a, b in each[:, k])]
            for name, each in scores.items()
        ]
        print(f"\n{budget:,} evaluations: the returned front (all evaluations)")
        print(tabulate(rows, ["", *options.solvers], "github", disable_numparse=True), flush=True)


if __name__ == "__main__":
    main()
