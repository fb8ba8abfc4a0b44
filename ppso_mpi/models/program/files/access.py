"""Telling from their access times whether a program uses its files as the config supposes.

Two mistakes give wrong values in silence. The program may never open its filled input. Or it may fail to
write a file, and read an old copy that came with a folder or a glob.
"""

import contextlib
import json
import os
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

from ppso_mpi.errors import EvaluationError, InputError
from ppso_mpi.models.program.files.changes import is_log
from ppso_mpi.models.program.files.staging import Staging

_OVERWRITTEN_LIST = "ppso-mpi-rewritten.json"  # in an evaluation's folder, and so in that of the best
_BACKDATE_NS = 3 * 24 * 3600 * 10**9  # how long before its last write a file is made to seem last read


class _Times(NamedTuple):
    """When a file was last read and last written."""

    read_ns: int
    written_ns: int


class AccessMonitor:
    """Follows, over all evaluations of one rank, which files the program reads and writes."""

    def __init__(
        self,
        staging: Staging,
        filled_inputs: Collection[str],
        result_files: Collection[str],
        expects_leftovers: bool = False,
    ) -> None:
        """If it `expects_leftovers`, as in the whole folder of a PEST set-up, they are worth no warning."""
        self._expects_leftovers = expects_leftovers
        self._filled_inputs = filled_inputs
        # What came with a folder or a glob may be left from a run by hand.
        self._possible_leftovers = [
            name
            for name, file in staging.files.items()
            if not (file.is_listed or file.is_link or name in result_files or self._is_harmless(file.source))
        ]
        self._overwritten: set[str] = set()  # the leftovers that some evaluation wrote
        self._read_as_inputs: set[str] = set()  # those that one read before any had written them
        self._times_before: dict[str, _Times | None] = {}
        self._has_checked_inputs = False  # once is enough
        self._has_learned = False

    def _is_harmless(self, path: Path) -> bool:
        """Return whether an old copy of a file can do no harm. A PEST model may well read its own log."""
        if self._expects_leftovers:
            return path.suffix == ".pyc" or ".git" in path.parts
        return is_log(path)

    @property
    def overwritten(self) -> list[str]:
        """The copied files that the program is known to write."""
        return sorted(self._overwritten)

    def learn_from_best(self, best_folder: Path) -> None:
        """Learn which leftovers the program writes, from what any rank or job has seen in the best run."""
        if self._has_learned or not self._expects_leftovers:
            return
        try:
            names = set(json.loads((best_folder / _OVERWRITTEN_LIST).read_text()))
        except (OSError, ValueError):  # there is no best run yet, or it is just being replaced
            return
        self._has_learned = True
        for name in names.intersection(self._possible_leftovers):
            self._note_overwritten(name)

    def prepare(self, folder: Path) -> None:
        """Note the times of the files in an evaluation's folder, just before its commands run."""
        names = list(self._possible_leftovers)
        if not self._has_checked_inputs:
            names.extend(self._filled_inputs)
        for name in names:
            _backdate_last_read(folder / name)
        self._times_before = {name: _times(folder / name) for name in names}

    def check(self, folder: Path, private: Path, warn: Callable[[str], None]) -> None:
        """Warn of, or refuse, a misuse of files by an evaluation whose commands all exited 0."""
        self._has_checked_inputs = True
        stale = None
        for name, before in self._times_before.items():
            after = _times(folder / name)
            if before is None or after is None:
                continue
            if name in self._filled_inputs:
                if after == before and _records_reads(private):
                    warn(f"the program did not read {name}, its filled input. Check the name that it opens.")
            elif after.written_ns != before.written_ns:
                self._note_overwritten(name)
                if not self._expects_leftovers:
                    warn(f"the program overwrites its copy of {name}. {self._advice(name)}")
            elif after.read_ns != before.read_ns:
                if name in self._overwritten:
                    stale = name
                else:
                    self._read_as_inputs.add(name)
            elif self._may_have_been_read_unseen(name, private):
                raise EvaluationError(f"the program exited 0 but did not write {name}, and had an old copy")
        if stale:
            raise EvaluationError(f"the program exited 0 but did not write {stale}, and read the old copy")
        if self._expects_leftovers and self._overwritten:
            (folder / _OVERWRITTEN_LIST).write_text(json.dumps(self.overwritten))

    def compare_with_other_ranks(self, allgather: Callable[[Any], list[Any]]) -> None:
        """Raise on every rank, if one has read the old copy of a file that another has seen written."""
        overwritten, read_as_inputs = zip(*allgather((self._overwritten, self._read_as_inputs)))
        if stale := set().union(*overwritten) & set().union(*read_as_inputs):
            raise self._stale_read(min(stale))

    def _may_have_been_read_unseen(self, name: str, private: Path) -> bool:
        """Return whether an output that was not written lay ready, on a disk that does not record reads."""
        is_output = self._expects_leftovers and name in self._overwritten and not is_log(Path(name))
        return is_output and not _records_reads(private)

    def _note_overwritten(self, name: str) -> None:
        """Note that a copied file is an output, or stop the run if an earlier evaluation has read it."""
        self._overwritten.add(name)
        if name in self._read_as_inputs:
            raise self._stale_read(name)

    def _stale_read(self, name: str) -> InputError:
        return InputError(
            f"the program writes {name}, but in an earlier evaluation it read the old copy "
            f"instead, so that value may be wrong. {self._advice(name)} Then start again."
        )

    def _advice(self, name: str) -> str:
        if self._expects_leftovers:
            return "If it is left from an earlier run of the model, remove it from the folder."
        return (
            f'If it is left from a run by hand, add "!{name}" to `copy`. If it is an input, list it by name.'
        )


def _times(path: Path) -> _Times | None:
    with contextlib.suppress(OSError):
        status = path.stat()
        return _Times(status.st_atime_ns, status.st_mtime_ns)
    return None


def _backdate_last_read(path: Path) -> None:
    """Make the next read show. File systems record one only if the last is older than the last write."""
    with contextlib.suppress(OSError):
        written_ns = path.stat().st_mtime_ns
        os.utime(path, ns=(written_ns - _BACKDATE_NS, written_ns))


def _records_reads(folder: Path) -> bool:
    """Return whether this folder's file system records reads, by trying it on a new file."""
    control = folder / "control"
    control.write_text("read")
    _backdate_last_read(control)
    before = _times(control)
    was_read = bool(control.read_text())
    return was_read and _times(control) != before
