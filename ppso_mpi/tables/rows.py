"""Reading a table's file as rows of cells, whether it is text in any encoding or a workbook."""

import codecs
import datetime as dt
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from ppso_mpi.tables.cells import tidied
from ppso_mpi.tables.delimiters import SPACES, guess_delimiter, split_line
from ppso_mpi.tables.spec import Ambiguous, TableError, TableSpec
from ppso_mpi.text import decode

DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACES: "spaces"}
FALLBACK_ENCODING = "Windows-1252"  # what a file that is not Unicode most often is
MOST_HEADER_ROWS = 200  # rows at the top that may be titles and names
_MOST_ROWS = 1_000_000  # these two keep a table within memory
_MOST_MEGABYTES = 200

_XLSX_SIGNATURE = b"PK\x03\x04"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_DOS_END_OF_FILE = "\x1a"

_EXCEL_DELIMITER_HINT = re.compile(r"sep=(.)\s*")
# What opens a comment: #, %, ! or //. A spreadsheet's error value, such as #N/A, does not.
_COMMENT_MARK = re.compile(r"\s* (?: \#(?!N/A|NV|VALUE|DIV|NUM) | % | ! | // )+ \s*", re.VERBOSE)
_ROW_WITH_QUOTED_CELLS = re.compile(
    r"""
    ^
    (?:
        [^"\n]*            # cells with no quotes
        (?<![^,;\t\n"]) "  # a quote that opens a cell
        [^"]{0,500}        # its text, with any line breaks. The limit keeps a stray quote from taking all.
        " (?![^,;\t\n"])   # a quote that closes the cell
    )+
    [^"\n]* $
    """,
    re.MULTILINE | re.VERBOSE,
)


class Row(NamedTuple):
    """The cells of one line, without the empty ones at its end."""

    line: int  # its number in the file, from 1
    cells: list[str]
    is_comment: bool = False  # it may still name the columns
    text: str = ""  # the line before it was split, kept only for rows that may be the header

    def cell(self, index: int) -> str:
        """Return the cell at `index`, which is empty if the row is shorter."""
        return self.cells[index] if index < len(self.cells) else ""


class FileRows(NamedTuple):
    """The rows of a file that are not empty, and how the file was read."""

    rows: list[Row]
    delimiter: str | None  # None for a workbook
    encoding: str


def read_rows(path: Path, spec: TableSpec) -> FileRows:
    """Return the rows of a table's file. Its contents say whether it is a workbook, and not its name."""
    if path.stat().st_size > _MOST_MEGABYTES * 10**6:
        raise Ambiguous(
            f"{spec.name} is larger than the limit of {_MOST_MEGABYTES} MB. Thin it, or drop columns"
        )
    data = path.read_bytes()
    if data.startswith(_XLSX_SIGNATURE):
        return FileRows(_workbook_rows(path, spec), None, "xlsx")
    if data.startswith(_XLS_SIGNATURE):
        raise TableError(f"{spec.name} is in Excel's old format. Save it as .xlsx or .csv")

    text, encoding = _decode(data, spec)
    if "\0" in text:
        raise TableError(f"{spec.name} is not a text file. Save it as .csv or .xlsx")
    _check_length(text.count("\n"), spec)
    lines = _numbered_lines(text)

    delimiter = spec.delimiter
    if lines:
        _, first_line = lines[0]
        if hint := _EXCEL_DELIMITER_HINT.fullmatch(first_line):
            delimiter = delimiter or hint[1]
            del lines[0]
    if not delimiter:
        delimiter = guess_delimiter([line for _, line in lines if not _COMMENT_MARK.match(line)])
    return FileRows(_text_rows(lines, delimiter), delimiter, encoding)


def _check_length(line_count: int, spec: TableSpec) -> None:
    if line_count > _MOST_ROWS + MOST_HEADER_ROWS:
        raise Ambiguous(
            f"{spec.name} has over {_MOST_ROWS:,} rows, which is the limit. Thin it, or average it"
        )


