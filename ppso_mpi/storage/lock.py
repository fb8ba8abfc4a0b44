"""One writer per run file.

A POSIX lock dies with its holder, so a killed job blocks nothing. Cluster file systems may refuse locks or
keep them per node, so the holder also writes a heartbeat that a job elsewhere can watch.
"""

import contextlib
import errno
import fcntl
import os
import re
import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ppso_mpi.errors import InputError
from ppso_mpi.storage import heartbeat
from ppso_mpi.storage.atomic import beside

HEARTBEAT_SECONDS = 2.0  # the time between two beats
_SILENT_BEATS = 4  # a holder that has missed this many beats is taken for dead
_SILENT_BEATS_FOR_READERS = 2  # who do no harm by a wrong guess
_LOOKS_PER_BEAT = 4  # how often to read the lock file, while watching for a beat
_RELEASE_SECONDS = 1.0  # how long a job that was just killed may take to let go of its lock
_RETRY_SECONDS = 0.05  # the pause between tries to lock, during that time
_PREDECESSOR_SECONDS = 300.0  # how long a requeued job waits for its earlier start, on a host that is cut off
_MOST_REMOVALS = 5  # tries to remove a dead job's lock file
_LOCKED_BY_ANOTHER = (errno.EACCES, errno.EAGAIN)  # any other error means that there are no locks here
_GONE = (errno.ENOENT, errno.ESTALE)
_MOST_CLOCK_SKEW_SECONDS = 86_400

HEARTBEATS: set[int] = set()  # the ids of the heartbeat processes that this process has running
_held_here: set[Path] = set()  # POSIX locks do not exclude the process that holds them


