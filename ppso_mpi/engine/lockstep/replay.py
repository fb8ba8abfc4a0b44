"""The evaluations that a killed lockstep job made after its last checkpoint.

The resumed job proposes the same points again, and takes their results from here.
"""

import dataclasses
from collections.abc import Iterable

import numpy as np

from ppso_mpi.engine.setup.problem import Problem
from ppso_mpi.ledger.outcome import Trials
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.swarm.scores import Floats


class Replay:
    """Finds logged evaluations by their step and their point. It is false once it has none left."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._logged: dict[tuple[int, bytes], list[Evaluation]] = {}
        self._last_step = 0

    def __bool__(self) -> bool:
        return bool(self._logged)

    def load(self, evaluations: Iterable[Evaluation]) -> None:
        """Take logged evaluations. A failed one is tried again, unless the run skips errors."""
        for evaluation in evaluations:
            if evaluation.error is None or self._problem.skips_errors:
                point = self._problem.space.rounded(np.array([evaluation.x], dtype=float))[0]
                self._logged.setdefault((evaluation.step, point.tobytes()), []).append(evaluation)
                self._last_step = max(self._last_step, evaluation.step)

    def find(self, trials: Trials) -> list[Evaluation]:
        """Return an evaluation for each trial, or none at all if any of them is missing."""
        found = []
        for number, point in zip(trials.numbers.tolist(), trials.points):
            evaluation = self._find_one(trials.step, number, point)
            if evaluation is None:
                return []
            found.append(dataclasses.replace(evaluation, number=number, x=point.tolist()))
        return found

    def _find_one(self, step: int, number: int, point: Floats) -> Evaluation | None:
        """Return an evaluation of this point. Of a noisy run's several, that of the same number."""
        candidates = self._logged.get((step, point.tobytes()), [])
        for evaluation in candidates:
            if evaluation.number == number:
                return evaluation
        return candidates[-1] if candidates else None

    def of_step(self, step: int) -> list[Evaluation]:
        """Return the evaluations of one step."""
        return [each for (own_step, _), found in self._logged.items() if own_step == step for each in found]

    def count_after(self, step: int) -> int:
        """Return how many evaluations belong to later steps than this one."""
        return sum(len(found) for (own_step, _), found in self._logged.items() if own_step > step)

    def clear_if_past(self, step: int) -> None:
        """Drop everything, if the step that has just ended is the last that was logged."""
        if step >= self._last_step:
            self._logged.clear()
