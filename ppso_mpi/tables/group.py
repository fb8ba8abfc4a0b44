"""A group of measurements, and how a program's output is matched to them."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.errors import EvaluationError, InputError
from ppso_mpi.messages import plural
from ppso_mpi.problem.observations import Observations
from ppso_mpi.readings.reading import Found, Reading
from ppso_mpi.swarm.scores import Floats, Ints
from ppso_mpi.tables.alignment import align
from ppso_mpi.tables.columns import Table, read_table
from ppso_mpi.tables.dates import parse_dates
from ppso_mpi.tables.positions import format_position, format_span
from ppso_mpi.tables.spec import Ambiguous, Column, TableError, TableSpec

UNITS = {"seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": 86400.0}  # in seconds
_END_OF_DAY = 86399.999  # seconds after midnight

# Numbers that instruments and archives write for a gap.
_USUAL_MARKERS = [-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999]
_USUAL_MARKERS += [9999, 99999, 999.9, 9999.9, 1e20, 1e30, -1e30]
_MARKER_DISTANCE = 2  # such a number is suspect this many times the others' range away from them


class Scale(NamedTuple):
    """A sigma or a weight: a number, a share of each measured value, or a column of the measured table."""

    number: float = 1.0
    is_relative: bool = False  # True if `number` is a share
    column: Column | None = None


@dataclass(frozen=True)
class GroupSpec:
    """One [observations.NAME] section of a config file."""

    name: str
    measured: TableSpec | Sequence[float]
    simulated: TableSpec | Reading
    sigma: Scale | None = None  # divides each residual
    weight: Scale | None = None  # multiplies each residual
    range: tuple[Any, Any] = (None, None)  # the first and last position to use. None is an open end.
    log_offset: float | None = None  # if set, log(value + this) is compared


class Match(NamedTuple):
    """What one evaluation simulated for a group."""

    values: Floats  # one for each measured value
    notes: list[str]  # on how they were read and matched


class Group:
    """A group's measured values, which are read once, and their matching to each evaluation's output.

    Attributes:
        spec: What the config file says of the group.
        observations: The measured values that the fit uses, with their weights and positions.
        notes: What `check` prints on how they were read.
    """

    def __init__(self, spec: GroupSpec, folder: Path) -> None:
        """Read the measured values. A relative path to them starts from `folder`."""
        self.spec = spec
        self._has_matched = False
        try:
            self._table = _read_measured(spec, folder)
            weights = _weights(self._table, spec)
            left_out = _rows_left_out(self._table, weights, spec)
            self._rows = _rows_used(self._table, left_out)
            self.observations = self._observations(weights)
            _check_observations(self.observations, self._table.lines[self._rows])
        except TableError as error:
            raise InputError(f"observations.{spec.name}.measured: {_as_sentence(error)}") from None
        self.notes = self._notes(left_out)

    def describe(self) -> dict[str, Any]:
        """Return the keys that decide which simulated numbers are taken, so that a resume notices others."""
        fields = dataclasses.asdict(self.spec.simulated)
        return {key: value for key, value in fields.items() if value}

    def format_position(self, position: Any) -> str:
        """Return one of the group's positions as a message shows it."""
        return format_position(position, self._table.kind)

    def match(self, read: Callable[[Reading], Found], path_of: Callable[[str | None], Path]) -> Match:
        """Return the simulated value for each measured one.

        Args:
            read: Finds a single value in the evaluation's output.
            path_of: Gives the path of a file that the evaluation wrote, or for None that of its stdout.
        """
        source = self.spec.simulated
        try:
            if isinstance(source, Reading):
                match = self._match_value(read(source))
            else:
                match = self._match_table(path_of(source.file), source)
            self._check_simulated(match.values)
        except TableError as error:
            where = f"observations.{self.spec.name}.simulated"
            is_setup_at_fault = isinstance(error, Ambiguous) and not self._has_matched
            if is_setup_at_fault:
                raise InputError(f"{where}: {_as_sentence(error)}") from None
            raise EvaluationError(f"{where}: {error}") from None
        self._has_matched = True
        return match

    def _observations(self, weights: Floats) -> Observations:
        """Return the rows in use as observations. `weights` has an entry for every row of the table."""
        table = self._table
        return Observations(
            name=self.spec.name,
            measured=table.columns[0][self._rows],
            weights=weights[self._rows],
            at=None if table.at is None else table.at[self._rows],
            is_dated=table.kind == "dates",
            log_offset=self.spec.log_offset,
        )

    def _notes(self, left_out: dict[str, NDArray[np.bool_]]) -> list[str]:
        """Return notes on the values in use, the rows left out, and how the table was read."""
        measured = self.observations.measured
        summary = f"{plural(len(measured), 'value')} from {measured.min():g} to {measured.max():g}"
        if self.observations.at is not None:
            summary += f", at {format_span(self.observations.at, self._table.kind)}"
        counts = [f"left out: {mask.sum():,} {reason}" for reason, mask in left_out.items() if mask.any()]
        return [summary, *counts, *self._table.notes]

    def _match_value(self, found: Found) -> Match:
        """Match one simulated value to all the measured ones."""
        values = np.full(len(self._rows), found.value)
        return Match(values, [f"{found.value!r} from: {found.line.strip()}"])

    def _match_table(self, path: Path, source: TableSpec) -> Match:
        simulated = _counted_from_start(read_table(path, source), source)
        values, note = align(simulated, source, self._table, self._rows)
        return Match(values, [f"{len(simulated.lines):,} rows, {note}", *simulated.notes])

    def _check_simulated(self, values: Floats) -> None:
        """Refuse a simulated value that would give no finite residual."""
        is_unusable = _is_not_comparable(values, self.observations)
        if not is_unusable.any():
            return
        k = is_unusable.argmax()
        at = self.observations.at
        place = "" if at is None else f" at {self.format_position(at[k])}"
        message = f"the value{place} is {values[k]:g}"
        if np.isfinite(values[k]):
            message += ", which has no logarithm"
        raise TableError(message)


