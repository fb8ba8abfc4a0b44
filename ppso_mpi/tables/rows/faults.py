"""The rows of a table that cannot be read as the others are, and the lines beside them that may be data."""

from ppso_mpi.errors import Doubt
from ppso_mpi.messages import plural
from ppso_mpi.tables.cells import is_gap, is_number
from ppso_mpi.tables.layout.finding import Layout
from ppso_mpi.tables.layout.sample import usual_width
from ppso_mpi.tables.positions import Kind, is_identifier, is_position
from ppso_mpi.tables.rows.scan import Indices, Row
from ppso_mpi.tables.rows.totals import begins_as_total
from ppso_mpi.tables.spec import TableError, TableSpec
from ppso_mpi.tables.text.splitting import comment_mark
from ppso_mpi.tables.text.workbook import UNCALCULATED
from ppso_mpi.tables.times.column import not_a_date_error


def check_calculated(rows: list[Row], spec: TableSpec) -> None:
    """Refuse a workbook in which a wanted cell is a formula with no stored value."""
    for row in rows:
        for text in (row.key, *row.values):
            if UNCALCULATED in text:
                address = text.partition(UNCALCULATED)[2].split()[0]
                raise TableError(
                    f"cell {address} of {spec.name} is a formula with no stored value. Open the workbook in "
                    "a spreadsheet program and save it, which calculates it"
                )


def check_widths(rows: list[Row], layout: Layout, indices: Indices, spec: TableSpec) -> None:
    """Refuse a row in which a missing or an extra cell may have shifted the others."""
    splitter = layout.sample.splitter
    width = usual_width(row.width for row in rows)
    if layout.header and splitter.is_spaces:
        width = layout.sample.width
    elif layout.header:
        width = max(len(layout.names.rows[0]), indices.last + 1)
    for row in rows:
        if row.width == width:
            continue
        fault = f"{spec.name}, line {row.line}, has {plural(row.width, 'cell')} where {width} are usual"
        is_position_alone = spec.at and row.width == len(indices.key) and indices.key[0] == 0  # with gaps
        if (splitter.is_spaces or splitter.has_vectors) and not is_position_alone:
            raise TableError(
                f"{fault}, so it is not clear which is which. Mark a gap with nan, or save it with commas"
            )
        if splitter.delimiter == "," and row.width > width:
            # A row's text is kept unless it is as wide as the typical row.
            cells = splitter.cells(row.text) or layout.sample.rows[layout.sample.typical]
            extra = cells[width:]
            if all(is_number(cell) for cell in extra if cell):
                raise TableError(
                    f"{fault}. If it has decimal commas, save it with semicolons between the cells"
                )


def kind_of_all(rows: list[Row], kind: Kind, layout: Layout, spec: TableSpec) -> Kind:
    """Return the one kind that all these keys have, or refuse the first that differs.

    Whole numbers among names such as T1 are labels too.
    """
    unlike = [row for row in rows if row.is_stray and not is_position(row.key, kind, spec)]
    if not unlike:
        return kind
    if kind == "numbers" and all(row.key.isdecimal() or row.key[:1].isalpha() for row in rows):
        are_names = len(unlike) > 1 or is_identifier(unlike[0].key)
        if are_names and not any(is_gap(row.key) for row in unlike):
            return "labels"

    row = unlike[0]
    if kind == "dates" and (spec.date_format or row.key[:1].isdigit()):
        raise not_a_date_error(row.key, row.line, spec)
    expected = {"numbers": "a number", "dates": "a date", "labels": "a label"}[kind]
    advice = "Mend that row"
    if row is rows[0] and not layout.header:  # it may be a header or a title
        advice += f", or add skip = {row.line}"
    raise TableError(
        f"{spec.name}, line {row.line}: {row.key!r} is not {expected}, unlike the rest. {advice}"
    )


def doubts_about_last_row(rows: list[Row], indices: Indices, spec: TableSpec) -> list[Doubt]:
    """Return a doubt if the last row ends with its value, and all the others go on after theirs."""
    *others, last = rows
    ends_with_value = last.is_chosen and last.width == indices.values[0] + 1
    if len(others) < 2 or not ends_with_value or any(row.width <= last.width for row in others):
        return []
    text = (
        f"Line {last.line} of {spec.name} is shorter than every other row, so its value may have been cut "
        "off. Remove the line, or complete it."
    )
    return [Doubt("cut_short", text)]


def doubts_about_text(text: list[Row], last: Row, kind: Kind, spec: TableSpec) -> list[Doubt]:
    """Return a doubt if a line that was passed over may be a row. `last` is the table's last row."""
    for row in text:
        if not is_number(row.value) or row.width != last.width or not row.is_chosen or begins_as_total(row):
            continue
        mark = comment_mark(row.text)
        if mark:
            may_be_row = kind == "labels" and row.text[len(mark) :][:1].isalpha()
        else:
            may_be_label = kind == "numbers" and last.key.isdecimal()
            may_be_row = row.line == last.line + 1 and (may_be_label or is_gap(row.key))
        if may_be_row:
            advice = "put a space after its mark" if mark else "leave a blank line above it, or add `until`"
            doubt = (
                f"Line {row.line} of {spec.name}, {row.text.strip()!r}, was passed over, but it has a value. "
                f"If it is a row, give it a position like the others. If not, {advice}."
            )
            return [Doubt("passed_over", doubt)]
    return []
