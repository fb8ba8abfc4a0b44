"""A column of dates as seconds since 1970, on the clock that it shows and in UTC."""

import datetime as dt
import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ppso_mpi.errors import Doubt
from ppso_mpi.swarm.scores import Floats, Ints
from ppso_mpi.tables.spec import Ambiguous, TableError, TableSpec
from ppso_mpi.tables.times import dates
from ppso_mpi.tables.times.dates import SECONDS_PER_DAY, Day, Stamp, format_date
from ppso_mpi.tables.times.zones import EPOCH, is_offset, is_utc, localised, zone_of

_STAND_IN_YEAR = 1900  # for dates that have none, as strptime has it
# Beside a month's name, programs disagree on the century of these two-digit years.
_YEARS_OF_EITHER_CENTURY = range(50, 77)
_CACHED_COLUMNS = 8  # a program writes the same dates at every evaluation
_MONTH = 28 * SECONDS_PER_DAY
_HALF_YEAR = 6  # months. Dates with no year that go back by more have passed a new year

_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_LETTER = re.compile(r"[^\W\d]")


class Times(NamedTuple):
    """The times of a table's rows, in seconds since 1970."""

    clock: Floats  # as they are written
    utc: Floats | None = None  # None if their zone is not known
    zone: str = ""  # as the table or its config names it, even if that does not settle it
    has_offsets: bool = False  # whether the cells themselves say how far they are from UTC
    has_year: bool = True
    has_hour_24: bool = False  # if so, each time is the end of the interval that its row stands for
    doubts: Sequence[Doubt] = ()

    @property
    def positions(self) -> Floats:
        """The times as results show them: in UTC if their cells have offsets, and otherwise as written."""
        return self.utc if self.has_offsets and self.utc is not None else self.clock


class _Written(NamedTuple):
    """What a column's cells say."""

    clock: Floats
    zones: list[str]  # for each cell, or nothing
    lacks_years: bool
    has_hour_24: bool


class _BadCell(Exception):
    """The cell with this index is no date."""


def is_date_key(key: str, spec: TableSpec) -> bool:
    """Return True if a row's key is a date in the table that `spec` describes."""
    if spec.date_format:
        return _in_format(key, spec.date_format) is not None
    return dates.is_date(key, needs_year=spec.year is None) or dates.is_compact_date(key)


def read_times(keys: list[str], lines: Ints, stated_zones: list[str], spec: TableSpec) -> Times:
    """Return the times of a table's rows.

    Args:
        keys: Each row's date.
        lines: Each row's line, for messages.
        stated_zones: For each row, the zone that another column or the header gives, or nothing.
        spec: The table's keys.
    """
    try:
        written = _read_cells(tuple(keys), spec.date_format, spec.year, f"`at` of {spec.name}")
    except _BadCell as bad:
        [index] = bad.args
        raise not_a_date_error(keys[index], lines[index], spec) from None
    zones = [own or stated for own, stated in zip(written.zones, stated_zones)]
    has_offsets = any(is_offset(zone) and not is_utc(zone) for zone in set(written.zones))
    times = Times(
        written.clock.copy(),
        has_offsets=has_offsets,
        has_year=bool(spec.year) or not written.lacks_years,
        has_hour_24=written.has_hour_24,
    )
    times = _in_zones(times, zones, lines, spec)
    if spec.year and written.lacks_years:
        times = times._replace(doubts=[*times.doubts, *_year_doubts(times.clock, lines, spec)])
    return times


def _year_doubts(clock: Floats, lines: Ints, spec: TableSpec) -> list[Doubt]:
    """Return a doubt if dates with no year go back by months, but too few to be sure of a new year."""
    steps_back = np.flatnonzero(np.diff(clock) <= -_MONTH)
    if not len(steps_back):
        return []
    row = steps_back[0] + 1
    text = (
        f"Line {lines[row]} of {spec.name} is taken as {format_date(clock[row])}, which is before the row "
        "above. If it is in the next year, write the years in the file. If not, sort its rows."
    )
    return [Doubt("steps_back", text)]


def not_a_date_error(key: str, line: int, spec: TableSpec) -> TableError:
    """Return the error for a row whose key is no date."""
    if spec.date_format:
        fault = f"does not suit date_format = {spec.date_format!r}"
    else:
        fault = "is not a date. Mend it, or add date_format = "
    return TableError(f"{spec.name}, line {line}: {key!r} {fault}")


def config_time(text: str) -> Times:
    """Return the one time that a config file gives as a `start`, or as an end of a `range`."""
    try:
        return read_times([text], np.zeros(1, dtype=np.int64), [""], TableSpec("the config file", 1))
    except TableError:
        raise Ambiguous(f"{text!r} is not a plain date. Write it as 2020-12-31") from None


def counted_times(seconds: Floats, spec: TableSpec) -> Times:
    """Return the times that lie so many seconds after a table's `start`."""
    start = config_time(spec.start or "")
    if spec.timezone and not start.zone:
        start = _in_zones(start, [""], np.zeros(1, dtype=np.int64), spec)
    utc = None if start.utc is None else start.utc + seconds
    return start._replace(clock=start.clock + seconds, utc=utc)


