"""Noticing when one of the user's files changes, during a run or between two of its jobs."""

import contextlib
import os
import re
import shutil
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Literal, NamedTuple

from ppso_mpi.errors import InputError

_SAMPLED_ABOVE, _BLOCK = 1 << 28, 1 << 20  # bytes
_LARGEST_BACKUP = 1 << 26
_LOGS = re.compile(r".*\.(log|err|pyc|swp|[oe]\d+)|slurm-.*\.out|nohup\.out|.*~")

# "data" must not change. A "script" may be mended after a crash. An "incidental" file only happens to lie in
# the config's folder, and an "outside" file is named by its full path: either may be a log that grows.
Role = Literal["data", "script", "incidental", "outside"]


class Input(NamedTuple):
    path: Path
    role: Role


def signature(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_size, status.st_mtime_ns


def checksum(path: Path, length: int | None = None) -> str:
    """The size and CRC of a file, or of its start. Of a huge file, 256 evenly spaced blocks are read."""
    size, crc = path.stat().st_size if length is None else length, 0
    with path.open("rb") as file:
        for start in range(0, size, _BLOCK if size <= _SAMPLED_ABOVE else size // 256):
            file.seek(start)
            crc = zlib.crc32(file.read(min(_BLOCK, size - start)), crc)
    return f"{size} {crc:08x}"


def is_log(path: Path) -> bool:
    return bool(_LOGS.fullmatch(path.name)) or ".git" in path.parts


class Inputs:
    def __init__(self, inputs: Mapping[str, Input]) -> None:
        self._inputs = dict(inputs)
        self._signatures = {name: signature(each.path) for name, each in inputs.items()}
        self._backups: dict[str, bytes] = {}
        for name, (path, role) in inputs.items():
            if role == "outside" and (found := self._signatures[name]):
                if found[0] > _LARGEST_BACKUP:
                    self._inputs[name] = Input(path, "data")
                    continue
                with contextlib.suppress(OSError):
                    self._backups[name] = path.read_bytes()
        self._originals = {name: self._signatures[name] for name in self._backups if self._backups[name]}

    def checksums(self) -> dict[str, str]:
        try:
            return {
                name: checksum(path)
                for name, (path, role) in self._inputs.items()
                if role in ("data", "script") or (path.is_file() and path.stat().st_size)
            }
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}. Check the file.") from None

    def changed_since(self, stored: Mapping[str, str], after_error: bool) -> list[str]:
        now, changed = self.checksums(), []
        for name in {**stored, **now}:
            path, role = self._inputs.get(name, (Path(), "data"))
            if stored.get(name) == now.get(name) or (role == "script" and after_error):
                continue
            if name not in stored and role != "data":
                continue
            if role == "outside" and name in now:
                length = int(stored[name].split()[0])
                if checksum(path, length) == stored[name]:
                    continue
            changed.append(name)
        return changed

    def verify(self, ranks: int, warn: Callable[[str], None]) -> None:
        """Values from before and after a change would be ranked against each other."""
        for name, (path, role) in self._inputs.items():
            before, now = self._signatures[name], signature(path)
            if now == before:
                continue
            if role == "outside" and self._is_harmless(name, ranks):
                self._signatures[name] = now
            elif role == "incidental" and before and now and (now[0] > before[0] or not before[0]):
                self._signatures[name] = now
                warn(
                    f"{name} is growing during the run. If the program does not need it, add "
                    f"'!{name}' to copy."
                )
            elif role == "outside":
                raise InputError(
                    f"{path} was overwritten during an evaluation, and all evaluations share it. Name it "
                    "without a folder in the command, so that each writes its own."
                )
            else:
                raise InputError(
                    f"{path} changed during the run. If the program wrote it, list it under `copy` and let "
                    "it use that copy. If you did, put it back, or resume with --allow-changed-inputs."
                )

    def _is_harmless(self, name: str, ranks: int) -> bool:
        """Appending is, and so is a file that one rank made and only it uses."""
        path = self._inputs[name].path
        if ranks == 1 and name not in self._originals:
            return True
        try:
            with path.open("rb") as file:
                content = file.read(_LARGEST_BACKUP)
        except OSError:
            return not self._backups.get(name)
        if not content.startswith(self._backups.get(name, b"")):
            return False
        if name not in self._originals:
            self._backups[name] = content
        return True

    def restore(self, folder: Path) -> None:
        """Put back each file that was overwritten by its full path. What it held then is kept in `folder`."""
        for name, original in self._originals.items():
            path = self._inputs[name].path
            with contextlib.suppress(OSError):
                if original and signature(path) != original and not self._is_harmless(name, 2):
                    if path.exists():
                        folder.mkdir(parents=True, exist_ok=True)
                        shutil.copyfile(path, folder / f"overwritten-{path.name}")
                    path.write_bytes(self._backups[name])
                    os.utime(path, ns=(original[1], original[1]))
