"""The evaluations near the point at which a fit's local search stands, and the model that they give.

A point's *response* is its row of `Responses.table`: its sum of squares, its residuals or their sketch, and
any constraints' margins. A *move* is a change of the real variables, each in units of its `scales`.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.auto.fitting import least_squares
from ppso_mpi.algorithms.auto.fitting.least_squares import Box
from ppso_mpi.algorithms.auto.fitting.local_model import LocalModel
from ppso_mpi.algorithms.auto.fitting.regression import Regression, Roughness, regress
from ppso_mpi.algorithms.auto.fitting.spacing import Probes
from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.methods.method import Method
from ppso_mpi.algorithms.auto.methods.quadratic import squared_lengths
from ppso_mpi.algorithms.auto.methods.state import array, score
from ppso_mpi.problem.misfit import SKETCH_LENGTH
from ppso_mpi.problem.responses import Responses
from ppso_mpi.swarm.scores import VIOLATION, Floats, Ints

SUM_OF_SQUARES = 0  # its place in a response

# How many points are kept.
_POINTS_PER_VARIABLE = 6
_GENERATIONS = 6
_MOST_POINTS = 120  # unless that leaves fewer than this many for each variable:
_FEWEST_POINTS_PER_VARIABLE = 2

_SAME_POINT = 1e-14  # in sides of the cube. Leaving the cube and entering it again may change the last bit
_LARGEST_SUM = 1e250  # of squares. A point with a greater one tells nothing of the others
# Nor does one whose change is more than both of these.
_EXPLODED_CHANGE = 100.0  # times the residuals' length
_EXPLODED_SECANT = 1e3  # times what the median point would give at that distance
_LEAST_EFFECT = 0.01  # as a share of the residuals' length, of the points that this is the median of
_FURTHEST = 1e4  # move, to a point that a model is fitted to
# A variable's unit is the greater of these multiples, but at most a side of the cube.
_SCALE_PER_SIZE = 7.0  # of its value
_SCALE_PER_EFFECT = 30.0  # of the change by which it alone would move the residuals by their own length
_FASTEST_RESCALING = 3.0  # factor in one generation
_SMALLEST_SCALE = 1e-30
_ZERO_SIZE = 1e-15  # in sides of the cube
# A probe that a format with few digits rounds away is stretched, and tried again.
_ROUNDED_STRETCH = 2
_MOST_STRETCHES = 30


def capacity(variables: int, width: int) -> int:
    """Return how many points a model is fitted to, if the search evaluates `width` at a time."""
    wanted = min(max(_POINTS_PER_VARIABLE * (variables + 1), _GENERATIONS * width), _MOST_POINTS)
    return max(wanted, _FEWEST_POINTS_PER_VARIABLE * (variables + 1))


def _has_exploded(moves: Floats, changes: Floats, residuals: Floats) -> NDArray[np.bool_]:
    """Return at which points the model has grown beyond any polynomial."""
    squared_changes = squared_lengths(changes)
    squared_secants = squared_changes / (squared_lengths(moves) + 1e-300)
    sum_of_squares = residuals @ residuals
    has_effect = squared_changes > _LEAST_EFFECT**2 * sum_of_squares  # unlike a move along a flat valley
    if not has_effect.any():
        return has_effect
    median = np.quantile(squared_secants[has_effect], 0.5, method="lower")
    is_steep = squared_secants > _EXPLODED_SECANT**2 * median
    return is_steep & (squared_changes > _EXPLODED_CHANGE**2 * sum_of_squares)


@dataclass
class Neighbourhood(Method):
    """A method that stands at one point, and keeps the nearest evaluations of all methods."""

    needs_residuals = True
    sees_all = True

    residual_count: int = 0  # in a response
    responses: Floats = array(0, 0)  # of the generation
    real_axes: Ints = array(0, dtype=int, stored_as="real")  # the variables that it moves
    point: Floats = array(0, stored_as="at")  # the present iterate
    point_score: Floats = score(stored_as="level")
    response: Floats = array(0)  # of that point
    scales: Floats = array(0)  # the unit of each real variable's moves, in sides of the cube
    near_points: Floats = array(0, 0)  # a row that is not in use is NaN
    near_responses: Floats = array(0, 0)
    jitter: float = 0.0  # see `Roughness`
    curvature: float = 0.0
    remainder: float = 0.0

    @staticmethod
    def most_floats(dimensions: int, width: int) -> int:
        return (capacity(dimensions, width) + 3 * dimensions + 10) * SKETCH_LENGTH

    # Responses.

    def take_responses(self, context: SearchContext, numbers: Ints, responses: Responses) -> None:
        """Note the responses in the generation's table. Those of a failed point may have no columns."""
        rows = self.response_rows(context, responses)
        columns = rows.shape[1]
        if columns > self.responses.shape[1] or len(self.responses) != len(self.points):
            self.responses = np.full((len(self.points), columns), math.nan)
        if columns == self.responses.shape[1]:
            self.responses[numbers - self.first_number] = rows

    def response_rows(self, context: SearchContext, responses: Responses) -> Floats:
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

    def misfit_noise(self, jitter: float, sum_of_squares: float) -> float:
        """Return the standard deviation that a jitter of this length gives such a sum of squares."""
        return 2 * jitter * math.sqrt(sum_of_squares / max(self.residual_count, 1))

    # Keeping points.

    def observe(self, context: SearchContext, points: Floats, scores: Floats, responses: Responses) -> None:
        """Keep the other methods' points, where they are near. Its own wait until it has moved."""
        if not responses.values.size:
            return
        is_new = scores[:, VIOLATION] < math.inf
        if self.told < len(self.points):
            for own in self.points[: self.asked]:
                is_new &= abs(points - own).max(axis=1) > _SAME_POINT
        if is_new.any():
            rows = self.response_rows(context, responses)
            self.remember(context, context.snapped(points[is_new]), rows[is_new])

    def remember(self, context: SearchContext, points: Floats, responses: Floats) -> None:
        """Put these evaluations in the places of any that are further from the present iterate."""
        if not len(self.near_points):
            size = capacity(int((context.resolution == 0).sum()), context.local_width)
            self.near_points = np.full((size, context.dimensions), math.nan)
            self.near_responses = np.zeros((size, responses.shape[1]))
        is_usable = np.isfinite(responses).all(axis=1) & (responses[:, SUM_OF_SQUARES] < _LARGEST_SUM)
        rows = np.flatnonzero(is_usable)
        size = len(self.near_points)
        distances = self._squared_distances(context, np.vstack((self.near_points, points[rows])))
        order = np.argsort(distances, kind="stable")
        nearest, furthest = order[:size], order[size:]  # the new points are numbered from `size`
        entering = rows[nearest[nearest >= size] - size]
        leaving = furthest[furthest < size]
        self.near_points[leaving] = points[entering]
        self.near_responses[leaving] = responses[entering]

    def _squared_distances(self, context: SearchContext, points: Floats) -> Floats:
        """Return those from the iterate. Other discrete values are infinitely far, and empty rows NaN."""
        if self.point_score[VIOLATION] == math.inf:  # there is no iterate
            return squared_lengths(points - context.best)
        distances = squared_lengths(self.moves_to(points))
        if len(self.real_axes) < context.dimensions:
            is_other = (context.cells(points) != context.cells(self.point)).any(axis=1)
            distances[is_other & ~np.isnan(distances)] = math.inf
        return distances

    # Moves.

    def moves_to(self, points: Floats) -> Floats:
        """Return the move from the iterate to one point, or to each of several."""
        return (points - self.point)[..., self.real_axes] / self.scales

    def displaced(self, context: SearchContext, moves: Floats) -> Floats:
        """Return the point that each move leads to, as it will be evaluated."""
        points = np.tile(self.point, (len(moves), 1))
        points[:, self.real_axes] += moves * self.scales
        return context.snapped(points.clip(*context.bounds))

    def box_of_moves(self, context: SearchContext) -> Box:
        """Return the least and the greatest move that stay within the bounds."""
        low, high = context.bounds
        position = self.point[self.real_axes]
        return (low - position) / self.scales, (high - position) / self.scales

    def probe_points(self, context: SearchContext, probes: Probes, count: int, origin: Floats) -> Floats:
        """Return `count` probes around the move `origin`, each turned round if it would pass a bound."""
        moves = probes.chosen(context.normal(count, len(self.real_axes)))
        low, high = self.box_of_moves(context)

        def overshoot(targets: Floats) -> Floats:
            return abs(targets - targets.clip(low, high)).sum(axis=1, keepdims=True)

        moves = np.where(overshoot(origin - moves) < overshoot(origin + moves), -moves, moves)
        for _ in range(_MOST_STRETCHES):
            targets = origin + moves
            targets = np.where((targets < low) | (targets > high), origin - moves, targets).clip(low, high)
            points = self.displaced(context, targets)
            is_rounded_away = 4 * squared_lengths(self.moves_to(points) - targets) > squared_lengths(moves)
            if not is_rounded_away.any():
                break
            moves[is_rounded_away] *= _ROUNDED_STRETCH
        return points

    def rescale(self, context: SearchContext, model: LocalModel | None = None) -> None:
        """Choose each variable's unit: the side of the cube, unless that dwarfs its value and its effect.

        So the width of loose bounds does not decide the steps. With no model, as at a start, only the values
        are known.
        """
        sizes = context.sizes(self.point)[self.real_axes]
        scales = _SCALE_PER_SIZE * sizes
        if model is None:
            scales[sizes < _ZERO_SIZE] = 1.0
        else:
            slopes = np.linalg.norm(model.jacobian, axis=0) / self.scales
            scales = np.maximum(scales, _SCALE_PER_EFFECT * math.sqrt(self.sum_of_squares) / slopes)
            scales = scales.clip(self.scales / _FASTEST_RESCALING, self.scales * _FASTEST_RESCALING)
        self.scales = np.nan_to_num(scales, nan=1.0).clip(_SMALLEST_SCALE, 1.0)

    # The model.

    def local_model(self, context: SearchContext) -> LocalModel | None:
        """Fit a model to the kept points, or return None if they are too few."""
        distances = self._squared_distances(context, self.near_points)
        is_apart = abs(self.near_points - self.point).max(axis=1) > 0
        rows = np.flatnonzero(is_apart & (distances < _FURTHEST**2))
        if len(rows) < len(self.real_axes):
            return None
        rows = rows[np.argsort(distances[rows], kind="stable")]
        moves = self.moves_to(np.vstack((self.point, self.near_points[rows])))
        changes = np.vstack((self.response, self.near_responses[rows]))
        self.residuals_in(changes)[:] = context.reweighted(self.residuals_in(changes))
        residuals = self.residuals_in(changes[0]).copy()
        changes -= changes[0].copy()
        # |r + e|^2 - |r|^2 - |e|^2 is 2 r . e, whose slopes are the true gradient even if e is a sketch.
        products = (changes[:, SUM_OF_SQUARES] - squared_lengths(self.residuals_in(changes))) / 2
        changes[:, :-1] = changes[:, 1:]
        changes[:, -1] = products
        is_tame = ~_has_exploded(moves, changes[:, : self.residual_count], residuals)
        moves = moves[is_tame]
        changes = changes[is_tame]
        try:
            regression = regress(
                moves, changes, residuals, Roughness(self.jitter, self.curvature, self.remainder)
            )
        except np.linalg.LinAlgError:
            return None
        if not np.isfinite(regression.slopes).all():
            return None
        self.jitter, self.curvature, self.remainder = regression.roughness
        residuals = least_squares.finite(residuals)
        self._correct_regression(context, regression, residuals)
        margins = self.response[1 + self.residual_count :]
        return LocalModel(regression, residuals, margins, self.box_of_moves(context))

    def _correct_regression(self, context: SearchContext, regression: Regression, residuals: Floats) -> None:
        """Change the regression in place, where a subclass knows better."""
