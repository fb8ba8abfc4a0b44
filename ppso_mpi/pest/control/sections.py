"""Splitting a control file into its sections, and a section into rows, from its lines or its CSV files."""

import csv
import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ppso_mpi.messages import listed
from ppso_mpi.pest.lines import Line, quoted, read_lines
from ppso_mpi.pest.paths import existing_file

SECTIONS_READ = (
    *("control data", "parameter data", "observation groups", "observation data", "model command line"),
    *("model input/output", "model input", "model output", "prior information", "regularisation"),
    "svd assist",
)
# These hold only settings of PEST's own solvers.
SECTIONS_PASSED_OVER = (
    *("singular value decomposition", "lsqr", "automatic user intervention", "sensitivity reuse"),
    *("parameter groups", "derivatives command line", "predictive analysis", "pareto"),
    *("rsi", "randomized jacobian", "simultaneous parameter increments", "distribution files"),
)
_OTHER_TITLES = {
    "regularization": "regularisation",
    "svd-assist": "svd assist",
    "model input output": "model input/output",
}
_COMMENT = re.compile(r"""  "[^"]*" | '[^']*' | (?P<comment> (?:^|(?<=\s)) \# .* )  """, re.VERBOSE)


class Section(NamedTuple):
    """The lines below one header, without comments or blank lines."""

    header: Line
    form: str  # "external", "keyword", or empty
    lines: list[Line]


class Sections(NamedTuple):
    """A whole control file."""

    by_title: dict[str, Section]
    option_lines: list[Line]  # those that begin with ++, wherever they stand
    last_line: Line

    def required(self, title: str) -> Section:
        """Return a section that must be there, with something in it."""
        if title not in self.by_title:
            raise self.last_line.error(f"the file ends with no '* {title}' section. Add it.")
        section = self.by_title[title]
        if not section.lines:
            raise section.header.error(f"the section '* {title}' is empty. Fill it in.")
        return section


class Row(NamedTuple):
    """One parameter, observation, equation or pair of files."""

    line: Line
    cells: dict[str, str]  # by PEST's names, in lower case. An empty one is left out

    def text(self, column: str) -> str:
        if column not in self.cells:
            raise self.line.error(f"{column.upper()} is missing. Add it.")
        return self.cells[column]

    def real(self, column: str, default: float | None = None) -> float:
        if default is not None and column not in self.cells:
            return default
        return self.line.real(column.upper(), self.text(column))


def read_sections(path: Path) -> Sections:
    """Read a control file, and split it into sections."""
    all_lines = read_lines(path)
    lines = [line for line in map(_without_comment, all_lines) if line.text]
    first = lines[0] if lines else all_lines[0]
    if first.text.lower().split()[:1] != ["pcf"]:
        raise first.error(f"a PEST control file begins with pcf, not {quoted(first.text)}. Check the file.")

    sections = Sections({}, [], lines[-1])
    current: Section | None = None
    for line in lines[1:]:
        if line.text.startswith("++"):
            sections.option_lines.append(line)
        elif line.text.startswith("*"):
            title, form = _title_and_form(line)
            if title in sections.by_title:
                raise line.error(f"there is already a section '* {title}'. Join the two.")
            current = sections.by_title[title] = Section(line, form, [])
        elif current is None:
            raise line.error("this line is in no section. Put '* control data' above it.")
        else:
            current.lines.append(line)
    return sections


def _without_comment(line: Line) -> Line:
    text = line.text
    if "#" in text:
        text = _COMMENT.sub(lambda match: "" if match["comment"] else match[0], text)
    return Line(line.file, line.number, text.strip())


def _title_and_form(header: Line) -> tuple[str, str]:
    words = header.text.removeprefix("*").lower().split()
    form = words.pop() if words[-1:] in (["external"], ["keyword"]) else ""
    title = " ".join(words)
    title = _OTHER_TITLES.get(title, title)
    known = (*SECTIONS_READ, *SECTIONS_PASSED_OVER)
    if title not in known:
        closest = difflib.get_close_matches(title, known, n=1)
        advice = f"Did you mean '* {closest[0]}'?" if closest else "Correct or remove it."
        raise header.error(f"{quoted(header.text)} is not a section that can be read. {advice}")
    return title, form


