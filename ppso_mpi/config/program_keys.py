"""The keys of a config file's [program] table."""

from typing import Any

from ppso_mpi import checks
from ppso_mpi.config.command_words import check_command, check_commands, check_launcher
from ppso_mpi.config.keys import Keys, as_list, check_section
from ppso_mpi.config.value_keys import check_value
from ppso_mpi.errors import InputError


def check_program(name: str, value: Any) -> dict[str, Any]:
    """Return the checked [program] table. Its `template` and `copy` are lists of tables."""
    return check_section(name, value, PROGRAM)


def _delimiters(name: str, value: Any) -> list[str]:
    """Return the marks that open and close a placeholder."""
    marks = _split_marks(value) if isinstance(value, str) else value
    is_pair = isinstance(marks, list) and len(marks) == 2
    if not is_pair or not all(isinstance(mark, str) and mark.strip() for mark in marks):
        raise InputError(
            f'{name} must be an opening and a closing mark, such as ["<<", ">>"], not {value!r}.'
        )
    return marks


def _split_marks(text: str) -> list[str]:
    """Read "<< >>" and "<>" as two marks, and "@" as one that both opens and closes."""
    words = text.split()
    if len(words) != 1:
        return words
    word = words[0]
    return list(word) if len(word) == 2 else [word, word]


def _templates(name: str, value: Any) -> list[dict[str, Any]]:
    return _file_entries(name, value, _TEMPLATE, source_keys=("from",))


def _copies(name: str, value: Any) -> list[dict[str, Any]]:
    return _file_entries(name, value, _COPY, source_keys=("from", "link"))


def _file_entries(name: str, value: Any, keys: Keys, source_keys: tuple[str, ...]) -> list[dict[str, Any]]:
    """Return a list of tables, given a path, a table with one of `source_keys`, or a list of either."""
    entries = []
    for entry in as_list(value):
        if isinstance(entry, dict):
            entries.append(check_section(name, entry, keys))
        else:
            entries.append({"from": checks.text(name, entry)})
    if any(len(entry.keys() & source_keys) != 1 for entry in entries):
        alternatives = " or ".join(f"`{key}`" for key in source_keys)
        raise InputError(f"each table in {name} needs one {alternatives}.")
    return entries


_TEMPLATE: Keys = {"from": checks.text, "to": checks.text, "delimiters": _delimiters}
_COPY: Keys = {"from": checks.text, "link": checks.text, "to": checks.text}
PROGRAM: Keys = {
    "command": check_command,
    "commands": check_commands,
    "template": _templates,
    "input": checks.text,
    "delimiters": _delimiters,
    "copy": _copies,
    "timeout": checks.duration,
    "retries": checks.whole,
    "launcher": check_launcher,
    "value": check_value,
}
