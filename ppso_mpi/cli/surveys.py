"""What `evaluate` and `screen` share: they take a config file's problem, and leave its search."""

import argparse
from pathlib import Path
from typing import Any

from ppso_mpi.cli.solve import exit_code, if_exists, named_after, redirect_user_prints, solve
from ppso_mpi.config.file import read_config, require_source
from ppso_mpi.config.flags import with_flags
from ppso_mpi.config.to_settings import arguments_of
from ppso_mpi.parallel.team import Team
from ppso_mpi.settings import Settings

_KEYS_OF_A_SEARCH = (
    *("algorithm", "options", "swarms", "particles", "x0", "reuse"),
    *("steps", "max_evals", "target", "patience"),
)


def run_survey(options: argparse.Namespace, team: Team, **survey: Any) -> int:
    """Run the survey that these settings describe, on the config file's problem, and return the exit code."""
    from_file = read_config(Path(options.config_file))
    require_source(from_file, options.config_file)
    kept = {key: value for key, value in from_file.items() if key not in _KEYS_OF_A_SEARCH}
    config = with_flags(named_after(kept, options.command_name), options)
    with redirect_user_prints(options):
        settings = Settings(**arguments_of(config, searches=False) | survey, if_exists=if_exists(options))
    return exit_code(solve(settings, config, options, team))
