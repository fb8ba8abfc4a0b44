"""A job's run file: locking it, resuming from it and saving to it. The root alone touches the file."""

import contextlib
import dataclasses
import itertools
import math
import platform
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ppso_mpi.engine.driver import Driver
from ppso_mpi.engine.saving import state_transfer
from ppso_mpi.engine.search import Arrays
from ppso_mpi.errors import InputError, RunError
from ppso_mpi.ledger.conclusion import Conclusion
from ppso_mpi.ledger.saved import DRIVER_GROUPS, read_ledger
from ppso_mpi.messages import warn
from ppso_mpi.parallel.team import Team
from ppso_mpi.storage import companions, runfile
from ppso_mpi.storage.atomic import beside
from ppso_mpi.storage.lock import RunLock
from ppso_mpi.storage.runfile import Piece, RunFile
from ppso_mpi.version import __version__

_RECORDED_LIBRARIES = ("numpy", "numba", "h5py")


class Checkpoints:
    """Locks a run file until `stack` closes, and opens it if the run is to be resumed.

    Every rank must make one. The ranks that hold the search must call `restore` and `save` together.

    Attributes:
        stored: The settings of the run to be resumed, or None for a new run.
        summary: That run's counts and stop reason.
        save_seconds: How long the last save took.
    """

    def __init__(self, path: Path, if_exists: str, team: Team, stack: contextlib.ExitStack) -> None:
        self.path = path
        self.save_seconds = 0.0
        self._source: RunFile | None = None
        self._replaces_a_run = False
        self._source_stack = stack.enter_context(contextlib.ExitStack())
        if team.is_root:
            self._lock(stack)
            self._open_existing(if_exists)
        source = self._source
        found: Any = (path, source.settings, source.summary) if source else (path, None, {})
        self.path, self.stored, self.summary = team.broadcast(found)
        # Only a good checkpoint of this same run may become the previous one.
        self._is_good = source is not None and not source.is_previous

    def _lock(self, stack: contextlib.ExitStack) -> None:
        path = self.path
        try:
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is not a regular file. Give the name of a file, such as run.h5.")
            path.parent.mkdir(parents=True, exist_ok=True)
            self._run_lock = RunLock(path)
            stack.callback(self._run_lock.release)
        except OSError as error:
            raise InputError(
                f"cannot write to the folder {path.parent} ({error.strerror}). Choose another output file."
            ) from None

    def _open_existing(self, if_exists: str) -> None:
        """Refuse, open or overlook a run that is already there."""
        path = self.path
        if not path.exists():
            return
        if path.stat().st_size == 0 and not beside(path, "prev").exists():  # as mktemp leaves one
            return
        if if_exists == "refuse":
            raise InputError(
                f"{path} already exists. Continue it with --resume, overwrite it with --force (in Python, "
                f"if_exists='resume' or 'replace'), or choose another name. If the model is the same, you "
                f"can also {companions.how_to_reuse(path)}"
            )
        if if_exists == "resume":
            self._source = self._source_stack.enter_context(runfile.opened(path))
        else:
            self._replaces_a_run = True

    def arrange_companions(self, run_id: str) -> None:
        """On the root, see that the log and the folders beside the file are this run's. Lose no others."""
        try:
            if self.stored:
                self._fetch_companions(run_id)
            elif not self._replaces_a_run:
                self._set_companions_aside()
        except OSError as error:
            raise InputError(
                f"cannot move {error.filename} ({error.strerror}), which is in the way. Move it yourself, or "
                "choose another output file."
            ) from None

    def _fetch_companions(self, run_id: str) -> None:
        """Give a run file that has been renamed its own companions, in place of any other run's."""
        if companions.has_log(self.path, run_id):
            return
        home = companions.home_of(self.path, run_id)
        if home != self.path or companions.has_log(self.path):
            self._set_companions_aside()
        if home != self.path:
            companions.move(home, self.path)

    def _set_companions_aside(self) -> None:
        has_log = companions.has_log(self.path)
        moved_to = companions.set_aside(self.path)
        if moved_to and has_log:
            warn(
                f"{self.path.name}.evals is the log of another run, so it and that run's other files are now "
                f"{moved_to.name}.*. If that run's file is in this folder, it will find them."
            )

    def remove_replaced_run(self, run_id: str) -> None:
        """On the root, remove what is left of a run that the first save of this one has replaced."""
        if self._replaces_a_run:
            companions.remove(self.path, but_for=run_id)

    def remove(self, run_id: str) -> None:
        """Remove the run file, its previous checkpoint, and its copy of any reused evaluations."""
        for path in (self.path, beside(self.path, "prev"), *companions.log_files(self.path, run_id)):
            with contextlib.suppress(OSError):
                path.unlink()

    def restore(self, driver: Driver) -> None:
        """Put the driver, its search and its ledger in the stored state."""
        search = driver.search
        source = self._source
        state_transfer.deal_state(search, source, self.path)
        private = state_transfer.deal_private(search, source)
        driver.ledger.restore(search.team.broadcast(source and read_ledger(source)))
        own = source.read_groups(DRIVER_GROUPS) if source else {}
        self._source_stack.close()
        search.rewind(driver.status.nit, private)
        driver.restore(own)

    def save(self, driver: Driver, conclusion: Conclusion, settings: dict[str, Any]) -> str | None:
        """Write a checkpoint of a driver that has just concluded. If the disk refuses, return why."""
        began = time.monotonic()
        team = driver.search.team
        if conclusion.result.stop_reason == "error":  # which may be the lost lock, so it is not raised again
            if team.greatest(team.is_root and self._run_lock.is_lost()):
                return None
        elif team.is_root:
            self.check_still_ours()
        own = driver.export()
        state = state_transfer.collect(driver.search)
        refusal = None
        if team.is_root:
            try:
                self._write(driver, conclusion, settings, state, own)
            except OSError as error:
                refusal = f"could not save {self.path}: {error.strerror or error}"
            for _ in state:  # after a failure, the other ranks are still sending
                pass
        refusal, self.save_seconds = team.broadcast((refusal, time.monotonic() - began))
        return refusal

    def check_still_ours(self) -> None:
        """On the root, raise if another job has taken the run file, whose work this one would overwrite."""
        if self._run_lock.is_lost():
            raise RunError(
                f"{self.path.name}.lock is no longer this job's, so it stops without saving. Another job has "
                "taken the run over while this one stood still, or the file was removed. If no job is "
                "running it now, resume it."
            )

    def _write(
        self,
        driver: Driver,
        conclusion: Conclusion,
        settings: dict[str, Any],
        state: Iterator[Piece],
        own: Arrays,
    ) -> None:
        result = conclusion.result
        ledger = driver.ledger.export()
        history = {f"history/{name}": array for name, array in result.history.items()}
        kept = {f"kept/{name}": array for name, array in driver.search.problem.model.output_arrays().items()}
        arrays = ledger.arrays() | history | kept | own
        summary = ledger.counts() | {
            "fun": result.fun if np.ndim(result.fun) == 0 else math.nan,
            "violation": result.violation,
            "success": result.success,
            "message": result.message,
            "stop_reason": result.stop_reason,
        }
        details: dict[str, Any] = {"outputs": {}, **ledger.answer.details}
        details.update(
            on_bound=result.on_bound,
            repeats=result.repeats,
            busy=result.busy,
            warnings=[dataclasses.asdict(warning) for warning in result.warnings],
            notes=conclusion.notes,
        )
        documents = {"settings": settings, "versions": _versions(), "details": details}
        pieces = itertools.chain(state, itertools.starmap(Piece, arrays.items()))
        runfile.write(self.path, documents, summary, pieces, self._is_good, confirm=self.check_still_ours)
        self._is_good = True


def _versions() -> dict[str, str]:
    libraries = {name: sys.modules[name].__version__ for name in _RECORDED_LIBRARIES}
    return {"ppso_mpi": __version__, "python": platform.python_version(), **libraries}
