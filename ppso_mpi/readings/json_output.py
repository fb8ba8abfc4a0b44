"""Finding a key in JSON that a program printed among its other lines."""

import contextlib
import json
import re
from collections.abc import Iterator
from typing import Any

from ppso_mpi.errors import EvaluationError
from ppso_mpi.readings.numbers import parse_number

_START = re.compile(r'^[ \t]*(?=\{\s*"|\[\s*(?:[-\d"{\[]|true|false|null|NaN|Infinity))', re.MULTILINE)
_DECODER = json.JSONDecoder()
_BROKEN = object()


def find_key(text: str, path: str, source: str) -> tuple[float, str] | None:
    """The number at `path` in the last JSON value that has it, and the line that shows it."""
    key = json.dumps(path.rpartition(".")[2], ensure_ascii=False)[1:]
    for document, start, end in reversed(list(_documents(text))):
        if document is _BROKEN:
            if key in text[start:end] and not key[0].isdigit():  # an earlier value must not stand in for it
                raise EvaluationError(
                    f"the last JSON with the key {path!r} in {source} is broken or cut short"
                )
            continue
        with contextlib.suppress(LookupError, TypeError, ValueError):
            found = _at_path(document, path)
            if (value := parse_number(str(found))) is None:
                raise EvaluationError(
                    f"the key {path!r} in {source} holds {json.dumps(found)[:80]}, not a number"
                )
            shown = max(text.rfind(key, start, end), start)
            return value, text[text.rfind("\n", 0, shown) + 1 : _end_of_line(text, shown)]
    return None


def _end_of_line(text: str, position: int) -> int:
    return found if (found := text.find("\n", position)) >= 0 else len(text)


def _documents(text: str) -> Iterator[tuple[Any, int, int]]:
    """Each value that starts a line, with its span. One that does not parse is `_BROKEN`."""
    position = 0
    while match := _START.search(text, position):
        start, size = match.end(), 0
        while True:  # on a growing slice, since an error costs as much as the text before it
            piece = text[start : _end_of_line(text, start + size)]
            try:
                document, length = _DECODER.raw_decode(piece)
                position = start + length
            except json.JSONDecodeError as error:
                if error.pos >= len(piece) and start + len(piece) < len(text):
                    size = 4 * len(piece)
                    continue
                line_start = text.rfind("\n", start, start + error.pos) + 1
                is_next_value = line_start > start and _START.match(text, line_start)
                document = _BROKEN
                position = line_start if is_next_value else _end_of_line(text, start + error.pos)
            except (ValueError, RecursionError):
                document, position = _BROKEN, start + len(piece)
            yield document, start, position
            break


def _at_path(document: Any, path: str) -> Any:
    if isinstance(document, dict) and path in document:
        return document[path]
    for step in path.split("."):
        if isinstance(document, str):
            raise TypeError
        document = document[int(step) if isinstance(document, list) else step]
    return document
