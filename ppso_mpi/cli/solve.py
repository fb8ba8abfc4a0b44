"""What `run` and `resume` share: the run itself, its printed result and its exit code."""

import argparse
import contextlib
import dataclasses
import shlex
import sys
from typing import Any

from ppso_mpi.cli.config import Config
from ppso_mpi.cli.origin import origin_of
from ppso_mpi.cli.printing import best_files, print_result
from ppso_mpi.cli.start_up import end_start_up
from ppso_mpi.engine.result import Result
from ppso_mpi.engine.run import Command, SaveError, run
from ppso_mpi.engine.settings import Settings
from ppso_mpi.engine.stored import read_latest
from ppso_mpi.errors import EXIT_INTERRUPTED
from ppso_mpi.messages import say
from ppso_mpi.parallel.team import Team


def users_output(options: argparse.Namespace) -> contextlib.AbstractContextManager[Any]:
    """With --json, what the user's code prints must not mix with the result."""
    return contextlib.redirect_stdout(sys.stderr if options.json else sys.stdout)


def solve(settings: Settings, config: Config, options: argparse.Namespace, team: Team) -> tuple[Result, int]:
    settings = dataclasses.replace(settings, progress=not options.quiet)
    try:
        with users_output(options):
            result = run(settings, team, Command(origin_of(config), options.began, end_start_up))
    except SaveError as error:
        if team.is_root:
            print_result(error.result, options.json)
        raise
    is_interrupted = result.stop_reason == "interrupted"
    if team.is_root:
        if is_interrupted:  # the log may have more than the last whole step
            result = read_latest(settings.out)[0]
        print_result(result, options.json, {**best_files(result, settings.out), "run file": settings.out})
        if is_interrupted:
            say(
                "ppso-mpi: interrupted and saved. Continue with: ppso-mpi resume "
                f"{shlex.quote(str(settings.out))}"
            )
    return result, EXIT_INTERRUPTED if is_interrupted else 0 if result.success else 1
