"""The command `compare`."""

import argparse
import json
import re
from pathlib import Path
from typing import Any

from ppso_mpi import checks
from ppso_mpi.algorithms.catalogue import build
from ppso_mpi.cli.start_up import end_start_up
from ppso_mpi.config.file import located
from ppso_mpi.config.flags import parse_setting, with_flags
from ppso_mpi.config.to_settings import arguments_of
from ppso_mpi.errors import EXIT_INTERRUPTED, InputError, unknown
from ppso_mpi.messages import say
from ppso_mpi.parallel.team import Team
from ppso_mpi.results.result import strict
from ppso_mpi.studies.runs import Cell, run_trials
from ppso_mpi.studies.summary import summarise, table, write_files


def command(options: argparse.Namespace, team: Team) -> int:
    common = {key: value for key, value in with_flags({}, options).items() if key not in ("seed", "out")}
    problems = {name: {"function": name} for word in options.functions for name in _expand(word)}
    problems |= {spec: {"objective": located(spec, Path.cwd())} for spec in options.specs}
    if not problems:
        raise InputError("compare needs problems. Give --functions NAME ... or --objectives FILE.py:NAME ...")
    labels = [name for word in options.algorithms for name in ([word] if ":" in word else word.split(","))]
    algorithms = {label: _algorithm(label, common.get("options", {})) for label in labels}
    baseline = options.baseline or labels[0]
    if baseline not in algorithms:
        raise unknown("baseline", baseline, algorithms)
    cells = [
        Cell(problem, label, arguments_of({**common, **source, **algorithm}))
        for problem, source in problems.items()
        for label, algorithm in algorithms.items()
    ]
    first, folder = checks.whole("--seed", options.seed), Path(options.out)
    seeds = range(first, first + checks.count("--runs", options.runs))
    end_start_up()
    trials, complete = run_trials(cells, seeds, folder, team, progress=not options.quiet)
    if team.is_root and not complete:
        say("ppso-mpi: interrupted. The same command continues the comparison.")
    elif team.is_root:
        rows = summarise(cells, trials, baseline)
        print(json.dumps(strict(rows)) if options.json else table(rows), flush=True)
        write_files(folder, cells, trials, rows)
        if not options.quiet:
            say(f"ppso-mpi: the results are in {folder}")
    return 0 if complete else EXIT_INTERRUPTED


def _expand(word: str) -> list[str]:
    names = []
    for name in word.split(","):
        span = re.fullmatch(r"(\w+):(\d{1,3})-(\d{1,3})", name)
        names += [f"{span[1]}:{k}" for k in range(int(span[2]), int(span[3]) + 1)] if span else [name]
    return names


def _algorithm(label: str, common_options: dict[str, Any]) -> dict[str, Any]:
    """`NAME:KEY=VALUE:...`, where a key is an option, `swarms` or `particles`."""
    name, *settings = label.split(":")
    own = dict(map(parse_setting, settings))
    sizes: dict[str, Any] = {key: own.pop(key) for key in ("swarms", "particles") if key in own}
    options = {**common_options, **own}
    build(name, options)  # refuse a bad one before any problem is loaded
    return {"algorithm": name, "options": options, **sizes}
