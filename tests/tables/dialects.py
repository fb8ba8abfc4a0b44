"""Writes a known series in a random dialect, and says which keys a user would need to read it."""

import csv
import datetime as dt
import io
import random
import zoneinfo
from dataclasses import dataclass, field
from pathlib import Path

import openpyxl

from ppso_mpi.readings.section import Section

LOOK_ALIKES = [
    *("Junction 41", "Junction 42", "Market 33", "Decant 20", "Marina 12", "Octave 2020", "Tank 1", "May"),
    *(
        "#1",
        "#3",
        "#12",
        "J10",
        "1e",
        "E5",
        "D2",
        "Sept-Iles",
        "Augusta 19",
        "N-12",
        "12b",
        "Novel 07",
        "Inflow",
    ),
]
DAY_FORMATS = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%Y", "%d %B %Y", "%Y%m%d"]
TITLES = [
    "Gauge 12 on the north bank",
    "Exported 2021-05-04 10:30",
    "Serial number: 20417",
    "# made by logger 7, firmware 2.1",
    "Flow at the weir",
    "=" * 30,
    "",
]
NOTES = ["# battery changed", "Logger restarted after a power cut", "", "-" * 20, "% checked on 2021-03-04"]


@dataclass
class Written:
    keys: dict  # of the table
    positions: list  # seconds since 1970 in UTC, numbers or labels, of the rows that have values
    values: list
    is_ambiguous: bool = False  # with these keys, so that a refusal is right too
    text: str = ""
    lines_used: list = field(default_factory=list)


def positions_and_cells(chance, count, delimiter, is_workbook, written):
    """The true positions, the names of their columns, and each row's cells in them."""
    kind = chance.choice(["dates", "dates", "times", "zoned", "numbers", "labels"])
    if kind == "labels":
        labels = [label for label in LOOK_ALIKES if delimiter != " " or " " not in label]
        labels = chance.sample(labels, min(count, len(labels)))
        return labels, ["Site"], [[label] for label in labels]
    if kind == "numbers":
        step = chance.choice([1, 10, 0.25])
        numbers = [k * step for k in range(count)]
        return numbers, ["Depth"], [[number] for number in numbers]

    step = (
        dt.timedelta(days=chance.choice([1, 7]))
        if kind == "dates"
        else dt.timedelta(hours=chance.choice([0.5, 1, 5]))
    )
    start = dt.datetime(
        chance.randint(1985, 2030), chance.randint(1, 12), chance.randint(1, 28), tzinfo=dt.UTC
    )
    zone = dt.UTC
    if kind == "zoned":
        zone = zoneinfo.ZoneInfo(chance.choice(["America/Denver", "Europe/Berlin"]))
        start = chance.choice(
            [start, dt.datetime(2021, 11, 7, 5, tzinfo=dt.UTC), dt.datetime(2021, 3, 27, 22, tzinfo=dt.UTC)]
        )
    moments = [(start + k * step).astimezone(zone) for k in range(count)]
    truth = [moment.timestamp() for moment in moments]

    day_format = chance.choice([form for form in DAY_FORMATS if delimiter != " " or " " not in form])
    if day_format in ("%d/%m/%Y", "%m/%d/%Y") and not is_workbook:
        if chance.random() < 0.5:
            written.keys["date_format"] = day_format
        else:
            written.is_ambiguous |= all(moment.day <= 12 for moment in moments)
    if is_workbook:
        days = [dt.datetime(moment.year, moment.month, moment.day) for moment in moments]
        clocks = [moment.time() for moment in moments]
        whole = [moment.replace(tzinfo=None) for moment in moments]
    else:
        clock_format = chance.choice(["%H:%M", "%H:%M:%S", "%I:%M %p" if delimiter != " " else "%H:%M"])
        days = [moment.strftime(day_format) for moment in moments]
        clocks = [moment.strftime(clock_format) for moment in moments]
        whole = [f"{day} {clock}" for day, clock in zip(days, clocks)]
    if kind == "dates":
        return truth, ["Date"], [[day] for day in days]

    names = ["Date"]
    cells = [[each] for each in whole]
    if delimiter == " " or chance.random() < 0.5:
        names = ["Date", "Time"]
        cells = [list(pair) for pair in zip(days, clocks)]
    if kind == "zoned":
        way = chance.choice(["key", "column", "offset"])
        if way == "key":
            written.keys["timezone"] = str(zone)
            written.is_ambiguous |= len(
                {moment.utcoffset() for moment in moments}
            ) > 1 and step > dt.timedelta(hours=1)
        elif way == "column":
            return truth, [*names, "tz"], [[*row, moment.tzname()] for row, moment in zip(cells, moments)]
        else:
            written.keys.pop("date_format", None)
            return truth, ["Date"], [[moment.isoformat()] for moment in moments]
    return truth, names, cells


