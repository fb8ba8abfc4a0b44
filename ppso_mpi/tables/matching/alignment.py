"""Taking from a simulated table the value that belongs to each measured row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.errors import Doubt
from ppso_mpi.messages import listed
from ppso_mpi.swarm.scores import Floats
from ppso_mpi.tables.account import Role
from ppso_mpi.tables.marks import is_solver_mark, solver_mark_error
from ppso_mpi.tables.matching import order, periods
from ppso_mpi.tables.matching.interpolation import Series, interpolated
from ppso_mpi.tables.matching.measured import Measured
from ppso_mpi.tables.matching.paths import along_path
from ppso_mpi.tables.matching.scales import Side, check_same_kind, on_one_scale
from ppso_mpi.tables.matching.spec import GroupSpec
from ppso_mpi.tables.positions import format_position
from ppso_mpi.tables.spec import Ambiguous, TableError

# The share of rows that may repeat a position with another value. A solver may write a time twice where the
# value jumps, but not again and again.
_MOST_JUMPS = 0.1
_SAME_CURVE = 1e-9  # as a share of the values' range, the most by which two branches may differ and be one


class Aligned(NamedTuple):
    """The simulated value for each observation."""

    values: Floats
    how: str  # they were matched
    doubts: Sequence[Doubt] = ()


def align(simulated: Side, measured: Measured, group: GroupSpec) -> Aligned:
    """Return the simulated value for each observation, and refuse any that rests on a solver's mark."""
    table, spec = simulated
    values = table.columns[0]
    aligned = _align(values, simulated, measured, group)
    is_mark = is_solver_mark(values, measured.observations.measured)
    if is_mark.any() and not spec.allows_any_number:
        without_marks = _align(np.where(is_mark, np.nan, values), simulated, measured, group)
        if np.isnan(without_marks.values).any():
            raise solver_mark_error(values[is_mark][0], table.lines[is_mark][0], spec)
    return aligned


def _align(values: Floats, simulated: Side, measured: Measured, group: GroupSpec) -> Aligned:
    table, spec = simulated
    if table.at is None or measured.table.at is None:
        if len(values) != len(measured.table.lines):
            raise TableError(
                f"{spec.name} has {len(values):,} rows for {len(measured.table.lines):,} measured ones. Give "
                "both tables an `at`"
            )
        return Aligned(values[measured.rows], "matched row by row")

    measured_side = Side(measured.table, measured.spec)
    if _are_labels(measured_side, simulated):
        if group.is_aggregated or group.is_path:
            key = "aggregate" if group.is_aggregated else "match"
            raise Ambiguous(
                f"`{key}` needs numbers or dates, but `at` holds labels. Give dates their date_format"
            )
        wanted = measured.table.at[measured.rows]
        if measured.table.kind == "numbers":  # so that 1 finds the label 01
            written = {float(label): label for label in table.at.tolist() if label.isdecimal()}
            wanted = np.array([written.get(number, f"{number:.0f}") for number in wanted.tolist()])
        return Aligned(_look_up(values, wanted, simulated), "matched by label")
    check_same_kind(measured_side, simulated)
    return _align_series(values, simulated, measured, group)


def _are_labels(measured: Side, simulated: Side) -> bool:
    """Return True if both tables have labels. Whole numbers count, if the simulated ones have them too."""
    if simulated.table.kind != "labels":
        return False
    if measured.table.kind != "numbers":
        return measured.table.kind == "labels"
    has_numbers = np.char.isdigit(np.asarray(simulated.table.at)).any()
    return bool(has_numbers and not (np.asarray(measured.table.at) % 1).any())


def _look_up(values: Floats, wanted: NDArray[np.str_], simulated: Side) -> Floats:
    """Return the value of each wanted label."""
    table, spec = simulated
    wanted_labels = dict.fromkeys(wanted.tolist())
    value_of: dict[str, float] = {}
    for label, value in zip(np.asarray(table.at).tolist(), values.tolist()):
        if label not in value_of:
            value_of[label] = value
        elif label in wanted_labels and repr(value_of[label]) != repr(value):  # as text, NaN equals NaN
            raise _several_series_error(f"for {label!r}", simulated)

    absent = [repr(label) for label in wanted_labels if label not in value_of]
    if absent:
        present = [repr(label) for label in value_of]
        raise TableError(f"{spec.name} has no row for {listed(absent)}. It has {listed(present)}")
    return np.array([value_of[label] for label in wanted.tolist()])


