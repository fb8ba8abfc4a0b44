"""The ranks of one run. `Team` is the one-process form, and `MpiTeam` overrides what needs messages."""

import math
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.swarm.scores import Floats, Ints

# The parts of the row that `allreduce_best` combines.
MAXIMA = slice(0, 4)  # entries of which the greatest on any rank is kept
SUMS = slice(4, 8)  # entries that are added over the ranks
CANDIDATE = 8  # where a candidate's (violation, value, swarm) starts
PAYLOAD = 11  # where the numbers that travel with the candidate start

# A wait yields the processor between its first polls. Then it takes short sleeps, and at last long ones.
SPINNING_POLLS = 200
_POLLS_BEFORE_LONG_SLEEPS = 5_000
_SHORT_SLEEP_SECONDS = 1e-4
_LONG_SLEEP_SECONDS = 1e-3


def pause(polls: int) -> None:
    """Pause between two polls of a wait, for longer the more `polls` there have been.

    A blocking MPI call would instead hog a shared core and hold up signal handlers.
    """
    if polls < SPINNING_POLLS:
        os.sched_yield()
    elif polls < _POLLS_BEFORE_LONG_SLEEPS:
        time.sleep(_SHORT_SLEEP_SECONDS)
    else:
        time.sleep(_LONG_SLEEP_SECONDS)


class PeerFailed(BaseException):
    """Another rank has failed, or abandoned the step."""


@dataclass
class Traffic:
    """Counts what this rank has handed to MPI."""

    messages: int = 0
    message_bytes: int = 0
    collectives: int = 0
    collective_bytes: int = 0


class Team:
    """Connects the ranks of one run. This base class serves a single process, and needs no MPI.

    All ranks must call the methods that communicate in the same order. The exceptions are `check`, and the
    point-to-point pairs `send` and `receive`, `post` and `posts`, and `mail` and `inbox`.
    """

    rank = 0
    size = 1
    ranks_on_host = 1
    allows_threads = True  # whether several threads may call MPI at the same time

    def __init__(self) -> None:
        self.traffic = Traffic()

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def owned(self, swarms: int, rank: int | None = None) -> range:
        """Return the numbers of the swarms that live on a rank, by default this one.

        They are consecutive, and a spare rank has none.
        """
        if rank is None:
            rank = self.rank
        first = math.ceil(rank * swarms / self.size)
        end = math.ceil((rank + 1) * swarms / self.size)
        return range(first, end)

    def home(self, swarm: Any, swarms: int) -> Any:
        """Return the rank that owns a swarm, or an array of ranks for an array of swarms."""
        return swarm * self.size // swarms

    def per_rank(self, numbers: Ints, swarms: int) -> Ints:
        """Count how many of these swarm numbers belong to each rank."""
        return np.bincount(self.home(numbers, swarms), minlength=self.size)

    def allreduce_best(self, row: Floats) -> Floats:
        """Combine every rank's row in one allreduce, in place, and return it.

        The result has the maxima, the sums, and the least candidate with its payload.
        """
        return row

    def greatest(self, value: float) -> float:
        """Return the greatest of all ranks' values."""
        row = np.zeros(PAYLOAD)
        row[MAXIMA] = value
        return float(self.allreduce_best(row)[MAXIMA.start])

    def swap(self, swarms: int, links: Ints, rows: Floats) -> Floats:
        """Send `rows[k]` point-to-point along `links[k]`, an (own swarm, other swarm) pair.

        The other swarm must list the reverse link. Row k of the result is what came back along link k.
        """
        own, other = links.T
        # The n-th link in one of these orders is the reverse of the n-th in the other.
        by_own = np.lexsort((other, own))
        by_other = np.lexsort((own, other))
        received = np.empty_like(rows)
        received[by_other] = rows[by_own]
        return received

    def allgather_rows(self, rows: NDArray[Any], counts: Ints | None = None) -> NDArray[Any]:
        """Return every rank's rows, stacked in rank order. Giving each rank's row count saves a message."""
        return rows

    def merge(self, table: Floats) -> Floats:
        """Unite, in place, tables in which each entry is filled by one rank and is zero on the others."""
        return table

    def allgather(self, value: Any) -> list[Any]:
        """Return every rank's Python value. It is pickled, so this is too slow for the loop of steps."""
        return [value]

    def broadcast(self, value: Any) -> Any:
        """Return the root's Python value."""
        return value

    def send(self, array: NDArray[Any], rank: int) -> None:
        """Send an array to another rank, and wait until it is being received."""
        raise ValueError(f"there is no rank {rank} to send to")

    def receive(self, rank: int) -> NDArray[Any]:
        """Wait for the array that another rank sends, and return it."""
        raise ValueError(f"there is no rank {rank} to receive from")

    def post(self, note: Any) -> None:
        """Send a small Python value to the root's `posts`, without waiting."""
        raise ValueError("the root does not post to itself")

    def posts(self) -> list[Any]:
        """Return the posted notes that have reached the root since the last call."""
        return []

    def mail(self, note: Any, rank: int) -> None:
        """Send a Python value to any other rank's `inbox`, without waiting."""
        raise ValueError(f"there is no rank {rank} to send to")

    def inbox(self) -> list[Any]:
        """Return the mail that has reached this rank since the last call."""
        return []

    def last_posts(self) -> list[Any]:
        """Wait for the posts still on their way, and return them on the root. Every rank must call this."""
        return []

    def while_waiting(self, task: Callable[[], object] | None) -> None:
        """Set a task to be done now and then during a long wait for the other ranks. None removes it."""

    def next_task(self, tasks: int) -> Iterator[int]:
        """Yield task numbers below `tasks`. Each goes to whichever rank asks first."""
        yield from range(tasks)

    def barrier(self) -> None:
        """Wait for every rank."""

    def check(self) -> None:
        """Raise `PeerFailed` if another rank has failed."""

    def agree_on_error(self, error: BaseException) -> BaseException:
        """Bring all ranks here after an exception on any, and return what this one should raise."""
        return error

    def split(self, number: int | None) -> Any:
        """Return a new communicator of the ranks that give the same number. None gives None."""
        raise ValueError("one process cannot be split")

    def abort(self, code: int) -> None:
        """End the whole job at once, with this exit code."""
        os._exit(code)

    def close(self) -> None:
        """Release what the team holds."""

    def root_first(self, *tasks: Callable[[], object]) -> None:
        """Do the tasks on the root, and then on the other ranks, which find what the root has cached."""
        if not self.is_root:
            self.barrier()
        for task in tasks:
            task()
        if self.is_root:
            self.barrier()
