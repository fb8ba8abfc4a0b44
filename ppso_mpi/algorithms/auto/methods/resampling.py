"""Telling a good point from a lucky draw, by evaluating a few candidates again and again (a race).

The candidates are the best draw and the centroids of the best draws, in which the noise averages out. A draw
that made a point a candidate does not count towards its mean.
"""

import math
from dataclasses import dataclass

import numpy as np

from ppso_mpi.algorithms.arithmetic import steady_arithmetic
from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.methods.method import Method
from ppso_mpi.algorithms.auto.methods.state import array
from ppso_mpi.problem.estimates import Estimate
from ppso_mpi.problem.responses import Responses
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, Ints, key, ranking

_CENTROID_SIZES = (1, 6, 24, 128)  # a centroid is of this many of the best draws
_MOST_SURVIVORS = 4  # candidates that stay in the race when the next centroids enter
_CAUTION = 1.5  # standard errors that are added to a mean before it is ranked
_BEATEN = 2.0  # standard errors behind the leader, at which a candidate drops out
_LEAST_FREEDOM = 6  # degrees of freedom from which the noise is estimated
_CLEAR_LEAD = 6.0  # standard deviations of one draw, by which luck does not beat the leader's mean
_LONGEST_LAG = 1.2  # an answer that is clearly beaten waits until the run is at most this many times as long
_LEADER_WEIGHT = 0.5  # what an evaluation of the leader counts for, so that it gets twice as many
# The run ends with a final, in which the race takes nearly all evaluations.
_FINAL_SHARE = 1e3
_FINAL_FRACTION = 0.05  # of the run
_FINAL_STEPS = 3  # at least, and as many generations
_LONGEST_FINAL_FRACTION = 0.25  # that those steps may take
_SMALLEST_FINAL_GENERATION = 4
_NO_ANSWER = -1


