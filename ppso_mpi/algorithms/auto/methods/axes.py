"""Methods that change one coordinate at a time, and then merge the changes that helped."""

from dataclasses import dataclass

import numpy as np

from ppso_mpi.algorithms.auto.methods.bfgs import LARGEST_DENSE
from ppso_mpi.algorithms.auto.methods.method import Method, SearchContext, array, score
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, Ints, better, key, ranking

_MOST_PER_AXIS = 12


@dataclass
class CoordinateMutation(Method):
    """Elitist mutation of the best point at mixed scales. It can use any number of spare evaluations."""

    share = 0.12

    parent: Floats = array(0)
    merged: Floats = array(0)  # the parent with all the changes that helped

    def wanted(self, context: SearchContext) -> int:
        if context.workers:
            return super().wanted(context)
        return max(context.width // 8, 1) if context.is_wide else context.width

    def generate(self, context: SearchContext) -> Floats:
        return self.mutants(context, max(context.width // 8, 4))

    def ask(self, context: SearchContext, count: int) -> tuple[Ints, Floats]:
        """In lockstep, each call makes a generation of its own."""
        if not context.workers:
            self._open(self.mutants(context, count))
        return super().ask(context, count)

    def mutants(self, context: SearchContext, count: int) -> Floats:
        if context.best_score[VIOLATION] == np.inf:
            return context.anywhere(count)
        which, size, side = context.uniform(3, count)
        chosen = (which * context.dimensions).astype(np.int64)
        steps = np.maximum(0.003**size, context.grain[chosen]) * np.sign(side - 0.5)
        moved = context.best[chosen] + steps
        low, high = context.walls
        # Most steps that would leave the box turn back, and the rest try the wall.
        moved = np.where(((moved < low) | (moved > high)) & (abs(side - 0.5) < 0.4), moved - 2 * steps, moved)
        points = np.tile(context.best, (count, 1))
        points[np.arange(count), chosen] = moved.clip(low, high)
        if len(self.merged):
            points[0] = np.where(self.merged != self.parent, self.merged, context.best)
        self.parent = context.best.copy()
        return points

    def update(self, context: SearchContext) -> None:
        helped = np.flatnonzero(better(self.scores, np.array(context.best_score)))
        self.merged = np.zeros(0)
        if len(helped) > 1 and len(self.parent):
            self.merged = self.parent.copy()
            for point in self.points[helped[ranking(self.scores[helped])[::-1]]]:
                np.copyto(self.merged, point, where=point != self.parent)


@dataclass
class AxisSearch(Method):
    """A global search along each axis through one point, all axes at once.

    The next sample goes where a parabola promises a new low, or else into the gap that is likeliest to
    hide one (the STEP rule: the one that needs the least curvature).
    """

    share = 2.0
    fading = 0.3
    beside_guided = 1.0
    needs_per_dimension = 600

    base: Floats = array(0)
    base_score: Floats = score()
    places: Floats = array(0, 0)  # the samples along each axis, in order
    heights: Floats = array(0, 0)  # their values
    single: Floats = score()  # the best with one variable changed
    conflicts: int = 0

    @staticmethod
    def most_numbers(dimensions: int, width: int) -> int:
        return dimensions * (dimensions + 1000) if dimensions <= LARGEST_DENSE else 0

    @staticmethod
    def suits(context: SearchContext) -> bool:
        return context.dimensions <= LARGEST_DENSE

    def restart(self, context: SearchContext) -> None:
        self.base, self.base_score = context.best.copy(), np.array(context.best_score)
        self.places, self.heights = np.zeros((2, context.dimensions, 0))
        self.conflicts, self.single = 0, np.array([np.inf, np.inf])

    def generate(self, context: SearchContext) -> Floats:
        d, samples = self.places.shape
        points, gaps = (
            np.tile(self.base, (d + 1, 1)),
            self._gaps(context) if samples > 2 else (self.heights,) * 2,
        )
        if samples:
            points[d] = self.places[np.arange(d), self.heights.argmin(axis=1)]
        if samples == 0:  # the last row is then the base itself, so this makes two samples
            np.fill_diagonal(points[:d], 0.3 + 0.4 * context.uniform(d))
        elif (sweeps := self._sweeps(context)) < 3:
            np.fill_diagonal(points[:d], sweeps - 1.0)  # the two walls
        else:
            np.fill_diagonal(points[:d], self._next_places(context, *gaps))
        more = _per_axis(context) - 1
        return np.vstack((points, self._more_samples(context, more, gaps[1]))) if more else points

    def quorum(self, context: SearchContext) -> int:
        """Asynchronously it goes on without the slow half, and guesses their heights until they come."""
        return round(len(self.points) * (0.5 if context.workers else 1))

    def close(self, context: SearchContext) -> None:
        missing, d = np.flatnonzero(np.isnan(self.scores[:, VIOLATION])), len(self.base)
        base = self.base_score[VALUE] if self.base_score[VIOLATION] == 0 else np.inf
        for row in missing:
            axis = int(abs(self.points[row] - self.base).argmax())
            known = self.places[axis], self.heights[axis]
            guess = np.interp(self.points[row, axis], *known) if len(known[0]) else base
            self.scores[row] = 0.0, np.nextafter(guess, np.inf) if guess < np.inf else np.inf
        if d in missing:  # the merged point, or at first the base
            self.scores[d] = self.single if self.places.shape[1] else self.base_score
        super().close(context)

    def tell_late(self, context: SearchContext, point: Floats, score: Floats) -> None:
        super().tell_late(context, point, score)
        if len(moved := np.flatnonzero(abs(point - self.base) > 1e-14)) == 1:
            is_here = abs(self.places[moved[0]] - point[moved[0]]) <= 1e-14
            self.heights[moved[0], is_here] = score[VALUE] if score[VIOLATION] == 0 else np.inf

    def _more_samples(self, context: SearchContext, count: int, ease: Floats) -> Floats:
        """`count` more along each axis: spread evenly at first, and then in the next likeliest gaps."""
        d, samples = self.places.shape
        if samples < max(count + 2, 4):
            places = (np.arange(count) + context.uniform(d, count)) / count
        else:
            gap = np.argsort(-ease, axis=1, kind="stable")[:, 1 : count + 1]
            start, end = (np.take_along_axis(self.places, gap + side, axis=1) for side in (0, 1))
            places = start + (end - start) * (0.35 + 0.3 * context.uniform(d, count))
        points = np.tile(self.base, (count, d, 1))
        points[:, np.arange(d), np.arange(d)] = places.T
        return points.reshape(-1, d)

    def _sweeps(self, context: SearchContext) -> int:
        """The generations since the restart. The first also sampled the base."""
        return (self.places.shape[1] - 1) // _per_axis(context)

    def _gaps(self, context: SearchContext) -> tuple[Floats, Floats]:
        """The samples' heights in a common scale, and how easily each gap could hide a new low."""
        t = self.places
        f = self.heights - self.heights.min(axis=1, keepdims=True)
        usable = np.isfinite(f)
        f = np.where(usable, f, 2 * np.where(usable, f, 0).max(axis=1, keepdims=True))
        f /= np.maximum(np.median(f, axis=1, keepdims=True), 1e-300)
        gaps = np.diff(t)
        # The improvement sought varies, so that both distant basins and the present one get samples.
        roots = np.sqrt(f + 1e-9 ** context.uniform(len(t), 1) / 100)
        ease = np.where(gaps > context.grain[:, None], gaps / (roots[:, 1:] + roots[:, :-1]), gaps * 1e-9)
        return f, ease

    def _next_places(self, context: SearchContext, f: Floats, ease: Floats) -> Floats:
        t, rows = self.places, np.arange(len(self.places))
        gaps, gap = np.diff(t), ease.argmax(axis=1)
        explored = t[rows, gap] + gaps[rows, gap] * (0.4 + 0.2 * context.uniform(len(t)))

        slopes = np.diff(f) / gaps
        bend = np.diff(slopes) / (gaps[:, 1:] + gaps[:, :-1])
        tilt = slopes[:, :-1] + bend * gaps[:, :-1]
        lows = f[:, 1:-1] - tilt**2 / (4 * bend)
        lows[~((slopes[:, :-1] <= 0) & (slopes[:, 1:] >= 0) & np.isfinite(lows))] = np.inf
        dip = lows.argmin(axis=1)
        promising = (lows[rows, dip] < -1e-14) & ((self._sweeps(context) + 1) % 3 != 0)
        vertex = t[rows, dip + 1] - tilt[rows, dip] / (2 * bend[rows, dip])
        return np.where(promising, vertex, explored).clip(*context.walls)

    def update(self, context: SearchContext) -> None:
        d, samples = self.places.shape
        heights = np.where(self.scores[:, VIOLATION] == 0, self.scores[:, VALUE], np.inf)
        sweeps = [slice(start, start + d) for start in (0, *range(d + 1, len(heights), d))]
        new = [(self.points[rows].diagonal(), heights[rows]) for rows in sweeps]
        if samples == 0:
            new.append((self.base, np.full(d, heights[d])))
        elif key(self.single) < key(self.scores[d]):
            self.conflicts += 1  # the merged point is worse than one change alone: the variables interact
        self.single = np.array(min(key(self.single), key(self.scores[ranking(self.scores[:d])[0]])))
        places = np.column_stack((self.places, *(each[0] for each in new)))
        order = places.argsort(axis=1, kind="stable")
        self.places = np.take_along_axis(places, order, axis=1)
        self.heights = np.take_along_axis(
            np.column_stack((self.heights, *(each[1] for each in new))), order, axis=1
        )
        is_spent = self.stale > 150 or samples > 500 + 30 * (_per_axis(context) - 1)
        self.is_over = is_spent or self.conflicts > 3 or not np.isfinite(self.heights.min())


def _per_axis(context: SearchContext) -> int:
    """Samples in one generation, which may take about a quarter of a wide step."""
    return (
        min(max(round(context.width / (4 * context.dimensions)), 1), _MOST_PER_AXIS) if context.is_wide else 1
    )
