"""Local refinement: BFGS on the real variables, with each gradient and line search as one generation."""

import math
from dataclasses import dataclass

import numpy as np

from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.methods.method import LARGEST_DENSE, LARGEST_ROTATED, Method, advantage
from ppso_mpi.algorithms.auto.methods.state import array, scalar, score
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, Ints, key, ranking, unusable

# What a generation is for. The numbers are stored. A start is a gradient and then the starting point itself.
_START, _GRADIENT, _LINE_SEARCH, _NOISE = range(4)

# Finite differences. Lengths are in sides of the cube.
_FORWARD_DIFFERENCE = 1e-8
_CENTRAL_DIFFERENCE = 1e-7
_NOISY_DIFFERENCE = 0.3  # times the square root of the noise
_LONGEST_DIFFERENCE = 0.02
# Along the curvature's axes, a difference is sized by how much its curvature should change the value.
_CHANGE_PER_GAIN = 1e-6  # as a share of the recent gain
_CENTRAL_CHANGE_FACTOR = 100
_CHANGE_PER_NOISE = 100
_SHORTEST_ROTATED_DIFFERENCE = 1e-14
_LONGEST_ROTATED_DIFFERENCE = 1e-3  # unless the noise needs more

# Noise, relative to the size of a value. Rounding counts too.
_NOISE_DISTANCES = np.logspace(-12, -3, 10)  # at which it is looked for, each ten times the last
_NOISE_SAMPLES = 3
_LEAST_NOISE = 1e-15
_NEGLIGIBLE_NOISE = 1e-13  # less than this is the machine's own rounding
_CENTRAL_NOISE = 1e-10  # with more, a start takes central differences at once
_HOPELESS_NOISE = 1e-2
_NOISE_GROWTH = 10  # central differences are worth another try if the noise is this much more than was known

# The multiples of the direction that a line search tries at once.
_QUASI_NEWTON_STEPS = (1.0, 0.3, 3.0)
_STEEPEST_DESCENT_STEPS = (1.0, 0.3, 0.1, 0.02, 4.0)
_BACKTRACKING_STEPS = (1.0, 0.3, 0.1, 0.02, 0.005)
_FIRST_BACKTRACK = 0.1  # shortens the direction after one failed line search
_LATER_BACKTRACK = 0.003
_MOST_FAILED_SEARCHES = 2
_FIRST_STEP_LENGTH = 0.1
_SHORTEST_STEP = 1e-15
_LONGEST_STEP = 0.5  # of the cube's diagonal

_LEAST_COSINE = 1e-10  # between a step and its change of gradient, for the update to be safe
_MOST_SELF_SCALING = 10.0
_GAIN_DECAY = 0.5  # of the recent gain, in each step
_HOPELESS_GAIN = 1e-2  # as a share of the lag behind the run's best
_SAME_POINT = 1e-5  # the best point has moved if it is further than this from where it was left


