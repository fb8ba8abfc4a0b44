"""The one place that is told a run's evaluations. Both drivers, `Optimizer` and `show` use it."""

import math
from collections.abc import Sequence

import numpy as np

from ppso_mpi.goals.goal import Goal
from ppso_mpi.goals.last_stage import LastStage
from ppso_mpi.ledger.counts import Failure, Status, Tally
from ppso_mpi.ledger.known_points import KnownPoints
from ppso_mpi.ledger.log import EvaluationLog
from ppso_mpi.ledger.neighbour_check import NeighbourCheck
from ppso_mpi.ledger.outcome import Outcome
from ppso_mpi.ledger.saved import SavedLedger
from ppso_mpi.ledger.survey import Survey
from ppso_mpi.models.model import Model
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.problem.feasible.preconditions import Preconditions
from ppso_mpi.problem.search_space.point_text import point_text
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.problem.search_space.variables import storable
from ppso_mpi.settings import Settings
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, key


def preserve(
    evaluations: Sequence[Evaluation], model: Model, log: EvaluationLog | None, held: int | None
) -> None:
    """Make new evaluations safe from a kill: hold the model's files under the number `held`, and log them.

    The files must be safe before the log says that the evaluation was made. With None they are dropped.
    """
    model.hold_files(held)
    if log:
        log.append(evaluations)


