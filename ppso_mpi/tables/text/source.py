"""A table's file as numbered lines, which are read afresh each time and never all held in memory."""

import codecs
import contextlib
import itertools
import math
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ppso_mpi.readings.lines import Line, file_encoding, numbered_lines
from ppso_mpi.tables.spec import TableError, TableSpec
from ppso_mpi.tables.text.limits import check_size
from ppso_mpi.tables.text.workbook import write_as_text

FALLBACK_ENCODING = "Windows-1252"  # what a file that is not Unicode most often is
_XLSX_SIGNATURE = b"PK\x03\x04"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_CHUNK_CHARACTERS = 1 << 20
_MOST_QUOTED_LINES = 20  # of one row. The limit keeps a stray quote from taking in the rest of the file

_EXCEL_DELIMITER_HINT = re.compile(r"sep=(.)\s*")
_OPENS_QUOTED_CELL = re.compile(r'(?:^|[,;\t])"(?:[^"]|"")++$')  # a lone quote is a ditto mark
_CLOSES_QUOTED_CELL = re.compile(r'(?:[^"]|"")*+"(?:[,;\t]|$)')


class TableFile:
    """The lines of a text file, or of a workbook's sheet that has been written out as one.

    Attributes:
        encoding: Its name, for `check`.
        line_count: The number of lines, blank ones too.
        delimiter: The mark between cells, if the config or the file itself says it.
        hint_lines: The number of lines at the top that say it.
        continued: For each line that a quoted cell runs on into, the line on which its row began.
    """

    def __init__(self, path: Path, spec: TableSpec, is_workbook: bool = False) -> None:
        self._path = path
        self.is_workbook = is_workbook
        self.continued: dict[int, int] = {}
        self.hint_lines = 0
        if is_workbook:
            self._codec = "utf-8"
            self.encoding = "xlsx"
            self.line_count = _count_lines(path, self._codec, spec)
            self.delimiter: str | None = "\t"
            return

        self._codec, self.line_count = _codec_and_line_count(path, spec)
        is_fallback = self._codec == FALLBACK_ENCODING
        self.encoding = spec.encoding or (FALLBACK_ENCODING if is_fallback else "Unicode")
        self.delimiter = spec.delimiter
        first_line = next(self.lines(), Line(0, ""))
        if hint := _EXCEL_DELIMITER_HINT.fullmatch(first_line.text):
            self.delimiter = spec.delimiter or hint[1]
            self.hint_lines = first_line.number

    def all_lines(self) -> Iterator[Line]:
        """Yield the lines as the file has them."""
        return numbered_lines(self._path, self._codec)

    def lines(self, first: int = 1, end: float = math.inf) -> Iterator[Line]:
        """Yield the lines from `first` to just before `end` that are not blank, each with a whole row."""
        lines: Iterator[Line] = itertools.islice(self.all_lines(), first - 1, None)
        if not self.is_workbook:
            lines = self._with_quoted_breaks_joined(lines)
        for line in lines:
            if line.number >= end:
                return
            if line.text.strip() or "\f" in line.text:  # a form feed shows where a page begins
                yield line

    def _with_quoted_breaks_joined(self, lines: Iterator[Line]) -> Iterator[Line]:
        ahead: list[Line] = []  # lines that have been looked at, but not yielded
        while line := (ahead.pop(0) if ahead else next(lines, None)):
            if '"' in line.text and _ends_in_quotes(line.text):
                ahead += itertools.islice(lines, _MOST_QUOTED_LINES - len(ahead))
                count = _lines_to_close_quote(ahead)
                self.continued |= {later.number: line.number for later in ahead[:count]}
                line = Line(line.number, " ".join(part.text for part in (line, *ahead[:count])))
                del ahead[:count]
            yield line


def _ends_in_quotes(text: str) -> bool:
    return text.count('"') % 2 == 1 and bool(_OPENS_QUOTED_CELL.search(text))


def _lines_to_close_quote(lines: list[Line]) -> int:
    """Return how many of these lines a row with an open quote takes in, or 0 if it is a stray one."""
    for count, line in enumerate(lines, start=1):
        closing = _CLOSES_QUOTED_CELL.match(line.text)
        if closing and not _ends_in_quotes(line.text[closing.end() :]):
            return count
        if not closing and line.text.replace('""', "").count('"'):
            return 0
    return 0


@contextlib.contextmanager
def opened(path: Path, spec: TableSpec) -> Iterator[TableFile]:
    """Open a table's file. Its contents say whether it is a workbook, and not its name."""
    try:
        check_size(path.stat().st_size, spec)
        with path.open("rb") as file:
            signature = file.read(len(_XLSX_SIGNATURE))
    except OSError as error:
        raise TableError(f"cannot read {path}: {error.strerror}. Check the path") from None
    if signature == _XLS_SIGNATURE:
        raise TableError(f"{spec.name} is in Excel's old format. Save it as .xlsx or .csv")
    if signature != _XLSX_SIGNATURE:
        yield TableFile(path, spec)
        return
    with tempfile.TemporaryDirectory(prefix="ppso-mpi-") as folder:
        sheet = Path(folder, "sheet.txt")
        write_as_text(path, sheet, spec)
        yield TableFile(sheet, spec, is_workbook=True)


def _codec_and_line_count(path: Path, spec: TableSpec) -> tuple[str, int]:
    """Return a file's encoding and its number of lines. A wrong guess can only make a name be missed."""
    try:
        codec = codecs.lookup(spec.encoding).name if spec.encoding else file_encoding(path)
        return codec, _count_lines(path, codec, spec)
    except (LookupError, UnicodeError):
        if spec.encoding:
            raise TableError(
                f"{spec.name} cannot be read with encoding = {spec.encoding!r}. Try another"
            ) from None
    return FALLBACK_ENCODING, _count_lines(path, FALLBACK_ENCODING, spec)


def _count_lines(path: Path, codec: str, spec: TableSpec) -> int:
    """Return the number of a file's lines, and refuse it if it is not text."""
    count = 0
    last_character = "\n"
    with path.open(encoding=codec, errors="strict" if codec == "utf-8" else "replace") as file:
        while chunk := file.read(_CHUNK_CHARACTERS):
            if "\0" in chunk:
                raise TableError(f"{spec.name} is not a text file. Save it as .csv or .xlsx")
            count += chunk.count("\n")
            last_character = chunk[-1]
    return count if last_character == "\n" else count + 1
