"""Under a real mpirun: how busy 16 ranks are when run times are uneven, and how fast points go out.

Evaluations sleep for a log-normal time with mean 0.3 s and sigma 1. The share is their sum over the ranks'
time from the first one's start to the last one's end, and does not rely on what the run reports.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from sharing import bowl, duration
from tabulate import tabulate

from ppso_mpi import Evaluation, load_evaluations

RANKS = 16
EVALUATIONS = 2400
MEAN_SECONDS = 0.3
SIGMA = 1.0
# The point seeds the time, which Box and Muller's transform makes log-normal.
PROGRAM = f"""
set -- $(awk -v x="$1" -v y="$2" 'BEGIN {{ srand(int(x * 1e9 + y * 1e7) % 1e9)
    normal = sqrt(-2 * log(1 - rand())) * cos({2 * math.pi} * rand())
    print {MEAN_SECONDS} * exp({SIGMA} * normal - {SIGMA**2 / 2}), (x - 1)^2 + (y - 2)^2 - cos(9 * x * y) }}')
sleep "$1"; echo "$2"
"""


def sleepy(x: np.ndarray) -> float:
    time.sleep(duration(x, MEAN_SECONDS, SIGMA))
    return bowl(x)


def run(ranks: int, *flags: object, hosts: int = 1) -> tuple[dict[str, float], list[Evaluation]]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "program.sh").write_text(PROGRAM)
        words = ["mpirun", "-n", ranks, sys.executable, "-m", "ppso_mpi", *flags, "--bounds", 0, 5]
        words += ["--out", "run.h5", "--seed", 1, "--json", "--quiet"]
        environment = {**os.environ, "MPIR_CVAR_NUM_CLIQUES": str(hosts)}
        done = subprocess.run(
            list(map(str, words)), cwd=folder, env=environment, stdout=subprocess.PIPE, check=True
        )
        return json.loads(done.stdout), load_evaluations(Path(folder, "run.h5"))


def span(evaluations: list[Evaluation]) -> float:
    return max(each.time for each in evaluations) - min(each.time - each.seconds for each in evaluations)


def busy() -> None:
    function = ("--objective", f"{__file__}:sleepy", "--dim", 10)
    program = ("--command", "sh program.sh {x0} {x1}", "--dim", 2)
    rows = []
    for name, flags, hosts in (
        ("function, lockstep", (*function, "--max-evals", EVALUATIONS // 5), 1),
        ("function", (*function, "--asynchronous", "--max-evals", EVALUATIONS), 1),
        ("function, 4 emulated hosts", (*function, "--asynchronous", "--max-evals", EVALUATIONS), 4),
        ("program, 4 emulated hosts", (*program, "--asynchronous", "--max-evals", EVALUATIONS), 4),
    ):
        result, evaluations = run(RANKS, *flags, hosts=hosts)
        share = sum(each.seconds for each in evaluations) / (RANKS * span(evaluations))
        rows.append((name, share, result.get("busy")))
    print(tabulate(rows, (f"{RANKS} ranks", "busy", "as reported"), "github", floatfmt=".1%"), flush=True)


def rate() -> None:
    """Rank 0 has a core to itself, and two workers that take no time keep it occupied."""
    rows = []
    for algorithm, dim in (("pso", 10), ("auto", 10), ("auto", 30)):
        flags = ("--algorithm", algorithm, "--function", "shifted-rastrigin", "--dim", dim)
        _, evaluations = run(3, *flags, "--asynchronous", "--max-evals", 3000)
        rows.append((algorithm, dim, len(evaluations) / span(evaluations)))
    print(tabulate(rows, ("", "variables", "evaluations per second"), "github", floatfmt=",.0f"))


if __name__ == "__main__":
    for part in sys.argv[1:] or ("busy", "rate"):
        {"busy": busy, "rate": rate}[part]()
