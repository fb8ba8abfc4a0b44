"""Reading a TOML config file into a plain dict, with its keys checked and its paths made absolute."""

import re
import shlex
import shutil
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ppso_mpi import checks
from ppso_mpi.config.keys import READING, normal_key, table
from ppso_mpi.errors import InputError
from ppso_mpi.settings import DECLARATIONS
from ppso_mpi.text import read_text

Config = dict[str, Any]
SOURCES = ("function", "objective", "residuals", "command")


def _as_is(_: str, value: Any) -> Any:
    return value


def split_command(name: str, value: Any) -> list[str]:
    try:
        words = shlex.split(value) if isinstance(value, str) else [str(word) for word in value]
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} cannot be split into words ({error}). Check its quotes.") from None
    if words in ([], ["{launcher}"]):
        raise InputError(f"{name} is empty. Give a program and its arguments.")
    unquoted = re.sub(r"'[^']*'|\"[^\"]*\"", "_", value).split() if isinstance(value, str) else []
    if operators := {"|", ">", ">>", "<", "&&", "||", ";", "2>&1"}.intersection(unquoted):
        raise InputError(
            f"{name} runs with no shell, so {operators.pop()} will not work. Put it in a script."
        )
    return words


def _launcher(name: str, value: Any) -> list[str]:
    return [] if value in ("", "none", []) else split_command(name, value)


def _commands(name: str, value: Any) -> list[list[str]]:
    if not isinstance(value, list) or not value:
        raise InputError(f'{name} must be a list of commands, such as ["mesh case.in", "solve case.msh"].')
    return [split_command(name, each) for each in value]


def _command(name: str, value: Any) -> list[str]:
    if (
        isinstance(value, list)
        and value
        and (isinstance(value[0], list) or (len(value) > 1 and _has_arguments(value[0])))
    ):
        raise InputError(
            f"{name} is one command, as text or as its words. For several in a row, write `commands`."
        )
    return split_command(name, value)


def _has_arguments(word: Any) -> bool:
    first, *rest = str(word).split() or [""]
    return bool(rest) and "/" not in "".join(rest[-1:]).partition(".")[0] and bool(shutil.which(first))


def _delimiters(name: str, value: Any) -> list[str]:
    marks = value.split() if isinstance(value, str) else value
    if isinstance(value, str) and len(marks) == 1:
        marks = list(marks[0]) if len(marks[0]) == 2 else marks * 2
    if (
        not isinstance(marks, list)
        or len(marks) != 2
        or not all(isinstance(each, str) and each.strip() for each in marks)
    ):
        raise InputError(
            f'{name} must be an opening and a closing mark, such as ["<<", ">>"], not {value!r}.'
        )
    return marks


def _files(keys: Mapping[str, checks.Check], sources: set[str]) -> checks.Check:
    """A path, a table with one of `sources`, or a list of such."""

    def checked(name: str, value: Any) -> list[dict[str, Any]]:
        entries = [
            _table(name, each, keys) if isinstance(each, dict) else {"from": checks.text(name, each)}
            for each in (value if isinstance(value, list) else [value])
        ]
        if any(len(each.keys() & sources) != 1 for each in entries):
            raise InputError(
                f"each table in {name} needs one {' or '.join(f'`{key}`' for key in sorted(sources))}."
            )
        return entries

    return checked


def _expression(name: str, value: Any) -> str:
    return str(value) if type(value) in (int, float) else checks.text(name, value)


def _output(name: str, value: Any) -> dict[str, Any]:
    if not (given := _table(name, value, READING)):
        raise InputError(f"{name} needs the `pattern`, `json` or `file` to read.")
    return given


def _table(name: str, value: Any, keys: Mapping[str, checks.Check]) -> dict[str, Any]:
    for written in value if isinstance(value, dict) else ():
        if (key := normal_key(written)) in keys:
            continue
        if name and key in TOP_LEVEL:
            raise InputError(f"{written} is inside [{name}]. Move it to the top, above the first [table].")
        if key in _PROGRAM and not name:
            raise InputError(f"{written} belongs in the [program] table. Move it there.")
        if key in _OTHER_NAMES and not name:
            raise InputError(f"unknown key {written!r}. It is called {_OTHER_NAMES[key]} here.")
    return table(name, value, keys)


