"""The cheapest cylindrical pressure vessel: a constrained design with integer plate thicknesses.

The best known cost is 6059.714, at 13 and 7 sixteenths of an inch, radius 42.098 and length 176.637.

    python examples/pressure_vessel.py
"""

import math

from ppso_mpi import Integer, Real, Result, minimize

Design = dict[str, float]
VARIABLES = {
    "shell": Integer(1, 99),
    "head": Integer(1, 99),
    "radius": Real(10, 200),
    "length": Real(10, 200),
}


def cost(x: Design) -> float:
    shell, head, radius, length = x["shell"] / 16, x["head"] / 16, x["radius"], x["length"]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return material + shell**2 * (3.1661 * length + 19.84 * radius)


def too_thin(x: Design) -> list[float]:
    return [0.0193 * x["radius"] - x["shell"] / 16, 0.00954 * x["radius"] - x["head"] / 16]


def too_small(x: Design) -> float:
    volume = math.pi * x["radius"] ** 2 * (x["length"] + 4 / 3 * x["radius"])
    return 1 - volume / 1_296_000


def design(seed: int) -> Result:
    return minimize(cost, VARIABLES, constraints=[too_thin, too_small], seed=seed, max_evals=5000)


if __name__ == "__main__":
    result = design(seed=1)
    print(f"cost {result.fun:.3f} at {result.x}")
