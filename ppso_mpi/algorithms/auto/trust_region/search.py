"""A trust-region search on Gaussian processes, in the manner of TuRBO (Eriksson and others, 2019).

A *descent* opens with a Latin hypercube. It then fits models to the points nearest to its best one, and
evaluates where they promise most. When it stalls, another begins elsewhere.
"""

import math
from dataclasses import dataclass

import numpy as np

from ppso_mpi.algorithms.auto.methods import discrete_moves
from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.methods.method import advantage
from ppso_mpi.algorithms.auto.methods.state import array, score
from ppso_mpi.algorithms.auto.trust_region import designs, local_models, memory, tuning
from ppso_mpi.algorithms.auto.trust_region.candidates import Chooser
from ppso_mpi.algorithms.auto.trust_region.features import Features
from ppso_mpi.algorithms.auto.trust_region.local_models import Data, LocalModels, Tunings
from ppso_mpi.algorithms.auto.trust_region.memory import Memory
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, Ints, key, ranking, unusable

_MOST_DIMENSIONS = 60

# Its share of the evaluations. CMA-ES has 3.
_LEADING_SHARE = 1000.0  # for the first descent of a run with few evaluations
_NOISY_LEADING_SHARE = 20.0  # which leaves the race its turns
_SHARE_OF_FEW = 6.0  # for the later ones
_SHARE_OF_MANY = 3.0  # in a longer run with constraints or discrete variables
_SHARE_WITHOUT_REALS = 6.0  # in one with only discrete variables
_IDLE_SHARE = 0.02  # in one with neither, where the guided CMA-ES does as well in less time

# In a longer run the models must be quick, so each gives several points and is tuned less.
_QUICK_BATCH = 16
_QUICK_TUNING_STEPS = 3
_WIDE_STEP_DIVISOR = 4  # it takes this part of a wide step
_TUNING_STEPS = 6  # for one point, and more by the root of their number
_MOST_TUNING_STEPS = 17
_PLENTY_OF_POINTS = 80  # among more, a new one changes less

# The opening. Lengths are in sides of the box in which searches start.
_OPENING_PER_DIMENSION = 2
_MOST_OPENINGS = 4  # if nearly all points fail
_SHRINKAGE_AFTER_FAILURES = 0.5  # of each further one
_OPENING_SIDE = 0.5
_OPENING_SIDE_AT_START = 0.2  # around the user's
_WIDE_POINTS = 5  # that are spread over the whole box
_FIRST_PULL = 0.25  # the first opening lies this share of the way from the middle to the best random point
_HOP_CHANCE = 0.5  # that a later one is around the best point with only some variables changed
_HOP_SHARE = 0.3  # of the variables
_ANCHORS = 6  # are drawn, and the one farthest from all known points is taken

# Once the region is narrow, its last digits matter less than what may lie elsewhere.
_NARROW_SPAN = 1e-3
_SCOUT_SHARE = 0.5  # of its points then go to the gaps in the whole box

# Ending a descent. Its progress is judged after each window of its own results.
_WINDOW_PER_DIMENSION = 2
_WINDOW_EXTRA = 5
_FEWEST_WINDOW_BATCHES = 2
_LEADER_PATIENCE = 2  # lengthens the window of a descent that leads a short run with real variables
_WINDOWS_FOR_A_DESCENT = 3  # with less budget than this, the leader goes on
_HOPELESS_GAIN = 0.1  # as a share of the lag behind the run's best
_LEAST_MOVE_OF_FEW = 1e-6  # of its best point in a window
_LEAST_MOVE = 1e-3  # in a longer run, whose other methods find the last digits
_CONVERGED_SPAN = 1e-9
_SAME_BASIN = 1e-3  # points that are this near along every axis lead to the same minimum


