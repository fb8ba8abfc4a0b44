"""One try at one point: its folder, its commands, and the values read from what they wrote."""

import contextlib
import itertools
import math
import os
import re
import shutil
import signal
import time
from collections.abc import Mapping
from pathlib import Path

from ppso_mpi.errors import EvaluationError, MachineError
from ppso_mpi.models.program.files.changes import checksum, signature
from ppso_mpi.models.program.files.folders import Folders, remove
from ppso_mpi.models.program.processes.runner import Runner
from ppso_mpi.readings.reading import Found, Reading, windows, without_colours
from ppso_mpi.tables.matching import Match

_FULL_DISK = re.compile("No space left on device|Disk quota exceeded|Stale (NFS )?file handle", re.IGNORECASE)
_LINES_SHOWN = 5
_STREAMS = {"stdout.txt": 0, "stderr.txt": 1}


def is_disk_full(folder: Path) -> bool:
    with contextlib.suppress(OSError):
        disk = os.statvfs(folder)
        blocks, files = (disk.f_bfree, disk.f_ffree) if os.geteuid() == 0 else (disk.f_bavail, disk.f_favail)
        return (disk.f_blocks > 0 and blocks == 0) or (disk.f_files > 0 and files == 0)
    return False


class Attempt:
    def __init__(self, folders: Folders) -> None:
        self._folders = folders
        self.folder, self.scratch = folders.new()
        self.commands: list[list[str]] = []
        self.launched: list[list[str]] = []  # the same behind their launchers, if they have any
        self.filled: dict[str, tuple[str, list[int]]] = {}  # each input, with its lines that hold a value
        self.found: dict[str, Found] = {}
        self.matched: dict[str, Match] = {}  # by group of observations
        self._streams: list[tuple[Path, Path]] = []
        self._staged: dict[str, tuple[tuple[int, int] | None, str]] = {}

    def fill(self, name: str, text: str, lines: list[int]) -> None:
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8", "surrogateescape")
        if text.startswith("#!"):
            path.chmod(0o755)
        self.filled[name] = text, lines

    def note_staged(self, name: str) -> None:
        """Of a file that a value will be read from, if it is there before the program has run."""
        if (path := self.folder / name).is_file():
            self._staged[name] = signature(path), checksum(path)

    def run(self, runner: Runner, timeout: float | None) -> None:
        deadline = time.monotonic() + (timeout or math.inf)
        for k, arguments in enumerate(self.commands, start=1):
            number = f"-{k}" * (k < len(self.commands))
            self._streams.append((self.scratch / f"stdout{number}.txt", self.scratch / f"stderr{number}.txt"))
            status = runner.run(
                (self.launched or self.commands)[k - 1], self.folder, self._streams[-1], deadline
            )
            if status == 0:
                continue
            who = f"command {k} ({Path(arguments[0]).name})" if len(self.commands) > 1 else "the program"
            if status is None:
                error = EvaluationError(f"{who} timed out after {timeout:g} s")
            elif status < 0:
                error = EvaluationError(f"{who} was killed by signal {-status} ({signal.strsignal(-status)})")
            else:
                error = EvaluationError(f"{who} exited with status {status}")
            error.returncode = status
            raise error

    def check_disk(self) -> None:
        """Few programs check their writes, so even one that exits 0 may have left half a number."""
        complaints = "".join(_ending(err) for _, err in self._streams)
        if (complaint := _FULL_DISK.search(complaints)) or is_disk_full(self.folder):
            raise MachineError(
                f"cannot write in {self._folders.work}: {complaint[0] if complaint else 'the disk is full'}"
            )

    def read(self, reading: Reading) -> Found:
        if reading.file:
            return reading.find(windows(self.written(reading.file)))
        # A label may come from any command, but "the last number" must not fall back on an earlier one's.
        searched = self._streams if reading.pattern or reading.json else self._streams[-1:]
        return reading.find(itertools.chain.from_iterable(windows(out) for out, _ in reversed(searched)))

    def written(self, name: str | None) -> Path:
        """The file with what this evaluation wrote under that name, or printed."""
        name = name or "stdout.txt"
        path = self.folder / name
        if name in _STREAMS and not path.exists():
            path = self._streams[-1][_STREAMS[name]]
        before, contents = self._staged.get(os.path.normpath(name), (None, ""))
        if not path.is_file() or signature(path) == before:
            raise EvaluationError(f"the program exited 0 but did not write {name}")
        if before and path.stat().st_size > before[0] and checksum(path, before[0]) == contents:
            # It was appended to, and the old part is no result of this point.
            with path.open("rb") as whole, (path := self.scratch / "appended").open("wb") as new:
                whole.seek(before[0])
                shutil.copyfileobj(whole, new)
        return path

    def failure(self, error: EvaluationError) -> EvaluationError:
        """Keep the folder, and add to the error the end of what the program printed."""
        endings = [_ending(path) for path in self._streams[-1]] if self._streams else ["", ""]
        if complaint := _FULL_DISK.search(endings[0]):
            raise MachineError(f"cannot write in {self._folders.work}: {complaint[0]}")
        said = "".join(
            f"; it {verb} {text!r}" for verb, text in zip(("said", "printed"), endings[::-1]) if text
        )
        self.collect({})
        described = EvaluationError(
            f"{error}{said}; its files are in {self._folders.keep_failed(self.folder)}"
        )
        described.returncode = error.returncode
        return described

    def collect(self, copies: Mapping[Path, Path]) -> None:
        """Move the captured output, and these private copies, into the folder."""
        with contextlib.suppress(OSError):
            for path in itertools.chain(*self._streams):
                target = self.folder / path.name
                path.rename(target.with_name(f"ppso-mpi-{path.name}") if target.exists() else target)
            for copy in copies.values():
                if copy.is_file() and not (self.folder / copy.name).exists():
                    copy.rename(self.folder / copy.name)
        remove(self.scratch)

    def discard(self) -> None:
        remove(self.folder)
        remove(self.scratch)


def _ending(path: Path) -> str:
    """The last lines of a file, as one line."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - 2000, 0))
        lines = without_colours(file.read().decode(errors="replace")).splitlines()
        return " | ".join([line.strip() for line in lines if line.strip()][-_LINES_SHOWN:])[-500:]
    return ""
