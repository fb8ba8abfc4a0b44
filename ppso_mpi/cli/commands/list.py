"""The command `list`."""

import argparse
import textwrap
from typing import Any

from ppso_mpi.algorithms.algorithm import Algorithm
from ppso_mpi.algorithms.catalogue import RECIPES, build
from ppso_mpi.cli.printing import table_text
from ppso_mpi.functions.catalogue import FUNCTIONS, SUITES

_NAME_WIDTH = 14
_LINE_WIDTH = 110


def command(options: argparse.Namespace) -> int:
    """Print the algorithms with their options' defaults, and the built-in functions."""
    print("Algorithms (--algorithm), with the options that --set changes:\n")
    for name, (summary, _) in RECIPES.items():
        _print_algorithm(build(name), summary)
        if name == "auto":
            for_front = build(name, is_for_front=True)
            _print_algorithm(for_front, "with several objectives: swarms that share out the front")

    print("\nBuilt-in functions (--function). shifted-NAME has its minimum away from the centre:\n")
    suites = {f"{suite}:1-{size}": entry for suite, (size, entry) in SUITES.items()}
    rows = [(name, f"+-{entry.reach:g}", entry.summary) for name, entry in (FUNCTIONS | suites).items()]
    print(table_text(("name", "bounds", ""), rows))
    return 0


def _print_algorithm(algorithm: Algorithm, summary: str) -> None:
    defaults = algorithm.describe()["options"]
    assignments = " ".join(f"{key}={_as_typed(value)}" for key, value in defaults.items())
    indent = " " * _NAME_WIDTH
    print(algorithm.name.ljust(_NAME_WIDTH) + summary)
    print(
        textwrap.fill(
            assignments, _LINE_WIDTH, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
        )
    )


def _as_typed(value: Any) -> str:
    """Return a value as it is typed after --set. A pair of equal values is written once."""
    if isinstance(value, list):
        return ",".join(dict.fromkeys(map(str, value)))
    return str(value).lower()
