"""Time zones: their names in tables and config files, and the times in UTC that a local clock shows."""

import contextlib
import datetime as dt
import functools
import re
import zoneinfo
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ppso_mpi.swarm.scores import Floats

EPOCH = dt.datetime(1970, 1, 1)

# The abbreviations that have one meaning, with their hours east of UTC.
_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8},
    **{"HST": -10, "JST": 9, "KST": 9, "AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11},
    **{"NZST": 12, "NZDT": 13},
}
_OF_SEVERAL_ZONES = ("CST", "AST", "ADT", "BST", "IST", "NST", "NDT", "SST")
_ABBREVIATIONS = "|".join([*_HOURS, *_OF_SEVERAL_ZONES])

_OFFSET = re.compile(
    r"(?: UTC | GMT )? [ ]? (?P<sign> [-+] ) (?P<hours> [01]?\d ) (?: :? (?P<minutes> [0-5]\d ) )?",
    re.VERBOSE,
)
# A zone as it follows a time of day. This is part of a verbose pattern.
ZONE = rf"(?: (?: (?: UTC | GMT ) [ ]? )? [-+] [01]?\d (?: :? [0-5]\d )? | z | {_ABBREVIATIONS} ) (?!\w)"
# Among other words, or in a cell of its own, neither a bare Z nor a bare -7 is a zone.
_ZONE_AMONG_WORDS = re.compile(
    rf"""
    (?<![A-Za-z\d])
    (?:
        (?: UTC | GMT ) [ ]? [-+] [01]?\d (?: :? [0-5]\d )?
      | [-+] [01]\d : [0-5]\d
      | (?!Z) (?: {_ABBREVIATIONS} )
      | (?: Africa | America | Asia | Atlantic | Australia | Europe | Pacific | US ) / [\w/]+
    )
    (?![A-Za-z\d])
    """,
    re.VERBOSE,
)
_REST_OF_OFFSET = re.compile(r"(?:[.,]|\s*[-+\u2212\u2013]\s*)\d[\d.:]*")


class Localised(NamedTuple):
    """Local times in UTC, and the indices of those that the zone does not settle."""

    utc: Floats
    skipped: list[int]  # the zone's clocks never showed these, as they were put forward
    unsettled: list[int]  # its clocks showed these twice, and the first was taken


@functools.lru_cache(maxsize=64)
def zone_of(name: str) -> dt.tzinfo | None:
    """Return the zone that an offset, an abbreviation or a name such as Europe/Paris means, if only one."""
    if name.upper() in _HOURS:
        return dt.timezone(dt.timedelta(hours=_HOURS[name.upper()]))
    if offset := _OFFSET.fullmatch(name):
        size = dt.timedelta(hours=int(offset["hours"]), minutes=int(offset["minutes"] or 0))
        return dt.timezone(-size if offset["sign"] == "-" else size)
    with contextlib.suppress(zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return zoneinfo.ZoneInfo(name)
    return None


def is_utc(name: str) -> bool:
    """Return True if a zone's name means UTC itself."""
    return zone_of(name) == dt.UTC


def is_offset(name: str) -> bool:
    """Return True if a zone is given by its hours from UTC, and not by a name."""
    return bool(_OFFSET.fullmatch(name))


def zone_in(text: str) -> str:
    """Return the zone that a column's name or a title mentions, or nothing.

    If it is more than one plain zone, as CET/CEST and GMT+5.5 are, all of it is returned, and settles none.
    """
    matches = list(_ZONE_AMONG_WORDS.finditer(text))
    if not matches:
        return ""
    rest = _REST_OF_OFFSET.match(text, matches[-1].end())
    if len({zone_of(match[0]) for match in matches}) == 1 and not rest:
        return matches[0][0]
    return text[matches[0].start() : (rest or matches[-1]).end()]


def is_zone(cell: str) -> bool:
    """Return True if a cell holds a zone and nothing else."""
    return bool(_ZONE_AMONG_WORDS.fullmatch(cell))


def localised(clock: Floats, zone: dt.tzinfo, abbreviations: Sequence[str] = ()) -> Localised:
    """Return the times in UTC at which a zone's clocks showed `clock`. Both are in seconds since 1970.

    In the hour that repeats when clocks go back, a row's abbreviation says which is meant, or else the order
    of the rows does.
    """
    if isinstance(zone, dt.timezone):
        return Localised(clock - zone.utcoffset(None).total_seconds(), [], [])
    moments = [(EPOCH + dt.timedelta(seconds=seconds)).replace(tzinfo=zone) for seconds in clock.tolist()]
    earlier = np.array([moment.timestamp() for moment in moments])
    later = np.array([moment.replace(fold=1).timestamp() for moment in moments])
    utc = earlier.copy()

    unsettled = []
    repeated = np.flatnonzero(later > earlier)
    if len(clock) and clock[0] > clock[-1]:  # the newest row is first
        repeated = repeated[::-1]
    for rows in _by_day(repeated.tolist(), moments):
        if abbreviations and all(abbreviations[row] for row in rows):
            second_pass = [row for row in rows if abbreviations[row] != moments[row].tzname()]
        else:
            steps_back = np.flatnonzero(np.diff(clock[rows]) <= 0)
            second_pass = rows[steps_back[0] + 1 :] if len(steps_back) == 1 else []
            if not second_pass:
                unsettled += rows
        utc[second_pass] = later[second_pass]
    return Localised(utc, np.flatnonzero(later < earlier).tolist(), unsettled)


def _by_day(rows: list[int], moments: list[dt.datetime]) -> list[list[int]]:
    days: dict[dt.date, list[int]] = {}
    for row in rows:
        days.setdefault(moments[row].date(), []).append(row)
    return list(days.values())
