"""The folders of a run's evaluations. A failed one is kept in OUT.work, and the best as OUT.best."""

import contextlib
import json
import shutil
import stat
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

BEST_RECORD = "ppso-mpi-best.json"


def remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():  # the program made a folder read-only
        with contextlib.suppress(OSError):
            for inner in (folder, *folder.rglob("*")):
                if inner.is_dir() and not inner.is_symlink():
                    inner.chmod(stat.S_IRWXU)
        shutil.rmtree(folder, ignore_errors=True)


def best_record(best: Path) -> dict[str, Any]:
    """Which evaluation a kept folder holds. Empty if it is none of ours."""
    with contextlib.suppress(OSError, ValueError):
        return dict(json.loads((best / BEST_RECORD).read_text()))
    return {}


class Folders:
    def __init__(self, work: Path, best: Path) -> None:
        self.work, self._best = work, best

    def new(self) -> tuple[Path, Path]:
        """The folder in which a program runs, and one beside it for what it should not find there."""
        folder = self.work / f"running-{uuid.uuid4().hex[:12]}"
        scratch = folder.with_suffix(".scratch")
        folder.mkdir(parents=True)
        scratch.mkdir()
        return folder, scratch

    def keep_failed(self, folder: Path) -> Path:
        with contextlib.suppress(OSError):
            return folder.rename(folder.with_name(folder.name.replace("running-", "failed-")))
        return folder

    def hold(self, folder: Path, number: int) -> None:
        self.drop(number)
        with contextlib.suppress(OSError):
            folder.rename(self.work / f"held-{number}")

    def drop(self, number: int) -> None:
        remove(self.work / f"held-{number}")

    def publish(self, number: int | None, record: Mapping[str, Any]) -> None:
        """Nothing is held if an earlier job has published this evaluation already, or a better one."""
        held, beaten = self.work / f"held-{number}", self.work / "running-beaten"
        if held.is_dir():
            (held / BEST_RECORD).write_text(json.dumps(record, indent=1) + "\n")
            remove(beaten)
            if self._best.exists():
                self._best.rename(beaten)
            held.rename(self._best)
            remove(beaten)

    def sweep(self, *kinds: str) -> None:
        """Remove what killed jobs left. No evaluation may be running."""
        for folder in [each for kind in kinds for each in self.work.glob(f"{kind}-*")]:
            remove(folder)
        with contextlib.suppress(OSError):
            self.work.rmdir()
