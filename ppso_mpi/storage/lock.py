"""One writer per run file.

A POSIX lock dies with its holder, so a killed job blocks nothing. Cluster file systems may refuse locks or
keep them per node, so the holder also writes a heartbeat that a job elsewhere can watch.
"""

import contextlib
import errno
import fcntl
import itertools
import os
import socket
import threading
import time
from pathlib import Path

from ppso_mpi.errors import InputError
from ppso_mpi.storage.atomic import beside

HEARTBEAT_SECONDS = 2.0
_SILENT_BEATS = 4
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
        self._released = threading.Event()
        self._write_beat(0)
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()

    def _lock(self) -> bool:
        """Open and lock the claim file. False where the file system has no locks."""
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

    def _write_beat(self, beat: int) -> None:
        with contextlib.suppress(OSError):  # a full disk is the save's to report
            os.pwrite(self._descriptor, f"{self._host} pid {os.getpid()}, beat {beat}".ljust(256).encode(), 0)
            if beat:
                os.fsync(self._descriptor)

    def _beat(self) -> None:
        for beat in itertools.count(1):
            if self._released.wait(HEARTBEAT_SECONDS):
                return
            self._write_beat(beat)

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with contextlib.suppress(OSError):
            self._path.unlink()
        os.close(self._descriptor)
        _held_here.discard(self._path)
