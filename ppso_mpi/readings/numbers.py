"""The ways in which C, Fortran and Python print a number, and the value of each."""

import math
import re

NUMBER = re.compile(
    r"""
    [-+\u2212]?  # U+2212 is the typographic minus sign
    (?:
        (?P<hex> 0x [\da-f]* \.? [\da-f]* p [-+]? \d+ )  # C's 0x1.8p+1
      | (?P<letterless>  # Fortran's 1.0+100: an exponent from 100 to 324 takes the letter's place
            \d? \. \d+ [-+] (?: [12]\d\d | 3[01]\d | 32[0-4] ) (?![\d.])
        )
      | \d* \. \d+ [ed] [ ] \d\d (?![\d.])  # old Fortran's 1.0E 02
      | (?:
            \d+ (?:_\d{3})* (?: \.(?!\.) \d* )?  # 12, 12. or 1_000.5, but no dot of an ellipsis
          | (?<!\.) \.\d+                        # .5
        )
        (?: [edq] [-+\u2212]? \d+ )?             # an exponent, also with Fortran's D or Q
      | (?P<word> nan | inf(?:inity)? ) (?![a-z_])
    )
    """,
    re.IGNORECASE | re.VERBOSE | re.ASCII,
)
_FORTRAN_EXPONENT_MARK = re.compile("[ed] |[dq]")
LETTERLESS_EXPONENT_LENGTH = len("+100")


def parse_number(text: str) -> float | None:
    """Return the value of `text` if it is one number and nothing else, or else None."""
    match = NUMBER.fullmatch(text.strip())
    return value_of(match) if match else None


def number_at(line: str, start: int) -> float | None:
    """Return the value of the number that begins at `line[start]`, or None if none does."""
    match = NUMBER.match(line, start)
    return value_of(match) if match else None


def value_of(match: re.Match[str]) -> float:
    """Return the value of a match of `NUMBER`."""
    text = match[0].lower().replace("\u2212", "-")
    if match["word"]:
        return float(text)
    if match["hex"]:
        try:
            return float.fromhex(text)
        except (ValueError, OverflowError):
            return math.nan
    if match["letterless"]:
        mantissa = text[:-LETTERLESS_EXPONENT_LENGTH]
        exponent = text[-LETTERLESS_EXPONENT_LENGTH:]
        return float(f"{mantissa}e{exponent}")
    return float(_FORTRAN_EXPONENT_MARK.sub("e", text))
