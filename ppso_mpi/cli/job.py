"""From a job, as flags and a run file describe it, to the arguments of `minimize`."""

import argparse
import functools
import importlib
import importlib.util
import math
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ppso_mpi import checks
from ppso_mpi.cli.config import SOURCES, Job, located, split_command
from ppso_mpi.errors import InputError, unknown
from ppso_mpi.functions.catalogue import usual_bounds
from ppso_mpi.models.external.readings import Reading
from ppso_mpi.models.model import PythonModel
from ppso_mpi.problem.constraints import EQUALITY_TOLERANCE, Constraint, Limits
from ppso_mpi.problem.space import MAX_DIMENSIONS, Space
from ppso_mpi.problem.variables import from_description

DEFAULT_DIMENSIONS = 10
# Settings that go to `minimize` under their own names.
PASSED_ON = (
    *("maximize", "noisy", "on_error", "algorithm", "options", "swarms", "particles", "seed", "x0"),
    *("steps", "max_evals", "max_time", "target", "patience", "out", "checkpoint_every"),
)
# What `resume` needs in order to rebuild the objective and constraints.
ORIGIN = (*SOURCES, "vectorized", "program", "constraints", "folder")


def with_flags(job: Job, options: argparse.Namespace) -> Job:
    """Flags win over the job, and their paths start from the working folder."""
    names = (*PASSED_ON, *SOURCES, "dim", "bounds", "vectorized")
    flags = {name: value for name in names if (value := getattr(options, name, None)) is not None}
    job = {"folder": str(Path.cwd()), **job}
    if flags.keys() & SOURCES:
        job = {key: value for key, value in job.items() if key not in SOURCES}
    if "objective" in flags:
        flags["objective"] = located(flags["objective"], Path.cwd())
    if "command" in flags:
        flags["command"] = split_command("--command", flags["command"])
    if "bounds" in flags and len(flags["bounds"]) == 1:
        flags["bounds"] = flags["bounds"][0]
    if "x0" in flags and len(flags["x0"]) == 1 and not re.fullmatch(r"[-+.\d_eE]+", flags["x0"][0]):
        flags["x0"] = flags["x0"][0]
    if settings := getattr(options, "set", None):
        flags["options"] = {**job.get("options", {}), **dict(map(parse_setting, settings))}
    for name, check in (("timeout", checks.duration), ("retries", checks.whole)):
        if (value := getattr(options, name, None)) is not None:
            job["program"] = {**job.get("program", {}), name: check(f"--{name}", value)}
    return {**job, **flags}


def parse_setting(setting: str) -> tuple[str, Any]:
    key, equals, text = setting.partition("=")
    if not equals:
        raise InputError(f"write an option as KEY=VALUE, such as c1=2, not {setting!r}.")
    return key.strip().lower().replace("-", "_"), _setting_value(text.strip())


def _setting_value(text: str) -> Any:
    """`1.5`, `ring`, `0.9,0.4`, `[0.9, 0.4]` or `[[0, 1], [2, 3]]`. Each word stays text."""
    inner = text[1:-1].strip() if text[:1] + text[-1:] in ("[]", "()") else text
    if inner.startswith("["):
        return [_setting_value(each.strip(", ") + "]") for each in inner.split("]")[:-1]]
    words = [word.strip().strip("'\"") for word in inner.split(",")]
    return words if len(words) > 1 else words[0]


def arguments_of(job: Job) -> dict[str, Any]:
    bounds = _bounds(job)
    return {**{key: job[key] for key in PASSED_ON if key in job}, "bounds": bounds, **code_of(job, bounds)}


def _bounds(job: Job) -> Any:
    if "variables" in job:
        if job.keys() & {"dim", "bounds"}:
            raise InputError("the run file names its [variables], so leave out dim and bounds.")
        return {name: from_description(each) for name, each in job["variables"].items()}
    bounds = job.get("bounds", usual_bounds(job["function"]) if "function" in job else None)
    dim = checks.optional(checks.count)("dim", job.get("dim"))
    if checks.is_sequence(bounds) and bounds and checks.is_sequence(bounds[0]):
        if dim not in (None, len(bounds)):
            raise InputError(
                f"there are {len(bounds)} pairs of bounds but dim is {dim}. Give one pair, or {dim}."
            )
        return bounds
    dim = dim or (DEFAULT_DIMENSIONS if "function" in job else None)
    if bounds is None or dim is None:
        raise InputError("say where to search: --dim N --bounds LOW HIGH, or [variables] in a run file.")
    if dim > MAX_DIMENSIONS:
        raise InputError(
            f"dim must be at most {MAX_DIMENSIONS:,}, not {dim:,}, which would need "
            f"{32 * dim / 2**30:,.2f} GiB of memory for each particle."
        )
    return [bounds] * dim


def code_of(job: Job, bounds: Any) -> dict[str, Any]:
    """The objective and the constraints: the part of a problem that a run file cannot hold."""
    folder, python, reported = Path(job["folder"]), [], []
    for name, given in job.get("constraints", {}).items():
        low = given.get("equals", given.get("min", -math.inf))
        high = given.get("equals", given.get("max", math.inf if "min" in given else 0.0))
        limits = Limits(f"constraint {name!r}", low, high, given.get("tolerance", EQUALITY_TOLERANCE))
        if "function" in given:
            python.append(Constraint(load_function(located(given["function"], folder), folder), limits))
        else:
            reported.append((Reading(given.get("file"), given.get("pattern"), given.get("json")), limits))
    if "command" not in job and (reported or job.get("program")):
        raise InputError("[program], --timeout, --retries and constraints read from output need a command.")
    if job.get("vectorized") and "command" in job:
        raise InputError("vectorized is for a Python objective: a command is given one point. Leave it out.")
    fun: Any = job.get("function")
    if "objective" in job:
        source = Path(job["objective"]).name  # the folder may move between jobs
        fun = PythonModel(load_function(job["objective"], folder), (), bool(job.get("vectorized")), source)
    elif "command" in job:
        fun = _program(job, folder, reported, bounds)
    return {"fun": fun, "constraints": python}


def _program(job: Job, folder: Path, reported: list[tuple[Reading, Limits]], bounds: Any) -> Any:
    from ppso_mpi.models.external.program import Program, ProgramSettings

    given = job.get("program", {})
    settings = ProgramSettings(
        job["command"],
        folder,
        template=folder / given["template"] if "template" in given else None,
        input=given.get("input"),
        copy=[folder / each for each in given.get("copy", ())],
        timeout=given.get("timeout"),
        retries=given.get("retries", 0),
        reading=Reading(**given.get("value", {})),
        constraints=reported,
    )
    return Program(settings, Space(bounds))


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
