"""How the command line built a run's problem. The run file keeps it, so that `resume` can build it again."""

import os
from pathlib import Path
from typing import Any

from ppso_mpi.cli.config import SOURCES, Config
from ppso_mpi.engine.settings import run_path

_KEPT = (*SOURCES, "commands", "vectorized", "program", "constraints", "outputs", "folder", "config")


def origin_of(config: Config) -> dict[str, Any]:
    return {key: config[key] for key in _KEPT if key in config} | {
        "run_folder": str(run_path(config["out"]).parent)
    }


def followed(origin: dict[str, Any], run_file: str) -> Config:
    """If the run file was moved or copied together with the files that it names, those beside it are used."""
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
    entries = (
        [program["template"]] if isinstance(program.get("template"), str) else program.get("template", [])
    )
    names = [
        each if isinstance(each, str) else each.get("from") or each["link"]
        for each in (*entries, *program.get("copy", ()))
    ]
    names += [word for words in (origin.get("command", ()), *origin.get("commands", ())) for word in words]
    names += [Path(origin["config"]).name] if "config" in origin else []
    module = origin.get("objective", "").partition(":")[0].partition(".")[0]
    names += [module, f"{module}.py"] if module else []
    return any(
        name.strip("./") and not name.startswith("/") and os.access(folder / name, os.F_OK) for name in names
    )
