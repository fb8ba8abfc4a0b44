"""Carrying out instructions on a model's output.

The output is read with a character for each byte, since PEST counts columns in bytes.
"""

import io
import re
from collections.abc import Generator
from pathlib import Path

from ppso_mpi.errors import EvaluationError
from ppso_mpi.pest.instructions import DUMMY, Instruction, Instructions, Kind
from ppso_mpi.pest.lines import legible, quoted
from ppso_mpi.readings.numbers import parse_number
from ppso_mpi.text import decode, encoding_of

_BLANKS = " \t\r"
_UTF8_MARK = "\xef\xbb\xbf"
_PLAIN_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_SHOWN_CHARACTERS = 80  # of the output, on each side of the cursor


class _Miss(Exception):
    """An instruction cannot be carried out.

    Attributes:
        position: The number of characters of the output's line that lie behind the cursor.
    """

    def __init__(self, instruction: Instruction, reason: str, position: int) -> None:
        super().__init__(reason)
        self.instruction = instruction
        self.position = position


def follow(instructions: Instructions, path: Path, shown_name: str, delimiters: str = "") -> list[float]:
    """Return the value of each observation in an output file, in the order of `instructions.readers`.

    Args:
        instructions: What to do.
        path: The output.
        shown_name: What an error calls it.
        delimiters: Further characters that count as blanks.
    """
    output = _Output(_lines_of(path))
    cursor = _Cursor(delimiters)
    values: list[float] = []
    try:
        for of_line in instructions.by_line:
            done, position = output.move(of_line)
            values += cursor.read(output.line, position, of_line[done:])
    except _Miss as miss:
        instruction = miss.instruction
        raise EvaluationError(
            f"{instruction.line.place}: {legible(instruction.written)} {miss}. "
            f"{output.describe(shown_name, miss.position)}"
        ) from None
    finally:
        output.close()
    return values


def _lines_of(path: Path) -> Generator[str, None, None]:
    """Yield a file's lines as they are needed, since a listing may be huge."""
    with path.open("rb") as file:
        is_utf8 = encoding_of(file.read(4)) == "utf-8"
        file.seek(0)
        data = file if is_utf8 else io.BytesIO(decode(file.read()).encode())
        for number, line in enumerate(io.TextIOWrapper(data, "latin-1", newline="\n")):
            yield (line if number else line.removeprefix(_UTF8_MARK)).rstrip("\r\n")


class _Output:
    """An output file, of which one line at a time is in view."""

    def __init__(self, lines: Generator[str, None, None]) -> None:
        self._lines = lines
        self.line = ""
        self._number = 0

    def close(self) -> None:
        self._lines.close()

    def move(self, instructions: list[Instruction]) -> tuple[int, int]:
        """Go to the line that these instructions are for.

        Returns:
            How many of them that has carried out, and the cursor's position on the line.
        """
        leading = instructions[:1]
        for instruction in instructions[1:]:
            if instruction.kind is not leading[0].kind:
                break
            leading.append(instruction)
        if leading[0].kind is Kind.MARKER:
            return len(leading), self._search(leading)
        for instruction in leading:
            self._advance(instruction)
        return len(leading), 0

    def _advance(self, instruction: Instruction) -> None:
        for _ in range(instruction.first):
            line = next(self._lines, None)
            if line is None:
                raise _Miss(instruction, "goes past the end of the output", len(self.line))
            self.line = line
            self._number += 1

    def _search(self, markers: list[Instruction]) -> int:
        """Go to the next line that has all the markers in their order, and return where the last ends."""
        most_found = 0
        for number, line in enumerate(self._lines, start=self._number + 1):
            position = 0
            for found, instruction in enumerate(markers):
                start = line.find(instruction.marker, position)
                if start < 0:
                    most_found = max(most_found, found)
                    break
                position = start + len(instruction.marker)
            else:
                self.line = line
                self._number = number
                return position
        company = " after the markers before it" if most_found else ""
        raise _Miss(markers[most_found], f"is on no later line{company}", len(self.line))

    def describe(self, name: str, position: int) -> str:
        """Say where the cursor is, and show the line around it."""
        if not self._number:
            return f"The cursor is above the first line of {name}"
        start = max(position - _SHOWN_CHARACTERS, 0)
        end = position + _SHOWN_CHARACTERS
        behind = ("..." if start else "") + self.line[start:position]
        ahead = self.line[position:end] + ("..." if end < len(self.line) else "")
        shown = _as_text(f"{behind}<cursor>{ahead}")
        return f"The cursor is in {name}, line {self._number}, after column {position}: {shown!r}"


