"""Which cells of a table are numbers or gaps, and their values. One that could mean two things is refused."""

import functools
import re
import unicodedata
from collections.abc import Collection

from ppso_mpi.readings.numbers import parse_number
from ppso_mpi.tables.spec import Ambiguous
from ppso_mpi.tables.times.dates import CLOCK, is_date

# What marks a gap in any table, in lower case.
_GAP_SIGNS = {"", "-", "--", "?"}
_GAP_WORDS = {"nan", "-nan", "+nan", "na", "n/a", "n.a.", "null", "none", "missing"}
_SPREADSHEET_ERRORS = {"#n/a", "#nv", "#value!", "#div/0!", "#num!"}
_GAPS = _GAP_SIGNS | _GAP_WORDS | _SPREADSHEET_ERRORS

_NUMBER = re.compile(
    r"""
    [-+]?
    (?:
        (?: \d [\d.,' ]* | [.,] \d+ )  # digits, with any marks for decimals and thousands
        (?:
            [ed] [-+]? \d+             # an exponent, also with Fortran's D
          | (?<=\d) [-+] \d{3}         # or with no letter, as in Fortran's 1.5+100
        )?
      | inf(?:inity)?
    )
    """,
    re.IGNORECASE | re.VERBOSE,
)
_DIGIT = re.compile(r"\d")
_THOUSANDS_MARK = re.compile("[.,' ]")
_IN_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?:[.,' ]\d{3})+")  # 1,234,567 or 1'234
_DECIMAL_OR_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 or 12.500
_BEFORE_LETTERLESS_EXPONENT = re.compile(r"(?<=\d)(?=[-+]\d{3}$)")  # between the 5 and the + of 1.5+100


def tidied(cell: str) -> str:
    """Return a cell without padding, and with plain minus signs, apostrophes and spaces."""
    if cell.isascii():
        return cell.strip()
    plain = cell.replace("\u2212", "-").replace("\u2019", "'")
    return " ".join(plain.split())


def has_digit(text: str) -> bool:
    return bool(_DIGIT.search(text))


def is_gap(cell: str, markers: Collection[str] = ()) -> bool:
    """Return True if a cell marks a missing value, in a usual way or as one of the user's `markers`."""
    return cell.lower() in _GAPS or cell in markers


def is_number(cell: str) -> bool:
    """Return True if a cell looks like a number, whichever the decimal mark may be."""
    return bool(_NUMBER.fullmatch(cell))


def is_datum(cell: str) -> bool:
    """Return True if a cell is a number, a date or a time, and so no word of a title or a header."""
    return is_number(cell) or bool(CLOCK.fullmatch(cell)) or is_date(cell)


def number(cell: str, decimal: str) -> float | None:
    """Return the value of a cell whose decimal mark is `decimal`, or None if it is no number."""
    if not is_number(cell):
        return None
    text, mark, fraction = cell.partition(decimal)
    if _IN_THOUSANDS.fullmatch(text):
        text = _THOUSANDS_MARK.sub("", text)
    if "." in text:  # it is neither the decimal mark nor a thousands mark
        return None
    if mark:
        # A cell holds one number, so this is an exponent even where in a line it could be the next number.
        text += "." + _BEFORE_LETTERLESS_EXPONENT.sub("e", fraction)
    return parse_number(_with_ascii_digits(text))


@functools.lru_cache(maxsize=4096)
def is_among(cell: str, allowed: tuple[str | float, ...], decimal: str | None) -> bool:
    """Return True if a cell is one of the values of `where`. A number equals any way of writing it."""
    if cell in allowed:
        return True
    value = number(cell, decimal or ".")
    if value is None and not decimal:
        value = number(cell, ",")
    return value in allowed


def _with_ascii_digits(text: str) -> str:
    """Return `text` with the digits of other scripts, such as full-width ones, as 0 to 9."""
    if text.isascii():
        return text
    return "".join(str(unicodedata.decimal(character, character)) for character in text)


def decimal_mark(column: Collection[str], table_sample: Collection[str], where: str) -> str:
    """Return a column's decimal mark, a point or a comma.

    The column's own cells decide, or failing that `table_sample`, which has cells of all columns. `where`
    names the column in messages.
    """
    certain, possible = _decimal_marks_shown(column)
    if len(certain) > 1:
        raise Ambiguous(
            f"{where} has both {certain['.']!r} and {certain[',']!r}. Write all its decimals one way"
        )
    if "," in certain:
        return ","
    if "." in certain or not possible:
        return "."

    elsewhere, _ = _decimal_marks_shown([cell for cell in table_sample if not is_date(cell)])
    if "," not in possible and "," not in elsewhere:
        return "."
    if "." not in possible and "," in elsewhere and "." not in elsewhere:
        return ","
    example = possible.get(",") or possible["."]
    raise Ambiguous(
        f'{example!r} in {where} could have a decimal mark or a thousands mark. Add decimal = "," or "."'
    )


def _decimal_marks_shown(cells: Collection[str]) -> tuple[dict[str, str], dict[str, str]]:
    """Return the marks that are certainly decimal marks in these cells, and those that may mark thousands.

    Each maps a mark to a cell that shows it.
    """
    certain = {}
    possible = {}
    for cell in cells:
        has_mark = "," in cell or "." in cell
        if not has_mark or not is_number(cell):
            continue
        last_mark = max(",.", key=cell.rfind)
        if cell.count(last_mark) > 1:  # it separates thousands
            other_mark = "," if last_mark == "." else "."
            certain[other_mark] = cell
        elif _DECIMAL_OR_THOUSANDS.fullmatch(cell):
            possible[last_mark] = cell
        else:
            certain[last_mark] = cell
    return certain, possible
