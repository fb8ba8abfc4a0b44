"""Choosing the next points of a trust region, among the models' minima and random points around them."""

import numpy as np

from ppso_mpi.algorithms.auto.methods import discrete_moves
from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.methods.quadratic import squared_distances
from ppso_mpi.algorithms.auto.trust_region import subproblem
from ppso_mpi.algorithms.auto.trust_region.acquisition import Acquisition
from ppso_mpi.algorithms.auto.trust_region.distances import Mask, are_same
from ppso_mpi.algorithms.auto.trust_region.local_models import LocalModels, Region
from ppso_mpi.algorithms.auto.trust_region.memory import Memory
from ppso_mpi.swarm.scores import Floats

# Random candidates. Lengths are in radii of the region.
_CANDIDATES = 150
_CANDIDATES_PER_POINT = 5  # more, for each point that is wanted
_SHORTEST_SCATTER = 0.05
_WAY_POWER = 0.3  # of a uniform share of the way to the minimum, so that most lie near its end
_MOST_BELIEVED = 64  # of the pending points

# The models' minima. A caution is the deviations by which each constraint's model must hold.
_LEAST_CAUTION = 0.5
_CAUTION_RANGE = 8  # a caution is drawn evenly in its logarithm, over this factor
_INNER_RADIUS = 0.4  # for a second minimum, which is the surer one
_INNER_CAUTION_FACTOR = 3
_GREEDY_CHANCE = 0.5  # that a lone point is the minimum, whatever its rating
_SHORTEST_GREEDY_MOVE = 0.2  # without constraints. A shorter one would teach the model little

# Candidates with other discrete values. The best of them are changed further.
_MOST_CHANGES = 3
_PARENTS = 8
_MOST_FURTHER_CHANGES = 2
_REFIT_CHANCE = 0.5  # that one of them gets the best real values for its discrete ones, which takes time


