"""The share of 16 ranks' time spent evaluating, with 4 swarms x 32 particles and evaluations that sleep."""

import hashlib
import json
import math
import statistics
import sys
import time

import numpy as np
from timing import on_ranks

from ppso_mpi import minimize

RANKS, MEAN_SECONDS, SIGMA = 16, 0.05, 0.5
SETTINGS = {"bounds": [(-5, 5)] * 10, "swarms": 4, "particles": 32, "steps": 30, "seed": 1}
slept = 0.0


def bowl(x: np.ndarray) -> float:
    return float(((x - 1) ** 2 - np.cos(5 * x)).sum())


def sleepy(x: np.ndarray) -> float:
    """Log-normal, by a hash of the point. Oversleeping does not count as evaluating."""
    global slept
    chance = (int.from_bytes(hashlib.sha256(x.tobytes()).digest()[:6]) + 0.5) / 2**48
    seconds = MEAN_SECONDS * math.exp(SIGMA * statistics.NormalDist().inv_cdf(chance) - SIGMA**2 / 2)
    time.sleep(seconds)
    slept += seconds
    return bowl(x)


def measure(algorithm: str) -> None:
    from mpi4py import MPI

    minimize(bowl, **{**SETTINGS, "steps": 2}, algorithm=algorithm)  # start-up is not timed
    began = time.perf_counter()
    result = minimize(sleepy, **SETTINGS, algorithm=algorithm)
    seconds = time.perf_counter() - began
    busy = MPI.COMM_WORLD.allreduce(slept)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps([busy / (RANKS * seconds), result.x.tolist()]))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--rank"]:
        measure(sys.argv[2])
    else:
        for name in sys.argv[1:] or ("pso", "auto"):
            share, x = on_ranks(RANKS, __file__, "--rank", name)
            is_same = x == minimize(bowl, **SETTINGS, algorithm=name).x.tolist()
            print(
                f"{name}: {share:.1%} of rank time evaluating; the one-process result: {is_same}", flush=True
            )
