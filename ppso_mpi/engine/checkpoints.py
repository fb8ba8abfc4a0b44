"""Moving a run's state between its ranks and its file. The root alone touches the file."""

import collections
import contextlib
import itertools
import math
import platform
import shutil
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ppso_mpi.engine.conclusion import Best
from ppso_mpi.engine.driver import Driver
from ppso_mpi.engine.search import Arrays, Search
from ppso_mpi.engine.stop_rules import Status
from ppso_mpi.errors import InputError
from ppso_mpi.models.program.files.folders import best_record
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.evaluation import Evaluation, from_record, to_record
from ppso_mpi.readback.checkpoint import SUMMARY
from ppso_mpi.results.result import Result
from ppso_mpi.storage import formats, runfile
from ppso_mpi.storage.atomic import beside
from ppso_mpi.storage.journal import Journal
from ppso_mpi.storage.lock import RunLock
from ppso_mpi.storage.runfile import Piece, RunFile
from ppso_mpi.version import __version__


class Checkpoints:
    def __init__(self, path: Path, if_exists: str, team: Team, stack: contextlib.ExitStack) -> None:
        """Lock the file, and learn the settings and the summary in it if the run is to be resumed."""
        self.team = team  # the ranks that hold the search
        self._source: RunFile | None = None
        self._open_source = stack.enter_context(contextlib.ExitStack())
        self._versions = {"ppso_mpi": __version__, "python": platform.python_version()}
        self.path, self.save_seconds = path, 0.0
        if team.is_root:
            self._lock(if_exists, stack)
            self._versions |= {name: sys.modules[name].__version__ for name in ("numpy", "numba", "h5py")}
        source = self._source
        found: Any = (source.settings, source.summary) if source else (None, {})
        self.path, (self.stored, self.summary) = team.broadcast((path, found))
        # Only a good checkpoint of this same run may become the previous one.
        self._is_good = source is not None and not source.is_previous

    def _lock(self, if_exists: str, stack: contextlib.ExitStack) -> None:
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

    def log(self, run_id: str) -> Journal:
        return Journal(beside(self.path, "evals"), run_id)

    def has_values(self, run_id: str) -> bool:
        """Whether any evaluation of the stored run has succeeded."""
        if self.summary.get("nfev", 0) > self.summary.get("failures", 0):
            return True
        records = self.log(run_id).records() if self.team.is_root else ()
        return self.team.broadcast(any(record["error"] is None for record in records))

    def clear_older_run(self) -> None:
        """A new run must never fall back to the checkpoint or the files of one that it replaced."""
        if self.team.is_root:
            for stale in (beside(self.path, "prev"), *beside(self.path, "evals").glob("*.jsonl")):
                stale.unlink(missing_ok=True)
            best = [beside(self.path, "best")] * bool(best_record(beside(self.path, "best")))
            for folder in (*best, *beside(self.path, "work").glob("held-*")):
                shutil.rmtree(folder, ignore_errors=True)

    def remove_if_unused(self, run_id: str) -> None:
        if self.team.is_root and next(self.log(run_id).records(), None) is None:
            for path in (self.path, beside(self.path, "prev")):
                with contextlib.suppress(OSError):
                    path.unlink()

    def restore(self, driver: Driver) -> None:
        team, search, source, summary = self.team, driver.search, self._source, self.summary
        self._deal_state(search)
        private = self._deal_private(search)
        cache, trials = (source.read_group(name) if source else {} for name in ("memo", "trials"))
        cache, best = team.broadcast((cache, source and _stored_best(source)))
        if driver.archive.front:
            driver.archive.front.restore(team.broadcast(source and source.read_group("front")))
        if driver.archive.sample and source and source.names("sample"):
            driver.archive.sample.restore(source.read("sample/evaluations"))
        self._open_source.close()
        driver.archive.restore(cache, best)
        status = Status(
            violation=summary.get("best_violation", summary["violation"]),
            value=summary.get("best_value", search.problem.goal.sign * summary["fun"]),
            highest=summary.get("highest", math.inf),
            **{key: summary[key] for key in ("nit", "nfev", "failures", "improved_at", "first_failure")},
        )
        driver.rewind(status, private, trials)

    def _deal_state(self, search: Search) -> None:
        team, source = self.team, self._source
        stored = team.broadcast(source and source.names("state"))
        for name, array in search.arrays().items():
            if name not in stored:
                if name in formats.ADDED_IN_2:
                    continue
                raise InputError(f"{self.path} has no state/{name}, so it was written by other parts.")
            if source is None:
                if len(array):
                    array[...] = team.receive(0)
                continue
            for rank, owned in _holders(search):
                piece = source.read(f"state/{name}", owned)
                if rank == 0:
                    array[...] = piece
                else:
                    team.send(piece, rank)

    def _deal_private(self, search: Search) -> Arrays:
        """One array at a time, and only to the rank that needs it."""
        team, source, swarms, mine = self.team, self._source, search.swarms, {}
        names = team.broadcast(source and source.private_names())
        for stored_name, name in names.items():
            rank = team.home(search.algorithm.motion.swarm_of(name, swarms), swarms.count)
            if source and rank > 0:
                team.send(source.read_private(stored_name), rank)
            elif rank == team.rank:
                mine[name] = source.read_private(stored_name) if source else team.receive(0)
        return mine

    def save(self, driver: Driver, result: Result, found: Best, settings: Any) -> str | None:
        """Write a checkpoint. Returns why not, on every rank, if the disk refused."""
        began, team, archive, status = time.monotonic(), self.team, driver.archive, driver.status
        private = driver.search.algorithm.motion.export()
        names = team.allgather(list(private))
        total = status.nit * driver.search.step_cost
        sample = {"evaluations": archive.sample.gather(team, total)} if archive.sample else {}
        spread, refusal = (
            itertools.chain(self._collect_state(driver.search), self._collect_private(private, names)),
            None,
        )
        if team.is_root:
            fitted = {"residuals": result.residuals, "covariance": result.covariance}
            groups = {
                "result": {
                    "x": found.point,
                    **{name: each for name, each in fitted.items() if each is not None},
                },
                "observations": _fitted_series(driver, found),
                "history": result.history,
                "trials": driver.export(),
                "sample": sample,
                "front": archive.front.export() if archive.front else {},
            }
            groups["memo"] = archive.cache.export() if archive.cache else {}
            whole = (
                Piece(f"{group}/{name}", array) for group in groups for name, array in groups[group].items()
            )
            summary = {name: getattr(result, name) for name in SUMMARY}
            summary |= {name: getattr(status, name) for name in ("improved_at", "first_failure", "highest")}
            summary |= {"fun": math.nan} if archive.front else {}
            summary |= {"best_violation": status.violation, "best_value": status.value}
            best = archive.best and to_record(archive.best)
            details = {
                "outputs": {} if archive.front else result.outputs,
                "on_bound": result.on_bound,
                "best": best,
                "repeats": result.repeats,
                "busy": result.busy,
                "groups": result.groups,
            }
            documents = {"settings": settings, "versions": self._versions, "details": details}
            try:
                runfile.write(self.path, documents, summary, itertools.chain(spread, whole), self._is_good)
                self._is_good = True
            except OSError as error:
                refusal = f"could not save {self.path}: {error.strerror or error}"
        collections.deque(
            spread, maxlen=0
        )  # the other ranks send, and after a failure the root still listens
        refusal, self.save_seconds = team.broadcast((refusal, time.monotonic() - began))
        return refusal

    def _collect_state(self, search: Search) -> Iterator[Piece]:
        """One rank's array at a time, so that the root never holds the whole state."""
        for name, array in search.arrays().items():
            if not self.team.is_root:
                if len(array):
                    self.team.send(array, 0)
                continue
            for rank, owned in _holders(search):
                piece = array if rank == 0 else self.team.receive(rank)
                yield Piece(f"state/{name}", piece, owned.start, search.swarms.count)

    def _collect_private(self, mine: Arrays, names: list[list[str]]) -> Iterator[Piece]:
        if not self.team.is_root:
            for array in mine.values():
                self.team.send(array, 0)
            return
        for rank, held in enumerate(names):
            for name in held:
                yield Piece(f"private/{name}", self.team.receive(rank) if rank else mine[name])


