"""Fitting problems: each a model, its true parameters, where it is sampled, and the noise of its data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, pi, sin
from scipy.integrate import odeint

Model = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Regression(NamedTuple):
    model: Model
    truth: tuple[float, ...]
    times: tuple[float, float, int]
    noise: float  # as a share of the data's deviation


def decays(b: np.ndarray, t: np.ndarray) -> np.ndarray:
    return sum(size * exp(-rate * t) for size, rate in zip(b[::2], b[1::2]))


def peaks(b: np.ndarray, t: np.ndarray) -> np.ndarray:
    return sum(size * exp(-(((t - centre) / width) ** 2)) for size, centre, width in b.reshape(-1, 3))


def rational(b: np.ndarray, t: np.ndarray) -> np.ndarray:
    above = (len(b) + 1) // 2
    return np.polyval(b[:above][::-1], t) / np.polyval([*b[above:][::-1], 1], t)


def wave(period: float, first: float, second: float, t: np.ndarray) -> np.ndarray:
    return first * cos(2 * pi * t / period) + second * sin(2 * pi * t / period)


def chain(b: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The second and third species of A -> B <-> C."""
    rates = np.array([[-b[0], 0, 0], [b[0], -b[1], b[2]], [0, b[1], -b[2]]])
    return odeint(lambda y, _: rates @ y, [b[3], 0, 0], t, rtol=1e-10, atol=1e-12)[:, 1:].ravel()


def epidemic(b: np.ndarray, t: np.ndarray) -> np.ndarray:
    def slopes(y: np.ndarray, _: float) -> tuple[float, float]:
        return -b[0] * y[0] * y[1], b[0] * y[0] * y[1] - b[1] * y[1]

    return odeint(slopes, [1, b[2]], t, rtol=1e-10, atol=1e-13)[:, 1]


def enzyme(b: np.ndarray, t: np.ndarray) -> np.ndarray:
    return odeint(lambda y, _: -b[0] * y / (b[1] + abs(y)), [b[2]], t, rtol=1e-10, atol=1e-12)[:, 0]


REGRESSIONS = {
    "saturation": Regression(lambda b, t: b[0] * (1 - exp(-b[1] * t)), (310, 7e-4), (60, 820, 15), 0.004),
    "quick saturation": Regression(lambda b, t: b[0] * (1 - exp(-b[1] * t)), (170, 0.7), (1, 9, 7), 0.25),
    "two decays": Regression(decays, (4.2, 0.35, 1.6, 2.9), (0, 6, 40), 0.005),
    "three decays": Regression(decays, (0.14, 0.9, 0.7, 3.3, 1.3, 6.1), (0, 1.3, 26), 1e-4),
    "three clean decays": Regression(decays, (0.2, 1.2, 1.1, 3.6, 1.4, 5.5), (0, 1.2, 25), 3e-6),
    "rise and fall": Regression(
        lambda b, t: b[0] + decays(b[1:], t), (0.4, 2.2, 0.011, -1.7, 0.026), (0, 350, 36), 0.008
    ),
    "damped quotient": Regression(
        lambda b, t: exp(-b[0] * t) / (b[1] + b[2] * t), (0.21, 0.007, 0.013), (0.4, 6, 60), 0.12
    ),
    "thermistor": Regression(
        lambda b, t: b[0] * exp(b[1] / (t + b[2])), (0.009, 5600, 320), (45, 130, 18), 3e-4
    ),
    "one peak": Regression(peaks, (8.0, 31.0, 6.0), (0, 80, 60), 0.05),
    "narrow peak": Regression(
        lambda b, t: b[0] / b[1] * exp(-(((t - b[2]) / b[1]) ** 2) / 2), (2.1, 5.2, 533), (480, 590, 40), 0.04
    ),
    "two peaks": Regression(peaks, (55, 24, 7, 80, 61, 11), (0, 100, 120), 0.05),
    "peaks on a slope": Regression(
        lambda b, t: decays(b[:2], t) + peaks(b[2:], t),
        (85, 0.012, 110, 58, 19, 64, 160, 21),
        (1, 230, 230),
        0.06,
    ),
    "blended peaks": Regression(
        lambda b, t: decays(b[:2], t) + peaks(b[2:], t),
        (90, 0.009, 95, 98, 25, 78, 141, 18),
        (1, 230, 230),
        0.06,
    ),
    "lorentzian": Regression(
        lambda b, t: b[0] + b[1] / (1 + ((t - b[2]) / b[3]) ** 2), (3, 12, 4.4, 0.35), (1, 9, 70), 0.05
    ),
    "binding": Regression(
        lambda b, t: b[0] * t ** b[2] / (b[1] ** b[2] + t ** b[2]), (96, 14, 2.3), (1, 60, 20), 0.04
    ),
    "inhibition": Regression(
        lambda b, t: b[0] * (t**2 + b[1] * t) / (t**2 + b[2] * t + b[3]),
        (0.23, 0.25, 0.15, 0.17),
        (0.07, 3.5, 14),
        0.06,
    ),
    "quadratic ratio": Regression(rational, (2.0, -0.16, 3.1e-3, -2.1e-3, 2.6e-5), (8, 340, 120), 0.005),
    "cubic ratio": Regression(
        rational, (1.3, -0.14, 4.6e-3, -1.7e-6, -5e-3, 2.7e-4, -1.4e-7), (15, 800, 200), 0.015
    ),
    "mobility": Regression(rational, (1100, 1350, 520, 68, 0.92, 0.41, 0.045), (-3, 2.3, 40), 0.03),
    "logistic": Regression(
        lambda b, t: b[0] / (1 + exp(b[1] - b[2] * t)), (64, 3.1, 0.08), (8, 80, 11), 0.04
    ),
    "richards": Regression(
        lambda b, t: b[0] / (1 + exp(b[1] - b[2] * t)) ** (1 / b[3]), (820, 4.6, 0.68, 1.4), (1, 16, 16), 0.08
    ),
    "gompertz": Regression(
        lambda b, t: b[0] * exp(-b[1] * exp(-b[2] * t)), (45, 7.5, 0.22), (0, 30, 25), 0.03
    ),
    "power": Regression(lambda b, t: b[0] * t ** b[1], (0.9, 3.4), (1.2, 1.8, 7), 0.02),
    "shifted power": Regression(
        lambda b, t: b[0] * (b[1] + t) ** (-1 / b[2]), (-1900, 39, 0.97), (7, 13, 140), 0.003
    ),
    "step": Regression(
        lambda b, t: b[0] - b[1] * t - np.arctan(b[2] / (t - b[3])) / pi,
        (0.25, -8e-6, 1050, -210),
        (-4500, -480, 28),
        0.03,
    ),
    "ringing": Regression(
        lambda b, t: b[0] * exp(-b[1] * t) * cos(b[2] * t + b[3]), (2.5, 0.3, 3.1, 0.8), (0, 8, 80), 0.05
    ),
    "two cycles": Regression(
        lambda b, t: b[0] + wave(12, b[1], b[2], t) + wave(*b[3:6], t) + wave(*b[6:], t),
        (9, 2.8, 0.7, 51, -1.4, 0.6, 23, 0.4, 1.7),
        (1, 180, 180),
        0.7,
    ),
    "reaction chain": Regression(chain, (0.8, 0.3, 0.07, 5.0), (0, 15, 20), 0.03),
    "epidemic": Regression(epidemic, (0.6, 0.18, 2e-3), (0, 50, 30), 0.04),
    "enzyme": Regression(enzyme, (1.8, 6.0, 25.0), (0, 30, 20), 0.01),
}
