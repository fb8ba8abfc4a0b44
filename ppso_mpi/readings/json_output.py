"""Finding a key in JSON that a program printed among its other lines."""

import json
import re
from collections.abc import Iterator
from typing import Any

from ppso_mpi.errors import EvaluationError
from ppso_mpi.readings.lines import line_at, line_end, line_start
from ppso_mpi.readings.numbers import parse_number

_GROWTH = 4  # how many times longer each try at a document of several lines is than the last
_LONGEST_QUOTE = 80  # characters of a value that a message shows

# The indentation of a line that opens a document. A log line such as "[INFO] done" does not.
_DOCUMENT_START = re.compile(
    r"""
    ^ [ \t]*
    (?=
        \{ \s* "                                                       # an object and its first key
      | \[ \s* (?: [-\d"{\[] | true | false | null | NaN | Infinity )  # an array and its first value
    )
    """,
    re.MULTILINE | re.VERBOSE,
)
_DECODER = json.JSONDecoder()
_BROKEN = object()  # stands for a document that does not parse


def find_key(text: str, path: str, source: str) -> tuple[float, str] | None:
    """Return the number at `path` in the last JSON document that has it, and the line that shows it.

    `path` is keys and array indices joined by dots, such as "fit.errors.0". `source` names the output in
    messages. Return None if no document has the path.
    """
    last_step = path.rpartition(".")[2]
    # With no opening quote, it is also found at the end of a key that holds dots itself.
    printed_key = json.dumps(last_step, ensure_ascii=False).removeprefix('"')
    is_index = printed_key[0].isdigit()

    for document, start, end in reversed(list(_documents(text))):
        if document is _BROKEN:
            if printed_key in text[start:end] and not is_index:  # an earlier value must not stand in for it
                raise EvaluationError(
                    f"the last JSON with the key {path!r} in {source} is broken or cut short"
                )
            continue
        try:
            found = _at_path(document, path)
        except (LookupError, TypeError, ValueError):
            continue
        value = parse_number(str(found))
        if value is None:
            raise EvaluationError(
                f"the key {path!r} in {source} holds {json.dumps(found)[:_LONGEST_QUOTE]}, not a number"
            )
        key_position = text.rfind(printed_key, start, end)
        return value, line_at(text, key_position if key_position >= 0 else start)
    return None


def _documents(text: str) -> Iterator[tuple[Any, int, int]]:
    """Yield each document that opens a line, with its start and its end."""
    end = 0
    while indentation := _DOCUMENT_START.search(text, end):
        start = indentation.end()
        document, end = _decode_at(text, start)
        yield document, start, end


def _decode_at(text: str, start: int) -> tuple[Any, int]:
    """Return the document that begins at `start`, or `_BROKEN`, and where it ends.

    It is decoded from a slice that grows by whole lines, since a decoding error costs as much as all the text
    before it.
    """
    size = 0
    while True:
        end = line_end(text, start + size)
        try:
            document, length = _DECODER.raw_decode(text[start:end])
        except json.JSONDecodeError as error:
            error_position = start + error.pos
            if error_position < end or end == len(text):  # more text cannot help
                return _BROKEN, _end_of_broken(text, start, error_position)
            size = _GROWTH * (end - start)
        except (ValueError, RecursionError):
            return _BROKEN, end
        else:
            return document, start + length


def _end_of_broken(text: str, start: int, error_position: int) -> int:
    """Return where a broken document ends: with the line of its error, unless that line opens the next."""
    error_line = line_start(text, error_position)
    if error_line > start and _DOCUMENT_START.match(text, error_line):
        return error_line
    return line_end(text, error_position)


def _at_path(document: Any, path: str) -> Any:
    """Return the value at `path`. Raise a LookupError, TypeError or ValueError if there is none."""
    if isinstance(document, dict) and path in document:
        return document[path]
    for step in path.split("."):
        document = document[int(step) if isinstance(document, list) else step]
    return document
