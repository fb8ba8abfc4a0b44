"""The share of 16 ranks' time spent evaluating, with 4 swarms x 32 particles and evaluations that sleep."""

import hashlib
import heapq
import json
import math
import statistics
import sys
import time

import numpy as np
from timing import on_ranks

from ppso_mpi import minimize

RANKS = 16
MEAN_SECONDS = 0.05
SIGMA = 0.5
SETTINGS = {"bounds": [(-5, 5)] * 10, "swarms": 4, "particles": 32, "steps": 60, "seed": 1}
slept = 0.0


def bowl(x: np.ndarray) -> float:
    return float(((x - 1) ** 2 - np.cos(5 * x)).sum())


def duration(x: np.ndarray, mean: float = MEAN_SECONDS, sigma: float = SIGMA) -> float:
    """Log-normal, by a hash of the point."""
    chance = (int.from_bytes(hashlib.sha256(x.tobytes()).digest()[:6]) + 0.5) / 2**48
    return mean * math.exp(sigma * statistics.NormalDist().inv_cdf(chance) - sigma**2 / 2)


def sleepy(x: np.ndarray) -> float:
    """Oversleeping does not count as evaluating."""
    global slept
    time.sleep(seconds := duration(x))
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


def alone(algorithm: str) -> tuple[float, list[float]]:
    """The share if handing out points cost nothing, and the result of one process."""
    durations = []

    def noted(x: np.ndarray) -> float:
        durations.append(duration(x))
        return bowl(x)

    result = minimize(noted, **SETTINGS, algorithm=algorithm)
    seconds = 0.0
    for step in np.reshape(durations, (result.nit, -1)):
        free_at = [0.0] * RANKS
        for each in step:
            heapq.heapreplace(free_at, free_at[0] + each)
        seconds += max(free_at)
    return sum(durations) / (RANKS * seconds), result.x.tolist()


if __name__ == "__main__":
    if sys.argv[1:2] == ["--rank"]:
        measure(sys.argv[2])
    else:
        for name in sys.argv[1:] or ("pso", "auto"):
            share, x = on_ranks(RANKS, __file__, "--rank", name)
            ceiling, expected = alone(name)
            print(f"{name}: {share:.1%} of rank time evaluating, of at most {ceiling:.1%}")
            print(f"  the one-process result: {x == expected}", flush=True)