def write_series(seed, path):
    chance = random.Random(seed)
    is_workbook = chance.random() < 0.25
    delimiter = "\t" if is_workbook else chance.choice([",", ",", ";", "\t", " ", "|"])
    has_decimal_commas = not is_workbook and delimiter in ";\t" and chance.random() < 0.4
    written = Written({}, [], [])
    positions, names, rows = positions_and_cells(
        chance, chance.randint(4, 30), delimiter, is_workbook, written
    )

    def as_cell(value):
        if is_workbook or not isinstance(value, int | float):
            return value
        return str(value).replace(".", ",") if has_decimal_commas else str(value)

    scale = chance.choice([1, 100, 1e-7])
    has_flags = delimiter != " " and chance.random() < 0.4
    gap = chance.choice(["nan", "NA", "#N/A", "" if delimiter not in " |" else "-"])
    is_used = []
    for k, (position, row) in enumerate(zip(positions, rows)):
        value = float(f"{scale * chance.uniform(-2, 9):.{chance.choice([2, 3, 6])}g}")
        is_used.append(k < 2 or chance.random() > 0.1)
        if is_used[-1]:
            written.positions.append(position)
            written.values.append(value)
        row += [round(chance.uniform(1, 3), 2), value if is_used[-1] else gap]
        if has_flags and chance.random() < 0.3:
            row.append("estimated")
        row[:] = map(as_cell, row)

    is_named = chance.random() < 0.7
    written.keys |= {"at": [names[0] if is_named else 1], "column": "Flow" if is_named else len(names) + 2}
    header = [*names, "Stage", chance.choice(["Flow", "FLOW", "Flow (m3/s)"]), *["Flag"] * has_flags]
    lines = [(title, False) for title in chance.sample(TITLES, chance.randint(0, 3))]
    if is_named or chance.random() < 0.7:
        lines.append((header, False))
        if chance.random() < 0.2:
            lines.append(([*["-"] * len(names), "[m]", "[m3/s]"], False))
    else:
        header = None
    for k, row in enumerate(rows):
        if k and chance.random() < 0.06:
            lines.append((chance.choice([*NOTES, *[header] * 3 * bool(header)]), False))
        lines.append((row, is_used[k]))
    if names != ["Site"] and chance.random() < 0.2:
        lines.append((["Total", *["-"] * len(names), as_cell(12.5)], False))
    if chance.random() < 0.2:
        lines += [("", False), ("End of the export from station 12", False)]
    if chance.random() < 0.25:
        lines = _among_other_tables(lines, header, rows, chance, written)
    written.lines_used = [number for number, (_, used) in enumerate(lines, start=1) if used]
    _save([cells for cells, _ in lines], delimiter, is_workbook, chance, Path(path), written)
    return written


def _among_other_tables(lines, header, rows, chance, written):
    """The lines under a heading, with tables of the same shape and other values above and below."""
    decoy = [(row, False) for row in ([header] if header else []) + [[*row[:-1], "77"] for row in rows[:3]]]
    gap = [("", False)] * chance.randint(0, 1)
    heading = chance.choice(["Section {}", "<<< Link C{} >>>", "# Run {}"])
    above, own, below = ([(heading.format(number), False)] for number in (1, 2, 3))
    until = heading.format(3) if chance.random() < 0.5 else None
    written.keys["section"] = Section(heading.format(2), until)
    return [*above, *decoy, *gap, *own, *lines, *gap, *below, *decoy]


def _save(lines, delimiter, is_workbook, chance, path, written):
    if is_workbook:
        book = openpyxl.Workbook()
        for line in lines:
            book.active.append([line.replace("=", "_")] if isinstance(line, str) else line)
        book.save(path)
        written.text = "\n".join(map(str, lines))
        return
    text = io.StringIO()
    quoting = csv.QUOTE_ALL if delimiter in ",;" and chance.random() < 0.2 else csv.QUOTE_MINIMAL
    width = chance.choice([0, 28])
    for line in lines:
        if isinstance(line, str):
            text.write(line + "\n")
        elif delimiter == " ":
            text.write(" ".join(cell.rjust(width) for cell in line) + "\n")
        else:
            csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerow(line)
    written.text = text.getvalue()
    encoding = chance.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"])
    path.write_bytes(written.text.replace("\n", chance.choice(["\n", "\r\n"])).encode(encoding))
