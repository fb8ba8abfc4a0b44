"""Parsing a PEST template into its text and its fields."""

from typing import NamedTuple

from ppso_mpi.pest.lines import Line, delimiter_of, legible, lines_of

_HEADERS = ("ptf", "jtf")


class Field(NamedTuple):
    """The place for a value: both delimiters and all between them."""

    name: str  # as it is written
    width: int
    line: Line


class ParsedTemplate(NamedTuple):
    """A template without its first line."""

    delimiter: str
    pieces: list[str | Field]

    @property
    def fields(self) -> list[Field]:
        return [piece for piece in self.pieces if isinstance(piece, Field)]


def has_header(text: str) -> bool:
    """Return whether a text begins as a PEST template does."""
    words = text.partition("\n")[0].split()
    return len(words) == 2 and words[0].lower() in _HEADERS and len(words[1]) == 1


def parse_template(text: str, file: str) -> ParsedTemplate:
    """Parse a template whose lines end in LF, or raise an `InputError` that names the line at fault."""
    header, *lines = lines_of(text, file)
    delimiter = delimiter_of(header, _HEADERS, example="~")
    pieces: list[str | Field] = []
    literal: list[str] = []  # since the last field
    for line in lines:
        if line is not lines[0]:
            literal.append("\n")
        before, *rest = line.text.split(delimiter)
        if len(rest) % 2:
            raise line.error(
                f"a {delimiter} opens a field that is not closed on this line. Close it, or choose a "
                "delimiter that the model's own text does not have."
            )
        literal.append(before)
        for inside, after in zip(rest[::2], rest[1::2]):
            if not inside.strip():
                raise line.error(f"there is no name between two {delimiter}. Name the field's parameter.")
            pieces.append("".join(literal))
            pieces.append(Field(legible(inside).strip(), len(inside) + 2, line))
            literal = [after]
    pieces.append("".join(literal))
    return ParsedTemplate(delimiter, [piece for piece in pieces if piece != ""])