def _several_series_error(place: str, simulated: Side) -> TableError:
    fault = f"{simulated.spec.name} has different values {place}"
    if interleaving := simulated.table.interleaving:
        return Ambiguous(f"{fault}. {interleaving.advice()}")
    return TableError(f"{fault}. Pick one series with `where`, or with `after` and `until`")


def _align_series(values: Floats, simulated: Side, measured: Measured, group: GroupSpec) -> Aligned:
    table, spec = simulated
    measured_side = Side(measured.table, measured.spec)
    positions = on_one_scale(measured_side, simulated)
    doubts = list(positions.doubts)
    wanted = positions.measured[measured.rows]
    # A blank cell is a time at which the program does not report this column.
    table.account.mark(table.lines[table.is_blank], Role.GAP)
    is_filled = ~table.is_blank
    name = f"{spec.name}, in UTC," if positions.is_utc else spec.name
    series = Series(positions.simulated[is_filled], values[is_filled], table.kind, name)
    in_utc = ", in UTC" if positions.is_utc else ""

    if group.is_path:
        is_wanted = np.isin(np.arange(len(positions.measured)), measured.rows)
        on_path, more_doubts = along_path(series, positions.measured, is_wanted)
        return Aligned(on_path, "matched branch by branch", doubts + more_doubts)
    if not group.match:
        doubts += _order_doubts(series, simulated)
    _check_one_series(series.sorted(), simulated)

    if group.is_aggregated:
        doubts += periods.check_period_starts(measured_side)
        ends = periods.period_ends(measured_side, positions)[measured.rows]
        has_hour_24 = bool(table.times and table.times.has_hour_24)
        means, more_doubts = periods.aggregated(series, wanted, ends, group.aggregate or "", has_hour_24)
        return Aligned(
            means, f"the {group.aggregate} over each measured period{in_utc}", doubts + more_doubts
        )
    if not group.aggregate:
        doubts += periods.doubts_about_moments(measured_side, series._replace(name=spec.name))
    is_between = ~np.isin(wanted, series.at)
    if group.match == "exact" and is_between.any():
        absent = [format_position(position, table.kind) for position in np.unique(wanted[is_between])]
        raise TableError(f"{spec.name} has no row for {listed(absent)}")
    between = int(np.count_nonzero(is_between))
    how = f"interpolated at {between:,} of the measured points" if between else "matched exactly"
    return Aligned(interpolated(series, wanted), how + in_utc, doubts)


def _order_doubts(series: Series, simulated: Side) -> list[Doubt]:
    """Refuse a sweep whose branches differ, and return a doubt about a step back."""
    table, spec = simulated
    if table.kind != "numbers" or table.interleaving or not order.is_sweep(series.at):
        return order.step_back_doubts(table, spec)
    _, tip, *_ = order.turning_rows(series.at)
    way_out = series.part(slice(tip + 1)).sorted()
    rest = series.part(slice(tip + 1, None))
    differences = abs(np.interp(rest.at, way_out.at, way_out.values) - rest.values)
    if not differences.max() <= _SAME_CURVE * np.ptp(series.values):
        raise Ambiguous(order.sweep_text(table, spec))
    return []


def _check_one_series(series: Series, simulated: Side) -> None:
    """Refuse a sorted series in which many positions have several values."""
    at, values, kind, _ = series
    jumps = np.flatnonzero((at[1:] == at[:-1]) & (values[1:] != values[:-1]))
    if len(jumps) > _MOST_JUMPS * len(at) or (len(jumps) and simulated.table.interleaving):
        first = format_position(at[jumps[0]], kind)
        raise _several_series_error(f"at {first}, and at {len(jumps) - 1:,} more", simulated)
