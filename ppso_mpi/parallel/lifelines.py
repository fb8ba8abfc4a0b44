"""Ending the job when one of its hosts has died or been cut off. MPI itself would wait for ever.

The ranks hold idle TCP connections in the shape of a tree. The hosts' kernels probe them and answer the
probes, so a rank that is busy or suspended is never taken for lost. The news of a loss travels along the
tree, and each rank ends itself, since the launcher may be out of reach.
"""

import contextlib
import errno
import math
import os
import secrets
import selectors
import socket
import threading
import time
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

from ppso_mpi.errors import EXIT_INTERRUPTED, InputError
from ppso_mpi.messages import say, warn
from ppso_mpi.models.program.processes import shared_memory
from ppso_mpi.parallel.team import Team

TIMEOUT_VARIABLE = "PPSO_HOST_TIMEOUT"
_DEFAULT_TIMEOUT_SECONDS = 60
_LONGEST_TIMEOUT_SECONDS = 86_400
_PROBES = 6  # that go unanswered within the timeout
_BRANCHES = 32  # the children of one rank
_CONNECT_SECONDS = 10.0
_LAST_WORDS_SECONDS = 2.0  # for the news to spread and be printed, before a launcher kills all at once

# A child opens with the job's token and its rank. After that, a line carries one number at most.
_TOKEN_BYTES = 16
_NUMBER_BYTES = 4
_GOODBYE = -1  # any other is the rank whose host is lost

_is_watching = False  # whether this process has lifelines already, to a team that holds any later one
_has_failed_to_connect = False


class _Address(NamedTuple):
    host: str
    port: int  # 0 if the rank does not listen


def host_timeout() -> int:
    """Return for how many seconds a host may be silent. 0 means for ever."""
    text = os.environ.get(TIMEOUT_VARIABLE) or str(_DEFAULT_TIMEOUT_SECONDS)
    if not (text.isdecimal() and int(text) <= _LONGEST_TIMEOUT_SECONDS):
        raise InputError(
            f"{TIMEOUT_VARIABLE} is {text!r}. Give whole seconds up to {_LONGEST_TIMEOUT_SECONDS}, or 0 "
            "to wait for a silent host for ever."
        )
    return int(text)


@contextlib.contextmanager
def watching_hosts(team: Team) -> Iterator[None]:
    """End the process, within this context, if a host of the team is lost. Every rank must call this."""
    global _is_watching
    lifelines = None if _is_watching else _lifelines_of(team)
    if lifelines is None:
        yield
        return
    _is_watching = True
    try:
        yield
    finally:
        _is_watching = False
        lifelines.close()


def _lifelines_of(team: Team) -> "_Lifelines | None":
    """Connect this rank to its parent and its children, unless there is no need or no way."""
    global _has_failed_to_connect
    timeout, token = team.broadcast((host_timeout(), secrets.token_bytes(_TOKEN_BYTES)))
    if not timeout or not hasattr(socket, "TCP_USER_TIMEOUT") or team.greatest(_has_failed_to_connect):
        return None

    lines: dict[int, socket.socket] = {}  # by the rank at the other end
    children = range(_BRANCHES * team.rank + 1, min(_BRANCHES * (team.rank + 1) + 1, team.size))
    with contextlib.ExitStack() as stack:
        listener = _listen(stack) if children else None
        port = listener.getsockname()[1] if listener else 0
        addresses = team.allgather(_Address(socket.gethostname(), port))
        trouble = "" if team.is_root else _join_parent(team.rank, addresses, token, lines)
        troubles = list(filter(None, team.allgather(trouble)))
        if listener and not troubles:
            lines |= _accept_children(listener, children, token)
    if team.greatest(not lines.keys() >= set(children)) and not troubles:
        troubles = ["some TCP connections between the hosts were not completed"]
    if not troubles:
        return _Lifelines(team.rank, [address.host for address in addresses], lines, timeout)

    _has_failed_to_connect = True
    for line in lines.values():
        line.close()
    if team.is_root:
        warn(
            f"{troubles[0]}, so a host that dies will not be noticed until the scheduler ends the job. Set "
            f"{TIMEOUT_VARIABLE}=0 to do without the attempt."
        )
    return None


def _listen(stack: contextlib.ExitStack) -> socket.socket | None:
    """Listen on any free port until `stack` closes. Return None if that is not allowed."""
    with contextlib.suppress(OSError):
        return stack.enter_context(socket.create_server(("", 0), backlog=2 * _BRANCHES))
    return None


def _join_parent(rank: int, addresses: list[_Address], token: bytes, lines: dict[int, socket.socket]) -> str:
    """Add the line to this rank's parent to `lines`, or else return what went wrong."""
    parent = (rank - 1) // _BRANCHES
    host, port = addresses[parent]
    own_host = addresses[rank].host
    try:
        line = socket.create_connection(("127.0.0.1" if host == own_host else host, port), _CONNECT_SECONDS)
        lines[parent] = line
        line.sendall(token + _encoded(rank))
    except OSError as error:
        return f"{own_host} cannot reach {host} by TCP ({error.strerror or error})"
    return ""


