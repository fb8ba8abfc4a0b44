"""Running many independent trials over the ranks, keeping each as it finishes."""

import dataclasses
import hashlib
import inspect
import json
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ppso_mpi.engine.run import run
from ppso_mpi.engine.setup.compiling import needed_kernels
from ppso_mpi.engine.setup.setup import Setup
from ppso_mpi.errors import InputError
from ppso_mpi.messages import say
from ppso_mpi.parallel.team import Team
from ppso_mpi.parallel.threads import limited_threads
from ppso_mpi.settings import Settings
from ppso_mpi.signals import Signals
from ppso_mpi.storage.journal import Journal
from ppso_mpi.swarm.jit import compile_all
from ppso_mpi.version import __version__

_CURVE_POINTS = 64


@dataclasses.dataclass
class Cell:
    """One algorithm on one problem. `arguments` are those of `minimize`, less the seed."""

    problem: str
    algorithm: str
    arguments: dict[str, Any]

    def settings(self, seed: int) -> Settings:
        return Settings(**self.arguments, seed=seed)

    def setup(self) -> Setup:
        return Setup(self.settings(0), Team())

    def digest(self) -> str:
        """Finished trials are found again by their settings and source file, so a change never reuses one."""
        setup = self.setup()
        settings = json.dumps([setup.describe(), __version__], sort_keys=True)
        module = inspect.getmodule(getattr(setup.problem.model, "fun", None))
        source = Path(file).read_bytes() if (file := getattr(module, "__file__", None)) else b""
        return hashlib.sha256(settings.encode() + source).hexdigest()[:16]


Trials = list[list[dict[str, Any]]]  # for each cell, a record per finished seed


def run_trials(
    cells: Sequence[Cell], seeds: Sequence[int], folder: Path, team: Team, progress: bool
) -> tuple[Trials, bool]:
    """The root's trials, and whether all are finished. Each runs whole on one rank."""
    digests = [cell.digest() for cell in cells]
    journal = Journal(folder / "trials", "trials")
    try:
        journal.folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {folder} ({error.strerror}). Choose another --out.") from None

    def finished() -> dict[tuple[str, int], dict[str, Any]]:
        return {(each["settings"], each["seed"]): each for each in journal.records()} if team.is_root else {}

    done = team.broadcast(set(finished()))
    distinct = dict(zip(digests, cells))
    waiting = [(digest, seed) for seed in seeds for digest in distinct if (digest, seed) not in done]
    report = _reporter(len(waiting), len(distinct) * len(seeds), progress and team.is_root)
    made = {}
    with Signals() as signals, limited_threads(team):
        team.root_first(lambda: [compile_all(needed_kernels(each.setup())) for each in distinct.values()])
        for number in team.next_task(len(waiting)):
            team.check()
            digest, seed = waiting[number]
            report(number)
            if signals.received_at or not (record := _trial(distinct[digest], seed)):
                break
            made[digest, seed] = record
            journal.append([{"settings": digest, **record}])
        journal.close()
        records = {key: each for share in team.allgather(made) for key, each in share.items()} | finished()
    trials = [[records[digest, seed] for seed in seeds if (digest, seed) in records] for digest in digests]
    return trials, team.broadcast(all(len(each) == len(seeds) for each in trials))


def _trial(cell: Cell, seed: int) -> dict[str, Any] | None:
    began, result = time.monotonic(), run(cell.settings(seed), Team())
    if result.stop_reason == "interrupted":
        return None
    history = result.history
    rows = np.unique(np.linspace(0, len(history["step"]) - 1, _CURVE_POINTS).astype(int))
    return {
        "seed": seed,
        "fun": result.fun if result.violation == 0 else float("nan"),
        "nfev": result.nfev,
        "seconds": time.monotonic() - began,
        "evaluations": history["evaluations"].sum(axis=1)[rows].tolist(),
        "curve": history["fun"][rows].tolist(),
    }


def _reporter(waiting: int, total: int, enabled: bool) -> Callable[[int], None]:
    began, due = time.monotonic(), 0.0

    def report(started: int) -> None:
        nonlocal due
        if enabled and (elapsed := time.monotonic() - began) >= due:
            due = elapsed + max(5.0, elapsed / 4)
            say(f"trial {total - waiting + started + 1:,} of {total:,}")

    return report
