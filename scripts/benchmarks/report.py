"""The time and size of the report of a run with a million logged evaluations of 10 variables.

A real run that long would take hours, so the log of a short one is filled up with made-up lines of 64 ranks.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ppso_mpi import minimize

COUNT = 1_000_000
RANKS = 64
DIMENSIONS = 10


def cost(x: np.ndarray) -> np.ndarray:
    return ((x - 1) ** 2 * np.arange(DIMENSIONS)).sum(axis=-1)


def fill_log(run_file: Path) -> None:
    def slow(x: np.ndarray) -> float:
        time.sleep(0.002)
        return float(cost(x))

    minimize(slow, [(-5, 5)] * DIMENSIONS, max_evals=64, seed=1, out=run_file)
    (real,) = Path(f"{run_file}.evals").iterdir()
    chance = np.random.default_rng(1)
    model = json.loads(real.read_text().splitlines()[-1])
    for rank in range(RANKS):
        numbers = np.arange(64 + rank, COUNT, RANKS)
        spreads = 3 * 0.001 ** (numbers[:, None] / COUNT)
        points = (1 + spreads * chance.normal(size=(len(numbers), DIMENSIONS))).clip(-5, 5)
        seconds = chance.lognormal(0, 0.5, len(numbers))
        columns = {"number": numbers, "x": points, "fun": cost(points), "seconds": seconds}
        columns["time"] = model["time"] + np.cumsum(seconds + 0.1)
        rows = (dict(zip(columns, row)) for row in zip(*(each.tolist() for each in columns.values())))
        lines = (json.dumps(model | row | {"rank": rank, "step": row["number"] // 8 + 1}) for row in rows)
        real.with_stem(f"{real.stem}-{rank}").write_text("\n".join(lines) + "\n")


def mark_as_running(run_file: Path) -> None:
    """With its checkpoint a thousand evaluations behind its log."""
    import h5py

    with h5py.File(run_file, "r+") as run:
        run["result"].attrs.update(stop_reason=np.bytes_("running"), nfev=COUNT - 1000, nit=COUNT // 8 - 125)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        fill_log(run_file := Path(folder, "run.h5"))
        mark_as_running(run_file)
        page = Path(sys.argv[1] if sys.argv[1:] else f"{folder}/run.html")
        began = time.perf_counter()
        subprocess.run([sys.executable, "-m", "ppso_mpi", "report", run_file, "--out", page], check=True)
        print(
            f"{COUNT:,} evaluations: {time.perf_counter() - began:.1f} s, {page.stat().st_size / 1e6:.1f} MB"
        )
