"""The log of a run's evaluations, and which of them came after a checkpoint."""

import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ppso_mpi.problem.evaluation import Evaluation, from_record, to_record
from ppso_mpi.storage.atomic import beside
from ppso_mpi.storage.journal import Journal

_HEAD_OF_LINE = re.compile(rb'{"number": (\d+), "step": (\d+),')


class Cutoff(NamedTuple):
    """Which evaluations a checkpoint has counted."""

    step: int  # in lockstep, all up to this step
    next_number: int | None = None  # in an asynchronous run, all below this number,
    outstanding: frozenset[int] = frozenset()  # but for these

    @staticmethod
    def of(step: int, arrays: Mapping[str, NDArray[Any]]) -> "Cutoff":
        """Return the cutoff of a checkpoint, from its arrays by path. Lockstep stores no `trials`."""
        if "trials/counts" not in arrays:
            return Cutoff(step)
        outstanding = frozenset(arrays["trials/outstanding"][:, 0].tolist())
        return Cutoff(step, int(arrays["trials/counts"][0]), outstanding)

    @property
    def is_asynchronous(self) -> bool:
        """Whether the asynchronous driver made the checkpoint."""
        return self.next_number is not None

    def is_later(self, number: int | None, step: int) -> bool:
        """Return whether the checkpoint lacks the evaluation of this number and step."""
        if self.next_number is None:
            return step > self.step
        if number is None:  # of format 1, and so counted before the run became asynchronous
            return False
        return number >= self.next_number or number in self.outstanding


class EvaluationLog:
    """The lines that a run's ranks append beside its run file, one for each evaluation."""

    def __init__(self, run_file: Path, run_id: str) -> None:
        self._journal = Journal(beside(run_file, "evals"), run_id)

    @staticmethod
    def of_reused(run_file: Path, run_id: str) -> "EvaluationLog":
        """Return the run's copy of the evaluations that it has reused, which lies in the same folder."""
        return EvaluationLog(run_file, f"{run_id}.reused")

    def append(self, evaluations: Iterable[Evaluation]) -> None:
        """Write these evaluations, so that they survive a kill."""
        self._journal.append(map(to_record, evaluations))

    def files(self) -> list[Path]:
        """Return the files of the log, one for each process that wrote to it."""
        return self._journal.files()

    def is_empty(self) -> bool:
        """Return whether no evaluation has been logged."""
        return next(self._journal.records(), None) is None

    def has_values(self) -> bool:
        """Return whether any logged evaluation succeeded."""
        return any(record["error"] is None for record in self._journal.records())

    def everything(self, with_arrays: bool = False) -> list[Evaluation]:
        """Return all evaluations, in the order of their numbers."""
        return self._read(None, with_arrays)

    def after(self, cutoff: Cutoff, with_arrays: bool = True) -> list[Evaluation]:
        """Return the evaluations that a checkpoint lacks, in the order of their numbers."""

        def may_be_later(line: bytes) -> bool:
            """Most lines of a long log are older than the checkpoint, and parsing them would take minutes."""
            head = _HEAD_OF_LINE.match(line)
            return not head or cutoff.is_later(int(head[1]), int(head[2]))

        evaluations = self._read(may_be_later, with_arrays)
        return [
            evaluation for evaluation in evaluations if cutoff.is_later(evaluation.number, evaluation.step)
        ]

    def _read(self, is_wanted: Callable[[bytes], bool] | None, with_arrays: bool) -> list[Evaluation]:
        """Return one evaluation for each trial, of those whose lines are wanted."""
        tries = [from_record(record, with_arrays) for record in self._journal.records(is_wanted)]
        tries.sort(key=lambda attempt: precedence(attempt.error is None, attempt.time))
        by_trial = {(attempt.step, attempt.number, tuple(attempt.x)): attempt for attempt in tries}
        return sorted(by_trial.values(), key=lambda each: (each.step, each.number or 0, each.time))

    def close(self) -> None:
        """Finish writing."""
        self._journal.close()


def precedence(has_value: Any, time: Any) -> tuple[Any, Any]:
    """Return the key by which, of several tries at one trial, the greatest counts.

    That is the last try that gave a value, or else the last. The arguments may be arrays.
    """
    return has_value, time
