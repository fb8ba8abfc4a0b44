"""Local refinement: BFGS on the real variables, with each gradient and line search as one generation."""

import math
from dataclasses import dataclass

import numpy as np

from ppso_mpi.algorithms.auto.methods.differential_evolution import LARGEST_ROTATED
from ppso_mpi.algorithms.auto.methods.method import Method, SearchContext, array, lead, score
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, Ints, key, ranking, unusable

LARGEST_DENSE = 2000  # dimensions; a generation holds their square
_STARTING, _PROBING, _STEPPING, _MEASURING = range(4)
_FORWARD_STEP, _CENTRAL_STEP = 1e-8, 1e-7
_LADDER = np.logspace(-12, -3, 10)  # distances at which the values' noise or rounding is looked for
_LEAST_NOISE = 1e-15
# Multiples of the direction that a line search tries at once.
_TRUSTING, _GUESSING, _SHORTER = (1.0, 0.3, 3.0), (1.0, 0.3, 0.1, 0.02, 4.0), (1.0, 0.3, 0.1, 0.02, 0.005)


@dataclass
class Bfgs(Method):
    """Polishes the best point when another method has moved it, and otherwise starts anywhere."""

    share = 3.0
    fading = 0.8
    least_faded = 0.05

    polished: Floats = array(0)  # where it last left the best point
    was_polishing: bool = False
    real: Ints = array(0, dtype=int)  # the variables that it moves
    at: Floats = array(0)
    level: Floats = score()  # of `at`
    phase: int = _STARTING
    central: bool = False  # whether differences are taken on both sides
    misses: int = 0  # line searches in a row that gained nothing
    axes: Floats = array(0, 0)  # of the differences; empty for the variables' own
    gradient: Floats = array(0)
    unit: float = 0.0  # in which gradients are measured
    inverse_hessian: Floats = array(0, 0)
    direction: Floats = array(0)
    moved: Floats = array(0)
    step_length: float = 0.1
    recent_gain: float = 0.0
    noise: float = _LEAST_NOISE  # of a value, relative to its size. Rounding counts too
    has_measured: bool = False  # the noise, since the restart

    @staticmethod
    def most_numbers(dimensions: int, width: int) -> int:
        return 3 * dimensions**2 if dimensions <= LARGEST_DENSE else 0

    @staticmethod
    def suits(context: SearchContext) -> bool:
        return context.dimensions <= LARGEST_DENSE and not context.grain.all()

    @property
    def is_differencing(self) -> bool:
        return self.phase != _STEPPING

    def restart(self, context: SearchContext) -> None:
        has_moved = not len(self.polished) or abs(context.best - self.polished).max() > 1e-5
        self.was_polishing = bool(has_moved and not self.was_polishing)
        self.at = context.best.copy() if self.was_polishing else context.anywhere()
        self.real = np.flatnonzero(context.grain == 0)
        self.phase, self.central, self.misses = _STARTING, self.noise > 1e-10, 0
        self.has_measured = False
        self.inverse_hessian = np.zeros((0, 0))
        self.gradient = self.moved = self.direction = np.zeros(len(self.real))
        self.level = unusable()  # the score of `at`
        self.unit, self.step_length, self.recent_gain = 0.0, 0.1, 0.0

    def generate(self, context: SearchContext) -> Floats:
        if self.phase == _STEPPING:
            stretches = _SHORTER if self.misses else _TRUSTING if len(self.inverse_hessian) else _GUESSING
            points = np.tile(self.at, (len(stretches), 1))
            points[:, self.real] += np.outer(stretches, self.direction)
            return points.clip(*context.walls)
        if self.phase == _MEASURING:
            points, here = np.tile(self.at, (len(_LADDER), 1)), self.at[self.real]
            points[:, self.real] += np.outer(
                _LADDER, np.where(here < 0.5, 1, -1) * context.uniform(len(here))
            )
            return points
        offsets = self._offsets_along_curvature(context)
        if offsets is None:
            offsets = self._offsets_along_axes(context)
        points = np.tile(self.at, (len(offsets) + (self.phase == _STARTING), 1))
        points[: len(offsets), self.real] += offsets
        return points

    def _offsets_along_axes(self, context: SearchContext) -> Floats:
        size, here = _CENTRAL_STEP if self.central else _FORWARD_STEP, self.at[self.real]
        size = max(size, min(0.3 * self.noise**0.5, 0.02))
        ahead = np.where(here + size <= context.walls[1], size, -size)
        behind = np.where((here - size >= context.walls[0]) & (ahead > 0), -size, 2 * ahead)
        self.axes = np.zeros((0, 0))
        return np.vstack((np.diag(ahead), np.diag(behind))) if self.central else np.diag(ahead)

    def _offsets_along_curvature(self, context: SearchContext) -> Floats | None:
        """Probes along a narrow valley are not swamped by its steep sides. None near a wall."""
        if not 1 < len(self.inverse_hessian) <= LARGEST_ROTATED:
            return None
        softness, axes = np.linalg.eigh(self.inverse_hessian)
        if not softness[0] > 0:
            return None
        fall = 1e-6 * self.recent_gain / self.unit * (100 if self.central else 1)
        visible = 100 * self.noise if self.noise > _LEAST_NOISE else _LEAST_NOISE
        floor = visible * abs(self._height(self.level)) / self.unit
        offsets = (
            axes * np.sqrt(softness * max(fall, floor)).clip(1e-14, max(1e-3, min(self.noise**0.5, 0.02)))
        ).T
        reach, here = abs(offsets).max(axis=0), self.at[self.real]
        if (here - reach < context.walls[0]).any() or (here + reach > context.walls[1]).any():
            return None
        self.axes = axes
        return np.vstack((offsets, -offsets)) if self.central else offsets

    def update(self, context: SearchContext) -> None:
        if self.phase == _STEPPING:
            self._step(context)
        elif self.phase == _MEASURING:
            self._measure_noise()
        else:
            self._aim(context)
        if self.is_over and (self.was_polishing or self.has_led):
            self.polished = self.at.copy()

    def _height(self, scores: Floats) -> Floats:
        """The violation while the point is infeasible, and then the value."""
        return scores[..., VIOLATION if self.level[VIOLATION] > 0 else VALUE]

    def _doubt_slope(self) -> None:
        """Measure it again, from both sides and with steps to suit the noise, or else give up."""
        self.is_over = bool(self.has_measured or self.level[VIOLATION] == math.inf)
        self.has_measured, self.misses, self.phase, self.moved = True, 0, _MEASURING, 0 * self.moved

    def _measure_noise(self) -> None:
        """On a smooth function, a step ten times as long changes the value ten times as much."""
        height = float(self._height(self.level))
        changes = self._height(self.scores) - height
        oddities = abs(changes[:-1] - changes[1:] / 10)[changes[:-1] != 0][:3]
        former, noise = (
            self.noise,
            float(oddities.max() / abs(height)) if len(oddities) and height else math.inf,
        )
        if noise < 1:
            self.noise = noise if noise > 1e-13 else _LEAST_NOISE
        self.is_over = not noise < 1e-2 or (self.central and self.noise < 10 * former)
        self.central, self.phase = True, _PROBING

    def _measure_gradient(self) -> Floats:
        count = len(self.real)
        rows = np.arange(count * (1 + self.central))
        moves = (self.points[rows] - self.at)[:, self.real]
        offsets = (moves @ self.axes if len(self.axes) else moves)[rows, rows % count]
        slopes = (self._height(self.scores[rows]) - self._height(self.level)) / offsets
        if self.central:  # the slope of the parabola through the three points
            a, b = offsets[:count], offsets[count:]
            slopes = (slopes[:count] * b - slopes[count:] * a) / (b - a)
        slopes[~np.isfinite(slopes)] = 0.0
        self.unit = self.unit or float(abs(slopes).max())  # so that no product of slopes overflows
        return (self.axes @ slopes if len(self.axes) else slopes) / self.unit

    def _aim(self, context: SearchContext) -> None:
        if self.phase == _STARTING:
            self.level = self.scores[-1].copy()
        gradient = self._measure_gradient()
        here = self.at[self.real]
        free = ~(
            ((here <= context.walls[0]) & (gradient > 0)) | ((here >= context.walls[1]) & (gradient < 0))
        )
        self._learn_curvature((gradient - self.gradient) * (free | (self.moved != 0)))
        self.gradient, self.phase = gradient, _STEPPING
        downhill = -gradient * free
        if len(self.inverse_hessian):
            self.direction = (self.inverse_hessian @ downhill) * free
            self.direction *= min(1.0, 0.5 * len(here) ** 0.5 / np.linalg.norm(self.direction))
        else:
            self.direction = downhill * (self.step_length / abs(downhill).max())
        if not (np.isfinite(self.direction).all() and self.direction.any()):
            self.gradient = np.nan_to_num(gradient)
            self._doubt_slope()
            self.is_over |= bool(np.isfinite(gradient).all() and gradient.any())  # it is in a corner

    def _learn_curvature(self, change: Floats) -> None:
        moved, curvature = self.moved, self.moved @ change
        if not curvature > 1e-10 * np.linalg.norm(moved) * np.linalg.norm(change):
            return
        if not len(self.inverse_hessian):
            self.inverse_hessian = np.eye(len(moved)) * (moved @ moved / curvature)
        bent = self.inverse_hessian @ change
        # BFGS by itself is slow to lengthen steps that are too short.
        if (shortfall := min(float(curvature / (change @ bent)), 10.0)) > 1:
            self.inverse_hessian *= shortfall
            bent *= shortfall
        cross = np.outer(moved, (1 + change @ bent / curvature) / 2 * moved - bent) / curvature
        self.inverse_hessian += cross + cross.T

    def _step(self, context: SearchContext) -> None:
        best = ranking(self.scores)[0]
        gain = lead(key(self.scores[best]), key(self.level))
        if not gain:
            self.misses += 1
            self.direction = self.direction * (0.1 if self.misses == 1 else 0.003)
            if self.misses > 2:
                self._doubt_slope()
            return
        self.moved = (self.points[best] - self.at)[self.real]
        self.step_length = float(abs(self.moved).max())
        self.at, self.level = self.points[best].copy(), self.scores[best].copy()
        self.phase, self.misses = _PROBING, 0
        if gain == math.inf:  # just become feasible: the slopes so far were of the violation
            self.inverse_hessian, self.moved, self.unit, gain = np.zeros((0, 0)), 0 * self.moved, 0.0, 0.0
        self.recent_gain = max(gain, 0.5 * self.recent_gain)
        behind = lead(context.best_score, key(self.level))
        self.is_over = self.recent_gain < 1e-2 * behind or self.step_length < 1e-15
