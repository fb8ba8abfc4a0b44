"""Putting the positions of a measured and a simulated table on one scale: one zone, and one unit of time."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ppso_mpi.errors import Doubt
from ppso_mpi.swarm.scores import Floats
from ppso_mpi.tables.spec import UNITS, Ambiguous, TableSpec
from ppso_mpi.tables.table import Table
from ppso_mpi.tables.times.column import Times

_LEAST_RATIO = 20  # of the two tables' spans, that suggests days against hours
_MOST_UNEVENNESS = 10  # of the mean step over the median. A sweep by decades has more, and is long by nature

_UNIT_WORDS = {
    "milliseconds": ("ms", "msec|milliseconds?"),
    "seconds": ("s", "secs?|seconds?"),
    "minutes": ("min", "mins|minutes?"),
    "hours": ("h", "hrs?|hours?"),
    "days": ("d", "days?"),
}
# A symbol counts only where a unit stands, as in "t (h)" or "time_h". A word counts anywhere.
_UNIT_PATTERNS = {
    unit: re.compile(rf"[(\[/_ ] *{symbol}[)\]]?$|(?<![a-z])(?:{words})(?![a-z])")
    for unit, (symbol, words) in _UNIT_WORDS.items()
}


class Side(NamedTuple):
    """One of a group's two tables."""

    table: Table
    spec: TableSpec


class Positions(NamedTuple):
    """The positions of all rows of both tables, on one scale."""

    measured: Floats
    simulated: Floats
    is_utc: bool = False
    doubts: Sequence[Doubt] = ()


def check_same_kind(measured: Side, simulated: Side) -> None:
    """Refuse two tables whose positions are not of one kind."""
    kinds = {measured.table.kind, simulated.table.kind}
    if len(kinds) == 1:
        return
    if "labels" in kinds:
        labelled = measured if measured.table.kind == "labels" else simulated
        assert labelled.table.at is not None
        example = str(labelled.table.at[0])
        advice = f"If {example!r} is a date, give its date_format, and a `year` if it has none"
    else:
        advice = 'Check both, or add start = "2020-01-01" and unit = "days" to count from a date'
    raise Ambiguous(
        f"`at` holds {simulated.table.kind} in {simulated.spec.name}, but {measured.table.kind} in "
        f"{measured.spec.name}. {advice}"
    )


def on_one_scale(measured: Side, simulated: Side) -> Positions:
    """Return the positions of two tables that both have numbers, or both have dates."""
    if measured.table.times and simulated.table.times:
        return _dates_on_one_scale(measured.table.times, simulated.table.times, measured.spec, simulated.spec)
    return _numbers_on_one_scale(measured, simulated)


def _dates_on_one_scale(
    measured: Times, simulated: Times, measured_spec: TableSpec, simulated_spec: TableSpec
) -> Positions:
    if measured.has_year != simulated.has_year:
        name = simulated_spec.name if measured.has_year else measured_spec.name
        raise Ambiguous(f"the dates in {name} have no year. Give that of its first row, as year = ")
    if measured.utc is not None and simulated.utc is not None:
        return Positions(measured.utc, simulated.utc, is_utc=True)
    if measured.zone == simulated.zone:
        return Positions(measured.clock, simulated.clock)

    sides = [(measured, measured_spec), (simulated, simulated_spec)]
    sides.sort(key=lambda side: (side[0].utc is not None, bool(side[0].zone)))
    (unsettled, unsettled_spec), (zoned, zoned_spec) = sides
    fault = f"the times in {zoned_spec.name} are in {zoned.zone}, but those in {unsettled_spec.name} "
    fault += (
        f"are in {unsettled.zone}, which does not settle their zone" if unsettled.zone else "have no zone"
    )
    advice = f'Add a `timezone` to {unsettled_spec.name}, such as "UTC", "-07:00" or "America/Denver"'
    if unsettled.zone or (zoned.has_offsets and not simulated_spec.start):
        raise Ambiguous(f"{fault}. {advice}")
    taken_as = "UTC" if zoned.has_offsets else "the same"
    doubt = Doubt("time_zone", f"T{fault[1:]}, and are taken to be {taken_as}. {advice}.")
    return Positions(measured.positions, simulated.positions, doubts=[doubt])


def _numbers_on_one_scale(measured: Side, simulated: Side) -> Positions:
    measured_at = np.asarray(measured.table.at)
    simulated_at = np.asarray(simulated.table.at)
    measured_seconds = _seconds_per_unit(measured)
    simulated_seconds = _seconds_per_unit(simulated)
    if measured_seconds and simulated_seconds:
        return Positions(measured_at, simulated_at * simulated_seconds / measured_seconds)
    if measured.spec.unit or simulated.spec.unit:
        name = simulated.spec.name if measured_seconds else measured.spec.name
        raise Ambiguous(f"only one table has a `unit` for its `at`. Give {name} one too, or add a `start`")
    return Positions(measured_at, simulated_at, doubts=_unit_doubts(measured, simulated))


def _seconds_per_unit(side: Side) -> float | None:
    return 1.0 if side.table.is_clock else UNITS.get(side.spec.unit or "")


def _unit_in_name(table: Table) -> str | None:
    if table.is_clock:
        return "seconds"
    return next(
        (unit for unit, pattern in _UNIT_PATTERNS.items() if pattern.search(table.at_name.lower())), None
    )


def _unit_doubts(measured: Side, simulated: Side) -> list[Doubt]:
    """Return a doubt if the names or the sizes of the positions suggest different units."""
    measured_unit = _unit_in_name(measured.table)
    simulated_unit = _unit_in_name(simulated.table)
    advice = 'Give each table its unit, such as unit = "days" and unit = "hours".'
    if measured_unit and simulated_unit:
        if measured_unit == simulated_unit:
            return []
        text = (
            f"`at` seems to be in {measured_unit} in {measured.spec.name}, but in {simulated_unit} in "
            f"{simulated.spec.name}."
        )
        return [Doubt("time_unit", f"{text} {advice}")]

    measured_at = np.unique(np.asarray(measured.table.at))
    simulated_at = np.unique(np.asarray(simulated.table.at))
    if (
        len(measured_at) < 2
        or len(simulated_at) < 2
        or simulated_at[-1] < _LEAST_RATIO * abs(measured_at).max()
    ):
        return []
    steps = np.diff(simulated_at)
    is_of_items = (simulated_at[0] == 1) and (steps == 1).all() and not (measured_unit or simulated_unit)
    if is_of_items or steps.mean() > _MOST_UNEVENNESS * np.median(steps):
        return []
    text = (
        f"`at` ends at {measured_at[-1]:g} in {measured.spec.name}, but at {simulated_at[-1]:g} in "
        f"{simulated.spec.name}, so their units may differ."
    )
    return [Doubt("time_unit", f"{text} {advice}")]
