"""What a config file says of a group of observations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from ppso_mpi.tables.spec import Column, TableSpec


class Scale(NamedTuple):
    """A sigma or a weight: a number, a share of each measured value, or a column of the measured table."""

    number: float = 1.0
    is_relative: bool = False  # True if `number` is a share
    column: Column | None = None


class Listed(NamedTuple):
    """Measured values that a PEST control file lists, each with its name and its weight."""

    names: Sequence[str]
    values: Sequence[float]
    weights: Sequence[float]


class SimulatedSource(Protocol):
    """Where simulated values come from that are in no table. The program knows how to get them."""

    @property
    def file(self) -> str | None:
        """The file that holds it, if any does."""

    def describe(self) -> dict[str, Any]:
        """Return what a run file keeps, so that a resume notices another source."""


@dataclass(frozen=True)
class GroupSpec:
    """One [observations.NAME] section of a config file."""

    name: str
    measured: TableSpec | Listed | Sequence[float]
    simulated: TableSpec | SimulatedSource
    sigma: Scale | None = None  # divides each residual
    weight: Scale | None = None  # multiplies each residual
    range: tuple[Any, Any] = (None, None)  # the first and last position to use. None is an open end.
    log_offset: float | None = None  # if set, log(value + this) is compared
    aggregate: str | None = None  # "mean" or the like, or "none" to say that each is of one moment
    match: str | None = None  # "path", "exact", or "sorted" to say that the order of the rows means nothing
    validate: tuple[Any, Any] | bool = False  # the positions to hold back, as in `range`. True for all rows
    is_carried: bool = False  # whether its rows have no weight, and are read only for their simulated values

    @property
    def is_aggregated(self) -> bool:
        """Whether each measurement is of a period."""
        return self.aggregate not in (None, "none")

    @property
    def is_path(self) -> bool:
        """Whether the tables are matched branch by branch."""
        return self.match == "path"