@dataclass
class Resampling(Method):
    """Each generation opens with the candidate that leads, which becomes the answer when it is told.

    So the run knows beforehand which evaluation's files to keep.
    """

    sees_all = True
    works_in_cube = False
    base_share = 0.15

    elite: Floats = array(0, 0)  # the best draws, in order
    elite_scores: Floats = array(0, 2)
    last_centroids: Floats = array(0, 0, stored_as="entered")  # as they were when last made candidates
    candidates: Floats = array(0, 0)
    counts: Floats = array(0)  # of each candidate's evaluations
    means: Floats = array(0, 2)  # of its scores
    squared_deviations: Floats = array(0, stored_as="squares")  # of its values from their mean, summed
    chosen: Ints = array(0, dtype=int)  # the candidate of each point of the generation
    answer: int = _NO_ANSWER  # the candidate that is the run's answer
    opened_at: int = 0  # how many evaluations the run had made when the generation was chosen
    is_final_generation: bool = False

    def share(self, context: SearchContext, is_guided: bool) -> float:
        return _FINAL_SHARE if _is_final(context) else self.base_share

    def _is_outdated(self, context: SearchContext) -> bool:
        """Return whether the generation was chosen long ago, before a draw that is clearly better."""
        is_long_ago = (
            context.spent > _LONGEST_LAG * self.opened_at + _SMALLEST_FINAL_GENERATION * context.width
        )
        return is_long_ago and self._is_best_draw_clearly_ahead()

    def _is_best_draw_clearly_ahead(self) -> bool:
        """Return whether the best draw has not been raced, and leads all means by more than luck could."""
        if not len(self.elite) or not self.counts.any():
            return False
        if (self.candidates[self.counts > 0] == self.elite[0]).all(axis=1).any():
            return False
        violation, value = self.means[ranking(self.means)[0]]
        return key(self.elite_scores[0]) < (violation, value - _CLEAR_LEAD * math.sqrt(self._variance()))

    @property
    def opens_with_answer(self) -> bool:
        return self.asked == 0

    def estimate(self) -> Estimate | None:
        """Return the answer with its mean score and standard error, or None if there is none yet."""
        if self.answer == _NO_ANSWER:
            return None
        count = int(self.counts[self.answer])
        error = math.nan
        if count > 1:
            error = math.sqrt(self.squared_deviations[self.answer] / (count - 1) / count)
        violation, value = self.means[self.answer].tolist()
        return Estimate(self.candidates[self.answer], violation, value, count, error)

    def observe(self, context: SearchContext, points: Floats, scores: Floats, responses: Responses) -> None:
        """Keep the best draws, other than those of the candidates."""
        is_new = scores[:, VIOLATION] < math.inf
        for candidate in self.candidates:
            is_new &= (points != candidate).any(axis=1)
        all_points = np.vstack((self.elite.reshape(-1, points.shape[1]), points[is_new]))
        all_scores = np.vstack((self.elite_scores, scores[is_new]))
        kept = ranking(all_scores)[: max(_CENTROID_SIZES)]
        self.elite = all_points[kept]
        self.elite_scores = all_scores[kept]

    def relocate(self, context: SearchContext, row: int, point: Floats) -> None:
        """Move the candidate too: a centroid may break a precondition that all of its draws meet."""
        candidate = self.chosen[row]
        self.candidates[candidate] = point
        self.points[row] = point
        is_unasked = np.arange(len(self.points)) >= self.asked
        self.points[is_unasked & (self.chosen == candidate)] = point

    @property
    def is_about_to_generate(self) -> bool:
        return self.told == self.asked  # it may drop the rest of its generation

    def wanted(self, context: SearchContext) -> int:
        if not len(self.elite):
            return 0
        is_due = self._is_outdated(context) or (_is_final(context) and not self.is_final_generation)
        if is_due and self.told == self.asked:  # what is left of the generation is no longer worth its cost
            self.told = self.asked = len(self.points)
            self.virtual_time = min(self.virtual_time, 0.0)
        return super().wanted(context)

    def generate(self, context: SearchContext) -> Floats:
        self.opened_at = context.spent
        self.is_final_generation = _is_final(context)
        self._drop_beaten()
        self._enter_centroids()
        size = len(self.candidates) + 1
        if _is_final(context):
            room = context.width // 2 if context.is_wide else context.width
            size = max(room, _SMALLEST_FINAL_GENERATION)
        self.chosen = self._choose_candidates(size)
        return self.candidates[self.chosen]

    def _choose_candidates(self, size: int) -> Ints:
        """Return the leader, and then the least evaluated. The leader's mean is kept the surest."""
        order = self._cautious_ranking()
        leader = int(order[0])
        is_best_draw = (self.candidates == self.elite[0]).all(axis=1)
        if is_best_draw.any() and self._is_best_draw_clearly_ahead():
            leader = int(is_best_draw.argmax())
        chosen = [leader]
        counts = self.counts.copy()
        counts[leader] = counts[leader] * _LEADER_WEIGHT + 1
        while len(chosen) < size:
            candidate = int(order[counts[order].argmin()])
            chosen.append(candidate)
            counts[candidate] += _LEADER_WEIGHT if candidate == leader else 1
        return np.array(chosen)

    def _variance(self) -> float:
        """Return that of one draw, from the best candidates' noise alone: it may grow with the value."""
        order = ranking(self.means)
        freedom = np.maximum(self.counts[order] - 1, 0).cumsum()
        last = min(int(np.searchsorted(freedom, _LEAST_FREEDOM)), len(order) - 1)
        return float(self.squared_deviations[order][: last + 1].sum() / max(freedom[last], 1))

    def _standard_errors(self) -> Floats:
        """Return those of the means."""
        return np.sqrt(self._variance() / np.maximum(self.counts, 1))

    def _cautious_ranking(self) -> Ints:
        """Return the candidates, best first, by what each mean shows for sure."""
        cautious = self.means.copy()
        cautious[:, VALUE] += _CAUTION * self._standard_errors()
        return ranking(cautious)

    def _drop_beaten(self) -> None:
        """Drop the candidates that are clearly behind the leader, or too many. The answer always stays."""
        if not len(self.candidates):
            return
        order = self._cautious_ranking()
        errors = self._standard_errors()
        leader = order[0]
        violation, value = self.means[leader]
        is_kept = (self.means[:, VIOLATION] == violation) & (self.counts > 0)
        is_kept &= self.means[:, VALUE] - value < _BEATEN * np.hypot(errors, errors[leader])
        is_kept[order[_MOST_SURVIVORS:]] = False
        is_kept[leader] = True
        if self.answer != _NO_ANSWER:
            is_kept[self.answer] = True
            self.answer = int(is_kept[: self.answer].sum())
        self.candidates = self.candidates[is_kept]
        self.counts = self.counts[is_kept]
        self.means = self.means[is_kept]
        self.squared_deviations = self.squared_deviations[is_kept]

    def _enter_centroids(self) -> None:
        """Make a candidate of each centroid that has moved, unless it is one already."""
        centroids = np.array([_centroid(self.elite[:size]) for size in _CENTROID_SIZES])
        self.candidates = self.candidates.reshape(-1, centroids.shape[1])
        for row, centroid in enumerate(centroids):
            has_moved = not len(self.last_centroids) or (centroid != self.last_centroids[row]).any()
            is_candidate = (self.candidates == centroid).all(axis=1).any()
            if has_moved and not is_candidate:
                self.candidates = np.vstack((self.candidates, centroid))
                self.counts = np.append(self.counts, 0)
                self.squared_deviations = np.append(self.squared_deviations, 0)
                self.means = np.vstack((self.means, (math.inf, math.inf)))
        self.last_centroids = centroids

    def tell(self, context: SearchContext, numbers: Ints, scores: Floats, best: Floats) -> None:
        """Add each usable score to its candidate's mean."""
        rows = numbers - self.first_number
        self.scores[rows] = scores
        self.told += len(numbers)
        for row, score in zip(rows.tolist(), scores):
            if score[VIOLATION] == math.inf:
                continue
            candidate = int(self.chosen[row])
            self._add_to_mean(candidate, score)
            if row == 0:
                self.answer = candidate

    def tell_one(self, context: SearchContext, number: int, score: Floats) -> None:
        with steady_arithmetic():
            self.tell(context, np.array([number]), score[None], score)

    def _add_to_mean(self, candidate: int, score: Floats) -> None:
        """Apply Welford's update."""
        old_mean = self.means[candidate].copy() if self.counts[candidate] else score
        self.counts[candidate] += 1
        new_mean = old_mean + (score - old_mean) / self.counts[candidate]
        self.means[candidate] = new_mean
        value = score[VALUE]
        self.squared_deviations[candidate] += (value - old_mean[VALUE]) * (value - new_mean[VALUE])


def _centroid(points: Floats) -> Floats:
    """Return the mean point, which rounding may not take outside the points' own range."""
    return points.mean(axis=0).clip(points.min(axis=0), points.max(axis=0))


def _is_final(context: SearchContext) -> bool:
    """Return whether the run has reached the last evaluations, which are kept for the race."""
    generation = max(context.width, _SMALLEST_FINAL_GENERATION)
    last_steps = min(_FINAL_STEPS * generation, _LONGEST_FINAL_FRACTION * context.planned)
    reserve = max(_FINAL_FRACTION * context.planned, last_steps)
    return 0 < context.planned - context.spent <= reserve
