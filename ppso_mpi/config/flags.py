"""Laying the flags of the command line over a config."""

import argparse
import re
from pathlib import Path
from typing import Any

from ppso_mpi import checks
from ppso_mpi.config.file import SOURCES, Config, located, split_command
from ppso_mpi.config.objectives import from_words
from ppso_mpi.errors import InputError
from ppso_mpi.settings import DECLARATIONS


def with_flags(config: Config, options: argparse.Namespace) -> Config:
    """Flags win over the config, and their paths start from the working folder."""
    names = (*DECLARATIONS, *SOURCES, "dim")
    flags = {name: value for name in names if (value := getattr(options, name, None)) is not None}
    config = {"folder": str(Path.cwd()), **config}
    if flags.keys() & SOURCES:
        config = {key: value for key, value in config.items() if key not in (*SOURCES, "commands")}
    for key in flags.keys() & {"objective", "residuals"}:
        flags[key] = located(flags[key], Path.cwd())
    if "objectives" in flags:
        flags["objectives"] = from_words(flags["objectives"])
    if "command" in flags:
        flags["command"] = split_command("--command", flags["command"])
    if "bounds" in flags and len(flags["bounds"]) == 1:
        flags["bounds"] = flags["bounds"][0]
    if "x0" in flags and len(flags["x0"]) == 1 and not re.fullmatch(r"[-+.\d_eE]+", flags["x0"][0]):
        flags["x0"] = flags["x0"][0]
    if settings := getattr(options, "set", None):
        flags["options"] = {**config.get("options", {}), **dict(map(parse_setting, settings))}
    for name, check in (("timeout", checks.duration), ("retries", checks.whole)):
        if (value := getattr(options, name, None)) is not None:
            config["program"] = {**config.get("program", {}), name: check(f"--{name}", value)}
    return {**config, **flags}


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
