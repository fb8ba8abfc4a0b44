"""The problems of the run files in data/. Those files hold their values, so never change them."""

import math

from ppso_mpi import Choice, Integer, Real

VALLEY_BOX = [(-5, 5)] * 8
TYPED_BOX = {"rate": Real(1e-4, 10, log=True), "w": (0, 4), "n": Integer(0, 20), "kind": Choice(["a", "b"])}


def valley(x):
    """Narrow, skewed and creased: only a search that has learned its shape makes headway."""
    sums = [sum(math.cos(1 + i * (j + 0.5)) * (x[j] - 0.3 * j + 1) for j in range(8)) for i in range(8)]
    return sum(3**i * abs(each) for i, each in enumerate(sums))


def typed(x):
    if x["n"] == 13:
        raise ArithmeticError("unlucky")
    return (math.log10(x["rate"]) + 2) ** 2 + (x["w"] - 1) ** 2 + abs(x["n"] - 7) + (x["kind"] == "a")


def typed_limit(x):
    return 2 - x["w"] - x["rate"]


def decay_misses(x):
    return [x[0] * math.exp(-x[1] * t) - 3 * math.exp(-0.4 * t) + 0.01 * math.sin(40 * t) for t in range(12)]


def typed_pair(x):
    return typed(x), x["n"]


def redundant_misses(x):
    """Only the product of the first two parameters matters, and the third would like to pass its bound."""
    return [x[0] * x[1] * t + x[2] - 2 * t - 1.5 - 0.3 * math.sin(t / 4) for t in range(40)]


def jittery(x):
    """The jitter depends on the last digits of x, so the run is noisy and yet repeatable."""
    return (x[0] - 1) ** 2 + (x[1] + 2) ** 2 + 0.1 * math.sin(1e9 * (x[0] + x[1]))


MATERIALS = [{"stiffness": 1.0}, {"stiffness": 2.0}, {"stiffness": 4.0}]
MATERIAL_BOX = {"depth": (0, 5), "material": Choice(MATERIALS)}


def sag(x, load):
    return abs(load / x["material"]["stiffness"] - 0.25) + (x["depth"] - 2) ** 2


def decay_limit(x):
    return x[0] + x[1] - 5.5
