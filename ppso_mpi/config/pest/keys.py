"""The config that a control file stands for, and the keys that may stand beside `pest` in a config file."""

import os
from pathlib import Path
from typing import Any

from ppso_mpi.errors import InputError

# Not plain .h5, since some modelling programs keep the model itself in a file of that name.
_RUN_FILE_SUFFIX = ".ppso.h5"
# The control file says all this itself.
_KEYS_REFUSED = (
    *("function", "objective", "residuals", "dim", "bounds", "log_likelihood", "maximize"),
    *("variables", "derived", "observations", "objectives", "cases"),
)
_PROGRAM_KEYS_REFUSED = ("template", "input", "delimiters", "value")


def with_pest_defaults(config: dict[str, Any], path: Path) -> dict[str, Any]:
    """Return the keys of the config file or the control file at `path`, with those that they leave open."""
    if Path(config["pest"]).name != config["pest"]:
        raise InputError(
            f"pest must name a file in the same folder, not {config['pest']}. Move {path} there."
        )
    folder = path.absolute().parent
    run_folder = folder if os.access(folder, os.W_OK) else Path.cwd()
    # As in PEST, a run of the model that fails does not end the calibration.
    return {"out": str(run_folder / f"{path.stem}{_RUN_FILE_SUFFIX}"), "on_error": "skip", **config}


def check_pest_keys(config: dict[str, Any]) -> None:
    """Refuse a key or a flag that would contradict the control file."""
    given = [key for key in _KEYS_REFUSED if config.get(key)]
    given += [key for key in _PROGRAM_KEYS_REFUSED if key in config.get("program", {})]
    if given:
        raise InputError(
            f"{given[0]} cannot be used with a PEST control file, which states the problem. Leave it out."
        )
