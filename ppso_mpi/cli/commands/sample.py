"""The command `sample`."""

import argparse
from pathlib import Path

from ppso_mpi.cli.solve import exit_code, if_exists, named_after, redirect_user_prints, solve
from ppso_mpi.config.file import read_config, require_source
from ppso_mpi.config.flags import with_flags
from ppso_mpi.config.to_settings import arguments_of
from ppso_mpi.parallel.team import Team
from ppso_mpi.settings import Settings


def command(options: argparse.Namespace, team: Team) -> int:
    """Draw from the posterior of a config file's fit, or of its log-likelihood."""
    from_file = read_config(Path(options.config_file))
    require_source(from_file, options.config_file)
    config = with_flags(named_after(from_file, options.command_name), options)
    with redirect_user_prints(options):
        settings = Settings(**arguments_of(config, samples=True), if_exists=if_exists(options))
    return exit_code(solve(settings, config, options, team))
