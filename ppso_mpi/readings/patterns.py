"""Finding the value that a user's regular expression points to, and refusing one that it would misread."""

import collections
import itertools
import re

from ppso_mpi.errors import EvaluationError
from ppso_mpi.readings.lines import line_at, line_start, lines_backwards
from ppso_mpi.readings.numbers import number_at, parse_number
from ppso_mpi.readings.tokens import Token, tokens

# How far the search goes for a later line that the pattern misses. These bound its time on a huge output.
_MOST_LATER_LINES = 200
_MOST_TOKENS_PER_LINE = 50
_LONGEST_QUOTE = 80  # characters of a line that a message shows

_FIXED_WIDTH_GROUP = re.compile(r"\(\.\{\d+\}\)")  # as (.{12}), in the text of a pattern
_FIRST_WORD = re.compile(r"[^\w\n]*([^\W\d]+)")  # on the first line, and before any digit
_UNSIGNED_DECIMAL = re.compile(r"[\d.]+")


def find_pattern(text: str, pattern: str, source: str) -> tuple[float, str] | None:
    """Return the number at the last match of `pattern` and the line that holds it, or None if none matches.

    The number is the pattern's group, or with no group it is the first number after the match. `source` names
    the output in messages.
    """
    last_match = collections.deque(re.finditer(pattern, text, re.MULTILINE), maxlen=1)
    if not last_match:
        return None
    match = last_match[0]
    if match.re.groups:
        value, line = _number_in_group(match, source)
    else:
        value, line = _number_after(match, source)
    _refuse_later_miss(match, _spelling_of(value, line), source)
    return value, line


def _line_and_span(match: re.Match[str], position: int) -> tuple[str, int, int]:
    """Return the line that holds `position`, and the match's start and end as counted from that line."""
    offset = line_start(match.string, position)
    return line_at(match.string, position), match.start() - offset, match.end() - offset


def _first_token_within(line: str, start: int, end: int) -> Token | None:
    """Return the first token that overlaps `line[start:end]`."""
    return next((token for token in tokens(line) if token.overlaps(start, end)), None)


def _number_after(match: re.Match[str], source: str) -> tuple[float, str]:
    """Return the first number after the match on its line, or else the first within the match."""
    pattern = match.re.pattern
    line, start, end = _line_and_span(match, match.end())

    cut = _token_cut_by(pattern, line, end)
    if cut:
        if cut.start < start or cut.fault:
            raise EvaluationError(
                f"the pattern {pattern!r} ends inside a number in {line.strip()[:_LONGEST_QUOTE]!r}"
            )
        return cut.value, line  # the pattern took its first characters, as \W* takes a minus sign

    token = _first_token_after_label(line, end)
    if token is None:
        last_character = max(match.end() - 1, match.start())
        line, start, end = _line_and_span(match, last_character)
        token = _first_token_within(line, start, end)
    if token is None:
        raise EvaluationError(f"no number follows the pattern {pattern!r} in {source}")
    token.check(line, source)
    return token.value, line


def _token_cut_by(pattern: str, line: str, end: int) -> Token | None:
    """Return the token inside which a match ends, unless the pattern means to divide it there."""
    token = next((token for token in tokens(line) if token.start < end < token.end), None)
    if token is None:
        return None
    ends_with_hyphen = line[token.start : end] == "-" and pattern.endswith("-")
    ends_with_separator = token.is_divisible and not line[end - 1].isdigit()
    return None if ends_with_hyphen or ends_with_separator else token


def _first_token_after_label(line: str, end: int) -> Token | None:
    """Return the first token after the label that ends at `end`."""
    while 0 < end < len(line) and line[end - 1 : end + 1].isdigit():
        end += 1  # the rest of a name, such as x12 for the pattern x1
    # An equals sign takes the label's place, so that a word such as N/A counts as the label's value.
    token = next(tokens(f"={line[end:]}"), None)
    if token is None:
        return None
    shift = end - len("=")
    return token._replace(start=token.start + shift, end=token.end + shift)


