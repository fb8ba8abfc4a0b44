"""Turning a command, as the user wrote it, into a program and its arguments."""

import re
import shlex
import shutil
from typing import Any

from ppso_mpi.errors import InputError

_SHELL_OPERATORS = {"|", ">", ">>", "<", "&&", "||", ";", "2>&1"}
_QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"")


def split_command(name: str, value: Any) -> list[str]:
    """Return the words of a command that is given as text or as a list."""
    try:
        words = shlex.split(value) if isinstance(value, str) else [str(word) for word in value]
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} cannot be split into words ({error}). Check its quotes.") from None
    if words in ([], ["{launcher}"]):
        raise InputError(f"{name} is empty. Give a program and its arguments.")
    if isinstance(value, str):
        _refuse_shell_operators(name, value)
    return words


def _refuse_shell_operators(name: str, command: str) -> None:
    for word in _QUOTED.sub("_", command).split():
        if word in _SHELL_OPERATORS:
            raise InputError(f"{name} runs with no shell, so {word} will not work. Put it in a script.")


def check_command(name: str, value: Any) -> list[str]:
    """Return the words of `command`, and refuse a list of several commands."""
    if _is_list_of_commands(value):
        raise InputError(
            f"{name} is one command, as text or as its words. For several in a row, write `commands`."
        )
    return split_command(name, value)


def _is_list_of_commands(value: Any) -> bool:
    if not isinstance(value, list) or not value:
        return False
    return isinstance(value[0], list) or (len(value) > 1 and _is_program_with_arguments(str(value[0])))


def _is_program_with_arguments(text: str) -> bool:
    """Tell a whole command, such as "mesh case.in", from a path with a space, such as "my tools/mesh"."""
    words = text.split()
    if len(words) < 2:
        return False
    ends_like_a_path = "/" in words[-1].partition(".")[0]
    return not ends_like_a_path and shutil.which(words[0]) is not None


def check_commands(name: str, value: Any) -> list[list[str]]:
    """Return the words of each of `commands`."""
    if not isinstance(value, list) or not value:
        raise InputError(f'{name} must be a list of commands, such as ["mesh case.in", "solve case.msh"].')
    return [split_command(name, command) for command in value]


def check_launcher(name: str, value: Any) -> list[str]:
    """Return the words of `launcher`, which are none if the program is to start without one."""
    if value in ("", []) or str(value).strip().lower() == "none":
        return []
    return split_command(name, value)
