"""The command `show`."""

import argparse

from ppso_mpi.cli.config import run_file_of
from ppso_mpi.cli.printing import best_files, print_result
from ppso_mpi.engine.front import Front
from ppso_mpi.engine.stored import read_latest, stored_space


def command(options: argparse.Namespace) -> int:
    path = run_file_of(options.file)
    result, settings = read_latest(path)
    plan, problem = settings["plan"], settings["problem"]
    algorithm = settings["algorithm"]["name"]
    goal = "maximise" if problem["maximize"] else "minimise"
    goal = f"fit, by {problem['metric'] or 'ssr'}," if problem.get("is_fit") else goal
    if isinstance(result, Front):
        goal = ", ".join(f"{way}imise {name}" for name, way in result.objectives.items()) + ", by"
    more = {
        "problem": f"{goal} {problem['objective']['name']} over {len(stored_space(settings))} variables",
        "algorithm": f"{algorithm}, {plan['swarms']} swarms x {plan['particles']} particles"
        + ", asynchronous" * result.asynchronous,
    }
    print_result(result, options.json, {**best_files(result, path), **more})
    return 0
