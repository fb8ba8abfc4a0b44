"""Splitting a line into cells, and what a line looks like before it is known how to split it."""

import contextlib
import csv
import itertools
import re
from dataclasses import dataclass

from ppso_mpi.tables.cells import is_datum, tidied

SPACES = " "  # as a delimiter, any run of spaces and tabs
WIDE_SPACES = "  "  # two or more, so that a cell may hold single ones
DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACES: "spaces"}

_GLANCE = 2000  # characters of a line that show what kind it is
_NOT_A_NUMBER = ("na", "nan", "#n/a")
_LEAST_SHARE_OF_DATA = 0.5  # of a row's words, that are numbers or dates

_QUOTED_OR_WORD = re.compile(r'"[^"]*"|\S+')
_WIDE_SPACE = re.compile(r"\s{2,}|\t")
_ANY_MARK = re.compile(r"[\t;|,]")
# Before a minus sign that fills the space between two of Fortran's fixed columns: 0.1E+01-0.2E+01.
_BETWEEN_RUN_TOGETHER = re.compile(r"(?<=\d)(?=-\d*\.\d)")
_COMMA_WITHIN_COMPLEX = re.compile(r"(?<=e[-+]\d\d),(?=\t)")  # SPICE prints one as "1.0e+00,<tab>2.0e-01"
# A cell in round brackets, up to three deep. It is a vector if it holds several numbers and nothing else.
_BRACKETS = re.compile(
    r"(?<![^\s,;|]) \( (?: [^()\t] | \( (?: [^()\t] | \( [^()\t]*+ \) )*+ \) )*+ \) (?![^\s,;|])", re.VERBOSE
)
_BETWEEN_COMPONENTS = re.compile(r"[\s,()]+")
_UNIT_OF_COMPONENT = re.compile(r"(?:dB|deg|[^\x00-\x7f]+)$")  # the last is a degree sign, in any encoding
# What opens a comment: #, %, ! or //. A spreadsheet's error value, such as #N/A, does not.
_COMMENT_MARK = re.compile(r"\s*+ (?: \#(?!N/A|NV|VALUE|DIV|NUM|REF) | % | ! | // )+", re.VERBOSE)
_NUMBERED_LABEL = re.compile(r"\s*+#\d++[A-Za-z]?(?![\w./:-])")
_SETTING = re.compile(r"[^\W\d]\s*+(?:=|:\s)")
_RULE = re.compile(r"[\s|+:,;]*+ (?: [-=_~*\u2500-\u257f]{3} [-=_~*\u2500-\u257f\s|+:,;]*+ )", re.VERBOSE)


@dataclass(frozen=True)
class Splitter:
    """Splits the lines of one table into cells."""

    delimiter: str
    has_vectors: bool = False  # cells such as (1.5 -0.02 0), each of whose numbers is a column
    has_quotes: bool = True  # False for a workbook, in which a quote is a character like any other

    @property
    def is_spaces(self) -> bool:
        """Whether spaces separate the cells, so that a blank cell cannot be seen."""
        return self.delimiter in (SPACES, WIDE_SPACES)

    @property
    def name(self) -> str:
        """What `check` calls the delimiter."""
        if self.delimiter == WIDE_SPACES:
            return "two or more spaces"
        return DELIMITERS.get(self.delimiter, self.delimiter)

    def split(self, text: str) -> list[str]:
        """Return a line's cells, with their padding and any empty ones at its end."""
        if self.has_vectors:
            text = _BRACKETS.sub(lambda group: self.delimiter.join(_components(group[0])) or group[0], text)
        return self._split_plain(text)

    def cells(self, text: str) -> list[str]:
        """Return a line's cells, tidied and without the empty ones at its end."""
        return [tidied(cell) for cell in without_empty_end(self.split(text))]

    def columns_per_cell(self, text: str) -> list[int]:
        """Return how many columns each cell of a line makes: one, or for a vector the number of its parts."""
        marked = _BRACKETS.sub(lambda group: "\0" * len(_components(group[0])) or group[0], text)
        return [cell.count("\0") or 1 for cell in without_empty_end(self._split_plain(marked))]

    def _split_plain(self, text: str) -> list[str]:
        delimiter = self.delimiter
        if ",\t" in text and delimiter in (SPACES, "\t"):
            text = _COMMA_WITHIN_COMPLEX.sub("", text)
        if delimiter == WIDE_SPACES:
            return _WIDE_SPACE.split(text.strip())
        if delimiter == SPACES:
            text = _BETWEEN_RUN_TOGETHER.sub(" ", text)
            if '"' in text:
                return [cell.strip('"') for cell in _QUOTED_OR_WORD.findall(text)]
            return text.split()
        if self.has_quotes and '"' in text:
            with contextlib.suppress(csv.Error):
                return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        if delimiter == "|":
            text = text.strip("| ")  # the table's frame
        return text.split(delimiter)


