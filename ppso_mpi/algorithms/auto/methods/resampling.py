"""Telling a good point from a lucky draw, by evaluating a few candidates again and again (a race).

The candidates are the best draw and the centroids of the best draws, in which the noise averages out. A draw
that made a point a candidate does not count towards its mean.
"""

import math
from dataclasses import dataclass

import numpy as np

from ppso_mpi.algorithms.auto.methods.method import Method, SearchContext, array
from ppso_mpi.problem.estimates import Estimate
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, Ints, ranking

_CENTROIDS = (1, 6, 24, 128)  # of this many of the best draws
_MOST_CANDIDATES = 8
_CAUTION, _BEATEN = 1.5, 2.0  # standard errors
_FINAL_SHARE, _FINAL_STEPS = 0.05, 3


@dataclass
class Resampling(Method):
    """Each generation opens with the candidate that leads, which becomes the answer when it is told.

    So the run knows beforehand which evaluation's files to keep.
    """

    sees_all = True
    works_in_cube = False

    elite: Floats = array(0, 0)  # the best draws, in order
    elite_scores: Floats = array(0, 2)
    entered: Floats = array(0, 0)  # the centroids as they were when last made candidates
    candidates: Floats = array(0, 0)
    counts: Floats = array(0)
    means: Floats = array(0, 2)
    squares: Floats = array(0)  # the sum of squared deviations from the mean value
    chosen: Ints = array(0, dtype=int)  # the candidate of each point of the generation
    answer: int = -1  # a candidate

    def present_share(self, context: SearchContext, is_guided: bool) -> float:
        return 1e3 if _is_near_end(context) else 0.15

    @property
    def opens_with_answer(self) -> bool:
        return self.asked == 0

    def estimate(self) -> Estimate | None:
        if self.answer < 0:
            return None
        count = int(self.counts[self.answer])
        error = math.sqrt(self.squares[self.answer] / (count - 1) / count) if count > 1 else math.nan
        violation, value = self.means[self.answer].tolist()
        return Estimate(self.candidates[self.answer], violation, value, count, error)

    def observe(self, context: SearchContext, points: Floats, scores: Floats, responses: Floats) -> None:
        d = points.shape[1]
        is_new = scores[:, VIOLATION] < math.inf
        for candidate in self.candidates:
            is_new &= (points != candidate).any(axis=1)
        scores = np.vstack((self.elite_scores, scores[is_new]))
        kept = ranking(scores)[: _CENTROIDS[-1]]
        self.elite = np.vstack((self.elite.reshape(-1, d), points[is_new]))[kept]
        self.elite_scores = scores[kept]

    def wanted(self, context: SearchContext) -> int:
        return super().wanted(context) if len(self.elite) else 0

    def generate(self, context: SearchContext) -> Floats:
        self._drop_beaten()
        self._enter_centroids()
        order = self._order()
        # The least evaluated come first, and the leader's mean is kept at least as sure as any other.
        size = len(order) + 1
        if _is_near_end(context):
            size = max(context.width // 2 if context.is_wide else context.width, 4)
        counts, chosen = self.counts.copy(), [int(order[0])]
        counts[order[0]] = counts[order[0]] / 2 + 1
        while len(chosen) < size:
            chosen.append(int(order[counts[order].argmin()]))
            counts[chosen[-1]] += 0.5 if chosen[-1] == order[0] else 1
        self.chosen = np.array(chosen)
        return self.candidates[self.chosen]

    def _errors(self) -> Floats:
        """Standard errors, from the noise of the best candidates alone, since it may grow with the value."""
        order = ranking(self.means)
        freedom = np.maximum(self.counts[order] - 1, 0).cumsum()
        last = min(int(np.searchsorted(freedom, 6)), len(order) - 1)
        variance = self.squares[order][: last + 1].sum() / max(freedom[last], 1)
        return np.sqrt(variance / np.maximum(self.counts, 1))

    def _order(self) -> Ints:
        """Best first, by what each mean shows for sure."""
        cautious = self.means.copy()
        cautious[:, VALUE] += _CAUTION * self._errors()
        return ranking(cautious)

    def _drop_beaten(self) -> None:
        if not len(self.candidates):
            return
        order, errors = self._order(), self._errors()
        (violation, value), error = self.means[order[0]], errors[order[0]]
        is_kept = (self.means[:, VIOLATION] == violation) & (self.counts > 0)
        is_kept &= self.means[:, VALUE] - value < _BEATEN * np.hypot(errors, error)
        is_kept[order[_MOST_CANDIDATES - len(_CENTROIDS) :]] = False
        is_kept[order[0]] = True
        if self.answer >= 0:
            is_kept[self.answer] = True
            self.answer = int(is_kept[: self.answer].sum())
        self.candidates, self.counts = self.candidates[is_kept], self.counts[is_kept]
        self.means, self.squares = self.means[is_kept], self.squares[is_kept]

    def _enter_centroids(self) -> None:
        groups = (self.elite[:size] for size in _CENTROIDS)
        centroids = np.array([each.mean(axis=0).clip(each.min(axis=0), each.max(axis=0)) for each in groups])
        candidates = self.candidates.reshape(-1, centroids.shape[1])
        for k, centroid in enumerate(centroids):
            has_moved = not len(self.entered) or (centroid != self.entered[k]).any()
            if has_moved and (candidates != centroid).any(axis=1).all():
                candidates = np.vstack((candidates, centroid))
        new = np.zeros(len(candidates) - len(self.counts))
        self.candidates, self.entered = candidates, centroids
        self.counts, self.squares = np.append(self.counts, new), np.append(self.squares, new)
        self.means = np.vstack((self.means, np.full((len(new), 2), math.inf)))

    def tell(self, context: SearchContext, numbers: Ints, scores: Floats, best: Floats) -> None:
        self.told += len(numbers)
        self.scores[numbers - self.first_number] = scores
        for row, score in zip((numbers - self.first_number).tolist(), scores):
            if score[VIOLATION] == math.inf:
                continue
            k = self.chosen[row]
            before = self.means[k].copy() if self.counts[k] else score
            self.counts[k] += 1
            self.means[k] = before + (score - before) / self.counts[k]  # Welford's update
            self.squares[k] += (score[VALUE] - before[VALUE]) * (score[VALUE] - self.means[k, VALUE])
            self.answer = int(k) if row == 0 else self.answer


def _is_near_end(context: SearchContext) -> bool:
    reserve = max(_FINAL_SHARE * context.planned, min(_FINAL_STEPS * context.width, context.planned / 4))
    return 0 < context.planned - context.spent <= reserve
