"""Waiting for MPI without blocking, and agreeing on a failure."""

import collections
import pickle
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from ppso_mpi.errors import Abandoned, InputError, RunError
from ppso_mpi.messages import say
from ppso_mpi.parallel import collectives, failures
from ppso_mpi.parallel.team import SPINS, PeerFailed, pause

# How long a failed rank waits for the others to come and save before it aborts the job.
_GRACE_SECONDS = 5.0
POST_TAG, MAIL_TAG = 3, 4
_abandoned: list[Any] = []  # channels with operations that never ended, whose buffers must outlive them


class Channel:
    """A private communicator for work, beside one that carries only the news of a failure."""

    def __init__(self, parent: MPI.Intracomm) -> None:
        (self._work, first), (self._alarms, second) = parent.Idup(), parent.Idup()
        _await([first, second])
        self.while_waiting: Callable[[], object] | None = None
        # MPI cannot cancel a collective or free what one still uses. To finish them after a failure, count.
        self._sent, self._received, self._collectives = [0] * parent.size, 0, 0
        self._recent: collections.deque[tuple[Any, ...]] = collections.deque(maxlen=8)
        self._receiving: list[MPI.Request] = []
        self._unfinished: list[tuple[Sequence[MPI.Request], Any]] = []  # with the buffers that they use
        self._has_alarmed = False

    def check(self) -> None:
        if self._alarms.Iprobe():
            raise PeerFailed

    def collective(self, kind: str, buffer: NDArray[Any], sizes: Any, mine: Any) -> None:
        self._collectives += 1
        self._recent.append((kind, buffer.size, buffer.dtype, sizes))
        self.wait([collectives.start(self._work, kind, buffer, sizes, mine)], buffer, mine)

    def send(self, buffer: Any, rank: int, tag: int, synchronous: bool = False) -> MPI.Request:
        self._sent[rank] += 1
        return (self._work.Issend if synchronous else self._work.Isend)(buffer, rank, tag)

    def receive(self, buffer: Any, rank: int, tag: int) -> MPI.Request:
        self._received += 1
        self._receiving.append(self._work.Irecv(buffer, rank, tag))
        return self._receiving[-1]

    def wait(self, requests: Sequence[MPI.Request], *buffers: Any) -> None:
        polls = 0
        try:
            while not MPI.Request.Testall(requests):
                if polls % 16 == 15:
                    self.check()
                    if self.while_waiting and polls > SPINS:
                        self.while_waiting()
                pause(polls)
                polls += 1
        except BaseException:
            self._unfinished.append((requests, buffers))
            raise
        self._receiving.clear()

    def post(self, note: bytes, rank: int, tag: int) -> None:
        self._unfinished = [each for each in self._unfinished if not MPI.Request.Testall(each[0])]
        self._unfinished.append(([self.send(note, rank, tag)], note))

    def posts(self, tag: int) -> list[bytearray]:
        notes, status = [], MPI.Status()
        while self._work.Iprobe(tag=tag, status=status):
            message = bytearray(status.Get_count(MPI.BYTE))
            _await([self._work.Irecv(message, status.source, status.tag)])
            self._received += 1
            notes += [message] if status.tag == tag or status.tag == POST_TAG else []
        return notes

    def drain(self) -> list[bytearray]:
        """On all ranks together: receive all that has been sent, and return the posts among it."""
        due, notes, polls = np.array(self._sent), [], 0
        _await([self._alarms.Iallreduce(MPI.IN_PLACE, due, MPI.SUM)])
        deadline = time.monotonic() + _GRACE_SECONDS
        while time.monotonic() < deadline:
            notes += self.posts(MPI.ANY_TAG)
            self._unfinished = [each for each in self._unfinished if not MPI.Request.Testall(each[0])]
            if self._received >= due[self._work.rank] and not self._unfinished:
                break
            pause(polls := polls + 1)
        return notes

    def recover(self) -> bool:
        """After `agree_on_error`, finish all that the failure cut off.

        False if the channel is of no more use.
        """
        states = np.zeros((self._work.size, 2), dtype=np.int64)
        _await([self._alarms.Iallgather(np.array([self._collectives, self._has_alarmed], np.int64), states)])
        for sender in np.flatnonzero(states[:, 1]).tolist():
            if sender != self._work.rank:
                _await([self._alarms.Irecv(bytearray(), sender)])
        started, self._has_alarmed = states[:, 0], False
        if is_whole := np.ptp(started) <= (self._recent.maxlen or 0):
            if np.ptp(started):
                self._catch_up(
                    int(started.max()), self._alarms.bcast(list(self._recent), int(started.argmax()))
                )
            for request in filter(None, self._receiving):
                request.Cancel()
                request.Wait(status := MPI.Status())
                self._received -= status.Is_cancelled()
            self._receiving.clear()
            self.drain()
        stuck = np.array([not is_whole or bool(self._unfinished)], dtype=np.int64)
        _await([self._alarms.Iallreduce(MPI.IN_PLACE, stuck, MPI.MAX)])
        if stuck[0]:
            _abandoned.append(self)
        return not stuck[0]

    def _catch_up(self, furthest: int, recent: list[tuple[Any, ...]]) -> None:
        """Join, with zeros, the collectives that other ranks have started."""
        for kind, size, dtype, sizes in recent[len(recent) - (furthest - self._collectives) :]:
            buffer, mine = (
                np.zeros(size, dtype),
                np.zeros(0 if sizes is None else sizes[self._work.rank], dtype),
            )
            request = collectives.start(self._work, kind, buffer, sizes, mine)
            self._unfinished.append(([request], (buffer, mine)))
        self._collectives = furthest

    def agree_on_error(self, error: BaseException) -> BaseException:
        """Tell the others, wait for them, and settle which one rank shows the cause."""
        rank, size = self._alarms.rank, self._alarms.size
        failed = not isinstance(error, PeerFailed | Abandoned)
        # Ranks that learn of a failure before their own stay silent, so the lowest sender speaks for all.
        speaks = failed and not self._alarms.Iprobe(tag=1)
        if speaks or isinstance(error, Abandoned):
            others = (other for other in range(size) if other != rank)
            self._unfinished.append(([self._alarms.Isend(b"", other, int(failed)) for other in others], None))
            self._has_alarmed = True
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
        say("ppso-mpi: the other ranks are still busy, so the job is aborted.")
        abort(failures.exit_code(error))

    def close(self) -> None:
        self._work.Free()
        self._alarms.Free()


def abort(code: int) -> None:
    time.sleep(0.2)  # the launcher drops output that it has not yet forwarded
    # On any other communicator, MPICH may report the killed ranks' status in place of this code.
    MPI.COMM_WORLD.Abort(code)


def _await(requests: Sequence[MPI.Request], seconds: float = np.inf) -> bool:
    deadline, polls = time.monotonic() + seconds, 0
    while not MPI.Request.Testall(requests):
        if time.monotonic() > deadline:
            return False
        pause(polls)
        polls += 1
    return True