def row_by_position(line: Line, columns: Sequence[str], least: int) -> Row:
    """Return the row of a line that has at least the first `least` of these columns, in their order."""
    words = line.words()
    if len(words) == 1 and least > 1:  # PEST also takes commas for blanks
        words = words[0].split(",")
    if len(words) < least:
        needed = " ".join(columns[:least]).upper()
        raise line.error(f"it needs {least} items, {needed}, but has {len(words)}. Complete it.")
    return Row(line, dict(zip(columns, words)))


def external_rows(
    section: Section,
    folder: Path,
    required: Sequence[str],
    aliases: Mapping[str, str],
    may_be_empty: bool = False,
) -> list[Row]:
    """Return the rows of all files that an external section lists. `aliases` are other names of columns."""
    rows: list[Row] = []
    for line in section.lines:
        written, *words = line.words()
        options = _file_options(line, words)
        table = [row for row in read_lines(existing_file(folder, written, line)) if row.text.strip()]
        if not table:
            raise line.error(f"{written} is empty. It needs a header, and then its rows.")
        rows += _rows_of_table(table, options, required, aliases)
    if not rows and not may_be_empty:
        raise section.header.error("the files of this section have no rows. Add them below the header.")
    return rows


def _file_options(line: Line, words: list[str]) -> dict[str, str]:
    """Return the options that follow an external file's name, written as `sep w` or `sep=w`."""
    items = [item for word in words for item in word.split("=", 1) if item]
    options = {key.lower(): value for key, value in zip(items[::2], items[1::2])}
    if len(items) % 2 or options.keys() - {"sep", "missing_values"} or len(options.get("sep", ",")) != 1:
        raise line.error(
            "an external file's name may be followed only by `sep` with one character, and by "
            "`missing_values` with a word. Put a name that has spaces in quotes."
        )
    return options


def _rows_of_table(
    table: list[Line], options: Mapping[str, str], required: Sequence[str], aliases: Mapping[str, str]
) -> Iterator[Row]:
    separator = options.get("sep", ",")
    empty = ("", options.get("missing_values", "").lower())
    header, *lines = table
    columns = _columns(header, separator, required, aliases)
    for line in lines:
        cells = _cells(line, separator)
        if not any(cells):  # a spreadsheet's empty row
            continue
        if len(cells) != len(columns):
            raise line.error(
                f"it has {len(cells)} cells, but the header has {len(columns)}. Put any cell that holds a "
                "separator in double quotes."
            )
        yield Row(line, {column: cell for column, cell in zip(columns, cells) if cell.lower() not in empty})


def _columns(header: Line, separator: str, required: Sequence[str], aliases: Mapping[str, str]) -> list[str]:
    """Return the names of a table's columns. An alias counts only if PEST's own name is not there."""
    written = [cell.lower() for cell in _cells(header, separator)]
    columns = [name if aliases.get(name) in written else aliases.get(name, name) for name in written]
    if lacking := [name for name in required if name not in columns]:
        raise header.error(
            f"the header lacks {listed(lacking)}. If the cells are not separated by commas, say so after the "
            "file's name in the control file, as in `sep ;`, or `sep w` for blanks."
        )
    for name in required:
        if columns.count(name) > 1:
            raise header.error(f"the header has {name} twice. Remove one.")
    return columns


def _cells(line: Line, separator: str) -> list[str]:
    if separator.lower() == "w":
        return line.words()
    if '"' not in line.text:
        return [cell.strip() for cell in line.text.split(separator)]
    try:
        [cells] = csv.reader([line.text], delimiter=separator, skipinitialspace=True)
    except (csv.Error, ValueError) as error:
        raise line.error(f"it cannot be split into cells ({error}). Check its quotes.") from None
    return [cell.strip() for cell in cells]
