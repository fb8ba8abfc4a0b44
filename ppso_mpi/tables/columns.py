"""Columns of a table, by name or number. Titles, units and totals are passed over, and nothing is guessed."""

import collections
import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.errors import unknown
from ppso_mpi.swarm.scores import Floats, Ints
from ppso_mpi.tables import cells
from ppso_mpi.tables.cells import Ambiguous, TableError
from ppso_mpi.tables.rows import DELIMITERS, SPACES, Row, Rows, read_rows

Column = str | int  # a name, or a number from 1
Kind = Literal["numbers", "dates", "labels"]
_SAMPLE = 200  # rows


@dataclass(frozen=True)
class TableSpec:
    file: str | None
    column: Column
    at: Sequence[Column] = ()  # several are joined, as year, month and day are
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    skip: int = 0  # lines at the top
    date_format: str | None = None
    missing: Sequence[str | float] | None = None
    start: str | None = None  # the date from which `at` counts
    unit: str | None = None

    @property
    def name(self) -> str:
        return self.file or "the program's output"


class Table(NamedTuple):
    columns: list[Floats]  # NaN for a gap
    at: NDArray[Any] | None
    kind: Kind | None
    has_zone: bool
    lines: Ints
    notes: list[str]  # on how it was read


def read_table(path: Path, spec: TableSpec, more: Sequence[Column] = ()) -> Table:
    """Its `column`, and `more` that hold numbers too."""
    try:
        found = read_rows(path, spec.name, spec.delimiter, spec.encoding, spec.sheet)
    except OSError as error:
        raise TableError(f"cannot read {path}: {error.strerror}. Check the path") from None
    rows = [row for row in found.rows if row.line > spec.skip]
    header, places = _places(rows, found, spec, [*spec.at, spec.column, *more])
    rows = [row for row in rows if not row.is_comment and row.line > (header.line if header else 0)]
    at_places, value_places = places[: len(spec.at)], places[len(spec.at) :]
    keys = _keys(rows, at_places)
    kind = _kind(keys, [_cell(row, value_places[0]) for row in rows], spec) if spec.at else None
    kept = _data_rows(rows, keys, kind, value_places[0], spec)
    notes = [
        found.encoding,
        *([f"split at {DELIMITERS.get(found.delimiter, found.delimiter)}"] if found.delimiter else []),
    ]
    notes += [f"names on line {header.line}"] if header else []
    if passed := sorted({row.line for row in rows} - {rows[k].line for k in kept}):
        notes.append(
            f"passed over line{'s' * (len(passed) > 1)} "
            f"{', '.join(map(str, passed[:6]))}{', ...' * (len(passed) > 6)}"
        )
    rows, keys = [rows[k] for k in kept], [keys[k] for k in kept]
    _check_widths(rows, header, found.delimiter, max(places), spec)
    others = [cell for row in rows[:_SAMPLE] for cell in row.cells]
    columns = [
        _numbers(
            [_cell(row, place) for row in rows], rows, others, f"column {place + 1} of {spec.name}", spec
        )
        for place in value_places
    ]
    at, has_zone = _positions(keys, kind, rows, others, spec)
    if kind == "numbers" and not np.isfinite(at).all():
        raise TableError(
            f"{spec.name}, line {rows[np.isfinite(at).argmin()].line}: `at` is not a finite number. Mend "
            f"that row"
        )
    return Table(columns, at, kind, has_zone, np.array([row.line for row in rows]), notes)


def _cell(row: Row, place: int) -> str:
    return row.cells[place] if place < len(row.cells) else ""


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())


def _matches(names: list[str], wanted: str) -> list[int]:
    """Exactly if possible, then in any letter case, and then with a unit in brackets left off."""
    for shorn in (str, _plain, lambda name: _plain(re.sub(r"\s*[(\[].*[)\]]$", "", name))):
        if found := [
            k for k, name in enumerate(names) if shorn(name) == (wanted if shorn is str else _plain(wanted))
        ]:
            return found
    return []


def _names(row: Row, delimiter: str | None, data: Row) -> list[str]:
    """Between spaces, a name may itself hold spaces, and a date with its time takes two columns."""
    has_units = any(cell[:1] in "([" for cell in row.cells)
    if delimiter != SPACES or (len(row.cells) == len(data.cells) and not has_units):
        return row.cells
    clocks = [
        k + 1
        for k, pair in enumerate(zip(data.cells, data.cells[1:]))
        if cells.is_date(pair[0]) and cells.CLOCK.fullmatch(pair[1])
    ]
    with_units = re.findall(r"[^\s(\[]+(?:\s*(?:\([^)]*\)|\[[^]]*\]))?", row.text)
    for names in (with_units, row.cells, re.split(r"\s{2,}|\t", row.text.strip())):
        if len(names) + len(clocks) == len(data.cells) and clocks:
            return [*names[: clocks[0]], "", *names[clocks[0] :]]
        if len(names) == len(data.cells):
            return names
    return row.cells


