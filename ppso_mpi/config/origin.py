"""How the command line built a run's problem. The run file keeps it, so that `resume` can build it again."""

import os
from pathlib import Path
from typing import Any

from ppso_mpi.config.file import SOURCES, Config
from ppso_mpi.settings import run_path

_KEPT = (
    *SOURCES,
    "commands",
    "vectorized",
    "program",
    "constraints",
    "outputs",
    "observations",
    "objectives",
    "folder",
    "config",
)


def origin_of(config: Config) -> dict[str, Any]:
    """A function of residuals is kept as the objective. The run's settings say that it is a fit."""
    kept = {key.replace("residuals", "objective"): config[key] for key in _KEPT if key in config}
    return kept | {"run_folder": str(run_path(config["out"]).parent)}


def _with_tables(origin: dict[str, Any]) -> dict[str, Any]:
    """Format 1 has plain paths in `template` and `copy`."""
    program = dict(origin.get("program", {}))
    for key in program.keys() & {"template", "copy"}:
        entries = [program[key]] if isinstance(program[key], str) else program[key]
        program[key] = [{"from": each} if isinstance(each, str) else each for each in entries]
    return {**origin, "program": program} if program else origin


def followed(origin: dict[str, Any], run_file: str) -> Config:
    """If the run file was moved or copied together with the files that it names, those beside it are used."""
    origin = _with_tables(origin)
    here, old = run_path(run_file).parent, Path(os.path.realpath(origin["folder"]))
    # Format 1 does not say where the run file was. It is most often in the config's folder, or just below it.
    depths = [old] if here.is_relative_to(old) and not _names_any(origin, here) else [old, old / here.name]
    for was in [Path(origin["run_folder"])] if "run_folder" in origin else depths:
        moved = {**origin, "folder": os.path.normpath(here / os.path.relpath(old, was))}
        file, colon, name = origin.get("objective", "").rpartition(":")
        if file.endswith(".py"):
            candidate = os.path.normpath(here / os.path.relpath(os.path.realpath(file), was))
            if Path(candidate).is_file():
                return moved | {"objective": f"{candidate}{colon}{name}"}
        elif _names_any(origin, Path(moved["folder"])):
            return moved
    return origin if old.exists() else {**origin, "folder": str(here)}


def _names_any(origin: dict[str, Any], folder: Path) -> bool:
    """Whether the folder holds any file that the run names by a relative path."""
    program = origin.get("program", {})
    names = [
        each.get("from") or each["link"] for key in ("template", "copy") for each in program.get(key, ())
    ]
    measured = (each["measured"] for each in origin.get("observations", {}).values())
    names += [each["file"] for each in measured if isinstance(each, dict)]
    names += [word for words in (origin.get("command", ()), *origin.get("commands", ())) for word in words]
    names += [Path(origin["config"]).name] if "config" in origin else []
    module = origin.get("objective", "").partition(":")[0].partition(".")[0]
    names += [module, f"{module}.py"] if module else []
    return any(
        name.strip("./") and not name.startswith("/") and os.access(folder / name, os.F_OK) for name in names
    )
