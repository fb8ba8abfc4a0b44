"""The BBOB score when time is counted in rounds: each rank evaluates one point per round.

`auto` gets one swarm per rank and a budget of ranks x rounds. A peer's population is the multiple of the
ranks that is nearest to its default. A batch of n points takes ceil(n / ranks) rounds.

lq-CMA-ES and COBYQA ask for one point at a time. They are given ranks x rounds evaluations in a row, which no
cluster could give them in that time, so their scores are upper bounds.
"""

import argparse
import contextlib
import itertools
import multiprocessing
from collections.abc import Callable, Iterator
from typing import Any

import ioh
import numpy as np
from quality import TARGETS
from solvers import HIGH, LOW, Batch, Finished
from tabulate import tabulate

from ppso_mpi import Optimizer

# What becomes of the error above the optimum before a solver sees it.
FLAWS: dict[str, Callable[[np.ndarray, np.random.Generator], np.ndarray]] = {
    "exact": lambda errors, _: errors,
    "six-digits": lambda errors, _: np.array([float(f"{each:.5e}") for each in errors]),
    "jitter": lambda errors, chance: errors * (1 + 1e-4 * chance.normal(size=len(errors))),
    "noise": lambda errors, chance: errors * (1 + 0.1 * chance.normal(size=len(errors))),
}


def auto(fun: Batch, dim: int, ranks: int, rounds: int, seed: int, guided: bool = True) -> None:
    settings = {"swarms": ranks, "max_evals": ranks * rounds, "seed": seed, "options": {"guided": guided}}
    optimizer = Optimizer([(LOW, HIGH)] * dim, **settings)
    while not optimizer.done:
        optimizer.tell(fun(optimizer.ask()))
    raise Finished


def _strategies(dim: int, ranks: int, seed: int) -> Iterator[Any]:
    """pycma, with restarts that double the population."""
    import cma

    chance = np.random.default_rng(seed)
    for restart in range(12):
        size = ranks * max(round((4 + int(3 * np.log(dim))) * 2**restart / ranks), 1)
        options = {"bounds": [LOW, HIGH], "popsize": size, "seed": seed + restart + 1, "verbose": -9}
        yield cma.CMAEvolutionStrategy(chance.uniform(-4, 4, dim), 2.0, options)


def cma_es(fun: Batch, dim: int, ranks: int, rounds: int, seed: int) -> None:
    for search in _strategies(dim, ranks, seed):
        while not search.stop():
            points = search.ask()
            search.tell(points, fun(points).tolist())


def lq_cma_es(fun: Batch, dim: int, ranks: int, rounds: int, seed: int) -> None:
    import cma

    for search in _strategies(dim, 1, seed):
        surrogate = cma.fitness_models.SurrogatePopulation(lambda x: fun([x])[0])
        while not search.stop():
            points = search.ask()
            search.tell(points, surrogate(points))
            search.inject([surrogate.model.xopt])


def cobyqa(fun: Batch, dim: int, ranks: int, rounds: int, seed: int) -> None:
    from scipy.optimize import minimize

    start, options = (
        np.random.default_rng(seed).uniform(-4, 4, dim),
        {"final_tr_radius": 1e-10, "maxfev": 10**6},
    )
    minimize(lambda x: fun([x])[0], start, method="COBYQA", bounds=[(LOW, HIGH)] * dim, options=options)


def scipy_de(fun: Batch, dim: int, ranks: int, rounds: int, seed: int) -> None:
    from scipy.optimize import differential_evolution

    start = np.random.default_rng(seed).uniform(LOW, HIGH, (ranks * -(-2 * dim // ranks), dim))
    settings = {"maxiter": 10**6, "seed": seed, "updating": "deferred", "vectorized": True, "polish": False}
    differential_evolution(lambda x: fun(x.T), [(LOW, HIGH)] * dim, init=start, tol=0, **settings)


SOLVERS: dict[str, Callable[..., None]] = {
    "auto": auto,
    "auto-unguided": lambda *given: auto(*given, guided=False),
    "cma-es": cma_es,
    "scipy-de": scipy_de,
    "lq-cma-es": lq_cma_es,
    "cobyqa": cobyqa,
}
SERIAL = ("lq-cma-es", "cobyqa")


def score(name: str, dim: int, ranks: int, rounds: int, flaw: str, function: int, instance: int) -> float:
    """Of the true error at the point whose seen value was the least."""
    if name in SERIAL:
        ranks, rounds = 1, ranks * rounds
    problem, seed = ioh.get_problem(function, instance, dim), 1000 * instance + 20 * function
    chance, left, best = np.random.default_rng(seed), rounds, (np.inf, np.inf)

    def counted(points: Any) -> np.ndarray:
        nonlocal left, best
        if left <= 0 or best[1] <= TARGETS[-1]:
            raise Finished
        errors = np.array(problem(np.asarray(points).tolist())) - problem.optimum.y
        seen = FLAWS[flaw](errors, chance)
        best = min(best, *zip(seen[: left * ranks], errors))
        left -= -(-len(errors) // ranks)
        return seen

    with contextlib.suppress(Finished):
        for restart in itertools.count():
            SOLVERS[name](counted, dim, ranks, rounds, seed + 100_000 * restart)
    return float(np.mean(best[1] <= TARGETS))


def plot(path: str, ranks: list[int], rows: list[list[Any]], title: str) -> None:
    from matplotlib.figure import Figure

    axes = (figure := Figure(figsize=(6.4, 4), layout="constrained")).subplots()
    for name, *scores in rows:
        axes.plot(ranks, scores, "o-", label=name)
    axes.set(xscale="log", xlabel="ranks", ylabel="share of targets reached", ylim=(0, None), title=title)
    axes.set_xticks(ranks, map(str, ranks))
    axes.minorticks_off()
    axes.legend()
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["8x100", "64x100", "512x30"], metavar="RANKSxROUNDS")
    parser.add_argument("--dim", type=int, default=10)
    parser.add_argument("--flaws", nargs="+", choices=FLAWS, default=["exact"])
    parser.add_argument("--instances", type=int, default=3, help="1 to this; auto was tuned on 101 to 108")
    parser.add_argument(
        "--solvers", nargs="+", choices=SOLVERS, default=[name for name in SOLVERS if name not in SERIAL]
    )
    parser.add_argument(
        "--plot", metavar="PICTURE", help="the score against ranks, for cases of equal rounds"
    )
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    cases = [(*map(int, case.split("x")), flaw) for case in options.cases for flaw in options.flaws]
    problems = list(itertools.product(range(1, 25), range(1, options.instances + 1)))
    rows = []
    with multiprocessing.Pool(options.jobs) as pool:
        for name in options.solvers:
            runs = [(name, options.dim, *case, *problem) for case in cases for problem in problems]
            rows.append(
                [name, *np.reshape(pool.starmap(score, runs, chunksize=1), (len(cases), -1)).mean(axis=1)]
            )
    headers = [f"{options.dim}-D", *(f"{ranks} x {rounds} {flaw}" for ranks, rounds, flaw in cases)]
    print(tabulate(rows, headers, "github", floatfmt=".3f"))
    if options.plot:
        plot(options.plot, [case[0] for case in cases], rows, f"BBOB, {options.dim}-D, {cases[0][1]} rounds")


if __name__ == "__main__":
    main()
