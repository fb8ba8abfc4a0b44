"""Rerun a paper's experiments, and print the measured values with the published ones in brackets."""

import argparse
import importlib
from pathlib import Path
from typing import Any

from experiment import Experiment
from tabulate import tabulate

from ppso_mpi.errors import EXIT_INTERRUPTED
from ppso_mpi.parallel.launch import joined
from ppso_mpi.studies.summary import summarise, write_files
from ppso_mpi.studies.trials import run_trials

PAPERS = ("suzuki", "chang", "begum", "chai", "sugimoto")
_MARKS = {"better": " +", "worse": " -"}


def side_by_side(experiment: Experiment, rows: list[dict[str, Any]]) -> str:
    grid: dict[str, dict[str, str]] = {}
    methods_down = len({row["problem"] for row in rows}) < len({row["algorithm"] for row in rows})
    for row in rows:
        where = (row["problem"], row["algorithm"])
        text = f"{row[experiment.statistic]:.4g}{_MARKS.get(row['versus baseline'], '')}"
        if where in experiment.published:
            text += f" ({experiment.published[where]:.4g})"
        down, across = reversed(where) if methods_down else where
        grid.setdefault(down, {"": down})[across] = text
    return tabulate(grid.values(), headers="keys", tablefmt="github", disable_numparse=True)


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/reproduce", description=__doc__)
    parser.add_argument("paper", choices=PAPERS)
    parser.add_argument("--full", action="store_true", help="the paper's size, in place of a quick one")
    parser.add_argument("--runs", type=int, help="in place of the paper's number")
    parser.add_argument("--steps", type=int, help="a limit on the length of each run")
    parser.add_argument("--only", default="", metavar="TEXT", help="the experiments with this in their name")
    parser.add_argument("--out", type=Path, default=Path("results"), help="finished trials there are kept")
    options = parser.parse_args()
    experiments = importlib.import_module(options.paper).experiments(options.full)
    chosen = [each for each in experiments if options.only in each.name]
    if not chosen:
        parser.error(f"--only must match one of: {', '.join(each.name for each in experiments)}")
    with joined() as team:
        for experiment in chosen:
            for cell in experiment.cells if options.steps else ():
                cell.arguments["steps"] = options.steps
            runs = options.runs or (experiment.runs if options.full else 2)
            folder = options.out / f"{options.paper}-{experiment.name}{'' if options.full else '-quick'}"
            trials, complete = run_trials(experiment.cells, range(runs), folder, team, progress=True)
            if not complete:
                return EXIT_INTERRUPTED
            if team.is_root:
                rows = summarise(experiment.cells, trials, experiment.baseline)
                write_files(folder, experiment.cells, trials, rows)
                size = "" if options.full else " Quick size: not comparable with the published values."
                title = f"{options.paper} {experiment.name}"
                print(f"\n{title}: {experiment.statistic} of {runs} runs (published).{size}")
                print(f"+ and - mark a rank-sum difference from {experiment.baseline}. More in {folder}.\n")
                print(side_by_side(experiment, rows), flush=True)
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
