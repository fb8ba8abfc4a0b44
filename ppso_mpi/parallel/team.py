"""The ranks of one run. `Team` is the one-process form, and `MpiTeam` overrides what needs messages."""

import itertools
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

TASK_COLUMN = 0  # in a table of tasks, it has the number of each row's task, counted from 0

# A wait yields the processor between its first polls. Then it takes short sleeps, and at last long ones.
SPINNING_POLLS = 200
_POLLS_BEFORE_LONG_SLEEPS = 5_000
_SHORT_SLEEP_SECONDS = 1e-4
_LONG_SLEEP_SECONDS = 1e-3
_UNCROWDED_RANKS_PER_CORE = 4

_crowding = 1.0  # how many times that many ranks share each core of this host


def note_ranks_on_host(ranks: int) -> None:
    """Make waits poll less if ranks far outnumber the cores, so as not to starve those that have work."""
    global _crowding
    _crowding = max(_crowding, ranks / (_UNCROWDED_RANKS_PER_CORE * (os.cpu_count() or 1)))


def pause(polls: int) -> None:
    """Pause between two polls of a wait, for longer the more `polls` there have been.

    A blocking MPI call would instead hog a shared core and hold up signal handlers.
    """
    if polls < SPINNING_POLLS / _crowding**2:
        os.sched_yield()
    elif polls < _POLLS_BEFORE_LONG_SLEEPS:
        time.sleep(min(_crowding * _SHORT_SLEEP_SECONDS, _LONG_SLEEP_SECONDS))
    else:
        time.sleep(_LONG_SLEEP_SECONDS)


def tasks_in(table: Floats) -> Iterator[Floats]:
    """Yield the rows of each task of a table in turn."""
    starts = np.flatnonzero(np.diff(table[:, TASK_COLUMN], prepend=-1)).tolist()
    for start, end in itertools.pairwise([*starts, len(table)]):
        yield table[start:end]


class PeerFailed(BaseException):
    """Another rank has failed, or abandoned the step."""


@dataclass
class Traffic:
    """Counts what this rank has handed to MPI, and the bytes of the messages that it has been sent."""

    messages: int = 0
    message_bytes: int = 0
    received_bytes: int = 0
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
        self._swarms_on_root = 0

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def even_share(self, count: int, rank: int | None = None) -> range:
        """Return a rank's consecutive part of the numbers below `count`. By default it is this rank's."""
        if rank is None:
            rank = self.rank
        first = math.ceil(rank * count / self.size)
        end = math.ceil((rank + 1) * count / self.size)
        return range(first, end)

    def keep_on_root(self, swarms: int) -> None:
        """Let the first so many swarms of the next search live on the root. They can then not `swap`."""
        self._swarms_on_root = swarms

    def owned(self, swarms: int, rank: int | None = None) -> range:
        """Return the numbers of the swarms that live on a rank, by default this one.

        They are consecutive, and a spare rank has none.
        """
        if rank is None:
            rank = self.rank
        share = self.even_share(swarms, rank)
        first = max(share.start, self._swarms_on_root) if rank > 0 else 0
        return range(first, max(share.stop, self._swarms_on_root))

    def home(self, swarm: Any, swarms: int) -> Any:
        """Return the rank that owns a swarm, or an array of ranks for an array of swarms."""
        homes = np.where(swarm < self._swarms_on_root, 0, self._even_home(swarm, swarms))
        return homes if homes.ndim else homes.item()

    def _even_home(self, number: Any, count: int) -> Any:
        """Return the rank whose `even_share` has this number."""
        return number * self.size // count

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

        Each rank has its `even_share` of the swarms. The other swarm must list the reverse link. Row k of
        the result is what came back along link k.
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

    def gather_rows(self, rows: Floats, counts: Ints | None = None) -> tuple[Floats, Ints]:
        """Return on the root every rank's rows in rank order, and how many each gave. Others get no rows.

        If all know each rank's count, those with no rows send no message.
        """
        return rows, np.array([len(rows)])

    def return_rows(self, rows: Floats, counts: Ints, own_count: int) -> Floats:
        """Answer a `gather_rows` that found these `counts`, with a row for each that a rank gave."""
        return rows

    def relay_rows(self, rows: Floats, ranks: list[int]) -> Floats:
        """Return the root's rows on these ranks, of which it is the first. Only they must call this."""
        return rows

    def least(self, order: tuple[float, float, int] | None, value: Any) -> Any:
        """Return the Python value of the rank whose `order` is least, or None if no rank has one.

        Its first number must be finite. Unlike `allgather`, this costs little on any number of ranks.
        """
        return None if order is None else value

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

    def share_tasks(self, table: Floats, is_claimed: bool) -> Iterator[Floats]:
        """Deal the root's table of tasks to the ranks, and yield the rows of each that this rank is to do.

        If `is_claimed`, a task goes to whichever rank of its host is free first. No rank may call this
        again before all have taken their last.
        """
        return tasks_in(table)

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

    def root_first(self, task: Callable[[], object]) -> None:
        """Do a task on the root, and then on the other ranks, which find what the root has cached."""
        if not self.is_root:
            self.barrier()
        task()
        if self.is_root:
            self.barrier()