def _read_measured(spec: GroupSpec, folder: Path) -> Table:
    """Return the measured table. Its values come first, then any column of sigmas, then any of weights."""
    source = spec.measured
    if not isinstance(source, TableSpec):
        return Table(columns=[np.array(source, dtype=float)], lines=np.arange(1, len(source) + 1))
    path = folder / Path(source.file or "").expanduser()
    scales = (spec.sigma, spec.weight)
    scale_columns = [scale.column for scale in scales if scale and scale.column is not None]
    table = _counted_from_start(read_table(path, source, scale_columns), source)
    _refuse_undeclared_markers(table.columns[0], source)
    return table


def _counted_from_start(table: Table, spec: TableSpec) -> Table:
    """Return the table with dates for its positions, if `start` says that they count from a date."""
    if not spec.start:
        return table
    if table.kind != "numbers" or table.at is None:
        raise Ambiguous(
            f"`start` is for an `at` that holds numbers, unlike that of {spec.name}. Leave it out"
        )
    seconds = _config_date(spec.start) + UNITS[spec.unit or "days"] * table.at
    return table._replace(at=seconds, kind="dates")


def _config_date(text: str) -> float:
    """Return a date from the config file in seconds since 1970."""
    [seconds], _ = parse_dates((text,), None, "the config file")
    if np.isnan(seconds):
        raise Ambiguous(f"{text!r} is not a date. Write it as 2020-12-31")
    return float(seconds)


def _refuse_undeclared_markers(values: Floats, spec: TableSpec) -> None:
    """Refuse a number such as -9999 that is unlike all the others, unless `missing` says what it is."""
    is_marker = np.isin(values, _USUAL_MARKERS)
    others = values[~is_marker & np.isfinite(values)]
    if spec.missing is not None or not is_marker.any() or not len(others):
        return
    margin = _MARKER_DISTANCE * np.ptp(others)
    for marker in np.unique(values[is_marker]):
        is_near_others = others.min() - margin <= marker <= others.max() + margin
        is_only_negative = marker < 0 <= others.min()
        if is_only_negative or not is_near_others:
            raise Ambiguous(
                f"{marker:g} in {spec.name} looks like the mark of a gap. If so, add missing = "
                f"{marker:g}. If it is a measurement, add missing = []"
            )