def _group(name: str, value: Any) -> dict[str, Any]:
    from ppso_mpi.config.observations import GROUP, check_group  # its imports are slow

    return check_group(name, _table(name, value, GROUP))


def _objectives(name: str, value: Any) -> dict[str, Any]:
    from ppso_mpi.config.objectives import from_words, objective

    return _entries(objective)(name, value) if isinstance(value, dict) else from_words(value)


def _table_of(keys: Mapping[str, checks.Check]) -> checks.Check:
    return lambda name, value: _table(name, value, keys)


def _entries(check: checks.Check, rename: Callable[[str], str] = str) -> checks.Check:
    def checked(name: str, value: Any) -> dict[str, Any]:
        if not isinstance(value, dict):
            raise InputError(f"{name} must be a table, written [{name}], not {value!r}.")
        for key, item in value.items():
            is_entry = (
                isinstance(item, dict)
                or name in ("variables", "derived")
                or (name == "objectives" and item in ("min", "max"))
                or (name != "options" and ":" in str(item))
            )
            if normal_key(key) in TOP_LEVEL and not is_entry:
                raise InputError(f"{key} is inside [{name}]. Move it to the top, above the first [table].")
        if name == "derived" and (switches := [key for key, item in value.items() if isinstance(item, bool)]):
            raise InputError(
                f"{switches[0]} is inside [derived]. Move it to the top, above the first [table]."
            )
        return {rename(key): check(f"{name}.{key}", item) for key, item in value.items()}

    return checked


def _choices(name: str, value: Any) -> list[Any]:
    if not isinstance(value, list) or not all(isinstance(each, str | int | float) for each in value):
        raise InputError(f"{name} must be a list of numbers or quoted words, not {value!r}.")
    return value


def _variable(name: str, value: Any) -> dict[str, Any]:
    """To the description that `variables.from_description` reads."""
    if isinstance(value, list):
        if len(value) != 2:
            raise InputError(f"{name} must be [low, high]. For a list of values write {{ choices = [...] }}.")
        value = dict(zip(("low", "high"), value))
    given = _table(name, value, _VARIABLE) if isinstance(value, dict) else {"value": value}
    kind = given.pop("type", "choice" if "choices" in given else "fixed" if "value" in given else "real")
    needed = {"choice": {"choices"}, "fixed": {"value"}}.get(kind, {"low", "high"})
    if given.keys() - ({"log"} if kind == "real" else set()) != needed:
        raise InputError(
            f"{name} is of type {kind}, which takes {' and '.join(sorted(needed))}, not {list(given)}."
        )
    if kind == "fixed":
        return {"type": "choice", "choices": _choices(name, [given["value"]])}
    return {"type": "real", "log": True, **given} if kind == "log" else {"type": kind, **given}


def _constraint(name: str, value: Any) -> dict[str, Any]:
    given = _table(name, {"function": value} if isinstance(value, str) else value, _CONSTRAINT)
    if ("function" in given) == bool(given.keys() & READING.keys()):
        raise InputError(
            f"{name} needs either a Python `function`, or the `pattern`, `json` or `file` to read."
        )
    if ("equals" in given and given.keys() & {"min", "max"}) or (
        "tolerance" in given and "equals" not in given
    ):
        raise InputError(f"{name} takes `min` and `max`, or else `equals` with its `tolerance`.")
    return given


