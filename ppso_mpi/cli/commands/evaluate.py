"""The command `evaluate`."""

import argparse

from ppso_mpi import checks
from ppso_mpi.cli.surveys import run_survey
from ppso_mpi.config.file import run_file_of
from ppso_mpi.parallel.team import Team
from ppso_mpi.readback.draws import FirstDraws


def command(options: argparse.Namespace, team: Team) -> int:
    """Evaluate a config file's problem at the points of a table or of a run."""
    path = run_file_of(options.points)
    points = path if options.draws is None else FirstDraws(path, checks.count("--draws", options.draws))
    return run_survey(options, team, survey="points", points=points)
