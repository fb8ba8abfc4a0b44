"""Noticing when one of the user's files changes, during a run or between two of its jobs.

Values from before and after such a change would be ranked against each other.
"""

import contextlib
import enum
import os
import re
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from ppso_mpi.errors import InputError
from ppso_mpi.models.program.files.fingerprints import MIB, Signature, checksum, signature, starts_with

_MAX_BACKUP_BYTES = 64 * MIB  # a larger shared file is not kept in memory, and so must not change at all
_LOG_NAME = re.compile(r".*\.(log|err|pyc|swp|[oe]\d+)|slurm-.*\.out|nohup\.out|.*~")


class Role(enum.Enum):
    """What a file is to the run, which decides how it may change."""

    DATA = enum.auto()  # must not change
    SCRIPT = enum.auto()  # may be mended after a crash
    INCIDENTAL = enum.auto()  # only happens to lie beside the inputs, and may be a log that grows
    SHARED = enum.auto()  # named by its full path, so all evaluations use it. It too may be a log


class WatchedFile(NamedTuple):
    """A file of the user's that evaluations may depend on."""

    path: Path
    role: Role


def is_log(path: Path) -> bool:
    """Return whether a file's name marks it as a log, or as a by-product of an editor, Python or git."""
    return bool(_LOG_NAME.fullmatch(path.name)) or ".git" in path.parts


class ChangeDetector:
    """Compares the user's files with their state at the start of this job, or in an earlier job."""

    def __init__(self, files: Mapping[str, WatchedFile]) -> None:
        """Note the present state of `files`, whose keys are the names that the run file stores."""
        self._files = dict(files)
        self._signatures = {name: signature(file.path) for name, file in files.items()}
        self._backups: dict[str, bytes] = {}  # what each shared file must go on beginning with
        self._originals: dict[str, Signature] = {}  # the shared files that were not empty at the start
        for name, file in files.items():
            if file.role is Role.SHARED:
                self._back_up(name)

    def _back_up(self, name: str) -> None:
        """Keep a shared file's contents in memory, or treat it as data if it is too large for that."""
        path = self._files[name].path
        original = self._signatures[name]
        if original is None:
            return
        if original.size > _MAX_BACKUP_BYTES:
            self._files[name] = WatchedFile(path, Role.DATA)
            return
        with contextlib.suppress(OSError):
            self._backups[name] = path.read_bytes()
        if self._backups.get(name):
            self._originals[name] = original

    def checksums(self) -> dict[str, str]:
        """Return each file's checksum by name. A possible log is left out while it is missing or empty."""
        checksums = {}
        try:
            for name, (path, role) in self._files.items():
                is_required = role in (Role.DATA, Role.SCRIPT)
                if is_required or (path.is_file() and path.stat().st_size > 0):
                    checksums[name] = checksum(path)
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}. Check the file.") from None
        return checksums

    def changed_since(
        self, stored: Mapping[str, str], current: Mapping[str, str], after_error: bool
    ) -> list[str]:
        """Return the files that differ from an earlier job's checksums in a way that their roles forbid.

        `after_error` is true if that job ended with an error.
        """
        return [
            name
            for name in {**stored, **current}
            if not self._may_resume(name, stored.get(name), current.get(name), after_error)
        ]

    def _may_resume(self, name: str, stored: str | None, current: str | None, after_error: bool) -> bool:
        """Return whether a run may go on, given a file's two checksums. None means that there is none."""
        if stored == current:
            return True
        if name not in self._files:
            return False
        path, role = self._files[name]
        if role is Role.SCRIPT and after_error:
            return True
        if stored is None:
            return role is not Role.DATA
        return role is Role.SHARED and current is not None and starts_with(path, stored)

    def verify(self, ranks: int, warn: Callable[[str], None]) -> None:
        """Raise InputError if a file has changed during this job in a way that its role forbids."""
        for name, (path, role) in self._files.items():
            before = self._signatures[name]
            after = signature(path)
            if after == before:
                continue
            if role is Role.SHARED:
                self._verify_shared(name, ranks)
            elif role is Role.INCIDENTAL and _is_growing(before, after):
                warn(
                    f"{name} is growing during the run. If the program does not need it, add "
                    f"'!{name}' to copy."
                )
            else:
                raise InputError(
                    f"{path} changed during the run. If the program wrote it, list it under `copy` and let "
                    "it use that copy. If you did, put it back, or resume with --allow-changed-inputs."
                )
            self._signatures[name] = after

    def _verify_shared(self, name: str, ranks: int) -> None:
        """Refuse a change to a shared file, unless it appends, or the run's only rank made the file."""
        if ranks == 1 and name not in self._originals:
            return
        if not self._accept_appended(name):
            raise InputError(
                f"{self._files[name].path} was overwritten during an evaluation, and all evaluations share "
                "it. Name it without a folder in the command, so that each writes its own."
            )

    def _accept_appended(self, name: str) -> bool:
        """Return whether a shared file still begins with its backup.

        The backup of a file that the run made grows with the file, so that overwriting it later shows.
        """
        backup = self._backups.get(name, b"")
        try:
            with self._files[name].path.open("rb") as file:
                contents = file.read(_MAX_BACKUP_BYTES)
        except OSError:
            return not backup
        if not contents.startswith(backup):
            return False
        if name not in self._originals:
            self._backups[name] = contents
        return True

    def restore_overwritten(self, folder: Path) -> None:
        """Put back each shared file that was overwritten. What replaced it is kept in `folder`."""
        for name, original in self._originals.items():
            path = self._files[name].path
            with contextlib.suppress(OSError):
                if signature(path) == original or self._accept_appended(name):
                    continue
                if path.exists():
                    folder.mkdir(parents=True, exist_ok=True)
                    shutil.copyfile(path, folder / f"overwritten-{path.name}")
                path.write_bytes(self._backups[name])
                os.utime(path, ns=(original.modified_ns, original.modified_ns))


def _is_growing(before: Signature | None, after: Signature | None) -> bool:
    """Return whether a file has changed as a log does: it is longer, or it was empty."""
    if before is None or after is None:
        return False
    return after.size > before.size or before.size == 0