_VARIABLE: dict[str, checks.Check] = {
    "type": checks.one_of("real", "log", "integer", "choice", "fixed"),
    **dict.fromkeys(("low", "high"), checks.number),
    "log": checks.switch,
    "choices": _choices,
    "value": _as_is,
}
_CONSTRAINT: dict[str, checks.Check] = {
    "function": checks.text,
    **READING,
    **dict.fromkeys(("min", "max", "equals"), checks.number),
    "tolerance": checks.non_negative,
}
_PROGRAM = {
    "command": _command,
    "commands": _commands,
    "template": _files({"from": checks.text, "to": checks.text, "delimiters": _delimiters}, {"from"}),
    "input": checks.text,
    "delimiters": _delimiters,
    "copy": _files(dict.fromkeys(("from", "link", "to"), checks.text), {"from", "link"}),
    "timeout": checks.duration,
    "retries": checks.whole,
    "launcher": _launcher,
    "value": _table_of(READING),
}
TOP_LEVEL: dict[str, checks.Check] = {
    **dict.fromkeys(("function", "objective", "residuals"), checks.text),
    "command": _command,
    "commands": _commands,
    "dim": checks.count,
    "bounds": _as_is,
    **{name: each.check or _as_is for name, each in DECLARATIONS.items() if each.in_config},
    "options": _entries(_as_is, normal_key),
    "variables": _entries(_variable),
    "derived": _entries(_expression),
    "constraints": _entries(_constraint),
    "outputs": _entries(_output),
    "observations": _entries(_group),
    "objectives": _objectives,
    "program": _table_of(_PROGRAM),
}
_OTHER_NAMES = {
    **dict.fromkeys(("parameters", "parameter", "params", "vars", "inputs"), "[variables]"),
    **dict.fromkeys(("simulator", "model", "solver"), "[program]"),
    **dict.fromkeys(("observation", "measurements", "data"), "[observations]"),
    **dict.fromkeys(("budget", "evaluations", "maxfev"), "max_evals"),
    **dict.fromkeys(("iterations", "generations", "maxiter"), "steps"),
}


def located(spec: str, folder: Path) -> str:
    """`FILE.py:NAME` with its file made absolute. A `MODULE:NAME` stays as it is."""
    file, colon, name = spec.strip().rpartition(":")
    return f"{folder / Path(file).expanduser()}{colon}{name}" if file.endswith(".py") else spec.strip()


def read_config(path: Path) -> Config:
    if path.suffix.lower() in (".h5", ".hdf5"):
        raise InputError(f"{path} holds a run, not settings. Use `resume {path}` or `show {path}`.")
    text, folder = read_text(path), path.absolute().parent
    try:
        config = _table("", _parse(text), TOP_LEVEL)
        _gather_commands(config)
        if len(config.keys() & SOURCES) > 1:
            raise InputError(f"give only one of {', '.join(SOURCES)}.")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    config |= {"folder": str(folder), "config": str(path)}
    for key in config.keys() & {"objective", "residuals"}:
        config[key] = located(config[key], folder)
    for key in ("out", "x0"):
        if isinstance(config.get(key), str):
            config[key] = str(folder / Path(config[key]).expanduser())
    return config


def _gather_commands(config: Config) -> None:
    """The first goes to `command`, and any that follow to `commands`."""
    given = [
        [part.pop(key)] if key == "command" else part.pop(key)
        for part in (config, config.get("program", {}))
        for key in ("command", "commands")
        if key in part
    ]
    if len(given) > 1:
        raise InputError("there is more than one `command` or `commands`. List them all in `commands`.")
    if given:
        config["command"], *rest = given[0]
        config |= {"commands": rest} if rest else {}


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text.rstrip("\x1a"))
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"line (\d+)", str(error))
        shown = f": {text.split(chr(10))[int(line[1]) - 1].strip()[:120]}" if line else ""
        raise InputError(
            f"{error}{shown}. In TOML, words and accented keys go in straight quotes, backslashes in single "
            "quotes, true and false are lower case, and decimals use a point."
        ) from None


def run_file_of(name: str) -> str:
    """A run file's name, given that or the config file that names it."""
    if Path(name).suffix.lower() != ".toml":
        return name
    if "out" not in (config := read_config(Path(name))):
        raise InputError(
            f"{name} is a config file, and has no `out`. Give the run file, FILE.h5, that it wrote."
        )
    return config["out"]