def _accept_children(listener: socket.socket, children: range, token: bytes) -> dict[int, socket.socket]:
    """Return the line to each child, all of which have called already. Any other caller is dropped."""
    lines: dict[int, socket.socket] = {}
    listener.settimeout(_CONNECT_SECONDS)
    with contextlib.suppress(TimeoutError):
        while len(lines) < len(children):
            line, _ = listener.accept()
            line.settimeout(_CONNECT_SECONDS)
            if _read(line, _TOKEN_BYTES) == token and (rank := _read_number(line)) is not None:
                lines[rank] = line
            else:
                line.close()
    return lines


def _encoded(number: int) -> bytes:
    return number.to_bytes(_NUMBER_BYTES, signed=True)


def _read(line: socket.socket, count: int) -> bytes:
    """Return this many bytes, or fewer if the line has been closed or has failed."""
    data = b""
    with contextlib.suppress(OSError):
        while len(data) < count and (more := line.recv(count - len(data))):
            data += more
    return data


def _read_number(line: socket.socket) -> int | None:
    data = _read(line, _NUMBER_BYTES)
    return int.from_bytes(data, signed=True) if len(data) == _NUMBER_BYTES else None


class _Lifelines:
    """Watches one rank's lines from a thread, until `close`. `hosts` has the name of each rank's host."""

    def __init__(self, rank: int, hosts: list[str], lines: dict[int, socket.socket], timeout: int) -> None:
        self._rank = rank
        self._hosts = hosts
        self._lines = lines
        self._timeout = timeout
        self._selector = selectors.DefaultSelector()
        for other_rank, line in lines.items():
            _probe_when_idle(line, timeout)
            self._selector.register(line, selectors.EVENT_READ, other_rank)
        self._wake_up, self._waker = socket.socketpair()
        self._selector.register(self._wake_up, selectors.EVENT_READ)
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def _watch(self) -> None:
        """Wait for `close` or for a loss.

        A rank that has gone without a goodbye has crashed or aborted. The launcher should then end the job
        and give the true cause, so it has its time first.
        """
        vanished_rank = None
        deadline = math.inf
        while (seconds := deadline - time.monotonic()) > 0:
            for key, _ in self._selector.select(min(seconds, _LONGEST_TIMEOUT_SECONDS)):
                if key.data is None:
                    return
                line = self._lines[key.data]
                self._selector.unregister(line)
                if _has_timed_out(line):
                    self._end_job(key.data)
                number = _read_number(line)
                if number is None and vanished_rank is None:
                    vanished_rank = key.data
                    deadline = time.monotonic() + self._timeout
                elif number is not None and number != _GOODBYE:
                    self._end_job(number)
        assert vanished_rank is not None
        self._end_job(vanished_rank)

    def _end_job(self, lost_rank: int) -> NoReturn:
        """Pass the news on, and exit. Nothing is saved, since another job may have the run file by now."""
        self._tell_all(lost_rank)
        lost_host = self._hosts[lost_rank]
        if self._rank == self._speaker(lost_rank):
            say(
                f"\nppso-mpi: rank {lost_rank} on {lost_host} has not answered for {self._timeout} s, so the "
                "job ends. The last checkpoint and the log resume."
            )
        time.sleep(_LAST_WORDS_SECONDS)
        shared_memory.remove_own()
        os._exit(EXIT_INTERRUPTED)

    def _speaker(self, lost_rank: int) -> int:
        """Return the rank that reports a loss: the first on another host, if there is any."""
        lost_host = self._hosts[lost_rank]
        elsewhere = [rank for rank, host in enumerate(self._hosts) if host != lost_host]
        if elsewhere:
            return elsewhere[0]
        return 1 if lost_rank == 0 else 0

    def _tell_all(self, number: int) -> None:
        for line in self._lines.values():
            with contextlib.suppress(OSError):
                line.sendall(_encoded(number))

    def close(self) -> None:
        self._waker.sendall(b"\0")
        self._thread.join()
        self._tell_all(_GOODBYE)
        self._selector.close()
        for line in (self._waker, self._wake_up, *self._lines.values()):
            line.close()


def _probe_when_idle(line: socket.socket, timeout: int) -> None:
    """Have the kernel give the line up, once the other host has been silent for `timeout` seconds."""
    period = max(timeout // _PROBES, 1)
    line.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    line.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, period)
    line.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, period)
    line.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 1000 * timeout)


def _has_timed_out(line: socket.socket) -> bool:
    """Return whether the kernel has given the line up. A reset, in contrast, comes from a live host."""
    error = line.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
    return error not in (0, errno.ECONNRESET, errno.EPIPE)
