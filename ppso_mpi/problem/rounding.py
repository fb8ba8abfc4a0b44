"""A real variable that a program receives with few digits takes only the values that can be printed."""

import math
import re

import numpy as np

from ppso_mpi.errors import InputError
from ppso_mpi.swarm.scores import Floats

_FORMAT = re.compile(
    r"(?:.?[<>=^])?[-+ ]?z?#?0?(?P<width>\d*)[,_]?(?:\.(?P<digits>\d+))?(?P<type>[a-zA-Z%]?)"
)


def width_of(style: str) -> int:
    """The width that a Python format pads to, or 0."""
    match = _FORMAT.fullmatch(style)
    return int(match["width"] or 0) if match else 0


def rounding_of(style: str) -> str | None:
    """The part of a Python format that drops digits, such as `.3f`. None if it keeps them all."""
    match = _FORMAT.fullmatch(style)
    if not match or not (match["digits"] or match["type"]):
        return None
    digits, kind = int(match["digits"] or 6), match["type"].lower()
    if kind == "%":
        return f".{digits + 2}f"
    kind = kind if kind in ("e", "f") else "g"
    return None if kind != "f" and digits + (kind == "e") >= 17 else f".{digits}{kind}"


def finest(styles: set[str], low: float, high: float) -> str:
    samples = [low + (high - low) * share for share in (0.0314159265359, 0.2718281828459, 0.7071067811865)]
    return min(sorted(styles), key=lambda style: sum(abs(float(format(x, style)) - x) for x in samples))


class Rounding:
    def __init__(self, name: str, style: str, low: float, high: float) -> None:
        self.style = style
        self.low, self.high = self._nearest_inside(low, high), self._nearest_inside(high, low)
        if not low <= self.low <= self.high <= high:
            raise InputError(
                f"no value of {name} from {low:g} to {high:g} can be written as {style}. Give more digits."
            )

    def _printed(self, value: float) -> float:
        return float(format(value, self.style)) + 0.0

    def _nearest_inside(self, bound: float, other: float) -> float:
        """By bisection, the printable value next to `bound` on the side of `other`."""
        side, outside, inside = math.copysign(1, other - bound), bound, other
        if side * (self._printed(bound) - bound) >= 0:
            return self._printed(bound)
        while (middle := (outside + inside) / 2) not in (outside, inside):
            if side * (self._printed(middle) - bound) >= 0:
                inside = middle
            else:
                outside = middle
        return self._printed(inside)

    def apply(self, values: Floats) -> Floats:
        return np.array([self._printed(value) for value in values.tolist()]).clip(self.low, self.high)

    def levels(self, most: int) -> Floats | None:
        """Every value, if they are evenly spaced and no more than `most`."""
        if not self.style.endswith("f") or (digits := int(self.style[1:-1])) > 300:
            return None
        gaps = (self.high - self.low) * 10.0**digits
        return self.apply(np.linspace(self.low, self.high, round(gaps) + 1)) if gaps < most else None
