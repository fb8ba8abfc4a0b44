"""The ranks of one run. `Team` is the one-process form, and `MpiTeam` overrides what needs messages."""

import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.swarm.scores import Floats, Ints

# The row of `allreduce_best`: [maxima, sums, the candidate's (violation, value, swarm), its payload].
MAXIMA, SUMS, CANDIDATE, PAYLOAD = slice(0, 4), slice(4, 8), 8, 11
SPINS = 200


def pause(polls: int) -> None:
    """Yield at first, then sleep: a blocking call would hog a shared core and hold up signal handlers."""
    if polls < SPINS:
        os.sched_yield()
    else:
        time.sleep(1e-4 if polls < 5_000 else 1e-3)


class PeerFailed(BaseException):
    """Another rank has failed, or abandoned the step."""


@dataclass
class Traffic:
    """What this rank has handed to MPI."""

    messages: int = 0
    message_bytes: int = 0
    collectives: int = 0
    collective_bytes: int = 0


class Team:
    """All ranks call each method in the same order, except `check`, `send`, `receive`, mail and posts."""

    rank = 0
    size = 1
    ranks_on_host = 1
    allows_threads = True  # to call MPI at the same time

    def __init__(self) -> None:
        self.traffic = Traffic()

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def owned(self, swarms: int, rank: int | None = None) -> range:
        """The swarms that live on a rank: consecutive, and none for a spare rank."""
        rank = self.rank if rank is None else rank
        return range(-(-rank * swarms // self.size), -(-(rank + 1) * swarms // self.size))

    def home(self, swarm: Any, swarms: int) -> Any:
        """The rank that owns a swarm, or each of an array of them."""
        return swarm * self.size // swarms

    def per_rank(self, numbers: Ints, swarms: int) -> Ints:
        """How many of these swarm numbers belong to each rank."""
        return np.bincount(self.home(numbers, swarms), minlength=self.size)

    def allreduce_best(self, row: Floats) -> Floats:
        """One allreduce of maxima, sums and a candidate. The least candidate wins, with its payload."""
        return row

    def greatest(self, value: float) -> float:
        row = np.zeros(PAYLOAD)
        row[MAXIMA] = value
        return float(self.allreduce_best(row)[0])

    def swap(self, swarms: int, links: Ints, rows: Floats) -> Floats:
        """Point-to-point: send `rows[k]` along `links[k]`, a (my swarm, other swarm) pair.

        The other swarm must list the reverse link. Row k of the result is what came back along link k.
        """
        received = np.empty_like(rows)
        received[np.lexsort(links.T)] = rows[np.lexsort(links.T[::-1])]
        return received

    def allgather_rows(self, rows: NDArray[Any], counts: Ints | None = None) -> NDArray[Any]:
        """Every rank's rows in rank order. Giving each rank's row count saves a message."""
        return rows

    def merge(self, table: Floats) -> Floats:
        """Unite tables in which each entry is filled by one rank and is zero on the others."""
        return table

    def allgather(self, value: Any) -> list[Any]:
        """Every rank's Python value. Pickled, so it is for set-up and wind-up, not for the loop."""
        return [value]

    def broadcast(self, value: Any) -> Any:
        """The root's Python value."""
        return value

    def send(self, array: NDArray[Any], rank: int) -> None:
        raise ValueError(f"there is no rank {rank} to send to")

    def receive(self, rank: int) -> NDArray[Any]:
        raise ValueError(f"there is no rank {rank} to receive from")

    def post(self, note: Any) -> None:
        """Send a small Python value to the root, without waiting."""
        raise ValueError("the root does not post to itself")

    def posts(self) -> list[Any]:
        """On the root, the notes that have arrived."""
        return []

    def mail(self, note: Any, rank: int) -> None:
        """Send a Python value to any other rank's `inbox`, without waiting."""
        raise ValueError(f"there is no rank {rank} to send to")

    def inbox(self) -> list[Any]:
        return []

    def last_posts(self) -> list[Any]:
        """On all ranks together: wait for the notes still on their way, which the root then returns."""
        return []

    def while_waiting(self, task: Callable[[], object] | None) -> None:
        """Do this now and then during a long wait for the other ranks."""

    def next_task(self, tasks: int) -> Iterator[int]:
        """Task numbers below `tasks`, each to whichever rank asks first."""
        yield from range(tasks)

    def barrier(self) -> None:
        """Wait for every rank."""

    def check(self) -> None:
        """Raise `PeerFailed` if another rank has failed."""

    def agree_on_error(self, error: BaseException) -> BaseException:
        """After any exception: bring all ranks here, and return what this one should raise."""
        return error

    def split(self, number: int | None) -> Any:
        """A new communicator of the ranks that give the same number, or None."""
        raise ValueError("one process cannot be split")

    def abort(self, code: int) -> None:
        """End the whole job at once."""
        os._exit(code)

    def close(self) -> None:
        """Release what the team holds."""

    def root_first(self, *tasks: Callable[[], object]) -> None:
        """Do cacheable work on the root, then on the others."""
        if not self.is_root:
            self.barrier()
        for task in tasks:
            task()
        if self.is_root:
            self.barrier()
