"""Finding what separates the cells of a text table."""

import collections
import re

from ppso_mpi.tables.cells import has_digit, is_number
from ppso_mpi.tables.text.source import TableFile
from ppso_mpi.tables.text.splitting import SPACES, Splitter, uncommented, without_vectors
from ppso_mpi.tables.times.dates import CLOCK, is_date

_MARKS = ("\t", ";", "|", ",")  # in the order tried. The comma is last, since it may be a decimal mark.
_MOST_LETTERS = 0.5  # a line of data has less than this share of letters, and a title has more

_LETTER = re.compile(r"[^\W\d]")
_QUOTED = re.compile(r'"[^"]*"')
_COMMA_BESIDE_NUMBER = re.compile(r"\d,|,\s*[-+.]?\d")  # "1," or ", -.5"


def splitter_for(file: TableFile, rows: list[str], titles: list[str]) -> Splitter:
    """Return how to split a table's lines, given some of its `rows` and the `titles` just above them."""
    plain_rows = [without_vectors(row) for row in rows]
    has_vectors = sum(plain != row for plain, row in zip(plain_rows, rows)) > len(rows) / 2
    delimiter = file.delimiter or _guess_delimiter(plain_rows, [uncommented(title) for title in titles])
    return Splitter(delimiter, has_vectors, has_quotes=not file.is_workbook)


def _guess_delimiter(rows: list[str], titles: list[str]) -> str:
    """Return the first mark that most lines of data hold, or else `SPACES`."""
    data = _lines_of_data(rows)
    for mark in _MARKS:
        margin = " |" if mark == "|" else " "
        lines_by_count = collections.Counter(line.strip(margin).count(mark) for line in data)
        lines_without_mark = lines_by_count[0]
        if lines_without_mark >= len(data) / 2:
            continue
        [(usual_count, _)] = lines_by_count.most_common(1)
        if mark == "\t" and all(map(_mixes_tabs_and_spaces, data)):
            return SPACES
        if mark == "," and _has_decimal_commas(data, titles, usual_count):
            return SPACES
        return mark
    return SPACES


def _lines_of_data(lines: list[str]) -> list[str]:
    """Return the lines that are most surely data. Titles, names and quoted cells may hold any marks."""
    with_digits = [_QUOTED.sub("0", line) for line in lines if has_digit(line)]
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
