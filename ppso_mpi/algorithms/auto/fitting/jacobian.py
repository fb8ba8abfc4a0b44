"""Measuring the Jacobian of a fit's residuals by finite differences, through rounding and failures.

A point's *response* is its row of `Responses.table`: its sum of squares, its residuals or their sketch, and
any constraints' margins.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.auto.fitting import least_squares
from ppso_mpi.algorithms.auto.fitting.least_squares import Box, LinearModel
from ppso_mpi.algorithms.auto.methods.bfgs import central_slopes
from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.methods.method import Method
from ppso_mpi.algorithms.auto.methods.state import array, scalar, score
from ppso_mpi.problem.misfit import SKETCH_LENGTH
from ppso_mpi.problem.responses import Responses
from ppso_mpi.swarm.scores import Floats, Ints, key

SUM_OF_SQUARES = 0  # its place in a response

# The lengths of differences, in sides of the cube.
_FIRST_DIFFERENCE = 1e-4
_SHORTEST_DIFFERENCE = 1e-7
_LONGEST_DIFFERENCE = 0.05
_SHORTEST_WORTH_CENTRAL = 10 * _SHORTEST_DIFFERENCE
_CENTRAL_STRETCH = 5.0  # a central difference has less error from curvature, so it can be longer
_FLAT_STRETCH = 30  # of a difference that changed nothing
_DIFFERENCE_VARIATION = 0.2  # at random, as a share of the length
# A difference that a format with few digits rounds away is stretched, and tried again.
_ROUNDED_STRETCH = 4
_MOST_STRETCHES = 12
_LONGEST_STRETCHED = 0.5

_CURVATURE = 10  # that is assumed: a slope changes by this many times itself across the cube
_SAME_MINIMUM_DISTANCE = 3e-4
_SKETCH_RCOND = 1e-9

# The spacing at which noise is looked for. It widens while rounding hides the change.
_FIRST_NOISE_SPACING = 1e-7
_FIRST_WIDENING = 100
_LATER_WIDENING = 20
_WIDE_NOISE_SPACING = 3e-4  # from here on it widens no more

_UNMEASURED = -1.0


@dataclass
class JacobianMethod(Method):
    """A method that stands at one point, and keeps a linear model of the responses there."""

    needs_residuals = True

    residual_count: int = 0  # in a response
    responses: Floats = array(0, 0)  # of the generation
    real_axes: Ints = array(0, dtype=int, stored_as="real")  # the variables that it moves
    point: Floats = array(0, stored_as="at")  # the present iterate
    point_score: Floats = score(stored_as="level")
    response: Floats = array(0)  # of that point
    jacobian: Floats = array(0, 0)  # of the residuals, and below them of the margins
    sketch_correction: Floats = array(0, stored_as="bias")  # added to a sketch, to give the true gradient
    is_jacobian_fresh: bool = scalar(False, stored_as="is_fresh")  # whether it was measured at `point`
    differences: Floats = array(0)  # the length for each variable; negative to go the other way
    is_central: bool = False  # whether differences are taken on both sides
    noise: float = _UNMEASURED  # the length of the residuals' rounding error
    noise_spacing: float = scalar(_FIRST_NOISE_SPACING, stored_as="ruler")
    # The best point at which it has measured a Jacobian, for the standard errors and for scans.
    kept_point: Floats = array(0, stored_as="kept_at")
    kept_score: Floats = score(stored_as="kept_level")
    kept_residuals: Floats = array(0)
    kept_jacobian: Floats = array(0, 0)  # of the residuals alone
    kept_factor: Floats = array(0, 0)  # see `LinearModel`
    kept_offset: Floats = array(0)
    kept_changes: Floats = array(0)  # the length of the residuals' change in each difference
    kept_error: Floats = array(0)  # of each column, as a share of its length

    def restart(self, context: SearchContext) -> None:
        self.real_axes = np.flatnonzero(context.resolution == 0)
        self.is_central = False
        usual = np.median(abs(self.differences)) if self.restarts else _FIRST_DIFFERENCE
        self.differences = np.full(len(self.real_axes), usual)

    def take_responses(self, numbers: Ints, responses: Responses) -> None:
        """Note the responses in the generation's table. Those of a failed point may have no columns."""
        rows = self.response_rows(responses)
        columns = rows.shape[1]
        if columns > self.responses.shape[1] or len(self.responses) != len(self.points):
            self.responses = np.full((len(self.points), columns), math.nan)
        if columns == self.responses.shape[1]:
            self.responses[numbers - self.first_number] = rows

    def response_rows(self, responses: Responses) -> Floats:
        """Return a response for each point, and note how many of its entries are residuals."""
        if responses.values.shape[1]:
            self.residual_count = responses.values.shape[1] - 1
        return responses.table()

    def residuals_in(self, responses: Floats) -> Floats:
        """Return the residuals of one response, or of each of several."""
        return responses[..., 1 : 1 + self.residual_count]

    @property
    def sum_of_squares(self) -> float:
        """That of the present iterate."""
        return float(self.response[SUM_OF_SQUARES])

    @property
    def is_noise_known(self) -> bool:
        return self.noise >= 0

    def relative_noise(self, sum_of_squares: float) -> float:
        """Return the deviation that the noise gives such a sum of squares, as a share of it."""
        return 2 * max(self.noise, 0.0) / math.sqrt(max(self.residual_count, 1) * sum_of_squares + 1e-300)

    def displaced(self, context: SearchContext, origin: Floats, moves: Floats) -> Floats:
        """Return the point that each move leads to from `origin`, as it will be evaluated."""
        points = np.tile(origin, (len(moves), 1))
        points[:, self.real_axes] += moves
        return context.snapped(points.clip(*context.bounds))

    def box_of_moves(self, context: SearchContext, origin: Floats) -> Box:
        """Return the least and the greatest move from `origin` that stay within the bounds."""
        low, high = context.bounds
        return low - origin[self.real_axes], high - origin[self.real_axes]

    def linear_model(self, response: Floats) -> LinearModel:
        """Return the model that the Jacobian gives around a point with this response."""
        count = self.residual_count
        residuals = self.residuals_in(response) + self.sketch_correction
        factor, offset = least_squares.triangular(self.jacobian[:count], residuals)
        return LinearModel(factor, offset, response[1 + count :], self.jacobian[count:])

    def stencil(self, context: SearchContext, origin: Floats) -> Floats:
        """Return the points of the finite differences around `origin`.

        Their lengths vary a little, since a repeated point would be looked up, and come with no residuals.
        """
        low, high = self.box_of_moves(context, origin)
        steps = self.differences * (1 + _DIFFERENCE_VARIATION * context.uniform(len(self.real_axes)))
        for _ in range(_MOST_STRETCHES):
            steps = np.where((low <= steps) & (steps <= high), steps, -steps)
            points = self.displaced(context, origin, np.diag(steps))
            actual_steps = (points - origin)[:, self.real_axes].diagonal()
            is_rounded_away = abs(actual_steps) < abs(steps) / _ROUNDED_STRETCH
            if not is_rounded_away.any():
                break
            stretched = _ROUNDED_STRETCH * steps[is_rounded_away]
            steps[is_rounded_away] = stretched.clip(-_LONGEST_STRETCHED, _LONGEST_STRETCHED)
        if not self.is_central:
            return points
        behind = np.where((low <= -steps) & (-steps <= high), -steps, 2 * steps)
        return np.vstack((points, self.displaced(context, origin, np.diag(behind))))

    def measure_jacobian(self, first_row: int) -> None:
        """Work out the Jacobian from the generation's stencil around `point`, which begins at that row."""
        d = len(self.real_axes)
        moves = (self.points[first_row:] - self.point)[:, self.real_axes]
        rows = np.arange(len(moves))
        steps = moves[rows, rows % d]
        changes = self.responses[first_row:] - self.response
        change_lengths = np.linalg.norm(self.residuals_in(changes), axis=1)
        # |r + e|^2 - |r|^2 - |e|^2 is 2 r . e, so this column's slopes become the true J^T r.
        changes[:, SUM_OF_SQUARES] = (changes[:, SUM_OF_SQUARES] - change_lengths**2) / 2
        slopes = changes / steps[:, None]
        order = len(moves) // d  # of the differences: 2 if they are central
        if order == 2:
            slopes = _two_sided_slopes(slopes, steps)
        has_failed = np.logical_not(np.isfinite(slopes).all(axis=1))
        slopes[has_failed] = 0.0
        self._set_jacobian(slopes)

        steps = abs(steps[:d])
        change_lengths = np.nan_to_num(np.fmax(change_lengths[:d], change_lengths[-d:]))
        truncation_errors = _CURVATURE * steps**order
        noise_errors = max(self.noise, 0) / (change_lengths + 1e-300)
        if not has_failed.any():
            self._keep_if_better(change_lengths, np.maximum(truncation_errors, noise_errors))
        self._resize_differences(change_lengths / steps, has_failed)

    def _set_jacobian(self, slopes: Floats) -> None:
        """Take a row of the response's slopes for each variable."""
        self.jacobian = slopes[:, 1:].T.copy()
        self.is_jacobian_fresh = True
        self.sketch_correction = np.zeros(self.residual_count)
        if self.residual_count == SKETCH_LENGTH:
            jacobian = self.jacobian[: self.residual_count]
            gradient_error = slopes[:, SUM_OF_SQUARES] - self.residuals_in(self.response) @ jacobian
            self.sketch_correction[:] = np.linalg.lstsq(jacobian.T, gradient_error, rcond=_SKETCH_RCOND)[0]

    def _keep_if_better(self, change_lengths: Floats, errors: Floats) -> None:
        """Keep the new Jacobian if it is at a better minimum, or is a more exact one of the same."""
        if self._is_at_kept_point:  # a point that is better only by rounding must not displace it
            is_better = bool(errors.max() <= self.kept_error.max())
        else:
            is_better = key(self.point_score) <= key(self.kept_score)
        if not is_better:
            return
        model = self.linear_model(self.response)
        self.kept_point = self.point.copy()
        self.kept_score = self.point_score.copy()
        self.kept_residuals = self.residuals_in(self.response).copy()
        self.kept_jacobian = self.jacobian[: self.residual_count].copy()
        self.kept_factor = model.factor
        self.kept_offset = model.offset
        self.kept_changes = change_lengths
        self.kept_error = errors

    @property
    def _is_at_kept_point(self) -> bool:
        return bool(len(self.kept_point) and abs(self.point - self.kept_point).max() < _SAME_MINIMUM_DISTANCE)

    def _resize_differences(self, column_lengths: Floats, has_failed: NDArray[np.bool_]) -> None:
        """Make each difference just long enough to rise above the noise. After a failure, turn it round."""
        present = abs(self.differences)
        wanted = present
        if self.is_noise_known:  # where the errors from noise and from curvature are equal
            wanted = np.sqrt(1 / _CURVATURE * self.noise / column_lengths)
            if self.is_central:
                wanted *= _CENTRAL_STRETCH
        wanted = np.where(column_lengths > 0, wanted, _FLAT_STRETCH * present)
        wanted = wanted.clip(_SHORTEST_DIFFERENCE, _LONGEST_DIFFERENCE)
        self.differences = np.sign(self.differences) * np.where(has_failed, -present, wanted)

    def switch_to_central_differences(self) -> bool:
        """Take differences on both sides. False if it does already, or the values are too exact to gain."""
        if self.is_central or abs(self.differences).max() < _SHORTEST_WORTH_CENTRAL:
            return False
        self.is_central = True
        stretched = _CENTRAL_STRETCH * self.differences
        self.differences = stretched.clip(-_LONGEST_DIFFERENCE, _LONGEST_DIFFERENCE)
        return True

    def noise_probes(self, context: SearchContext) -> Floats:
        """Return two points in line with `point`, evenly spaced and very near, for `measure_noise`."""
        sides = np.where(self.point[self.real_axes] < 0.5, 1, -1)
        inwards = sides * (0.5 + context.uniform(len(self.real_axes)) / 2)
        return self.displaced(context, self.point, np.outer((1, 2), self.noise_spacing * inwards))

    def measure_noise(self) -> bool:
        """Estimate the noise from the probes. False if they must be tried again, further apart.

        Over so short a distance, a second difference is all noise.
        """
        near, far = self.residuals_in(np.nan_to_num(self.responses - self.response))
        is_rounded_away = np.count_nonzero(far) < self.residual_count / 2
        if is_rounded_away and self.noise_spacing < _WIDE_NOISE_SPACING:
            is_first_try = self.noise_spacing == _FIRST_NOISE_SPACING
            self.noise_spacing *= _FIRST_WIDENING if is_first_try else _LATER_WIDENING
            return False
        if np.isfinite(self.responses).all() or not self.is_noise_known:
            self.noise = float(np.linalg.norm(far - 2 * near)) / 3**0.5
        if self._is_at_kept_point and len(self.kept_changes):  # it may be from before the noise was known
            self.kept_error = np.maximum(self.kept_error, self.noise / (self.kept_changes + 1e-300))
        column_lengths = np.linalg.norm(self.jacobian[: self.residual_count], axis=0)
        self._resize_differences(column_lengths, has_failed=np.zeros(len(self.real_axes), dtype=bool))
        return True


def _two_sided_slopes(slopes: Floats, steps: Floats) -> Floats:
    """Combine the slopes of both sides into central ones. Where one side has failed, take the other's."""
    central = central_slopes(slopes, steps[:, None])
    ahead, behind = np.split(slopes, 2)
    one_sided = np.where(np.isnan(ahead), behind, ahead)
    return np.where(np.isfinite(central), central, one_sided)
