"""A group of measured values, which a fit compares with simulated ones."""

import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.swarm.scores import Floats

_ROUNDING = 1e-12  # as a share of the greatest value. A spread or a mean below it is 0 but for rounding


@dataclass(frozen=True, eq=False)
class Observations:
    """One group of measured values."""

    name: str
    measured: Floats
    weights: Floats  # each multiplies its residual
    at: NDArray[Any] | None = None  # numbers, labels, or for dates the seconds since 1970
    is_dated: bool = False
    log_offset: float | None = None  # if set, log(value + this) is compared
    is_path: bool = False  # whether `at` goes up and down, so that rows at one position are no replicates
    row_numbers: Floats | None = None  # in their table, from 1, where fitted and held-back rows share one
    # Whether it has no weight, and is only there for its simulated values. The measured ones may be made up.
    is_carried: bool = False

    @property
    def positions(self) -> NDArray[Any]:
        """Where to show each value: at its `at`, or else at its number."""
        if self.at is not None:
            return self.at
        return np.arange(1.0, len(self.measured) + 1) if self.row_numbers is None else self.row_numbers

    def compared(self, values: Floats) -> Floats:
        """Return measured or simulated values on the scale on which they are compared."""
        if self.log_offset is None:
            return values
        return np.log(values + self.log_offset)

    def is_not_comparable(self, values: Floats) -> NDArray[np.bool_]:
        """Return a mask of the values that are not finite on the scale on which they are compared."""
        with np.errstate(all="ignore"):
            return ~np.isfinite(self.compared(values))

    def residuals(self, simulated: Floats) -> Floats:
        """Return the weighted differences, simulated less measured."""
        return self.weights * (self.compared(simulated) - self.compared(self.measured))

    def as_predicted(self) -> "Observations":
        """Return the group whose residuals an emulator is to predict. A made-up 1e30 would swamp those."""
        return replace(self, measured=np.zeros(len(self.measured))) if self.is_carried else self

    def describe(self) -> dict[str, Any]:
        """Return what a run file keeps, so that a resume notices other data."""
        return {
            "count": len(self.measured),
            "measured": _checksum(self.measured),
            "weights": _checksum(self.weights),
            "at": None if self.at is None else _checksum(self.at),
            "log_offset": self.log_offset,
        }


def varies(values: Floats) -> bool:
    """Return whether the values differ by more than rounding."""
    return bool(np.ptp(values) > _ROUNDING * abs(values).max())


def has_mean(values: Floats) -> bool:
    """Return whether the values' mean differs from 0 by more than rounding."""
    return bool(abs(values.mean()) > _ROUNDING * abs(values).max())


def _checksum(array: NDArray[Any]) -> str:
    return f"checksum {zlib.crc32(array.tobytes()):08x}"