def _as_text(in_bytes: str) -> str:
    return legible(in_bytes.encode("latin-1").decode(errors="surrogateescape"))


class _Cursor:
    """Carries out the instructions for one line. Its position is the number of characters behind it."""

    def __init__(self, delimiters: str) -> None:
        self._blanks = _BLANKS + delimiters
        self._separators = self._blanks + ","  # which end a number
        self._next_word = re.compile(f"[^{re.escape(self._separators)}]+")
        self._past_blanks = _past_next_run_of(self._blanks)
        self._past_separators = _past_next_run_of(self._separators)
        self._line = ""
        self._position = 0

    def read(self, line: str, position: int, instructions: list[Instruction]) -> list[float]:
        """Return the values that the instructions read, from this position on.

        For `w`, the manual of PEST++ counts a comma as a blank, and PEST does not. So both are tried.
        """
        self._line = line
        has_whitespace = any(instruction.kind is Kind.WHITESPACE for instruction in instructions)
        if not (has_whitespace and "," in line and "," not in self._blanks):
            return self._carry_out(instructions, position, self._past_blanks)
        readings = []
        misses = []
        for pattern in (self._past_blanks, self._past_separators):
            try:
                readings.append(self._carry_out(instructions, position, pattern))
            except _Miss as miss:
                misses.append(miss)
        if not readings:
            raise max(misses, key=lambda miss: instructions.index(miss.instruction))
        if repr(readings[0]) != repr(readings[-1]):  # as text, since NaN differs from itself
            whitespace = next(each for each in instructions if each.kind is Kind.WHITESPACE)
            raise _Miss(
                whitespace,
                "leads to other numbers if a comma counts as a blank, as in PEST++, than if it does not, as "
                "in PEST. For the first, add ++additional_ins_delimiters(,) to the control file. Or use "
                "markers or !dum!",
                position,
            )
        return readings[0]

    def _carry_out(
        self, instructions: list[Instruction], position: int, whitespace: re.Pattern[str]
    ) -> list[float]:
        self._position = position
        values = []
        for place, instruction in enumerate(instructions):
            kind = instruction.kind
            following = instructions[place + 1] if place + 1 < len(instructions) else None
            if kind is Kind.TAB:
                self._tab(
                    instruction, is_number_next=following is not None and following.kind is Kind.NON_FIXED
                )
                continue
            if kind is Kind.NON_FIXED:
                word = self._non_fixed(instruction, following)
            elif kind is Kind.FIXED:
                word = self._fixed(instruction)
            elif kind is Kind.SEMI_FIXED:
                word = self._semi_fixed(instruction)
            else:
                self._move(instruction, whitespace)
                continue
            if instruction.name != DUMMY:
                values.append(self._number(instruction, word))
        return values

    def _miss(self, instruction: Instruction, reason: str) -> _Miss:
        return _Miss(instruction, reason, self._position)

    def _number(self, instruction: Instruction, word: str) -> float:
        """Return the value of the word that the cursor has just passed."""
        value = _value_of(word)
        if value is None:
            start = self._line.rfind(word, 0, self._position)
            raise _Miss(instruction, f"finds {quoted(_as_text(word))}, which is not a number", start)
        return value

    # Moving

    def _move(self, instruction: Instruction, whitespace: re.Pattern[str]) -> None:
        if instruction.kind is Kind.MARKER:
            start = self._line.find(instruction.marker, self._position)
            if start < 0:
                raise self._miss(instruction, "is not on the rest of the line")
            self._position = start + len(instruction.marker)
        elif instruction.kind is Kind.WHITESPACE:
            match = whitespace.match(self._line, self._position)
            if match is None or match.end() == len(self._line):
                raise self._miss(instruction, "finds no blank with a word after it")
            self._position = match.end()
        else:
            raise self._miss(instruction, "must come first on its line")

    def _tab(self, instruction: Instruction, is_number_next: bool) -> None:
        column = instruction.first
        if column < self._position:
            raise self._miss(instruction, "would move the cursor back")
        if column > len(self._line):
            raise self._miss(instruction, "lies beyond the end of the line")
        # Reading goes on after the cursor. That must not cut the sign or the first digit off a number.
        word = self._next_word.match(self._line, column - 1)
        is_start_of_word = column == 1 or self._line[column - 2] in self._separators
        is_on_number = (
            word and is_start_of_word and column > self._position and _value_of(word[0]) is not None
        )
        self._position = column
        if is_on_number and is_number_next:
            if word and len(word[0]) == 1:
                raise self._miss(
                    instruction, "is on a number of one digit, which may or may not be meant. Move it"
                )
            self._position -= 1

    # Reading. Each returns a word, and leaves the cursor on its last character.

    def _non_fixed(self, instruction: Instruction, following: Instruction | None) -> str:
        match = self._next_word.search(self._line, self._position)
        if match is None:
            raise self._miss(instruction, "finds no more on the line")
        if self._is_at_empty_cell(match.start()):
            raise self._miss(instruction, "finds nothing between two commas")
        word = match[0]
        if following and following.kind is Kind.MARKER:
            word = self._before_marker(match, following.marker, is_any_word=instruction.name == DUMMY)
        self._position = match.start() + len(word)
        return word

    def _is_at_empty_cell(self, next_word: int) -> bool:
        """Return whether the cursor is on a comma, and the next word lies beyond another one."""
        is_on_comma = self._line[self._position - 1 : self._position] == ","
        return is_on_comma and "," in self._line[self._position : next_word]

    def _before_marker(self, word: re.Match[str], marker: str, is_any_word: bool) -> str:
        """Return a word up to where a marker begins within it. A sign of the number's own is no marker."""
        for end in range(word.start() + 1, word.end()):
            if self._line.startswith(marker, end):
                before = self._line[word.start() : end]
                if is_any_word or _value_of(before) is not None:
                    return before
        return word[0]

    def _fixed(self, instruction: Instruction) -> str:
        start = instruction.first - 1
        if self._line[start : self._position].strip(self._separators):
            raise self._miss(instruction, "begins in what has already been passed")
        word = self._line[start : instruction.last].strip(self._separators)
        if not word:
            raise self._miss(instruction, "finds nothing in those columns")
        self._position = self._line.index(word, start) + len(word)
        return word

    def _semi_fixed(self, instruction: Instruction) -> str:
        match = self._next_word.search(self._line, max(instruction.first - 1, self._position))
        if match is None or match.start() >= instruction.last:
            raise self._miss(instruction, "finds nothing in those columns")
        start = match.start()
        while start > self._position and self._line[start - 1] not in self._separators:
            start -= 1
        self._position = match.end()
        return self._line[start : match.end()]


def _past_next_run_of(blanks: str) -> re.Pattern[str]:
    """Return a pattern for all up to the next of these characters, and the whole run of them."""
    return re.compile(f"[^{re.escape(blanks)}]*+[{re.escape(blanks)}]++")


def _value_of(word: str) -> float | None:
    return float(word) if _PLAIN_NUMBER.fullmatch(word) else parse_number(_as_text(word))
