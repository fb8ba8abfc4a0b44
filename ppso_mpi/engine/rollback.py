"""A recent copy of the state, to go back to when a step cannot be finished."""

import time

from ppso_mpi.engine.archive import EvaluationCache
from ppso_mpi.engine.lockstep import Lockstep

# Above this many bytes on a rank, a second copy is too dear, and the last checkpoint must do.
_LARGEST_STATE = 1 << 24
_MOST_OVERHEAD = 0.01


class Rollback:
    def __init__(self, loop: Lockstep, memo: EvaluationCache | None) -> None:
        self._loop, self._memo = loop, memo
        swarms = loop.search.swarms
        most_swarms = -(-swarms.count // loop.team.size)
        self._affordable = 24 * most_swarms * swarms.particles * swarms.dimensions <= _LARGEST_STATE
        self._due = 0.0
        self.step = -1

    def keep(self, now: bool) -> None:
        """Copy the state at a meeting, `now` or else as often as stays a small share of the time."""
        loop = self._loop
        has_grown = loop.status.nit > 1.1 * self.step  # so that even a very short run keeps most of its work
        if not (self._affordable and (now or has_grown or loop.status.seconds >= self._due)):
            return
        began, search = time.monotonic(), loop.search
        self._kept = (
            loop.copy_status(),
            {name: array.copy() for name, array in search.arrays().items()},
            {name: array.copy() for name, array in search.algorithm.motion.export().items()},
            self._memo and self._memo.export(),
        )
        self.step = loop.status.nit
        if not now:
            self._due = loop.status.seconds + loop.team.greatest(time.monotonic() - began) / _MOST_OVERHEAD

    def restore(self) -> bool:
        """Go back, if every rank holds a copy of the same step."""
        loop = self._loop
        if len(set(loop.team.allgather(self.step))) > 1 or self.step < 0:
            return False
        loop.status, arrays, private, remembered = self._kept
        for name, array in loop.search.arrays().items():
            array[...] = arrays[name]
        loop.search.rewind(loop.status.nit, private)
        if self._memo and remembered:
            self._memo.restore(remembered)
        return True
