"""A table's file as rows of cells, however it was saved."""

import codecs
import collections
import csv
import datetime as dt
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from ppso_mpi.tables.cells import CLOCK, Ambiguous, TableError, is_date, is_number, tidied
from ppso_mpi.text import decode

MOST_ROWS, MOST_BYTES = 1_000_000, 200_000_000
SPACES = " "
DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACES: "spaces"}
_SAMPLE = 200  # lines
_RUN_TOGETHER = re.compile(r"(?<=\d)(?=-\d*\.\d)")  # as Fortran's fixed columns do with a minus sign
_QUOTED = re.compile(
    r'^(?P<row>(?:[^"\n]*(?<![^,;\t\n"])"[^"]{0,500}"(?![^,;\t\n"]))+[^"\n]*)$', re.MULTILINE
)
_COMMENT = re.compile(r"\s*(?:#(?!N/A|NV|VALUE|DIV|NUM)|%|!|//)+\s*")


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool = False  # it may still name the columns
    text: str = ""


class Rows(NamedTuple):
    rows: list[Row]  # that are not empty
    delimiter: str | None  # None for a spreadsheet
    encoding: str


def read_rows(
    path: Path, name: str, delimiter: str | None, encoding: str | None, sheet: str | int | None
) -> Rows:
    if path.stat().st_size > MOST_BYTES:
        raise Ambiguous(
            f"{name} is larger than the limit of {MOST_BYTES // 10**6} MB. Thin it, or drop columns"
        )
    data = path.read_bytes()
    if data.startswith(b"PK\x03\x04"):
        return Rows(_spreadsheet(path, name, sheet), None, "xlsx")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise TableError(f"{name} is in Excel's old format. Save it as .xlsx or .csv")
    text, encoding = _decoded(data, name, encoding)
    if "\0" in text:
        raise TableError(f"{name} is not a text file. Save it as .csv or .xlsx")
    _check_length(text.count("\n"), name)
    if '"' in text:  # a line break within a quoted cell becomes a space, and keeps its place in the count
        text = _QUOTED.sub(_on_one_line, text)
    lines = [(k, line) for k, line in enumerate(text.rstrip("\x1a").split("\n"), 1) if line.strip()]
    if lines and (declared := re.fullmatch(r"sep=(.)\s*", lines[0][1])):  # Excel's own hint
        delimiter, lines = delimiter or declared[1], lines[1:]
    delimiter = delimiter or _delimiter([line for _, line in lines if not _COMMENT.match(line)])
    rows: list[Row] = []
    for k, line in lines:
        if comment := _COMMENT.match(line):
            line = line[comment.end() :]
        cells = [tidied(cell) for cell in _split(line, delimiter)]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(k, cells, bool(comment), line if len(rows) < _SAMPLE else ""))
    return Rows(rows, delimiter, encoding)


def _on_one_line(match: re.Match[str]) -> str:
    return match["row"].replace("\n", " ") + "\n" * match["row"].count("\n")


def _check_length(count: int, name: str) -> None:
    if count > MOST_ROWS + _SAMPLE:
        raise Ambiguous(f"{name} has over {MOST_ROWS:,} rows, which is the limit. Thin it, or average it")


def _decoded(data: bytes, name: str, encoding: str | None) -> tuple[str, str]:
    """What is not Unicode is most often Windows-1252. A wrong guess can only make a name be missed."""
    if encoding:
        try:
            return decode(data, encoding=codecs.lookup(encoding).name), encoding
        except (LookupError, UnicodeError):
            raise TableError(f"{name} cannot be read with encoding = {encoding!r}. Try another") from None
    try:
        return decode(data), "Unicode"
    except UnicodeDecodeError:
        return decode(data, encoding="cp1252"), "Windows-1252"


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        line = _RUN_TOGETHER.sub(" ", line)
        return [each.strip('"') for each in re.findall(r'"[^"]*"|\S+', line)] if '"' in line else line.split()
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            pass
    return line.strip("| ").split("|") if delimiter == "|" else line.split(delimiter)


def _delimiter(lines: list[str]) -> str:
    """From the lines of data, since titles and names may hold any marks."""
    middle = lines[max(len(lines) // 2 - _SAMPLE, 0) :][: 2 * _SAMPLE]
    data = [re.sub(r'"[^"]*"', "0", line) for line in middle if re.search(r"\d", line)]
    # Titles are words, and rows are mostly digits.
    data = [line for line in data if len(re.findall(r"[^\W\d]", line)) < 0.5 * len(line.strip())] or data
    for mark in ("\t", ";", "|", ","):
        counts = collections.Counter(line.strip(" " if mark != "|" else " |").count(mark) for line in data)
        if 2 * counts[0] >= len(data):
            continue
        if mark == "\t" and all(
            len(line.split()) > len(line.strip().split("\t")) and _is_numeric(line.split()) for line in data
        ):
            return SPACES  # tabs and spaces are mixed
        if mark == "," and _has_decimal_commas(data, lines[:_SAMPLE], counts.most_common(1)[0][0]):
            return SPACES
        return mark
    return SPACES


def _is_numeric(words: list[str]) -> bool:
    return all(is_number(word) and not word.endswith(",") for word in words)


def _has_decimal_commas(data: list[str], first: list[str], commas: int) -> bool:
    """As in `1,5 2,5`, or in one column whose name has no comma."""
    titles = [
        line for line in first if not re.search(r"\d,|,\s*[-+.]?\d", line) and not is_number(line.strip())
    ]
    if any(line.count(",") == commas for line in titles):
        return False
    rows = [line.split() for line in data if "," in line]
    if not all(_is_numeric([word]) for words in rows for word in words if "," in word):
        return False
    if all(len(words) == 1 for words in rows):
        return commas == 1 and "." not in "".join(data) and bool(titles) and len(titles[-1].split()) == 1
    return not any(is_date(line.partition(",")[0]) and not CLOCK.search(line) for line in data)


def _spreadsheet(path: Path, name: str, sheet: str | int | None) -> list[Row]:
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            page = _sheet(book.worksheets, name, sheet)
            _check_length(page.max_row or 0, name)
            page.reset_dimensions()  # some writers state them wrongly
            rows = [Row(k, [_text(each) for each in row]) for k, row in enumerate(page.values, 1)]
    except (KeyError, zipfile.BadZipFile, SyntaxError):
        raise TableError(f"{name} is not an xlsx workbook. Save it as .xlsx or .csv") from None
    for row in rows:
        while row.cells and not row.cells[-1]:
            row.cells.pop()
    return [row for row in rows if row.cells]


def _sheet(pages: list[Any], name: str, sheet: str | int | None) -> Any:
    titles = ", ".join(repr(page.title) for page in pages)
    if sheet is None:
        filled = [page for page in pages if any(any(each is not None for each in row) for row in page.values)]
        if len(filled) > 1:
            raise Ambiguous(f"{name} has several sheets ({titles}). Add sheet = to name one")
        return (filled or pages)[0]
    for k, page in enumerate(pages, 1):
        if sheet in (k, page.title):
            return page
    raise TableError(f"{name} has no sheet {sheet!r}. It has {titles}")


def _text(value: Any) -> str:
    """A number gets an exponent, so that its point cannot be taken for a thousands mark."""
    if isinstance(value, float):
        return repr(value) if "e" in repr(value) or value.is_integer() else f"{value!r}e0"
    if isinstance(value, dt.timedelta):
        return repr(value.total_seconds()) + "e0"
    return (
        ""
        if value is None
        else value.isoformat()
        if isinstance(value, dt.date | dt.time)
        else tidied(str(value))
    )
