"""Newton's method with a trust region, for steps so wide that one holds the differences of a whole Hessian.

Each generation is a trial point with its differences. So if the trial gains, the next follows at once.
"""

from dataclasses import dataclass

import numpy as np

from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.methods.method import Method, advantage
from ppso_mpi.algorithms.auto.methods.quadratic import Quadratic
from ppso_mpi.algorithms.auto.methods.state import array, score
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, key, unusable

# Lengths are in sides of the cube.
_FIRST_DIFFERENCE = 1e-5
_SHORTEST_DIFFERENCE = 1e-13
_LONGEST_DIFFERENCE = 2e-2
_DIFFERENCE_GROWTH = 10  # after a start that gains nothing, as the values may be rounded or rough
_FIRST_RADIUS = 0.1
_RADIUS_GROWTH = 2  # times the length of a step that gains
_RADIUS_SHRINKAGE = 1 / 3  # times that of one that does not
_SHORTEST_STEP = 1e-14
_MOST_FAILED_STEPS = 4  # in a row
_GAIN_DECAY = 0.5  # of the recent gain, in each step
_HOPELESS_GAIN = 0.01  # as a share of the lag behind the run's best
_LEAST_MOVE = 1e-5  # of the best point, for it to need polishing again


def stencil_size(dimensions: int) -> int:
    """Return the number of points in a generation."""
    return (dimensions + 1) * (dimensions + 2) // 2


@dataclass
class Newton(Method):
    """Polishes the best point when another method has moved it, and otherwise starts anywhere.

    It follows the value alone, and so does little once a constraint has been broken.
    """

    base_share = 3.0
    guided_factor = 1.0
    needs_per_dimension = 1
    constrained_factor = 0.02
    share_decay = 0.8
    least_share_factor = 0.05

    polished_point: Floats = array(0)  # where it last left the best point
    is_polishing: bool = False  # whether it started at the best point
    point: Floats = array(0)  # the present iterate
    point_score: Floats = score()
    gradient: Floats = array(0)  # there, along the real axes
    hessian: Floats = array(0, 0)
    trial: Floats = array(0)  # the middle of the next generation
    difference: float = _FIRST_DIFFERENCE
    radius: float = _FIRST_RADIUS
    failed_steps: int = 0
    recent_gain: float = 0.0

    @staticmethod
    def suits(dimensions: int, has_real_variable: bool) -> bool:
        return has_real_variable

    @staticmethod
    def most_floats(dimensions: int, width: int) -> int:
        return (dimensions + 2) * stencil_size(dimensions) + dimensions**2

    def restart(self, context: SearchContext) -> None:
        has_best_moved = (
            not len(self.polished_point)
            or abs((context.best - self.polished_point) / context.scales(context.best)).max() > _LEAST_MOVE
        )
        self.is_polishing = bool(has_best_moved and context.is_first_copy)
        self.trial = context.best.copy() if self.is_polishing else context.random_points()
        self.point = self.trial
        self.point_score = unusable()
        self.radius = _FIRST_RADIUS
        self.failed_steps = 0
        self.recent_gain = 0.0

    def generate(self, context: SearchContext) -> Floats:
        """Return the trial, two points along each real axis, and one for each pair of axes."""
        ahead, behind = self._offsets(context)
        moves = np.diag(ahead)
        first, second = np.triu_indices(len(ahead), 1)
        points = np.tile(self.trial, (stencil_size(len(ahead)), 1))
        points[1:, context.is_real] += np.vstack((moves, np.diag(behind), moves[first] + moves[second]))
        return points

    def _offsets(self, context: SearchContext) -> tuple[Floats, Floats]:
        """Return two offsets along each real axis: to either side, or at a bound both inwards."""
        low, high = context.bounds
        here = self.trial[context.is_real]
        sizes = np.maximum(
            self.difference * context.scales(self.trial)[context.is_real], _SHORTEST_DIFFERENCE
        )
        ahead = np.where(here + sizes <= high, sizes, -sizes)
        is_clear = (low <= here - ahead) & (here - ahead <= high)
        return ahead, np.where(is_clear, -ahead, 2 * ahead)

    def update(self, context: SearchContext) -> None:
        is_start = self.point_score[VIOLATION] == np.inf
        length = float(np.linalg.norm(self.trial - self.point))
        gain = advantage(key(self.scores[0]), key(self.point_score))
        if not gain:
            self.failed_steps += 1
            self.radius = _RADIUS_SHRINKAGE * length
        elif not is_start:
            self.failed_steps = 0
            self.radius = _RADIUS_GROWTH * length
            self.recent_gain = max(gain if gain < np.inf else 0.0, _GAIN_DECAY * self.recent_gain)
        if gain:
            self._move_to_trial(context)

        has_slopes = bool(self.point_score[VIOLATION] < np.inf and np.isfinite(self.hessian).all())
        if has_slopes:
            self.trial = self._next_trial(context)
        if not has_slopes or self._has_stalled(context):
            self._finish(has_slopes)

    def _finish(self, had_slopes: bool) -> None:
        """End this start. If its slopes led nowhere, the next tries another length of difference."""
        self.is_over = True
        if self.is_polishing or self.has_found_best:
            self.polished_point = self.point.copy()
        if had_slopes and not self.recent_gain:
            longer = _DIFFERENCE_GROWTH * self.difference
            self.difference = longer if longer <= _LONGEST_DIFFERENCE else _FIRST_DIFFERENCE

    def _move_to_trial(self, context: SearchContext) -> None:
        """Make the trial the iterate, with the gradient and the Hessian that its differences give."""
        self.point = self.trial
        self.point_score = self.scores[0].copy()
        ahead, behind = self._offsets(context)
        count = len(ahead)
        changes = self.scores[1:, VALUE] - self.point_score[VALUE]
        change_ahead, change_behind, change_of_pairs = np.split(changes, [count, 2 * count])
        curvatures = 2 * (change_ahead / ahead - change_behind / behind) / (ahead - behind)
        self.gradient = change_ahead / ahead - curvatures * ahead / 2

        first, second = np.triu_indices(count, 1)
        mixed = (change_of_pairs - change_ahead[first] - change_ahead[second]) / (
            ahead[first] * ahead[second]
        )
        self.hessian = np.diag(curvatures)
        self.hessian[first, second] = mixed
        self.hessian[second, first] = mixed

    def _next_trial(self, context: SearchContext) -> Floats:
        """Return the iterate after a trust-region step, along the axes that no bound holds."""
        real_axes = np.flatnonzero(context.is_real)
        here = self.point[real_axes]
        is_free = context.is_free_to_descend(here, self.gradient)
        trial = self.point.copy()
        if is_free.any():
            curvatures, axes = np.linalg.eigh(self.hessian[np.ix_(is_free, is_free)] / 2)
            step = Quadratic(0.0, self.gradient[is_free], curvatures, axes).minimum_within(self.radius)
            trial[real_axes[is_free]] = (here[is_free] + step).clip(*context.bounds)
        return trial

    def _has_stalled(self, context: SearchContext) -> bool:
        has_step = abs(self.trial - self.point).max() > _SHORTEST_STEP
        lag = advantage(context.best_score, key(self.point_score))
        is_hopeless = 0 < self.recent_gain < _HOPELESS_GAIN * lag
        return not has_step or is_hopeless or self.failed_steps > _MOST_FAILED_STEPS
