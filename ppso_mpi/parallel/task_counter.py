"""Handing tasks to whichever rank is free, with no rank given up to do the handing.

Each host takes its share of the tasks, and its ranks draw them from a counter in shared memory. A counter
on another host would stall whenever its owner was busy evaluating.
"""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from ppso_mpi.swarm.scores import Ints

_OWNER = 0  # the rank within a host whose memory holds the counter
_COUNTER_BYTES = np.dtype(np.int64).itemsize


class TaskCounter:
    """Shares out a host's tasks among its ranks. They must all create and close it together."""

    def __init__(self, host_comm: MPI.Intracomm, host_of_rank: Ints, rank: int) -> None:
        self._local_ranks = np.flatnonzero(host_of_rank == host_of_rank[rank]).tolist()
        self._team_size = len(host_of_rank)
        self._next_round_start = 0  # the counter is never reset, so each round goes on from the last
        is_owner = host_comm.rank == _OWNER
        own_bytes = _COUNTER_BYTES if is_owner else 0
        self._window = MPI.Win.Allocate_shared(own_bytes, _COUNTER_BYTES, comm=host_comm)
        self._window.Lock_all(MPI.MODE_NOCHECK)
        if is_owner:
            self._window.Put(np.zeros(1, dtype=np.int64), _OWNER)
            self._window.Flush(_OWNER)
        host_comm.Barrier()

    def next_task(self, tasks: int) -> Iterator[int]:
        """Yield the numbers below `tasks` that this rank draws in one round.

        A host's share is what its ranks would get if the tasks were dealt to all ranks in turn. A collective
        must separate one round from the next.
        """
        local_size = len(self._local_ranks)
        full_turns, left_over = divmod(tasks, self._team_size)
        local_tasks = full_turns * local_size + sum(rank < left_over for rank in self._local_ranks)
        round_start = self._next_round_start
        # Each rank draws once more, to learn that no task is left.
        self._next_round_start += local_tasks + local_size
        while (drawn := self._draw() - round_start) < local_tasks:
            turn, place = divmod(drawn, local_size)
            yield turn * self._team_size + self._local_ranks[place]

    def _draw(self) -> int:
        """Add one to the counter, atomically, and return its value before that."""
        increment = np.array([1], dtype=np.int64)
        before = np.empty(1, dtype=np.int64)
        self._window.Fetch_and_op(increment, before, _OWNER)
        self._window.Flush(_OWNER)
        return before.item()

    def close(self) -> None:
        self._window.Unlock_all()
        self._window.Free()
