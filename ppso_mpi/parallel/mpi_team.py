"""A team of MPI ranks."""

import math
import pickle
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from ppso_mpi.parallel import failures
from ppso_mpi.parallel.alarms import abort_job
from ppso_mpi.parallel.channel import ARRAY_TAG, MAIL_TAG, POST_TAG, SWAP_TAG, Channel
from ppso_mpi.parallel.collectives import Kind
from ppso_mpi.parallel.task_counter import TaskCounter
from ppso_mpi.parallel.team import Team
from ppso_mpi.swarm.scores import Floats, Ints

_HEADER_BYTES = 4096  # room for an array's pickled shape and type, which are sent ahead of it


class MpiTeam(Team):
    """Connects the ranks of an MPI communicator. `Team` says what each method does."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        super().__init__()
        self.rank = comm.rank
        self.size = comm.size
        self._parent = comm
        self._channel = Channel(comm)
        self._task_counter: TaskCounter | None = None
        self._host_comm: Any = comm.Split_type(MPI.COMM_TYPE_SHARED)
        self.ranks_on_host = self._host_comm.size
        self.allows_threads = MPI.Query_thread() == MPI.THREAD_MULTIPLE
        if self.size == MPI.COMM_WORLD.size:
            failures.abort_on_uncaught_exceptions()

    def _collective(
        self, kind: Kind, buffer: NDArray[Any], sizes: Ints | None = None, own_part: Any = None
    ) -> None:
        """Count a collective as traffic, and carry it out."""
        self.traffic.collectives += 1
        self.traffic.collective_bytes += buffer.nbytes
        if own_part is not None:
            self.traffic.collective_bytes += own_part.nbytes
        self._channel.collective(kind, buffer, sizes, own_part)

    def allreduce_best(self, row: Floats) -> Floats:
        self._collective("best", row)
        return row

    def swap(self, swarms: int, links: Ints, rows: Floats) -> Floats:
        if not len(links):
            return rows
        # There are few links, and NumPy is slow to start on them after a step has emptied the cache.
        own, other = links.T.tolist()
        peers = [self.home(swarm, swarms) for swarm in other]
        # Both ends put a pair of ranks' rows in order of (sending swarm, receiving swarm).
        sending_order = sorted(range(len(links)), key=lambda k: (peers[k], own[k], other[k]))
        arrival_order = sorted(range(len(links)), key=lambda k: (peers[k], other[k], own[k]))
        outgoing = rows.take(sending_order, axis=0)
        received = np.empty_like(rows)
        received[arrival_order] = self._exchange(outgoing, Counter(sorted(peers)))
        return received

    def _exchange(self, outgoing: Floats, rows_by_peer: dict[int, int]) -> Floats:
        """Send each peer in turn its number of rows, and return the rows that come back in their place."""
        incoming = np.empty_like(outgoing)
        requests = []
        start = 0
        for peer, count in rows_by_peer.items():
            part = slice(start, start + count)
            start += count
            if peer == self.rank:
                incoming[part] = outgoing[part]
                continue
            requests.append(self._channel.receive(incoming[part], peer, SWAP_TAG))
            requests.append(self._channel.send(outgoing[part], peer, SWAP_TAG))
            self.traffic.messages += 1
            self.traffic.message_bytes += outgoing[part].nbytes
        self._channel.wait(requests, incoming, outgoing)
        return incoming

    def allgather_rows(self, rows: NDArray[Any], counts: Ints | None = None) -> NDArray[Any]:
        if counts is None:
            counts = self._allgather_count(len(rows))
        row_shape = rows.shape[1:]
        stacked = np.empty((counts.sum(), *row_shape), dtype=rows.dtype)
        self._collective("gather", stacked, counts * math.prod(row_shape), np.ascontiguousarray(rows))
        return stacked

    def _allgather_count(self, count: int) -> Ints:
        return self.allgather_rows(np.array([count]), np.ones(self.size, dtype=np.int64))

    def merge(self, table: Floats) -> Floats:
        # On the bits, since adding zeros would turn -0.0 into 0.0.
        self._collective("merge", table.view(np.uint64))
        return table

    def allgather(self, value: Any) -> list[Any]:
        pickled = np.frombuffer(pickle.dumps(value), dtype=np.uint8)
        sizes = self._allgather_count(len(pickled))
        pieces = np.split(self.allgather_rows(pickled, sizes), np.cumsum(sizes)[:-1])
        return [pickle.loads(piece.tobytes()) for piece in pieces]

    def broadcast(self, value: Any) -> Any:
        own_part = pickle.dumps(value) if self.is_root else b""
        pickled = self.allgather_rows(np.frombuffer(own_part, dtype=np.uint8))
        return value if self.is_root else pickle.loads(pickled.tobytes())

    def send(self, array: NDArray[Any], rank: int) -> None:
        header = pickle.dumps((array.shape, array.dtype)).ljust(_HEADER_BYTES)
        for message in (header, _as_bytes(np.ascontiguousarray(array))):
            # Synchronous, so that the root is never flooded by all ranks' state at once.
            request = self._channel.send(message, rank, ARRAY_TAG, synchronous=True)
            self._channel.wait([request], message)

    def receive(self, rank: int) -> NDArray[Any]:
        header = bytearray(_HEADER_BYTES)
        self._receive_into(header, rank)
        shape, dtype = pickle.loads(header)
        array = np.empty(shape, dtype)
        self._receive_into(_as_bytes(array), rank)
        return array

    def _receive_into(self, buffer: Any, rank: int) -> None:
        request = self._channel.receive(buffer, rank, ARRAY_TAG)
        self._channel.wait([request], buffer)

    def post(self, note: Any) -> None:
        self._channel.send_note(pickle.dumps(note), 0, POST_TAG)

    def posts(self) -> list[Any]:
        return [pickle.loads(note) for note in self._channel.receive_notes(POST_TAG)]

    def mail(self, note: Any, rank: int) -> None:
        self._channel.send_note(pickle.dumps(note), rank, MAIL_TAG)

    def inbox(self) -> list[Any]:
        return [pickle.loads(note) for note in self._channel.receive_notes(MAIL_TAG)]

    def last_posts(self) -> list[Any]:
        self.barrier()  # unlike the wait in `drain`, it gives way to a failure
        return [pickle.loads(note) for note in self._channel.drain()]

    def while_waiting(self, task: Callable[[], object] | None) -> None:
        self._channel.while_waiting(task)

    def next_task(self, tasks: int) -> Iterator[int]:
        if self._task_counter is None:
            # A host is known by its first rank.
            [own_host] = self._host_comm.group.Translate_ranks([0], self._parent.group)
            # This is also the barrier that makes the blocking calls in `TaskCounter` safe from a failed rank.
            host_of_rank = self.allgather_rows(np.array([own_host]))
            self._task_counter = TaskCounter(self._host_comm, host_of_rank, self.rank)
        return self._task_counter.next_task(tasks)

    def barrier(self) -> None:
        self._collective("barrier", np.zeros(0))

    def check(self) -> None:
        self._channel.alarms.check()

    def agree_on_error(self, error: BaseException) -> BaseException:
        if failures.is_settled(error):
            return error
        error = self._channel.alarms.agree_on_error(error)
        if not self._channel.recover():
            self._channel = Channel(self._parent)
        self._close_task_counter()
        return error

    def split(self, number: int | None) -> Any:
        self.barrier()  # so that no rank has failed, and the blocking call is safe
        comm = self._parent.Split(MPI.UNDEFINED if number is None else number)
        return None if comm == MPI.COMM_NULL else comm

    def abort(self, code: int) -> None:
        abort_job(code)

    def _close_task_counter(self) -> None:
        if self._task_counter is not None:
            self._task_counter.close()
            self._task_counter = None

    def close(self) -> None:
        self._close_task_counter()
        self._host_comm.Free()
        self._channel.close()


def _as_bytes(array: NDArray[Any]) -> NDArray[np.uint8]:
    """Return a flat view of a contiguous array's bytes."""
    return array.reshape(-1).view(np.uint8)
