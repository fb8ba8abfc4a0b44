"""The command `evaluate`."""

import argparse

from ppso_mpi.cli.surveys import run_survey
from ppso_mpi.config.file import run_file_of
from ppso_mpi.parallel.team import Team


def command(options: argparse.Namespace, team: Team) -> int:
    """Evaluate a config file's problem at the points of a table or of a run."""
    return run_survey(options, team, survey="points", points=run_file_of(options.points))
