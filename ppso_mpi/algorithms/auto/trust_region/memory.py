"""What the trust region remembers: the evaluations of all methods, and which of them were its own."""

import math
from dataclasses import dataclass

import numpy as np

from ppso_mpi.algorithms.auto.methods import discrete_moves
from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.methods.method import Method
from ppso_mpi.algorithms.auto.methods.state import array
from ppso_mpi.algorithms.auto.trust_region.distances import Mask, are_same, may_repeat
from ppso_mpi.problem.responses import Responses
from ppso_mpi.swarm.scores import VIOLATION, Floats, ranking

MOST_KNOWN = 1500
_BEST_KEPT = 150  # of the known points, however old they are
_CONVERGED_DISTANCE = 0.02  # from the best reused point, along every axis


@dataclass
class Memory(Method):
    """A method that learns from what it observes, and so never waits for a generation of its own."""

    sees_all = True
    never_waits = True

    known_points: Floats = array(0, 0)  # each discrete variable is in the middle of its cell
    known_scores: Floats = array(0, 2)
    known_margins: Floats = array(0, 0)  # NaN where a point came without them
    is_own: Mask = array(0, dtype=bool)  # which of those it has proposed since its restart
    pending: Floats = array(0, 0)  # its points whose results are still to come
    own_results: int = 0  # since its restart

    @property
    def has_failed(self) -> Mask:
        """Which known points gave no value."""
        return self.known_scores[:, VIOLATION] == math.inf

    @property
    def is_usable(self) -> Mask:
        """Which known points have a value and all margins. One that was looked up has no margins."""
        return ~self.has_failed & ~np.isnan(self.known_margins).any(axis=1)

    def restart(self, context: SearchContext) -> None:
        self.known_points = self.known_points.reshape(-1, context.dimensions)
        self.is_own = np.zeros(len(self.known_points), dtype=bool)
        self.pending = np.zeros((0, context.dimensions))
        self.own_results = 0

    def observe(self, context: SearchContext, points: Floats, scores: Floats, responses: Responses) -> None:
        """Keep the points that are new. One that it has proposed again becomes its own."""
        points = discrete_moves.centred(context, points)
        is_own = self._take_from_pending(points)
        self.own_results += int(is_own.sum())
        columns = max(responses.margins.shape[1], self.known_margins.shape[1])
        self.known_margins = _widened(self.known_margins, columns)
        margins = _widened(responses.margins, columns)

        self.known_points = self.known_points.reshape(-1, context.dimensions)
        is_new = np.ones(len(points), dtype=bool)
        rows = np.flatnonzero(may_repeat(points, self.known_points))
        if len(rows):
            is_new[rows] = self._merge_repeats(points[rows], scores[rows], margins[rows], is_own[rows])
        self.known_points = np.vstack((self.known_points, points[is_new]))
        self.known_scores = np.vstack((self.known_scores, scores[is_new]))
        self.known_margins = np.vstack((self.known_margins, margins[is_new]))
        self.is_own = np.append(self.is_own, is_own[is_new])
        self._forget_oldest()

    def _merge_repeats(self, points: Floats, scores: Floats, margins: Floats, is_own: Mask) -> Mask:
        """Update the known points that these repeat. Return which repeat neither those nor each other."""
        is_same = are_same(points, self.known_points)
        self.is_own |= is_same[is_own].any(axis=0)
        # A repeat of a point that is still under way is told as a failure, and its result comes later.
        for row, known_row in np.argwhere(is_same & ~self.is_usable):
            if scores[row, VIOLATION] < math.inf:
                self.known_scores[known_row] = scores[row]
                self.known_margins[known_row] = margins[row]
        is_repeat_within = np.tril(are_same(points, points), -1).any(axis=1)
        return np.asarray(~is_same.any(axis=1) & ~is_repeat_within)

    def learn_from_earlier(
        self, context: SearchContext, points: Floats, scores: Floats, responses: Responses
    ) -> None:
        """Keep the best point, and those that had not converged on it.

        These would hold the trust region small, though the optimum may since have moved.
        """
        is_apart = abs(points - points[0]).max(axis=1) > _CONVERGED_DISTANCE
        rows = np.append(0, np.flatnonzero(is_apart))[:MOST_KNOWN][::-1]  # the best are forgotten last
        self.observe(context, points[rows], scores[rows], responses.rows(rows))

    def relocate(self, context: SearchContext, row: int, point: Floats) -> None:
        self._take_from_pending(self.points[row : row + 1])
        self.pending = np.vstack((self.pending, discrete_moves.centred(context, point)))
        super().relocate(context, row, point)

    def _take_from_pending(self, points: Floats) -> Mask:
        """Return which of these points were pending. They no longer are."""
        if not len(self.pending):
            return np.zeros(len(points), dtype=bool)
        is_same = are_same(points, self.pending)
        self.pending = self.pending[~is_same.any(axis=0)]
        return np.asarray(is_same.any(axis=1))

    def _forget_oldest(self) -> None:
        """Keep the best points, then its own, and then the latest."""
        count = len(self.known_points)
        if count <= MOST_KNOWN:
            return
        is_among_best = np.zeros(count, dtype=bool)
        is_among_best[ranking(self.known_scores)[:_BEST_KEPT]] = True
        kept = np.sort(np.lexsort((self.is_own, is_among_best))[-MOST_KNOWN:])
        self.known_points = self.known_points[kept]
        self.known_scores = self.known_scores[kept]
        self.known_margins = self.known_margins[kept]
        self.is_own = self.is_own[kept]


def _widened(margins: Floats, columns: int) -> Floats:
    """Return the margins with NaN in any further columns."""
    missing = np.full((len(margins), columns - margins.shape[1]), np.nan)
    return np.hstack((margins, missing))
