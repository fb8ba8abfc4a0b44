"""Messages and bytes per rank per step, with one swarm per rank, and the efficiency that they imply.

All swarms run in this process, on a team that counts what the busiest one's rank would hand to MPI. The
efficiency is a model, not a measurement. ranks.py has the bytes of `auto`.
"""

import math

import numpy as np
from tabulate import tabulate

from ppso_mpi.engine.setup.setup import Setup
from ppso_mpi.parallel.team import Team
from ppso_mpi.settings import Settings

DIMENSIONS = 100
STEPS = 200
LATENCY = 50e-6  # seconds per message, with Python's part
BANDWIDTH = 1e9  # bytes per second
STEP_SECONDS = 3e-4  # of Rastrigin with 800 particles and 100 variables


class CountingTeam(Team):
    def __init__(self, swarms: int) -> None:
        super().__init__()
        self.messages = np.zeros(swarms)
        self.bytes = np.zeros(swarms)
        self._rounds = math.ceil(math.log2(swarms))  # of recursive doubling

    def swap(self, swarms: int, links: np.ndarray, rows: np.ndarray) -> np.ndarray:
        sent = np.bincount(links[:, 0], minlength=swarms)
        self.messages += sent
        self.bytes += sent * rows.shape[1] * 8
        return super().swap(swarms, links, rows)

    def allreduce_best(self, row: np.ndarray) -> np.ndarray:
        self.messages += self._rounds
        self.bytes += self._rounds * row.nbytes
        return row


def count(algorithm: str, swarms: int) -> tuple[float, float]:
    team = CountingTeam(swarms)
    sizes = {"swarms": swarms, "particles": 2, "steps": STEPS, "seed": 1}
    setup = Setup(Settings("rastrigin", [(-100, 100)] * DIMENSIONS, algorithm=algorithm, **sizes), team)
    search = setup.search(setup.begin())
    for step in range(1, STEPS + 1):
        probes = list(search.fused_steps(step))
        assert not probes, "nothing here evaluates them"
    return team.messages.max() / STEPS, team.bytes.max() / STEPS


if __name__ == "__main__":
    counts = (2, 8, 64, 1024)
    rows = []
    for name in ("ilp-pso", "ppso1", "ppso2", "ppso3", "ppsov"):
        traffic = [count(name, swarms) for swarms in counts]
        lost = traffic[-1][0] * LATENCY + traffic[-1][1] / BANDWIDTH
        model = [f"{step / (step + lost):.0%}" for step in (STEP_SECONDS, 0.1)]
        rows.append([name, *(f"{messages:.2f} / {size:,.0f}" for messages, size in traffic), *model])
    print("Messages / bytes per rank per step by swarm count, and modelled efficiency on 1,024 ranks")
    print(tabulate(rows, ["", *map(str, counts), "0.3 ms steps", "100 ms steps"], "github"))
