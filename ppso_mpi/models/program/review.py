"""Signs, in what a program read and wrote, that it does not use its files as the config supposes."""

import contextlib
import os
from collections.abc import Callable, Collection
from pathlib import Path

from ppso_mpi.errors import EvaluationError, InputError
from ppso_mpi.models.program.attempt import Attempt
from ppso_mpi.models.program.files.changes import is_log
from ppso_mpi.models.program.files.staging import Staging

_Times = tuple[int, int]  # of the last read and the last write


def _times(path: Path) -> _Times | None:
    with contextlib.suppress(OSError):
        status = path.stat()
        return status.st_atime_ns, status.st_mtime_ns
    return None


def _set_back(path: Path) -> None:
    """File systems record a read only if the last one is older than the last write."""
    with contextlib.suppress(OSError):
        written = path.stat().st_mtime_ns
        os.utime(path, ns=(written - 3 * 86400 * 10**9, written))


class Review:
    def __init__(self, staging: Staging, written: Collection[str]) -> None:
        # What came with a folder or a glob may be left from a run by hand.
        self._suspects = [
            name
            for name, each in staging.files.items()
            if not (each.is_named or each.is_link or name in written or is_log(each.source))
        ]
        self._overwritten: set[str] = set()
        self._read_unchanged: set[str] = set()
        self._before: dict[str, _Times | None] = {}
        self._is_first = True

    def before(self, attempt: Attempt) -> None:
        names = [*self._suspects, *(attempt.filled if self._is_first else ())]
        for name in names:
            _set_back(attempt.folder / name)
        self._before = {name: _times(attempt.folder / name) for name in names}

    def after(self, attempt: Attempt, warn: Callable[[str], None]) -> None:
        """For an evaluation whose commands all exited 0."""
        is_first, self._is_first, stale = self._is_first, False, None
        for name, before in self._before.items():
            now = _times(attempt.folder / name)
            if not before or not now:
                continue
            if name in attempt.filled:
                if is_first and now == before and _records_reads(attempt.scratch):
                    warn(f"the program did not read {name}, its filled input. Check the name that it opens.")
            elif now[1] != before[1]:
                self._overwritten.add(name)
                if name in self._read_unchanged:
                    raise InputError(
                        f"the program writes {name}, but in an earlier evaluation it read the old copy "
                        f"instead, so that value may be wrong. {_advice(name)} Then start again."
                    )
                warn(f"the program overwrites its copy of {name}. {_advice(name)}")
            elif now[0] != before[0]:
                stale = name if name in self._overwritten else stale
                self._read_unchanged |= {name} - self._overwritten
        if stale:
            raise EvaluationError(f"the program exited 0 but did not write {stale}, and read the old copy")


def _advice(name: str) -> str:
    return f'If it is left from a run by hand, add "!{name}" to `copy`. If it is an input, list it by name.'


def _records_reads(folder: Path) -> bool:
    control = folder / "control"
    control.write_text("read")
    _set_back(control)
    before = _times(control)
    return bool(control.read_text()) and _times(control) != before
