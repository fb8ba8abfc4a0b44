"""Handing tasks to whichever rank is free, with no rank given up to do the handing.

Each host takes its share of the tasks, and its ranks draw them from a counter in shared memory. A counter
on another host would stall whenever its owner was busy evaluating.
"""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from ppso_mpi.swarm.scores import Ints


class TaskCounter:
    def __init__(self, host: MPI.Intracomm, host_of_rank: Ints, rank: int) -> None:
        self._mates = np.flatnonzero(host_of_rank == host_of_rank[rank]).tolist()
        self._size = len(host_of_rank)
        self._drawn = 0
        self._window = MPI.Win.Allocate_shared(8 if host.rank == 0 else 0, 8, comm=host)
        self._window.Lock_all(MPI.MODE_NOCHECK)
        if host.rank == 0:
            self._window.Put(np.zeros(1, dtype=np.int64), 0)
            self._window.Flush(0)
        host.Barrier()

    def next_task(self, tasks: int) -> Iterator[int]:
        """One round. A collective must separate it from the next."""
        rounds, rest = divmod(tasks, self._size)
        here = rounds * len(self._mates) + sum(mate < rest for mate in self._mates)
        # The counter is never reset: a round uses a number per task, and a last one per rank.
        first, self._drawn = self._drawn, self._drawn + here + len(self._mates)
        one, number = np.ones(1, dtype=np.int64), np.empty(1, dtype=np.int64)
        while True:
            self._window.Fetch_and_op(one, number, 0)
            self._window.Flush(0)
            if number[0] - first >= here:
                return
            turn, mate = divmod(int(number[0]) - first, len(self._mates))
            yield turn * self._size + self._mates[mate]

    def close(self) -> None:
        self._window.Unlock_all()
        self._window.Free()
