"""Telling a table's rows of data from its titles, units, repeated headings and totals."""

from ppso_mpi.messages import plural
from ppso_mpi.tables.cells import is_gap, is_number
from ppso_mpi.tables.delimiters import SPACES
from ppso_mpi.tables.header import usual_width
from ppso_mpi.tables.positions import Kind, is_position
from ppso_mpi.tables.rows import Row
from ppso_mpi.tables.spec import TableError, TableSpec


def select_data_rows(
    rows: list[Row], keys: list[str], kind: Kind | None, value_index: int, spec: TableSpec
) -> list[int]:
    """Return the indices of the rows of data, whose values are in the column at `value_index`.

    Above the first and below the last, anything may stand. A row between them, or one beside them that looks
    like them, is not dropped if it has a value: its key is refused.
    """
    has_position = [is_position(key, kind, spec) for key in keys]
    if kind in ("numbers", "dates"):
        is_data = has_position
    else:  # any text is a label, so the value must decide
        markers = spec.missing_words
        is_data = [
            is_labelled and _is_value(row.cell(value_index), markers)
            for row, is_labelled in zip(rows, has_position)
        ]

    selected = [k for k in range(len(rows)) if is_data[k]]
    if kind != "dates":
        _drop_row_counts(selected, rows, value_index)
    if not any(is_number(rows[k].cell(value_index)) for k in selected):
        raise _no_numbers_error(rows, value_index, spec)

    first = selected[0]
    last = selected[-1]
    headings = [row.cells for row in rows[:first]]
    for k, row in enumerate(rows):
        if is_data[k]:
            continue
        is_above = k < first
        is_as_wide = len(row.cells) == len(rows[last].cells)
        is_among_data = first < k < last or (is_as_wide and _may_be_data(keys[k], is_above, spec))
        if not is_among_data:
            continue
        if is_number(row.cell(value_index)):
            raise _bad_key_error(row, keys[k], kind, is_above, spec)
        if has_position[k] and k > first and row.cells not in headings:
            selected.append(k)  # so that its value is refused
    return sorted(selected)


def _is_value(cell: str, markers: list[str]) -> bool:
    return is_number(cell) or is_gap(cell, markers)


def _drop_row_counts(selected: list[int], rows: list[Row], value_index: int) -> None:
    """Drop the first rows while they are too short to have a value, as a count of the rows below is."""
    if selected and len(rows[selected[-1]].cells) > value_index:
        while len(rows[selected[0]].cells) <= value_index:
            del selected[0]


def _may_be_data(key: str, is_above: bool, spec: TableSpec) -> bool:
    """Return True if a row above or below the data may be data with a spoilt key, and no title or total."""
    if key[:1].isdigit():
        return True
    is_below_header = isinstance(spec.column, str)
    return is_above and (is_below_header or is_gap(key))


def _no_numbers_error(rows: list[Row], value_index: int, spec: TableSpec) -> TableError:
    width = max((len(row.cells) for row in rows), default=0)
    advice = f"it has {plural(width, 'column')}" if width <= value_index else "check `at` and `column`"
    return TableError(
        f"{spec.name} has no numbers in column {value_index + 1}: {advice}, or add delimiter = "
    )


def _bad_key_error(row: Row, key: str, kind: Kind | None, is_above: bool, spec: TableSpec) -> TableError:
    expected = {"numbers": "a number", "dates": "a date"}.get(kind or "", "a label")
    advice = "Mend that row"
    if is_above and not isinstance(spec.column, str):  # it may be a header or a title
        advice += f", or add skip = {row.line}"
    return TableError(f"{spec.name}, line {row.line}: {key!r} is not {expected}, unlike the rest. {advice}")


def check_widths(
    rows: list[Row], header: Row | None, delimiter: str | None, last_index: int, spec: TableSpec
) -> None:
    """Refuse a row of data in which a missing or an extra cell may have shifted the others.

    `last_index` is the index of the rightmost column that is wanted.
    """
    width = len(header.cells) if header else usual_width(rows)
    for row in rows:
        count = len(row.cells)
        if count == width:
            continue
        fault = f"{spec.name}, line {row.line}, has {count} cells where {width} are usual"
        is_position_alone = count == 1 and last_index > 0  # its values are gaps
        if delimiter == SPACES and not is_position_alone:
            raise TableError(
                f"{fault}, so it is not clear which is which. Mark a gap with nan, or save it with commas"
            )
        if delimiter == "," and count > width and all(is_number(cell) for cell in row.cells[width:] if cell):
            raise TableError(f"{fault}. If it has decimal commas, save it with semicolons between the cells")
