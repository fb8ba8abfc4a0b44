"""The command `screen`."""

import argparse

from ppso_mpi.cli.surveys import run_survey
from ppso_mpi.parallel.team import Team


def command(options: argparse.Namespace, team: Team) -> int:
    """Rank a config file's variables by their elementary effects."""
    return run_survey(options, team, survey="morris")
