"""Messages whose waits give way to a failure, and that can be finished after one.

MPI cannot cancel a collective, or free a communicator or a buffer that one still uses. So a channel counts
what it sends, receives and starts. After a failure, the ranks compare counts and complete what is missing.
"""

import collections
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from ppso_mpi.parallel import collectives
from ppso_mpi.parallel.alarms import GRACE_SECONDS, Alarms, wait_for
from ppso_mpi.parallel.collectives import Kind
from ppso_mpi.parallel.team import SPINNING_POLLS, pause
from ppso_mpi.swarm.scores import Ints

# The tag of each kind of message that `Team` offers.
SWAP_TAG = 1
ARRAY_TAG = 2
POST_TAG = 3
MAIL_TAG = 4
TABLE_TAG = 5

_POLLS_PER_CHECK = 16  # how often a wait looks for an alarm
_REMEMBERED_COLLECTIVES = 8  # a rank that a failure left further behind than this cannot catch up

# Channels with operations that never ended, whose buffers must outlive them.
_stuck_channels: list["Channel"] = []


class _Unfinished(NamedTuple):
    """Requests that nobody is waiting for, with the buffers that must stay alive until they end."""

    requests: Sequence[MPI.Request]
    buffers: Any


class Channel:
    """Sends and receives on a private communicator, beside one that carries only the news of a failure."""

    def __init__(self, parent: MPI.Intracomm) -> None:
        self._comm, comm_ready = parent.Idup()
        alarm_comm, alarm_comm_ready = parent.Idup()
        wait_for([comm_ready, alarm_comm_ready])
        self.alarms = Alarms(alarm_comm)
        self._waiting_task: Callable[[], object] | None = None
        self._sent_to_rank = [0] * parent.size
        self._received = 0
        self._collectives_started = 0
        # The kind, buffer size, type and part sizes of each, which is what another rank needs to join it.
        self._recent_collectives: collections.deque[tuple[Kind, int, Any, Ints | None]]
        self._recent_collectives = collections.deque(maxlen=_REMEMBERED_COLLECTIVES)
        self._open_receives: list[MPI.Request] = []
        self._unfinished: list[_Unfinished] = []
        # By sender, what `receive_from_each` has taken in before its time.
        self._early: dict[int, collections.deque[bytearray]] = collections.defaultdict(collections.deque)

    def while_waiting(self, task: Callable[[], object] | None) -> None:
        """Set a task to be done now and then during a long `wait`. None removes it."""
        self._waiting_task = task

    def collective(self, kind: Kind, buffer: NDArray[Any], sizes: Ints | None, own_part: Any) -> None:
        """Start a collective, as `collectives.start` does, and wait for it."""
        self._collectives_started += 1
        self._recent_collectives.append((kind, buffer.size, buffer.dtype, sizes))
        request = collectives.start(self._comm, kind, buffer, sizes, own_part)
        self.wait([request], buffer, own_part)

    def send(self, buffer: Any, rank: int, tag: int, synchronous: bool = False) -> MPI.Request:
        """Start to send a buffer. A synchronous send ends only once it is being received."""
        self._sent_to_rank[rank] += 1
        if synchronous:
            return self._comm.Issend(buffer, rank, tag)
        return self._comm.Isend(buffer, rank, tag)

    def receive(self, buffer: Any, rank: int, tag: int) -> MPI.Request:
        """Start to receive into a buffer. The request must be among those of the next `wait`."""
        self._received += 1
        request = self._comm.Irecv(buffer, rank, tag)
        self._open_receives.append(request)
        return request

    def wait(self, requests: Sequence[MPI.Request], *buffers: Any) -> None:
        """Wait for requests that use these buffers. Raise `PeerFailed` if an alarm comes first."""
        try:
            self._wait_until(lambda: MPI.Request.Testall(requests))
        except BaseException:
            self._unfinished.append(_Unfinished(requests, buffers))
            raise
        self._open_receives.clear()

    def _wait_until(self, is_done: Callable[[], bool]) -> None:
        polls = 0
        while not is_done():
            if (polls + 1) % _POLLS_PER_CHECK == 0:
                self.alarms.check()
                if self._waiting_task and polls > SPINNING_POLLS:
                    self._waiting_task()
            pause(polls)
            polls += 1

    def receive_from_each(self, ranks: Sequence[int], tag: int) -> list[bytearray]:
        """Wait for one message of any length from each of these ranks, and return them in that order.

        They are taken as they come, since looking for one sender's among thousands is slow.
        """
        status = MPI.Status()
        for rank in ranks:
            while not self._early[rank]:
                self._wait_until(lambda: self._comm.Iprobe(tag=tag, status=status))
                message = bytearray(status.Get_count(MPI.BYTE))
                self.wait([self.receive(message, status.source, tag)], message)
                self._early[status.source].append(message)
        return [self._early[rank].popleft() for rank in ranks]

    def send_note(self, note: bytes, rank: int, tag: int) -> None:
        """Send bytes without waiting."""
        self._forget_finished()
        self._unfinished.append(_Unfinished([self.send(note, rank, tag)], note))

    def _forget_finished(self) -> None:
        self._unfinished = [each for each in self._unfinished if not MPI.Request.Testall(each.requests)]

    def receive_notes(self, tag: int) -> list[bytearray]:
        """Receive the messages with this tag that have arrived, and return them.

        With `MPI.ANY_TAG`, all are received, but only the posts are returned.
        """
        wanted_tag = POST_TAG if tag == MPI.ANY_TAG else tag
        notes = []
        status = MPI.Status()
        while self._comm.Iprobe(tag=tag, status=status):
            message = bytearray(status.Get_count(MPI.BYTE))
            wait_for([self._comm.Irecv(message, status.source, status.tag)])
            self._received += 1
            if status.tag == wanted_tag:
                notes.append(message)
        return notes

    def drain(self) -> list[bytearray]:
        """Receive all that has been sent, and return the posts among it. Every rank must call this."""
        expected = self._sum_over_ranks(self._sent_to_rank)[self._comm.rank]
        deadline = time.monotonic() + GRACE_SECONDS
        posts = []
        polls = 0
        while time.monotonic() < deadline:
            posts += self.receive_notes(MPI.ANY_TAG)
            self._forget_finished()
            if self._received >= expected and not self._unfinished:
                break
            polls += 1
            pause(polls)
        return posts

    def _sum_over_ranks(self, counts: Sequence[int]) -> Ints:
        """Add up every rank's counts, on the communicator that unfinished work cannot hold up."""
        totals = np.array(counts, dtype=np.int64)
        wait_for([self.alarms.comm.Iallreduce(MPI.IN_PLACE, totals, MPI.SUM)])
        return totals

    def recover(self) -> bool:
        """Finish all that a failure cut off, and return whether the channel can be used again.

        Every rank must call this, after they have agreed on the error.
        """
        self.alarms.clear()
        self._early.clear()
        own_count = np.array([self._collectives_started], dtype=np.int64)
        started = np.zeros(self._comm.size, dtype=np.int64)
        wait_for([self.alarms.comm.Iallgather(own_count, started)])
        can_catch_up = np.ptp(started) <= _REMEMBERED_COLLECTIVES
        if can_catch_up:
            self._catch_up(started)
            self._cancel_open_receives()
            self.drain()
        is_stuck = not can_catch_up or bool(self._unfinished)
        [stuck_ranks] = self._sum_over_ranks([is_stuck])
        if stuck_ranks:
            _stuck_channels.append(self)
        return not stuck_ranks

    def _catch_up(self, started: Ints) -> None:
        """Join, with zeros, the collectives that other ranks have started. `started` is each rank's count."""
        furthest = int(started.max())
        if started.min() == furthest:
            return
        recent = self.alarms.comm.bcast(list(self._recent_collectives), int(started.argmax()))
        missed = furthest - self._collectives_started
        for kind, size, dtype, sizes in recent[len(recent) - missed :]:
            buffer = np.zeros(size, dtype)
            own_part = np.zeros(0 if sizes is None else sizes[self._comm.rank], dtype)
            request = collectives.start(self._comm, kind, buffer, sizes, own_part)
            self._unfinished.append(_Unfinished([request], (buffer, own_part)))
        self._collectives_started = furthest

    def _cancel_open_receives(self) -> None:
        status = MPI.Status()
        for request in self._open_receives:
            if request == MPI.REQUEST_NULL:  # it has finished
                continue
            request.Cancel()
            request.Wait(status)
            if status.Is_cancelled():
                self._received -= 1
        self._open_receives.clear()

    def close(self) -> None:
        self._comm.Free()
        self.alarms.comm.Free()
