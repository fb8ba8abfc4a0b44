"""What checkpoints cost. Saves are timed inside runs, since a 2% difference between runs is noise."""

import statistics
import tempfile
import time
from typing import Any

from ppso_mpi import minimize
from ppso_mpi.engine.job import Job

saves: list[tuple[int, float]] = []
_save = Job.save


def timed_save(self: Any, driver: Any, reason: str) -> Any:
    began = time.perf_counter()
    outcome = _save(self, driver, reason)
    saves.append((driver.status.nit, time.perf_counter() - began))
    return outcome


def solve(particles: int, dim: int, **settings: Any) -> float:
    saves.clear()
    with tempfile.TemporaryDirectory(dir=".") as folder:
        began = time.perf_counter()
        minimize(
            "rastrigin",
            [(-100, 100)] * dim,
            algorithm="ldi-pso",
            particles=particles,
            out=f"{folder}/run.h5",
            **settings,
        )
        return time.perf_counter() - began


if __name__ == "__main__":
    Job.save = timed_save
    solve(2, 2, steps=2)
    for label, settings in (("3,000 steps", {"steps": 3000}), ("65 s", {"max_time": 65})):
        seconds = solve(800, 100, **settings)
        share = sum(each for _, each in saves) / seconds
        print(f"6,400 x 100 for {label}: {len(saves)} saves take {share:.2%} of {seconds:.1f} s")
    solve(80, 30, steps=100_000, checkpoint_every=0.1)
    early = statistics.median(seconds for step, seconds in saves if 0 < step <= 20_000)
    late = statistics.median(seconds for step, seconds in saves if step > 80_000)
    print(f"100,000 steps: a save takes {1000 * early:.1f} ms early and {1000 * late:.1f} ms late")