def word_spans(text: str) -> list[tuple[int, int]]:
    """Return where each cell of a line starts and ends, if spaces separate them."""
    spans: list[tuple[int, int]] = []
    for word in _QUOTED_OR_WORD.finditer(text):
        cuts = [cut.start() for cut in _BETWEEN_RUN_TOGETHER.finditer(text, word.start(), word.end())]
        spans += itertools.pairwise([word.start(), *cuts, word.end()])
    return spans


def without_empty_end(cells: list[str]) -> list[str]:
    """Drop the empty cells from the end of a list, and return it."""
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _components(brackets: str) -> list[str]:
    """Return the numbers of a vector such as (1.5 -0.02 0) or (-3dB,-45°), or nothing if it is none."""
    parts = [_UNIT_OF_COMPONENT.sub("", part) for part in _BETWEEN_COMPONENTS.split(brackets) if part]
    are_numbers = all(is_datum(part) or part.lower().lstrip("-") == "nan" for part in parts)
    return parts if len(parts) > 1 and are_numbers else []


def without_vectors(text: str) -> str:
    """Return a line with a 0 in the place of each vector, whose own spaces and commas would mislead."""
    if "(" not in text:
        return text
    return _BRACKETS.sub(lambda group: "0" if _components(group[0]) else group[0], text)


def squeezed(text: str) -> str:
    """Return a line with single spaces, so that it equals itself on another page."""
    return " ".join(text.split())


def comment_mark(text: str) -> str:
    """Return the mark that makes a line a comment, with any spaces before it, or nothing."""
    match = _COMMENT_MARK.match(text)
    return match[0] if match else ""


def is_numbered_label(text: str) -> bool:
    """Return True if a line begins as "#1" does, and so may be a row rather than a comment."""
    return bool(_NUMBERED_LABEL.match(text))


def uncommented(text: str) -> str:
    """Return a line with spaces in the place of its comment mark, so that its words stay where they are."""
    mark = comment_mark(text)
    return " " * len(mark) + text[len(mark) :]


def is_setting(text: str) -> bool:
    """Return True if a line gives a name its value, as "Elapsed time: 0.5 s" does."""
    return bool(_SETTING.search(text[:_GLANCE]))


def is_rule(text: str) -> bool:
    """Return True if a line is only a rule across the page, of dashes or the like."""
    return bool(_RULE.fullmatch(text))


def _words_and_cells(text: str) -> tuple[list[str], list[str]]:
    """Return the start of a line split at spaces, and split at all the marks that may be its delimiter."""
    start = without_vectors(text[:_GLANCE]).replace('"', "")
    cells = _ANY_MARK.split(start)
    return Splitter(SPACES).cells(start), [tidied(cell) for cell in cells] if len(cells) > 1 else []


def has_datum(text: str) -> bool:
    """Return True if some way of splitting a line gives a number, a date or a time."""
    words, cells = _words_and_cells(text)
    return any(map(is_datum, cells)) or any(map(is_datum, words))


def looks_like_row(text: str) -> bool:
    """Return True if a line looks more like a row of data than like a title, whatever its delimiter."""
    words, cells = _words_and_cells(text)
    has_value = any(is_datum(cell) or cell.lower() in _NOT_A_NUMBER for cell in cells)
    return has_value or sum(map(is_datum, words)) >= _LEAST_SHARE_OF_DATA * max(len(words), 1)
