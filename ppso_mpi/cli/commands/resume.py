"""The command `resume`."""

import argparse
from pathlib import Path
from typing import Any

from ppso_mpi.cli.solve import exit_code, redirect_user_prints, solve
from ppso_mpi.config.file import Config, read_config, run_file_of
from ppso_mpi.config.flags import with_flags
from ppso_mpi.config.origin import read_origin
from ppso_mpi.config.to_settings import arguments_of
from ppso_mpi.errors import InputError
from ppso_mpi.parallel.team import Team
from ppso_mpi.pest.paths import is_control_file
from ppso_mpi.problem.search_space.space import stored_bounds
from ppso_mpi.readback.stored_settings import read_settings, resumed_settings
from ppso_mpi.settings import Settings, read_from

_SAMPLING_GOALS = {"posterior": "fit", "likelihood": "best"}  # each with the goal of its search


def command(options: argparse.Namespace, team: Team) -> int:
    """Continue a run, given its run file or the config file that names it."""
    path = run_file_of(options.file)
    stored = team.broadcast(read_settings(path) if team.is_root else None)
    # A control file has no settings of the run, so the flags that it began with must come from the run file.
    is_config_file = path != options.file and not is_control_file(Path(options.file))
    with redirect_user_prints(options):
        if is_config_file:  # it is read again, since its stop rules may have been edited
            config = with_flags(read_config(Path(options.file)), options)
            samples = read_from(stored)["goal"] in _SAMPLING_GOALS
            settings = Settings(**arguments_of(config, samples=samples), if_exists="resume")
        else:
            config, settings = _from_run_file(path, stored, options)
    return exit_code(solve(settings, config, options, team))


def _from_run_file(path: str, stored: dict[str, Any], options: argparse.Namespace) -> tuple[Config, Settings]:
    """Rebuild a run's config and settings from what its run file has `stored`, and the flags."""
    objective = stored["problem"]["objective"]
    if stored["origin"]:
        origin = read_origin(stored["origin"], path)
    else:  # a script began the run
        origin = {"vectorized": objective.get("vectorized")}
    config = with_flags(origin, options)
    if objective["kind"] == "python" and not config.keys() & {"objective", "residuals"}:
        raise InputError(f"a script began {path}, so name its function: --objective FILE.py:NAME.")

    old_settings = read_from(stored)
    config |= _goal_keys(old_settings, config)
    config["out"] = path
    if "pest" not in config:  # whose ties are in its control file
        config["derived"] = old_settings["derived"] or {}
    samples = old_settings["goal"] in _SAMPLING_GOALS
    arguments = arguments_of(config, stored_bounds(stored["problem"]["bounds"]), samples)
    arguments["derived"] = arguments.get("derived") or old_settings["derived"]  # which may be None or empty
    return config, resumed_settings(path, stored, **arguments)


def _goal_keys(old_settings: dict[str, Any], config: Config) -> Config:
    """Return the keys that say what a run seeks. These are among its settings, and not in its origin."""
    goal = old_settings["goal"]
    keys = {"maximize": old_settings["maximize"], "goal": _SAMPLING_GOALS.get(goal, goal)}
    keys["log_likelihood"] = old_settings["log_likelihood"]
    if old_settings["objectives"]:
        tables = config.get("objectives", {})
        keys["objectives"] = {
            name: tables.get(name, {}) | {"maximize": way == "max"}
            for name, way in old_settings["objectives"]
        }
        keys["metric"] = old_settings["metric"]
    return keys
