"""The command `plot`."""

import argparse
from pathlib import Path
from typing import Any

from ppso_mpi.config.file import run_file_of
from ppso_mpi.errors import InputError
from ppso_mpi.report.canvas import plain, save
from ppso_mpi.report.comparison import plot_comparison
from ppso_mpi.report.figures import KINDS
from ppso_mpi.report.history_plots import history_panels
from ppso_mpi.report.landscape import plot_swarms
from ppso_mpi.report.run_data import Run


def command(options: argparse.Namespace) -> int:
    out, runs = Path(options.out), {file: Run(run_file_of(file)) for file in options.files}
    if not out.parent.is_dir():
        raise InputError(f"there is no folder {out.parent}. Choose another --out.")
    kinds = list(dict.fromkeys(options.kind))
    if len(runs) > 1:
        _compare(runs, kinds, out)
    else:
        _draw(runs[options.files[0]], kinds, out)
    print(f"wrote {out}")
    return 0


def _history(run: Run) -> dict[str, Any]:
    if run.saved.nit == 0:
        raise InputError(f"{run.path} has no step saved yet. Try again after its next checkpoint.")
    return run.saved.history


def _compare(runs: dict[str, Run], kinds: list[str], out: Path) -> None:
    if set(kinds) - {"convergence"}:
        raise InputError("several runs can be drawn only as --kind convergence. Give one file for the rest.")
    problems: dict[str, Any] = {}
    for file, run in runs.items():
        if run.front:
            raise InputError(
                f"{file} has several objectives, and so no best value to compare. Plot it alone."
            )
        curve = (_history(run)["evaluations"].sum(axis=1), _history(run)["fun"])
        label = f"{file} ({run.settings['algorithm']['name']})"
        problems.setdefault(run.settings["problem"]["objective"]["name"][:40], {})[label] = [curve]
    plot_comparison(problems, out)


def _draw(run: Run, kinds: list[str], out: Path) -> None:
    settings, is_animation = run.settings, out.suffix.lower() == ".gif"
    title = f"{settings['algorithm']['name']} on {settings['problem']['objective']['name'][:70]}"
    if not kinds:
        kinds = (
            ["swarms"]
            if is_animation
            else ["front"]
            if run.front
            else ["fit"] * bool(KINDS["fit"].applies(run))
        )
    if (alone := [each for each in kinds if each in KINDS or each == "swarms"]) and len(kinds) > 1:
        raise InputError(f"--kind {alone[0]} takes a picture of its own. Leave out the other --kind values.")
    if run.front and {"swarms", "convergence"}.intersection(kinds):
        raise InputError(f"{kinds[0]} follows one best value. With several objectives, use --kind progress.")
    if kinds == ["swarms"]:
        plot_swarms(_history(run), settings["problem"], title, out)
    elif is_animation:
        raise InputError("only the swarms can be animated. Leave out --kind, or write a .png file.")
    elif not alone:
        figure = history_panels(_history(run), kinds)
        figure.suptitle(plain(title))
        save(figure, out)
    elif KINDS[alone[0]].applies(run):
        save(KINDS[alone[0]].draw(run), out)
    else:
        available = [name for name, kind in KINDS.items() if kind.applies(run)]
        raise InputError(
            f"this run has nothing to show as {alone[0]!r}. It has: {', '.join(available) or 'none'}."
        )
