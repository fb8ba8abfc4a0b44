"""The command `run`."""

import argparse
import secrets
import shlex
import time
from pathlib import Path

from ppso_mpi.cli.demonstration import DEMONSTRATION, print_swarms, with_demonstration
from ppso_mpi.cli.solve import solve, users_output
from ppso_mpi.config.file import SOURCES, Config, read_config
from ppso_mpi.config.flags import with_flags
from ppso_mpi.config.to_settings import arguments_of
from ppso_mpi.errors import InputError
from ppso_mpi.parallel.team import Team
from ppso_mpi.settings import Settings

_WHAT_NEXT = """
That was the built-in {name}, whose least value is 0. Next, with `ppso-mpi` or `python -m ppso_mpi`:
  show {out}
  report {out}
  --objective FILE.py:NAME --dim N --bounds LOW HIGH    optimise your Python function
  init                                                  start from a config file for a simulator
  --help"""


def command(options: argparse.Namespace, team: Team) -> int:
    config = with_flags(read_config(Path(options.config_file)) if options.config_file else {}, options)
    if "out" not in config:
        if options.resume:
            raise InputError("--resume needs the run file to continue. Add --out FILE.h5.")
        config["out"] = team.broadcast(f"ppso-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}.h5")
    is_demonstration = not config.keys() & SOURCES
    if is_demonstration:
        if options.config_file:
            raise InputError(
                f"{options.config_file} names nothing to optimise. Add one of: {', '.join(SOURCES)}."
            )
        config = with_demonstration(config, options.resume)
    result, code = solve(_settings(config, options), config, options, team)
    if is_demonstration and code == 0 and team.is_root and not (options.quiet or options.json):
        print_swarms(result, team)
        print(_WHAT_NEXT.format(name=DEMONSTRATION, out=shlex.quote(config["out"])))
    return code


def _settings(config: Config, options: argparse.Namespace) -> Settings:
    with users_output(options):
        arguments = arguments_of(config)
    return Settings(
        **arguments, if_exists="resume" if options.resume else "replace" if options.force else "refuse"
    )
