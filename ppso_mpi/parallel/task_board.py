"""Handing tasks to whichever rank is free, with no rank given up to do the handing.

The tasks are dealt to all ranks in turn. Each rank puts its own up in its host's shared memory, and the
host's ranks draw them from a counter there. A counter on another host would stall whenever its owner was
evaluating.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from mpi4py import MPI

from ppso_mpi.parallel.team import TASK_COLUMN
from ppso_mpi.swarm.scores import Floats, Ints

_OWNER = 0  # the rank within a host whose memory holds the counter
_WORD_BYTES = 8
# A rank's memory has these two words, and then the numbers of its tasks' rows.
_COUNTER = 0  # only the owner's is used
_ROW_COUNT = 1
_HEADER_WORDS = 2


class TaskBoard:
    """Shares out a host's tasks among its ranks. They must all create and close it together.

    Attributes:
        capacity: How many numbers each rank can put up.
    """

    def __init__(
        self, host_comm: MPI.Intracomm, local_ranks: list[int], team_size: int, capacity: int
    ) -> None:
        self.capacity = capacity
        self._local_ranks = local_ranks
        self._own_place = host_comm.rank
        self._team_size = team_size
        self._next_round_start = 0  # the counter is never reset, so each round goes on from the last
        own_bytes = _WORD_BYTES * (_HEADER_WORDS + capacity)
        self._window = MPI.Win.Allocate_shared(own_bytes, _WORD_BYTES, comm=host_comm)
        self._window.Lock_all(MPI.MODE_NOCHECK)
        self._header(self._own_place)[:] = 0

    def _memory(self, place: int) -> Any:
        memory, _ = self._window.Shared_query(place)
        return memory

    def _header(self, place: int) -> Ints:
        return np.frombuffer(self._memory(place), np.int64, _HEADER_WORDS)

    def _table(self, place: int, columns: int) -> Floats:
        """Return the rows that the host's rank in this place has put up."""
        count = self._header(place)[_ROW_COUNT] * columns
        numbers = np.frombuffer(self._memory(place), np.float64)[_HEADER_WORDS:]
        return numbers[:count].reshape(-1, columns)

    def put_up(self, table: Floats) -> None:
        """Show the rows of this rank's tasks. A collective must follow, before any rank draws."""
        self._header(self._own_place)[_ROW_COUNT] = len(table)
        self._table(self._own_place, table.shape[1])[...] = table
        self._window.Sync()

    def draw_tasks(self, tasks: int, columns: int) -> Iterator[Floats]:
        """Yield the rows of each task that this rank draws, in a round with so many on all hosts.

        No rank may put up the next round's until all have drawn their last.
        """
        self._window.Sync()
        local_size = len(self._local_ranks)
        full_turns, left_over = divmod(tasks, self._team_size)
        local_tasks = full_turns * local_size + sum(rank < left_over for rank in self._local_ranks)
        round_start = self._next_round_start
        # Each rank draws once more, to learn that no task is left.
        self._next_round_start += local_tasks + local_size
        while (drawn := self._draw() - round_start) < local_tasks:
            turn, place = divmod(drawn, local_size)
            task = turn * self._team_size + self._local_ranks[place]
            yield self._rows_of(task, place, columns)

    def _rows_of(self, task: int, place: int, columns: int) -> Floats:
        table = self._table(place, columns)
        start, end = np.searchsorted(table[:, TASK_COLUMN], (task, task + 1))
        return table[start:end].copy()

    def _draw(self) -> int:
        """Add one to the counter, atomically, and return its value before that."""
        increment = np.array([1], dtype=np.int64)
        before = np.empty(1, dtype=np.int64)
        self._window.Fetch_and_op(increment, before, _OWNER, _COUNTER)
        self._window.Flush(_OWNER)
        return before.item()

    def close(self) -> None:
        self._window.Unlock_all()
        self._window.Free()
