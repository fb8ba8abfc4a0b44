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
_LARGEST_BACKLOG = 64 * 2**20  # bytes of unwritten lines, beyond which they are dropped


class Journal:
    """Appends records to this process's own file in `folder`, and reads those of every process.

    The files' names start with `prefix`. None is made until there is something to write.
    """

    def __init__(self, folder: Path, prefix: str) -> None:
        self.folder = folder
        self._prefix = prefix
        self._lock = threading.Lock()  # rank 0 of an asynchronous run writes from two threads
        self._descriptor: int | None = None
        self._synced_at = time.monotonic()
        self._backlog = bytearray()
        self._has_warned = False

    def append(self, records: Iterable[dict[str, Any]]) -> None:
        """Write a line for each record.

        A failure to write warns, and does not end the run. The lines are tried again with the next.
        """
        lines = "".join(json.dumps(record) + "\n" for record in records).encode()
        with self._lock:
            self._backlog += lines
            try:
                self._write_backlog()
            except OSError as error:
                self._note_failure(error)

    def _write_backlog(self) -> None:
        if self._descriptor is None:
            self._descriptor = self._create_file()
        while self._backlog:
            written = os.write(self._descriptor, self._backlog)
            del self._backlog[:written]
        if time.monotonic() - self._synced_at > _SYNC_SECONDS:
            os.fsync(self._descriptor)
            self._synced_at = time.monotonic()

    def _create_file(self) -> int:
        """Create this process's file, under a name that no other has, and return its descriptor."""
        self.folder.mkdir(parents=True, exist_ok=True)
        path = self.folder / f"{self._prefix}-{uuid.uuid4().hex[:12]}.jsonl"
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
        sync_folder(self.folder)
        return descriptor

    def _note_failure(self, error: OSError) -> None:
        """Warn of the first failure to write, and keep the backlog from filling the memory."""
        if not self._has_warned:
            warn(f"cannot write to {self.folder}: {error.strerror}. A kill would now cost more work.")
            self._has_warned = True
        if len(self._backlog) > _LARGEST_BACKLOG:
            self._backlog = bytearray(b"\n")  # ends a line that was written in part

    def files(self) -> list[Path]:
        """Return the files of every process that has written."""
        return sorted(self.folder.glob(f"{self._prefix}-*.jsonl"))

    def records(self, is_wanted: Callable[[bytes], object] | None = None) -> Iterator[dict[str, Any]]:
        """Yield every process's records, or only those whose line `is_wanted`.

        A line that a kill cut short is passed over.
        """
        for path in self.files():
            with path.open("rb") as lines:
                for line in filter(is_wanted, lines):
                    try:
                        record = json.loads(line)
                    except ValueError:
                        continue
                    if isinstance(record, dict):
                        yield record

    def close(self) -> None:
        """Try once more to write any backlog, and put the file on the disk."""
        if self._backlog:
            self.append(())
        if self._descriptor is not None:
            with contextlib.suppress(OSError):
                os.fsync(self._descriptor)
            os.close(self._descriptor)
            self._descriptor = None
