"""A recent copy of the state, to go back to when a step cannot be finished."""

import time
from typing import NamedTuple

from ppso_mpi.engine.lockstep.lockstep_driver import LockstepDriver
from ppso_mpi.engine.search import Arrays
from ppso_mpi.ledger.saved import SavedLedger

# Above this many bytes on a rank, a second copy is too dear, and the last checkpoint must do.
_LARGEST_PARTICLES = 1 << 24
_LARGEST_PRIVATE = 1 << 28
_BYTES_PER_COORDINATE = 24  # a particle's position, velocity and personal best
_MOST_OVERHEAD = 0.01  # the share of the run's time that copies may take
_GROWTH = 1.1  # a copy is also made when the run has grown by this factor, so that a short one keeps its work


class _Copy(NamedTuple):
    arrays: Arrays
    private: Arrays
    ledger: SavedLedger


class Rollback:
    """Keeps one copy of a driver's state between two steps. Every rank must call each method.

    Attributes:
        step: The step after which the copy was made, or -1 if there is none.
    """

    def __init__(self, driver: LockstepDriver) -> None:
        self.step = -1
        self._driver = driver
        self._copy: _Copy | None = None
        self._due = 0.0  # in seconds of the job

        swarms = driver.search.swarms
        most_swarms = len(driver.team.owned(swarms.count, rank=0))
        particle_bytes = _BYTES_PER_COORDINATE * most_swarms * swarms.particles * swarms.dimensions
        private_bytes = driver.search.algorithm.motion.private_bytes(
            swarms.plan, swarms.dimensions, most_swarms
        )
        self._is_affordable = particle_bytes <= _LARGEST_PARTICLES and private_bytes <= _LARGEST_PRIVATE

    def keep(self, now: bool) -> None:
        """Copy the state, `now` or else as often as stays a small share of the time."""
        driver = self._driver
        status = driver.status
        is_due = now or status.nit > _GROWTH * self.step or status.seconds >= self._due
        if not (self._is_affordable and is_due):
            return
        began = time.monotonic()
        driver.ledger.merge()
        self.step = -1
        self._copy = None  # so that there are never two copies
        self._copy = _Copy(
            _copied(driver.search.arrays()),
            _copied(driver.search.algorithm.motion.export()),
            driver.ledger.export(),
        )
        self.step = status.nit
        if not now:
            seconds = driver.team.greatest(time.monotonic() - began)
            self._due = status.seconds + seconds / _MOST_OVERHEAD

    def restore(self) -> bool:
        """Go back, and return True, if every rank holds a copy of the same step."""
        driver = self._driver
        steps = set(driver.team.allgather(self.step))
        if len(steps) > 1 or self.step < 0 or self._copy is None:
            return False
        for name, array in driver.search.arrays().items():
            array[...] = self._copy.arrays[name]
        driver.ledger.restore(self._copy.ledger)
        driver.search.rewind(self.step, self._copy.private)
        driver.restore({})
        return True


def _copied(arrays: Arrays) -> Arrays:
    return {name: array.copy() for name, array in arrays.items()}
