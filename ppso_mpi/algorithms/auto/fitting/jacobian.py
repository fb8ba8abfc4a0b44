"""Measuring the Jacobian of a fit's residuals by finite differences, through rounding and failures.

A point's *response* is its sum of squares, its residuals or their sketch, any constraints' margins, and the
number of those.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.auto.fitting import least_squares
from ppso_mpi.algorithms.auto.methods.method import Method, SearchContext, array, score
from ppso_mpi.problem.misfit import SKETCH_LENGTH
from ppso_mpi.swarm.scores import Floats, Ints, key

_FIRST_STEP, _LEAST_STEP, _MOST_STEP = 1e-4, 1e-7, 0.05
_CENTRAL_STRETCH = 5.0  # a central difference has less error from curvature, so it can be longer


@dataclass
class JacobianMethod(Method):
    """A method that stands at one point, and keeps a linear model of the responses there."""

    needs_responses = True

    responses: Floats = array(0, 0)  # of the generation
    real: Ints = array(0, dtype=int)  # the variables that it moves
    at: Floats = array(0)
    level: Floats = score()
    response: Floats = array(0)
    jacobian: Floats = array(0, 0)  # of all of the response but its first entry
    bias: Floats = array(0)  # added to a sketch, so that it gives the true gradient
    is_fresh: bool = False  # whether the Jacobian was measured at `at`
    differences: Floats = array(0)  # the step of each variable; negative to go the other way
    is_central: bool = False
    noise: float = -1.0  # the length of the residuals' rounding error; negative until measured
    ruler: float = 1e-7  # the spacing at which that is looked for
    # The best point at which it has measured a Jacobian, for the standard errors and for scans.
    kept_at: Floats = array(0)
    kept_level: Floats = score()
    kept_residuals: Floats = array(0)
    kept_jacobian: Floats = array(0, 0)
    kept_factor: Floats = array(0, 0)
    kept_offset: Floats = array(0)
    kept_changes: Floats = array(0)  # of the residuals, in each difference
    kept_error: Floats = array(0)  # of each column, as a share of its length

    def restart(self, context: SearchContext) -> None:
        self.real, self.is_central = np.flatnonzero(context.grain == 0), False
        usual = np.median(abs(self.differences)) if self.restarts else _FIRST_STEP
        self.differences = np.full(len(self.real), usual)

    def take_responses(self, numbers: Ints, responses: Floats) -> None:
        if responses.shape[1] > self.responses.shape[1] or len(self.responses) != len(self.points):
            self.responses = np.full((len(self.points), responses.shape[1]), math.nan)
        if responses.shape[1] == self.responses.shape[1]:
            self.responses[numbers - self.first_number] = responses

    def jitter(self, total: float) -> float:
        """The deviation that the noise gives such a sum of squares, as a share of it."""
        return 2 * max(self.noise, 0.0) / math.sqrt(max(len(self.bias), 1) * total + 1e-300)

    def moved(self, context: SearchContext, origin: Floats, moves: Floats) -> Floats:
        points = np.tile(origin, (len(moves), 1))
        points[:, self.real] += moves
        return context.snapped(points.clip(*context.walls))

    def room(self, context: SearchContext, origin: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest move."""
        return context.walls[0] - origin[self.real], context.walls[1] - origin[self.real]

    def model(self, response: Floats) -> tuple[Floats, Floats, tuple[Floats, Floats]]:
        """With this response at its origin: the triangular form of the residuals, and the margins' model."""
        count = len(self.bias)
        factor, offset = least_squares.triangular(self.jacobian[:count], response[1 : 1 + count] + self.bias)
        return factor, offset, (response[1 + count : -1], self.jacobian[count:-1])

    def stencil(self, context: SearchContext, origin: Floats) -> Floats:
        """The steps vary a little, since a repeated point would be looked up, and come with no residuals."""
        (low, high), steps = (
            self.room(context, origin),
            self.differences * (1 + 0.2 * context.uniform(len(self.real))),
        )
        for _ in range(12):  # a format with few digits may round a step away
            steps = np.where((low <= steps) & (steps <= high), steps, -steps)
            points = self.moved(context, origin, np.diag(steps))
            is_lost = abs((points - origin)[:, self.real].diagonal()) < abs(steps) / 4
            if not is_lost.any():
                break
            steps[is_lost] = (4 * steps[is_lost]).clip(-0.5, 0.5)
        if not self.is_central:
            return points
        behind = np.where((low <= -steps) & (-steps <= high), -steps, 2 * steps)
        return np.vstack((points, self.moved(context, origin, np.diag(behind))))

    def measure_jacobian(self, first_row: int) -> None:
        """From the generation's stencil around `at`, which begins at that row."""
        d, count = len(self.real), len(self.response) - 2 - int(self.response[-1])
        moves, changes = (
            (self.points[first_row:] - self.at)[:, self.real],
            self.responses[first_row:] - self.response,
        )
        steps = moves[np.arange(len(moves)), np.arange(len(moves)) % d]
        sizes = np.linalg.norm(changes[:, 1 : 1 + count], axis=1)
        changes[:, 0] = (changes[:, 0] - sizes**2) / 2  # the residuals times their change
        slopes, order = changes / steps[:, None], len(moves) // d
        if order == 2:  # the slope of the parabola through the three points
            a, b = steps[:d, None], steps[d:, None]
            central = (slopes[:d] * b - slopes[d:] * a) / (b - a)
            slopes = np.where(
                np.isfinite(central), central, np.where(np.isnan(slopes[:d]), slopes[d:], slopes[:d])
            )
        has_failed = np.logical_not(np.isfinite(slopes).all(axis=1))
        slopes[has_failed] = 0.0
        self.jacobian, self.bias, self.is_fresh = slopes[:, 1:].T.copy(), np.zeros(count), True
        columns, residuals = self.jacobian[:count], self.response[1 : 1 + count]
        if count == SKETCH_LENGTH:
            self.bias = np.linalg.lstsq(columns.T, slopes[:, 0] - residuals @ columns, rcond=1e-9)[0].astype(
                float
            )
        steps, sizes = abs(steps[:d]), np.nan_to_num(np.fmax(sizes[:d], sizes[-d:]))
        errors = np.maximum(10 * steps**order, max(self.noise, 0) / (sizes + 1e-300))
        # At the same minimum, a point that is better only by rounding must not displace a better Jacobian.
        is_better = (
            errors.max() <= self.kept_error.max()
            if self._is_at_kept
            else key(self.level) <= key(self.kept_level)
        )
        if is_better and not has_failed.any():
            self.kept_at, self.kept_level = self.at.copy(), self.level.copy()
            self.kept_jacobian, self.kept_residuals = columns.copy(), residuals.copy()
            self.kept_factor, self.kept_offset, _ = self.model(self.response)
            self.kept_changes, self.kept_error = sizes, errors
        self._size_differences(sizes / steps, has_failed)

    @property
    def _is_at_kept(self) -> bool:
        return bool(len(self.kept_at) and abs(self.at - self.kept_at).max() < 3e-4)

    def _size_differences(self, slopes: Floats, has_failed: NDArray[np.bool_]) -> None:
        """Long enough to rise above the noise, and no longer. After a failure, on the other side."""
        sizes = wanted = abs(self.differences)
        if self.noise >= 0:
            wanted = np.sqrt(0.1 * self.noise / slopes) * (_CENTRAL_STRETCH if self.is_central else 1)
        wanted = np.where(slopes > 0, wanted, 30 * sizes).clip(_LEAST_STEP, _MOST_STEP)
        self.differences = np.sign(self.differences) * np.where(has_failed, -sizes, wanted)

    def use_central_differences(self) -> bool:
        """False if they are in use already, or the values are too exact for them to help."""
        if self.is_central or abs(self.differences).max() < 10 * _LEAST_STEP:
            return False
        self.is_central, self.differences = (
            True,
            (_CENTRAL_STRETCH * self.differences).clip(-_MOST_STEP, _MOST_STEP),
        )
        return True

    def noise_probes(self, context: SearchContext) -> Floats:
        inwards = np.where(self.at[self.real] < 0.5, 1, -1) * (0.5 + context.uniform(len(self.real)) / 2)
        return self.moved(context, self.at, np.outer((1, 2), self.ruler * inwards))

    def measure_noise(self) -> bool:
        """Over so short a distance, a second difference is all noise. False if it must be tried again."""
        count = len(self.bias)
        first, second = np.nan_to_num(self.responses - self.response)[:, 1 : 1 + count]
        if np.count_nonzero(second) < count / 2 and self.ruler < 3e-4:  # it is rounded away
            self.ruler *= 100 if self.ruler < 1e-6 else 20
            return False
        if np.isfinite(self.responses).all() or self.noise < 0:
            self.noise = float(np.linalg.norm(second - 2 * first)) / 3**0.5
        if self._is_at_kept and len(self.kept_changes):  # it may have been kept before the noise was known
            self.kept_error = np.maximum(self.kept_error, self.noise / (self.kept_changes + 1e-300))
        self._size_differences(
            np.linalg.norm(self.jacobian[:count], axis=0), np.zeros(len(self.real), dtype=bool)
        )
        return True
