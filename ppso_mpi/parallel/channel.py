"""Waiting for MPI without blocking, and agreeing on a failure."""

import os
import pickle
import sys
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from ppso_mpi.errors import Abandoned, InputError, RunError
from ppso_mpi.parallel import failures
from ppso_mpi.parallel.team import PeerFailed

# How long a failed rank waits for the others to come and save before it aborts the job.
_GRACE_SECONDS = 5.0
_SPINS = 200
# MPI cannot cancel a collective, so what an alarm left unfinished must outlive it.
_unfinished: list[Any] = []


def pause(polls: int) -> None:
    """Yield at first, then sleep: a blocking call would hog a shared core and hold up signal handlers."""
    if polls < _SPINS:
        os.sched_yield()
    else:
        time.sleep(1e-4 if polls < 5_000 else 1e-3)


class Channel:
    """A private communicator for work, beside one that carries only alarms."""

    def __init__(self, parent: MPI.Intracomm) -> None:
        (self.work, first), (self._alarms, second) = parent.Idup(), parent.Idup()
        _await([first, second])

    def check(self) -> None:
        if self._alarms.Iprobe():
            raise PeerFailed

    def wait(self, requests: Sequence[MPI.Request], *buffers: Any) -> None:
        polls = 0
        try:
            while not MPI.Request.Testall(requests):
                if polls % 16 == 15:
                    self.check()
                pause(polls)
                polls += 1
        except BaseException:
            _unfinished.append((requests, buffers))
            raise

    def agree_on_error(self, error: BaseException) -> BaseException:
        """PeerFailed the others, wait for them, and settle which one rank shows the cause."""
        rank, size = self._alarms.rank, self._alarms.size
        failed = not isinstance(error, PeerFailed | Abandoned)
        # Ranks that learn of a failure before their own stay silent, so the lowest sender speaks for all.
        speaks = failed and not self._alarms.Iprobe(tag=1)
        if speaks or isinstance(error, Abandoned):
            others = (other for other in range(size) if other != rank)
            _unfinished.extend(self._alarms.Isend(b"", other, tag=int(failed)) for other in others)
        reporter = np.array([rank if failed else size])
        arrival = self._alarms.Iallreduce(MPI.IN_PLACE, reporter, MPI.MIN)
        if not _await([arrival], _GRACE_SECONDS if speaks else np.inf):
            if not any(self._alarms.Iprobe(lower, tag=1) for lower in range(rank)):
                self._abort(error)
            _await([arrival])
        if reporter[0] == size:
            return Abandoned()
        return self._as_reported(error, int(reporter[0]))

    def _as_reported(self, error: BaseException, reporter: int) -> BaseException:
        text = str(error) if isinstance(error, InputError | RunError) else f"{type(error).__name__}: {error}"
        note = bytearray(pickle.dumps((isinstance(error, InputError), text[:1000])).ljust(8192))
        _await([self._alarms.Ibcast(note, reporter)])
        if reporter == self._alarms.rank:
            return failures.settled(error, shown=True)
        bad_input, cause = pickle.loads(note)
        if bad_input:
            error = InputError(cause)
        elif isinstance(error, PeerFailed | Abandoned | InputError):
            error = RunError(f"rank {reporter} failed: {cause}")
        return failures.settled(error, shown=False)

    def _abort(self, error: BaseException) -> None:
        failures.report(error)
        print("ppso-mpi: the other ranks are still busy, so the job is aborted.", file=sys.stderr, flush=True)
        time.sleep(0.2)  # the launcher drops output that it has not yet forwarded
        # On any other communicator, MPICH may report the killed ranks' status in place of this code.
        MPI.COMM_WORLD.Abort(failures.exit_code(error))

    def close(self) -> None:
        self.work.Free()
        self._alarms.Free()


def _await(requests: Sequence[MPI.Request], seconds: float = np.inf) -> bool:
    deadline, polls = time.monotonic() + seconds, 0
    while not MPI.Request.Testall(requests):
        if time.monotonic() > deadline:
            return False
        pause(polls)
        polls += 1
    return True
