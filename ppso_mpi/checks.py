"""Checks for single settings. Each takes a setting's name and its value, typed or as text."""

import math
import numbers
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ppso_mpi.errors import InputError, unknown

Check = Callable[[str, Any], Any]

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def is_sequence(value: Any) -> bool:
    if type(value) in (float, int):  # the usual case, and the check below is slow
        return False
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    try:
        if isinstance(value, bool | np.bool_ | np.complexfloating) or is_sequence(value):
            raise TypeError
        parsed = float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number such as 2.5 or 1e-3, not {value!r}.") from None
    if not math.isfinite(parsed):
        raise InputError(f"{name} must be a finite number, not {parsed}.")
    if not low <= parsed <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be {allowed}, not {parsed:g}.")
    return parsed


def non_negative(name: str, value: Any) -> float:
    return number(name, value, low=0)


def positive(name: str, value: Any) -> float:
    parsed = number(name, value)
    if parsed <= 0:
        raise InputError(f"{name} must be above 0, not {parsed:g}.")
    return parsed


def fraction(name: str, value: Any) -> float:
    return number(name, value, 0, 1)


def integer(name: str, value: Any, low: float = -math.inf) -> int:
    """A whole number, also when written `1e6` or `1_000_000`."""
    exact = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if exact or (isinstance(value, str) and re.fullmatch(r"\s*[+-]?\d+(_\d+)*\s*", value)):
        parsed = int(value)
    elif (real := number(name, value)).is_integer():
        parsed = int(real)
    else:
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if parsed < low:
        raise InputError(f"{name} must be at least {low}, not {parsed}.")
    return parsed


def count(name: str, value: Any) -> int:
    parsed = integer(name, value, low=1)
    if parsed > 2**62:
        raise InputError(f"{name} must be at most {2**62:.1e}, not {value}.")
    return parsed


def whole(name: str, value: Any) -> int:
    return integer(name, value, low=0)


def duration(name: str, value: Any) -> float:
    """Seconds, from a number, `90s`, `10m`, `2h`, `1d`, `HH:MM:SS` or Slurm's `D-HH:MM:SS`."""
    text = str(value).strip().lower()
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]?\d):([0-5]?\d(?:\.\d*)?)", text):
        value = sum(float(part or 0) * unit for part, unit in zip(clock.groups(), (86400, 3600, 60, 1)))
    elif amount := re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(s|min|m|h|d)", text):
        value = float(amount[1]) * _SECONDS[amount[2]]
    try:
        return positive(name, value)
    except InputError:
        raise InputError(
            f"{name} must be a time above zero: seconds, 90s, 10m, 2h or HH:MM:SS, not {text!r}."
        ) from None


def switch(name: str, value: Any) -> bool:
    text = str(value).strip().lower()
    if text not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return text in ("true", "yes", "on", "1")


def text(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{name} must be text in quotes, not {value!r}.")
    return value


def one_of(*words: str) -> Check:
    def check(name: str, value: Any) -> str:
        word = str(value).strip().lower()
        if word not in words:
            raise unknown(name, value, words)
        return word

    return check


def pair_of(item: Check) -> Check:
    """Two values; a single one stands for both."""

    def check(name: str, value: Any) -> tuple[Any, Any]:
        values = list(value) if is_sequence(value) else [value, value]
        if len(values) != 2:
            raise InputError(f"{name} must be one number or two, as in [0.9, 0.4], not {value!r}.")
        return item(name, values[0]), item(name, values[1])

    return check


def optional(item: Check) -> Check:
    return lambda name, value: None if value is None else item(name, value)
