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
from ppso_mpi.readings.numbers import Token, number_at, parse_number, tokens
from ppso_mpi.text import decode, encoding_of

_WINDOW, _OVERLAP = 1 << 26, 1 << 20  # bytes
_TERMINAL_CODES = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\)|[()][0-B]|[=>78])")
_LINES_CHECKED = 200


class Found(NamedTuple):
    value: float
    line: str


def without_colours(text: str) -> str:
    return _TERMINAL_CODES.sub("", text) if "\x1b" in text else text


def windows(path: Path, size: int = _WINDOW) -> Iterator[str]:
    """A file's text in overlapping pieces, the last first, so that a huge file needs little memory."""
    with path.open("rb") as file:
        encoding, end = encoding_of(file.read(4)), file.seek(0, os.SEEK_END)
        is_last = True
        while True:
            start = file.seek(max(end - size, 0) // 4 * 4)
            text = decode(file.read(end - start), "replace", encoding)
            # A line that the window cuts through is whole in its neighbour.
            yield text[text.find("\n") + 1 if start else 0 : None if is_last else text.rfind("\n") + 1]
            if start == 0:
                return
            end, is_last = start + min(_OVERLAP, size // 2), False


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

    def describe(self) -> dict[str, str | None]:
        return {"file": self.file, "pattern": self.pattern, "json": self.json}

    @property
    def _source(self) -> str:
        return self.file or "its output"

    def value(self, text: str) -> float:
        return self.find([text]).value

    def find(self, pieces: Iterable[str]) -> Found:
        """From the pieces of the output, the last first."""
        is_empty = True
        for text in map(without_colours, pieces):
            is_empty = is_empty and not text.strip()
            if self.json:
                found = find_key(text, self.json, self._source)
            else:
                found = self._by_pattern(text) if self.pattern else self._last_number(text)
            if found:
                return Found(*found)
        if is_empty:
            nothing = f"left {self.file} empty" if self.file else "printed nothing"
            raise EvaluationError(f"the program exited 0 but {nothing}")
        if self.json:
            raise EvaluationError(f"{self._source} holds no JSON with the key {self.json!r}")
        if self.pattern:
            raise EvaluationError(f"nothing in {self._source} matches the pattern {self.pattern!r}")
        raise EvaluationError(f"the program exited 0 but there is no number in {self._source}")

    def _accept(self, token: Token, line: str) -> Found:
        if token.fault:
            raise EvaluationError(f"{line[token.start : token.end][:60]!r} in {self._source} {token.fault}")
        return Found(token.value, line)

    def _last_number(self, text: str) -> Found | None:
        for line in _lines_backwards(text):
            for token in collections.deque(tokens(line), maxlen=1):
                return self._accept(token, line)
        return None

    def _by_pattern(self, text: str) -> Found | None:
        pattern = re.compile(self.pattern or "", re.MULTILINE)
        for match in collections.deque(pattern.finditer(text), maxlen=1):
            found = self._group(match) if pattern.groups else self._after(match)
            self._refuse_later_miss(match, found)
            return found
        return None

    def _after(self, match: re.Match[str]) -> Found:
        """The first number after the match on its line, or else the first within the match."""
        line, offset = _line_at(match.string, match.end())
        start, end = match.start() - offset, match.end() - offset
        cut = next((each for each in tokens(line) if each.start < end < each.end), None)
        if cut and not (line[cut.start : end] == "-" and (self.pattern or "").endswith("-")):
            if cut.is_divisible and not line[end - 1].isdigit():
                cut = None
            elif cut.start >= start and not cut.fault:
                return Found(cut.value, line)
            else:
                raise EvaluationError(
                    f"the pattern {self.pattern!r} ends inside a number in {line.strip()[:80]!r}"
                )
        while re.match(r"\w\w", line[end - 1 : end + 1]) and line[end].isdigit() and line[end - 1].isdigit():
            end += 1  # the rest of a name, such as x12 for the pattern x1
        for token in tokens(f"={line[end:]}"):
            return self._accept(token._replace(start=token.start + end - 1, end=token.end + end - 1), line)
        line, offset = _line_at(match.string, max(match.end() - 1, match.start()))
        for token in tokens(line):
            if token.end > match.start() - offset and token.start < match.end() - offset:
                return self._accept(token, line)
        raise EvaluationError(f"no number follows the pattern {self.pattern!r} in {self._source}")

    def _group(self, match: re.Match[str]) -> Found:
        index = next((k for k, text in enumerate(match.groups(), start=1) if text is not None), 1)
        text = match[index] or ""
        line, offset = _line_at(match.string, max(match.start(index), 0) + len(text) - len(text.lstrip()))
        start = match.start(index) + len(text) - len(text.lstrip()) - offset
        end, value = start + len(text.strip()), parse_number(text)
        token = next((each for each in tokens(line) if each.start < end and each.end > start), None)
        if value is None:
            if token and token.fault:
                self._accept(token, line)
            raise EvaluationError(f"{text.strip()[:80]!r} in {self._source} is not a number")
        whole = token.value if token and not token.fault else number_at(line, start)
        is_whole = repr(whole) == repr(value)
        if token and token.fault:
            is_spelt_out = (token.start >= start or match.start() - offset < start) and (
                token.end <= end or match.end() - offset > end
            )
            has_columns = re.search(r"\(\.\{\d+\}\)", self.pattern or "")
            is_whole = bool(
                (token.is_divisible and is_spelt_out and is_whole)
                or (token.is_run_together and has_columns)
                or (
                    is_whole
                    and (token.start, token.end) == (start, end)
                    and line[start - 1 : start].isalpha()
                )
            )
        if not is_whole:
            side = "starts" if token and token.start < start else "ends"
            raise EvaluationError(
                f"the group of the pattern {self.pattern!r} {side} inside a number: it takes "
                f"{text.strip()!r} from {line.strip()[:80]!r}. Write the group as (\\S+), or leave it out"
            )
        return Found(value, line)

    def _refuse_later_miss(self, match: re.Match[str], found: Found) -> None:
        """A later line that fails to match only for its stars, NaN or sign holds the true, final value."""
        text, pattern = match.string, match.re
        label = re.match(r"[^\d\n]*", match[0].strip())
        words = re.findall(r"[^\W\d]+", label[0]) if label else []
        rest = text[match.end() :].partition("\n")[2]
        word = words[0] if words else ""
        later = (line for line in _lines_backwards(rest if word in rest else "") if word in line)
        own = next((each for each in tokens(found.line) if abs(each.value) == abs(found.value)), None)
        stand_in = found.line[own.start : own.end] if own else "1.0"
        for _, line in zip(range(_LINES_CHECKED), later):
            for _, token in zip(range(50), tokens(line)):
                if not words and re.fullmatch(r"[\d.]+", line[token.start : token.end]):
                    continue  # with no label to go by, a plain number that does not match is another one
                for gap in ("", " "):
                    again = pattern.search(f"{line[: token.start]}{gap}{stand_in}{line[token.end :]}\n")
                    if again and again.start() <= token.start + len(gap) < again.end():
                        self._accept(token, line)
                        raise EvaluationError(
                            f"the pattern {self.pattern!r} misses the later line {line.strip()[:80]!r} in "
                            f"{self._source}. Write its number as (\\S+)"
                        )


def _line_at(text: str, position: int) -> tuple[str, int]:
    """The line that holds this position, and where it starts."""
    start, end = text.rfind("\n", 0, position) + 1, text.find("\n", position)
    return text[start : end if end >= 0 else None], start


def _lines_backwards(text: str) -> Iterator[str]:
    end = len(text)
    while end > 0:
        start = text.rfind("\n", 0, end) + 1
        yield text[start:end]
        end = start - 1
