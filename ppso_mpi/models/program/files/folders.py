"""The folders of a run's evaluations, in OUT.work and OUT.best.

An evaluation runs in OUT.work/running-ID. If it fails, that is kept as failed-ID. If it may be the best, it
is held as held-NUMBER until the ranks have compared their results. The best of all becomes OUT.best.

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


def best_record(best: Path) -> dict[str, Any]:
    """Return the record of the evaluation in an OUT.best folder, or {} if the folder is not ours."""
    with contextlib.suppress(OSError, ValueError):
        return dict(json.loads((best / BEST_RECORD).read_text()))
    return {}


class Folders:
    """Makes, renames and removes the folders of one run's evaluations."""

    def __init__(self, work: Path, best: Path) -> None:
        self.work = work
        self.best = best

    def new(self) -> tuple[Path, Path]:
        """Make a folder for a program to run in, and a scratch folder for what it should not find there."""
        folder = self._new_name()
        scratch = folder.with_suffix(".scratch")
        folder.mkdir(parents=True)
        scratch.mkdir()
        return folder, scratch

    def _new_name(self) -> Path:
        return self.work / f"running-{uuid.uuid4().hex[:_ID_DIGITS]}"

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
        failed = folder.with_name(folder.name.replace("running-", "failed-"))
        with contextlib.suppress(OSError):
            return folder.rename(failed)
        return folder

    def hold(self, folder: Path, number: int) -> None:
        """Keep a folder under its evaluation's number."""
        self.drop(number)
        with contextlib.suppress(OSError):
            folder.rename(self._held(number))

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
