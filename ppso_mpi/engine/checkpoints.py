"""Moving a run's state between its ranks and its file. The root alone touches the file."""

import collections
import contextlib
import platform
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ppso_mpi.engine.archive import EvaluationCache
from ppso_mpi.engine.lockstep import Lockstep
from ppso_mpi.engine.result import Result
from ppso_mpi.engine.search import Search
from ppso_mpi.engine.stop import Status
from ppso_mpi.errors import InputError
from ppso_mpi.parallel.team import Team
from ppso_mpi.storage import runfile
from ppso_mpi.storage.atomic import beside
from ppso_mpi.storage.lock import RunLock
from ppso_mpi.storage.runfile import Piece, RunFile
from ppso_mpi.swarm.scores import Floats
from ppso_mpi.version import __version__


class Checkpoints:
    def __init__(self, path: Path, if_exists: str, team: Team, stack: contextlib.ExitStack) -> None:
        """RunLock the file, and learn the settings in it if the run is to be resumed."""
        self._team = team
        self._source: RunFile | None = None
        self._open_source = stack.enter_context(contextlib.ExitStack())
        self._versions = {"ppso_mpi": __version__, "python": platform.python_version()}
        self.path, self.save_seconds = path, 0.0
        if team.is_root:
            self._claim(if_exists, stack)
            self._versions |= {name: sys.modules[name].__version__ for name in ("numpy", "numba", "h5py")}
        self.path, self.stored = team.broadcast((path, self._source and self._source.settings))
        # Only a good checkpoint of this same run may become the previous one.
        self._is_good = self._source is not None and not self._source.is_previous

    def _claim(self, if_exists: str, stack: contextlib.ExitStack) -> None:
        path = self.path
        try:
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is not a regular file. Give the name of a file, such as run.h5.")
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.callback(RunLock(path).release)
        except OSError as error:
            raise InputError(
                f"cannot write to the folder {path.parent} ({error.strerror}). Choose another output file."
            ) from None
        if not path.exists() or (path.stat().st_size == 0 and not beside(path, "prev").exists()):
            return
        if if_exists == "refuse":
            raise InputError(
                f"{path} already exists. Continue it with --resume, overwrite it with --force (in Python, "
                "if_exists='resume' or 'replace'), or choose another name."
            )
        if if_exists == "resume":
            self._source = self._open_source.enter_context(runfile.opened(path))

    def clear_older_run(self) -> None:
        """A new run must never fall back to the checkpoint of one that it replaced."""
        if self._team.is_root:
            for stale in (beside(self.path, "prev"), *beside(self.path, "evals").glob("*.jsonl")):
                stale.unlink(missing_ok=True)

    def restore(self, loop: Lockstep, memo: EvaluationCache | None) -> None:
        team, search, source = self._team, loop.search, self._source
        stored = source.names("state") if source else []
        for name, array in search.arrays().items():
            if source is None:
                if len(array):
                    array[...] = team.receive(0)
                continue
            if name not in stored:
                raise InputError(f"{self.path} has no state/{name}, so it was written by other parts.")
            for rank, owned in _holders(search):
                piece = source.read(f"state/{name}", owned)
                if rank == 0:
                    array[...] = piece
                else:
                    team.send(piece, rank)
        rest = source and (source.summary, *(_group(source, name) for name in ("private", "memo")))
        summary, private, remembered = team.broadcast(rest)
        self._open_source.close()
        search.rewind(summary["nit"], private)
        if memo:
            memo.restore(remembered)
        counts = {key: summary[key] for key in ("nit", "nfev", "failures", "violation", "improved_at")}
        loop.status = Status(value=search.problem.sign * summary["fun"], **counts)
        loop.first_failure = summary["first_failure"]

    def save(
        self, loop: Lockstep, result: Result, point: Floats, settings: Any, memo: EvaluationCache | None
    ) -> str | None:
        """Write a checkpoint. Returns why not, on every rank, if the disk refused."""
        began, team, search = time.monotonic(), self._team, loop.search
        private = collections.ChainMap(*team.allgather(search.algorithm.motion.export()))
        state, refusal = self._collect_state(search), None
        if team.is_root:
            groups = {"result": {"x": point}, "history": result.history, "private": private}
            groups["memo"] = memo.export() if memo else {}
            whole = (
                Piece(f"{group}/{name}", array) for group in groups for name, array in groups[group].items()
            )
            summary = {
                key: value for key, value in vars(result).items() if key not in ("x", "seed", "history")
            }
            summary |= {"improved_at": loop.status.improved_at, "first_failure": loop.first_failure}
            documents = {"settings": settings, "versions": self._versions}
            try:
                runfile.write(
                    self.path, documents, summary, (p for ps in (state, whole) for p in ps), self._is_good
                )
                self._is_good = True
            except OSError as error:
                refusal = f"could not save {self.path}: {error.strerror or error}"
        collections.deque(state, maxlen=0)  # the other ranks send, and after a failure the root still listens
        refusal, self.save_seconds = team.broadcast((refusal, time.monotonic() - began))
        return refusal

    def _collect_state(self, search: Search) -> Iterator[Piece]:
        """One rank's array at a time, so that the root never holds the whole state."""
        for name, array in search.arrays().items():
            if not self._team.is_root:
                if len(array):
                    self._team.send(array, 0)
                continue
            for rank, owned in _holders(search):
                piece = array if rank == 0 else self._team.receive(rank)
                yield Piece(f"state/{name}", piece, owned.start, search.swarms.count)


def _holders(search: Search) -> Iterator[tuple[int, range]]:
    ranges = (search.team.owned(search.swarms.count, rank) for rank in range(search.team.size))
    return ((rank, owned) for rank, owned in enumerate(ranges) if owned)


def _group(source: RunFile, group: str) -> dict[str, np.ndarray]:
    return {name: source.read(f"{group}/{name}") for name in source.names(group)}
