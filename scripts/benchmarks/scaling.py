"""How time and memory grow with ranks, particles, dimensions and steps."""

import functools
import json
import statistics
import sys
import tempfile
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from timing import fastest, on_ranks

from ppso_mpi import minimize
from ppso_mpi.parallel.launch import launcher_rank


def solve(
    particles: int, dim: int, steps: int, swarms: int = 8, algorithm: str = "ilp-pso", **more: Any
) -> float:
    sizes = {"swarms": swarms, "particles": particles, "steps": steps, "seed": 1}
    return minimize("rastrigin", [(-100, 100)] * dim, algorithm=algorithm, **sizes, **more).fun


def timed_on_this_rank(*arguments: Any) -> None:
    solve(2, 2, 2)  # start-up is not timed
    began = time.perf_counter()
    best = solve(*arguments)
    if launcher_rank() == 0:
        print(json.dumps([time.perf_counter() - began, best]))


def run_on(ranks: int, *arguments: Any) -> tuple[float, float]:
    return on_ranks(ranks, __file__, "--rank", json.dumps(arguments))


def ranks() -> None:
    """Two half-size runs at once, which never talk, show what the machine itself allows.

    The machine drifts by more than the gap between those and two ranks, so they are timed in pairs.
    """
    size = (800, 100, 3000)
    pairs = []
    with ThreadPoolExecutor(2) as pool:
        for _ in range(9):
            halves = [pool.submit(run_on, 1, *size, 4) for _ in range(2)]
            pairs.append((max(half.result()[0] for half in halves), run_on(2, *size)[0]))
    one, eight = (statistics.median(run_on(count, *size)[0] for _ in range(3)) for count in (1, 8))
    two = statistics.median(each for _, each in pairs)
    shares = sorted(apart / each for apart, each in pairs)
    print(f"Suzuki's full size, ilp-pso: {one:.2f} s on 1 rank, {two:.2f} s on 2, {eight:.2f} s on 8")
    print(f"  2 ranks reach {shares[4]:.0%} of two separate halves ({shares[0]:.0%} to {shares[-1]:.0%})")


def same_result() -> None:
    for count, swarms, algorithm in (
        (32, 32, "ppso3"),
        (32, 32, "auto"),
        (2, 1024, "ilp-pso"),
        (2, 1024, "auto"),
    ):
        arguments = (4, 10, 110, swarms, algorithm)
        if run_on(count, *arguments)[1] != solve(*arguments):
            raise SystemExit(f"{algorithm} differs on {count} ranks")
        print(f"{algorithm}, {swarms} swarms on {count} ranks: the one-process result", flush=True)


def sizes() -> None:
    cases = {
        "base": (200, 50, 200),
        "particles": (2000, 50, 200),
        "dimensions": (200, 500, 200),
        "steps": (200, 50, 2000),
    }
    times = fastest({name: functools.partial(solve, *case) for name, case in cases.items()}, 3)
    for name in list(cases)[1:]:
        print(f"ten times the {name} take {times[name] / times['base']:.1f} times as long")
    for steps in (20, 2000):
        with tempfile.TemporaryDirectory() as folder:
            solve(2, 2, 2, out=f"{folder}/first.h5")
            tracemalloc.start()
            solve(400, 100, steps, out=f"{folder}/run.h5")
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        print(f"peak memory, {steps} steps with saves: {peak / (24 * 8 * 400 * 100):.2f} times the state")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--rank"]:
        timed_on_this_rank(*json.loads(sys.argv[2]))
    else:
        sections = {each.__name__: each for each in (ranks, sizes, same_result)}
        for section in sys.argv[1:] or sections:
            sections[section]()
