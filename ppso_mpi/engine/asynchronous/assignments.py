"""Which rank of an asynchronous job is evaluating which trial."""

import collections
from collections.abc import Callable

from ppso_mpi.engine.asynchronous.worker import Cancel
from ppso_mpi.parallel.team import Team


class Assignments:
    """The coordinator's list of busy and free ranks. `cancel_own` ends an evaluation on rank 0 itself.

    Attributes:
        free: The ranks other than 0 that wait for a task, the longest waiting first.
        running: The number of each busy rank's trial.
    """

    def __init__(self, team: Team, cancel_own: Callable[[int], None]) -> None:
        self.free = collections.deque(range(1, team.size))
        self.running: dict[int, int] = {}
        self._team = team
        self._cancel_own = cancel_own
        self._cancelled: set[int] = set()  # ranks

    def assign(self, rank: int, number: int) -> None:
        """Note that a rank has been given a trial."""
        self.running[rank] = number
        if rank > 0:
            self.free.remove(rank)

    def release(self, rank: int) -> None:
        """Note that a rank has reported."""
        del self.running[rank]
        self._cancelled.discard(rank)
        if rank > 0:
            self.free.append(rank)

    def cancel(self, rank: int) -> None:
        """Ask a busy rank to end its evaluation, unless it has been asked already."""
        if rank in self._cancelled:
            return
        self._cancelled.add(rank)
        if rank == 0:
            self._cancel_own(self.running[rank])
        else:
            self._team.mail(Cancel(self.running[rank]), rank)

    def cancel_all(self) -> None:
        """Ask every busy rank to end its evaluation."""
        for rank in list(self.running):
            self.cancel(rank)