@dataclass
class TrustRegion(Memory):
    """Polishes the best point when another method has moved it, and otherwise descends from a new place."""

    share_decay = 0.8
    least_share_factor = 0.1

    is_polishing: bool = False  # whether the descent goes by the points of all methods, or only its own
    polished_point: Floats = array(0)  # the run's best point, when a descent last ended there
    anchor: Floats = array(0)  # around which the descent opens
    objective_tuning: Floats = array(0)  # of the models' hyperparameters
    margin_tuning: Floats = array(0)
    judged_score: Floats = score()  # the descent's best, when its progress was last judged
    judged_point: Floats = array(0)
    judged_at: int = 0  # its `own_results` then

    @staticmethod
    def suits(dimensions: int, has_real_variable: bool) -> bool:
        return dimensions <= _MOST_DIMENSIONS

    @staticmethod
    def most_floats(dimensions: int, width: int) -> int:
        return (memory.MOST_KNOWN + 2 * width) * (dimensions + 3) + 2 * dimensions**2

    def share(self, context: SearchContext, is_guided: bool) -> float:
        if context.has_few_evaluations:
            if self.restarts > 1:
                return _SHARE_OF_FEW * self.share_factor
            return _NOISY_LEADING_SHARE if context.is_noisy else _LEADING_SHARE
        if context.resolution.all():
            return _SHARE_WITHOUT_REALS * self.share_factor
        if self.known_margins.shape[1] or context.resolution.any():
            return _SHARE_OF_MANY * self.share_factor
        return _IDLE_SHARE

    @property
    def is_about_to_generate(self) -> bool:
        return self.asked == len(self.points)

    def wanted(self, context: SearchContext) -> int:
        if context.is_wide:
            return max(context.width // _WIDE_STEP_DIVISOR, _QUICK_BATCH)
        return context.width

    def ask(self, context: SearchContext, count: int) -> tuple[Ints, Floats]:
        """Hand out `count` points. They are chosen only now, so as to use the latest results."""
        left = self.points[self.asked :].reshape(-1, context.dimensions)
        if len(left) < count:
            if not self.is_over:
                self._judge_progress(context)
            self.restart_if_over(context)
            least = 1 if context.has_few_evaluations else _QUICK_BATCH
            new = context.snapped(self._next_points(context, max(count - len(left), least)))
            self.pending = np.vstack((self.pending, new))
            self.open_generation(np.vstack((left, new)))
        return super().ask(context, count)

    # Beginning and ending a descent

    def restart(self, context: SearchContext) -> None:
        super().restart(context)
        self.is_polishing = not self._is_in_polished_basin(context.best)
        self.anchor = self._choose_anchor(context)
        self.objective_tuning = tuning.first_tuning(Features(context).count)
        self.margin_tuning = self.objective_tuning.copy()
        self.judged_score = unusable()
        self.judged_point = np.full(context.dimensions, np.inf)
        self.judged_at = 0

    def _is_in_polished_basin(self, point: Floats) -> bool:
        return len(self.polished_point) > 0 and bool(abs(point - self.polished_point).max() <= _SAME_BASIN)

    def _choose_anchor(self, context: SearchContext) -> Floats:
        if self.is_polishing:
            pull = 1.0 if context.has_start else _FIRST_PULL
            return context.start_middle + pull * (context.best - context.start_middle)
        anchors = context.random_points(_ANCHORS)
        if context.uniform(1)[0] < _HOP_CHANCE:
            anchors = np.where(context.uniform(*anchors.shape) < _HOP_SHARE, anchors, context.best)
        return designs.farthest(anchors, self.known_points)

    @property
    def _usable_rows(self) -> Ints:
        """The known points that this descent goes by."""
        return np.flatnonzero((self.is_own | self.is_polishing) & self.is_usable)

    def _best_row(self) -> int:
        rows = self._usable_rows
        return int(rows[ranking(self.known_scores[rows])[0]])

    def _judge_progress(self, context: SearchContext) -> None:
        """End the descent if it leads to a known minimum, or has made too little progress in a window."""
        if len(self._usable_rows) <= context.dimensions:
            if self.own_results > _MOST_OPENINGS * _opening_size(context):
                self._end_descent(context)
            return
        row = self._best_row()
        point = self.known_points[row]
        best = self.known_scores[row]
        lag = advantage(context.best_score, key(best))
        if lag and self._is_in_polished_basin(point):
            self._end_descent(context)
        elif self.own_results - self.judged_at >= self._window(context, is_leading=not lag):
            least_move = _LEAST_MOVE_OF_FEW if context.has_few_evaluations else _LEAST_MOVE
            stands_still = (abs(point - self.judged_point) < least_move * context.scales(point)).all()
            gain = advantage(key(best), key(self.judged_score))
            is_hopeless = math.isfinite(lag) and gain < _HOPELESS_GAIN * lag
            if stands_still or is_hopeless:
                self._end_descent(context)
            self.judged_score = best.copy()
            self.judged_point = point.copy()
            self.judged_at = self.own_results

    def _window(self, context: SearchContext, is_leading: bool) -> float:
        """Return after how many of its own results the descent is judged."""
        window = _WINDOW_PER_DIMENSION * context.dimensions + _WINDOW_EXTRA
        window = max(window, _FEWEST_WINDOW_BATCHES * len(self.points))
        if not (is_leading and context.has_few_evaluations) or context.resolution.all():
            return window
        return _LEADER_PATIENCE * window if context.remaining >= _WINDOWS_FOR_A_DESCENT * window else math.inf

    def _end_descent(self, context: SearchContext) -> None:
        self.is_over = True
        own_scores = map(key, self.known_scores[self.is_own])
        if self.is_polishing or any(own_score <= context.best_score for own_score in own_scores):
            self.polished_point = discrete_moves.centred(context, context.best)

    # Choosing points

    def _next_points(self, context: SearchContext, count: int) -> Floats:
        """Return at least `count` points."""
        usable = len(self._usable_rows)
        missing = _opening_size(context) - usable - len(self.pending)
        if missing > 0 or usable <= context.dimensions:
            return self._opening(context, max(missing, count))
        if self._is_on_plateau():
            return self._in_gaps(context, count)
        try:
            chosen = self._modelled_points(context, count)
        except np.linalg.LinAlgError:
            chosen = np.zeros((0, context.dimensions))
        if len(chosen) == count:
            return chosen
        self._end_descent(context)
        self.restart_if_over(context)
        return np.vstack((chosen, self._opening(context, count - len(chosen))))

    def _opening(self, context: SearchContext, count: int) -> Floats:
        """Return a Latin hypercube around the anchor. A run that has seen few points gets a wide one too."""
        if self.has_failed[self.is_own].any() and self.own_results >= _opening_size(context) - 1:
            return self._opening_after_failures(context, count)
        if context.has_start and self.restarts == 1:
            return designs.latin_hypercube(context, count, self.anchor, _OPENING_SIDE_AT_START)
        wide_count = 0
        if len(self.known_points) + len(self.pending) < _WIDE_POINTS:
            wide_count = min(count, _WIDE_POINTS)
        wide = designs.latin_hypercube(context, wide_count, context.start_middle, 1.0)
        near = designs.latin_hypercube(context, count - wide_count, self.anchor, _OPENING_SIDE)
        return np.vstack((wide, near))

    def _opening_after_failures(self, context: SearchContext, count: int) -> Floats:
        """Return points ever closer around the descent's best, or anywhere if it has none."""
        if not len(self._usable_rows):
            return self._in_gaps(context, count)
        openings = (self.own_results + 1) / _opening_size(context)
        side = _OPENING_SIDE * _SHRINKAGE_AFTER_FAILURES**openings
        return designs.latin_hypercube(context, count, self.known_points[self._best_row()], side)

    def _in_gaps(self, context: SearchContext, count: int) -> Floats:
        return designs.in_gaps(context, count, np.vstack((self.known_points, self.pending)))

    def _is_on_plateau(self) -> bool:
        """Return whether the descent's points all rank alike, and so show no way to go."""
        violations, values = self.known_scores[self._usable_rows].T
        if violations.any():
            return bool(np.ptp(violations) == 0)
        return bool(np.ptp(values) == 0)

    def _fit(self, context: SearchContext, count: int) -> LocalModels:
        """Fit the models around the descent's best point, for a batch of `count` points."""
        rows = self._usable_rows
        rows = rows[ranking(self.known_scores[rows])]
        scores = self.known_scores[rows]
        margins = self.known_margins[rows]
        if context.preconditions:  # theirs are never broken, and need no model
            margins = margins[:, (self.known_margins > 0).any(axis=0)]
        is_feasible = bool(scores[0, VIOLATION] == 0)
        data = Data(self.known_points[rows], scores[:, VALUE], margins, is_feasible)

        steps = _QUICK_TUNING_STEPS
        if context.has_few_evaluations:
            news = count * min(_PLENTY_OF_POINTS / len(rows), 1.0)
            steps = min(max(round(_TUNING_STEPS * news**0.5), steps), _MOST_TUNING_STEPS)
        tunings = Tunings(self.objective_tuning, self.margin_tuning)
        models = local_models.fit(Features(context), data, tunings, steps)
        self.objective_tuning, self.margin_tuning = models.tunings
        return models

    def _modelled_points(self, context: SearchContext, count: int) -> Floats:
        """Return up to `count` new points, or none if the region has shrunk to nothing."""
        models = self._fit(context, count)
        tried = self.known_points[self.is_own | self.is_polishing]
        region = models.region(context, tried, at_once=count + len(self.pending))
        real_spans = abs(region.spans / context.scales(region.centre))[:, context.is_real]
        widest_span = real_spans.max() if real_spans.size else math.inf
        if widest_span < _CONVERGED_SPAN:
            return np.zeros((0, context.dimensions))

        scouts = 0
        if widest_span < _NARROW_SPAN and self.is_polishing:
            scouts = int(_SCOUT_SHARE * count + context.uniform(1)[0])  # rounded at random
        if scouts == count:
            return self._in_gaps(context, count)
        chosen = Chooser(context, models, region, self).choose(count - scouts)
        return np.vstack((chosen, self._in_gaps(context, scouts)))


def _opening_size(context: SearchContext) -> int:
    return _OPENING_PER_DIMENSION * context.dimensions + 1
