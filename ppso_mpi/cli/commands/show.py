"""The command `show`."""

import argparse

from ppso_mpi.cli.printing import print_result
from ppso_mpi.config.file import run_file_of
from ppso_mpi.readback.stored_run import read_latest
from ppso_mpi.results.summaries import assumptions, method, purpose


def command(options: argparse.Namespace) -> int:
    """Print the latest result of a run, which may still be running, with its problem and algorithm."""
    path = run_file_of(options.file)
    run = read_latest(path)
    description = {
        "problem": purpose(run.settings, len(run.space)),
        "algorithm": method(run.settings, run.result.asynchronous),
    }
    was_renamed = run.home != run.path
    assumed = assumptions(run.goal.settings, run.space)
    print_result(run.result, options.json, assumed, run.home if was_renamed else path, description)
    return 0
