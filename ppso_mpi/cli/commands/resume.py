"""The command `resume`."""

import argparse
from pathlib import Path

from ppso_mpi.cli.solve import solve, users_output
from ppso_mpi.config.file import read_config, run_file_of
from ppso_mpi.config.flags import with_flags
from ppso_mpi.config.origin import followed
from ppso_mpi.config.to_settings import arguments_of
from ppso_mpi.errors import InputError
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.space import stored_bounds
from ppso_mpi.readback.checkpoint import read_settings, resumed_settings
from ppso_mpi.settings import Settings, read_from


def command(options: argparse.Namespace, team: Team) -> int:
    path = run_file_of(options.file)
    stored = team.broadcast(read_settings(path) if team.is_root else None)
    if path != options.file:  # a config file, whose stop rules may have been edited
        config = with_flags(read_config(Path(options.file)), options)
        with users_output(options):
            settings = Settings(**arguments_of(config), if_exists="resume")
        return solve(settings, config, options, team)[1]

    problem, kept = stored["problem"], read_from(stored)
    origin = (
        followed(stored["origin"], path)
        if stored["origin"]
        else {"vectorized": problem["objective"].get("vectorized")}
    )
    config = with_flags(origin, options) | {
        "out": path,
        "maximize": kept["maximize"],
        "is_fit": kept["is_fit"],
        "derived": kept["derived"] or {},
    }
    if kept["objectives"]:
        plain = {name: {"maximize": way == "max"} for name, way in kept["objectives"]}
        entries = {name: config.get("objectives", {}).get(name, {}) | each for name, each in plain.items()}
        config |= {"objectives": entries, "metric": kept["metric"]}
    if problem["objective"]["kind"] == "python" and not config.keys() & {"objective", "residuals"}:
        raise InputError(f"a script began {path}, so name its function: --objective FILE.py:NAME.")
    with users_output(options):
        given = arguments_of(config, stored_bounds(problem["bounds"])) | {"derived": kept["derived"]}
    return solve(resumed_settings(path, stored, **given), config, options, team)[1]
