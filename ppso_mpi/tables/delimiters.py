"""Finding what separates the cells of a text table, and splitting a line at it."""

import collections
import contextlib
import csv
import re

from ppso_mpi.tables.cells import has_digit, is_number
from ppso_mpi.tables.dates import CLOCK, is_date

SPACES = " "  # as a delimiter, any run of spaces and tabs
_MARKS = ("\t", ";", "|", ",")  # in the order tried. The comma is last, since it may be a decimal mark.
_SAMPLE_LINES = 200  # how many are looked at from the top, and on each side of the middle
_MOST_LETTERS = 0.5  # a line of data has less than this share of letters, and a title has more

_LETTER = re.compile(r"[^\W\d]")
_QUOTED = re.compile(r'"[^"]*"')
_QUOTED_OR_WORD = re.compile(r'"[^"]*"|\S+')
_COMMA_BESIDE_NUMBER = re.compile(r"\d,|,\s*[-+.]?\d")  # "1," or ", -.5"
# Before a minus sign that fills the space between two of Fortran's fixed columns: 0.1E+01-0.2E+01.
_BETWEEN_RUN_TOGETHER = re.compile(r"(?<=\d)(?=-\d*\.\d)")


def split_line(line: str, delimiter: str) -> list[str]:
    """Return the cells of a line. A delimiter between double quotes is part of its cell."""
    if delimiter == SPACES:
        line = _BETWEEN_RUN_TOGETHER.sub(" ", line)
        if '"' in line:
            return [cell.strip('"') for cell in _QUOTED_OR_WORD.findall(line)]
        return line.split()
    if '"' in line:
        with contextlib.suppress(csv.Error):
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    if delimiter == "|":
        line = line.strip("| ")  # the table's frame
    return line.split(delimiter)


def guess_delimiter(lines: list[str]) -> str:
    """Return the first mark that most lines of data hold, or else `SPACES`."""
    data = _sample_of_data(lines)
    for mark in _MARKS:
        margin = " |" if mark == "|" else " "
        lines_by_count = collections.Counter(line.strip(margin).count(mark) for line in data)
        lines_without_mark = lines_by_count[0]
        if lines_without_mark >= len(data) / 2:
            continue
        [(usual_count, _)] = lines_by_count.most_common(1)
        if mark == "\t" and all(map(_mixes_tabs_and_spaces, data)):
            return SPACES
        if mark == "," and _has_decimal_commas(data, lines[:_SAMPLE_LINES], usual_count):
            return SPACES
        return mark
    return SPACES


def _sample_of_data(lines: list[str]) -> list[str]:
    """Return lines of data from the middle of a table. Titles, names and quoted cells may hold any marks."""
    start = max(len(lines) // 2 - _SAMPLE_LINES, 0)
    middle = lines[start : start + 2 * _SAMPLE_LINES]
    with_digits = [_QUOTED.sub("0", line) for line in middle if has_digit(line)]
    mostly_digits = [
        line for line in with_digits if len(_LETTER.findall(line)) < _MOST_LETTERS * len(line.strip())
    ]
    return mostly_digits or with_digits


def _is_lone_number(word: str) -> bool:
    """Return True if a word is a number, and is not followed by a comma that ends its cell."""
    return is_number(word) and not word.endswith(",")


def _mixes_tabs_and_spaces(line: str) -> bool:
    """Return True if a line is all numbers, and spaces alone separate some of them."""
    words = line.split()
    return len(words) > len(line.strip().split("\t")) and all(map(_is_lone_number, words))


def _has_decimal_commas(data: list[str], top_lines: list[str], commas_per_line: int) -> bool:
    """Return True if the commas are decimal marks: as in `1,5 2,5`, or in one column whose name has none."""
    titles = [
        line for line in top_lines if not _COMMA_BESIDE_NUMBER.search(line) and not is_number(line.strip())
    ]
    if any(title.count(",") == commas_per_line for title in titles):
        return False  # the names are split at commas

    words_by_line = [line.split() for line in data if "," in line]
    for words in words_by_line:
        if not all(_is_lone_number(word) for word in words if "," in word):
            return False

    if all(len(words) == 1 for words in words_by_line):
        has_one_name = bool(titles) and len(titles[-1].split()) == 1
        has_points = any("." in line for line in data)
        return has_one_name and commas_per_line == 1 and not has_points
    # The spaces may instead lie within a date that a comma ends, as in `9 Mar 2020,15`.
    return not any(is_date(line.partition(",")[0]) and not CLOCK.search(line) for line in data)
