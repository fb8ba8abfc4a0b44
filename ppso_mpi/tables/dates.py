"""Which cells of a table are dates or times, and their values in seconds."""

import contextlib
import datetime as dt
import functools
import re
from collections.abc import Sequence

import numpy as np

from ppso_mpi.swarm.scores import Floats
from ppso_mpi.tables.spec import Ambiguous

SECONDS_PER_DAY = 86400
_EPOCH = dt.datetime(1970, 1, 1)
_CENTURY_PIVOT = 69  # a two-digit year below this is in the 2000s, as strptime has it
_CACHED_COLUMNS = 8  # a program writes the same dates at every evaluation
# Fills in what a date with a month's name leaves out. Its year is a leap year that no table has.
_DEFAULT_DATE = dt.datetime(4, 1, 1)

_CLOCK_DIGITS = r"(?P<hour> \d+ ) : (?P<minute> \d\d ) (?: : (?P<second> \d\d (?:[.,]\d+)? ) )?"
# A time of day or a duration: 12:30, 1:30:05.5 PM or 36:00:00.
CLOCK = re.compile(_CLOCK_DIGITS + r"(?: [ ]? (?P<am_pm> [AP]M ) )?", re.IGNORECASE | re.VERBOSE)
# 2020-03, 9.3.20 or 2020-03-09T12:30+02:00. Which field is the day is left open.
_NUMERIC_DATE = re.compile(
    r"""
    (?P<field1> \d{1,4} ) (?P<mark> [-./] ) (?P<field2> \d\d? )
    (?: (?P=mark) (?P<field3> \d{1,4} ) \.? )?
    """
    rf"""
    (?:
        (?: ,? [ ]+ | [T_] ) {_CLOCK_DIGITS} [ ]? (?P<am_pm> [AP]M )?
        [ ]? (?: Z | UTC | GMT | (?P<utc_offset> [-+]\d\d (?: :?\d\d )? ) )?
    )?
    """,
    re.IGNORECASE | re.VERBOSE,
)
# 20200309, 202003091230 or 20200309T123005.
_COMPACT_DATE = re.compile(
    r"""
    ( (?:19|20)\d\d ) ( 0[1-9] | 1[0-2] ) ( [0-3]\d )  # year, month, day
    (?: T? ([0-2]\d) ([0-5]\d)? ([0-5]\d)? )?          # hour, minute, second
    """,
    re.VERBOSE,
)
# How the months' names begin in English, German, French, Spanish, Italian, Dutch and Portuguese.
_MONTHS = {
    "Jan": "jan|jän|ene|gen",
    "Feb": "feb|f[ée]v",
    "Mar": "m[aä]r|mrz|mrt|maart",
    "Apr": "a[pvb]r",
    "May": "ma[yig]|mei",
    "Jun": "jun|juin|giu",
    "Jul": "jul|juil|lug",
    "Aug": "aug|ao[uû]|ago",
    "Sep": "se[pt]",
    "Oct": "o[cktu]t",
    "Nov": "nov",
    "Dec": "d[eéi][cz]",
}
_LETTER = r"[^\W\d]"
# A word that begins as a month does, such as "März" or "sept.". Its group has the English name.
_MONTH_NAME = re.compile(
    "|".join(rf"(?<!{_LETTER})(?P<{name}>{starts}){_LETTER}*\.?" for name, starts in _MONTHS.items()),
    re.IGNORECASE,
)
_TWO_DIGITS = re.compile(r"\d\d")


def is_date(cell: str) -> bool:
    """Return True if a cell looks like a date, and could not be a number."""
    if match := _NUMERIC_DATE.fullmatch(cell):
        is_year_and_month = _starts_with_year(match) and match["mark"] != "."  # 2020.03 is a number
        if match["field3"] or is_year_and_month:
            return True
    return bool(_MONTH_NAME.search(cell) and _TWO_DIGITS.search(cell) and _date_with_month_name(cell))


def is_compact_date(cell: str) -> bool:
    """Return True if a cell looks like a date with no marks, such as 20200309."""
    return bool(_COMPACT_DATE.fullmatch(cell))


def clock_seconds(cell: str) -> float | None:
    """Return the seconds in a time of day or a duration, or None if the cell is neither."""
    match = CLOCK.fullmatch(cell)
    return _seconds_on_clock(match) if match else None


def format_date(seconds: float) -> str:
    """Return seconds since 1970 as a date, with its time unless that is midnight."""
    moment = _EPOCH + dt.timedelta(seconds=seconds)
    return moment.isoformat(" ").removesuffix(" 00:00:00")


@functools.lru_cache(maxsize=_CACHED_COLUMNS)
def parse_dates(cells: tuple[str, ...], date_format: str | None, where: str) -> tuple[Floats, bool]:
    """Return a column's dates in seconds since 1970, and whether any is in a zone other than UTC.

    A cell that is no date gives NaN. `where` names the column in messages. The array is cached, so a caller
    must not change it.
    """
    if date_format:
        moments = [_date_in_format(cell, date_format) for cell in cells]
    else:
        moments = _dates_in_any_format(cells, where)
    seconds = np.array([np.nan if moment is None else _seconds_since_epoch(moment) for moment in moments])
    has_zone = any(moment and moment.utcoffset() for moment in moments)
    return seconds, has_zone


