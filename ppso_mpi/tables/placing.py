"""Giving a table its positions: labels, numbers, or dates in their zone."""

import dataclasses
import re

import numpy as np

from ppso_mpi.swarm.scores import Floats, Ints
from ppso_mpi.tables.rows.scan import Row
from ppso_mpi.tables.spec import UNITS, Ambiguous, TableError, TableSpec
from ppso_mpi.tables.table import Table
from ppso_mpi.tables.times.column import Times, counted_times, read_times
from ppso_mpi.tables.times.dates import clock_seconds
from ppso_mpi.tables.times.zones import is_utc, zone_in
from ppso_mpi.tables.values import read_numbers

_ABOUT_ZONE = re.compile(r"time ?zone|\btz\b|\btimes? (?:are|is|in)\b", re.IGNORECASE)


def with_positions(
    table: Table, rows: list[Row], table_sample: list[str], titles: list[str], spec: TableSpec
) -> Table:
    """Return a table with its `at`. It must already have its `kind` and its `at_name`.

    Args:
        table: The table.
        rows: Its rows.
        table_sample: Cells of all its columns, which may show the decimal mark.
        titles: The text above it, which may mention a zone.
        spec: Its keys.
    """
    keys = [row.key for row in rows]
    if table.kind != "numbers" and spec.unit:
        raise Ambiguous(
            f"`start` and `unit` are for an `at` that holds numbers, unlike that of {spec.name}. "
            "Leave them out"
        )
    if table.kind == "labels":
        return table._replace(at=np.array(keys))
    if table.kind == "dates":
        zone_of_table = "" if spec.timezone else _zone_of_table(table.at_name, titles)
        times = read_times(keys, table.lines, [row.zone or zone_of_table for row in rows], spec)
        return _with_times(table, times)

    is_clock = ":" in keys[0]
    at = _numeric_positions(keys, table.lines, table_sample, spec)
    if spec.start:
        seconds = at if is_clock else at * UNITS[spec.unit or "days"]
        return _with_times(table, counted_times(seconds, spec))
    return table._replace(at=at, is_clock=is_clock)


def _with_times(table: Table, times: Times) -> Table:
    return table._replace(
        at=times.positions, kind="dates", times=times, doubts=[*table.doubts, *times.doubts]
    )


def _zone_of_table(at_name: str, titles: list[str]) -> str:
    """Return the zone that the name of `at` gives, or else a title that is about the zone."""
    if zone := zone_in(at_name):
        return zone
    for title in titles:
        if _ABOUT_ZONE.search(title) and (zone := zone_in(title)):
            # A sentence may mean anything by it, so this is shown to the user, but is never converted from.
            return zone if is_utc(zone) else f"{zone} by its title"
    return ""


def _numeric_positions(keys: list[str], lines: Ints, table_sample: list[str], spec: TableSpec) -> Floats:
    """Return positions that are numbers, or times such as 12:30, which become seconds."""
    if ":" in keys[0]:
        at = np.array([clock_seconds(key) for key in keys], dtype=float)
    else:
        at = read_numbers(
            keys, lines, table_sample, f"`at` of {spec.name}", dataclasses.replace(spec, missing=None)
        )
    is_finite = np.isfinite(at)
    if not is_finite.all():
        line = lines[is_finite.argmin()]
        raise TableError(
            f"{spec.name}, line {line}: `at` is not a finite number, or not written like the rest. "
            "Mend that row"
        )
    return at
