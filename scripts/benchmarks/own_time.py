"""The asynchronous search's own time for each point, with many workers, beside pycma's in the same process.

Every worker always holds a trial, and the results are told in the order of a simulated clock with log-normal
run times. What counts is the processor time inside `ask_one` and `tell_one`, and for pycma inside `ask` and
`tell`. pycma runs with its default population and with a wide one, and there is a ratio to each. A stall is
one call, for which every worker that finishes meanwhile must wait.
"""

import argparse
import gc
import heapq
import itertools
import time
from collections.abc import Callable
from typing import Any

import cma
import numpy as np
import rounds
from solvers import HIGH, LOW, Batch
from tabulate import tabulate
from uneven import duration

from ppso_mpi import Optimizer

FUNCTIONS = {"ellipsoid": 10, "rosenbrock": 9, "rastrigin": 15}  # BBOB's rotated ones, by their numbers
WIDE_POPULATION = 512
PEER_EVALUATIONS = 3072  # before each of our runs, and again after it
SIGMA = 1.0  # of the run times' logarithm


class Stopwatch:
    """Adds up the processor time of some calls, and remembers the longest."""

    def __init__(self) -> None:
        gc.collect()  # so that an earlier run's garbage is not charged to this one
        self.total = 0.0
        self.longest = 0.0

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        began = time.process_time()
        returned = function(*arguments)
        seconds = time.process_time() - began
        self.total += seconds
        self.longest = max(self.longest, seconds)
        return returned


def ours(error_of: Batch, dim: int, workers: int, budget: int) -> tuple[float, float]:
    """Return the seconds for each point, and those of the longest call."""
    optimizer = Optimizer([(LOW, HIGH)] * dim, asynchronous=True, workers=workers, max_evals=budget, seed=1)
    chance = np.random.default_rng(1)
    watch = Stopwatch()
    now = 0.0
    running: list[tuple[float, Any]] = []
    while True:
        while len(running) < workers and (trial := watch.call(optimizer.ask_one)):
            heapq.heappush(running, (now + duration(chance, SIGMA), trial))
        if not running:
            return watch.total / optimizer.result.nfev, watch.longest
        now, trial = heapq.heappop(running)
        watch.call(optimizer.tell_one, trial, error_of([trial.x])[0])


def pycma(error_of: Batch, dim: int, population: int | None) -> float:
    """Return the seconds for each point. With no `population`, pycma chooses it."""
    options = {"verbose": -9, "seed": 1}
    if population:
        options["popsize"] = population
    watch = Stopwatch()
    spent = 0
    while spent < PEER_EVALUATIONS:
        search = cma.CMAEvolutionStrategy(np.zeros(dim), (HIGH - LOW) / 5, options)
        while spent < PEER_EVALUATIONS and not search.stop():
            points = watch.call(search.ask)
            watch.call(search.tell, points, list(error_of(points)))
            spent += len(points)
    return watch.total / spent


def compare(function: str, dim: int, workers: int, budget: int) -> list[float]:
    """Return our time and pycma's two in microseconds, both ratios, and our longest stall in milliseconds."""
    error_of = rounds.bbob(FUNCTIONS[function], 1, dim)
    populations = (None, WIDE_POPULATION)
    before = [pycma(error_of, dim, population) for population in populations]
    own, stall = ours(error_of, dim, workers, budget)
    after = [pycma(error_of, dim, population) for population in populations]
    peers = np.mean([before, after], axis=0)  # since the machine's speed drifts
    return [1e6 * own, *(1e6 * peers), *(own / peers), 1e3 * stall]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dims", nargs="+", type=int, default=[10, 30])
    parser.add_argument("--workers", nargs="+", type=int, default=[512, 4096])
    parser.add_argument("--budgets", nargs="+", type=int, default=[10_000, 30_000])
    parser.add_argument("--functions", nargs="+", choices=FUNCTIONS, default=list(FUNCTIONS))
    options = parser.parse_args()
    compare("ellipsoid", 10, 64, 5000)  # so that no import or compilation is timed
    rows = []
    for dim, workers, budget in itertools.product(options.dims, options.workers, options.budgets):
        for function in options.functions:
            rows.append([dim, workers, budget, function, *compare(function, dim, workers, budget)])
    cases = ["variables", "workers", "budget", "function"]
    times = ["auto, µs", "pycma, µs", "wide pycma, µs", "ratio", "ratio to wide", "longest stall, ms"]
    print(tabulate(rows, cases + times, "github", floatfmt=".1f"))


if __name__ == "__main__":
    main()
