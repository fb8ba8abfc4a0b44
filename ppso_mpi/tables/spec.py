"""What a config file says of a table, and the errors for a table that does not suit it."""

from collections.abc import Sequence
from dataclasses import dataclass

from ppso_mpi.errors import InputError

Column = str | int  # a name, or a number from 1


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
    unit: str | None = None  # in which `at` counts from `start`

    @property
    def name(self) -> str:
        """What messages call the table."""
        return self.file or "the program's output"

    @property
    def missing_words(self) -> list[str]:
        """The entries of `missing` that are text."""
        return [marker for marker in self.missing or () if isinstance(marker, str)]
