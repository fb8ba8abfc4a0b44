"""Replacing a file so that a kill or a full disk leaves either the old one or the new one."""

import contextlib
import io
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any


def beside(path: Path, suffix: str) -> Path:
    """Return the path with a further suffix, as in `run.h5.lock`."""
    return path.with_name(f"{path.name}.{suffix}")


class _DeferringFile(io.FileIO):
    """A file that keeps its first write error for later, and writes no more.

    HDF5 cannot close a file after one, and may crash at exit.
    """

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        with self._deferring():
            while rest and not self.error:
                written = super().write(rest)
                rest = rest[written:]
        return size

    def truncate(self, size: int | None = None) -> int:
        with self._deferring():
            super().truncate(size)
        return size or 0

    @contextlib.contextmanager
    def _deferring(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = self.error or error


@contextlib.contextmanager
def replacing(
    path: Path, keep_previous: bool = False, confirm: Callable[[], object] | None = None
) -> Iterator[io.FileIO]:
    """Yield a file to write, which takes the place of `path` only once it is whole and on the disk.

    With `keep_previous`, the file that it replaces is kept, with the suffix `.prev`. `confirm` is called at
    the last moment, and may raise to leave all as it was.
    """
    temporary = beside(path, "tmp")
    try:
        temporary.unlink(missing_ok=True)
        with _DeferringFile(temporary, "w+") as file:
            try:
                yield file
            finally:
                if file.error:
                    raise file.error
            os.fsync(file.fileno())
        if confirm:
            confirm()
        if keep_previous and path.exists():
            _keep_previous(path)
        temporary.replace(path)
        sync_folder(path.parent)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink(missing_ok=True)


def _keep_previous(path: Path) -> None:
    """Keep a file as `.prev` too. It is linked, not renamed, so that a reader finds it at every moment."""
    staged = beside(path, "prev.tmp")
    staged.unlink(missing_ok=True)
    try:
        try:
            staged.hardlink_to(path)
        except OSError:  # some file systems have no hard links
            shutil.copyfile(path, staged)
        staged.replace(beside(path, "prev"))
    finally:
        staged.unlink(missing_ok=True)


def sync_folder(folder: Path) -> None:
    """Write a folder's list of names to the disk, so that a new name in it survives a power cut."""
    with contextlib.suppress(OSError):  # some network file systems refuse
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
