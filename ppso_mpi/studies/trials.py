"""Running many independent trials over the ranks, keeping each as it finishes.

A trial is one run of one algorithm on one problem, with one seed.
"""

import dataclasses
import hashlib
import inspect
import json
import time
from collections.abc import Sequence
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

_CURVE_POINTS = 64  # that a trial keeps of its convergence
_DIGEST_LENGTH = 16  # hexadecimal digits
_LEAST_SECONDS_BETWEEN_LINES = 5.0  # of progress
_SHARE_BETWEEN_LINES = 0.25  # of the time so far, so that a long study prints few lines

Trial = dict[str, Any]  # the record that `_run_trial` makes
Trials = list[list[Trial]]  # for each cell, a record per finished seed
_Key = tuple[str, int]  # a cell's digest and a seed, which together identify a trial


@dataclasses.dataclass
class Cell:
    """One algorithm on one problem. `arguments` are those of `minimize`, less the seed."""

    problem: str
    algorithm: str
    arguments: dict[str, Any]

    def settings(self, seed: int) -> Settings:
        """Return the settings of the trial with this seed."""
        return Settings(**self.arguments, seed=seed)

    def setup(self) -> Setup:
        """Build the problem and the algorithm for one rank, with a stand-in seed."""
        return Setup(self.settings(0), Team())

    def digest(self) -> str:
        """Return a hash of the settings, the package's version and the objective's source file.

        Finished trials are found again by it, so none is reused after a change to any of these.
        """
        setup = self.setup()
        settings = json.dumps([setup.describe(), __version__], sort_keys=True)
        source = _source_of(setup.problem.model)
        return hashlib.sha256(settings.encode() + source).hexdigest()[:_DIGEST_LENGTH]


def _source_of(model: object) -> bytes:
    """Return the contents of the file that defines a model's Python function, or nothing if there is none."""
    module = inspect.getmodule(getattr(model, "fun", None))
    file = getattr(module, "__file__", None)
    return Path(file).read_bytes() if file else b""


def run_trials(
    cells: Sequence[Cell], seeds: Sequence[int], folder: Path, team: Team, progress: bool
) -> tuple[Trials, bool]:
    """Run each cell with each seed, except for the trials that `folder` has already.

    Every rank must call this, and each trial runs whole on one of them. Return the trials, of which only the
    root has all, and whether all are finished. A signal leaves some unfinished.
    """
    digests = [cell.digest() for cell in cells]
    distinct_cells = dict(zip(digests, cells))
    journal = _open_journal(folder)
    done = team.broadcast(set(_stored_trials(journal, team)))
    wanted = [(digest, seed) for seed in seeds for digest in distinct_cells]
    waiting = [key for key in wanted if key not in done]
    progress_lines = _ProgressLines(total=len(wanted), done_before=len(wanted) - len(waiting))

    def compile_kernels() -> None:
        for cell in distinct_cells.values():
            compile_all(needed_kernels(cell.setup()))

    own_trials: dict[_Key, Trial] = {}
    with Signals() as signals, limited_threads(team):
        team.root_first(compile_kernels)
        tasks = np.arange(len(waiting), dtype=float)[:, None]
        for task in team.share_tasks(tasks, is_claimed=True):
            number = int(task.item())
            team.check()
            if progress and team.is_root:
                progress_lines.say_if_due(number)
            if signals.received_at:
                break
            digest, seed = waiting[number]
            trial = _run_trial(distinct_cells[digest], seed)
            if trial is None:
                break
            own_trials[digest, seed] = trial
            journal.append([{"settings": digest, **trial}])
        journal.close()
        finished = _all_trials(own_trials, journal, team)

    trials = []
    for digest in digests:
        trials.append([finished[digest, seed] for seed in seeds if (digest, seed) in finished])
    is_complete = all(len(of_cell) == len(seeds) for of_cell in trials)
    return trials, team.broadcast(is_complete)


def _open_journal(folder: Path) -> Journal:
    journal = Journal(folder / "trials", "trials")
    try:
        journal.folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {folder} ({error.strerror}). Choose another --out.") from None
    return journal


def _stored_trials(journal: Journal, team: Team) -> dict[_Key, Trial]:
    """Read the journal's trials on the root. The other ranks get none."""
    if not team.is_root:
        return {}
    return {(trial["settings"], trial["seed"]): trial for trial in journal.records()}


def _all_trials(own_trials: dict[_Key, Trial], journal: Journal, team: Team) -> dict[_Key, Trial]:
    """Join every rank's new trials, and on the root the stored ones too. Every rank must call this."""
    trials = {}
    for of_rank in team.allgather(own_trials):
        trials.update(of_rank)
    trials.update(_stored_trials(journal, team))
    return trials


def _run_trial(cell: Cell, seed: int) -> Trial | None:
    """Run one trial on this rank alone. Return its record, or None if it was interrupted."""
    began = time.monotonic()
    result = run(cell.settings(seed), Team())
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


class _ProgressLines:
    """Says which trial is starting, ever less often as the study goes on."""

    def __init__(self, total: int, done_before: int) -> None:
        self._total = total
        self._done_before = done_before
        self._began = time.monotonic()
        self._due = 0.0  # seconds after the beginning

    def say_if_due(self, number: int) -> None:
        """Announce the waiting trial with this index, unless the last line was too recent."""
        elapsed = time.monotonic() - self._began
        if elapsed >= self._due:
            self._due = elapsed + max(_LEAST_SECONDS_BETWEEN_LINES, _SHARE_BETWEEN_LINES * elapsed)
            say(f"trial {self._done_before + number + 1:,} of {self._total:,}")
