"""A real variable that a program receives with few digits takes only the values that can be printed."""

import math
import re
from typing import Any

import numpy as np

from ppso_mpi.errors import InputError
from ppso_mpi.problem.search_space.fixed_width import EXACT_DIGITS, LONGEST_NUMBER, field_format
from ppso_mpi.swarm.scores import Floats

# Python's format specification: fill and alignment, sign, flags, width, grouping, precision and type.
_FORMAT = re.compile(
    r"(?:.?[<>=^])?[-+ ]?z?#?0?(?P<width>\d*)[,_]?(?:\.(?P<digits>\d+))?(?P<type>[a-zA-Z%]?)"
)
_DEFAULT_DIGITS = 6  # of a Python format that has a type and no precision
_MOST_DECIMALS = 300  # ten to a much higher power overflows
# Where formats are compared, as shares of a variable's range. None is a round number.
_SAMPLE_SHARES = (0.0314159265359, 0.2718281828459, 0.7071067811865)
UNFORMATTED = "unformatted"  # the style of a value that has as many digits as fit in `LONGEST_NUMBER`


def shortened(value: Any) -> Any:
    """Return the nearest float that is written in `LONGEST_NUMBER` characters. Other values stay."""
    if not isinstance(value, float):
        return value
    nearest = value = float(value)
    digits = EXACT_DIGITS
    while len(repr(nearest)) > LONGEST_NUMBER:
        digits -= 1
        nearest = float(f"{value:.{digits}g}")
    return nearest


def width_of(style: str) -> int:
    """Return the width that a Python format pads to, or 0."""
    match = _FORMAT.fullmatch(style)
    if not match or not match["width"]:
        return 0
    return int(match["width"])


def rounding_of(style: str) -> str | None:
    """Return the part of a Python format that drops digits, such as `.3f`, or None if it keeps them all."""
    match = _FORMAT.fullmatch(style)
    if not match or not (match["digits"] or match["type"]):
        return None
    digits = int(match["digits"] or _DEFAULT_DIGITS)
    kind = match["type"].lower()
    if kind == "%":
        return f".{digits + 2}f"
    if kind == "f":
        return f".{digits}f"
    if kind == "e":  # one more digit stands before the point
        return f".{digits}e" if digits + 1 < EXACT_DIGITS else None
    return f".{digits}g" if digits < EXACT_DIGITS else None


def as_printed(value: float, style: str) -> float:
    """Return the value that a program reads, if it is written in this style."""
    if style == UNFORMATTED:
        return shortened(value)
    if field := field_format(style):
        return field.rounded(value)
    return float(format(value, style))


def finest(styles: set[str], low: float, high: float) -> str:
    """Return the format that changes values from `low` to `high` the least."""
    samples = [low + (high - low) * share for share in _SAMPLE_SHARES]

    def rounding_error(style: str) -> float:
        return sum(abs(as_printed(sample, style) - sample) for sample in samples)

    return min(sorted(styles), key=rounding_error)


class Rounding:
    """Rounds a variable to the values that the format `style` can print within its bounds.

    The attributes `low` and `high` are the least and the greatest of those values.
    """

    def __init__(self, name: str, style: str, low: float, high: float) -> None:
        self.style = style
        self.low = self._nearest_inside(low, high)
        self.high = self._nearest_inside(high, low)
        if not low <= self.low <= self.high <= high:
            how = "in its narrowest field" if field_format(style) else f"as {style}"
            raise InputError(
                f"no value of {name} from {low:g} to {high:g} can be written {how}. Give more digits."
            )

    def _printed(self, value: float) -> float:
        return as_printed(value, self.style) + 0.0  # adding zero turns -0.0 into 0.0

    def _nearest_inside(self, bound: float, other_bound: float) -> float:
        """Find, by bisection, the printable value nearest to `bound` on the side of `other_bound`."""
        inwards = math.copysign(1, other_bound - bound)

        def prints_inside(value: float) -> bool:
            return inwards * (self._printed(value) - bound) >= 0

        if prints_inside(bound):
            return self._printed(bound)
        outside = bound
        inside = other_bound
        while (middle := (outside + inside) / 2) not in (outside, inside):
            if prints_inside(middle):
                inside = middle
            else:
                outside = middle
        return self._printed(inside)

    def apply(self, values: Floats) -> Floats:
        """Return each value as it is printed, kept within the bounds."""
        return np.array([self._printed(value) for value in values.tolist()]).clip(self.low, self.high)

    def levels(self, most: int) -> Floats | None:
        """Return all printable values, or None if they are unevenly spaced or more than `most`."""
        if not self.style.endswith("f"):
            return None
        decimals = int(self.style.removeprefix(".").removesuffix("f"))
        if decimals > _MOST_DECIMALS:
            return None
        gaps = (self.high - self.low) * 10.0**decimals
        if gaps >= most:
            return None
        return self.apply(np.linspace(self.low, self.high, round(gaps) + 1))
