"""A group of measurements, and how a program's output is matched to them."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ppso_mpi.errors import Doubt, EvaluationError, InputError
from ppso_mpi.readings.reading import Found
from ppso_mpi.swarm.scores import Floats
from ppso_mpi.tables.columns import read_table
from ppso_mpi.tables.marks import outlier_doubts
from ppso_mpi.tables.matching.alignment import align
from ppso_mpi.tables.matching.measured import Measured
from ppso_mpi.tables.matching.scales import Side
from ppso_mpi.tables.matching.spec import GroupSpec
from ppso_mpi.tables.positions import format_position
from ppso_mpi.tables.spec import Ambiguous, TableError, TableSpec


class Match(NamedTuple):
    """What one evaluation simulated for a group."""

    values: Floats  # one for each measured value
    notes: Sequence[str]  # on how they were read and matched
    doubts: Sequence[Doubt]


class Group:
    """A group's measured values, which are read once, and their matching to each evaluation's output.

    Attributes:
        spec: What the config file says of the group.
        observations: The measured values that the fit uses, with their weights and positions.
        notes: What `check` prints on how they were read.
        doubts: The reasons to doubt them.
    """

    def __init__(self, spec: GroupSpec, folder: Path) -> None:
        """Read the measured values. A relative path to them starts from `folder`."""
        self.spec = spec
        self._has_matched = False
        try:
            self._measured = Measured(spec, folder)
        except TableError as error:
            raise InputError(f"observations.{spec.name}.measured: {_as_sentence(error)}") from None
        self.observations = self._measured.observations
        self.notes = self._measured.notes()
        self.doubts = self._measured.doubts

    def describe(self) -> dict[str, Any]:
        """Return the keys that decide which simulated numbers are taken, so that a resume notices others."""
        spec = self.spec
        keys = spec.simulated.describe() | {
            "aggregate": spec.aggregate if spec.is_aggregated else None,
            "match": spec.match if spec.is_path else None,
            "measured_timezone": self._measured.spec.timezone,
            "measured_unit": None if self._measured.spec.start else self._measured.spec.unit,
        }
        return {key: value for key, value in keys.items() if value}

    def format_position(self, position: Any) -> str:
        """Return one of the group's positions as a message shows it."""
        return format_position(position, self._measured.table.kind)

    def match(self, value_of: Callable[[Any], Found], path_of: Callable[[str | None], Path]) -> Match:
        """Return the simulated value for each measured one.

        Args:
            value_of: Gives the evaluation's single value from a source.
            path_of: Gives the path of a file that the evaluation wrote, or for None that of its stdout.
        """
        source = self.spec.simulated
        try:
            if isinstance(source, TableSpec):
                match = self._match_table(path_of(source.file), source)
            else:
                match = self._match_value(value_of(source))
            self._check_simulated(match.values)
        except TableError as error:
            where = f"observations.{self.spec.name}.simulated"
            is_setup_at_fault = isinstance(error, Ambiguous) and not self._has_matched
            if is_setup_at_fault:
                raise InputError(f"{where}: {_as_sentence(error)}") from None
            raise EvaluationError(f"{where}: {error}") from None
        self._has_matched = True
        return match

    def _match_value(self, found: Found) -> Match:
        """Match one simulated value to all the measured ones."""
        values = np.full(len(self.observations.measured), found.value)
        return Match(values, [f"{found.value!r} from: {found.line.strip()}", *found.notes], found.doubts)

    def _match_table(self, path: Path, source: TableSpec) -> Match:
        table = read_table(path, source, other_kind=self._measured.table.kind)
        values, how, doubts = align(Side(table, source), self._measured, self.spec)
        doubts = [*table.doubts, *doubts]
        if np.isfinite(values).all() and self.spec.log_offset is None:
            doubts += outlier_doubts(values, None, source, usual=self.observations.measured)
        return Match(values, [f"{len(table.lines):,} rows, {how}", *table.notes()], doubts)

    def _check_simulated(self, values: Floats) -> None:
        """Refuse a simulated value that would give no finite residual."""
        is_unusable = self.observations.is_not_comparable(values)
        if not is_unusable.any():
            return
        k = is_unusable.argmax()
        at = self.observations.at
        place = "" if at is None else f" at {self.format_position(at[k])}"
        message = f"the value{place} is {values[k]:g}"
        if np.isfinite(values[k]):
            message += ", which has no logarithm"
        raise TableError(message)


def _as_sentence(error: Exception) -> str:
    """Return an error's message with a full stop, or with dots if it ends in a key that awaits a value."""
    return f"{error}..." if str(error).endswith("= ") else f"{error}."
