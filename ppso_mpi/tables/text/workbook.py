"""Writing one sheet of an xlsx workbook as text, so that it is read just as a text file is."""

import datetime as dt
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from ppso_mpi.tables.spec import Ambiguous, TableError, TableSpec
from ppso_mpi.tables.text.limits import check_length, check_size

UNCALCULATED = "=formula in cell "  # with its address, the text of a cell whose formula has no stored value

_LAST_ROW = 1 << 20  # that Excel has
_CHUNK_BYTES = 1 << 20
_DAY_BEFORE_EXCELS_FIRST = dt.datetime(1899, 12, 31)  # Excel holds a time of 24:00 as the day after this

_THREE_DECIMALS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_END_OF_ROW = re.compile(rb"</(?:\w+:)?row>")
_VALUE_TAG = re.compile(rb"<(?:\w+:)?(?:v|is|f)[ >]")
_FORMULA_TAG = re.compile(rb"<(?:\w+:)?f[ />]")
_CALCULATES_ON_LOAD = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
# What openpyxl and zipfile raise for a damaged file.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OSError, SyntaxError),
    *(LookupError, ValueError, TypeError, AttributeError, OverflowError),
)


class _Survey(NamedTuple):
    """What a quick look at a sheet's XML shows."""

    filled_rows: int
    has_formulas: bool


def write_as_text(path: Path, target: Path, spec: TableSpec) -> None:
    """Write the sheet that `spec` picks to `target`, with a line for each row and tabs between the cells."""
    with path.open("rb") as file, target.open("w", encoding="utf-8", errors="replace") as text:
        for cells in _rows_or_refusal(file, spec):
            text.write("\t".join(cells).rstrip("\t") + "\n")


def _rows_or_refusal(file: BinaryIO, spec: TableSpec) -> Iterator[list[str]]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield from _rows(file, spec)
    except TableError:
        raise
    except _DAMAGE:
        raise TableError(
            f"{spec.name} is not an xlsx workbook, or is damaged. Save it as .xlsx or .csv"
        ) from None


def _rows(file: BinaryIO, spec: TableSpec) -> Iterator[list[str]]:
    """Yield the cells of each row as text, down to the last row that has any."""
    import openpyxl

    archive = zipfile.ZipFile(file)
    # These are loaded whole, and a sheet is not.
    shared_size = sum(part.file_size for part in archive.infolist() if _is_shared_part(part.filename))
    check_size(shared_size, spec, " once unpacked")
    sheet = _choose_sheet(openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets, spec)
    part = archive.getinfo(sheet._worksheet_path)
    check_size(shared_size + part.file_size, spec, " once unpacked")
    survey = _survey(archive, part)
    check_length(survey.filled_rows, spec)

    sheet.reset_dimensions()  # some writers state them wrongly
    if survey.has_formulas:
        formulas: Any = openpyxl.load_workbook(file, read_only=True)[sheet.title]
        formulas.reset_dimensions()
        # A library that cannot calculate stores 0 for each formula, and asks Excel to do so on opening.
        has_stand_ins = bool(_CALCULATES_ON_LOAD.search(archive.read("xl/workbook.xml")))
        rows = (_with_formulas(*pair, has_stand_ins) for pair in zip(sheet.rows, formulas.rows))
    else:
        rows = ([_cell_text(value) for value in values] for values in sheet.values)

    empty_rows = 0
    for number, cells in enumerate(rows, start=1):
        if number > _LAST_ROW:
            check_length(number, spec)
        if any(cells):
            yield from [[]] * empty_rows
            yield cells
            empty_rows = 0
        else:
            empty_rows += 1


def _is_shared_part(name: str) -> bool:
    return name.endswith((".xml", ".rels")) and not name.startswith(("xl/worksheets/", "xl/pivot", "xl/calc"))


def _survey(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> _Survey:
    """Look through a sheet's XML, which takes a small part of the time that parsing it would."""
    filled_rows = 0
    has_formulas = False
    unfinished_row = b""
    with archive.open(part) as xml:
        while chunk := xml.read(_CHUNK_BYTES):
            text = unfinished_row[-_CHUNK_BYTES:] + chunk
            has_formulas = has_formulas or bool(_FORMULA_TAG.search(text))
            *rows, unfinished_row = _END_OF_ROW.split(text)
            filled_rows += sum(1 for row in rows if _VALUE_TAG.search(row))
    return _Survey(filled_rows, has_formulas)


def _choose_sheet(sheets: list[Any], spec: TableSpec) -> Any:
    """Return the sheet that the config names, or else the only one that is not empty."""
    titles = ", ".join(repr(sheet.title) for sheet in sheets)
    if spec.sheet is None:
        filled = [sheet for sheet in sheets if len(sheets) == 1 or _has_values(sheet)]
        if len(filled) > 1:
            raise Ambiguous(f"{spec.name} has several sheets ({titles}). Add sheet = to name one")
        return filled[0] if filled else sheets[0]
    for number, sheet in enumerate(sheets, start=1):
        if spec.sheet in (number, sheet.title):
            return sheet
    raise TableError(f"{spec.name} has no sheet {spec.sheet!r}. It has {titles}")


def _has_values(sheet: Any) -> bool:
    sheet.reset_dimensions()
    return any(value is not None for row in sheet.values for value in row)


def _with_formulas(cells: Any, formulas: Any, has_stand_ins: bool) -> list[str]:
    """Return a row's cells as text, with a mark for each formula that has not been calculated."""
    texts = []
    for cell, formula in zip(cells, formulas):
        lacks_value = cell.value is None and cell.data_type != "str"  # a formula may give empty text
        is_stand_in = has_stand_ins and cell.value in (0, dt.time())
        if formula.data_type == "f" and (lacks_value or is_stand_in):
            texts.append(UNCALCULATED + formula.coordinate)
        else:
            texts.append(_cell_text(cell.value))
    return texts


def _cell_text(value: Any) -> str:
    """Return a workbook's value as the text of a cell.

    A number such as 1.234 gets an exponent, so that its point cannot be taken for a thousands mark.
    """
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value)
        return f"{text}e0" if _THREE_DECIMALS.fullmatch(text) else text
    if isinstance(value, dt.datetime):
        return _date_text(value)
    if isinstance(value, dt.timedelta):
        return _duration_text(value)
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    return " ".join(str(value).replace("\0", "").split())


def _date_text(moment: dt.datetime) -> str:
    """Return a date, with its time unless that is midnight. The next column may then have the time."""
    since_start = moment - _DAY_BEFORE_EXCELS_FIRST
    if since_start == dt.timedelta(days=1):
        return _duration_text(since_start)
    return moment.isoformat(" ").removesuffix(" 00:00:00")


def _duration_text(duration: dt.timedelta) -> str:
    if duration < dt.timedelta():
        return f"{duration.total_seconds()!r}e0"
    minutes, seconds = divmod(duration.total_seconds(), 60)
    hours, minutes = divmod(int(minutes), 60)
    return f"{hours}:{minutes:02}:{seconds:09.6f}".removesuffix(".000000")
