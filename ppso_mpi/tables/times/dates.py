"""Which cells of a table are dates or times, and the parts of each.

A cell is first taken apart into its day, its time of day and its zone. Which of the day's numbers is the
month may stay open, since only the whole column can show that.
"""

import contextlib
import datetime as dt
import functools
import re
from typing import NamedTuple

from ppso_mpi.tables.times.months import is_filler, month_of
from ppso_mpi.tables.times.zones import EPOCH, ZONE

SECONDS_PER_DAY = 86400
LEAP_YEAR = 2000  # in which any day and month are valid
_CENTURY_PIVOT = 69  # a two-digit year below this is in the 2000s, as POSIX and strptime have it
_LONGEST_DATE = 64  # characters
_CACHED_CELLS = 1 << 15  # a program writes the same dates at every evaluation

_TIME_OF_DAY = r"""
    : (?P<minute> \d\d ) (?: : (?P<second> \d\d (?:[.,]\d+)? ) )?
    (?: [ ]? (?P<am_pm> [AaPp] ) \.? [Mm] \.? )?
"""
# A time of day or a duration: 12:30, 1:30:05.5 PM or 36:00:00.
CLOCK = re.compile(rf"(?P<hour> \d{{1,9}} ) {_TIME_OF_DAY}", re.VERBOSE)
_TIME_IN_DATE = re.compile(
    rf"(?<![\d.]) (?P<hour> \d\d? ) {_TIME_OF_DAY} (?!\d) (?: [ ]? (?P<zone> {ZONE} ) )?", re.VERBOSE
)
# 20200309, 202003091230 or 20200309T123005Z.
_COMPACT_DATE = re.compile(
    r"""
    (?P<year> (?:19|20)\d\d ) (?P<month> 0[1-9] | 1[0-2] ) (?P<day> [0-3]\d )
    (?: T? (?P<hour> [0-2]\d ) (?P<minute> [0-5]\d )? (?P<second> [0-5]\d )? (?P<zone> Z )? )?
    """,
    re.VERBOSE,
)
_NUMERIC_DAY = re.compile(r"(\d{1,4}) ([-./]) (\d\d?) (?: \2 (\d{1,4}) )? \.?", re.VERBOSE)
_WORD_OR_NUMBER = re.compile(r"[^\W\d_]+|\d+")
_ONLY_WORDS_AND_NUMBERS = re.compile(r"[\w\s,./-]+")
_END_OF_DAY = re.compile(r"(?<![\d:])24(?=:?00(?::?00)?(?:\D|$)|$)|(?<=\d{8})24(?=(?:00)*$)")
_YEAR_DIRECTIVE = re.compile("%[YyGcx]")


class Stamp(NamedTuple):
    """The parts of a date's cell."""

    day: str
    seconds: float | None = None  # since midnight, if it has a time
    zone: str = ""


class Day(NamedTuple):
    """A day of the calendar."""

    year: int | None  # None if it is not written
    month: int
    day: int
    lacks_century: bool = False

    @property
    def exists(self) -> bool:
        """Whether the calendar has it."""
        try:
            dt.date(LEAP_YEAR if self.year is None else self.year, self.month, self.day)
        except ValueError:
            return False
        return True


@functools.lru_cache(maxsize=_CACHED_CELLS)
def stamp_of(cell: str) -> Stamp:
    """Take a cell apart, whether or not it is a date."""
    if compact := _COMPACT_DATE.fullmatch(cell):
        hour, minute, second = (int(field or 0) for field in compact.group("hour", "minute", "second"))
        seconds = 3600 * hour + 60 * minute + second if compact["hour"] else None
        return Stamp(cell[: compact.end("day")], seconds, compact["zone"] or "")
    time = _TIME_IN_DATE.search(cell)
    if not time:
        return Stamp(cell)
    before = cell[: time.start()].rstrip(" ,_:")
    if before[-2:-1].isdigit():
        before = before.removesuffix("T").removesuffix("t")
    day = f"{before} {cell[time.end() :].strip()}".strip()  # C's ctime has the year after the time
    return Stamp(day, _seconds_on_clock(time), time["zone"] or "")


@functools.lru_cache(maxsize=_CACHED_CELLS)
def is_date(cell: str, needs_year: bool = True) -> bool:
    """Return True if a cell is a date in some order of its numbers, and could not be a number itself."""
    if len(cell) > _LONGEST_DATE:
        return False
    stamp = stamp_of(cell)
    if is_compact_date(stamp.day):
        return ":" in cell or "T" in cell
    return any(day.year or not needs_year for day in readings_of(stamp.day).values())


def is_compact_date(cell: str) -> bool:
    """Return True if a cell looks like a date with no marks, such as 20200309."""
    return bool(_COMPACT_DATE.fullmatch(cell))


@functools.lru_cache(maxsize=_CACHED_CELLS)
def readings_of(text: str) -> dict[str, Day]:
    """Return each day of the calendar that `text` may mean, by the `date_format` that would read it so.

    If it can have only one order of day, month and year, that has the empty text for its format.
    """
    if compact := _COMPACT_DATE.fullmatch(text):
        readings = {"": _day(compact["year"], compact["month"], compact["day"])}
    elif numeric := _NUMERIC_DAY.fullmatch(text):
        readings = _numeric_readings(*numeric.groups())
    else:
        day = _day_with_month_name(text)
        readings = {"": day} if day else {}
    return {date_format: day for date_format, day in readings.items() if day.exists}


