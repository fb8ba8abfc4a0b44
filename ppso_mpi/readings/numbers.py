"""Splitting a line of output into numbers, each read whole or marked with the reason why it cannot be."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

_NUMBER = re.compile(
    r"""[-+\u2212]? (?:
        (?P<hex> 0x [\da-f]* \.? [\da-f]* p [-+]? \d+ )
      | (?P<letterless> \d? \. \d+ [-+] (?:[12]\d\d | 3[01]\d | 32[0-4]) (?![\d.]) )  # Fortran's 1.0+100
      | (?P<blank> \d* \. \d+ [ed] [ ] \d\d (?![\d.]) )                               # and its old 1.0E 02
      | (?: \d+ (?:_\d{3})* (?:\.(?!\.)\d*)? | (?<!\.) \.\d+ ) (?: [edq] [-+\u2212]? \d+ )?
      | (?P<word> nan | inf(?:inity)? ) (?![a-z_])
    )""",
    re.IGNORECASE | re.VERBOSE | re.ASCII,
)
_ABSENT = re.compile(r"\*+ | \#{3,} | \b(?:none|null|n/a|na|undefined|missing)\b", re.IGNORECASE | re.VERBOSE)
_CANDIDATE = re.compile(f"{_NUMBER.pattern} | (?P<absent> {_ABSENT.pattern} )", _NUMBER.flags)
_WIDEST_FIELD = 26  # more stars than this are a rule across the page

_RUN_TOGETHER = "runs into another number. Print a space between them, or take its columns with (.{12})"
_ONE_OR_TWO = "may be one number or two: print a decimal point, or give a pattern with a group"
_NOT_PLAIN = "is not one plain number: print it as one, or give a pattern whose group is the part to read"
_CUT_SHORT = "is cut short, or joined to a word. Give a pattern that ends just before the number"
_STARS = "overflowed its Fortran format, and shows as stars"

# Spellings in which the digits do not stand for their own value. Each is tried on a number and all that
# clings to it.
_CLUSTER = re.compile(
    r"[-+\u2212]?[\d.](?:[\d.]|(?:[,:/'\u00a0\u202f\u2009]|[edq]?[-+\u2212]?)(?=[\d.]))*", re.I
)
_AMBIGUOUS = (
    (re.compile(r"[-+\u2212]?\d+,\d+(?:[edq][-+]?\d+)?\.?", re.IGNORECASE), _ONE_OR_TWO),
    (re.compile(r"[-+\u2212]?[1-9]\d{0,2}(?:(?:,\d{3})+(?:\.\d*)?|(?:\.\d{3})+,\d+)"), _ONE_OR_TWO),
    (re.compile(r"[-+\u2212]?\d{1,3}(?:['\u00a0\u202f\u2009]\d{3})+(?:[.,]\d*)?"), _NOT_PLAIN),
    (re.compile(r"[-+\u2212]?\d+(?:(?:[-:/]\d+)+\.?|(?::\d\d){2}\.\d+)"), _NOT_PLAIN),  # dates, times, 1/3
)
_SCALED = re.compile(r"(?:[kmunpMG\u00b5\u03bcj]|(?i:meg))\b|x[\da-fA-F]")  # as SPICE's 4.7k
_TRUNCATED = re.compile(r"[eEdD](?:[-+]|\s*$)|\.?\#[A-Z]")
_POWER_AFTER = re.compile(
    r"\s?(?:[x\u00d7*\u00b7]\s?10\s?)?(?:\^|\*\*(?!\*))[({]?[-+\u2212]?\d"
    r"|\s?[x\u00d7]\s?10[\u207b\u00b9\u00b2\u00b3\u2070-\u2079]"
)
_DETACHED_SIGN = re.compile(r"(?:[=:]\s*-\s+|(?:^|\s)-\s{2,})$")


class Token(NamedTuple):
    """A number, or what stands in the place of one, at `line[start:end]`."""

    start: int
    end: int
    value: float
    fault: str = ""  # why it cannot be read

    @property
    def is_divisible(self) -> bool:
        """Whether a pattern that spells out the separator may take a part of it."""
        return self.fault in (_ONE_OR_TWO, _NOT_PLAIN)

    @property
    def is_run_together(self) -> bool:
        return self.fault == _RUN_TOGETHER


def parse_number(text: str) -> float | None:
    """The value of text that is one number and nothing else."""
    match = _NUMBER.fullmatch(text.strip())
    return _value(match) if match else None


def number_at(line: str, start: int) -> float | None:
    match = _NUMBER.match(line, start)
    return _value(match) if match else None


def _value(match: re.Match[str]) -> float:
    text = match[0].lower().replace("\u2212", "-")
    if match["hex"]:
        try:
            return float.fromhex(text)
        except (ValueError, OverflowError):
            return math.nan
    if match["letterless"]:
        return float(f"{text[:-4]}e{text[-4:]}")
    return float(text if match["word"] else re.sub("[edq] ?", "e", text))


def tokens(line: str) -> Iterator[Token]:
    """From left to right. Digits inside a word, as in x86, are passed over."""
    position, previous_end, cluster_end = 0, -1, 0
    while match := _CANDIDATE.search(line, position):
        start, position = match.span()
        if match["absent"]:
            if fault := _absence(line, start, position):
                yield Token(start, position, math.nan, fault)
                previous_end = position
            continue
        clings = start > 0 and start != previous_end and (line[start - 1].isalnum() or line[start - 1] == "_")
        if clings and (match["word"] or not re.search(r"^[-\u2212]|\.\d{3}|\.\d*[edEDqQ]", match[0])):
            if match["word"] or match[0][0] != "+":
                position = max(position, _end_of_word(line, position))
                continue
            clings = False
        if start >= cluster_end and (cluster := _CLUSTER.match(line, start)):
            cluster_end = cluster.end()
            if fault := next((fault for form, fault in _AMBIGUOUS if form.fullmatch(cluster[0])), ""):
                yield Token(start, cluster_end, math.nan, fault)
                position = previous_end = cluster_end
                continue
        token = _judged(line, match, clings)
        yield token
        position = previous_end = token.end


def _end_of_word(line: str, position: int) -> int:
    rest = re.compile(r"(?:\w|\.(?=\d)|(?<=\d[eEdD])[-+](?=\d)|[-+](?=\d{3}(?![\d.])))*").match(
        line, position
    )
    return rest.end() if rest else position


def _judged(line: str, match: re.Match[str], clings: bool) -> Token:
    (start, end), text = match.span(), match[0]
    before = line[max(start - 40, 0) : start]
    if match["word"] or match["hex"]:
        return Token(start, end, _value(match))
    has_long_exponent = re.search(r"[edq][-+]?(?:\d{4}|[4-9]\d\d)", text, re.IGNORECASE)
    if has_long_exponent or re.match(r"\.\d", line[end : end + 2]):
        return Token(start, _end_of_word(line, end), math.nan, _RUN_TOGETHER)
    if re.match(r"[-+]\d{3}(?![\d.])", line[end : end + 5]) and re.fullmatch(r"[-+]?\d*\.\d*", text):
        return Token(start, end + 4, math.nan, _RUN_TOGETHER)  # or else it has an exponent with no letter
    if rest := _TRUNCATED.match(line, end):
        return Token(start, _end_of_word(line, rest.end()), math.nan, _CUT_SHORT)
    if suffix := _SCALED.match(line, end) or _POWER_AFTER.match(line, end):
        return Token(start, _end_of_word(line, suffix.end()), math.nan, _NOT_PLAIN)
    if clings:  # a hyphen or a sign? The end of a name or the start of the number?
        return Token(start, end, math.nan, _CUT_SHORT if "." in text else _NOT_PLAIN)
    if _DETACHED_SIGN.search(before):
        return Token(start, end, math.nan, "has a minus sign apart from it. Print the two together")
    return Token(start, end, _value(match))


def _absence(line: str, start: int, end: int) -> str:
    """Why this stands where a number should, or nothing if it is only a word or a decoration."""
    text, before, after = line[start:end], line[max(start - 80, 0) : start], line[end : end + 80]
    is_assigned = before.rstrip().endswith(("=", ":"))
    if text[0] not in "*#":
        return "stands in place of the number" if is_assigned else ""
    if is_assigned:
        return _STARS
    if len(text) == 1 or len(text) > _WIDEST_FIELD or text[0] == "#":
        return ""
    # A banner opens with stars and goes on in words: *** Run complete ***
    opening = re.match(r"\W*?\*+\s*([^\W\d]{4}|[^\W\d]+\W+[^\W\d]|[^\W\d]+\s*\*)", line)
    is_edge = not re.search(r"\w", before) or not re.search(r"\w", after)
    return "" if opening and is_edge else _STARS
