"""From a config, with the flags laid over it, to the settings of a run."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ppso_mpi import checks
from ppso_mpi.config.file import TOP_LEVEL, Config, located
from ppso_mpi.config.keys import normal_key
from ppso_mpi.config.objectives import Sources, sources_of
from ppso_mpi.config.user_code import load_function
from ppso_mpi.errors import InputError
from ppso_mpi.functions.catalogue import usual_bounds
from ppso_mpi.messages import warn
from ppso_mpi.models.program.description import Copy, ProgramSettings, TemplateFile
from ppso_mpi.models.program.template import BRACES
from ppso_mpi.models.python import PythonModel
from ppso_mpi.parallel.launch import launcher_rank
from ppso_mpi.problem.constraints import EQUALITY_TOLERANCE, Constraint, Limits
from ppso_mpi.problem.objectives import names_of
from ppso_mpi.problem.space import MAX_DIMENSIONS, Space
from ppso_mpi.problem.variables import from_description
from ppso_mpi.readings.reading import Reading
from ppso_mpi.settings import DECLARATIONS

if TYPE_CHECKING:
    from ppso_mpi.models.program.program import Program

DEFAULT_DIMENSIONS = 10


def arguments_of(config: Config, bounds: Any = None) -> dict[str, Any]:
    """The fields of `Settings`. A resumed run passes its stored `bounds`."""
    bounds = _bounds(config) if bounds is None else bounds
    _check_combinations(config)
    folder, python, reported = Path(config["folder"]), [], {}
    for name, given in config.get("constraints", {}).items():
        low = given.get("equals", given.get("min", -math.inf))
        high = given.get("equals", given.get("max", math.inf if "min" in given else 0.0))
        limits = Limits(f"constraint {name!r}", low, high, given.get("tolerance", EQUALITY_TOLERANCE))
        if "function" in given:
            python.append(Constraint(name, load_function(located(given["function"], folder), folder), limits))
        else:
            reported[name] = Reading(given.get("file"), given.get("pattern"), given.get("json")), limits
    fun: Any = config.get("function")
    sources = sources_of(config) if "objectives" in config else Sources((), {}, {})
    has_misfit = config.get("observations") and not sources.objectives
    is_fit = bool(config.get("is_fit") or has_misfit or "residuals" in config)
    if is_fit and config.get("metric") in ("nse", "kge"):
        config = {**config, "maximize": True}
    if spec := config.get("objective") or config.get("residuals"):
        source = Path(spec).name  # the folder may move between jobs
        function, names = load_function(spec, folder), names_of(sources.objectives)
        fun = PythonModel(function, (), bool(config.get("vectorized")), source, is_fit, names)
    elif "command" in config:
        fun = _program(config, reported, sources, Space(bounds, config.get("derived")))
    _check_misplaced(config, fun.names_used if "command" in config else None, has_python=bool(python))
    settings = {name: value for name, value in config.items() if name in DECLARATIONS}
    if sources.objectives:
        settings |= {"objectives": sources.objectives, "maximize": False}
    return settings | {"fun": fun, "bounds": bounds, "constraints": python, "is_fit": is_fit}


def _check_combinations(config: Config) -> None:
    constraints = config.get("constraints", {})
    is_read = config.get("outputs") or any("function" not in each for each in constraints.values())
    if "command" not in config and (is_read or config.get("program")):
        raise InputError(
            "[program], [outputs], --timeout, --retries and constraints read from output need a command."
        )
    if config.get("observations") and "command" not in config:
        raise InputError(
            "[observations] are compared with a program's output, so they need a command. A Python function "
            'returns its own residuals: residuals = "FILE.py:NAME".'
        )
    if "objectives" in config and "value" in config.get("program", {}):
        raise InputError("with [objectives] there is no single value. Move `value` there, under a name.")
    if config.get("observations") and "value" in config.get("program", {}):
        raise InputError(
            "with [observations] the misfit is the objective. Remove `value`, or move it to [outputs]."
        )
    if config.get("vectorized") and "command" in config:
        raise InputError("vectorized is for a Python objective: a command is given one point. Leave it out.")
    if config.get("derived") and (config.get("vectorized") or "function" in config):
        raise InputError("[derived] cannot be used with vectorized or a built-in function. Leave one out.")
    tables: dict[str, str] = {}
    for table in ("constraints", "outputs", "derived"):
        for name in config.get(table, {}):
            if tables.setdefault(name, table) != table:
                raise InputError(f"{name} is in both [{tables[name]}] and [{table}]. Rename one.")


def _check_misplaced(config: Config, used: set[str] | None, has_python: bool) -> None:
    """A setting typed at the end of the file falls into the last table, and becomes a fixed variable."""
    fixed = [name for name, each in config.get("variables", {}).items() if len(each.get("choices", ())) == 1]
    for table, names in (("variables", fixed), ("derived", config.get("derived", {}))):
        for name in names:
            if normal_key(name) in TOP_LEVEL and name not in (used or ()):
                fix = (
                    f"If it is meant as the setting, move it to the top of {config.get('config', 'the file')}"
                )
                text = f"{name} is inside [{table}], so it is a variable. {fix}, above the first [table]."
                if used is not None and not has_python and (table == "variables" or name in DECLARATIONS):
                    raise InputError(f"{text} No command or template uses it.")
                if launcher_rank() == 0:
                    warn(text)


def _bounds(config: Config) -> Any:
    if "variables" in config:
        if config.keys() & {"dim", "bounds"}:
            raise InputError("the config file names its [variables], so leave out dim and bounds.")
        return {name: from_description(each) for name, each in config["variables"].items()}
    bounds = config.get("bounds", usual_bounds(config["function"]) if "function" in config else None)
    dim = checks.optional(checks.count)("dim", config.get("dim"))
    if checks.is_sequence(bounds) and bounds and checks.is_sequence(bounds[0]):
        if dim not in (None, len(bounds)):
            raise InputError(
                f"there are {len(bounds)} pairs of bounds but dim is {dim}. Give one pair, or {dim}."
            )
        return bounds
    dim = dim or (DEFAULT_DIMENSIONS if "function" in config else None)
    if bounds is None or dim is None:
        raise InputError("say where to search: --dim N --bounds LOW HIGH, or [variables] in a config file.")
    if dim > MAX_DIMENSIONS:
        raise InputError(
            f"dim must be at most {MAX_DIMENSIONS:,}, not {dim:,}, which would need "
            f"{32 * dim / 2**30:,.2f} GiB of memory for each particle."
        )
    return [bounds] * dim


def _program(
    config: Config, reported: dict[str, tuple[Reading, Limits]], sources: Sources, space: Space
) -> "Program":
    from ppso_mpi.config.observations import group_of
    from ppso_mpi.models.program.program import Program  # psutil is slow to import

    given = config.get("program", {})
    templates = given.get("template", [])
    if "input" in given:
        if len(templates) != 1 or "to" in templates[0]:
            raise InputError(
                "`input` names the filled file of one `template`. For several, give each a `to`."
            )
        templates = [{**templates[0], "to": given["input"]}]
    copies = given.get("copy", ())
    settings = ProgramSettings(
        [config["command"], *config.get("commands", ())],
        Path(config["folder"]),
        templates=[TemplateFile(each["from"], each.get("to"), each.get("delimiters")) for each in templates],
        copy=[Copy(each.get("from") or each["link"], each.get("to"), "link" in each) for each in copies],
        delimiters=given.get("delimiters", BRACES),
        timeout=given.get("timeout"),
        retries=given.get("retries", 0),
        launcher=given.get("launcher"),
        value=Reading(**given.get("value", {})),
        observations=[group_of(name, each) for name, each in config.get("observations", {}).items()],
        has_objectives=bool(sources.objectives),
        objective_readings=sources.readings,
        observed_objectives=sources.observed,
        constraints=reported,
        outputs={name: Reading(**each) for name, each in config.get("outputs", {}).items()},
        config_file=Path(config["folder"], Path(config["config"]).name) if "config" in config else None,
        run_file=Path(config["out"]).expanduser() if "out" in config else None,
    )
    return Program(settings, space, sign=-1.0 if config.get("maximize") else 1.0)
