"""Finding a number in what a program wrote."""

import contextlib
import json
import re
from dataclasses import dataclass
from typing import Any

from ppso_mpi.errors import InputError
from ppso_mpi.models.model import EvaluationError

# Fortran writes 1.0D+03, and drops the letter from a three-digit exponent: 1.0+100.
_NUMBER = re.compile(
    r"""(?<![\w.]) [-+]? (?:
        (?P<comma> (?<!,) \d+,\d+ (?:[ed][-+]?\d+)? (?![\d.]|,\d) )
      | \d*\.\d+ [-+]\d{3} (?![\d.])
      | (?:\d+\.?\d* | \.\d+) (?:[ed][-+]?\d+)?
      | (?:nan | inf(?:inity)?) \b
    ) | (?P<stars> (?:\A|[=:]) [ ]* \*{4,} )""",
    re.IGNORECASE | re.VERBOSE,
)


def parse_number(text: str) -> float:
    plain = text.strip().lower().replace("d", "e")
    try:
        return float(re.sub(r"(?<=\d)([-+]\d{3})$", r"e\1", plain))
    except ValueError:
        raise EvaluationError(f"{text.strip()[:80]!r} is not a number") from None


def _unambiguous(number: re.Match[str], source: str) -> float:
    if number["stars"]:
        raise EvaluationError(f"the number in {source} overflowed its Fortran format, and shows as stars")
    if number["comma"]:
        raise EvaluationError(
            f"{number[0]!r} in {source} may be one number or two: print a decimal point, or give a pattern "
            "with a group"
        )
    return parse_number(number[0])


@dataclass(frozen=True)
class Reading:
    """Where one value is: by default, the last number on stdout."""

    file: str | None = None
    pattern: str | None = None
    json: str | None = None

    def __post_init__(self) -> None:
        if self.pattern and self.json:
            raise InputError("a value is found by `pattern` or by `json`, not both. Remove one.")
        try:
            re.compile(self.pattern or "")
        except re.error as error:
            raise InputError(f"the pattern {self.pattern!r} is not a regular expression: {error}.") from None

    def value(self, text: str) -> float:
        source = self.file or "its output"
        if not text.strip():
            nothing = f"left {source} empty" if self.file else "printed nothing"
            raise EvaluationError(f"the program exited 0 but {nothing}")
        if self.json:
            return self._from_json(text, source)
        if self.pattern:
            return self._from_pattern(text, source)
        if not (numbers := list(_NUMBER.finditer(text))):
            raise EvaluationError(f"the program exited 0 but there is no number in {source}")
        return _unambiguous(numbers[-1], source)

    def _from_pattern(self, text: str, source: str) -> float:
        """The last match's group or, if it has none, the first number after it on its line."""
        matches = list(re.finditer(self.pattern or "", text, re.MULTILINE))
        if not matches:
            raise EvaluationError(f"nothing in {source} matches the pattern {self.pattern!r}")
        last = matches[-1]
        if last.groups():
            return parse_number(last[1] or "")
        if not (number := _NUMBER.search(text[last.end() :].partition("\n")[0]) or _NUMBER.search(last[0])):
            raise EvaluationError(f"no number follows the pattern {self.pattern!r} in {source}")
        return _unambiguous(number, source)

    def _from_json(self, text: str, source: str) -> float:
        for document in _json_documents(text):
            with contextlib.suppress(LookupError, TypeError, ValueError):
                return parse_number(str(_at_path(document, self.json or "")))
        raise EvaluationError(f"{source} holds no JSON with the key {self.json!r}")


def _json_documents(text: str) -> list[Any]:
    """Each JSON value that starts a line, last first, since programs log around their result."""
    documents, end = [], 0
    for start in re.finditer(r"^[ \t]*(?=[{\[])", text, re.MULTILINE):
        if start.end() >= end:
            with contextlib.suppress(ValueError, RecursionError):
                document, end = json.JSONDecoder().raw_decode(text, start.end())
                documents.append(document)
    return documents[::-1]


def _at_path(document: Any, path: str) -> Any:
    if isinstance(document, dict) and path in document:
        return document[path]
    for step in path.split("."):
        document = document[int(step) if isinstance(document, list) else step]
    return document