class Chooser:
    """Chooses points in a region, which `known` neither has nor waits for."""

    def __init__(self, context: SearchContext, models: LocalModels, region: Region, known: Memory) -> None:
        self._context = context
        self._models = models
        self._region = region
        self._known = known
        self._is_real = context.is_real

    def choose(self, count: int) -> Floats:
        """Return up to `count` points, each of which adds to what the others and the pending will tell."""
        minima = self._minima(count)
        size = _CANDIDATES + _CANDIDATES_PER_POINT * count
        candidates = np.vstack((minima, self._scattered(minima[0], size)))
        if not self._is_real.all():
            candidates = np.vstack((candidates, self._with_other_values(candidates, size)))
        is_new = self._are_worth_trying(candidates)
        greedy_count = int(is_new[: self._greedy_count(minima, count)].sum())
        if self._context.preconditions:
            is_allowed = self._context.preconditions.hold_for_each(candidates)
            is_allowed[: len(minima)] = True  # they miss by so little that a repair will do
            if np.count_nonzero(is_new & is_allowed) > count + len(minima):
                is_new &= is_allowed

        return self._taken_in_turn(candidates[is_new], greedy_count, count)

    def _taken_in_turn(self, candidates: Floats, greedy_count: int, count: int) -> Floats:
        """Return the first `greedy_count` candidates, and then the best rated, up to `count` in all."""
        count = min(count, len(candidates))
        if greedy_count == count:
            return candidates[:count]
        pending = self._known.pending[-_MOST_BELIEVED:]
        acquisition = Acquisition(self._models, np.vstack((candidates, pending)))
        taken = list(range(greedy_count))
        pending_rows = range(len(candidates), len(candidates) + len(pending))
        for row in (*pending_rows, *taken):
            acquisition.believe(row)
        while len(taken) < count:
            merits = acquisition.log_merits()[: len(candidates)]
            merits[taken] = -np.inf
            taken.append(int(merits.argmax()))
            if len(taken) < count:
                acquisition.believe(taken[-1])
        return candidates[taken]

    def _greedy_count(self, minima: Floats, count: int) -> int:
        """Return how many of the minima to take, whatever their ratings."""
        if not self._is_real.any():
            return 0
        is_alone = count + len(self._known.pending) == 1
        if is_alone and self._context.uniform(1)[0] >= _GREEDY_CHANCE:
            return 0
        if self._models.margins or self._context.preconditions:
            return len(minima)
        return int(np.linalg.norm(self._region.move_to(minima[0])) > _SHORTEST_GREEDY_MOVE)

    def _valid(self, points: Floats) -> Floats:
        return discrete_moves.centred(self._context, points.clip(*self._context.bounds))

    def _draw_caution(self) -> float:
        return float(_LEAST_CAUTION * _CAUTION_RANGE ** self._context.uniform(1)[0])

    def _minima(self, count: int) -> Floats:
        """Return the models' minimum, and for several points a surer one. Without reals, the centre."""
        region = self._region
        if not self._is_real.any():
            return region.centre[None]
        minima = [self._minimum(region, self._draw_caution())]
        if count > 1:
            inner = region._replace(spans=_INNER_RADIUS * region.spans)
            minima.append(self._minimum(inner, _INNER_CAUTION_FACTOR * self._draw_caution()))
        return self._valid(np.array(minima))

    def _minimum(self, region: Region, caution: float) -> Floats:
        """Return the models' minimum. Integers are first taken as real, and then rounded."""
        if self._is_real.all():
            return subproblem.minimum(self._context, self._models, region, caution)
        relaxed = subproblem.minimum(self._context, self._models, region, caution=0.0)
        minimum = self._with_best_reals(self._valid(relaxed), region, caution)
        preconditions = self._context.preconditions  # which have no slope along a discrete axis
        if preconditions and not preconditions.hold_for_each(self._valid(minimum[None])).all():
            return self._with_best_reals(region.centre, region, caution)
        return minimum

    def _with_best_reals(self, point: Floats, region: Region, caution: float) -> Floats:
        """Return the point with its real variables at the models' minimum for its discrete values."""
        real_count = np.count_nonzero(self._is_real)
        _, lengths, axes = np.linalg.svd(region.spans * self._is_real)
        real_spans = lengths[:real_count, None] * axes[:real_count] * self._is_real
        of_reals = Region(np.where(self._is_real, region.centre, point), real_spans)
        return subproblem.minimum(self._context, self._models, of_reals, caution)

    def _scattered(self, minimum: Floats, count: int) -> Floats:
        """Draw points of the region at mixed scales, around the way from its centre to the minimum."""
        context = self._context
        dimensions = len(self._region.spans)
        if not dimensions:
            return np.zeros((0, context.dimensions))
        scale_draws, way_draws = context.uniform(2, count, 1)
        moves = context.normal(count, dimensions) / dimensions**0.5 * _SHORTEST_SCATTER**scale_draws
        moves += self._region.move_to(minimum) * way_draws**_WAY_POWER
        moves /= np.maximum(np.linalg.norm(moves, axis=1, keepdims=True), 1)
        return self._valid(self._region.points(moves))

    def _with_other_values(self, candidates: Floats, count: int) -> Floats:
        """Return points that differ from the centre, or a good candidate, in a few discrete variables."""
        context = self._context
        others = discrete_moves.traded(context, np.tile(self._region.centre, (count, 1)), _MOST_CHANGES)
        parents = self._best(np.vstack((candidates, others)), _PARENTS).repeat(count // _PARENTS, axis=0)
        children = discrete_moves.traded(context, parents, _MOST_FURTHER_CHANGES)
        if not self._is_real.any() or context.uniform(1)[0] >= _REFIT_CHANCE:
            return np.vstack((others, children))
        refitted = self._with_best_reals(others[0], self._region, self._draw_caution())
        return np.vstack((others, children, self._valid(refitted)))

    def _best(self, candidates: Floats, count: int) -> Floats:
        candidates = candidates[_are_first(candidates)]
        merits = Acquisition(self._models, candidates).log_merits()
        return candidates[np.argsort(-merits, kind="stable")[:count]]

    def _are_worth_trying(self, candidates: Floats) -> Mask:
        """Return which candidates are new, and lie nearer to a point with a value than to a failure."""
        known = self._known
        is_new = _are_first(candidates)
        is_new &= ~are_same(candidates, np.vstack((known.known_points, known.pending))).any(axis=1)
        if not known.has_failed.any():
            return is_new
        nearest = squared_distances(candidates, known.known_points).argmin(axis=1)
        is_clear = is_new & ~known.has_failed[nearest]
        return is_clear if is_clear.any() else is_new


def _are_first(points: Floats) -> Mask:
    """Return which points differ from all those before them."""
    first_rows: dict[bytes, int] = {}
    for row, point in enumerate(points):
        first_rows.setdefault(point.tobytes(), row)
    is_first = np.zeros(len(points), dtype=bool)
    is_first[list(first_rows.values())] = True
    return is_first
