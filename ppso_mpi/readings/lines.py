"""The lines of a program's output, found without splitting all of it."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ppso_mpi.text import DOS_END_OF_FILE, encoding_of

LONGEST_BYTE_ORDER_MARK = 4  # bytes, in UTF-32

_TERMINAL_CODE = re.compile(
    r"""
    \x1b
    (?:
        \[ [0-?]* [ -/]* [@-~]                 # a colour or a move of the cursor
      | \] [^\x07\x1b\n]* (?: \x07 | \x1b\\ )  # a window title or a link
      | [()] [0-B]                             # a character set
      | [=>78]                                 # a keypad mode, or saving and restoring the cursor
    )
    """,
    re.VERBOSE,
)


class Line(NamedTuple):
    """A line of a file, without its line break."""

    number: int  # from 1
    text: str


def file_encoding(path: Path) -> str:
    """Return a file's encoding: UTF-8, unless its first bytes show another."""
    with path.open("rb") as file:
        return encoding_of(file.read(LONGEST_BYTE_ORDER_MARK))


def numbered_lines(path: Path, encoding: str | None = None) -> Iterator[Line]:
    """Yield a file's lines, one in memory at a time, with no byte-order mark or terminal codes."""
    with path.open(encoding=encoding or file_encoding(path), errors="replace") as file:
        for number, text in enumerate(file, start=1):
            text = text.rstrip("\n" + DOS_END_OF_FILE).lstrip("\ufeff")
            yield Line(number, without_terminal_codes(text))


def without_terminal_codes(text: str) -> str:
    """Return `text` without the escape codes that colour and control a terminal."""
    return _TERMINAL_CODE.sub("", text) if "\x1b" in text else text


def as_displayed(line: str) -> str:
    """Return a line for people to read. A backspace takes back a character, and other controls are spaces."""
    kept: list[str] = []
    for character in without_terminal_codes(line):
        if character == "\b":
            del kept[-1:]
        else:
            kept.append(" " if character < " " else character)
    return "".join(kept).strip()


def line_start(text: str, position: int) -> int:
    """Return where the line that holds `position` starts."""
    return text.rfind("\n", 0, position) + 1


def line_end(text: str, position: int) -> int:
    """Return where the line that holds `position` ends: at its line break, or at the end of the text."""
    end = text.find("\n", position)
    return end if end >= 0 else len(text)


def line_at(text: str, position: int) -> str:
    """Return the line that holds `position`, without its line break."""
    return text[line_start(text, position) : line_end(text, position)]


def lines_backwards(text: str) -> Iterator[str]:
    """Yield the lines of `text`, the last first."""
    end = len(text)
    while end > 0:
        start = line_start(text, end)
        yield text[start:end]
        end = start - 1
