"""A group of measurements, and how a program's output is matched to them."""

import dataclasses
import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.errors import EvaluationError, InputError
from ppso_mpi.messages import listed
from ppso_mpi.problem.observations import Observations
from ppso_mpi.readings.reading import Found, Reading
from ppso_mpi.swarm.scores import Floats
from ppso_mpi.tables import cells
from ppso_mpi.tables.cells import Ambiguous, TableError
from ppso_mpi.tables.columns import Column, Table, TableSpec, read_table

UNITS = {"seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": 86400.0}
_USUAL_MARKERS = [-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999]
_USUAL_MARKERS += [9999, 99999, 999.9, 9999.9, 1e20, 1e30, -1e30]
_SLACK = 1e-6  # of the size of `at`: its last printed digit is no extrapolation


class Scale(NamedTuple):
    """A sigma or a weight: a number, a share of each measured value, or a column of the measured table."""

    number: float = 1.0
    is_relative: bool = False
    column: Column | None = None


@dataclass(frozen=True)
class GroupSpec:
    name: str
    measured: TableSpec | Sequence[float]
    simulated: TableSpec | Reading
    sigma: Scale | None = None
    weight: Scale | None = None
    range: tuple[Any, Any] = (None, None)
    log_offset: float | None = None


class Match(NamedTuple):
    values: Floats  # at the measured points
    notes: list[str]