def _places(
    rows: list[Row], found: Rows, spec: TableSpec, wanted: list[Column]
) -> tuple[Row | None, list[int]]:
    """The row of names, if a name is wanted, and each wanted column's index."""
    if not (data := [row for row in rows if not row.is_comment]):
        raise TableError(f"{spec.name} is empty")
    if not any(re.search(r"\d", cell) for row in data for cell in row.cells):
        raise TableError(f"{spec.name} has no numbers")
    named = [each for each in wanted if isinstance(each, str)]
    if not named:
        return None, [int(each) - 1 for each in wanted]
    width = collections.Counter(len(row.cells) for row in data[-_SAMPLE:]).most_common(1)[0][0]
    usual = next(row for row in reversed(data) if len(row.cells) == width)
    headers = [
        row._replace(cells=_names(row, found.delimiter, usual))
        for row in rows[:_SAMPLE]
        if not all(map(cells.is_number, row.cells))
    ]
    # A title may hold the same words. The names are the last such row before the data.
    first_data = next(
        (
            row.line
            for row in data
            if len(row.cells) == width
            and all(cells.is_number(each) or cells.is_date(each) for each in row.cells)
        ),
        np.inf,
    )

    def merit(row: Row) -> tuple[int, bool, bool, int]:
        hits = sum(bool(_matches(row.cells, name)) for name in named)
        return hits, row.line < first_data, len(row.cells) >= width, row.line if hits else -row.line

    header = max(headers, key=merit, default=None)
    if header is None:
        raise TableError(
            f"{spec.name} has no row of names, so there is no {named[0]!r}. Give the column's number"
        )
    places = []
    for each in wanted:
        hits = _matches(header.cells, each) if isinstance(each, str) else [each - 1]
        if not hits:
            hint = " If accents are garbled, add encoding = ." * (found.encoding == "Windows-1252")
            raise TableError(
                f"{unknown(f'column in {spec.name}:', each, header.cells[:40])}{hint}".rstrip(".")
            )
        if len(hits) > 1:
            raise Ambiguous(f"{spec.name} has {len(hits)} columns called {each!r}. Give the number of one")
        places.append(hits[0])
    if found.delimiter == SPACES and len(header.cells) != width:
        raise Ambiguous(
            f"{spec.name} has {len(header.cells)} names on line {header.line} for {width} columns. Give the "
            f"columns' numbers, or add delimiter = "
        )
    return header, places


