"""Text with `{name}` placeholders, for a program's arguments and its input files."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ppso_mpi.errors import EvaluationError, InputError, unknown
from ppso_mpi.problem.rounding import width_of

BRACES = ("{", "}")
# Other braces are left alone, so JSON, awk and ${SHELL_VARIABLES} need no escaping.
_IN_BRACES = re.compile(r"\{\{(?P<literal>[\w.-]+(?::[^{}\n]*)?)\}\}|(?P<dollar>\$?)\{(?P<body>[^{}\n]+)\}")
_LOOKS_LIKE_PLACEHOLDER = re.compile(r"[^\W\d][\w.-]*(:\S+)?")


class Field(NamedTuple):
    name: str
    style: str  # a Python format
    line: int
    abuts: bool = False  # whether it touches another field, so that only its width keeps the two apart

    def text(self, value: Any) -> str:
        """With no format, a number is written with every digit that it needs."""
        return str(value).lower() if isinstance(value, bool) else format(value, self.style)

    def overflows(self, value: Any) -> bool:
        return 0 < width_of(self.style) < len(self.text(value))


class Template:
    def __init__(
        self, text: str, sample: Mapping[str, Any], where: str, delimiters: Sequence[str] = BRACES
    ) -> None:
        """`sample` is any point, by name. It shows up unknown names and unfit formats now."""
        self._where, self._is_file = where, "\n" in text
        self._pieces: list[str | Field] = []
        self.warnings: list[str] = []
        self._split(text, sample, tuple(delimiters))
        self._pieces = [piece for piece in self._pieces if piece != ""]
        for k, piece in enumerate(self._pieces):
            beside = (*self._pieces[max(k - 1, 0) : k], *self._pieces[k + 1 : k + 2])
            if isinstance(piece, Field) and any(isinstance(each, Field) for each in beside):
                self._pieces[k] = piece._replace(abuts=True)
        self.fields = [piece for piece in self._pieces if isinstance(piece, Field)]
        for field in self.fields:
            try:
                field.text(sample[field.name])
            except (ValueError, TypeError) as error:
                place = self._place(field.line)
                raise InputError(f"{place} has a format that does not suit {field.name}: {error}.") from None

    def _place(self, line: int) -> str:
        return f"{self._where}, line {line}" if self._is_file else self._where

    def _split(self, text: str, sample: Mapping[str, Any], delimiters: tuple[str, ...]) -> None:
        opening, closing = map(re.escape, delimiters)
        pattern = re.compile(rf"(?P<literal>(?!))?(?P<dollar>){opening}(?=(?P<body>.{{1,200}}?){closing})")
        pattern = _IN_BRACES if delimiters == BRACES else pattern
        caseless, end, line = {name.lower(): name for name in sample}, 0, 1
        for match in pattern.finditer(text):
            if match.start() < end:  # the closing mark of the last placeholder, where both marks are alike
                continue
            line += text.count("\n", end, match.start())
            self._pieces.append(text[end : match.start()])
            end, body = match.end(), match["body"] or ""
            written, _, style = (part.strip() for part in body.partition(":"))
            name = written if written in sample else caseless.get(written.lower())
            if match["literal"]:
                self._pieces.append(f"{{{match['literal']}}}")
            elif name is not None and (name == written or not match["dollar"]):
                self._pieces += [match["dollar"], Field(name, style, line)]
                end = end if delimiters == BRACES else match.end("body") + len(delimiters[1])
                if name != written:
                    self.warnings.append(
                        f"{self._place(line)}: {body.join(delimiters)} is filled with the variable {name}, "
                        'though its case differs. If it is the program\'s own, set delimiters = ["<<", ">>"].'
                    )
            elif not match["dollar"] and _LOOKS_LIKE_PLACEHOLDER.fullmatch(body):
                escape = f"write {{{match[0]}}} or " if delimiters == BRACES else ""
                raise InputError(
                    f"{self._place(line)}: {unknown('variable', written, list(sample)[:20])} If it is the "
                    f'program\'s own, {escape}choose other marks, such as delimiters = ["<<", ">>"].'
                )
            else:
                self._pieces.append(match[0])
        self._pieces.append(text[end:])

    def check_widths(self, extremes: Mapping[str, Sequence[Any]]) -> None:
        """Given the longest values that each variable can take."""
        for field in self.fields:
            for value in filter(field.overflows, extremes.get(field.name, ())):
                if field.abuts:
                    raise InputError(
                        f"{self._overflow(field, value)}. Narrow its bounds, or print fewer digits."
                    )
                self.warnings.append(f"{self._overflow(field, value)}. Check that the program allows that.")
                break

    def _overflow(self, field: Field, value: Any) -> str:
        return (
            f"{self._place(field.line)}: {field.name} = {field.text(value)} is wider than its format "
            f"{field.style}, and would shift the columns after it"
        )

    def fill(self, point: Mapping[str, Any]) -> str:
        for field in self.fields:
            if field.abuts and field.overflows(point[field.name]):
                raise EvaluationError(self._overflow(field, point[field.name]))
        return "".join(
            piece if isinstance(piece, str) else piece.text(point[piece.name]) for piece in self._pieces
        )
