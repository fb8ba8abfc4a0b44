"""Axis search: a global search along every axis through one point, whose gains are merged."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.methods.method import LARGEST_DENSE, Method
from ppso_mpi.algorithms.auto.methods.state import array, score
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, key, ranking

# Where a sample may fall in an interval: from this share of its length, and over this share.
_FIRST_SAMPLE = (0.3, 0.4)  # in the whole axis
_LIKELIEST_GAP = (0.4, 0.2)
_OTHER_GAP = (0.35, 0.3)
_OPENING_GENERATIONS = 3  # a sample near the middle, then one on each bound
_EXPLORING_PERIOD = 3  # one generation in this many ignores the parabolas
_LEAST_SOUGHT = 1e-9  # the least improvement that is sought, as a share of the greatest
_SOUGHT_DIVISOR = 100  # the greatest is the samples' median height divided by this
_UNRESOLVED_PENALTY = 1e-9  # on a gap that has no value of a discrete variable inside it
_ROUNDING = 1e-14
_MOST_PER_AXIS = 12  # samples in one generation
_WIDE_STEP_DIVISOR = 4  # a generation takes about a wide step's width divided by this
_ASYNCHRONOUS_QUORUM = 0.5  # the share of a generation that is waited for
# It restarts after more than this many of any of these.
_MOST_STALE_GENERATIONS = 150
_MOST_CONFLICTS = 3
_MOST_SAMPLES = 500  # along an axis
_MORE_SAMPLES_PER_SWEEP = 30  # for each sweep of a generation beyond the first


class _Gaps(NamedTuple):
    """What decides the next samples, with a row for each axis."""

    heights: Floats  # of the samples above the lowest, in units of their median
    promise: Floats  # how easily each gap between two samples could hide a new low


@dataclass
class AxisSearch(Method):
    """A global search along each axis through one point, all axes at once.

    The next sample goes where a parabola promises a new low, or else into the gap that is likeliest to
    hide one (the STEP rule: the one that needs the least curvature).

    A *sweep* is one point for each axis. A generation is a sweep, then the *merged* point that has the best
    coordinate of every axis, and in a wide step more sweeps. In the first, the base stands for the merged
    point.
    """

    uses_late_results = True
    base_share = 2.0
    share_decay = 0.3
    guided_factor = 1.0
    needs_per_dimension = 600

    base: Floats = array(0)  # the point that the axes go through
    base_score: Floats = score()
    positions: Floats = array(0, 0, stored_as="places")  # of the samples along each axis, in order
    values: Floats = array(0, 0, stored_as="heights")  # of those samples; infinite if infeasible
    best_single_change: Floats = score(stored_as="single")  # the best score with one variable changed
    conflicts: int = 0  # merged points that were worse than that, which shows that the variables interact

    @staticmethod
    def suits(dimensions: int, has_real_variable: bool) -> bool:
        return dimensions <= LARGEST_DENSE

    @staticmethod
    def most_floats(dimensions: int, width: int) -> int:
        return dimensions * (dimensions + 2 * _MOST_SAMPLES)

    @property
    def _sample_count(self) -> int:
        """The samples so far along each axis."""
        return self.positions.shape[1]

    def _generations(self, context: SearchContext) -> int:
        """Return the generations since the restart. The first also sampled the base."""
        return (self._sample_count - 1) // _sweeps_per_generation(context)

    def restart(self, context: SearchContext) -> None:
        self.base = context.best.copy()
        self.base_score = np.array(context.best_score)
        self.positions = np.zeros((context.dimensions, 0))
        self.values = np.zeros((context.dimensions, 0))
        self.conflicts = 0
        self.best_single_change = np.array([np.inf, np.inf])

    def generate(self, context: SearchContext) -> Floats:
        d = len(self.base)
        gaps = self._rate_gaps(context)
        points = np.tile(self.base, (d + 1, 1))
        np.fill_diagonal(points[:d], self._next_positions(context, gaps))
        if self._sample_count:
            points[d] = self.positions[np.arange(d), self.values.argmin(axis=1)]
        more_sweeps = _sweeps_per_generation(context) - 1
        if not more_sweeps:
            return points
        return np.vstack((points, self._further_sweeps(context, more_sweeps, gaps)))

    def _rate_gaps(self, context: SearchContext) -> _Gaps:
        """Rate each gap between neighbouring samples by the STEP rule. Empty until there are two gaps."""
        if self._sample_count < 3:
            return _Gaps(np.zeros(0), np.zeros(0))
        heights = self.values - self.values.min(axis=1, keepdims=True)
        is_usable = np.isfinite(heights)
        highest = np.where(is_usable, heights, 0).max(axis=1, keepdims=True)
        heights = np.where(is_usable, heights, 2 * highest)
        heights /= np.maximum(np.median(heights, axis=1, keepdims=True), 1e-300)
        # The improvement sought varies, so that both distant basins and the present one get samples.
        sought = _LEAST_SOUGHT ** context.uniform(len(heights), 1) / _SOUGHT_DIVISOR
        roots = np.sqrt(heights + sought)
        lengths = np.diff(self.positions)
        has_room = lengths > context.resolution[:, None]
        promise = np.where(has_room, lengths / (roots[:, 1:] + roots[:, :-1]), lengths * _UNRESOLVED_PENALTY)
        return _Gaps(heights, promise)

    def _next_positions(self, context: SearchContext, gaps: _Gaps) -> Floats:
        """Return where the generation's first sweep samples each axis."""
        d = len(self.base)
        if not self._sample_count:
            return _random_shares(context, _FIRST_SAMPLE, d)
        generations = self._generations(context)
        if generations < _OPENING_GENERATIONS:
            return np.full(d, generations - 1.0)  # the lower bound, and then the upper

        axes = np.arange(d)
        lengths = np.diff(self.positions)
        gap = gaps.promise.argmax(axis=1)
        in_gap = self.positions[axes, gap] + lengths[axes, gap] * _random_shares(context, _LIKELIEST_GAP, d)
        if (generations + 1) % _EXPLORING_PERIOD == 0:
            return in_gap.clip(*context.bounds)
        vertices, lows = _lowest_vertices(self.positions, gaps.heights)
        return np.where(lows < -_ROUNDING, vertices, in_gap).clip(*context.bounds)

    def _further_sweeps(self, context: SearchContext, count: int, gaps: _Gaps) -> Floats:
        """Return the points of `count` sweeps: spread evenly at first, then in the next likeliest gaps."""
        d = len(self.base)
        if self._sample_count < max(count + 2, 4):
            positions = (np.arange(count) + context.uniform(d, count)) / count
        else:
            chosen = np.argsort(-gaps.promise, axis=1, kind="stable")[:, 1 : count + 1]
            starts = np.take_along_axis(self.positions, chosen, axis=1)
            ends = np.take_along_axis(self.positions, chosen + 1, axis=1)
            positions = starts + (ends - starts) * _random_shares(context, _OTHER_GAP, d, count)
        points = np.tile(self.base, (count, d, 1))
        points[:, np.arange(d), np.arange(d)] = positions.T
        return points.reshape(-1, d)

    def quorum(self, context: SearchContext) -> int:
        """Return how many results close the generation. Asynchronously it goes on without the slow half."""
        if context.workers:
            return round(len(self.points) * _ASYNCHRONOUS_QUORUM)
        return len(self.points)

    def close_generation(self, context: SearchContext) -> None:
        """Learn from the generation, with a guess for each missing value until it comes."""
        missing = np.flatnonzero(np.isnan(self.scores[:, VIOLATION]))
        for row in missing:
            self.scores[row] = 0.0, self._guess_value(self.points[row])
        merged_row = len(self.base)
        if merged_row in missing:
            self.scores[merged_row] = self.best_single_change if self._sample_count else self.base_score
        super().close_generation(context)

    def _guess_value(self, point: Floats) -> float:
        """Interpolate a sample's value. It is rounded up, so that a guess never ties with the lowest."""
        if self._sample_count:
            axis = int(abs(point - self.base).argmax())
            guess = np.interp(point[axis], self.positions[axis], self.values[axis])
        else:
            guess = _feasible_values(self.base_score)
        return float(np.nextafter(guess, np.inf)) if guess < np.inf else np.inf

    def tell_late(self, context: SearchContext, point: Floats, score: Floats) -> None:
        """Replace the guess for this sample by its value."""
        super().tell_late(context, point, score)
        changed = np.flatnonzero(abs(point - self.base) > _ROUNDING)
        if len(changed) == 1:
            axis = changed[0]
            is_here = abs(self.positions[axis] - point[axis]) <= _ROUNDING
            self.values[axis, is_here] = _feasible_values(score)

    def update(self, context: SearchContext) -> None:
        d, earlier_samples = self.positions.shape
        if earlier_samples and key(self.best_single_change) < key(self.scores[d]):
            self.conflicts += 1
        best_of_sweep = self.scores[ranking(self.scores[:d])[0]]
        self.best_single_change = np.array(min(key(self.best_single_change), key(best_of_sweep)))
        self._record_samples()

        most_samples = _MOST_SAMPLES + _MORE_SAMPLES_PER_SWEEP * (_sweeps_per_generation(context) - 1)
        self.is_over = (
            self.stale_generations > _MOST_STALE_GENERATIONS
            or earlier_samples > most_samples
            or self.conflicts > _MOST_CONFLICTS
            or not np.isfinite(self.values.min())
        )

    def _record_samples(self) -> None:
        """Sort the generation's samples into those of their axes."""
        d = len(self.base)
        new_values = _feasible_values(self.scores)
        position_columns = [self.positions]
        value_columns = [self.values]
        for start in (0, *range(d + 1, len(self.points), d)):  # the merged point follows the first sweep
            position_columns.append(self.points[start : start + d].diagonal())
            value_columns.append(new_values[start : start + d])
        if not self._sample_count:  # the base is a sample of every axis
            position_columns.append(self.base)
            value_columns.append(np.full(d, new_values[d]))
        positions = np.column_stack(position_columns)
        order = positions.argsort(axis=1, kind="stable")
        self.positions = np.take_along_axis(positions, order, axis=1)
        self.values = np.take_along_axis(np.column_stack(value_columns), order, axis=1)