class Group:
    def __init__(self, spec: GroupSpec, folder: Path) -> None:
        self.spec, self.notes, self._has_matched = spec, list[str](), False
        try:
            self.observations = self._read_measured(folder)
        except TableError as error:
            raise InputError(f"observations.{spec.name}.measured: {_sentence(error)}") from None

    def describe(self) -> dict[str, Any]:
        """What decides which simulated numbers are taken."""
        fields = dataclasses.asdict(self.spec.simulated)
        return {key: value for key, value in fields.items() if value}

    def _read_measured(self, folder: Path) -> Observations:
        spec, source = self.spec, self.spec.measured
        columns = [each.column for each in (spec.sigma, spec.weight) if each and each.column is not None]
        if isinstance(source, TableSpec):
            table = _dated(read_table(folder / Path(source.file or "").expanduser(), source, columns), source)
            _check_markers(table.columns[0], source)
        else:
            table = Table(
                [np.array(source, dtype=float)], None, None, False, np.arange(1, len(source) + 1), []
            )
        self._table, (measured, *extra) = table, table.columns
        weights = np.ones(len(measured))
        for scale, power in ((spec.sigma, -1.0), (spec.weight, 1.0)):
            if scale:
                # Beside a logarithm, a share of the value is a constant.
                relative = abs(measured) if scale.is_relative and spec.log_offset is None else 1.0
                with np.errstate(divide="ignore"):
                    weights *= (
                        extra.pop(0)
                        if scale.column is not None
                        else np.full(len(measured), scale.number) * relative
                    ) ** power
        is_inside, is_gap = self._in_range(table), np.isnan(measured)
        self._rows = rows = np.flatnonzero(is_inside & ~is_gap & (weights != 0))
        if table.at is not None:  # so that the order of the rows makes no difference
            self._rows = rows = rows[np.lexsort((measured[rows], table.at[rows]))]
        at = None if table.at is None else table.at[rows]
        observations = Observations(
            spec.name, measured[rows], weights[rows], at, table.kind == "dates", spec.log_offset
        )
        self._check(observations, table.lines[rows])
        left_out = {
            "gaps": is_gap & is_inside,
            "outside the range": ~is_inside,
            "with no weight": (weights == 0) & is_inside & ~is_gap,
        }
        self.notes = [
            f"{len(rows):,} value{'s' * (len(rows) > 1)} from {observations.measured.min():g} to "
            f"{observations.measured.max():g}"
            + ("" if at is None else f", at {self.shown(at[0])} to {self.shown(at[-1])}"),
            *(f"left out: {each.sum():,} {why}" for why, each in left_out.items() if each.any()),
            *table.notes,
        ]
        return observations

    def _check(self, found: Observations, lines: NDArray[Any]) -> None:
        if not len(lines):
            raise TableError(
                "no value is left once the gaps and the rows outside `range` are dropped. Check `range`"
            )
        with np.errstate(all="ignore"):
            faults = {
                "is not finite. Add it to `missing`": ~np.isfinite(found.measured),
                "has a sigma or weight that is missing, zero or negative. Give it one above 0": ~(
                    (found.weights > 0) & np.isfinite(found.weights)
                ),
                "has no logarithm. Add an `offset`, or leave out `transform`": ~np.isfinite(
                    found.compared(found.measured)
                ),
            }
        for fault, is_faulty in faults.items():
            if is_faulty.any():
                k = is_faulty.argmax()
                raise TableError(f"the value {found.measured[k]:g} on line {lines[k]} {fault}")

    def _in_range(self, table: Table) -> NDArray[np.bool_]:
        """With no `at`, the range is of row numbers. A day with no time counts whole."""
        is_inside, at = (
            np.ones(len(table.lines), dtype=bool),
            np.arange(1, len(table.lines) + 1) if table.at is None else table.at,
        )
        for end, side in zip(self.spec.range, (1, -1)):
            if end is None:
                continue
            if table.kind == "labels" or isinstance(end, str) != (table.kind == "dates"):
                raise TableError(
                    f"`range` has {end!r}, but `at` holds {table.kind or 'nothing'}. Give the range in the "
                    f"same form"
                )
            if isinstance(end, str):
                end = _date(end) + (86399.999 if side < 0 and ":" not in end else 0)
            is_inside &= side * (at - end) >= 0
        return is_inside

    def shown(self, position: Any) -> str:
        if self._table.kind != "dates":
            return f"{position:.10g}" if self._table.kind == "numbers" else repr(str(position))
        return (
            (dt.datetime(1970, 1, 1) + dt.timedelta(seconds=float(position)))
            .isoformat(" ")
            .removesuffix(" 00:00:00")
        )

    def match(self, read: Callable[[Reading], Found], path_of: Callable[[str | None], Path]) -> Match:
        """The simulated value for each measured one."""
        spec, source = self.spec, self.spec.simulated
        try:
            if isinstance(source, Reading):
                found = read(source)
                values, notes = (
                    np.full(len(self._rows), found.value),
                    [f"{found.value!r} from: {found.line.strip()}"],
                )
            else:
                table = _dated(read_table(path_of(source.file), source), source)
                values, how = self._matched(table, source.name)
                notes = [f"{len(table.lines):,} rows, {how}", *table.notes]
            with np.errstate(all="ignore"):
                is_bad = ~np.isfinite(self.observations.compared(values))
            if is_bad.any():
                k, at = is_bad.argmax(), self.observations.at
                place = "" if at is None else f" at {self.shown(at[k])}"
                raise TableError(
                    f"the value{place} is {values[k]:g}"
                    + ", which has no logarithm" * bool(np.isfinite(values[k]))
                )
        except TableError as error:
            where = f"observations.{spec.name}.simulated"
            if (
                isinstance(error, Ambiguous) and not self._has_matched
            ):  # the set-up is at fault, not the point
                raise InputError(f"{where}: {_sentence(error)}") from None
            raise EvaluationError(f"{where}: {error}") from None
        self._has_matched = True
        return Match(values, notes)

    def _matched(self, table: Table, name: str) -> tuple[Floats, str]:
        ours, wanted, values = self._table, self.observations.at, table.columns[0]
        if table.at is None or wanted is None:
            if len(values) != len(ours.lines):
                raise TableError(
                    f"{name} has {len(values):,} rows for {len(ours.lines):,} measured ones. Give both "
                    f"tables an `at`"
                )
            return values[self._rows], "matched row by row"
        if table.kind != ours.kind:
            fix = 'Check both, or add start = "2020-01-01" and unit = "days" to count from a date'
            raise Ambiguous(
                f"`at` holds {table.kind} in {name}, but {ours.kind} in the measured table. {fix}"
            )
        if table.has_zone != ours.has_zone and not (
            self.spec.simulated.start if isinstance(self.spec.simulated, TableSpec) else None
        ):
            raise Ambiguous(
                "only one of the two tables has dates with a time zone. Give both a zone, or neither"
            )
        if ours.kind == "labels":
            return _by_label(table.at, values, wanted, name), "matched by label"
        return self._interpolated(table.at, values, wanted, name)

    def _interpolated(self, at: Floats, values: Floats, wanted: Floats, name: str) -> tuple[Floats, str]:
        order = at.argsort(kind="stable")
        at, values = at[order], values[order]
        # A solver may write a time twice where the value jumps, but not again and again.
        clashes = np.flatnonzero((at[1:] == at[:-1]) & (values[1:] != values[:-1]))
        if len(clashes) > 0.1 * len(at):
            raise TableError(
                f"{name} has different values at {self.shown(at[clashes[0]])}, and at {len(clashes) - 1:,} "
                f"more. Write one series"
            )
        slack = (
            1e-3
            if self._table.kind == "dates"
            else _SLACK * abs(wanted[[0, -1]]).clip(_SLACK * np.ptp(wanted))
        )
        if (np.array((at[0] - wanted[0], wanted[-1] - at[-1])) > slack).any():
            raise TableError(
                f"{name} covers {self.shown(at[0])} to {self.shown(at[-1])}, but the measurements go from "
                f"{self.shown(wanted[0])} to {self.shown(wanted[-1])}. Simulate all of that, or set `range`"
            )
        between = int(np.count_nonzero(~np.isin(wanted, at)))
        return np.interp(
            wanted, at, values
        ), f"interpolated at {between:,} of the measured points" if between else "matched exactly"