def _keys(rows: list[Row], places: list[int]) -> list[str]:
    """The text of `at` in each row. A date takes in a time of day from the next column."""
    if len(places) == 1 and rows:
        sample = rows[len(rows) // 2]
        is_dated = cells.is_date(first := _cell(sample, places[0])) and ":" not in first
        places = places + [places[0] + 1] * bool(
            is_dated and cells.CLOCK.fullmatch(_cell(sample, places[0] + 1))
        )
    if len(places) == 1:
        return [_cell(row, places[0]) for row in rows]
    keys = []
    for parts in ([_cell(row, place) for place in places] for row in rows):
        if len(parts) > 2 and all(part.isdigit() for part in parts):  # year, month, day, hour, minute
            hour, minute, second = (*parts[3:], "0", "0", "0")[:3]
            keys.append("-".join(parts[:3]) + f" {hour}:{minute:0>2}:{second:0>2}")
        else:
            keys.append(" ".join(parts).replace("T00:00:00 ", " ").strip())
    return keys


def _is_position(key: str, kind: Kind | None, spec: TableSpec) -> bool:
    if kind == "dates":
        return (
            bool(re.search(r"\d", key))
            if spec.date_format
            else cells.is_date(key) or cells.is_compact_date(key)
        )
    return (
        bool(cells.is_number(key) or cells.CLOCK.fullmatch(key))
        if kind == "numbers"
        else bool(key) or kind is None
    )


def _kind(keys: list[str], values: list[str], spec: TableSpec) -> Kind:
    sample = [key for key, value in zip(keys, values) if key and cells.is_number(value)][-_SAMPLE:]
    if spec.date_format or 2 * sum(map(cells.is_date, sample)) > len(sample):
        return "dates"
    if (
        sample
        and all(cells.is_compact_date(key) for key in sample if cells.is_number(key))
        and cells.is_compact_date(sample[len(sample) // 2])
    ):
        return "dates"
    return (
        "numbers" if 2 * sum(_is_position(key, "numbers", spec) for key in sample) > len(sample) else "labels"
    )


def _data_rows(rows: list[Row], keys: list[str], kind: Kind | None, place: int, spec: TableSpec) -> list[int]:
    """Above the first and below the last, anything may stand. Between them, only repeated headings."""
    markers = [each for each in spec.missing or () if isinstance(each, str)]
    has_key = [_is_position(key, kind, spec) for key in keys]
    is_data = has_key
    if kind not in ("numbers", "dates"):
        values = (_cell(row, place) for row in rows)
        is_data = [
            has and (cells.is_number(value) or cells.is_gap(value, markers))
            for has, value in zip(has_key, values)
        ]
    inside = [k for k, each in enumerate(is_data) if each]
    # A count of rows may stand above the data.
    while inside and len(rows[inside[0]].cells) <= place < len(rows[inside[-1]].cells) and kind != "dates":
        inside.pop(0)
    if not any(cells.is_number(_cell(rows[k], place)) for k in inside):
        width = max(len(row.cells) for row in rows) if rows else 0
        fix = f"it has {width} column{'s' * (width != 1)}" if width <= place else "check `at` and `column`"
        raise TableError(f"{spec.name} has no numbers in column {place + 1}: {fix}, or add delimiter = ")
    first, last = inside[0], inside[-1]
    for k, row in enumerate(rows):
        value, is_below_names = _cell(row, place), k < first and isinstance(spec.column, str)
        is_alike = is_below_names or keys[k][:1].isdigit() or (k < first and cells.is_gap(keys[k]))
        if not (first < k < last or (is_alike and len(row.cells) == len(rows[last].cells))):
            continue
        if not is_data[k] and cells.is_number(value):
            what = {"numbers": "a number", "dates": "a date"}.get(kind or "", "a label")
            fix = f"Mend that row{f', or add skip = {row.line}' * (k < first and not is_below_names)}"
            raise TableError(
                f"{spec.name}, line {row.line}: {keys[k]!r} is not {what}, unlike the rest. {fix}"
            )
        if (
            not is_data[k]
            and has_key[k]
            and k > first
            and row.cells not in (each.cells for each in rows[:first])
        ):
            inside.append(k)  # so that its value is refused
    return sorted(inside)


def _check_widths(
    rows: list[Row], header: Row | None, delimiter: str | None, last: int, spec: TableSpec
) -> None:
    """A missing or an extra cell would shift the others."""
    widths = collections.Counter(len(row.cells) for row in rows)
    width = len(header.cells) if header else widths.most_common(1)[0][0]
    for row in rows if len(widths) > 1 or width not in widths else ():
        place = f"{spec.name}, line {row.line}, has {len(row.cells)} cells where {width} are usual"
        if delimiter == SPACES and len(row.cells) != width and not len(row.cells) == 1 <= last:
            raise TableError(
                f"{place}, so it is not clear which is which. Mark a gap with nan, or save it with commas"
            )
        if (
            delimiter == ","
            and len(row.cells) > width
            and all(map(cells.is_number, filter(None, row.cells[width:])))
        ):
            raise TableError(f"{place}. If it has decimal commas, save it with semicolons between the cells")


def _numbers(texts: list[str], rows: list[Row], others: list[str], where: str, spec: TableSpec) -> Floats:
    markers = spec.missing or ()
    joined, values = "".join(texts), None
    is_plain = (
        "," not in joined
        and "_" not in joined
        and spec.decimal != ","
        and not any("," in each for each in others)
    )
    with contextlib.suppress(ValueError):
        values = np.array(texts, dtype=float) if is_plain else None
    if values is None:
        decimal = spec.decimal or cells.decimal_mark(texts, others, where)
        words = [each for each in markers if isinstance(each, str)]
        found = [np.nan if cells.is_gap(text, words) else cells.number(text, decimal) for text in texts]
        if None in found:
            k = found.index(None)
            fix = (
                f'If it marks a gap, add missing = "{texts[k]}"'
                if texts[k].strip("*")
                else "It overflowed its format"
            )
            raise TableError(f"{texts[k]!r} on line {rows[k].line} in {where} is not a number. {fix}")
        values = np.array(found, dtype=float)
    numeric = [cells.number(each, ".") if isinstance(each, str) else each for each in markers]
    values[np.isin(values, [each for each in numeric if each is not None])] = np.nan
    return values


def _positions(
    keys: list[str], kind: Kind | None, rows: list[Row], others: list[str], spec: TableSpec
) -> tuple[Any, bool]:
    where = f"`at` of {spec.name}"
    if kind == "numbers":
        if ":" in keys[0]:
            return np.array([cells.clock_seconds(key) for key in keys], dtype=float), False
        return _numbers(keys, rows, others, where, TableSpec(spec.file, 1, decimal=spec.decimal)), False
    if kind != "dates":
        return None if kind is None else np.array(keys), False
    seconds, has_zone = cells.dates(tuple(keys), spec.date_format, where)
    if np.isnan(seconds).any():
        k = int(np.isnan(seconds).argmax())
        fix = (
            f"does not suit date_format = {spec.date_format!r}"
            if spec.date_format
            else "is not a date. Mend it, or add date_format = "
        )
        raise TableError(f"{spec.name}, line {rows[k].line}: {keys[k]!r} {fix}")
    return seconds.copy(), has_zone
