"""The command `show`."""

import argparse

from ppso_mpi.cli.printing import print_result
from ppso_mpi.config.file import run_file_of
from ppso_mpi.readback.checkpoint import read_latest, stored_space
from ppso_mpi.results.summaries import method, purpose


def command(options: argparse.Namespace) -> int:
    """Print the latest result of a run, which may still be running, with its problem and algorithm."""
    path = run_file_of(options.file)
    result, settings = read_latest(path)
    description = {
        "problem": purpose(settings, len(stored_space(settings))),
        "algorithm": method(settings, result.asynchronous),
    }
    print_result(result, options.json, path, description)
    return 0
