"""How busy `auto` keeps many ranks, when each evaluation takes a second.

Up to 64 ranks are real, and their evaluations sleep. More ranks are modelled from rank 0's measured time:

- Asynchronously, the real coordinator serves simulated workers on a clock that runs only while it computes or
  waits. Its messages are pickled, and each is charged MESSAGE_SECONDS.
- In lockstep, one process takes the steps, and is charged for the messages that rank 0 would have.

Bytes are what a rank sends and receives in a step, with a collective counted log2(ranks) times.
"""

import argparse
import dataclasses
import heapq
import json
import math
import pickle
import sys
import time
from typing import Any

import numpy as np
from sharing import bowl, duration
from tabulate import tabulate
from timing import on_ranks

from ppso_mpi.engine.asynchronous.worker import Report, Task
from ppso_mpi.engine.run import run
from ppso_mpi.parallel.launch import joined
from ppso_mpi.parallel.team import Team, Traffic
from ppso_mpi.problem.evaluation import bare_record
from ppso_mpi.settings import Settings

ROUNDS = 30  # evaluations for each rank
SIGMA = 0.3  # of the logarithm of a run time, in an asynchronous run
MESSAGE_SECONDS = 15e-6  # of rank 0's time. It is an assumption
MESSAGES_PER_RANK_AND_STEP = 2  # at rank 0: points out, and results back
MOST_REAL_RANKS = 64


def settings_for(fun: Any, ranks: int, dim: int, is_asynchronous: bool, **more: Any) -> Settings:
    """Return the settings of a run in which every rank has one point a step."""
    sizes = {"swarms": ranks, "particles": 1, "max_evals": ROUNDS * ranks, "seed": 1}
    return Settings(fun, [(-5, 5)] * dim, asynchronous=is_asynchronous, **sizes, **more)


def step_bytes(traffic: Traffic, ranks: int) -> float:
    return traffic.message_bytes + traffic.received_bytes + traffic.collective_bytes * math.log2(ranks)


def measure_on_this_rank(dim: int, is_asynchronous: bool) -> None:
    """Print the share of the time that is spent asleep, and the bytes in a step on the root and elsewhere."""
    spans = []
    bytes_so_far = []

    def sleepy(x: np.ndarray) -> float:
        bytes_so_far.append(step_bytes(team.traffic, team.size))
        seconds = duration(x, 1.0, SIGMA) if is_asynchronous else 1.0
        spans.append((time.monotonic(), time.monotonic() + seconds))  # oversleeping does not count
        time.sleep(seconds)
        return bowl(x)

    with joined() as team:
        run(settings_for(sleepy, team.size, dim, is_asynchronous), team)
        all_spans = team.allgather(np.array(spans).reshape(-1, 2))
        all_bytes = team.allgather(float(np.median(np.diff(bytes_so_far))) if len(spans) > 1 else 0.0)
    if team.is_root:
        starts, ends = np.concatenate(all_spans).T
        busy = (ends - starts).sum() / (team.size * (ends.max() - starts.min()))
        print(json.dumps([busy, all_bytes[0], max(all_bytes[1:])]))


class SimulatedWorkers(Team):
    """Stands for all ranks but the root, which it answers on a simulated clock."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.size = size
        self.now = 0.0
        self.evaluating_seconds = 0.0
        self._reports: list[tuple[float, int, bytes]] = []
        self._left_at: float | None = None  # when the root's own code last took over

    def _enter(self) -> None:
        if self._left_at is not None:
            self.now += time.process_time() - self._left_at

    def mail(self, note: Any, rank: int) -> None:
        pickle.dumps(note)
        self._enter()
        if isinstance(note, Task):
            self.now += 2 * MESSAGE_SECONDS  # this one, and the report
            seconds = duration(note.point, 1.0, SIGMA)
            self.evaluating_seconds += seconds
            record = bare_record(note.point, bowl(note.point), 0.0)
            evaluation = dataclasses.replace(record, number=note.number, step=note.step, seconds=seconds)
            # It says that it let no thread run, so that the root does not evaluate.
            report = Report(rank, note.number, evaluation, seconds, seconds, False, False)
            heapq.heappush(self._reports, (self.now + seconds, rank, pickle.dumps(report)))
        self._left_at = time.process_time()

    def inbox(self) -> list[Any]:
        self._enter()
        if self._reports:
            self.now = max(self.now, self._reports[0][0])
        due = []
        while self._reports and self._reports[0][0] <= self.now:
            due.append(heapq.heappop(self._reports)[-1])
        self._left_at = time.process_time() if self._left_at else None
        return [pickle.loads(report) for report in due]


def model_asynchronous(ranks: int, dim: int) -> float:
    team = SimulatedWorkers(ranks)
    run(settings_for(bowl, ranks, dim, is_asynchronous=True), team)
    return team.evaluating_seconds / (ranks * team.now)


def model_lockstep(ranks: int, dim: int) -> float:
    """Time the steps in one process, less what the function and its bookkeeping take on the other ranks."""
    times = []

    def timed(x: np.ndarray) -> float:
        times.append(time.process_time())
        return bowl(x)

    run(settings_for(timed, ranks, dim, is_asynchronous=False), Team())
    between_steps = np.diff(times)[ranks - 1 :: ranks].mean()
    return 1 / (1 + between_steps + MESSAGES_PER_RANK_AND_STEP * ranks * MESSAGE_SECONDS)


def row(ranks: int, dim: int) -> list[str]:
    if ranks > MOST_REAL_RANKS:
        shares = model_asynchronous(ranks, dim), model_lockstep(ranks, dim)
        return [f"{ranks:,}", str(dim), "model", *(f"{share:.0%}" for share in shares), "", ""]
    asynchronous, _, _ = on_ranks(ranks, __file__, "--rank", dim, 1)
    lockstep, *sizes = on_ranks(ranks, __file__, "--rank", dim, 0)
    return [
        str(ranks),
        str(dim),
        "measured",
        f"{asynchronous:.0%}",
        f"{lockstep:.0%}",
        *(f"{size:,.0f}" for size in sizes),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ranks", nargs="*", type=int, default=[8, 16, 64, 512, 4096])
    parser.add_argument("--dim", type=int, nargs="+", default=[10])
    options = parser.parse_args()
    rows = [row(ranks, dim) for dim in options.dim for ranks in options.ranks]
    headers = (
        "ranks",
        "variables",
        "",
        "busy, asynchronous",
        "busy, lockstep",
        "bytes, rank 0",
        "bytes, others",
    )
    print(tabulate(rows, headers, "github", disable_numparse=True))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--rank"]:
        measure_on_this_rank(int(sys.argv[2]), bool(int(sys.argv[3])))
    else:
        main()
