"""The command `plot`."""

import argparse
from pathlib import Path
from typing import Any

from ppso_mpi.engine.stored import read_run, read_series
from ppso_mpi.errors import InputError
from ppso_mpi.report.comparison import plot_comparison
from ppso_mpi.report.fit import plot_fit
from ppso_mpi.report.landscape import plot_swarms
from ppso_mpi.report.panels import plot_history


def command(options: argparse.Namespace) -> int:
    out, runs = Path(options.out), {file: read_run(file) for file in options.files}
    if not out.parent.is_dir():
        raise InputError(f"there is no folder {out.parent}. Choose another --out.")
    for file, (result, _) in runs.items():
        if result.nit == 0:
            raise InputError(f"{file} has no step saved yet. Try again after its next checkpoint.")
    (result, settings), *others = runs.values()
    title = f"{settings['algorithm']['name']} on {settings['problem']['objective']['name'][:70]}"
    if others:
        if set(options.kind) - {"convergence"}:
            raise InputError(
                "several runs can be drawn only as --kind convergence. Give one file for the rest."
            )
        problems: dict[str, Any] = {}
        for file, (result, settings) in runs.items():
            curve = (result.history["evaluations"].sum(axis=1), result.history["fun"])
            label = f"{file} ({settings['algorithm']['name']})"
            problems.setdefault(settings["problem"]["objective"]["name"][:40], {})[label] = [curve]
        plot_comparison(problems, out)
    elif "fit" in options.kind or (
        not options.kind and result.residuals is not None and out.suffix.lower() != ".gif"
    ):
        if set(options.kind) - {"fit"}:
            raise InputError("the fit takes a picture of its own. Leave out the other --kind values.")
        plot_fit(read_series(options.files[0]), Path(options.files[0]).name, out)
    elif "swarms" in options.kind or out.suffix.lower() == ".gif":
        if set(options.kind) - {"swarms"}:
            raise InputError("the swarms take a picture of their own. Leave out the other --kind values.")
        plot_swarms(result.history, settings["problem"], title, out)
    else:
        plot_history(result.history, options.kind, title, out)
    print(f"wrote {out}")
    return 0