def _weights(table: Table, spec: GroupSpec) -> Floats:
    """Return what multiplies each row's residual: its weight divided by its sigma."""
    measured, *scale_columns = table.columns
    weights = np.ones(len(measured))
    for scale, power in ((spec.sigma, -1.0), (spec.weight, 1.0)):
        if scale is None:
            continue
        if scale.column is not None:
            factors = scale_columns.pop(0)
        elif scale.is_relative and spec.log_offset is None:
            factors = scale.number * abs(measured)
        else:  # beside a logarithm, a share of the value is a constant too
            factors = np.full(len(measured), scale.number, dtype=float)
        with np.errstate(divide="ignore"):
            weights *= factors**power
    return weights


def _rows_left_out(table: Table, weights: Floats, spec: GroupSpec) -> dict[str, NDArray[np.bool_]]:
    """Return a mask of rows for each reason to leave a row out. No row has two reasons."""
    is_in_range = _is_in_range(table, *spec.range)
    is_gap = np.isnan(table.columns[0])
    return {
        "gaps": is_in_range & is_gap,
        "outside the range": ~is_in_range,
        "with no weight": is_in_range & ~is_gap & (weights == 0),
    }


def _rows_used(table: Table, left_out: dict[str, NDArray[np.bool_]]) -> Ints:
    """Return the indices of the rows that are left, sorted so that the file's order makes no difference."""
    is_left_out = np.any(list(left_out.values()), axis=0)
    rows = np.flatnonzero(~is_left_out)
    if table.at is None:
        return rows
    by_position_then_value = np.lexsort((table.columns[0][rows], table.at[rows]))
    return rows[by_position_then_value]


def _is_in_range(table: Table, first: Any, last: Any) -> NDArray[np.bool_]:
    """Return a mask of the rows from `first` to `last`. With no `at`, these are row numbers."""
    count = len(table.lines)
    at = np.arange(1, count + 1) if table.at is None else table.at
    is_in_range = np.ones(count, dtype=bool)
    if first is not None:
        is_in_range &= at >= _range_end(first, table)
    if last is not None:
        limit = _range_end(last, table)
        if isinstance(last, str) and ":" not in last:  # a day with no time counts whole
            limit += _END_OF_DAY
        is_in_range &= at <= limit
    return is_in_range


def _range_end(end: str | float, table: Table) -> float:
    """Return one end of `range` on the scale of the table's positions. A date is given as text."""
    if table.kind == "labels" or isinstance(end, str) != (table.kind == "dates"):
        raise TableError(
            f"`range` has {end!r}, but `at` holds {table.kind or 'nothing'}. Give the range in the same form"
        )
    return _config_date(end) if isinstance(end, str) else end


def _check_observations(observations: Observations, lines: Ints) -> None:
    """Refuse measured values that cannot be fitted. `lines` has each one's line in the file."""
    if not len(lines):
        raise TableError(
            "no value is left once the gaps and the rows outside `range` are dropped. Check `range`"
        )
    measured = observations.measured
    has_weight = (observations.weights > 0) & np.isfinite(observations.weights)
    lacks_logarithm = _is_not_comparable(measured, observations)
    faults = {
        "is not finite. Add it to `missing`": ~np.isfinite(measured),
        "has a sigma or weight that is missing, zero or negative. Give it one above 0": ~has_weight,
        "has no logarithm. Add an `offset`, or leave out `transform`": lacks_logarithm,
    }
    for fault, is_faulty in faults.items():
        if is_faulty.any():
            k = is_faulty.argmax()
            raise TableError(f"the value {measured[k]:g} on line {lines[k]} {fault}")


def _is_not_comparable(values: Floats, observations: Observations) -> NDArray[np.bool_]:
    """Return a mask of the values that are not finite on the scale on which the group compares them."""
    with np.errstate(all="ignore"):
        return ~np.isfinite(observations.compared(values))


def _as_sentence(error: TableError) -> str:
    """Return an error's message with a full stop, or with dots if it ends in a key that awaits a value."""
    return f"{error}..." if str(error).endswith("= ") else f"{error}."
