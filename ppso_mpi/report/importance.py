"""Which variables matter: each one's share of the variance in an additive model of the objective.

The model is a sum of one curve for each variable, fitted by ridge regression and judged by leave-one-out
cross-validation. A search gathers its points near the best, where every variable would seem to go with a good
value. So the model is fitted to points that lie far apart, and to all variables at once.
"""

from typing import NamedTuple

import numpy as np

from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.problem.search_space.variables import Choice, Variable
from ppso_mpi.swarm.scores import Floats, Ints

# These three limit the time that an estimate takes.
_MOST_VARIABLES = 100
_MOST_POINTS = 1000  # to which the model is fitted
_MOST_COORDINATES = 500_000  # of all the points from which those are chosen

_LEAST_POINTS_PER_VARIABLE = 6
_LEAST_DISTANCE = 0.05  # between two chosen points, in the unit cube
_ROUNDING = 1e-9  # a point this little outside the unit cube counts as inside
_POINTS_PER_TERM = 8  # decides the curves' degree, within the next two
_LEAST_DEGREE = 2
_MOST_DEGREE = 4
_RIDGE_PENALTY = 0.05
_LEAST_EXPLAINED = 0.3  # a model that predicts a smaller share of the variance is not shown


class Importance(NamedTuple):
    """How much each variable matters to one objective."""

    shares: dict[int, float]  # by the variable's index, the greatest first
    explained: float  # the share of the variance that the model predicts for points that it has not seen
    points: int  # to how many it was fitted


def estimate_importance(space: Space, points: Floats, values: Floats) -> Importance | None:
    """Estimate how much each free variable matters, from evaluated points and their values.

    Return None if there are too few points, too few or too many variables, or if the variables act together
    rather than each by itself.
    """
    free = space.free
    if not 2 <= len(free) <= _MOST_VARIABLES or not len(points):
        return None
    unit_points = (space.coordinates(points) - space.low)[:, free] / (space.high - space.low)[free]
    rows = _rows_to_fit(unit_points)
    if len(rows) < _LEAST_POINTS_PER_VARIABLE * len(free):
        return None
    model = _AdditiveModel([space.variables[j] for j in free], unit_points[rows])

    best = None
    least_explained = _LEAST_EXPLAINED
    for target in _targets(values[rows]):
        if not target.any():  # all values are equal
            return None
        explained = model.explained_share(target)
        if explained >= least_explained:
            variances = model.variances(target)
            shares = {int(free[k]): float(variances[k] / variances.sum()) for k in np.argsort(-variances)}
            best = Importance(shares, explained, len(rows))
            least_explained = explained
    return best


def _rows_to_fit(unit_points: Floats) -> Ints:
    """Return the rows of some points that lie inside the unit cube, and far apart."""
    is_inside = (abs(unit_points - 0.5) <= 0.5 + _ROUNDING).all(axis=1)
    most_candidates = _MOST_COORDINATES // unit_points.shape[1]
    candidates = np.flatnonzero(is_inside)[:most_candidates]
    if not len(candidates):
        return candidates
    return candidates[_farthest_point_sample(unit_points[candidates])]


def _farthest_point_sample(points: Floats) -> Ints:
    """Choose rows, starting with the first. Each next point is the farthest from all those chosen."""
    chosen = [0]
    nearest_squared = np.full(len(points), np.inf)  # each point's squared distance to the nearest chosen one
    while len(chosen) < _MOST_POINTS:
        latest_squared = ((points - points[chosen[-1]]) ** 2).sum(axis=1)
        nearest_squared = np.minimum(nearest_squared, latest_squared)
        if nearest_squared.max() < _LEAST_DISTANCE**2:
            break
        chosen.append(int(nearest_squared.argmax()))
    return np.array(chosen)


def _targets(values: Floats) -> list[Floats]:
    """Return what to try fitting, each with a mean of 0: the values, and their ranks.

    Values that span many decades are nearer to a sum of effects once they are ranked.
    """
    scaled = values / max(abs(values).max(), 1e-300)
    ranks = np.searchsorted(np.sort(values), values)
    return [scaled - scaled.mean(), ranks - ranks.mean()]


def _basis(variable: Variable, column: Floats, degree: int) -> Floats:
    """Return one variable's terms at each point, centred: an indicator of each choice, or polynomials."""
    if isinstance(variable, Choice):
        terms = column[:, None] == np.unique(column)
    else:
        terms = np.polynomial.legendre.legvander(2 * column - 1, degree)
    return terms - terms.mean(axis=0)


class _AdditiveModel:
    """Ridge regression on the terms of all variables, through the SVD `U diag(s) Vt` of those terms.

    A target has a value for each point, and a mean of 0.
    """

    def __init__(self, variables: list[Variable], unit_points: Floats) -> None:
        affordable_degree = len(unit_points) // (_POINTS_PER_TERM * len(variables))
        degree = min(max(affordable_degree, _LEAST_DEGREE), _MOST_DEGREE)
        self._bases = [_basis(variable, column, degree) for variable, column in zip(variables, unit_points.T)]
        self._u, self._s, self._vt = np.linalg.svd(np.hstack(self._bases), full_matrices=False)

    def explained_share(self, target: Floats) -> float:
        """Return the share of the target's variance that is predicted when each point is left out in turn."""
        shrinkage = self._s**2 / (self._s**2 + _RIDGE_PENALTY)
        fitted = self._u @ (shrinkage * (self._u.T @ target))
        # A point's leverage comes from the terms, and from the mean that was taken out.
        one_less_leverage = 1 - self._u**2 @ shrinkage - 1 / len(target)
        left_out_errors = (target - fitted) / one_less_leverage
        return float(1 - (left_out_errors**2).sum() / (target**2).sum())

    def variances(self, target: Floats) -> Floats:
        """Fit the target, and return the variance of each variable's curve over the points."""
        coefficients = self._vt.T @ (self._s / (self._s**2 + _RIDGE_PENALTY) * (self._u.T @ target))
        ends = np.cumsum([basis.shape[1] for basis in self._bases])
        by_variable = np.split(coefficients, ends[:-1])
        return np.array([(basis @ own).var() for basis, own in zip(self._bases, by_variable)])