def _seconds_since_epoch(moment: dt.datetime) -> float:
    """Return the seconds since 1970. A time with no zone is taken as it stands, and not as local time."""
    return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()


def _seconds_on_clock(match: re.Match[str]) -> float:
    """Return the seconds in the time that `CLOCK` or `_NUMERIC_DATE` matched."""
    hour = int(match["hour"])
    if match["am_pm"]:
        hour %= 12
        if match["am_pm"].upper() == "PM":
            hour += 12
    second = float(match["second"].replace(",", ".")) if match["second"] else 0.0
    return 3600 * hour + 60 * int(match["minute"]) + second


def _date_in_format(cell: str, date_format: str) -> dt.datetime | None:
    try:
        return dt.datetime.strptime(cell, date_format)
    except (ValueError, re.error):
        return None


def _dates_in_any_format(cells: Sequence[str], where: str) -> list[dt.datetime | None]:
    """Return each cell's date or None. All cells have their day, month and year in one order."""
    matches = [_NUMERIC_DATE.fullmatch(cell) for cell in cells]
    order = _field_order([match for match in matches if match], where)
    moments = []
    for cell, match in zip(cells, matches):
        if match:
            moments.append(_numeric_date(match, order))
        elif compact := _COMPACT_DATE.fullmatch(cell):
            moments.append(_compact_date(compact))
        else:
            moments.append(_date_with_month_name(cell))
    return moments


def _starts_with_year(date: re.Match[str]) -> bool:
    return len(date["field1"]) == len("2020")


def _field_order(dates: list[re.Match[str]], where: str) -> str:
    """Return the order of day, month and year that makes the most dates valid: "dmy", "mdy" or "ymd".

    If two orders do equally well and give different dates, the column is refused. With dots, the day leads.
    """
    unclear = [date for date in dates if date["field3"] and not _starts_with_year(date)]
    if not unclear:
        return "ymd"
    orders = ["dmy", "mdy"]
    if all(len(date["field3"]) <= 2 for date in unclear):
        orders.append("ymd")

    moments = {order: [_numeric_date(date, order) for date in unclear] for order in orders}
    fewest_invalid = min(moments[order].count(None) for order in orders)
    likely = [order for order in orders if moments[order].count(None) == fewest_invalid]
    example = unclear[0]
    if "dmy" in likely and example["mark"] == ".":
        return "dmy"
    if all(moments[order] == moments[likely[0]] for order in likely):
        return likely[0]

    formats = " or ".join(f'"{_format_of(example, order)}"' for order in likely)
    raise Ambiguous(
        f"the order of day, month and year is not clear in {where}, as in {example[0]!r}. "
        f"Add date_format = {formats}"
    )


def _format_of(date: re.Match[str], order: str) -> str:
    """Return the `date_format` that reads a date in this order."""
    directives = {"d": "%d", "m": "%m", "y": "%Y" if len(date["field3"]) == len("2020") else "%y"}
    date_format = date["mark"].join(directives[field] for field in order)
    if date["hour"]:
        date_format += " %H:%M"
    if date["second"]:
        date_format += ":%S"
    return date_format


def _numeric_date(date: re.Match[str], order: str) -> dt.datetime | None:
    """Return the date that `_NUMERIC_DATE` matched, or None if there is no such date in this order."""
    if _starts_with_year(date):
        order = "ymd"
    fields = dict(zip(order, (date["field1"], date["field2"], date["field3"] or "1")))
    year = int(fields["y"])
    if len(fields["y"]) <= 2:
        year += 2000 if year < _CENTURY_PIVOT else 1900
    since_midnight = _seconds_on_clock(date) if date["hour"] else 0.0
    try:
        moment = dt.datetime(year, int(fields["m"]), int(fields["d"])) + dt.timedelta(seconds=since_midnight)
        if date["utc_offset"]:
            moment = moment.replace(tzinfo=_time_zone(date["utc_offset"]))
    except ValueError:
        return None
    return moment if since_midnight <= SECONDS_PER_DAY else None


def _time_zone(utc_offset: str) -> dt.tzinfo | None:
    """Return the zone of an offset such as +02, +0200 or +02:00."""
    padded = utc_offset.replace(":", "").ljust(len("+0200"), "0")
    return dt.datetime.strptime(padded, "%z").tzinfo


def _compact_date(date: re.Match[str]) -> dt.datetime | None:
    """Return the date that `_COMPACT_DATE` matched, or None if there is no such day."""
    year, month, day, hour, minute, second = (int(field or 0) for field in date.groups())
    try:
        return dt.datetime(year, month, day) + dt.timedelta(hours=hour, minutes=minute, seconds=second)
    except ValueError:
        return None


def _date_with_month_name(cell: str) -> dt.datetime | None:
    """Return the date in a cell such as "9 Mar 2020", or None if it lacks a month's name or a year."""
    if not _MONTH_NAME.search(cell):
        return None
    from dateutil import parser

    in_english = _MONTH_NAME.sub(lambda month: str(month.lastgroup), cell)
    is_year_first = cell[: len("2020")].isdigit()
    for text in (cell, in_english):
        with contextlib.suppress(ValueError, OverflowError):
            moment = parser.parse(text, default=_DEFAULT_DATE, dayfirst=not is_year_first)
            return moment if moment.year > _DEFAULT_DATE.year else None
    return None
