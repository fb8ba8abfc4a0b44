"""The folders of a run's evaluations, in OUT.work and OUT.best.

An evaluation runs in OUT.work/running-ID. If it fails, that is kept as failed-ID. If it may be the best, it
is held as held-NUMBER until the ranks have compared their results. The best of all becomes OUT.best.

With a scratch folder, running-ID lies there instead, and is copied to OUT.work only to be kept or held.

Each case runs in a running-ID of its own. To be kept or held, they become the subfolders of one folder.
"""

import contextlib
import json
import shutil
import stat
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from ppso_mpi.models.program.files.disk import DiskWatch

BEST_RECORD = "ppso-mpi-best.json"  # in OUT.best, it says which evaluation that is
_ID_DIGITS = 12  # random hexadecimal digits, enough that no two ranks choose the same


def remove_folder(folder: Path) -> None:
    """Remove a folder and all that it holds, as far as that is possible."""
    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():  # the program made a folder read-only
        with contextlib.suppress(OSError):
            for inner in (folder, *folder.rglob("*")):
                if inner.is_dir() and not inner.is_symlink():
                    inner.chmod(stat.S_IRWXU)
        shutil.rmtree(folder, ignore_errors=True)


def _copy_if_regular(source: str, target: str) -> None:
    """Copy a file with its times. A pipe or a socket that the program has left holds nothing."""
    if Path(source).is_file():
        shutil.copy2(source, target)


def best_record(best: Path) -> dict[str, Any]:
    """Return the record of the evaluation in an OUT.best folder, or {} if the folder is not ours."""
    with contextlib.suppress(OSError, ValueError):
        return dict(json.loads((best / BEST_RECORD).read_text()))
    return {}


class Folders:
    """Makes, renames and removes the folders of one run's evaluations.

    Attributes:
        scratch: This rank's folder on its host's own disk, if it has one.
        running: Where the evaluations run.
        disk: Knows whether the scratch disk has been full.
    """

    def __init__(self, work: Path, best: Path, scratch: Path | None = None) -> None:
        self.work = work
        self.best = best
        self.scratch = scratch
        self.running = scratch or work
        self.disk = DiskWatch(scratch)

    def new(self) -> tuple[Path, Path]:
        """Make a folder for a program to run in, and a private one for what it should not find there."""
        folder = self._new_name()
        private = folder.with_suffix(".scratch")
        folder.mkdir(parents=True)
        private.mkdir()
        return folder, private

    def _new_name(self) -> Path:
        return self.running / f"running-{uuid.uuid4().hex[:_ID_DIGITS]}"

    def remove_running(self, *folders: Path) -> None:
        """Remove folders that `new` or `gather` has made."""
        self.disk.let_others_see()
        for folder in folders:
            remove_folder(folder)

    def gather(self, folders: Mapping[str, Path | None]) -> Path:
        """Move each folder into a new one, under its key, and return that. None gives an empty subfolder."""
        gathered = self._new_name()
        for name, folder in folders.items():
            with contextlib.suppress(OSError):
                (gathered / name).mkdir(parents=True)
                if folder:
                    folder.replace(gathered / name)
        return gathered

    def keep_failed(self, folder: Path) -> Path:
        """Rename a failed evaluation's folder so that it stays, and return where it is."""
        failed = self.work / folder.name.replace("running-", "failed-")
        with contextlib.suppress(OSError):
            return self._move_to_work(folder, failed)
        return folder

    def hold(self, folder: Path, number: int) -> None:
        """Keep a folder under its evaluation's number, or else remove it and raise OSError."""
        self.drop(number)
        try:
            self._move_to_work(folder, self._held(number))
        except OSError:
            self.remove_running(folder)
            raise

    def _move_to_work(self, folder: Path, target: Path) -> Path:
        """Give a folder this name in OUT.work, and return that. A kill never leaves half of it there."""
        if not self.scratch:
            return folder.rename(target)
        copy = self.work / folder.name  # so named that the next job sweeps it
        try:
            shutil.copytree(folder, copy, symlinks=True, copy_function=_copy_if_regular)
            copy.rename(target)
        except shutil.Error as error:
            [(_, _, first_reason), *_] = error.args[0]
            reason, _, _ = first_reason.partition(":")  # without the file's name, so that it is said once
            raise OSError(None, reason) from None
        finally:
            remove_folder(copy)
        self.remove_running(folder)
        return target

    def drop(self, number: int) -> None:
        """Remove the held folder of this evaluation, if there is one."""
        remove_folder(self._held(number))

    def _held(self, number: int | None) -> Path:
        return self.work / f"held-{number}"

    def publish(self, number: int | None, record: Mapping[str, Any]) -> None:
        """Make the held folder of this evaluation OUT.best, with `record` in it."""
        held = self._held(number)
        if not held.is_dir():  # an earlier job has published this evaluation already, or a better one
            return
        (held / BEST_RECORD).write_text(json.dumps(record, indent=1) + "\n")
        beaten = self.work / "running-beaten"  # so named that the next job sweeps it, if this one is killed
        remove_folder(beaten)
        if self.best.exists():
            self.best.rename(beaten)
        held.rename(self.best)
        remove_folder(beaten)

    def sweep(self, kind: Literal["running", "held"]) -> None:
        """Remove all folders of one kind, those that killed jobs left too. No evaluation may be running."""
        for folder in list(self.work.glob(f"{kind}-*")):
            remove_folder(folder)

    def remove_work_if_empty(self) -> None:
        with contextlib.suppress(OSError):
            self.work.rmdir()
