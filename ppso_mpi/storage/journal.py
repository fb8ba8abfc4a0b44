"""Append-only JSON lines, one file per writing process, that survive a kill at any moment."""

import contextlib
import json
import os
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from ppso_mpi.messages import warn
from ppso_mpi.storage.atomic import sync_folder

# A write survives a kill at once. Surviving a power cut takes an fsync, which is made this often at most.
_SYNC_SECONDS = 1.0
_LARGEST_BACKLOG = 1 << 26  # bytes


class Journal:
    def __init__(self, folder: Path, prefix: str) -> None:
        self.folder, self._prefix = folder, prefix
        self._lock = threading.Lock()  # rank 0 of an asynchronous run writes from two threads
        self._descriptor: int | None = None
        self._synced = time.monotonic()
        self._unwritten, self._warned = bytearray(), False

    def append(self, records: Iterable[dict[str, Any]]) -> None:
        """A failure to write warns, and does not end the run. The lines are tried again with the next."""
        lines = "".join(json.dumps(record) + "\n" for record in records).encode()
        with self._lock:
            self._write(lines)

    def _write(self, lines: bytes) -> None:
        self._unwritten += lines
        try:
            if self._descriptor is None:
                self.folder.mkdir(parents=True, exist_ok=True)
                path = self.folder / f"{self._prefix}-{uuid.uuid4().hex[:12]}.jsonl"
                self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
                sync_folder(self.folder)
            while self._unwritten:
                del self._unwritten[: os.write(self._descriptor, self._unwritten)]
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(self._descriptor)
                self._synced = time.monotonic()
        except OSError as error:
            if not self._warned:
                warn(f"cannot write to {self.folder}: {error.strerror}. A kill would now cost more work.")
            self._warned = True
            if len(self._unwritten) > _LARGEST_BACKLOG:
                self._unwritten[:] = b"\n"  # ends a line that was written in part

    def files(self) -> list[Path]:
        return sorted(self.folder.glob(f"{self._prefix}-*.jsonl"))

    def records(self, is_wanted: Callable[[bytes], object] | None = None) -> Iterator[dict[str, Any]]:
        """Every process's records, or those of the wanted lines. One that a kill cut short is passed over."""
        for path in self.files():
            with path.open("rb") as lines:
                for line in filter(is_wanted, lines):
                    with contextlib.suppress(ValueError):
                        if isinstance(record := json.loads(line), dict):
                            yield record

    def close(self) -> None:
        if self._unwritten:
            self.append(())
        if self._descriptor is not None:
            with contextlib.suppress(OSError):
                os.fsync(self._descriptor)
            os.close(self._descriptor)
            self._descriptor = None
