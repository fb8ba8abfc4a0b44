"""Small operations for compiled code, which must not allocate. Each loop compiles to vector instructions."""

from ppso_mpi.swarm.intrinsics import LANES, lane_sum
from ppso_mpi.swarm.pipeline import helper
from ppso_mpi.swarm.scores import Floats


@helper
def clamp(value: float, low: float, high: float) -> float:
    """Return the value, limited to a range. NaN becomes `low`, so even an overflow ends inside the box."""
    value = value if value > low else low
    return value if value < high else high


@helper
def total(values: Floats) -> float:
    """Return the sum of a contiguous array, added in an order that is the same on every CPU."""
    result = lane_sum(values)
    for j in range(len(values) - len(values) % LANES, len(values)):
        result += values[j]
    return result


@helper
def copy(source: Floats, target: Floats) -> None:
    """Fill `target` from the start of `source`."""
    for j in range(len(target)):
        target[j] = source[j]


@helper
def fill(target: Floats, value: float) -> None:
    for j in range(len(target)):
        target[j] = value
