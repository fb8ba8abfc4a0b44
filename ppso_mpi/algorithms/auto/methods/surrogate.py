"""A local stand-in for the objective and its constraints, fitted to the nearest known points."""

import math
from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.auto.methods import quadratic
from ppso_mpi.algorithms.auto.methods.quadratic import LinearLimits, Quadratic
from ppso_mpi.swarm.scores import Floats, Ints, scored

_MOST_MARGINS = 24  # that are modelled
_CLOSE_DIVISOR = 3  # the nearest third of the points decide which margins matter, and measure their errors
_CONSTRAINED_WEIGHT_POWER = 3  # with constraints, near points count for more still
_LEAST_ERROR = 1e-7  # of a margin's model, in that margin's unit


class Frame(NamedTuple):
    """White coordinates, in which the search distribution is a unit ball at 0."""

    centre: Floats
    whitening: Floats
    colouring: Floats  # the inverse of `whitening`

    def whiten(self, points: Floats) -> Floats:
        return (points - self.centre) @ self.whitening

    def colour(self, white: Floats) -> Floats:
        return self.centre + white @ self.colouring


class Surrogate(NamedTuple):
    """Quadratic models of the objective and of some constraints' margins, in white coordinates."""

    frame: Frame
    objective: Quadratic
    margins: list[Quadratic]  # of the constraints that are nearest to being broken
    margin_units: Floats  # in which each margin is modelled
    margin_errors: Floats  # of the margins' models, at the nearest points

    @property
    def shape(self) -> Floats:
        """The matrix of the objective's model, in the cube's coordinates."""
        return self.frame.whitening @ self.objective.matrix @ self.frame.whitening.T

    def scores(self, points: Floats) -> Floats:
        """Predict the points' scores. Their values are in the model's own scale."""
        white = self.frame.whiten(points)
        violations = (unit * margin(white).clip(0) for margin, unit in zip(self.margins, self.margin_units))
        return scored(self.objective(white), sum(violations, 0.0))

    def optima(self, bounds: tuple[float, float], radius: float) -> Floats:
        """Return the best point within `radius`. With constraints, also the best that clears their error."""
        low, high = bounds
        if self.margins:
            cautious = [
                margin._replace(constant=margin.constant + error)
                for margin, error in zip(self.margins, self.margin_errors)
            ]
            steps = [self._bounded_step(margins, bounds, radius) for margins in (self.margins, cautious)]
        else:
            step = self.objective.minimum_within(radius)
            point = self.frame.colour(step)
            if point.min() < low or point.max() > high:
                step = self._bounded_step([], bounds, radius)
            steps = [step]
        points = self.frame.colour(np.array(steps)).clip(low, high)
        return points[np.isfinite(points).all(axis=1)]

    def _bounded_step(self, margins: list[Quadratic], bounds: tuple[float, float], radius: float) -> Floats:
        """Return the objective's minimum under these margins and the cube's bounds, in white coordinates."""
        low, high = bounds
        centre, _, colouring = self.frame
        sides = LinearLimits(np.vstack((colouring, -colouring)), np.append(high - centre, centre - low))
        return quadratic.constrained_minimum(self.objective, margins, sides, radius)


def fit(
    points: Floats,
    values: Floats,
    margins: Floats,
    frame: Frame,
    count: int,
    shape: Floats | None = None,
    refinements: int = 0,
) -> Surrogate | None:
    """Fit a surrogate to the `count` points nearest to the frame's centre. None if they cannot bear one.

    Given the `shape` of an earlier surrogate, it does not fit the products of the variables afresh. The
    objective's model may then be improved by some `refinements`.
    """
    white = frame.whiten(points)
    squared_distances = quadratic.squared_lengths(white)
    nearest = squared_distances.argsort(kind="stable")[:count]
    white = white[nearest]
    margins = margins[nearest]
    heights = values[nearest] - values[nearest].min()
    lower_quartile = np.sort(heights)[len(heights) // 4]
    if not 0 < lower_quartile < math.inf:
        return None
    heights /= lower_quartile

    close_count = max(len(nearest) // _CLOSE_DIVISOR, 2)
    active, units = active_margins(margins[:close_count])
    weights = (1 + squared_distances[nearest] / white.shape[1]) ** -0.5  # near points count for more
    if len(active):
        weights **= _CONSTRAINED_WEIGHT_POWER
    else:  # high values count by their relative error
        weights /= 1 + heights
    scaled_margins = margins[:, active] / units
    white_shape = None if shape is None else frame.colouring @ shape @ frame.colouring.T
    models = quadratic.fit(white, np.column_stack((heights, scaled_margins)), weights, white_shape)
    if not models:
        return None

    objective, *margin_models = models
    if shape is not None and refinements:
        objective = quadratic.refined(objective, white, heights, weights, refinements)
    errors = [
        np.median(abs(model(white[:close_count]) - seen[:close_count])) + _LEAST_ERROR
        for model, seen in zip(margin_models, scaled_margins.T)
    ]
    return Surrogate(frame, objective, margin_models, units, np.array(errors))


def active_margins(margins: Floats) -> tuple[Ints, Floats]:
    """Return the columns that come within their own range of 0, nearest first, and those ranges."""
    ranges = np.ptp(margins, axis=0)
    nearness = margins.max(axis=0) / np.where(ranges > 0, ranges, math.nan)
    count = min(np.count_nonzero(nearness > -1), _MOST_MARGINS)
    active = np.argsort(-nearness, kind="stable")[:count]
    return active, ranges[active]