class RunLock:
    """Holds a run file until `release`. Creating one raises `InputError` if another job holds the file."""

    def __init__(self, path: Path) -> None:
        self._run_file = path
        self._path = beside(path, "lock")
        if self._path in _held_here:
            raise self._in_use_error("this process")
        self._descriptor = self._create()
        self._holder = _own_name()
        _held_here.add(self._path)
        self._heartbeat = self._start_heartbeat()
        HEARTBEATS.add(self._heartbeat.pid)

    def _create(self) -> int:
        """Make and lock a new lock file, in place of a dead job's, and return its descriptor.

        Of two jobs that start together only one can create it, even where locks do not reach other hosts.
        """
        began = time.monotonic()
        removals = 0
        while removals < _MOST_REMOVALS:
            with contextlib.suppress(FileExistsError):
                descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
                _lock(descriptor)
                return descriptor
            holder = _watch(self._path, _SILENT_BEATS)
            if not holder.is_alive:
                removals += 1
                if holder is not _NOBODY:
                    _remove_dead_lock(self._path, holder.beat)
            elif time.monotonic() - began > _patience_with(holder.beat):
                raise self._in_use_error(holder.beat)
            time.sleep(_RETRY_SECONDS)
        raise InputError(f"{self._path} is of no running job, but cannot be replaced. Remove it yourself.")

    def _start_heartbeat(self) -> subprocess.Popen[bytes]:
        """Write the first beat, and start the process that writes the rest."""
        heartbeat.write_beat(self._descriptor, self._holder, 0)
        arguments = map(str, (self._descriptor, os.getpid(), HEARTBEAT_SECONDS, self._holder))
        return subprocess.Popen(
            [sys.executable, "-I", "-S", heartbeat.__file__, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[self._descriptor],
            start_new_session=True,
        )

    def _in_use_error(self, beat: str) -> InputError:
        holder = beat.partition(", beat")[0] or "unknown"
        return InputError(
            f"{self._run_file} is in use by another running job ({holder}). "
            "Wait for it, stop it, or choose another output file."
        )

    def is_lost(self) -> bool:
        """Return whether the lock file is no longer ours. A job that stands still for long is taken for dead.

        It is read afresh, since some network file systems take a new file for the one that had its name.
        """
        try:
            with self._path.open("rb") as file:
                beat = _read_beat(file)
        except OSError as error:
            return error.errno in _GONE
        if beat and not beat.startswith(f"{self._holder},"):  # on a full disk, ours stays empty
            return True
        _lock(self._descriptor)  # closing the file has dropped the lock
        return False

    def release(self) -> None:
        """Stop the heartbeat, and remove the lock file, unless another job's has taken its place."""
        with self._heartbeat:  # on leaving, closes its input and waits for it
            self._heartbeat.kill()
            HEARTBEATS.discard(self._heartbeat.pid)
        if not self.is_lost():
            with contextlib.suppress(OSError):
                self._path.unlink()
        os.close(self._descriptor)
        _held_here.discard(self._path)


def _lock(descriptor: int) -> None:
    with contextlib.suppress(OSError):  # there are no locks here
        fcntl.lockf(descriptor, fcntl.LOCK_EX)


def _own_name() -> str:
    """Return what this process calls itself in a lock file."""
    name = f"{socket.gethostname()} pid {os.getpid()}"
    if job := os.environ.get("SLURM_JOB_ID"):
        name += f" of Slurm job {job}, start {_start_number()}"
    return name


def _is_from_this_host(beat: str) -> bool:
    return beat.startswith(f"{socket.gethostname()} ")


def _start_number() -> int:
    """Return 1 in a Slurm job's first start, and one more after each requeue."""
    restarts = os.environ.get("SLURM_RESTART_COUNT", "")
    return int(restarts) + 1 if restarts.isdecimal() else 1


def _is_from_earlier_start(beat: str) -> bool:
    """Return whether the holder is this same Slurm job before a requeue, which is about to end itself."""
    holder = re.search(r"of Slurm job (\d+), start (\d+),", beat)
    if holder is None:
        return False
    return holder[1] == os.environ.get("SLURM_JOB_ID") and int(holder[2]) < _start_number()


def _patience_with(beat: str) -> float:
    """Return how many seconds to wait for the live holder of this beat to go."""
    if _is_from_earlier_start(beat):
        return _PREDECESSOR_SECONDS
    return _RELEASE_SECONDS if _is_from_this_host(beat) else 0.0


class _Holder(NamedTuple):
    """What a lock file shows of the job that made it."""

    beat: str  # such as "node7 pid 812, beat 3"
    is_alive: bool | None  # None if that cannot be told at one look


_NOBODY = _Holder("", is_alive=False)  # there is no lock file


def _look_at(lock: Path) -> _Holder:
    """Read and test a lock file. NFS shows another host's writes only to a fresh open."""
    try:
        with lock.open("rb") as file:
            beat = _read_beat(file)
            try:
                fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except OSError as error:
                return _Holder(beat, True if error.errno in _LOCKED_BY_ANOTHER else None)
    except OSError as error:
        if error.errno in _GONE:
            return _NOBODY
        raise
    # That we could lock it proves the holder dead only if it ran on this host.
    return _Holder(beat, False if _is_from_this_host(beat) else None)


def _read_beat(file: BinaryIO) -> str:
    return file.read(heartbeat.BEAT_BYTES).decode(errors="replace").strip()


def _watch(lock: Path, silent_beats: int) -> _Holder:
    """Watch a lock file until it is clear whether its holder lives. One that misses so many beats does not.

    The file's time is of no use, since two hosts' clocks may be far apart.
    """
    first = _look_at(lock)
    if first.is_alive is not None:
        return first
    for _ in range(silent_beats * _LOOKS_PER_BEAT):
        time.sleep(HEARTBEAT_SECONDS / _LOOKS_PER_BEAT)
        holder = _look_at(lock)
        if holder.is_alive is not None:
            return holder
        if holder.beat != first.beat:
            return _Holder(holder.beat, is_alive=True)
    return _Holder(first.beat, is_alive=False)


def _remove_dead_lock(lock: Path, last_beat: str) -> None:
    """Remove a lock file that ends with this beat, unless another job is doing so or has replaced it."""
    try:
        with lock.open("r+b") as file:
            is_ours_to_remove = _try_to_lock(file.fileno()) and _read_beat(file) == last_beat
            if is_ours_to_remove and os.fstat(file.fileno()).st_nlink > 0:
                lock.unlink()
    except OSError as error:
        if error.errno not in _GONE:
            raise


def _try_to_lock(descriptor: int) -> bool:
    """Lock an open file, and return False if another process has it. Where there are no locks, none has."""
    try:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in _LOCKED_BY_ANOTHER
    return True


def is_in_use(path: Path) -> bool:
    """Return whether a job is running this run file. Asking changes nothing, but may take a few seconds."""
    lock = beside(path, "lock")
    if lock in _held_here:  # closing the file here would drop the lock
        return True
    try:
        is_ancient = time.time() - lock.stat().st_mtime > _MOST_CLOCK_SKEW_SECONDS
        return bool((_look_at(lock) if is_ancient else _watch(lock, _SILENT_BEATS_FOR_READERS)).is_alive)
    except OSError:
        return False
