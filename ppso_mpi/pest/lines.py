"""The numbered lines of PEST's files, from which errors are made that say where they are."""

import math
import os
import re
from pathlib import Path
from typing import NamedTuple

from ppso_mpi.errors import InputError
from ppso_mpi.readings.numbers import parse_number
from ppso_mpi.text import DOS_END_OF_FILE, read_text

_WORD = re.compile(r"""  "([^"]*)" | '([^']*)' | (\S+)  """, re.VERBOSE)
_LONGEST_QUOTATION = 60  # characters of a word, in a message


class Line(NamedTuple):
    """One line of a file."""

    file: str
    number: int
    text: str

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.number}"

    def error(self, message: str) -> InputError:
        """Return the error for a fault on this line."""
        return InputError(f"{self.place}: {message}")

    def words(self) -> list[str]:
        """Return the line's words. One in quotes may have spaces."""
        if '"' not in self.text and "'" not in self.text:
            return self.text.split()
        return ["".join(alternatives) for alternatives in _WORD.findall(self.text)]

    def real(self, what: str, word: str) -> float:
        """Return the finite number that a word of this line spells. `what` is PEST's name for it."""
        value = parse_number(word)
        if value is None or not math.isfinite(value):
            raise self.error(f"{what} must be a number, not {quoted(word)}.")
        return value

    def whole(self, what: str, word: str) -> int:
        """Return the whole number, of 0 or more, that a word of this line spells."""
        value = self.real(what, word)
        if value < 0 or not value.is_integer():
            raise self.error(f"{what} must be a whole number, not {quoted(word)}.")
        return int(value)


def read_lines(path: Path) -> list[Line]:
    """Return all lines of a file, of which there is at least one. Bytes that are not UTF-8 pass through."""
    text = read_text(path, errors="surrogateescape").rstrip(DOS_END_OF_FILE)
    return lines_of(text, os.path.normpath(path))


def lines_of(text: str, file: str) -> list[Line]:
    """Return the lines of a file's text."""
    return [Line(file, number, line) for number, line in enumerate(text.split("\n"), start=1)]


def legible(text: str) -> str:
    """Return text with any bytes that were not UTF-8 read as Latin-1, as Windows has most likely meant."""
    if text.isascii():
        return text
    data = text.encode(errors="surrogateescape")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def name_of(word: str) -> str:
    """Return the name of a parameter, an observation or a group in its usual form, which is lower case."""
    return legible(word).strip().lower()


def quoted(word: str) -> str:
    """Return a word of the user's as a message shows it."""
    ending = "..." if len(word) > _LONGEST_QUOTATION else ""
    return repr(legible(word[:_LONGEST_QUOTATION]) + ending)


def delimiter_of(first_line: Line, headers: tuple[str, ...], example: str) -> str:
    """Return the delimiter that the first line of a template or an instruction file declares."""
    words = first_line.text.split()
    if len(words) != 2 or words[0].lower() not in headers or len(words[1]) != 1 or words[1].isalnum():
        raise first_line.error(
            f"it must be {headers[0]} and then one character that is no letter or digit, as in "
            f"'{headers[0]} {example}', not {quoted(first_line.text)}."
        )
    return words[1]
