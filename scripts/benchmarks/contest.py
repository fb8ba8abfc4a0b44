"""Runs `auto` and its peers on `DesignProblem`s, for the benchmarks `real` and `few`."""

import argparse
import math
from pathlib import Path
from typing import NamedTuple

from design_problem import DesignProblem
from peers import PEERS
from solvers import Finished
from trial import Trial, best_value

from ppso_mpi import Optimizer

SOLVER_NAMES = ["auto", *PEERS]


def auto(trial: Trial, seed: int) -> None:
    """Run `auto` with its default settings."""
    problem = trial.problem
    optimizer = Optimizer(problem.variables, swarms=trial.ranks, max_evals=problem.budget, seed=seed)
    while not optimizer.done:
        values, margins = zip(*trial.evaluate(optimizer.ask()))
        optimizer.tell(list(values), list(margins) if len(margins[0]) else None)
    raise Finished  # it restarts by itself


def applies(solver: str, problem: DesignProblem, ranks: int) -> bool:
    return solver == "auto" or PEERS[solver].applies(problem, ranks)


class Run(NamedTuple):
    """One solver on one problem. It ends early if it reaches `target`."""

    solver: str
    problem: DesignProblem
    ranks: int
    seed: int
    cache: Path | None
    target: float = -math.inf


def result(run: Run) -> float:
    """Return the best feasible value of a run, or infinity. That of a peer may come from the cache."""
    solver, problem, ranks, seed, cache, target = run
    if solver == "auto":
        return best_value(auto, problem, ranks, seed, target)
    if cache is None:
        return best_value(PEERS[solver].solve, problem, ranks, seed, target)
    path = cache / problem.name / f"{solver}-budget{problem.budget}-ranks{ranks}-seed{seed}"
    stored = path.read_text() if path.exists() else ""  # a killed run may leave an empty file
    if stored:
        return float(stored)
    value = result(run._replace(cache=None))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(repr(value))
    return value


def add_shared_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--solvers", nargs="+", choices=SOLVER_NAMES, default=SOLVER_NAMES)
    parser.add_argument(
        "--cache",
        type=Path,
        metavar="DIR",
        help="keeps the peers' results between runs. Delete it after a change to a peer or a problem",
    )
    parser.add_argument("--jobs", type=int)
