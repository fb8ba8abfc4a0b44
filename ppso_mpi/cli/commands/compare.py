"""The command `compare`."""

import argparse
import json
import re
from pathlib import Path
from typing import Any

from ppso_mpi import checks
from ppso_mpi.algorithms.catalogue import build
from ppso_mpi.cli.start_up import end_start_up
from ppso_mpi.config.file import Config
from ppso_mpi.config.flags import parse_options, with_flags
from ppso_mpi.config.to_settings import arguments_of
from ppso_mpi.config.user_code import located
from ppso_mpi.errors import EXIT_INTERRUPTED, InputError, unknown
from ppso_mpi.messages import say
from ppso_mpi.parallel.team import Team
from ppso_mpi.results.result import strict
from ppso_mpi.studies.summary import format_table, summarise, write_files
from ppso_mpi.studies.trials import Cell, run_trials

_FUNCTION_RANGE = re.compile(r"(?P<suite>\w+):(?P<first>\d{1,3})-(?P<last>\d{1,3})")


def command(options: argparse.Namespace, team: Team) -> int:
    """Run each algorithm on each problem with each seed, and print a table of how they did."""
    common = with_flags({}, options)
    problems = _problems(options)
    algorithms = _algorithms(options.algorithms, common.get("options", {}))
    baseline = _baseline(options.baseline, list(algorithms))
    cells = []
    for name, problem in problems.items():
        for label, algorithm in algorithms.items():
            cells.append(Cell(name, label, arguments_of(common | problem | algorithm)))
    first_seed = checks.whole("--seed", options.first_seed)
    seeds = range(first_seed, first_seed + checks.count("--runs", options.runs))
    folder = Path(options.folder)

    end_start_up()
    trials, is_complete = run_trials(cells, seeds, folder, team, progress=not options.quiet)
    if not is_complete:
        if team.is_root:
            say("ppso-mpi: interrupted. The same command continues the comparison.")
        return EXIT_INTERRUPTED
    if team.is_root:
        rows = summarise(cells, trials, baseline)
        print(json.dumps(strict(rows)) if options.json else format_table(rows), flush=True)
        write_files(folder, cells, trials, rows)
        if not options.quiet:
            say(f"ppso-mpi: the results are in {folder}")
    return 0


def _problems(options: argparse.Namespace) -> dict[str, Config]:
    """Return the config of each problem, by its name in the table."""
    problems = {}
    for word in options.functions:
        for name in _function_names(word):
            problems[name] = {"function": name}
    for spec in options.specs:
        problems[spec] = {"objective": located(spec, Path.cwd())}
    if not problems:
        raise InputError("compare needs problems. Give --functions NAME ... or --objectives FILE.py:NAME ...")
    return problems


def _function_names(word: str) -> list[str]:
    """Return the built-in functions that a word such as `sphere,cec2013:1-3` names."""
    names = []
    for name in word.split(","):
        if span := _FUNCTION_RANGE.fullmatch(name):
            numbers = range(int(span["first"]), int(span["last"]) + 1)
            names += [f"{span['suite']}:{number}" for number in numbers]
        else:
            names.append(name)
    return names


def _algorithms(words: list[str], common_options: dict[str, Any]) -> dict[str, Config]:
    """Return the config of each algorithm, by its label in the table."""
    labels = []
    for word in words:
        labels += [word] if ":" in word else word.split(",")  # an option's value may have commas of its own
    return {label: _algorithm(label, common_options) for label in labels}


def _algorithm(label: str, common_options: dict[str, Any]) -> Config:
    """Return the config for `NAME:KEY=VALUE:...`, where a key is an option, `swarms` or `particles`."""
    name, *assignments = label.split(":")
    own_options = parse_options(assignments)
    sizes: Config = {key: own_options.pop(key) for key in ("swarms", "particles") if key in own_options}
    options = common_options | own_options
    build(name, options)  # refuse a bad one before any problem is loaded
    return {"algorithm": name, "options": options, **sizes}


def _baseline(given: str | None, labels: list[str]) -> str:
    """Return the label of the algorithm that the others are tested against."""
    if not given:
        return labels[0]
    if given in labels:
        return given
    for label in labels:  # as with --algorithms, the letter case does not matter
        if label.strip().lower() == given.strip().lower():
            return label
    raise unknown("baseline", given, labels)
