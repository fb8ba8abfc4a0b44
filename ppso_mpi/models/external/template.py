"""Text with `{name}` placeholders, for a program's arguments and its input file."""

import re
from collections.abc import Mapping
from typing import Any

from ppso_mpi.errors import InputError, unknown

# Other braces are left alone, so JSON, awk and ${SHELL_VARIABLES} need no escaping.
_PLACEHOLDER = re.compile(r"\{\{(?P<literal>[\w.-]+(?::[^{}\n]*)?)\}\}|(?P<dollar>\$?)\{(?P<body>[^{}\n]+)\}")
_LOOKS_LIKE_PLACEHOLDER = re.compile(r"[^\W\d][\w.-]*(:\S+)?")


class Template:
    def __init__(self, text: str, sample: Mapping[str, Any], where: str) -> None:
        """`sample` is any point, by name. It shows up unknown names and unfit formats now."""
        self._pieces: list[str | tuple[str, str]] = []
        self.names: set[str] = set()
        caseless = {name.lower(): name for name in sample}
        end = 0
        for match in _PLACEHOLDER.finditer(text):
            self._pieces.append(text[end : match.start()])
            end = match.end()
            written, _, style = (match["body"] or "").partition(":")
            written = written.strip()
            name = written if written in sample else caseless.get(written.lower())
            if match["literal"]:
                self._pieces.append(f"{{{match['literal']}}}")
            elif name is not None and (name == written or not match["dollar"]):
                self._pieces += [match["dollar"], (name, style.strip())]
                self.names.add(name)
            elif not match["dollar"] and _LOOKS_LIKE_PLACEHOLDER.fullmatch(match["body"]):
                line = f", line {text.count(chr(10), 0, end) + 1}" if "\n" in text else ""
                problem = unknown("variable", written, list(sample)[:20])
                raise InputError(f"{where}{line}: {problem} For literal braces, write {{{match[0]}}}.")
            else:
                self._pieces.append(match[0])
        self._pieces.append(text[end:])
        try:
            self.fill(sample)
        except (ValueError, TypeError) as error:
            raise InputError(f"{where} has a format that does not suit its variable: {error}.") from None

    def fill(self, point: Mapping[str, Any]) -> str:
        return "".join(
            piece if isinstance(piece, str) else _text(point[piece[0]], piece[1]) for piece in self._pieces
        )


def _text(value: Any, style: str) -> str:
    """With no format, a number is written with every digit that it needs."""
    return str(value).lower() if isinstance(value, bool) else format(value, style)
