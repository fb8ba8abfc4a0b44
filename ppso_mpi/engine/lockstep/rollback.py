"""A recent copy of the state, to go back to when a step cannot be finished."""

import time
from typing import Any

from ppso_mpi.engine.lockstep.driver import Lockstep

# Above this many bytes on a rank, a second copy is too dear, and the last checkpoint must do.
_LARGEST_STATE, _LARGEST_PRIVATE = 1 << 24, 1 << 28
_MOST_OVERHEAD = 0.01


class Rollback:
    def __init__(self, lockstep: Lockstep) -> None:
        self._lockstep = lockstep
        swarms, motion = lockstep.search.swarms, lockstep.search.algorithm.motion
        most_swarms = -(-swarms.count // lockstep.team.size)
        self._affordable = (
            24 * most_swarms * swarms.particles * swarms.dimensions <= _LARGEST_STATE
            and motion.private_bytes(swarms.plan, swarms.dimensions, most_swarms) <= _LARGEST_PRIVATE
        )
        self._due = 0.0
        self._kept: tuple[Any, ...] | None = None
        self.step = -1

    def keep(self, now: bool) -> None:
        """Copy the state between steps, `now` or else as often as stays a small share of the time."""
        lockstep, status = self._lockstep, self._lockstep.status
        has_grown = status.nit > 1.1 * self.step  # so that even a very short run keeps most of its work
        if not (self._affordable and (now or has_grown or status.seconds >= self._due)):
            return
        began, search = time.monotonic(), lockstep.search
        self.step, self._kept = -1, None  # so that there are never two copies
        self._kept = (
            status,
            {name: array.copy() for name, array in search.arrays().items()},
            {name: array.copy() for name, array in search.algorithm.motion.export().items()},
            lockstep.archive.export(),
        )
        self.step = status.nit
        if not now:
            self._due = status.seconds + lockstep.team.greatest(time.monotonic() - began) / _MOST_OVERHEAD

    def restore(self) -> bool:
        """Go back, if every rank holds a copy of the same step."""
        lockstep = self._lockstep
        if len(set(lockstep.team.allgather(self.step))) > 1 or self.step < 0 or not self._kept:
            return False
        status, arrays, private, archived = self._kept
        for name, array in lockstep.search.arrays().items():
            array[...] = arrays[name]
        lockstep.archive.restore(*archived)
        lockstep.rewind(status, private)
        return True
