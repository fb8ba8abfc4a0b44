"""`auto` against its peers on real problems: the median, over seeds, of the best feasible value.

The verdict compares `auto` with the peer whose median is least. It is "ahead" or "behind" if the medians
differ by more than 0.01% of the best known value, and a one-sided Mann-Whitney test has p < 0.05. Otherwise
it is "level". A run that finds no feasible point counts as infinity.
"""

import argparse
import importlib
import multiprocessing
from collections import Counter
from multiprocessing.pool import Pool

import numpy as np
from contest import Run, add_shared_arguments, applies, result
from design_problem import DesignProblem
from scipy.stats import mannwhitneyu
from tabulate import tabulate

HALVES = {"tuning": "real_problems", "held-back": "held_back_problems"}
LEAST_GAP = 1e-4  # as a share of the best known value
SIGNIFICANCE = 0.05
SLOW_BUDGET = 500  # above it, one run of NOMAD may take minutes
PROBLEM_WITH_MEANS = "two-loops"  # its values are few, so medians often tie

Results = dict[str, list[float]]  # each solver's best value for each seed


def is_better(ours: list[float], theirs: list[float], best_known: float) -> bool:
    """Return whether `ours` are lower than `theirs`, by a gap that matters and is not luck."""
    if not np.median(ours) + LEAST_GAP * abs(best_known) < np.median(theirs):
        return False
    return mannwhitneyu(ours, theirs, alternative="less").pvalue < SIGNIFICANCE


def best_peer_and_verdict(results: Results, best_known: float) -> tuple[str, str]:
    """Return the peer whose median is least, and how `auto` compares. Either is empty if it did not run."""
    peers = [solver for solver in results if solver != "auto"]
    peer = min(peers, key=lambda solver: np.median(results[solver]), default="")
    if not peer or "auto" not in results:
        return peer, ""
    if is_better(results["auto"], results[peer], best_known):
        return peer, "ahead"
    if is_better(results[peer], results["auto"], best_known):
        return peer, "behind"
    return peer, "level"


def run_solvers(pool: Pool, problem: DesignProblem, options: argparse.Namespace) -> Results:
    """Return the results of the chosen solvers that apply to a problem."""
    results = {}
    for solver in options.solvers:
        if applies(solver, problem, options.ranks):
            is_slow = solver == "nomad" and problem.budget > SLOW_BUDGET
            seed_count = min(options.seeds, options.slow_seeds) if is_slow else options.seeds
            seeds = range(1, seed_count + 1)
            runs = [Run(solver, problem, options.ranks, seed, options.cache) for seed in seeds]
            results[solver] = pool.map(result, runs, chunksize=1)
    return results


def print_table(solvers: list[str], all_results: list[tuple[DesignProblem, Results]]) -> None:
    rows = []
    verdicts: Counter[str] = Counter()
    for problem, results in all_results:
        medians = [f"{np.median(results[solver]):.7g}" if solver in results else "" for solver in solvers]
        peer, verdict = best_peer_and_verdict(results, problem.best_known)
        verdicts[verdict] += 1
        rows.append([problem.name, problem.budget, f"{problem.best_known:.7g}", *medians, peer, verdict])
    headers = ["", "budget", "best known", *solvers, "best peer", "auto is"]
    print(tabulate(rows, headers, "github", disable_numparse=True))
    if "auto" in solvers:
        print("\nauto is", ", ".join(f"{each} on {verdicts[each]}" for each in ("ahead", "level", "behind")))
    for problem, results in all_results:
        if problem.name == PROBLEM_WITH_MEANS:
            means = (f"{solver} {np.mean(values):,.0f}" for solver, values in results.items())
            print(f"\nMeans on {problem.name}:", "; ".join(means))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=[*HALVES, "both"], default="tuning")
    parser.add_argument("--problems", nargs="+", metavar="NAME", help="default: all of the half")
    parser.add_argument("--seeds", type=int, default=10, help="1 to this")
    parser.add_argument(
        "--slow-seeds",
        type=int,
        default=5,
        help=f"the most for NOMAD, where the budget is over {SLOW_BUDGET}",
    )
    parser.add_argument("--ranks", type=int, default=1)
    add_shared_arguments(parser)
    options = parser.parse_args()

    modules = [module for half, module in HALVES.items() if options.half in (half, "both")]
    problems = {each.name: each for module in modules for each in importlib.import_module(module).PROBLEMS}
    names = options.problems or list(problems)
    if unknown := [name for name in names if name not in problems]:
        parser.error(f"there is no problem {unknown[0]}. Choose from: {' '.join(problems)}")
    with multiprocessing.Pool(options.jobs) as pool:
        all_results = [(problems[name], run_solvers(pool, problems[name], options)) for name in names]
    print_table(options.solvers, all_results)


if __name__ == "__main__":
    main()
