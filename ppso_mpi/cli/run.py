"""The commands `run` and `resume`."""

import argparse
import contextlib
import secrets
import shlex
import sys
import time
from pathlib import Path
from typing import Any

from ppso_mpi.api import make_request, resumed_arguments, stored_settings
from ppso_mpi.cli.config import SOURCES, read_job
from ppso_mpi.cli.job import ORIGIN, PASSED_ON, arguments_of, code_of, with_flags
from ppso_mpi.cli.main import EXIT_INTERRUPTED, end_start_up
from ppso_mpi.cli.show import print_result
from ppso_mpi.engine.run import SaveError, run
from ppso_mpi.errors import InputError
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.space import stored_bounds
from ppso_mpi.swarm.jit import compile_declared

_DEMONSTRATION = "shifted-rastrigin"
_WHAT_NEXT = """
That was a built-in test problem, whose least value is 0. Next, with `ppso-mpi` or `python -m ppso_mpi`:
  show {out}
  --objective FILE.py:NAME --dim N --bounds LOW HIGH    optimise your Python function
  init                                                  start from a run file for a simulator
  --help"""


def run_command(options: argparse.Namespace, team: Team) -> int:
    job = with_flags(read_job(Path(options.runfile)) if options.runfile else {}, options)
    is_demonstration = not job.keys() & SOURCES
    if is_demonstration:
        if options.runfile:
            raise InputError(
                f"{options.runfile} names nothing to optimise. Add one of: {', '.join(SOURCES)}."
            )
        job["function"] = _DEMONSTRATION
        if not job.keys() & {"steps", "max_evals", "max_time", "target", "patience"}:
            job["target"] = 1e-8
    if "out" not in job:
        if options.resume:
            raise InputError("--resume needs the run file to continue. Add --out FILE.h5.")
        job["out"] = team.broadcast(f"ppso-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}.h5")
    if_exists = "resume" if options.resume else "replace" if options.force else "refuse"
    with _users_output(options):
        arguments = {**arguments_of(job), "if_exists": if_exists}
    code = _run(arguments, job, options, team)
    if is_demonstration and code == 0 and team.is_root and not (options.quiet or options.json):
        print(_WHAT_NEXT.format(out=shlex.quote(job["out"])))
    return code


def resume_command(options: argparse.Namespace, team: Team) -> int:
    stored = stored_settings(team, options.file)
    problem = stored["problem"]
    job = with_flags(stored["origin"] or {"vectorized": problem["objective"].get("vectorized")}, options)
    if problem["objective"]["kind"] == "python" and "objective" not in job:
        raise InputError(f"a script began {options.file}, so name its function: --objective FILE.py:NAME.")
    with _users_output(options):
        given = code_of(job, stored_bounds(problem["bounds"]))
    given |= {key: job[key] for key in PASSED_ON if key in job}
    return _run(resumed_arguments(options.file, stored, given), job, options, team)


def _users_output(options: argparse.Namespace) -> contextlib.AbstractContextManager[Any]:
    """With --json, what the user's code prints must not mix with the result."""
    return contextlib.redirect_stdout(sys.stderr if options.json else sys.stdout)


def _run(arguments: dict[str, Any], job: dict[str, Any], options: argparse.Namespace, team: Team) -> int:
    origin = {key: job[key] for key in ORIGIN if key in job}
    request = make_request(team, **arguments, origin=origin, progress=not options.quiet, began=options.began)
    team.root_first(compile_declared)
    end_start_up()
    try:
        with _users_output(options):
            result = run(request, team)
    except SaveError as error:
        if team.is_root:
            print_result(error.result, options.json)
        raise
    is_interrupted = result.stop_reason == "interrupted"
    if team.is_root:
        print_result(result, options.json, {"run file": arguments["out"]})
        if is_interrupted:
            again = f"ppso-mpi resume {shlex.quote(str(arguments['out']))}"
            print(f"ppso-mpi: interrupted and saved. Continue with: {again}", file=sys.stderr, flush=True)
    return EXIT_INTERRUPTED if is_interrupted else 0 if result.success else 1
