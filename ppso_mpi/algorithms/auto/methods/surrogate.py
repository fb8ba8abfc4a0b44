"""A local stand-in for the objective and its constraints, fitted to the nearest known points."""

import math
from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.auto.methods import quadratic
from ppso_mpi.algorithms.auto.methods.quadratic import Quadratic
from ppso_mpi.swarm.scores import Floats, scored

Frame = tuple[Floats, Floats, Floats]  # the first three fields of a Surrogate
_MOST_MARGINS = 24


class Surrogate(NamedTuple):
    """Its models work in white coordinates, in which the search distribution is a unit ball at 0."""

    centre: Floats
    whitening: Floats
    colouring: Floats  # the inverse of `whitening`
    objective: Quadratic
    margins: list[Quadratic]  # of the constraints that are nearest to being broken
    units: Floats  # in which each margin is modelled
    errors: Floats  # of the margins' models, at the nearest points

    def scores(self, points: Floats) -> Floats:
        white = (points - self.centre) @ self.whitening
        broken = (unit * each(white).clip(0) for each, unit in zip(self.margins, self.units))
        return scored(self.objective(white), sum(broken, 0.0))

    def optima(self, walls: tuple[float, float], radius: float) -> Floats:
        """The least point within `radius`. With constraints, also one clear of them by their error."""
        (low, high), steps = walls, [self.objective.least_within(radius)]
        free = self.centre + steps[0] @ self.colouring
        if self.margins or free.min() < low or free.max() > high:
            normals = np.vstack((self.colouring, -self.colouring))
            sides = normals, np.append(high - self.centre, self.centre - low)
            clear = [
                each._replace(level=each.level + error) for each, error in zip(self.margins, self.errors)
            ]
            choices = (self.margins, clear) if clear else ([],)
            steps = [quadratic.least_feasible(self.objective, each, sides, radius) for each in choices]
        points = (self.centre + np.array(steps) @ self.colouring).clip(low, high)
        return points[np.isfinite(points).all(axis=1)]


def fit(known: Floats, values: Floats, margins: Floats, frame: Frame, count: int) -> Surrogate | None:
    """To the `count` nearest of the known points."""
    white = (known - frame[0]) @ frame[1]
    distances = np.einsum("ij,ij->i", white, white)
    nearest = distances.argsort(kind="stable")[:count]
    white, margins, heights = white[nearest], margins[nearest], values[nearest] - values[nearest].min()
    if not 0 < (quartile := np.sort(heights)[len(heights) // 4]) < math.inf:
        return None
    weights = (1 + distances[nearest] / white.shape[1]) ** -0.5  # near points count for more
    close = margins[: max(len(margins) // 3, 2)]
    units = np.ptp(close, axis=0)
    nearness = close.max(axis=0) / np.where(units > 0, units, math.nan)
    active = np.argsort(-nearness, kind="stable")[: min(np.count_nonzero(nearness > -1), _MOST_MARGINS)]
    if len(active):
        weights **= 3
    else:  # high values count by their relative error
        weights /= 1 + heights / quartile
    table = np.column_stack((heights / quartile, margins[:, active] / units[active]))
    if not (models := quadratic.fit(white, table, weights)):
        return None
    misses = [abs(each(white[: len(close)]) - seen[: len(close)]) for each, seen in zip(models, table.T)][1:]
    errors = np.array([np.median(each) + 1e-7 for each in misses])
    return Surrogate(*frame, models[0], models[1:], units[active], errors)
