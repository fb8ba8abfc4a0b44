"""What a table's cells mean: numbers, dates or gaps. One that could mean two things is refused."""

import contextlib
import datetime as dt
import functools
import re
from collections.abc import Collection, Sequence

import numpy as np

from ppso_mpi.errors import InputError
from ppso_mpi.swarm.scores import Floats

GAPS = {"", "nan", "-nan", "+nan", "na", "n/a", "n.a.", "#n/a", "#nv", "null", "none", "missing"}
GAPS |= {"-", "--", "?", "#value!", "#div/0!", "#num!"}
_NUMBER = re.compile(
    r"[-+]?(?:\d[\d.,' ]*|[.,]\d+)(?:[EeDd][-+]?\d+|(?<=\d)[-+]\d{3})?|[-+]?inf(?:inity)?", re.IGNORECASE
)
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:%s\d{3})+"
_CLOCK = r"(?P<hour>\d+):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
CLOCK = re.compile(_CLOCK + r"(?: ?[AP]M)?", re.IGNORECASE)
_DATE = re.compile(
    r"(?P<a>\d{1,4})(?P<mark>[-./])(?P<b>\d\d?)(?:(?P=mark)(?P<c>\d{1,4})\.?)?"
    rf"(?:(?:,? +|[T_]){_CLOCK} ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:T?([0-2]\d)([0-5]\d)?([0-5]\d)?)?")
