"""The commands `show` and `list`, and the printing of a result."""

import argparse
import json
import textwrap
from typing import Any

import numpy as np

from ppso_mpi.engine.result import Result, as_json, read_run


def print_result(result: Result, as_object: bool, more: dict[str, Any] | None = None) -> None:
    if as_object:
        print(json.dumps(as_json(result), allow_nan=False), flush=True)
        return
    if isinstance(result.x, dict):
        point = "\n".join(f"{name} = {value!r}" for name, value in result.x.items())
    else:
        point = np.array2string(result.x, 90, precision=10, separator=", ", threshold=40, edgeitems=4)
    lines = {
        "best value": repr(result.fun),
        "best point": point,
        "evaluations": f"{result.nfev:,} in {result.nit:,} steps",
        "seed": result.seed,
        "finished" if result.success else "unfinished" if result.violation == 0 else "failed": result.message,
        **(more or {}),
    }
    for label, value in lines.items():
        print(f"{label:<13}" + textwrap.indent(str(value), " " * 13).lstrip(), flush=True)


def show_command(options: argparse.Namespace) -> int:
    result, settings = read_run(options.file)
    plan, problem = settings["plan"], settings["problem"]
    algorithm = settings["algorithm"]["name"]
    goal = "maximise" if problem["maximize"] else "minimise"
    more = {
        "problem": f"{goal} {problem['objective']['name']} over {len(result.x)} variables",
        "algorithm": f"{algorithm}, {plan['swarms']} swarms x {plan['particles']} particles",
    }
    print_result(result, options.json, more)
    return 0


def list_command(options: argparse.Namespace) -> int:
    from tabulate import tabulate

    from ppso_mpi.algorithms.recipes import RECIPES, build
    from ppso_mpi.functions.catalogue import FUNCTIONS, SUITES

    print("Algorithms (--algorithm), with the options that --set changes:\n")
    for name, (summary, _) in RECIPES.items():
        defaults = build(name).describe()["options"]
        settings = " ".join(f"{key}={_as_typed(value)}" for key, value in defaults.items())
        indent = " " * 12
        print(f"{name:<12}{summary}")
        print(
            textwrap.fill(
                settings, 110, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
            )
        )
    entries = {**FUNCTIONS, **{f"{suite}:1-{size}": entry for suite, (size, entry) in SUITES.items()}}
    print("\nBuilt-in functions (--function). shifted-NAME has its minimum away from the centre:\n")
    rows = [(name, f"+-{entry.reach:g}", entry.summary) for name, entry in entries.items()]
    print(tabulate(rows, headers=("name", "bounds", ""), tablefmt="plain", disable_numparse=True))
    return 0


def _as_typed(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(dict.fromkeys(map(str, value)))
    return str(value).lower()
