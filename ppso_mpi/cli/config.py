"""Reading a TOML run file into a job: a plain dict, with its keys checked and its paths made absolute."""

import re
import shlex
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ppso_mpi import checks
from ppso_mpi.errors import InputError, unknown
from ppso_mpi.text import read_text

Job = dict[str, Any]
SOURCES = ("function", "objective", "command")


def _as_is(_: str, value: Any) -> Any:
    return value


def split_command(name: str, value: Any) -> list[str]:
    try:
        words = shlex.split(value) if isinstance(value, str) else [str(word) for word in value]
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} cannot be split into words ({error}). Check its quotes.") from None
    if not words:
        raise InputError(f"{name} is empty. Give a program and its arguments.")
    unquoted = re.sub(r"'[^']*'|\"[^\"]*\"", "_", value).split() if isinstance(value, str) else []
    if operators := {"|", ">", ">>", "<", "&&", "||", ";", "2>&1"}.intersection(unquoted):
        raise InputError(
            f"{name} runs with no shell, so {operators.pop()} will not work. Put it in a script."
        )
    return words


def _texts(name: str, value: Any) -> list[str]:
    return [checks.text(name, each) for each in (value if isinstance(value, list) else [value])]


def _table(name: str, value: Any, keys: Mapping[str, checks.Check]) -> dict[str, Any]:
    """Keys may be in any letter case, with hyphens or underscores."""
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table, written [{name}] or {{ key = value }}, not {value!r}.")
    checked: dict[str, Any] = {}
    for written, item in value.items():
        key = _normal(written)
        if key not in keys:
            if name and key in _TOP:
                raise InputError(
                    f"{written} is inside [{name}]. Move it to the top, above the first [table]."
                )
            if key in _PROGRAM and not name:
                raise InputError(f"{written} belongs in the [program] table. Move it there.")
            raise unknown(f"key in [{name}]:" if name else "key", written, keys)
        if key in checked:
            raise InputError(f"the key {key} is given twice. Remove one.")
        checked[key] = keys[key](f"{name}.{key}" if name else key, item)
    return checked


def _normal(key: str) -> str:
    key = key.strip().lower().replace("-", "_")
    return {"maximise": "maximize", "vectorised": "vectorized"}.get(key, key)


def _table_of(keys: Mapping[str, checks.Check]) -> checks.Check:
    return lambda name, value: _table(name, value, keys)


def _entries(check: checks.Check, rename: Callable[[str], str] = str) -> checks.Check:
    def checked(name: str, value: Any) -> dict[str, Any]:
        if not isinstance(value, dict):
            raise InputError(f"{name} must be a table, written [{name}], not {value!r}.")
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
    if ("function" in given) == bool(given.keys() & _READING.keys()):
        raise InputError(
            f"{name} needs either a Python `function`, or the `pattern`, `json` or `file` to read."
        )
    if ("equals" in given and given.keys() & {"min", "max"}) or (
        "tolerance" in given and "equals" not in given
    ):
        raise InputError(f"{name} takes `min` and `max`, or else `equals` with its `tolerance`.")
    return given


_READING = {"file": checks.text, "pattern": checks.text, "json": checks.text}
_VARIABLE: dict[str, checks.Check] = {
    "type": checks.one_of("real", "log", "integer", "choice", "fixed"),
    **dict.fromkeys(("low", "high"), checks.number),
    "log": checks.switch,
    "choices": _choices,
    "value": _as_is,
}
_CONSTRAINT: dict[str, checks.Check] = {
    "function": checks.text,
    **_READING,
    **dict.fromkeys(("min", "max", "equals"), checks.number),
    "tolerance": checks.non_negative,
}
_PROGRAM = {
    "command": split_command,
    **dict.fromkeys(("template", "input"), checks.text),
    "copy": _texts,
    "timeout": checks.duration,
    "retries": checks.whole,
    "value": _table_of(_READING),
}
_TOP: dict[str, checks.Check] = {
    **dict.fromkeys(("function", "objective", "algorithm", "on_error", "out"), checks.text),
    "command": split_command,
    **dict.fromkeys(("vectorized", "maximize", "noisy"), checks.switch),
    **dict.fromkeys(("dim", "swarms", "particles", "steps", "max_evals", "patience"), checks.count),
    **dict.fromkeys(("max_time", "checkpoint_every"), checks.duration),
    **dict.fromkeys(("bounds", "x0"), _as_is),
    "seed": checks.whole,
    "target": checks.number,
    "options": _entries(_as_is, _normal),
    "variables": _entries(_variable),
    "constraints": _entries(_constraint),
    "program": _table_of(_PROGRAM),
}


def located(spec: str, folder: Path) -> str:
    """`FILE.py:NAME` with its file made absolute. A `MODULE:NAME` stays as it is."""
    file, colon, name = spec.strip().rpartition(":")
    return f"{folder / Path(file).expanduser()}{colon}{name}" if file.endswith(".py") else spec.strip()


def read_job(path: Path) -> Job:
    if path.suffix.lower() in (".h5", ".hdf5"):
        raise InputError(f"{path} holds a run, not settings. Use `resume {path}` or `show {path}`.")
    text, folder = read_text(path), path.absolute().parent
    try:
        job = _table("", _parse(text), _TOP)
        if "command" in job.get("program", {}):
            job["command"] = job["program"].pop("command")
        if len(job.keys() & SOURCES) > 1:
            raise InputError(f"give only one of {', '.join(SOURCES)}.")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    job["folder"] = str(folder)
    if "objective" in job:
        job["objective"] = located(job["objective"], folder)
    for key in ("out", "x0"):
        if isinstance(job.get(key), str):
            job[key] = str(folder / Path(job[key]).expanduser())
    return job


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