def _sentence(error: TableError) -> str:
    return f"{error}..." if str(error).endswith("= ") else f"{error}."


def _date(text: str) -> float:
    seconds = float(cells.dates((text,), None, "the config file")[0][0])
    if np.isnan(seconds):
        raise Ambiguous(f"{text!r} is not a date. Write it as 2020-12-31")
    return seconds


def _dated(table: Table, spec: TableSpec) -> Table:
    """With `start`, numbers count from that date."""
    if not spec.start:
        return table
    if table.kind != "numbers" or table.at is None:
        raise Ambiguous(
            f"`start` is for an `at` that holds numbers, unlike that of {spec.name}. Leave it out"
        )
    return table._replace(at=_date(spec.start) + UNITS[spec.unit or "days"] * table.at, kind="dates")


def _check_markers(values: Floats, spec: TableSpec) -> None:
    """A number such as -9999, far from all the others, is more likely a gap than a measurement."""
    is_usual = np.isin(values, _USUAL_MARKERS)
    rest = values[~is_usual & np.isfinite(values)]
    if spec.missing is None and is_usual.any() and len(rest):
        for marker in np.unique(values[is_usual]):
            if (
                not rest.min() - 2 * np.ptp(rest) <= marker <= rest.max() + 2 * np.ptp(rest)
                or marker < 0 <= rest.min()
            ):
                raise Ambiguous(
                    f"{marker:g} in {spec.name} looks like the mark of a gap. If so, add missing = "
                    f"{marker:g}. If it is a measurement, add missing = []"
                )


def _by_label(labels: NDArray[Any], values: Floats, wanted: NDArray[Any], name: str) -> Floats:
    known: dict[str, float] = {}
    for label, value in zip(labels.tolist(), values.tolist()):
        if known.setdefault(label, value) != value and label in wanted:
            raise TableError(f"{name} has different values for {label!r}. Write each label once")
    if absent := [repr(label) for label in dict.fromkeys(wanted.tolist()) if label not in known]:
        raise TableError(
            f"{name} has no row for {listed(absent)}. It has {listed([repr(each) for each in known])}"
        )
    return np.array([known[label] for label in wanted.tolist()])
