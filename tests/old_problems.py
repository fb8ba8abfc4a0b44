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
