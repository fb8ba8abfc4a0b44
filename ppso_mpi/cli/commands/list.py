"""The command `list`."""

import argparse
import textwrap
from typing import Any

from tabulate import tabulate

from ppso_mpi.algorithms.catalogue import RECIPES, build
from ppso_mpi.functions.catalogue import FUNCTIONS, SUITES


def command(options: argparse.Namespace) -> int:
    print("Algorithms (--algorithm), with the options that --set changes:\n")
    algorithms = [(build(name), summary) for name, (summary, _) in RECIPES.items()]
    algorithms.insert(
        1, (build("auto", is_for_front=True), "with several objectives: swarms that share out the front")
    )
    for algorithm, summary in algorithms:
        name, defaults = algorithm.name, algorithm.describe()["options"]
        settings = " ".join(f"{key}={_as_typed(value)}" for key, value in defaults.items())
        indent = " " * 14
        print(f"{name:<14}{summary}")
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
