"""A group of measured values, which a fit compares with simulated ones."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.swarm.scores import Floats


@dataclass(frozen=True, eq=False)
class Observations:
    """One group of measured values."""

    name: str
    measured: Floats
    weights: Floats  # each multiplies its residual
    at: NDArray[Any] | None = None  # numbers, labels, or for dates the seconds since 1970
    is_dated: bool = False
    log_offset: float | None = None  # if set, log(value + this) is compared

    def compared(self, values: Floats) -> Floats:
        """Return measured or simulated values on the scale on which they are compared."""
        if self.log_offset is None:
            return values
        return np.log(values + self.log_offset)

    def residuals(self, simulated: Floats) -> Floats:
        """Return the weighted differences, simulated less measured."""
        return self.weights * (self.compared(simulated) - self.compared(self.measured))

    def describe(self) -> dict[str, Any]:
        """Return what a run file keeps, so that a resume notices other data."""
        return {
            "count": len(self.measured),
            "measured": _checksum(self.measured),
            "weights": _checksum(self.weights),
            "at": None if self.at is None else _checksum(self.at),
            "log_offset": self.log_offset,
        }


def _checksum(array: NDArray[Any]) -> str:
    return f"checksum {zlib.crc32(array.tobytes()):08x}"
