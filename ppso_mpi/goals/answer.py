"""The contract of an answer: what a run has found so far."""

import abc
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.errors import Doubt
from ppso_mpi.goals import trend
from ppso_mpi.goals.last_stage import LastStage
from ppso_mpi.goals.trend import Trend
from ppso_mpi.messages import listed
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.estimates import Estimate, Linearisation
from ppso_mpi.problem.evaluation import Evaluation, bare_record
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.results.result import UNFINISHED, Result
from ppso_mpi.results.warnings import Remark, ResultWarning
from ppso_mpi.swarm.scores import UNUSABLE, VIOLATION, Floats, Ints

Score = tuple[float, float]  # (violation, value)
MOST_NAMED = 10  # variables in one warning


class Findings(NamedTuple):
    """What the search knows, beyond the evaluations that the answer was shown.

    Attributes:
        point: The point with the best score, which may have left no record.
        score: That score.
        estimate: In a noisy run, the point with the best mean.
        linearisations: In a fit, the Jacobians at the search's minima. None if it takes none.
        settles_ties: Whether `point` is to be preferred to a recorded evaluation with the same score.
        outputs_at: Works out again those outputs of a point that need no run of the model.
        seed: The run's.
    """

    point: Floats
    score: Score
    estimate: Estimate | None = None
    linearisations: list[Linearisation] | None = None
    settles_ties: bool = False
    outputs_at: Callable[[Floats], dict[str, Any]] | None = None
    seed: int = 0


class SavedAnswer(NamedTuple):
    """An answer as a checkpoint holds it."""

    arrays: dict[str, NDArray[Any]]  # by their paths in the run file, such as "front/x"
    details: dict[str, Any]  # for its JSON


class Answer(abc.ABC):
    """What a run has found so far. Each rank has one, and `merge` makes them all the same.

    This class keeps the point with the best score. A subclass keeps whatever else its goal needs, by
    extending `add`, `export`, `restore` and `result`. What it holds after `merge` must not depend on which
    rank added what, nor on when earlier merges came.

    Attributes:
        sign: The goal's.
        point: The point with the best score, as of the last `conclude` or a better evaluation since.
        score: Its score.
        kept: The evaluation whose files the user is given, if there is one.
        improved_at: The last step that improved the answer, or None to go by the best score.
        last_stage: What checks the answer after the search, if anything does.
    """

    sets_improved_at: ClassVar[bool] = False  # if so, it is merged whenever a stop rule needs to know

    def __init__(self, space: Space, team: Team, sign: float) -> None:
        self.space = space
        self.team = team
        self.sign = sign
        self.point: Floats = space.low
        self.score: Score = UNUSABLE
        self.kept: Evaluation | None = None
        self.improved_at: int | None = None
        self.last_stage: LastStage | None = None

    @property
    def size(self) -> int:
        """How many points the result has."""
        return 1

    @property
    def is_usable(self) -> bool:
        """Whether a run with a feasible point has what it was for."""
        return True

    # While the search runs

    def wanted_rows(self, step: int, numbers: Ints, scores: Floats) -> Ints:
        """Return the rows of those new evaluations that may change the answer. Others may leave no record."""
        return np.arange(len(numbers))

    def score_to_beat(self, best_score: Score) -> Score:
        """Return the worst score with which an evaluation may become `kept`, given the best so far."""
        return -math.inf, -math.inf

    def expect_repeat(self, number: int) -> None:  # noqa: B027
        """Note that the trial of this number evaluates a noisy run's best point again."""

    def add(self, evaluations: Sequence[Evaluation]) -> None:
        """Take in evaluations, failed ones too, that this rank has made or been told."""
        for evaluation in evaluations:
            score = evaluation.order(self.sign)[:2]
            to_beat = self.score if self.score[VIOLATION] < math.inf else (math.inf, math.inf)
            if score < to_beat:
                self.move_to(evaluation, score)

    def move_to(self, evaluation: Evaluation, score: Score) -> None:
        """Make an evaluation with a better score the best point."""
        self.point = np.array(evaluation.x, dtype=float)
        self.score = score

    @abc.abstractmethod
    def merge(self) -> None:
        """Unite what the ranks have added. Every rank must call this."""

    def end_step(self, step: int, width: int) -> None:  # noqa: B027
        """Do what is due after a step of `width` trials. Every rank must call this."""

    def as_reported(self, best_score: Score) -> Score:
        """Return the best score with the value that the user is given, if a merit has ranked the points."""
        return best_score

    def headline(self, best_score: Score) -> str:
        """Return a few words for the progress line."""
        _, value = self.as_reported(best_score)
        return f"best {self.sign * value:.6g}"

    # At a checkpoint and at the end

    def conclude(self, findings: Findings) -> None:
        """Settle on the answer, once it is merged. Every rank must call this."""
        self.point = findings.point
        self.score = findings.score

    def export(self) -> SavedAnswer:
        """Return all that `restore` needs, once the answer is merged. Later changes must not alter it."""
        return SavedAnswer({"result/x": self.point}, {"score": list(self.score)})

    def restore(self, saved: SavedAnswer) -> None:
        """Go back to what `export` gave, and forget whatever was added since."""
        self.point = np.asarray(saved.arrays["result/x"], dtype=float)
        violation, value = saved.details["score"]
        self.score = (violation, value)

    @abc.abstractmethod
    def result(self, plain: Result) -> Result:
        """Return the run's result, made from a `plain` one that is about `point`.

        Its `x` is a point, or a row for each of several. The caller turns those into the user's variables.
        """

    def records(self) -> list[Evaluation]:
        """Return an evaluation of each of its points, for a run that is reused and may have no log."""
        violation, value = self.score
        if violation == math.inf or math.isnan(value):
            return []
        if self.kept and self.kept.x == self.point.tolist():
            return [self.kept]
        return [bare_record(self.point, self.sign * value, violation)]

    def trend(self, result: Result) -> Trend:
        """Judge whether more evaluations would improve this feasible result."""
        return trend.of_value(result, trend.history_curve(result), self.space)

    def doubts(self) -> Sequence[Doubt]:
        """Return the reasons to doubt what was read from a program's files for this answer."""
        return self.kept.doubts if self.kept else ()

    def remarks(self, result: Result) -> list[Remark]:
        """Return the warnings about this result, and any notes for its message."""
        remarks: list[Remark] = [ResultWarning(*doubt) for doubt in self.doubts()]
        if result.violation == 0 and result.history and result.stop_reason not in UNFINISHED:
            remarks += self.trend(result).warnings()
        if result.on_bound:
            sides = [f"{name} ({side})" for name, side in result.on_bound.items()]
            text = f"On a bound, so a better point may lie beyond: {listed(sides, MOST_NAMED)}."
            remarks.append(ResultWarning("on_bound", text))
        return remarks
