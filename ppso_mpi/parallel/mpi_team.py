"""A team of MPI ranks."""

import operator
import pickle
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from ppso_mpi.parallel import failures
from ppso_mpi.parallel.channel import MAIL_TAG, POST_TAG, Channel, abort
from ppso_mpi.parallel.task_counter import TaskCounter
from ppso_mpi.parallel.team import Team
from ppso_mpi.swarm.scores import Floats, Ints

_SWAP_TAG, _ARRAY_TAG = 1, 2
_HEADER_BYTES = 4096


class MpiTeam(Team):
    def __init__(self, comm: MPI.Intracomm) -> None:
        super().__init__()
        self.rank, self.size = comm.rank, comm.size
        self._parent = comm
        self._channel = Channel(comm)
        self._task_counter: TaskCounter | None = None
        self._host: Any = comm.Split_type(MPI.COMM_TYPE_SHARED)
        self.ranks_on_host = self._host.size
        self.allows_threads = MPI.Query_thread() == MPI.THREAD_MULTIPLE
        if self.size == MPI.COMM_WORLD.size:
            failures.guard_uncaught()

    def _collective(
        self, kind: str, buffer: NDArray[Any], sizes: Ints | None = None, mine: Any = None
    ) -> None:
        self.traffic.collectives += 1
        self.traffic.collective_bytes += buffer.nbytes + (0 if mine is None else mine.nbytes)
        self._channel.collective(kind, buffer, sizes, mine)

    def allreduce_best(self, row: Floats) -> Floats:
        self._collective("best", row)
        return row

    def swap(self, swarms: int, links: Ints, rows: Floats) -> Floats:
        if not len(links):
            return rows
        # Both ends put a pair of ranks' rows in order of (sending swarm, receiving swarm). There are few
        # links, and NumPy is slow to start on them after a step has emptied the cache.
        routes = [(self.home(other, swarms), own, other, k) for k, (own, other) in enumerate(links.tolist())]
        routes.sort()
        outgoing = rows.take([route[-1] for route in routes], axis=0)
        arrival_order = [route[-1] for route in sorted(routes, key=operator.itemgetter(2, 1))]
        incoming = np.empty_like(outgoing)
        requests, start = [], 0
        for peer, count in Counter(route[0] for route in routes).items():
            part, start = slice(start, start + count), start + count
            if peer == self.rank:
                incoming[part] = outgoing[part]
                continue
            requests.append(self._channel.receive(incoming[part], peer, _SWAP_TAG))
            requests.append(self._channel.send(outgoing[part], peer, _SWAP_TAG))
            self.traffic.messages += 1
            self.traffic.message_bytes += outgoing[part].nbytes
        self._channel.wait(requests, incoming, outgoing)
        received = np.empty_like(rows)
        received[arrival_order] = incoming
        return received

    def allgather_rows(self, rows: NDArray[Any], counts: Ints | None = None) -> NDArray[Any]:
        if counts is None:
            counts = self.allgather_rows(np.array([len(rows)]), np.ones(self.size, dtype=np.int64))
        stacked = np.empty((counts.sum(), *rows.shape[1:]), dtype=rows.dtype)
        sizes = counts * int(np.prod(rows.shape[1:]))
        mine = np.ascontiguousarray(rows)
        self._collective("gather", stacked, sizes, mine)
        return stacked

    def merge(self, table: Floats) -> Floats:
        # On the bits, since adding zeros would turn -0.0 into 0.0.
        self._collective("merge", table.view(np.uint64))
        return table

    def allgather(self, value: Any) -> list[Any]:
        mine = np.frombuffer(pickle.dumps(value), dtype=np.uint8)
        sizes = self.allgather_rows(np.array([len(mine)]), np.ones(self.size, dtype=np.int64))
        pieces = np.split(self.allgather_rows(mine, sizes), np.cumsum(sizes)[:-1])
        return [pickle.loads(piece.tobytes()) for piece in pieces]

    def broadcast(self, value: Any) -> Any:
        mine = np.frombuffer(pickle.dumps(value) if self.is_root else b"", dtype=np.uint8)
        pickled = self.allgather_rows(mine)
        return value if self.is_root else pickle.loads(pickled.tobytes())

    def send(self, array: NDArray[Any], rank: int) -> None:
        header = pickle.dumps((array.shape, array.dtype)).ljust(_HEADER_BYTES)
        # Synchronous, so that the root is never flooded by all ranks' state at once.
        for message in (header, np.ascontiguousarray(array).reshape(-1).view(np.uint8)):
            self._channel.wait([self._channel.send(message, rank, _ARRAY_TAG, synchronous=True)], message)

    def receive(self, rank: int) -> NDArray[Any]:
        header = bytearray(_HEADER_BYTES)
        self._channel.wait([self._channel.receive(header, rank, _ARRAY_TAG)], header)
        array = np.empty(*pickle.loads(header))
        self._channel.wait([self._channel.receive(array.reshape(-1).view(np.uint8), rank, _ARRAY_TAG)], array)
        return array

    def post(self, note: Any) -> None:
        self._channel.post(pickle.dumps(note), 0, POST_TAG)

    def posts(self) -> list[Any]:
        return [pickle.loads(each) for each in self._channel.posts(POST_TAG)]

    def mail(self, note: Any, rank: int) -> None:
        self._channel.post(pickle.dumps(note), rank, MAIL_TAG)

    def inbox(self) -> list[Any]:
        return [pickle.loads(each) for each in self._channel.posts(MAIL_TAG)]

    def last_posts(self) -> list[Any]:
        self.barrier()  # unlike the wait below, it gives way to a failure
        return [pickle.loads(each) for each in self._channel.drain()]

    def while_waiting(self, task: Callable[[], object] | None) -> None:
        self._channel.while_waiting = task

    def next_task(self, tasks: int) -> Iterator[int]:
        if self._task_counter is None:
            # Also the barrier that makes the blocking calls in `TaskCounter` safe from a failed rank.
            hosts = self.allgather_rows(
                np.array([self._host.group.Translate_ranks([0], self._parent.group)[0]])
            )
            self._task_counter = TaskCounter(self._host, hosts, self.rank)
        return self._task_counter.next_task(tasks)

    def barrier(self) -> None:
        self._collective("barrier", np.zeros(0))

    def check(self) -> None:
        self._channel.check()

    def agree_on_error(self, error: BaseException) -> BaseException:
        if failures.is_settled(error):
            return error
        error = self._channel.agree_on_error(error)
        if not self._channel.recover():
            self._channel = Channel(self._parent)
        self._close_task_counter()
        return error

    def split(self, number: int | None) -> Any:
        self.barrier()  # so that no rank has failed, and the blocking call is safe
        return self._parent.Split(MPI.UNDEFINED if number is None else number) or None

    def abort(self, code: int) -> None:
        abort(code)

    def _close_task_counter(self) -> None:
        if self._task_counter is not None:
            self._task_counter.close()
            self._task_counter = None

    def close(self) -> None:
        self._close_task_counter()
        self._host.Free()
        self._channel.close()