@functools.lru_cache(maxsize=_CACHED_COLUMNS)
def _read_cells(cells: tuple[str, ...], date_format: str | None, year: int | None, where: str) -> _Written:
    """Return what these cells say. It is cached, so a caller must not change it."""
    days: list[Day] = []
    stamps: list[Stamp] = []
    if date_format:
        for index, cell in enumerate(cells):
            parts = _in_format(cell, date_format)
            if not parts:
                raise _BadCell(index)
            days.append(parts[0])
            stamps.append(parts[1])
    else:
        stamps = [dates.stamp_of(cell) for cell in cells]
        days = _days_in_one_order([stamp.day for stamp in stamps], where)
        if year is None:
            _check_centuries(days, stamps, where)

    seconds = np.array([stamp.seconds or 0.0 for stamp in stamps])
    if (seconds > SECONDS_PER_DAY).any():
        raise _BadCell(int(seconds.argmax()))
    clock = SECONDS_PER_DAY * _days_since_1970(days, year, where) + seconds
    lacks_years = not all(day.year for day in days)
    zones = [stamp.zone for stamp in stamps]
    return _Written(clock, zones, lacks_years, has_hour_24=bool((seconds == SECONDS_PER_DAY).any()))


def _in_format(cell: str, date_format: str) -> tuple[Day, Stamp] | None:
    """Read a cell in a format, or else as ISO 8601, which is how a workbook's true dates arrive."""
    if parts := dates.read_in_format(cell, date_format):
        return parts
    if _ISO_DAY.match(cell) and not date_format.startswith("%Y-%d"):
        return dates.read_in_format(cell, "%Y-%m-%d")
    return None


def _days_in_one_order(texts: list[str], where: str) -> list[Day]:
    """Return each text's day, in the order of day, month and year that makes the most of them valid.

    If two orders do equally well and give different days, the column is refused. With dots, the day leads.
    """
    readings = {text: dates.readings_of(text) for text in dict.fromkeys(texts)}
    days_by_order: dict[str, dict[str, Day]] = {}
    formats: dict[str, str] = {}
    for text, days in readings.items():
        for date_format, day in days.items():
            order = "".join(_LETTER.findall(date_format)).lower()
            days_by_order.setdefault(order, {})[text] = day
            formats.setdefault(order, date_format)
    chosen = days_by_order.pop("", {})  # those that have only one order

    most = max(map(len, days_by_order.values()), default=0)
    likely = sorted(order for order, days in days_by_order.items() if len(days) == most)
    if likely:
        first = days_by_order[likely[0]]
        is_settled_by_dots = formats[likely[0]].startswith("%d.")
        if not is_settled_by_dots and any(days_by_order[order] != first for order in likely):
            choices = " or ".join(f'"{formats[order]}"' for order in likely)
            raise Ambiguous(
                f"the order of day, month and year is not clear in {where}, as in {next(iter(first))!r}. "
                f"Add date_format = {choices}"
            )
        chosen |= first
    for index, text in enumerate(texts):
        if text not in chosen:
            raise _BadCell(index)
    return [chosen[text] for text in texts]


def _check_centuries(days: list[Day], stamps: list[Stamp], where: str) -> None:
    for day, stamp in zip(days, stamps):
        is_unclear = day.lacks_century and (day.year or 0) % 100 in _YEARS_OF_EITHER_CENTURY
        if is_unclear and _LETTER.search(stamp.day):
            raise Ambiguous(
                f"the century of {stamp.day!r} in {where} is not clear. Add a date_format such as "
                '"%d-%b-%y", in which 69 to 99 are in the 1900s, or give the first row\'s year = '
            )


def _days_since_1970(days: list[Day], first_year: int | None, where: str) -> Floats:
    """Return the number of each day. `first_year` is that of the first, if its own is absent or cut short."""
    year = first_year or _STAND_IN_YEAR
    numbers = []
    previous = days[0]
    for day in days:
        if day.year is None:
            if first_year and previous.month - day.month > _HALF_YEAR:
                year += 1
        elif day.lacks_century and first_year:
            year = day.year + 100 * round((year - day.year) / 100)
        else:
            year = day.year
        try:
            numbers.append(dt.date(year, day.month, day.day).toordinal())
        except ValueError:
            raise Ambiguous(
                f"{where} has 29 February, which {year} has not. Give the right year = "
            ) from None
        previous = day
    return np.array(numbers, dtype=float) - EPOCH.toordinal()


def _in_zones(times: Times, zones: list[str], lines: Ints, spec: TableSpec) -> Times:
    """Return the times with their UTC. `zones` has each row's own zone, and `timezone` serves the rest."""
    named = [zone for zone in dict.fromkeys(zones) if zone]
    default = spec.timezone or ("UTC" if named and all(map(is_utc, named)) else "")
    times = times._replace(zone=named[0] if named else default)
    used_zones = np.array([zone if zone and zone_of(zone) else default for zone in zones])
    if not all(used_zones):
        if times.has_offsets:
            line = lines[used_zones.tolist().index("")]
            raise Ambiguous(f"{spec.name}, line {line}: the time has no zone, unlike others. Add timezone = ")
        return times

    utc = np.empty(len(zones))
    doubts = []
    for name in np.unique(used_zones).tolist():
        rows = np.flatnonzero(used_zones == name)
        abbreviations = ["" if zones[row] == name else zones[row] for row in rows]
        local = localised(times.clock[rows], zone_of(name) or dt.UTC, abbreviations)
        utc[rows] = local.utc
        if local.skipped:
            row = rows[local.skipped[0]]
            raise Ambiguous(
                f"{spec.name}, line {lines[row]}: clocks in {name} skipped {format_date(times.clock[row])}. "
                'If these times ignore summer time, give their offset, as in timezone = "-07:00"'
            )
        if local.unsettled:
            row = rows[local.unsettled[0]]
            text = (
                f"Clocks in {name} showed {format_date(times.clock[row])} twice, and line {lines[row]} of "
                f"{spec.name} is taken for the first time. Give the times their offsets."
            )
            doubts.append(Doubt("time_zone", text))
    return times._replace(utc=utc, doubts=doubts)
