"""Taking from a simulated table the value that belongs to each measured row."""

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.messages import listed
from ppso_mpi.swarm.scores import Floats, Ints
from ppso_mpi.tables.columns import Table
from ppso_mpi.tables.positions import Kind, format_position, format_span
from ppso_mpi.tables.spec import Ambiguous, TableError, TableSpec

# How far the measurements may lie beyond the simulated series: its last printed digit is no extrapolation.
_RELATIVE_SLACK = 1e-6  # of the size of `at`
_DATE_SLACK = 1e-3  # seconds
# The share of rows that may repeat a position with another value. A solver may write a time twice where the
# value jumps, but not again and again.
_MOST_JUMPS = 0.1


def align(simulated: Table, spec: TableSpec, measured: Table, rows: Ints) -> tuple[Floats, str]:
    """Return the simulated value for each of the measured table's `rows`, and a note on how it was matched.

    `spec` describes the simulated table. `rows` must be in the order of their positions.
    """
    values = simulated.columns[0]
    if simulated.at is None or measured.at is None:
        if len(values) != len(measured.lines):
            raise TableError(
                f"{spec.name} has {len(values):,} rows for {len(measured.lines):,} measured ones. Give both "
                f"tables an `at`"
            )
        return values[rows], "matched row by row"

    _check_comparable(simulated, spec, measured)
    wanted = measured.at[rows]
    if measured.kind == "labels":
        return _look_up(simulated.at, values, wanted, spec.name), "matched by label"
    return _interpolate(simulated.at, values, wanted, measured.kind, spec.name)


def _check_comparable(simulated: Table, spec: TableSpec, measured: Table) -> None:
    """Refuse two tables whose positions are not on one scale."""
    if simulated.kind != measured.kind:
        raise Ambiguous(
            f"`at` holds {simulated.kind} in {spec.name}, but {measured.kind} in the measured table. "
            f'Check both, or add start = "2020-01-01" and unit = "days" to count from a date'
        )
    if simulated.has_zone != measured.has_zone and not spec.start:
        raise Ambiguous("only one of the two tables has dates with a time zone. Give both a zone, or neither")


def _look_up(labels: NDArray[np.str_], values: Floats, wanted: NDArray[np.str_], name: str) -> Floats:
    """Return the value of each wanted label. `name` names the simulated table in messages."""
    value_of: dict[str, float] = {}
    for label, value in zip(labels.tolist(), values.tolist()):
        first_value = value_of.setdefault(label, value)
        if first_value != value and label in wanted:
            raise TableError(f"{name} has different values for {label!r}. Write each label once")

    absent = [repr(label) for label in dict.fromkeys(wanted.tolist()) if label not in value_of]
    if absent:
        present = [repr(label) for label in value_of]
        raise TableError(f"{name} has no row for {listed(absent)}. It has {listed(present)}")
    return np.array([value_of[label] for label in wanted.tolist()])


def _interpolate(
    at: Floats, values: Floats, wanted: Floats, kind: Kind | None, name: str
) -> tuple[Floats, str]:
    """Return a series interpolated linearly at the wanted positions, and a note on how many needed it."""
    order = at.argsort(kind="stable")
    at = at[order]
    values = values[order]
    _check_one_series(at, values, kind, name)
    _check_covers(at, wanted, kind, name)

    between = int(np.count_nonzero(~np.isin(wanted, at)))
    note = f"interpolated at {between:,} of the measured points" if between else "matched exactly"
    return np.interp(wanted, at, values), note


def _check_one_series(at: Floats, values: Floats, kind: Kind | None, name: str) -> None:
    """Refuse sorted rows in which many positions have several values."""
    jumps = np.flatnonzero((at[1:] == at[:-1]) & (values[1:] != values[:-1]))
    if len(jumps) > _MOST_JUMPS * len(at):
        first = format_position(at[jumps[0]], kind)
        raise TableError(
            f"{name} has different values at {first}, and at {len(jumps) - 1:,} more. Write one series"
        )


def _check_covers(at: Floats, wanted: Floats, kind: Kind | None, name: str) -> None:
    """Refuse a series that would have to be extrapolated. Both arrays are sorted."""
    if kind == "dates":
        slack_before = slack_after = _DATE_SLACK
    else:
        least_size = _RELATIVE_SLACK * np.ptp(wanted)  # so that an end at zero has some slack too
        slack_before = _RELATIVE_SLACK * max(abs(wanted[0]), least_size)
        slack_after = _RELATIVE_SLACK * max(abs(wanted[-1]), least_size)
    if at[0] - wanted[0] > slack_before or wanted[-1] - at[-1] > slack_after:
        raise TableError(
            f"{name} covers {format_span(at, kind)}, but the measurements go from "
            f"{format_span(wanted, kind)}. Simulate all of that, or set `range`"
        )