@dataclass
class Bfgs(Method):
    """Polishes the best point when another method has moved it, and otherwise starts anywhere.

    Its *merit* is the violation while its point is infeasible, and then the value.
    """

    base_share = 3.0
    share_decay = 0.8
    least_share_factor = 0.05

    polished_point: Floats = array(0, stored_as="polished")  # where it last left the best point
    is_polishing: bool = scalar(False, stored_as="was_polishing")  # whether it started at the best point
    real_axes: Ints = array(0, dtype=int, stored_as="real")  # the variables that it moves
    point: Floats = array(0, stored_as="at")  # the present iterate
    point_score: Floats = score(stored_as="level")
    phase: int = _START
    is_central: bool = scalar(False, stored_as="central")  # whether differences are taken on both sides
    failed_searches: int = scalar(0, stored_as="misses")  # line searches in a row that gained nothing
    difference_axes: Floats = array(0, 0, stored_as="axes")  # in columns; empty for the variables' own
    gradient: Floats = array(0)
    gradient_scale: float = scalar(0.0, stored_as="unit")  # the unit of gradients; 0 until one is measured
    inverse_hessian: Floats = array(0, 0)  # empty until a step has shown some curvature
    direction: Floats = array(0)
    last_step: Floats = array(0, stored_as="moved")
    step_length: float = _FIRST_STEP_LENGTH  # the last step's largest coordinate
    recent_gain: float = 0.0
    noise: float = _LEAST_NOISE
    has_measured_noise: bool = scalar(False, stored_as="has_measured")  # since the restart

    @staticmethod
    def suits(dimensions: int, has_real_variable: bool) -> bool:
        return dimensions <= LARGEST_DENSE and has_real_variable

    @staticmethod
    def most_floats(dimensions: int, width: int) -> int:
        return 3 * dimensions**2

    @property
    def is_differencing(self) -> bool:
        return self.phase != _LINE_SEARCH

    def restart(self, context: SearchContext) -> None:
        has_best_moved = (
            not len(self.polished_point) or abs(context.best - self.polished_point).max() > _SAME_POINT
        )
        self.is_polishing = bool(has_best_moved and not self.is_polishing)  # never twice in a row
        self.point = context.best.copy() if self.is_polishing else context.random_points()
        self.point_score = unusable()
        self.real_axes = np.flatnonzero(context.is_real)
        self.phase = _START
        self.is_central = self.noise > _CENTRAL_NOISE
        self.has_measured_noise = False
        self.failed_searches = 0
        self.gradient = np.zeros(len(self.real_axes))
        self.direction = np.zeros(len(self.real_axes))
        self.step_length = _FIRST_STEP_LENGTH
        self.recent_gain = 0.0
        self._forget_curvature()

    def _forget_curvature(self) -> None:
        self.inverse_hessian = np.zeros((0, 0))
        self.last_step = np.zeros(len(self.real_axes))
        self.gradient_scale = 0.0

    def generate(self, context: SearchContext) -> Floats:
        if self.phase == _LINE_SEARCH:
            return self._displaced(np.outer(self._step_multiples(), self.direction)).clip(*context.bounds)
        if self.phase == _NOISE:
            here = self.point[self.real_axes]
            inwards = np.where(here < 0.5, 1, -1) * context.uniform(len(here))
            return self._displaced(np.outer(_NOISE_DISTANCES, inwards))
        offsets = self._offsets_along_curvature(context)
        if offsets is None:
            offsets = self._offsets_along_axes(context)
        points = self._displaced(offsets)
        return np.vstack((points, self.point)) if self.phase == _START else points

    def _displaced(self, offsets: Floats) -> Floats:
        """Return a copy of the iterate for each row of offsets, with its real variables moved by them."""
        points = np.tile(self.point, (len(offsets), 1))
        points[:, self.real_axes] += offsets
        return points

    def _step_multiples(self) -> tuple[float, ...]:
        if self.failed_searches:
            return _BACKTRACKING_STEPS
        return _QUASI_NEWTON_STEPS if len(self.inverse_hessian) else _STEEPEST_DESCENT_STEPS

    def _offsets_along_axes(self, context: SearchContext) -> Floats:
        """Return the offsets of differences along the variables' own axes, all within the bounds."""
        low, high = context.bounds
        here = self.point[self.real_axes]
        usual = _CENTRAL_DIFFERENCE if self.is_central else _FORWARD_DIFFERENCE
        size = max(usual, min(_NOISY_DIFFERENCE * self.noise**0.5, _LONGEST_DIFFERENCE))
        self.difference_axes = np.zeros((0, 0))
        ahead = np.where(here + size <= high, size, -size)
        if not self.is_central:
            return np.diag(ahead)
        behind = np.where((here - size >= low) & (ahead > 0), -size, 2 * ahead)
        return np.vstack((np.diag(ahead), np.diag(behind)))

    def _offsets_along_curvature(self, context: SearchContext) -> Floats | None:
        """Return the offsets of differences along the Hessian's eigenvectors, or None if they cannot be used.

        Differences along a narrow valley are not swamped by its steep sides. Near a bound they do not fit.
        """
        if not 1 < len(self.inverse_hessian) <= LARGEST_ROTATED:
            return None
        inverse_curvatures, axes = np.linalg.eigh(self.inverse_hessian)
        if not inverse_curvatures[0] > 0:
            return None
        longest = max(_LONGEST_ROTATED_DIFFERENCE, min(self.noise**0.5, _LONGEST_DIFFERENCE))
        lengths = np.sqrt(inverse_curvatures * self._wanted_change())
        offsets = (axes * lengths.clip(_SHORTEST_ROTATED_DIFFERENCE, longest)).T

        low, high = context.bounds
        here = self.point[self.real_axes]
        reach = abs(offsets).max(axis=0)
        if (here - reach < low).any() or (here + reach > high).any():
            return None
        self.difference_axes = axes
        return np.vstack((offsets, -offsets)) if self.is_central else offsets

    def _wanted_change(self) -> float:
        """Return by how much a difference should change the merit: far less than a step, more than noise."""
        change = _CHANGE_PER_GAIN * self.recent_gain / self.gradient_scale
        if self.is_central:
            change *= _CENTRAL_CHANGE_FACTOR
        visible = _CHANGE_PER_NOISE * self.noise if self.noise > _LEAST_NOISE else _LEAST_NOISE
        return max(change, visible * abs(float(self._merit(self.point_score))) / self.gradient_scale)

    def _merit(self, scores: Floats) -> Floats:
        return scores[..., VIOLATION if self.point_score[VIOLATION] > 0 else VALUE]

    def update(self, context: SearchContext) -> None:
        if self.phase == _LINE_SEARCH:
            self._finish_line_search(context)
        elif self.phase == _NOISE:
            self._measure_noise()
        else:
            self._choose_direction(context)
        if self.is_over and (self.is_polishing or self.has_found_best):
            self.polished_point = self.point.copy()

    def _choose_direction(self, context: SearchContext) -> None:
        """Turn the generation's differences into a gradient, and that into the next search direction."""
        if self.phase == _START:
            self.point_score = self.scores[-1].copy()
        gradient = self._measure_gradient()
        here = self.point[self.real_axes]
        is_free = context.is_free_to_descend(here, gradient)
        self._update_inverse_hessian((gradient - self.gradient) * (is_free | (self.last_step != 0)))
        self.gradient = gradient
        self.phase = _LINE_SEARCH

        downhill = -gradient * is_free
        if len(self.inverse_hessian):
            self.direction = (self.inverse_hessian @ downhill) * is_free
            self.direction *= min(1.0, _LONGEST_STEP * len(here) ** 0.5 / np.linalg.norm(self.direction))
        else:
            self.direction = downhill * (self.step_length / abs(downhill).max())
        if not _is_usable(self.direction):
            self.gradient = np.nan_to_num(gradient)
            self._recheck_gradient()
            if _is_usable(gradient):  # it is in a corner, and every way down leads out of the bounds
                self.is_over = True

    def _measure_gradient(self) -> Floats:
        """Return the gradient that the generation's differences give, in units of `gradient_scale`."""
        count = len(self.real_axes)
        is_rotated = len(self.difference_axes) > 0
        rows = np.arange(2 * count if self.is_central else count)
        moves = (self.points[rows] - self.point)[:, self.real_axes]
        if is_rotated:
            moves = moves @ self.difference_axes
        offsets = moves[rows, rows % count]
        slopes = (self._merit(self.scores[rows]) - self._merit(self.point_score)) / offsets
        if self.is_central:
            slopes = central_slopes(slopes, offsets)
        slopes[~np.isfinite(slopes)] = 0.0
        if not self.gradient_scale:  # so that no product of slopes overflows
            self.gradient_scale = float(abs(slopes).max())
        if is_rotated:
            slopes = self.difference_axes @ slopes
        return slopes / self.gradient_scale

    def _update_inverse_hessian(self, y: Floats) -> None:
        """Apply the BFGS update for the last step s, over which the gradient changed by y."""
        s = self.last_step
        sy = s @ y
        if not sy > _LEAST_COSINE * np.linalg.norm(s) * np.linalg.norm(y):
            return
        if not len(self.inverse_hessian):
            self.inverse_hessian = np.eye(len(s)) * (s @ s / sy)
        hy = self.inverse_hessian @ y
        # Self-scaling, since BFGS by itself is slow to lengthen steps that are too short.
        scaling = min(float(sy / (y @ hy)), _MOST_SELF_SCALING)
        if scaling > 1:
            self.inverse_hessian *= scaling
            hy *= scaling
        half_update = np.outer(s, (1 + y @ hy / sy) / 2 * s - hy) / sy
        self.inverse_hessian += half_update + half_update.T

    def _finish_line_search(self, context: SearchContext) -> None:
        """Move to the line search's best point, or backtrack if that is no gain."""
        row = ranking(self.scores)[0]
        gain = advantage(key(self.scores[row]), key(self.point_score))
        if not gain:
            self._backtrack()
            return
        self.last_step = (self.points[row] - self.point)[self.real_axes]
        self.step_length = float(abs(self.last_step).max())
        self.point = self.points[row].copy()
        self.point_score = self.scores[row].copy()
        self.phase = _GRADIENT
        self.failed_searches = 0
        if gain == math.inf:  # it has just become feasible, and the slopes so far were of the violation
            self._forget_curvature()
            gain = 0.0
        self.recent_gain = max(gain, _GAIN_DECAY * self.recent_gain)
        lag = advantage(context.best_score, key(self.point_score))
        self.is_over = self.recent_gain < _HOPELESS_GAIN * lag or self.step_length < _SHORTEST_STEP

    def _backtrack(self) -> None:
        self.failed_searches += 1
        shortening = _FIRST_BACKTRACK if self.failed_searches == 1 else _LATER_BACKTRACK
        self.direction = self.direction * shortening
        if self.failed_searches > _MOST_FAILED_SEARCHES:
            self._recheck_gradient()

    def _recheck_gradient(self) -> None:
        """Measure the noise, so as to take the gradient again with differences that suit it. Only once."""
        self.is_over = bool(self.has_measured_noise or self.point_score[VIOLATION] == math.inf)
        self.has_measured_noise = True
        self.failed_searches = 0
        self.last_step = np.zeros(len(self.real_axes))
        self.phase = _NOISE

    def _measure_noise(self) -> None:
        """Estimate the noise from the generation, and go on with central differences if they can help.

        On a smooth function, a step ten times as long changes the merit ten times as much. The rest is noise.
        """
        merit = float(self._merit(self.point_score))
        changes = self._merit(self.scores) - merit
        shorter, longer = changes[:-1], changes[1:]
        errors = abs(shorter - longer / 10)[shorter != 0][:_NOISE_SAMPLES]
        measured = float(errors.max() / abs(merit)) if len(errors) and merit else math.inf
        former_noise = self.noise
        if measured < 1:
            self.noise = measured if measured > _NEGLIGIBLE_NOISE else _LEAST_NOISE
        is_nothing_new = self.is_central and self.noise < _NOISE_GROWTH * former_noise
        self.is_over = not measured < _HOPELESS_NOISE or is_nothing_new
        self.is_central = True
        self.phase = _GRADIENT


def central_slopes(slopes: Floats, offsets: Floats) -> Floats:
    """Return the slopes at 0 of the parabolas through 0 and two offsets each.

    `slopes` are those of the chords to the `offsets`. The second half of both pairs up with the first half.
    """
    half = len(offsets) // 2
    first, second = offsets[:half], offsets[half:]
    return (slopes[:half] * second - slopes[half:] * first) / (second - first)


def _is_usable(vector: Floats) -> bool:
    return bool(np.isfinite(vector).all() and vector.any())
