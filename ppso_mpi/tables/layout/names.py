"""The names of a table's columns, and finding a wanted one among them."""

import re
from collections.abc import Callable

from ppso_mpi.tables.spec import Ambiguous, Column, TableSpec

_UNIT_AT_END = re.compile(r"[(\[][^(\[]*[)\]]$")  # the "(m3/s)" of "Flow (m3/s)"
_START_OF_DETAILS = re.compile(r"[(\[{]|, ")  # as in "Temp, °F (serial 123)"
_LEADING_MARKS = "#%!@ "


class Names:
    """One or more rows of names, each with an entry for the columns from the first on."""

    def __init__(self, rows: list[list[str]]) -> None:
        self.rows = rows

    def indices(self, wanted: str) -> list[int]:
        """Return the columns of this name: exactly, or else in any letter case, or else but for a unit."""
        forms: list[Callable[[str], str]] = [str, folded, _without_unit, _without_details]
        for form in forms:
            target = wanted if form is str else folded(wanted)
            found = {index for row in self.rows for index, name in enumerate(row) if form(name) == target}
            if found:
                return sorted(found)
        return []

    def has_all(self, columns: list[Column]) -> bool:
        """Return True if every column that is given by name is here."""
        return all(self.indices(column) for column in columns if isinstance(column, str))

    def index_of(self, column: Column, spec: TableSpec) -> int:
        """Return the index of a column, whose name must be here. It is refused if it is here twice."""
        if not isinstance(column, str):
            return column - 1
        indices = self.indices(column)
        if len(indices) > 1:
            numbers = ", ".join(str(index + 1) for index in indices)
            raise Ambiguous(
                f"{spec.name} has {len(indices)} columns called {column!r}. Give the number of one: {numbers}"
            )
        return indices[0]

    def of(self, index: int) -> list[str]:
        """Return the names that a column has."""
        return [row[index] for row in self.rows if index < len(row) and row[index]]


def folded(name: str) -> str:
    """Return a name in lower case, with single spaces, and with no mark of a comment in front."""
    return " ".join(name.casefold().split()).lstrip(_LEADING_MARKS)


def _without_unit(name: str) -> str:
    return folded(_UNIT_AT_END.sub("", name))


def _without_details(name: str) -> str:
    return folded(_START_OF_DETAILS.split(name, maxsplit=1)[0])
