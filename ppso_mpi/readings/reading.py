"""Finding one value in what a program wrote. It is read whole, or the evaluation fails."""

import collections
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ppso_mpi.errors import EvaluationError, InputError
from ppso_mpi.readings.json_output import find_key
from ppso_mpi.readings.lines import lines_backwards
from ppso_mpi.readings.patterns import find_pattern
from ppso_mpi.readings.tokens import tokens
from ppso_mpi.text import decode, encoding_of

_WINDOW_BYTES = 1 << 26  # how much of a file is in memory at once
_OVERLAP_BYTES = 1 << 20  # shared by two windows, so that a line which one cuts is whole in the other
_WIDEST_CODE_UNIT = 4  # bytes, in UTF-32. This is also the longest byte-order mark.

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


class Found(NamedTuple):
    """A value, and the line of output that shows it."""

    value: float
    line: str


def without_terminal_codes(text: str) -> str:
    """Return `text` without the escape codes that colour and control a terminal."""
    return _TERMINAL_CODE.sub("", text) if "\x1b" in text else text


def windows(path: Path, size: int = _WINDOW_BYTES) -> Iterator[str]:
    """Yield a file's text in overlapping pieces of whole lines, the last first.

    Each piece is of about `size` bytes, so that a huge file needs little memory.
    """
    overlap = min(_OVERLAP_BYTES, size // 2)
    with path.open("rb") as file:
        encoding = encoding_of(file.read(_WIDEST_CODE_UNIT))
        end = file.seek(0, os.SEEK_END)
        is_end_of_file = True
        while True:
            start = max(end - size, 0)
            start -= start % _WIDEST_CODE_UNIT
            file.seek(start)
            text = decode(file.read(end - start), "replace", encoding)

            first_whole_line = 0 if start == 0 else text.find("\n") + 1
            end_of_whole_lines = len(text) if is_end_of_file else text.rfind("\n") + 1
            yield text[first_whole_line:end_of_whole_lines]

            if start == 0:
                return
            end = start + overlap
            is_end_of_file = False


@dataclass(frozen=True)
class Reading:
    """Where one value is in a program's output. By default it is the last number on stdout."""

    file: str | None = None  # the file that holds it, if not stdout
    pattern: str | None = None  # a regular expression: the value is its group, or follows its match
    json: str | None = None  # a path of keys, joined by dots

    def __post_init__(self) -> None:
        if self.pattern and self.json:
            raise InputError("a value is found by `pattern` or by `json`, not both. Remove one.")
        try:
            re.compile(self.pattern or "")
        except re.error as error:
            raise InputError(f"the pattern {self.pattern!r} is not a regular expression: {error}.") from None

    def describe(self) -> dict[str, str | None]:
        """Return what a run file keeps, so that a resume notices another reading."""
        return {"file": self.file, "pattern": self.pattern, "json": self.json}

    def value(self, text: str) -> float:
        """Return the value in `text`, which is the whole output."""
        return self.find([text]).value

    def find(self, pieces: Iterable[str]) -> Found:
        """Return the value and its line, given the pieces of the output with the last first.

        Raise an `EvaluationError` if the value is absent, or cannot be read whole.
        """
        is_empty = True
        for text in map(without_terminal_codes, pieces):
            is_empty = is_empty and not text.strip()
            if found := self._search(text):
                return Found(*found)
        raise EvaluationError(self._why_absent(is_empty))

    @property
    def _source(self) -> str:
        """What messages call the output."""
        return self.file or "its output"

    def _search(self, text: str) -> tuple[float, str] | None:
        """Return the value and its line if this piece of the output has them."""
        if self.json:
            return find_key(text, self.json, self._source)
        if self.pattern:
            return find_pattern(text, self.pattern, self._source)
        return _find_last_number(text, self._source)

    def _why_absent(self, is_empty: bool) -> str:
        """Return the message for an output that does not have the value."""
        if is_empty and self.file:
            return f"the program exited 0 but left {self.file} empty"
        if is_empty:
            return "the program exited 0 but printed nothing"
        if self.json:
            return f"{self._source} holds no JSON with the key {self.json!r}"
        if self.pattern:
            return f"nothing in {self._source} matches the pattern {self.pattern!r}"
        return f"the program exited 0 but there is no number in {self._source}"


def _find_last_number(text: str, source: str) -> tuple[float, str] | None:
    """Return the last number in `text` and its line, or None if there is no number."""
    for line in lines_backwards(text):
        if last_token := collections.deque(tokens(line), maxlen=1):
            token = last_token[0]
            token.check(line, source)
            return token.value, line
    return None