_MONTHS = {  # how they begin in English, German, French, Spanish, Italian, Dutch and Portuguese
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
_MONTH_NAME = re.compile(
    "|".join(rf"(?<![^\W\d])(?P<{name}>{starts})[^\W\d]*\.?" for name, starts in _MONTHS.items()),
    re.IGNORECASE,
)
_EPOCH = dt.datetime(1970, 1, 1)


class TableError(InputError):
    """A table that cannot be read as its config describes it."""


class Ambiguous(TableError):
    """One that could be read in two ways, so that running the program again will not help."""


def tidied(cell: str) -> str:
    return (
        cell.strip()
        if cell.isascii()
        else " ".join(cell.replace("\u2212", "-").replace("\u2019", "'").split())
    )


def is_gap(cell: str, markers: Collection[str] = ()) -> bool:
    return cell.lower() in GAPS or cell in markers


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_date(cell: str) -> bool:
    if (match := _DATE.fullmatch(cell)) and (match["c"] or (len(match["a"]) == 4 and match["mark"] != ".")):
        return True
    return bool(_MONTH_NAME.search(cell) and re.search(r"\d\d", cell) and _named_date(cell))


def is_compact_date(cell: str) -> bool:
    return bool(_COMPACT.fullmatch(cell))


def decimal_mark(cells: Collection[str], others: Collection[str], where: str) -> str:
    """A point or a comma, from the column's own cells, or failing that from `others` in its table."""
    marks = _marks(cells)
    if "." in marks and "," in marks:
        raise Ambiguous(f"{where} has both {marks['.']!r} and {marks[',']!r}. Write all its decimals one way")
    if "." in marks or "," in marks or not marks:
        return "," if "," in marks else "."
    elsewhere = _marks([each for each in others if not is_date(each)])
    if "?," not in marks and "," not in elsewhere:
        return "."
    if "?." not in marks and "," in elsewhere and "." not in elsewhere:
        return ","
    doubtful = marks.get("?,") or marks["?."]
    raise Ambiguous(
        f'{doubtful!r} in {where} could have a decimal mark or a thousands mark. Add decimal = "," or "."'
    )


def _marks(cells: Collection[str]) -> dict[str, str]:
    """Each kind of mark that the numbers among these show, with an example."""
    return {_shown_mark(cell): cell for cell in cells if ("," in cell or "." in cell) and is_number(cell)}


def _shown_mark(cell: str) -> str:
    """The decimal mark that a number shows. With ? in front, its one mark could also separate thousands."""
    last = max(",.", key=cell.rfind)
    if last not in cell:
        return ""
    if cell.count(last) > 1:
        return "," if last == "." else "."
    return f"?{last}" if re.fullmatch(_GROUPED % re.escape(last), cell) else last


def number(cell: str, decimal: str) -> float | None:
    """Also as Fortran writes it: 1.5D+03, or 1.5+100. None if it is no number."""
    if not is_number(cell):
        return None
    whole, mark, rest = cell.partition(decimal)
    if re.fullmatch(_GROUPED % "[.,' ]", whole):
        whole = re.sub("[.,' ]", "", whole)
    text = re.sub(r"(?<=\d)(?=[-+]\d{3}$)" if mark else "(?!)", "e", whole + "." * bool(mark) + rest)
    with contextlib.suppress(ValueError):
        return None if decimal == "," and "." in whole else float(text.replace("D", "e").replace("d", "e"))
    return None


def clock_seconds(cell: str) -> float | None:
    """Of a time of day or a duration, such as 12:30 or 36:00:00."""
    if not (match := CLOCK.fullmatch(cell)):
        return None
    half = cell[-2:].upper()
    hour = int(match["hour"]) % 12 + 12 * (half == "PM") if half in ("AM", "PM") else int(match["hour"])
    return 3600 * hour + 60 * int(match["minute"]) + float((match["second"] or "0").replace(",", "."))


def seconds_of(moment: dt.datetime) -> float:
    """Since 1970. A time with no zone is taken as it stands."""
    return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()


@functools.lru_cache(maxsize=8)  # a program writes the same dates at every evaluation
def dates(cells: Sequence[str], date_format: str | None, where: str) -> tuple[Floats, bool]:
    """In seconds since 1970, NaN where there is no date, and whether any is in a zone other than UTC."""
    if date_format:
        moments = [_formatted(cell, date_format) for cell in cells]
    else:
        matches = [_DATE.fullmatch(cell) for cell in cells]
        order = _order([each for each in matches if each], where)
        moments = [
            _numeric_date(match, order) if match else _named_date(cell) for cell, match in zip(cells, matches)
        ]
    seconds = np.array([np.nan if each is None else seconds_of(each) for each in moments])
    return seconds, any(each and each.utcoffset() for each in moments)


def _formatted(cell: str, date_format: str) -> dt.datetime | None:
    with contextlib.suppress(ValueError, re.error):
        return dt.datetime.strptime(cell, date_format)
    return None


def _order(matches: list[re.Match[str]], where: str) -> str:
    """Of day, month and year: the only one that makes a date of every cell. With dots, the day leads."""
    short = [each for each in matches if len(each["a"]) < 4 and each["c"]]
    if not short:
        return "ymd"
    orders = ["dmy", "mdy", *["ymd"] * all(len(each["c"]) <= 2 for each in short)]
    readings = {order: [_numeric_date(each, order) for each in short] for order in orders}
    fewest = min(each.count(None) for each in readings.values())
    likely = [order for order in orders if readings[order].count(None) == fewest]
    if (likely[0] == "dmy" and short[0]["mark"] == ".") or all(
        readings[each] == readings[likely[0]] for each in likely
    ):
        return likely[0]
    year, clock = (
        "%Y" if len(short[0]["c"]) == 4 else "%y",
        " %H:%M" * bool(short[0]["hour"]) + ":%S" * bool(short[0]["second"]),
    )
    formats = (
        short[0]["mark"].join({"d": "%d", "m": "%m", "y": year}[part] for part in order) + clock
        for order in likely
    )
    raise Ambiguous(
        f"the order of day, month and year is not clear in {where}, as in {short[0][0]!r}. "
        f"Add date_format = {' or '.join(f'{chr(34)}{each}{chr(34)}' for each in formats)}"
    )


def _numeric_date(match: re.Match[str], order: str) -> dt.datetime | None:
    texts = dict(zip("ymd" if len(match["a"]) == 4 else order, (match["a"], match["b"], match["c"] or "1")))
    year, month, day = (int(texts[part]) for part in "ymd")
    year += (2000 if year < 69 else 1900) * (len(texts["y"]) <= 2)  # as strptime does
    clock = match[0][match.start("hour") : max(match.end(name) for name in ("minute", "second", "half"))]
    since_midnight, zone = (
        (clock_seconds(clock) or 0.0) if match["hour"] else 0.0,
        (match["zone"] or "").replace(":", ""),
    )
    with contextlib.suppress(ValueError):
        moment = dt.datetime(year, month, day) + dt.timedelta(seconds=since_midnight)
        if zone[:1] in ("+", "-"):
            moment = moment.replace(tzinfo=dt.datetime.strptime(zone.ljust(5, "0"), "%z").tzinfo)
        return moment if since_midnight <= 86400 else None
    return None


def _named_date(cell: str) -> dt.datetime | None:
    """With a month's name, or with no marks at all."""
    if compact := _COMPACT.fullmatch(cell):
        with contextlib.suppress(ValueError):
            year, month, day, hour, minute, second = (int(each or 0) for each in compact.groups())
            return dt.datetime(year, month, day) + dt.timedelta(hours=hour, minutes=minute, seconds=second)
    if not _MONTH_NAME.search(cell):
        return None
    from dateutil import parser

    for text in (cell, _MONTH_NAME.sub(lambda match: f"{match.lastgroup}", cell)):
        with contextlib.suppress(ValueError, OverflowError):
            moment = parser.parse(text, default=dt.datetime(4, 1, 1), dayfirst=not cell[:4].isdigit())
            return moment if moment.year > 4 else None
    return None
