"""A team of MPI ranks."""

import math
import pickle
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from ppso_mpi.parallel import failures
from ppso_mpi.parallel.alarms import abort_job
from ppso_mpi.parallel.channel import ARRAY_TAG, MAIL_TAG, POST_TAG, SWAP_TAG, TABLE_TAG, Channel
from ppso_mpi.parallel.collectives import Kind
from ppso_mpi.parallel.task_board import TaskBoard
from ppso_mpi.parallel.team import CANDIDATE, MAXIMA, PAYLOAD, TASK_COLUMN, Team, note_ranks_on_host, tasks_in
from ppso_mpi.swarm.scores import Floats, Ints

_HEADER_BYTES = 4096  # room for an array's pickled shape and type, which are sent ahead of it
_BOARD_GROWTH = 2  # a new task board has this many times the room that is needed


class MpiTeam(Team):
    """Connects the ranks of an MPI communicator. `Team` says what each method does."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        super().__init__()
        self.rank = comm.rank
        self.size = comm.size
        self._parent = comm
        self._channel = Channel(comm)
        self._task_board: TaskBoard | None = None
        self._host_comm: Any = comm.Split_type(MPI.COMM_TYPE_SHARED)
        self.ranks_on_host = self._host_comm.size
        note_ranks_on_host(self.ranks_on_host)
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
        peers = [self._even_home(swarm, swarms) for swarm in other]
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
            self.traffic.received_bytes += incoming[part].nbytes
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

    def gather_rows(self, rows: Floats, counts: Ints | None = None) -> tuple[Floats, Ints]:
        if not self.is_root:
            if counts is None or len(rows):
                self._send_tables({0: rows})
            return rows[:0], np.zeros(0, dtype=np.int64)
        senders = range(1, self.size) if counts is None else _others_with_rows(counts)
        parts = [rows, *self._receive_tables(senders, rows.shape[1])]
        if counts is None:
            counts = np.array([len(part) for part in parts])
        return np.concatenate(parts), counts

    def return_rows(self, rows: Floats, counts: Ints, own_count: int) -> Floats:
        if self.is_root:
            return self._send_parts(rows, counts, _others_with_rows(counts))
        return self._receive_table(0, rows.shape[1]) if own_count else rows[:0]

    def relay_rows(self, rows: Floats, ranks: list[int]) -> Floats:
        place = ranks.index(self.rank)  # in a binary tree, so that no rank sends them more than twice
        if place > 0:
            rows = self._receive_table(ranks[(place - 1) // 2], rows.shape[1])
        self._send_tables(dict.fromkeys(ranks[2 * place + 1 : 2 * place + 3], rows))
        return rows

    def _send_parts(self, rows: Floats, counts: Ints, ranks: Sequence[int]) -> Floats:
        """On the root, send these ranks their parts of the rows, which are in rank order. Return its own."""
        ends = np.cumsum(counts).tolist()
        self._send_tables({rank: rows[ends[rank - 1] : ends[rank]] for rank in ranks})
        return rows[: ends[0]]

    def _send_tables(self, tables: dict[int, Floats]) -> None:
        """Send each rank its table, and wait. A large one would not move while this rank evaluates."""
        buffers = [np.ascontiguousarray(table) for table in tables.values()]
        requests = [
            self._channel.send(_as_bytes(buffer), rank, TABLE_TAG) for rank, buffer in zip(tables, buffers)
        ]
        self.traffic.messages += len(buffers)
        self.traffic.message_bytes += sum(buffer.nbytes for buffer in buffers)
        self._channel.wait(requests, buffers)

    def _receive_table(self, rank: int, columns: int) -> Floats:
        [table] = self._receive_tables([rank], columns)
        return table

    def _receive_tables(self, ranks: Sequence[int], columns: int) -> list[Floats]:
        messages = self._channel.receive_from_each(ranks, TABLE_TAG)
        self.traffic.received_bytes += sum(map(len, messages))
        return [np.frombuffer(message).reshape(-1, columns) for message in messages]

    def least(self, order: tuple[float, float, int] | None, value: Any) -> Any:
        pickled = b"" if order is None else pickle.dumps(value)
        first, second, third = order or (np.inf, 0.0, 0)
        row = np.zeros(PAYLOAD + 2)
        row[CANDIDATE:] = (first, second, third * self.size + self.rank, self.rank, len(pickled))
        winner, size = self.allreduce_best(row)[PAYLOAD:].astype(np.int64).tolist()
        if size == 0:
            return None
        message = np.frombuffer(bytearray(pickled if winner == self.rank else size), dtype=np.uint8)
        self._collective("merge", message)
        return value if winner == self.rank else pickle.loads(message.tobytes())

    def allgather(self, value: Any) -> list[Any]:
        pickled = np.frombuffer(pickle.dumps(value), dtype=np.uint8)
        sizes = self._allgather_count(len(pickled))
        pieces = np.split(self.allgather_rows(pickled, sizes), np.cumsum(sizes)[:-1])
        return [pickle.loads(piece.tobytes()) for piece in pieces]

    def broadcast(self, value: Any) -> Any:
        pickled = pickle.dumps(value) if self.is_root else b""
        size = np.array([len(pickled)])
        self._collective("broadcast", size)
        message = np.frombuffer(bytearray(pickled or size.item()), dtype=np.uint8)
        self._collective("broadcast", message)
        return value if self.is_root else pickle.loads(message.data)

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

    def share_tasks(self, table: Floats, is_claimed: bool) -> Iterator[Floats]:
        if self.is_root:
            rank_of_row = table[:, TASK_COLUMN].astype(np.int64) % self.size
            by_rank = table[np.argsort(rank_of_row, kind="stable")]
            own = self._send_parts(
                by_rank, np.bincount(rank_of_row, minlength=self.size), range(1, self.size)
            )
        else:
            own = self._receive_table(0, table.shape[1])
        return self._claimed_tasks(own) if is_claimed else tasks_in(own)

    def _claimed_tasks(self, own: Floats) -> Iterator[Floats]:
        """Put this rank's tasks up for its host, on a larger board if need be, and return those it draws."""
        board = self._task_board
        if board and own.size <= board.capacity:
            board.put_up(own)
        row = np.zeros(PAYLOAD)
        row[MAXIMA] = (own.size, own[:, TASK_COLUMN].max(initial=-1) + 1, 0, 0)
        # This is also the barrier that makes the board's blocking calls safe from a failed rank.
        largest, tasks, _, _ = self.allreduce_best(row)[MAXIMA].astype(np.int64).tolist()
        if board is None or largest > board.capacity:
            self._close_task_board()
            local_ranks = self._host_comm.group.Translate_ranks(None, self._parent.group)
            board = TaskBoard(self._host_comm, local_ranks, self.size, _BOARD_GROWTH * largest)
            self._task_board = board
            board.put_up(own)
            self.barrier()
        return board.draw_tasks(tasks, own.shape[1])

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
        self._close_task_board()
        return error

    def split(self, number: int | None) -> Any:
        self.barrier()  # so that no rank has failed, and the blocking call is safe
        comm = self._parent.Split(MPI.UNDEFINED if number is None else number)
        return None if comm == MPI.COMM_NULL else comm

    def abort(self, code: int) -> None:
        abort_job(code)

    def _close_task_board(self) -> None:
        if self._task_board is not None:
            self._task_board.close()
            self._task_board = None

    def close(self) -> None:
        self._close_task_board()
        self._host_comm.Free()
        self._channel.close()


def _others_with_rows(counts: Ints) -> list[int]:
    """Return the ranks, other than the root, whose count is not 0."""
    return (np.flatnonzero(counts[1:]) + 1).tolist()


def _as_bytes(array: NDArray[Any]) -> NDArray[np.uint8]:
    """Return a flat view of a contiguous array's bytes."""
    return array.reshape(-1).view(np.uint8)
