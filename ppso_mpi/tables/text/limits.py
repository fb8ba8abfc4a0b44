"""The limits that keep a table within memory and a reasonable time."""

from ppso_mpi.tables.spec import Ambiguous, TableSpec

MOST_ROWS = 1_000_000
MOST_MEGABYTES = 200
_MOST_OTHER_LINES = 200  # allowed beyond the rows, for titles and names


def check_size(size: int, spec: TableSpec, remark: str = "") -> None:
    """Refuse a file of `size` bytes if that is too many. `remark` says how they were counted."""
    if size > MOST_MEGABYTES * 10**6:
        raise Ambiguous(
            f"{spec.name} is larger than the limit of {MOST_MEGABYTES} MB{remark}. Thin it, or drop columns"
        )


def check_length(lines: int, spec: TableSpec) -> None:
    """Refuse a table of so many lines that are not blank, if that is too many."""
    if lines > MOST_ROWS + _MOST_OTHER_LINES:
        raise Ambiguous(
            f"{spec.name} has over {MOST_ROWS:,} rows, which is the limit. Thin it, or average it"
        )