def _number_in_group(match: re.Match[str], source: str) -> tuple[float, str]:
    """Return the number in the first group that matched. It must not be a piece of a longer number."""
    index = next((k for k, text in enumerate(match.groups(), start=1) if text is not None), None)
    if index is None:
        raise EvaluationError(f"'' in {source} is not a number")
    text = match[index].strip()
    position = match.end(index) - len(match[index].lstrip())
    line = line_at(match.string, position)
    offset = line_start(match.string, position)
    start = position - offset
    end = start + len(text)
    token = _first_token_within(line, start, end)

    value = parse_number(text)
    if value is None:
        if token:
            token.check(line, source)  # its fault says more
        raise EvaluationError(f"{text[:_LONGEST_QUOTE]!r} in {source} is not a number")

    printed_value = token.value if token and not token.fault else number_at(line, start)
    is_whole = repr(printed_value) == repr(value)  # unlike ==, this is true of two NaNs
    if token and token.fault:
        if token.is_run_together and _FIXED_WIDTH_GROUP.search(match.re.pattern):
            return value, line
        match_span = (match.start() - offset, match.end() - offset)
        is_whole = is_whole and _pattern_settles(token, line, (start, end), match_span)
    if not is_whole:
        side = "starts" if token and token.start < start else "ends"
        raise EvaluationError(
            f"the group of the pattern {match.re.pattern!r} {side} inside a number: it takes {text!r} from "
            f"{line.strip()[:_LONGEST_QUOTE]!r}. Write the group as (\\S+), or leave it out"
        )
    return value, line


def _pattern_settles(
    token: Token, line: str, group_span: tuple[int, int], match_span: tuple[int, int]
) -> bool:
    """Return True if the pattern shows where the number lies in a token that has a fault."""
    start, end = group_span
    match_start, match_end = match_span
    # Wherever the token goes on beyond the group, the pattern must spell out what comes next.
    is_start_settled = token.start >= start or match_start < start
    is_end_settled = token.end <= end or match_end > end
    if token.is_divisible and is_start_settled and is_end_settled:
        return True
    # The group may also part the number from a name, as in ERR0.4375E+01.
    return (token.start, token.end) == group_span and line[start - 1 : start].isalpha()


def _spelling_of(value: float, line: str) -> str:
    """Return the text of `value` in its line, or a plain number if it is no token there."""
    for token in tokens(line):
        if abs(token.value) == abs(value):
            return line[token.start : token.end]
    return "1.0"


def _refuse_later_miss(match: re.Match[str], stand_in: str, source: str) -> None:
    """Fail if a later line misses the pattern only because of its number: its stars, NaN or sign.

    That line holds the true, final value. It is known by matching once `stand_in`, a number that the pattern
    is known to take, replaces one of its tokens.
    """
    first_word = _FIRST_WORD.match(match[0].strip())
    label = first_word[1] if first_word else ""
    rest = match.string[match.end() :].partition("\n")[2]
    if label not in rest:  # far quicker than looking at each line
        return

    labelled_lines = (line for line in lines_backwards(rest) if label in line)
    for line in itertools.islice(labelled_lines, _MOST_LATER_LINES):
        for token in itertools.islice(tokens(line), _MOST_TOKENS_PER_LINE):
            if not label and _UNSIGNED_DECIMAL.fullmatch(line, token.start, token.end):
                continue  # with no label to go by, a plain number that does not match is another quantity
            if _matches_with_stand_in(match.re, line, token, stand_in):
                token.check(line, source)
                raise EvaluationError(
                    f"the pattern {match.re.pattern!r} misses the later line "
                    f"{line.strip()[:_LONGEST_QUOTE]!r} in {source}. Write its number as (\\S+)"
                )


def _matches_with_stand_in(pattern: re.Pattern[str], line: str, token: Token, stand_in: str) -> bool:
    """Return True if the pattern matches at the token's place once `stand_in` replaces the token."""
    for padding in ("", " "):  # stars or a sign may have filled the space before the number
        before = line[: token.start] + padding
        match = pattern.search(f"{before}{stand_in}{line[token.end :]}\n")
        if match and match.start() <= len(before) < match.end():
            return True
    return False
