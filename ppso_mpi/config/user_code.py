"""Importing a Python function that the user names as FILE.py:NAME or MODULE:NAME."""

import functools
import importlib
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ppso_mpi.errors import InputError, unknown


def load_function(spec: str, folder: Path) -> Callable[..., Any]:
    place, _, name = spec.rpartition(":")
    if not place or not name:
        raise InputError(f"a Python function is given as FILE.py:NAME or MODULE:NAME, not {spec!r}.")
    try:
        found: Any = _load_file(Path(place)) if place.endswith(".py") else _load_module(place, folder)
    except SystemExit as stop:
        raise InputError(
            f"{place} called sys.exit({stop.code!r}) while being imported. "
            "Put its script part under `if __name__ == '__main__':`."
        ) from None
    for part in name.split("."):
        if not hasattr(found, part):
            callables = (
                key for key in dir(found) if not key.startswith("_") and callable(getattr(found, key))
            )
            raise unknown(f"function in {place}:", part, callables)
        found = getattr(found, part)
    if not callable(found):
        raise InputError(f"{spec} is a {type(found).__name__}, not a function.")
    return found


def _load_module(name: str, folder: Path) -> Any:
    sys.path.insert(0, str(folder))
    try:
        if not all(part.isidentifier() for part in name.split(".")):
            raise ModuleNotFoundError(name=name)
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise  # the user's module failed to import something else
        raise InputError(f"there is no module {name!r}. For a file, write FILE.py:NAME.") from None


@functools.cache
def _load_file(path: Path) -> Any:
    spec = importlib.util.spec_from_file_location(
        path.stem if path.stem not in sys.modules else f"_{path.stem}", path
    )
    if not path.is_file() or spec is None or spec.loader is None:
        raise InputError(f"there is no file {path}. Check the path.")
    sys.path.insert(0, str(path.parent))  # for the file's own imports, as when it runs as a script
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
