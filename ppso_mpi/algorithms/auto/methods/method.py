"""What every method of `auto` has in common: generations, restarts, and its share of the evaluations."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ppso_mpi.algorithms.auto.methods.context import Key, SearchContext
from ppso_mpi.algorithms.auto.methods.state import StoredState, array, scalar, score
from ppso_mpi.problem.responses import Responses
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, Ints, key, ranking, unusable

LARGEST_ROTATED = 128  # dimensions; an eigenbasis costs their cube
LARGEST_DENSE = 2000  # dimensions; a generation with a point for each holds their square

_SMALL_BUDGET_POWER = 1.5  # how steeply a share falls with a budget that is too small for the method
_LONGEST_DELAY = 30  # steps' worth of its own evaluations that a method can be made to sit out
_LONGEST_WAIT = 10  # usual run times, after which a missing result counts as a failure
_FEWEST_RESULTS_PER_RUN_TIME = 4  # so that a run with few workers is not too impatient
_UNSET = -1.0
_FIRST_TOLERATED = 0.2  # the share of the first points whose violation is overlooked
_TOLERANCE_DECAY = 0.85


def advantage(ahead: Key, behind: Key) -> float:
    """Return how far one score leads another, or 0: in value if both are feasible, else in violation."""
    if ahead >= behind:
        return 0.0
    if behind[VIOLATION] == 0:
        return behind[VALUE] - ahead[VALUE]
    if ahead[VIOLATION] == 0:
        return math.inf
    return behind[VIOLATION] - ahead[VIOLATION]


@dataclass
class Method(StoredState):
    """One way of searching, which restarts when it has no more to give.

    A method is asked for numbered points, and told their scores by number. It makes a generation at a time,
    which is evaluated over as many steps as it takes. A subclass writes `restart`, `generate` and `update`.

    The methods take turns by stride scheduling: each evaluation moves a method's virtual time on by the
    inverse of its share, and the method with the earliest time is served first.
    """

    sees_all: ClassVar[bool] = False  # whether it observes the other methods' evaluations
    needs_residuals: ClassVar[bool] = False  # whether it is a method for fits
    never_waits: ClassVar[bool] = False  # whether it has more points for any free worker
    uses_late_results: ClassVar[bool] = False  # whether `tell_late` needs those that are no new best
    works_in_cube: ClassVar[bool] = True  # or else in the search's own coordinates

    base_share: ClassVar[float]  # of the evaluations, relative to the other methods'
    share_decay: ClassVar[float] = 1.0  # multiplies the share after each start that finds no new best
    least_share_factor: ClassVar[float] = 0.01  # where that decay stops
    constrained_factor: ClassVar[float] = 0.25  # multiplies the share once a constraint has been broken
    guided_factor: ClassVar[float] = 0.5  # multiplies the share beside a guided search
    # Beside a guided search, a budget of fewer evaluations per dimension than this shrinks the share further.
    needs_per_dimension: ClassVar[int] = 1500

    restarts: int = 0
    is_over: bool = True  # whether to restart before the next generation
    points: Floats = array(0, 0)  # the generation
    scores: Floats = array(0, 2)  # NaN until told
    first_number: int = 0  # of its points
    asked: int = 0  # how many of them have been handed out
    told: int = 0
    waited: int = 0  # in an asynchronous run, others' results since the last of its points went out
    own_best_score: Floats = score(stored_as="own_best")  # since the restart
    stale_generations: int = scalar(0, stored_as="stale")  # since that improved
    is_constrained: bool = False  # whether it has seen a constraint broken
    violation_tolerance: float = scalar(_UNSET, stored_as="slack")  # the violation that is overlooked
    has_found_best: bool = scalar(True, stored_as="has_led")  # a new best of the run, since the restart
    share_factor: float = scalar(1.0, stored_as="faded")  # what `share_decay` has left of the share
    success: float = 0.0  # recent improvement of the global best
    effort: float = 0.0  # recent evaluations
    virtual_time: float = scalar(0.0, stored_as="turn")
    is_upgraded: bool = False  # whether no step has begun since an earlier release's state was read

    @classmethod
    def upgraded(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Mark the state of an earlier release, which has no such mark among its fields."""
        return {"is_upgraded": True, **values} if values else values

    def note_new_step(self) -> None:
        self.is_upgraded = False

    # What a subclass writes.

    @staticmethod
    def suits(dimensions: int, has_real_variable: bool) -> bool:
        """Return whether the method can work on such a problem."""
        return True

    @staticmethod
    def most_floats(dimensions: int, width: int) -> int:
        """Estimate this method's state, in floats, for the memory check. `width` is that of a step."""
        return 8 * dimensions * max(width, 100)

    def restart(self, context: SearchContext) -> None:
        """Start afresh."""

    def generate(self, context: SearchContext) -> Floats:
        """Return the points of the next generation."""
        raise NotImplementedError

    def update(self, context: SearchContext) -> None:
        """Learn from `points` and `scores`, and set `is_over` when there is no more to gain."""

    def observe(self, context: SearchContext, points: Floats, scores: Floats, responses: Responses) -> None:
        """Take note of evaluations, whichever method asked for them. Called only if it `sees_all`."""

    def learn_from_earlier(
        self, context: SearchContext, points: Floats, scores: Floats, responses: Responses
    ) -> None:
        """Take note of reused evaluations before the first generation. They come best first."""
        if self.sees_all:
            self.observe(context, points, scores, responses)

    def relocate(self, context: SearchContext, row: int, point: Floats) -> None:
        """Replace a point of the generation that broke a precondition, by the one that is evaluated."""
        self.points[row] = point

    def take_responses(self, context: SearchContext, numbers: Ints, responses: Responses) -> None:
        """Take the responses of its own points, just before their scores are told."""

    def quorum(self, context: SearchContext) -> int:
        """Return how many results close the generation."""
        return len(self.points)

    @property
    def opens_with_answer(self) -> bool:
        """Whether the next point asked for is the answer of a noisy run."""
        return False

    @property
    def is_differencing(self) -> bool:
        """Whether its present points lie too close together to tell a model anything."""
        return False

    # Asking and telling.

    @property
    def is_closed(self) -> bool:
        """Whether its generation takes no more results."""
        return self.told == len(self.points)

    @property
    def is_about_to_generate(self) -> bool:
        """Whether it may choose new points, from what it has observed, when it is next asked."""
        return self.is_closed

    def wanted(self, context: SearchContext) -> int:
        """Return how many points it could be asked for. Opens the next generation if the last is complete."""
        if self.is_closed:
            self.restart_if_over(context)
            self.open_generation(self.generate(context))
        return len(self.points) - self.asked

    def restart_if_over(self, context: SearchContext) -> None:
        if not self.is_over:
            return
        if self.has_found_best:
            self.share_factor = 1.0
        else:
            self.share_factor = max(self.share_factor * self.share_decay, self.least_share_factor)
        self.is_over = False
        self.has_found_best = False
        self.own_best_score = unusable()
        self.stale_generations = 0
        self.violation_tolerance = _UNSET
        self.restart(context)
        self.restarts += 1

    def open_generation(self, points: Floats) -> None:
        self.first_number += len(self.points)
        self.points = points
        self.scores = np.full((len(points), 2), math.nan)
        self.asked = 0
        self.told = 0
        self.waited = 0

    def ask(self, context: SearchContext, count: int) -> tuple[Ints, Floats]:
        """Return the numbers and the points of `count` trials, which may be no more than `wanted`."""
        start = self.asked
        self.asked += count
        numbers = np.arange(self.first_number + start, self.first_number + self.asked)
        return numbers, self.points[start : self.asked]

    def ask_next(self) -> int:
        """Hand out the next point of the open generation, and return its number."""
        self.asked += 1
        return self.first_number + self.asked - 1

    def tell(self, context: SearchContext, numbers: Ints, scores: Floats, best: Floats) -> None:
        """Take the scores of any trials that were asked for, in any order. `best` is the best among them."""
        self.scores[numbers - self.first_number] = scores
        self.told += len(scores)
        violations = scores[:, VIOLATION]
        if not self.is_constrained and violations.any():
            self.is_constrained = bool(((violations > 0) & (violations < math.inf)).any())
        self._finish_telling(context, best)

    def tell_one(self, context: SearchContext, number: int, score: Floats) -> None:
        """Do as `tell` does for one trial. It needs `steady_arithmetic` only if it closes the generation."""
        self.scores[number - self.first_number] = score
        self.told += 1
        if 0 < score[VIOLATION] < math.inf:
            self.is_constrained = True
        self._finish_telling(context, score)

    def _finish_telling(self, context: SearchContext, best: Floats) -> None:
        """Note the best of the new scores, and close the generation if enough have come."""
        if key(best) < key(self.own_best_score):
            self.own_best_score = best.copy()
            self.stale_generations = -1  # closing this generation makes it 0
        self._compare_with_best(context, best)
        if self.told >= self.quorum(context):
            self.close_generation(context)

    def tell_late(self, context: SearchContext, point: Floats, score: Floats) -> None:
        """Take the score of a point whose generation has closed."""
        self._compare_with_best(context, score)

    def _compare_with_best(self, context: SearchContext, score: Floats) -> None:
        if gain := advantage(key(score), context.best_score):
            self.success += gain if gain < math.inf else 0.0  # a first feasible point has no measure
            self.has_found_best = True

    def close_generation(self, context: SearchContext) -> None:
        """Learn from the generation. Any result that is still missing counts as a failure."""
        if self.told < len(self.points):
            self.scores[np.isnan(self.scores[:, VIOLATION])] = unusable()
        self.told = self.asked = len(self.points)
        self.stale_generations += 1
        self.update(context)

    # Waiting for results, in an asynchronous run.

    @property
    def is_waiting(self) -> bool:
        """Whether its whole generation has gone out, and some results have not come back."""
        return self.told < self.asked == len(self.points)

    def clear_unasked_scores(self) -> None:
        """Mark the points that have not gone out as untold. An old run file has other numbers there."""
        self.scores[self.asked :] = math.nan

    def note_others_results(self, count: int) -> None:
        """Count this many results of the run as time gone by."""
        self.waited = self.waited + count if self.is_waiting else 0

    def is_overdue(self, context: SearchContext) -> bool:
        """Return whether it has waited so long for its results that it should give up on them."""
        results_per_run_time = max(context.workers, _FEWEST_RESULTS_PER_RUN_TIME)
        return self.waited > _LONGEST_WAIT * results_per_run_time and not self.never_waits

    # Taking turns.

    def share(self, context: SearchContext, is_guided: bool) -> float:
        """Return its present share of the evaluations, relative to the other methods'."""
        share = self.base_share * self.share_factor
        if self.is_constrained:
            return share * self.constrained_factor
        if not is_guided or self.sees_all:
            return share
        affordable = min(context.budget / (self.needs_per_dimension * context.dimensions), 1.0)
        return share * self.guided_factor * affordable**_SMALL_BUDGET_POWER

    def charge(self, count: int, share: float, width: int, present_time: float) -> None:
        """Move its virtual time on for `count` evaluations, and measure it from `present_time` as 0."""
        latest = _LONGEST_DELAY * width / share
        self.virtual_time = min(self.virtual_time + count / share - present_time, latest)

    def forfeit_missed_turns(self, share: float, width: int) -> None:
        """Give up all but one step's worth of the turns that it missed while it waited for results."""
        self.virtual_time = max(self.virtual_time, -width / share)

    @property
    def success_rate(self) -> float:
        """Its recent improvement of the global best, per evaluation."""
        return self.success / (self.effort + 1)

    def note_effort(self, count: int, retention: float) -> None:
        """Count `count` more evaluations, and keep only this share of its past success and effort."""
        self.success *= retention
        self.effort = self.effort * retention + count

    # Tools for the subclasses.

    def relaxed(self, scores: Floats) -> Floats:
        """Return the scores with each violation that is within the present tolerance set to 0.

        Without a tolerance, a thin feasible set such as an equality's could be reached but not travelled
        along.
        """
        if not self.is_constrained:
            return scores
        violations = scores[:, VIOLATION]
        remaining = np.where(violations <= self.violation_tolerance, 0.0, violations)
        return np.column_stack((remaining, scores[:, VALUE]))

    def tighten_tolerance(self, scores: Floats, tolerated_share: float) -> None:
        """Shrink the tolerance if more than this share of the points is within it. The first call sets it."""
        if not self.is_constrained:
            return
        violations = np.sort(scores[:, VIOLATION])
        if self.violation_tolerance < 0:
            quantile = violations[int(len(scores) * _FIRST_TOLERATED)]
            self.violation_tolerance = float(np.nan_to_num(quantile, posinf=0.0))
        elif violations[int(len(scores) * tolerated_share)] <= self.violation_tolerance:
            self.violation_tolerance *= _TOLERANCE_DECAY

    def is_outclassed(self, context: SearchContext, scores: Floats, ratio: float) -> bool:
        """Return whether the spread of these scores is under `ratio` times its lag behind the run's best."""
        order = ranking(scores)
        best = key(scores[order[0]])
        median = key(scores[order[len(order) // 2]])
        lag = advantage(context.best_score, key(self.own_best_score))
        return advantage(best, median) < ratio * lag < math.inf
