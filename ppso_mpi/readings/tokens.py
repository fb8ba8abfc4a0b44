"""Splitting a line of output into numbers, each read whole or marked with the reason why it cannot be.

In the patterns here, U+2212 is the typographic minus sign, and U+00A0, U+202F and U+2009 are the no-break and
thin spaces that group thousands.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from ppso_mpi.errors import EvaluationError
from ppso_mpi.readings.numbers import LETTERLESS_EXPONENT_LENGTH, NUMBER, value_of

_WIDEST_FIELD = 26  # more stars than this are a rule across the page
_SIGN_REACH = 40  # characters before a number in which a detached minus sign is sought
_PLACEHOLDER_REACH = 80  # characters on each side of a placeholder that show what it stands for
_LONGEST_QUOTE = 60  # characters of a token that a message shows

# The faults of a token. Each ends a sentence that begins with the token's text.
_RUN_TOGETHER = "runs into another number. Print a space between them, or take its columns with (.{12})"
_ONE_OR_TWO = "may be one number or two: print a decimal point, or give a pattern with a group"
_NOT_PLAIN = "is not one plain number: print it as one, or give a pattern whose group is the part to read"
_CUT_SHORT = "is cut short, or joined to a word. Give a pattern that ends just before the number"
_OVERFLOWED = "overflowed its Fortran format, and shows as stars"
_SIGN_APART = "has a minus sign apart from it. Print the two together"
_NO_VALUE = "stands in place of the number"

# What a program may print where it has no number to print.
_PLACEHOLDER = r"\*+ | \#{3,} | \b (?: none | null | n/a | na | undefined | missing ) \b"
_CANDIDATE = re.compile(f"{NUMBER.pattern} | (?P<placeholder> {_PLACEHOLDER} )", NUMBER.flags)

# A number with all the digits that separators join to it, such as 1,234.5 or 12:30:05.
_CLUSTER = re.compile(
    r"""
    [-+\u2212]? [\d.]
    (?:
        [\d.]
      | [,:/'\u00a0\u202f\u2009] (?=[\d.])  # a separator
      | [edq]? [-+\u2212]? (?=[\d.])        # an exponent or a hyphen
    )*
    """,
    re.IGNORECASE | re.VERBOSE,
)
# Clusters whose digits do not stand for their own value.
_COMMA_CLUSTER = re.compile(
    r"""
    [-+\u2212]?
    (?:
        \d+ , \d+ (?: [edq] [-+]? \d+ )? \.?     # 3,14 or 3,14e-2, which may end a sentence
      | [1-9]\d{0,2} (?: ,\d{3} )+ (?: \.\d* )?  # 1,234,567.5
      | [1-9]\d{0,2} (?: \.\d{3} )+ ,\d+         # 1.234.567,5
    )
    """,
    re.IGNORECASE | re.VERBOSE,
)
_COMPOUND_CLUSTER = re.compile(
    r"""
    [-+\u2212]?
    (?:
        \d{1,3} (?: ['\u00a0\u202f\u2009] \d{3} )+ (?: [.,]\d* )?  # 1'234.5
      | \d+ (?: [-:/] \d+ )+ \.?                                   # 2026-01-05, 12:30 or 1/3
      | \d+ :\d\d :\d\d \.\d+                                      # 12:30:05.5
    )
    """,
    re.VERBOSE,
)

# What is too much like a number to be the end of a name: a minus sign, three decimals, or 1.5E+01.
_UNLIKE_NAME = re.compile(r"^[-\u2212] | \.\d{3} | \.\d*[edEDqQ]", re.VERBOSE)
_REST_OF_WORD = re.compile(
    r"""
    (?:
        \w
      | \. (?=\d)                   # a point between digits, as in v2.1
      | (?<=\d[eEdD]) [-+] (?=\d)   # an exponent's sign
      | [-+] (?= \d{3} (?![\d.]) )  # the sign of an exponent with no letter
    )*
    """,
    re.VERBOSE,
)

# An exponent of 400 or more, which must have taken in digits of the next number: 0.1250E+020.
_IMPOSSIBLE_EXPONENT = re.compile(r"[edq] [-+]? (?: \d{4} | [4-9]\d\d )", re.IGNORECASE | re.VERBOSE)
_PLAIN_DECIMAL = re.compile(r"[-+]?\d*\.\d*")

# What may follow a number, and shows that it is not the whole value.
_SECOND_FRACTION = re.compile(r"\.\d")  # 1234.5672345.678
_THREE_SIGNED_DIGITS = re.compile(r"[-+]\d{3}(?![\d.])")  # 12.5-100
_TRUNCATION = re.compile(
    r"""
    [eEdD] (?: [-+] | \s*$ )  # an exponent with no digits: 1.19e+
    | \.? \#[A-Z]             # Microsoft's 1.#INF
    """,
    re.VERBOSE,
)
_MULTIPLIER = re.compile(
    r"""
    (?: [kmunpMG\u00b5\u03bcj] | (?i:meg) ) \b  # SPICE's 4.7k (micro has two signs), or the imaginary 2j
    | x [\da-fA-F]                              # 0x1F or 3x4
    | \s? (?: [x\u00d7*\u00b7] \s? 10 \s? )?    # a power: 2^8, 2**8 or 1.2 x 10^(-3)
      (?: \^ | \*\*(?!\*) ) [({]? [-+\u2212]? \d
    | \s? [x\u00d7] \s? 10 [\u207b\u00b9\u00b2\u00b3\u2070-\u2079]  # times ten to a superscript
    """,
    re.VERBOSE,
)

# A minus sign at the end of what precedes a number. With no = or :, one space may follow a mere dash.
_DETACHED_SIGN = re.compile(r"(?: [=:] \s* - \s+ | (?:^|\s) - \s{2,} ) $", re.VERBOSE)

# A line that opens with stars and goes on in words, not in a short unit: *** Run complete ***
_BANNER = re.compile(
    r"""
    \W*? \*+ \s*
    (?:
        [^\W\d]{4}            # four letters,
      | [^\W\d]+ \W+ [^\W\d]  # two words,
      | [^\W\d]+ \s* \*       # or a word and more stars
    )
    """,
    re.VERBOSE,
)
_WORD_CHARACTER = re.compile(r"\w")


class Token(NamedTuple):
    """A number, or what stands in the place of one, at `line[start:end]`."""

    start: int
    end: int
    value: float
    fault: str = ""  # why it cannot be read, or empty if it can

    @property
    def is_divisible(self) -> bool:
        """True if a pattern that spells out the separator may take a part of it."""
        return self.fault in (_ONE_OR_TWO, _NOT_PLAIN)

    @property
    def is_run_together(self) -> bool:
        """True if it may be two numbers with nothing between them."""
        return self.fault == _RUN_TOGETHER

    def overlaps(self, start: int, end: int) -> bool:
        return self.start < end and start < self.end

    def check(self, line: str, source: str) -> None:
        """Raise an `EvaluationError` if it cannot be read. `source` names the output that holds `line`."""
        if self.fault:
            text = line[self.start : self.end]
            raise EvaluationError(f"{text[:_LONGEST_QUOTE]!r} in {source} {self.fault}")


def tokens(line: str) -> Iterator[Token]:
    """Yield the tokens of a line from left to right. Digits inside a word, as in x86, are passed over."""
    position = 0
    previous_end = -1
    cluster_end = 0  # a cluster is judged once, at its first number
    while match := _CANDIDATE.search(line, position):
        start, position = match.span()
        if match["placeholder"]:
            if fault := _placeholder_fault(line, start, position):
                yield Token(start, position, math.nan, fault)
                previous_end = position
            continue

        follows_word = start != previous_end and _follows_word_character(line, start)
        if follows_word and _is_part_of_word(match):
            position = _end_of_word(line, position)
            continue

        if start >= cluster_end and (cluster := _CLUSTER.match(line, start)):
            cluster_end = cluster.end()
            if fault := _cluster_fault(cluster[0]):
                yield Token(start, cluster_end, math.nan, fault)
                position = previous_end = cluster_end
                continue

        token = _number_token(line, match, follows_word)
        yield token
        position = previous_end = token.end


def _follows_word_character(line: str, position: int) -> bool:
    return position > 0 and (line[position - 1].isalnum() or line[position - 1] == "_")


def _is_part_of_word(number: re.Match[str]) -> bool:
    """Return True if a number that directly follows a word belongs to that word."""
    if number["word"]:
        return True
    return not number[0].startswith("+") and not _UNLIKE_NAME.search(number[0])


def _end_of_word(line: str, position: int) -> int:
    rest = _REST_OF_WORD.match(line, position)
    return rest.end() if rest else position


def _cluster_fault(cluster: str) -> str:
    """Return why a cluster cannot be read, or nothing if its numbers can be read one by one."""
    if _COMMA_CLUSTER.fullmatch(cluster):
        return _ONE_OR_TWO
    if _COMPOUND_CLUSTER.fullmatch(cluster):
        return _NOT_PLAIN
    return ""


def _number_token(line: str, number: re.Match[str], follows_word: bool) -> Token:
    """Return a number's token, which has a fault if the text around it puts its value in doubt."""
    start, end = number.span()
    text = number[0]
    if number["word"] or number["hex"]:
        return Token(start, end, value_of(number))

    if _IMPOSSIBLE_EXPONENT.search(text) or _SECOND_FRACTION.match(line, end):
        return Token(start, _end_of_word(line, end), math.nan, _RUN_TOGETHER)
    if _THREE_SIGNED_DIGITS.match(line, end) and _PLAIN_DECIMAL.fullmatch(text):
        # These are the next number, or else an exponent with no letter.
        return Token(start, end + LETTERLESS_EXPONENT_LENGTH, math.nan, _RUN_TOGETHER)
    if truncation := _TRUNCATION.match(line, end):
        return Token(start, _end_of_word(line, truncation.end()), math.nan, _CUT_SHORT)
    if multiplier := _MULTIPLIER.match(line, end):
        return Token(start, _end_of_word(line, multiplier.end()), math.nan, _NOT_PLAIN)

    if follows_word and _UNLIKE_NAME.search(text):
        # A minus sign may be a hyphen, and the first digits may be the end of the name.
        return Token(start, end, math.nan, _CUT_SHORT if "." in text else _NOT_PLAIN)
    if _DETACHED_SIGN.search(line[max(start - _SIGN_REACH, 0) : start]):
        return Token(start, end, math.nan, _SIGN_APART)
    return Token(start, end, value_of(number))


def _placeholder_fault(line: str, start: int, end: int) -> str:
    """Return why a placeholder stands where a number should, or nothing if it is a word or a decoration."""
    text = line[start:end]
    before = line[max(start - _PLACEHOLDER_REACH, 0) : start]
    after = line[end : end + _PLACEHOLDER_REACH]
    if before.rstrip().endswith(("=", ":")):
        return _OVERFLOWED if text[0] in "*#" else _NO_VALUE

    could_be_field = text[0] == "*" and 1 < len(text) <= _WIDEST_FIELD
    if not could_be_field:
        return ""
    is_at_edge = not _WORD_CHARACTER.search(before) or not _WORD_CHARACTER.search(after)
    return "" if is_at_edge and _BANNER.match(line) else _OVERFLOWED
