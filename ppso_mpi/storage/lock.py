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

HEARTBEAT_SECONDS = 2.0
_SILENT_BEATS = 4
HEARTBEATS: set[int] = set()  # the process ids of those that this process has running
_held_here: set[Path] = set()  # POSIX locks do not exclude the process that holds them


class RunLock:
    def __init__(self, path: Path) -> None:
        self._target, self._path = path, beside(path, "lock")
        self._host = socket.gethostname()
        if self._path in _held_here:
            raise self._taken("this process")
        locked = self._lock()
        holder = self._holder()
        if holder and not (locked and holder.startswith(f"{self._host} ")) and self._is_beating(holder):
            os.close(self._descriptor)
            raise self._taken(holder)
        _held_here.add(self._path)
        holder = f"{self._host} pid {os.getpid()}"
        heartbeat.write_beat(self._descriptor, holder, 0)
        arguments = map(str, (self._descriptor, os.getpid(), HEARTBEAT_SECONDS, holder))
        self.heartbeat = subprocess.Popen(
            [sys.executable, "-I", "-S", heartbeat.__file__, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[self._descriptor],
            start_new_session=True,
        )
        HEARTBEATS.add(self.heartbeat.pid)

    def _lock(self) -> bool:
        """Open and lock the lock file. False where the file system has no locks."""
        deadline = time.monotonic() + 1.0  # a job that was just killed may take a moment to let go
        while True:
            self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                fcntl.lockf(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if os.fstat(self._descriptor).st_nlink:  # else its last holder removed it just now
                    return True
            except OSError as error:
                if error.errno not in (errno.EACCES, errno.EAGAIN):
                    return False
            holder = self._holder()
            os.close(self._descriptor)
            if time.monotonic() > deadline:
                raise self._taken(holder)
            time.sleep(0.05)

    def _holder(self) -> str:
        return os.pread(self._descriptor, 256, 0).decode(errors="replace").strip()

    def _is_beating(self, first: str) -> bool:
        for _ in range(_SILENT_BEATS * 4):
            time.sleep(HEARTBEAT_SECONDS / 4)
            os.close(self._descriptor)  # NFS shows another host's writes only to a fresh open
            self._lock()
            if (now := self._holder()) != first:
                return bool(now)
        return False

    def _taken(self, holder: str) -> InputError:
        job = holder.partition(", beat")[0] or "unknown"
        return InputError(
            f"{self._target} is in use by another running job ({job}). "
            "Wait for it, stop it, or choose another output file."
        )

    def release(self) -> None:
        self.heartbeat.kill()
        HEARTBEATS.discard(self.heartbeat.pid)
        with self.heartbeat:  # closes its input, and waits
            pass
        with contextlib.suppress(OSError):
            self._path.unlink()
        os.close(self._descriptor)
        _held_here.discard(self._path)


def is_in_use(path: Path) -> bool:
    """Whether a job is running this run file now. Asking changes nothing."""
    lock = beside(path, "lock")
    if lock in _held_here:  # closing the file here would drop the lock
        return True
    try:
        with lock.open("rb") as file:
            holder, age = file.read(256).decode(errors="replace"), time.time() - lock.stat().st_mtime
            try:
                fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                if holder.startswith(f"{socket.gethostname()} "):
                    return False
            except OSError as error:
                if error.errno in (errno.EACCES, errno.EAGAIN):
                    return True
            return age < _SILENT_BEATS * HEARTBEAT_SECONDS
    except OSError:
        return False