def _drop_empty_end(cells: list[str]) -> None:
    while cells and not cells[-1]:
        cells.pop()


def _decode(data: bytes, spec: TableSpec) -> tuple[str, str]:
    """Return a file's text and the name of its encoding. A wrong guess can only make a name be missed."""
    if spec.encoding:
        try:
            return decode(data, encoding=codecs.lookup(spec.encoding).name), spec.encoding
        except (LookupError, UnicodeError):
            raise TableError(
                f"{spec.name} cannot be read with encoding = {spec.encoding!r}. Try another"
            ) from None
    try:
        return decode(data), "Unicode"
    except UnicodeDecodeError:
        return decode(data, encoding=FALLBACK_ENCODING), FALLBACK_ENCODING


def _numbered_lines(text: str) -> list[tuple[int, str]]:
    """Return the lines that are not blank, with their numbers. A quoted line break does not end a line."""
    if '"' in text:
        text = _ROW_WITH_QUOTED_CELLS.sub(_on_one_line, text)
    lines = text.rstrip(_DOS_END_OF_FILE).split("\n")
    return [(number, line) for number, line in enumerate(lines, start=1) if line.strip()]


def _on_one_line(match: re.Match[str]) -> str:
    """Return a row with its line breaks moved to its end, so that later lines keep their numbers."""
    row = match[0]
    return row.replace("\n", " ") + "\n" * row.count("\n")


def _text_rows(lines: list[tuple[int, str]], delimiter: str) -> list[Row]:
    """Split numbered lines into rows, and drop those whose cells are all empty."""
    rows: list[Row] = []
    for number, line in lines:
        comment_mark = _COMMENT_MARK.match(line)
        if comment_mark:
            line = line[comment_mark.end() :]
        cells = [tidied(cell) for cell in split_line(line, delimiter)]
        _drop_empty_end(cells)
        if cells:
            text = line if len(rows) < MOST_HEADER_ROWS else ""
            rows.append(Row(number, cells, bool(comment_mark), text))
    return rows


def _workbook_rows(path: Path, spec: TableSpec) -> list[Row]:
    """Return the rows of one sheet of an xlsx workbook, with their cells as text."""
    import openpyxl

    rows = []
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheet = _choose_sheet(workbook.worksheets, spec)
            _check_length(sheet.max_row or 0, spec)
            sheet.reset_dimensions()  # some writers state them wrongly
            for number, values in enumerate(sheet.values, start=1):
                cells = [_cell_text(value) for value in values]
                _drop_empty_end(cells)
                if cells:
                    rows.append(Row(number, cells))
    except (KeyError, zipfile.BadZipFile, SyntaxError):
        raise TableError(f"{spec.name} is not an xlsx workbook. Save it as .xlsx or .csv") from None
    return rows


def _choose_sheet(sheets: list[Any], spec: TableSpec) -> Any:
    """Return the sheet that the config names, or else the only one that is not empty."""
    titles = ", ".join(repr(sheet.title) for sheet in sheets)
    if spec.sheet is None:
        filled = [sheet for sheet in sheets if _has_values(sheet)]
        if len(filled) > 1:
            raise Ambiguous(f"{spec.name} has several sheets ({titles}). Add sheet = to name one")
        return filled[0] if filled else sheets[0]
    for number, sheet in enumerate(sheets, start=1):
        if spec.sheet in (number, sheet.title):
            return sheet
    raise TableError(f"{spec.name} has no sheet {spec.sheet!r}. It has {titles}")


def _has_values(sheet: Any) -> bool:
    return any(value is not None for row in sheet.values for value in row)


def _cell_text(value: Any) -> str:
    """Return a workbook's value as the text of a cell.

    A fraction gets an exponent, so that its point cannot be taken for a thousands mark.
    """
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value)
        return text if "e" in text or value.is_integer() else f"{text}e0"
    if isinstance(value, dt.timedelta):
        return f"{value.total_seconds()!r}e0"
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    return tidied(str(value))
