"""The left sides of equations of prior information, which need no run of the model."""

import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ppso_mpi.swarm.scores import Floats


class Term(NamedTuple):
    """A factor times a parameter, or times its logarithm to base 10."""

    factor: float
    parameter: str
    is_logged: bool

    def value(self, point: Mapping[str, Any]) -> float:
        value = point[self.parameter]
        if not self.is_logged:
            return self.factor * value
        return self.factor * math.log10(value) if value > 0 else math.nan  # a narrow field may round it to 0


@dataclass(frozen=True, eq=False)
class Equations:
    """Gives the simulated values of a group of prior information."""

    left_sides: Sequence[Sequence[Term]]
    file = None

    def values(self, point: Mapping[str, Any]) -> Floats:
        """Return each left side at a point, which has the parameters by name."""
        return np.array([sum(term.value(point) for term in terms) for terms in self.left_sides])

    def describe(self) -> dict[str, Any]:
        """Return what a run file keeps, so that a resume notices other equations."""
        plain = [[tuple(term) for term in terms] for terms in self.left_sides]
        return {"equations": f"checksum {zlib.crc32(ascii(plain).encode()):08x}"}