def _numeric_readings(first: str, mark: str, second: str, third: str | None) -> dict[str, Day]:
    if len(first) == len("2020"):
        is_number = mark == "." and not third  # such as 2020.03
        return {} if is_number else {"": _day(first, second, third or "1")}
    if not third:
        return {f"%d{mark}%m": _day(None, second, first), f"%m{mark}%d": _day(None, first, second)}
    readings = {}
    if year := {len("20"): "%y", len("2020"): "%Y"}.get(len(third)):
        readings[mark.join(("%d", "%m", year))] = _day(third, second, first)
        readings[mark.join(("%m", "%d", year))] = _day(third, first, second)
    if len(first) == len("20") and len(third) <= len("31"):
        readings[mark.join(("%y", "%m", "%d"))] = _day(first, second, third)
    return readings


def _day_with_month_name(text: str) -> Day | None:
    """Return the day in a text such as "Mon, 9 Mar 2020". Every word of it must belong to a date."""
    if not _ONLY_WORDS_AND_NUMBERS.fullmatch(text):
        return None
    parts = _WORD_OR_NUMBER.findall(text)
    numbers = [part for part in parts if part.isdecimal()]
    words = [part for part in parts if not part.isdecimal() and not is_filler(part)]
    month = month_of(words[0]) if len(words) == 1 else None
    if not month:
        return None
    match [len(number) for number in numbers]:
        case [4]:
            return _day(numbers[0], month, 1)
        case [1 | 2]:
            return _day(None, month, numbers[0])
        case [4, 1 | 2]:
            return _day(numbers[0], month, numbers[1])
        case [1 | 2, 2 | 4]:
            return _day(numbers[1], month, numbers[0])
    return None


def _day(year: str | None, month: str | int, day: str | int) -> Day:
    if year is None:
        return Day(None, int(month), int(day))
    if len(year) > len("20"):
        return Day(int(year), int(month), int(day))
    century = 2000 if int(year) < _CENTURY_PIVOT else 1900
    return Day(century + int(year), int(month), int(day), lacks_century=True)


@functools.lru_cache(maxsize=_CACHED_CELLS)
def read_in_format(cell: str, date_format: str) -> tuple[Day, Stamp] | None:
    """Return the day and the other parts of a cell that suits a `date_format`, or else None.

    The format may leave out the zone, or the time of day as well, and the time may be 24:00.
    """
    if len(cell) > _LONGEST_DATE:
        return None
    if date_format.endswith(" %H%M"):  # strptime would take a logger's 230 for 23:00
        day_text, _, time_text = cell.rpartition(" ")
        cell = f"{day_text} {time_text.zfill(len('0230'))}"
    stamp = stamp_of(cell)
    has_year = bool(_YEAR_DIRECTIVE.search(date_format))
    without_zone = cell.removesuffix(stamp.zone).rstrip()
    attempts = [  # each a text, its format, and the seconds to add
        (cell, date_format, 0.0),
        (without_zone, date_format.removesuffix("%Z").rstrip(), 0.0),
        (_END_OF_DAY.sub("00", cell), date_format, SECONDS_PER_DAY),
    ]
    if "%H" not in date_format and "%I" not in date_format:
        attempts.append((stamp.day, date_format, stamp.seconds or 0.0))
    for text, text_format, more_seconds in attempts:
        if not has_year:
            text = f"{LEAP_YEAR} {text}"
            text_format = f"%Y {text_format}"
        with contextlib.suppress(ValueError, re.error):
            moment = dt.datetime.strptime(text, text_format)
            day = Day(moment.year if has_year else None, moment.month, moment.day, "%y" in date_format)
            since_midnight = moment - moment.replace(hour=0, minute=0, second=0, microsecond=0)
            zone = moment.strftime("%z") if "%z" in text_format else stamp.zone
            return day, Stamp(stamp.day, since_midnight.total_seconds() + more_seconds, zone)
    return None


def clock_seconds(cell: str) -> float | None:
    """Return the seconds in a time of day or a duration, or None if the cell is neither."""
    match = CLOCK.fullmatch(cell)
    return _seconds_on_clock(match) if match else None


def _seconds_on_clock(match: re.Match[str]) -> float:
    hour, minute, second, am_pm = match.group("hour", "minute", "second", "am_pm")
    hours = int(hour)
    if am_pm:
        hours %= 12
        if am_pm in "Pp":
            hours += 12
    return 3600 * hours + 60 * int(minute) + (float(second.replace(",", ".")) if second else 0.0)


def format_date(seconds: float) -> str:
    """Return seconds since 1970 as a date, with its time unless that is midnight."""
    try:
        moment = EPOCH + dt.timedelta(seconds=seconds)
    except OverflowError:
        return f"{seconds:g} s from 1970"
    return moment.isoformat(" ").removesuffix(" 00:00:00")
