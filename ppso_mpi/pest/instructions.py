"""Parsing a PEST instruction file."""

import enum
import re
import zlib
from pathlib import Path
from typing import NamedTuple

from ppso_mpi.pest.lines import Line, delimiter_of, name_of, quoted, read_lines

DUMMY = "dum"  # the name of a value that is read and dropped
_HEADERS = ("pif", "jif")
_RESERVED = "![]():&"  # none of these can be the markers' delimiter
_COUNT = r"0*[1-9][0-9]{0,11}"
_MOVE = re.compile(rf"(?P<letter>[lt])(?P<count>{_COUNT})", re.IGNORECASE)
_BY_COLUMNS = re.compile(rf"(?:\[(?P<fixed>.+)\]|\((?P<semi>.+)\))(?P<first>{_COUNT}):(?P<last>{_COUNT})")


class Kind(enum.Enum):
    """What an instruction does."""

    ADVANCE = enum.auto()  # lN
    MARKER = enum.auto()
    WHITESPACE = enum.auto()  # w
    TAB = enum.auto()  # tN
    NON_FIXED = enum.auto()  # !name!
    FIXED = enum.auto()  # [name]a:b
    SEMI_FIXED = enum.auto()  # (name)a:b


class Instruction(NamedTuple):
    """One item of an instruction file."""

    kind: Kind
    line: Line
    written: str
    name: str = ""  # of the observation that it reads
    marker: str = ""  # with a character for each of its bytes, as the output is read
    first: int = 0  # the number of lines, or the column, from 1
    last: int = 0


class Instructions(NamedTuple):
    """A parsed instruction file."""

    by_line: list[list[Instruction]]  # each list is for one line of the output
    readers: dict[str, Instruction]  # of each observation, by its name, in the order in which they are read
    checksum: str


def read_instructions(path: Path) -> Instructions:
    """Read an instruction file, or raise an `InputError` that names the line at fault."""
    return parse_instructions(read_lines(path))


def parse_instructions(all_lines: list[Line]) -> Instructions:
    """Parse the lines of an instruction file."""
    header, *lines = all_lines
    delimiter = delimiter_of(header, _HEADERS, example="@")
    if delimiter in _RESERVED:
        raise header.error(f"{delimiter} has another meaning in instructions. Choose a delimiter such as @.")
    by_line: list[list[Instruction]] = []
    for line in lines:
        is_continuation = line.text.lstrip().startswith("&")
        instructions = _instructions_on(line, line.text.lstrip().removeprefix("&"), delimiter)
        if is_continuation and not by_line:
            raise line.error("& continues a line, but there is none before it. Begin with l1 or a marker.")
        if is_continuation:
            by_line[-1] += instructions
        elif instructions:
            if instructions[0].kind not in (Kind.ADVANCE, Kind.MARKER):
                raise line.error(
                    f"it begins with {quoted(instructions[0].written)}. Begin it with l1 or a marker, or "
                    "with & to continue the line before."
                )
            by_line.append(instructions)
    text = "\n".join(" ".join(each.written for each in instructions) for instructions in by_line)
    checksum = zlib.crc32(text.encode(errors="surrogateescape"))
    return Instructions(by_line, _readers(by_line), f"{checksum:08x}")


def _instructions_on(line: Line, text: str, delimiter: str) -> list[Instruction]:
    pieces = text.split(delimiter)  # every second one is a marker
    if len(pieces) % 2 == 0:
        raise line.error(f"a {delimiter} opens a marker that is not closed on this line. Close it.")
    instructions = []
    for place, piece in enumerate(pieces):
        if place % 2 == 0:
            instructions += [_instruction(word, line) for word in piece.split()]
        elif piece:
            marker = piece.encode(errors="surrogateescape").decode("latin-1")
            instructions.append(Instruction(Kind.MARKER, line, delimiter + piece + delimiter, marker=marker))
        else:
            raise line.error(f"there is nothing between two {delimiter}. Give the marker its text.")
    return instructions


def _instruction(word: str, line: Line) -> Instruction:
    if len(word) > 2 and word[0] == word[-1] == "!" and "!" not in word[1:-1]:
        return Instruction(Kind.NON_FIXED, line, word, name_of(word[1:-1]))
    if word in ("w", "W"):
        return Instruction(Kind.WHITESPACE, line, word)
    if match := _MOVE.fullmatch(word):
        kind = Kind.ADVANCE if match["letter"] in "lL" else Kind.TAB
        return Instruction(kind, line, word, first=int(match["count"]))
    if match := _BY_COLUMNS.fullmatch(word):
        first = int(match["first"])
        last = int(match["last"])
        if last < first:
            raise line.error(f"the columns of {quoted(word)} go backwards. Give the lesser first.")
        kind = Kind.FIXED if match["fixed"] else Kind.SEMI_FIXED
        return Instruction(kind, line, word, name_of(match["fixed"] or match["semi"]), first=first, last=last)
    raise line.error(
        f"{quoted(word)} is not an instruction. They are lN, w, tN, !name!, [name]a:b, (name)a:b and "
        "markers, with lines and columns counted from 1."
    )


def _readers(by_line: list[list[Instruction]]) -> dict[str, Instruction]:
    readers: dict[str, Instruction] = {}
    for instructions in by_line:
        for instruction in instructions:
            if instruction.name in ("", DUMMY):
                continue
            first = readers.setdefault(instruction.name, instruction)
            if first is not instruction:
                raise instruction.line.error(
                    f"{instruction.name} is read on line {first.line.number} too. Rename one, or call it dum."
                )
    return readers