def _lowest_vertices(positions: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """Return, for each axis, the position and height of the lowest vertex of a parabola through a dip.

    A dip is a sample that is no higher than its two neighbours. With none, the height is infinite.
    """
    lengths = np.diff(positions)
    slopes = np.diff(heights) / lengths
    # Around each inner sample, the parabola is height + linear * t + quadratic * t^2.
    quadratic = np.diff(slopes) / (lengths[:, 1:] + lengths[:, :-1])
    linear = slopes[:, :-1] + quadratic * lengths[:, :-1]
    lows = heights[:, 1:-1] - linear**2 / (4 * quadratic)
    is_dip = (slopes[:, :-1] <= 0) & (slopes[:, 1:] >= 0) & np.isfinite(lows)
    lows[~is_dip] = np.inf
    axes = np.arange(len(positions))
    dip = lows.argmin(axis=1)
    vertices = positions[axes, dip + 1] - linear[axes, dip] / (2 * quadratic[axes, dip])
    return vertices, lows[axes, dip]


def _random_shares(context: SearchContext, interval: tuple[float, float], *shape: int) -> Floats:
    start, length = interval
    return start + length * context.uniform(*shape)


def _feasible_values(scores: Floats) -> Floats:
    """Return the values, with infinity for that of an infeasible point."""
    return np.where(scores[..., VIOLATION] == 0, scores[..., VALUE], np.inf)


def _sweeps_per_generation(context: SearchContext) -> int:
    if not context.is_wide:
        return 1
    fitting = round(context.width / (_WIDE_STEP_DIVISOR * context.dimensions))
    return min(max(fitting, 1), _MOST_PER_AXIS)