class Ledger:
    """Keeps the counts, the known points, the log and the answer, and sees to the best evaluation's files.

    Each rank that holds swarms has one. What it is told goes into `tally`, and `settle` moves that into
    `status`: at once in an asynchronous run, and in lockstep when the ranks add up their tallies.

    Attributes:
        known: The scores of evaluated points, or None if a repeated point is evaluated again.
        answer: What has been found.
        status: The counts that all ranks agree on.
        tally: This rank's counts since then.
        survey: In a run of the `given_points`, those points and their evaluations. Otherwise None.
        neighbour_check: In a search for a best point with integers or choices, what tries its neighbours.
    """

    def __init__(
        self,
        goal: Goal,
        space: Space,
        team: Team,
        remembers: bool,
        log: EvaluationLog | None = None,
        given_points: Floats | None = None,
    ) -> None:
        self.goal = goal
        self.space = space
        self.log = log
        self.known = KnownPoints() if remembers else None
        self.answer = goal.new_answer(space, team)
        self.status = Status()
        self.tally = Tally()
        self.survey: Survey | None = None
        if given_points is not None:
            self.survey = Survey(given_points, space, team, is_noisy=bool(goal.settings.noisy))
        self.neighbour_check: NeighbourCheck | None = None
        self._team = team
        self._reused: dict[tuple[float, ...], Evaluation] = {}  # by their points, on the root alone
        self._model = goal.model
        self._held: int | None = None  # the number of the evaluation whose files wait to be published

    def prepare_neighbour_check(self, settings: Settings, preconditions: Preconditions) -> None:
        """Make the check if the answer has neighbours. Unlike the goal's, these settings are complete."""
        neighbourhood = self.goal.neighbourhood(self.space, settings.max_evals)
        if neighbourhood and self.known:
            self.neighbour_check = NeighbourCheck(
                settings, self.answer, neighbourhood, self.known, preconditions
            )

    @property
    def last_stage(self) -> LastStage | None:
        """What has points of its own to evaluate, whatever the search would do."""
        return self.survey or self.answer.last_stage

    # Reused evaluations

    def tell_reused(self, evaluations: Sequence[Evaluation]) -> None:
        """Take earlier runs' evaluations, which only the root is given. Every rank must call this."""
        self.keep_reused(evaluations)
        self._show(evaluations)
        self.merge()
        rows = [(*self.goal.score_of(evaluation), *evaluation.x) for evaluation in evaluations]
        table = self._team.broadcast(np.array(rows).reshape(-1, 2 + len(self.space)))
        scores, points = np.hsplit(table, [2])
        if self.known:
            for point, score in zip(points[::-1], scores[::-1]):  # the worst are forgotten first
                self.known.learn(point, score)
        best = min(map(key, scores), default=(math.inf, math.inf))
        # They fill the first step, from which `patience` is to count.
        self.status = self.status.plus(Tally(best=best))._replace(reused=len(table), improved_at=1)

    def keep_reused(self, evaluations: Sequence[Evaluation]) -> None:
        """Keep reused evaluations at hand, for a last stage that needs more than their scores."""
        if self.known:
            self._reused = {tuple(evaluation.x): evaluation for evaluation in evaluations}

    def reused_at(self, point: Floats) -> Evaluation | None:
        """On the root, return the reused evaluation of this point, if there is one."""
        return self._reused.get(tuple(point.tolist()))

    # Being told

    def tell_outcome(self, outcome: Outcome, is_logged: bool) -> list[Evaluation]:
        """Take evaluations that this rank has just made, and return the records that were made of them.

        Unless they are logged or have failed, only those that may change the answer get a record.
        """
        trials = outcome.trials
        wanted = self.answer.wanted_rows(trials.step, trials.numbers, outcome.scores).tolist()
        rows = range(len(outcome)) if is_logged or outcome.error else wanted
        may_be_best = set(wanted)
        evaluations = [outcome.record(row, row in may_be_best) for row in rows]
        self.tell_totals(len(outcome) - len(evaluations), outcome.seconds)
        if len(evaluations) < len(outcome):
            self.tell_scores(outcome.scores)
        is_kept = self._add(evaluations)
        held = self._kept_number() if is_kept else None
        preserve(evaluations, self._model, self.log if is_logged else None, held)
        if is_kept:
            self._note_held()
        return evaluations

    def tell(self, evaluations: Sequence[Evaluation], is_replay: bool = False) -> bool:
        """Take evaluations that a worker or an earlier job has already logged.

        Returns whether one of them is now the evaluation whose files are kept.
        """
        if is_replay:
            self.tally.replayed += len(evaluations)
        is_kept = self._add(evaluations)
        if is_kept:
            self._note_held()
        return is_kept

    def tell_totals(self, calls: int, seconds: float = 0.0) -> None:
        """Count successful evaluations that leave no record, such as those that a kernel makes."""
        self.tally.calls += calls
        self.tally.seconds += seconds

    def tell_scores(self, scores: Floats) -> None:
        """Note the worst value of evaluations that leave no record, until two values have differed."""
        if not self.status.highest > self.status.value:
            values = scores[scores[:, VIOLATION] < math.inf, VALUE]
            self.tally.highest = float(values.max(initial=self.tally.highest))

    def withdraw_failure(self) -> None:
        """Take back a settled failure whose trial has given a value after all."""
        old = self.status
        first_failure = old.first_failure if old.failures > 1 else ""
        self.status = old._replace(nfev=old.nfev - 1, failures=old.failures - 1, first_failure=first_failure)

    def _add(self, evaluations: Sequence[Evaluation]) -> bool:
        """Count evaluations and show them to the answer. Returns whether it keeps the files of one."""
        for evaluation in evaluations:
            self._count(evaluation)
        kept_before = self.answer.kept
        self._show(evaluations)
        return self.answer.kept is not kept_before

    def _show(self, evaluations: Sequence[Evaluation]) -> None:
        self.answer.add(evaluations)
        if self.survey:
            self.survey.add(evaluations)

    def _count(self, evaluation: Evaluation) -> None:
        tally = self.tally
        violation, value, step, number = evaluation.order(self.goal.sign)
        tally.calls += 1
        tally.best = min(tally.best, (violation, value))
        if evaluation.error:
            tally.failures += 1
            if not tally.first_failure:
                where = point_text(self.space, np.array(evaluation.x))
                tally.first_failure = Failure(step, number, f"{evaluation.error}, at x = {where}")
        else:
            unranked = value if evaluation.merit is None or value == math.inf else evaluation.fun
            tally.highest = max(tally.highest, unranked)

    # Agreeing on where the run stands

    def settle(
        self, step: int, total: Tally | None = None, best_score: tuple[float, float] | None = None
    ) -> None:
        """Move the tally into the status.

        Args:
            step: The step that the latest evaluations belong to.
            total: The sum of all ranks' tallies, if this is not the only ledger.
            best_score: The search's best, if some evaluations have left no record.
        """
        old = self.status
        status = old.plus(total or self.tally)
        if best_score:
            status = status._replace(violation=best_score[0], value=best_score[1])
        improved_at = step if status.best_score < old.best_score else old.improved_at
        improved_at = self.answer.improved_at or improved_at
        if improved_at != status.improved_at:
            status = status._replace(improved_at=improved_at)
        self.status = status
        self.tally = Tally()

    def note_steps(self, steps: int) -> None:
        """Note how many steps have ended."""
        self.status = self.status._replace(nit=steps)

    def note_time(self, seconds: float) -> None:
        """Note how long this job has run."""
        self.status = self.status._replace(seconds=seconds)

    def merge(self) -> None:
        """Give all ranks the same answer, and the user its files. Every rank must call this."""
        self.answer.merge()
        if self.survey:
            self.survey.merge()
        if self.neighbour_check:
            self.neighbour_check.merge()
        self.publish_files()

    # The files of a program's best evaluation

    def _kept_number(self) -> int | None:
        return self.answer.kept.number if self.answer.kept else None

    def _note_held(self) -> None:
        """Note that the files of the answer's evaluation are held, and drop those that it has beaten."""
        if self._held is not None:
            self._model.drop_files(self._held)
        self._held = self._kept_number() if self._model.is_expensive else None

    def publish_files(self) -> None:
        """Give the user the held files if they are still the answer's, or else drop them."""
        held = self._held
        kept = self.answer.kept
        self._held = None
        if held is None:
            return
        if kept and kept.number == held:
            x = self.space.by_name(np.array(kept.x))
            self._model.publish_files(kept, {name: storable(value) for name, value in x.items()})
        else:
            self._model.drop_files(held)

    # Checkpoints

    def export(self) -> SavedLedger:
        """Return all that `restore` needs, once the ledger is settled and merged."""
        known = self.known.export() if self.known else {}
        survey = self.survey.export() if self.survey else None
        neighbours = self.neighbour_check.export() if self.neighbour_check else {}
        return SavedLedger(self.status, self.answer.export(), known, survey, neighbours)

    def restore(self, saved: SavedLedger) -> None:
        """Go back to what `export` gave, and forget whatever was told since."""
        self.status = saved.status
        self.tally = Tally()
        self.answer.restore(saved.answer)
        if self.known and saved.known:
            self.known.restore(saved.known)
        if self.survey and saved.survey:
            self.survey.restore(saved.survey)
        if self.neighbour_check:
            self.neighbour_check.restore(saved.neighbours)
        self._held = None
