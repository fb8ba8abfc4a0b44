"""One writer per run file.

A POSIX lock dies with its holder, so a killed job blocks nothing. Cluster file systems may refuse locks or
keep them per node, so the holder also writes a heartbeat that a job elsewhere can watch.
"""

import contextlib
import errno
import fcntl
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

from ppso_mpi.errors import InputError
from ppso_mpi.storage import heartbeat
from ppso_mpi.storage.atomic import beside

HEARTBEAT_SECONDS = 2.0  # the time between two beats
_SILENT_BEATS = 4  # a holder that has missed this many beats is taken for dead
_LOOKS_PER_BEAT = 4  # how often to read the lock file, while watching for a beat
_RELEASE_SECONDS = 1.0  # how long a job that was just killed may take to let go of its lock
_RETRY_SECONDS = 0.05  # the pause between tries to lock, during that time
_LOCKED_BY_ANOTHER = (errno.EACCES, errno.EAGAIN)  # any other error means that there are no locks here

HEARTBEATS: set[int] = set()  # the ids of the heartbeat processes that this process has running
_held_here: set[Path] = set()  # POSIX locks do not exclude the process that holds them


class RunLock:
    """Holds a run file until `release`. Creating one raises `InputError` if another job holds the file."""

    def __init__(self, path: Path) -> None:
        self._run_file = path
        self._path = beside(path, "lock")
        if self._path in _held_here:
            raise self._in_use_error("this process")
        is_locked = self._open_and_lock()
        last_beat = self._read_beat()
        # Our lock proves that an earlier holder is dead only if it ran on this host.
        is_free = not last_beat or (is_locked and _is_from_this_host(last_beat))
        if not is_free and self._is_still_beating(last_beat):
            os.close(self._descriptor)
            raise self._in_use_error(last_beat)
        _held_here.add(self._path)
        self._heartbeat = self._start_heartbeat()
        HEARTBEATS.add(self._heartbeat.pid)

    def _open_and_lock(self) -> bool:
        """Open and lock the lock file. Return False, with the file open, if the file system has no locks."""
        deadline = time.monotonic() + _RELEASE_SECONDS
        while True:
            self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                fcntl.lockf(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if os.fstat(self._descriptor).st_nlink > 0:  # else its last holder has just removed it
                    return True
            except OSError as error:
                if error.errno not in _LOCKED_BY_ANOTHER:
                    return False
            last_beat = self._read_beat()
            os.close(self._descriptor)
            if time.monotonic() > deadline:
                raise self._in_use_error(last_beat)
            time.sleep(_RETRY_SECONDS)

    def _read_beat(self) -> str:
        """Return the lock file's text, such as "node7 pid 812, beat 3". A new file has none."""
        return os.pread(self._descriptor, heartbeat.BEAT_BYTES, 0).decode(errors="replace").strip()

    def _is_still_beating(self, last_beat: str) -> bool:
        """Watch the lock file for a few beats' time, and return whether a new beat is written."""
        for _ in range(_SILENT_BEATS * _LOOKS_PER_BEAT):
            time.sleep(HEARTBEAT_SECONDS / _LOOKS_PER_BEAT)
            os.close(self._descriptor)  # NFS shows another host's writes only to a fresh open
            self._open_and_lock()
            beat = self._read_beat()
            if beat != last_beat:
                return bool(beat)  # an empty file means that the holder has released it
        return False

    def _start_heartbeat(self) -> subprocess.Popen[bytes]:
        """Write the first beat, and start the process that writes the rest."""
        holder = f"{socket.gethostname()} pid {os.getpid()}"
        heartbeat.write_beat(self._descriptor, holder, 0)
        arguments = map(str, (self._descriptor, os.getpid(), HEARTBEAT_SECONDS, holder))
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

    def release(self) -> None:
        """Stop the heartbeat, and remove the lock file."""
        with self._heartbeat:  # on leaving, closes its input and waits for it
            self._heartbeat.kill()
            HEARTBEATS.discard(self._heartbeat.pid)
        with contextlib.suppress(OSError):
            self._path.unlink()
        os.close(self._descriptor)
        _held_here.discard(self._path)


def _is_from_this_host(beat: str) -> bool:
    return beat.startswith(f"{socket.gethostname()} ")


def is_in_use(path: Path) -> bool:
    """Return whether a job is running this run file. Asking changes nothing."""
    lock = beside(path, "lock")
    if lock in _held_here:  # closing the file here would drop the lock
        return True
    try:
        with lock.open("rb") as file:
            last_beat = file.read(heartbeat.BEAT_BYTES).decode(errors="replace")
            silent_seconds = time.time() - lock.stat().st_mtime
            try:
                fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                if _is_from_this_host(last_beat):
                    return False
            except OSError as error:
                if error.errno in _LOCKED_BY_ANOTHER:
                    return True
            # The lock says nothing of another host, or on a file system without locks.
            return silent_seconds < _SILENT_BEATS * HEARTBEAT_SECONDS
    except OSError:
        return False
