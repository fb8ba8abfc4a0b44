"""What a config file says of a table, and the errors for a table that does not suit it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from ppso_mpi.errors import InputError
from ppso_mpi.readings.section import Section

Column = str | int  # a name, or a number from 1
UNITS = {"seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": 86400.0}  # of `at`, in seconds
AGGREGATIONS = ("max", "min", "mean", "sum")  # as NumPy calls them
REDUCTIONS = (*AGGREGATIONS, "first", "last")


class TableError(InputError):
    """A table cannot be read as its config describes it."""


class Ambiguous(TableError):
    """A table could be read in two ways, or is too large. Running the program again will not help."""


@dataclass(frozen=True)
class TableSpec:
    """Where a table is and how to read it. The fields are the keys of the config file."""

    file: str | None  # None for the program's stdout
    column: Column  # that holds the values
    at: Sequence[Column] = ()  # that hold each row's position. Several are joined, as year, month and day are
    delimiter: str | None = None
    decimal: str | None = None  # the decimal mark
    encoding: str | None = None
    sheet: str | int | None = None  # of a workbook: a title, or a number from 1
    skip: int = 0  # lines at the top
    date_format: str | None = None  # as strptime takes it
    missing: Sequence[str | float] | None = None  # what marks a gap
    start: str | None = None  # the date from which `at` counts
    unit: str | None = None  # of time, in which `at` counts
    section: Section = Section()
    # The values, any of which a row must have in each of these columns. An empty table takes all rows.
    where: Mapping[str, Sequence[str | float]] | None = None
    timezone: str | None = None  # of times that have none
    year: int | None = None  # of the first row, for dates that have none

    def describe(self) -> dict[str, Any]:
        """Return the keys that are given, so that a resume notices others."""
        keys = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "section"}
        return {key: value for key, value in keys.items() if value} | self.section.describe()

    @property
    def where_columns(self) -> list[Column]:
        """The columns that `where` looks at. A key of digits is a column's number."""
        return [int(key) if key.isdecimal() else key for key in self.where or ()]

    @property
    def pools_rows(self) -> bool:
        """Whether `where = {}` says that all rows are meant, though they may look like several series."""
        return self.where is not None and not self.where

    @property
    def name(self) -> str:
        """What messages call the table."""
        return self.file or "the program's output"

    @property
    def missing_words(self) -> list[str]:
        """The entries of `missing` that are text."""
        return [marker for marker in self.missing or () if isinstance(marker, str)]

    @property
    def allows_any_number(self) -> bool:
        """Whether `missing = []` says that no number is a mark, however odd."""
        return self.missing is not None and not self.missing
