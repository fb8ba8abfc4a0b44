"""Writing a number with as many digits as fit in a field of fixed width, as a PEST template needs."""

import functools
import math
from typing import NamedTuple

# Many solvers read no more of a number than this. CalculiX cuts off the rest, and with it the exponent.
LONGEST_NUMBER = 20  # characters
EXACT_DIGITS = 17  # this many significant digits give back any float
# In a narrower field, ".25" and "25." gain a digit that matters. In a wider one they would only upset JSON.
_NARROWEST_PLAIN_FIELD = 8
_SURE_DIGITS = 14  # that survive a little arithmetic
_STYLE_PREFIX = "field "


class FieldFormat(NamedTuple):
    """How a variable reaches a program: times `scale`, plus `offset`, and rounded to fit in `width`."""

    width: int  # of its narrowest field
    scale: float = 1.0
    offset: float = 0.0
    allows_exponents: bool = True

    @property
    def style(self) -> str:
        """The format as one text, which a run file can keep."""
        return f"{_STYLE_PREFIX}{self.width} {self.scale!r} {self.offset!r} {int(self.allows_exponents)}"

    def received(self, value: float) -> float:
        """Return the number that the program is given for a value. It is infinite if none fits."""
        scaled = value * self.scale + self.offset
        text = number_text(scaled, self.width, self.allows_exponents)
        return math.copysign(math.inf, scaled) if text is None else float(text)

    def rounded(self, value: float) -> float:
        """Return the value that the program's number stands for."""
        received = self.received(value)
        if (self.scale, self.offset) == (1.0, 0.0):
            return received
        meant = (received - self.offset) / self.scale
        # Scaling there and back would turn 0.1 into 0.09999999999999999.
        size = abs(meant) + abs(self.offset / self.scale)
        if not 0 < size < math.inf:
            return meant
        tidy = round(meant, _SURE_DIGITS - math.ceil(math.log10(size)))
        return tidy if self.received(tidy) == received else meant


@functools.lru_cache(maxsize=4096)
def field_format(style: str) -> FieldFormat | None:
    """Return the format that has this `style`, or None if it is a style of another kind."""
    if not style.startswith(_STYLE_PREFIX):
        return None
    width, scale, offset, allows_exponents = style.removeprefix(_STYLE_PREFIX).split()
    return FieldFormat(int(width), float(scale), float(offset), allows_exponents == "1")


def number_text(value: float, width: int, allows_exponents: bool = True) -> str | None:
    """Return the nearest number that fits in `width`, filled up with zeros, or None if it is too large.

    It has a decimal point if there is room, since without one Fortran may shift it.
    """
    if not math.isfinite(value):
        return None
    room = min(width, LONGEST_NUMBER) if allows_exponents else width
    plain = room >= _NARROWEST_PLAIN_FIELD and _with_point(value, room, allows_exponents, is_terse=False)
    return (
        plain
        or _with_point(value, room, allows_exponents, is_terse=True)
        or _as_last_resort(value, room, allows_exponents)
    )


def _with_point(value: float, room: int, allows_exponents: bool, is_terse: bool) -> str | None:
    """Return the number with the most digits that fits. If it `is_terse`, a point needs no 0 beside it."""
    sign = "-" if value < 0 else ""
    for count in range(min(room, EXACT_DIGITS), 0, -1):
        digits, exponent = _digits_and_exponent(abs(value), count)
        forms = [(_positional(digits, exponent), "")]
        if allows_exponents:
            forms.append((f"{digits[0]}.{digits[1:] or '0'}", f"e{exponent}"))
        if is_terse:
            forms += [(mantissa.strip("0"), ending) for mantissa, ending in forms if digits != "0"]
        elif exponent >= 0:  # a whole number that just fits would lose several digits to an exponent
            forms.append((_positional(digits, exponent).rstrip("0"), ""))
        for mantissa, ending in forms:
            spare = room - len(sign + mantissa + ending)
            if spare >= 0 and math.isfinite(float(mantissa + ending)):
                return sign + mantissa + "0" * min(spare, LONGEST_NUMBER) + ending
    return None


def _digits_and_exponent(size: float, count: int) -> tuple[str, int]:
    """Return at most `count` significant digits, with none that is needless, and the power of the first."""
    text = f"{size:.{count - 1}e}"
    if count > EXACT_DIGITS - 2 and float(text) == size:
        shorter = f"{size:.{count - 2}e}"
        if float(shorter) == size:
            return _digits_and_exponent(size, count - 1)
    mantissa, _, exponent = text.partition("e")
    return mantissa.replace(".", "").rstrip("0") or "0", int(exponent)


def _positional(digits: str, exponent: int) -> str:
    """Return a number with no exponent, and a digit on each side of its point."""
    if exponent < 0:
        return "0." + "0" * (-exponent - 1) + digits
    whole = digits[: exponent + 1].ljust(exponent + 1, "0")
    return f"{whole}.{digits[exponent + 1 :] or '0'}"


def _as_last_resort(value: float, room: int, allows_exponents: bool) -> str | None:
    """Return a number that has no point, or 0 for a tiny one that has no room for its first digit."""
    digits, exponent = _digits_and_exponent(abs(value), 1)
    whole = f"{value:.0f}"
    if abs(value) >= 1 and len(whole) <= room:
        return whole
    with_exponent = f"{'-' if value < 0 else ''}{digits}e{exponent}"
    if allows_exponents and len(with_exponent) <= room and math.isfinite(float(with_exponent)):
        return with_exponent
    return "0.".ljust(min(room, LONGEST_NUMBER), "0") if abs(value) < 1 else None