def _fitted_series(driver: Driver, best: Best) -> Arrays:
    """By the groups' numbers, since a name may hold a slash. Labels are stored as UTF-8."""
    misfit, arrays = driver.search.problem.goal.misfit, Arrays()
    if misfit and misfit.groups and best.series is not None:
        for k, (group, simulated) in enumerate(misfit.split(best.series)):
            at: Any = np.arange(1.0, len(simulated) + 1) if group.at is None else group.at
            at = np.char.encode(at, "utf-8") if at.dtype.kind == "U" else at
            arrays |= {
                f"{k}/{'date' if group.is_dated else 'at'}": at,
                f"{k}/measured": group.measured,
                f"{k}/simulated": simulated,
            }
    return arrays


def _holders(search: Search) -> Iterator[tuple[int, range]]:
    ranges = (search.team.owned(search.swarms.count, rank) for rank in range(search.team.size))
    return ((rank, owned) for rank, owned in enumerate(ranges) if owned)


def _stored_best(source: RunFile) -> Evaluation | None:
    """Format 1 has no record of it, only its point and score."""
    if source.version > 1:
        return source.details["best"] and from_record(source.details["best"])
    x, summary = np.asarray(source.read("result/x")).tolist(), source.summary
    best = Evaluation(None, 0, x, summary["fun"], summary["violation"], {}, None, 0.0, 0.0, 0)
    return best if best.violation < math.inf else None
