"""The trust-region subproblem: the best point of a region, by the models."""

import warnings

import numpy as np

from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.trust_region.gaussian_process import GaussianProcess, MeanFunction, Prediction
from ppso_mpi.algorithms.auto.trust_region.local_models import LocalModels, Region
from ppso_mpi.swarm.scores import Floats

_SLSQP_OPTIONS = {"maxiter": 15, "ftol": 1e-5}  # with a finer tolerance, it chases the models' rounding
_TOLERANCE = 1e-5  # by which SLSQP may miss a limit
_DIFFERENCE = 1e-7  # in sides of the cube


def minimum(context: SearchContext, models: LocalModels, region: Region, caution: float) -> Floats:
    """Return the models' minimum. Each constraint holds by `caution` times its model's deviation there."""
    subproblem = _Subproblem(context, models, region)
    move = subproblem.solve(np.zeros(len(region.spans)), clearance=0.0)
    if models.margins and caution:
        (deviations,) = Prediction(models.margins, models.offsets(region.points(move[None]))).deviations
        cautious = subproblem.solve(move, caution * deviations)
        # The two sides of an equality leave no room for caution.
        if subproblem.excess(cautious) <= subproblem.excess(move):
            move = cautious
    return region.points(move)


class _ModelOfMoves:
    """A process as a function of the move. It keeps its last answer, since SLSQP asks twice for each."""

    def __init__(self, process: GaussianProcess, models: LocalModels, region: Region) -> None:
        self._mean = MeanFunction(process)
        (self._centre_offset,) = models.offsets(region.centre[None])
        plain_axes = models.features.plain_axes
        self._spans = np.zeros((len(region.spans), models.features.count))
        self._spans[:, : len(plain_axes)] = region.spans[:, plain_axes]
        self._last_move = b""

    def __call__(self, move: Floats) -> tuple[Floats, Floats]:
        """Return the expected outputs, and a row with the gradient of each."""
        if move.tobytes() != self._last_move:
            self._last_move = move.tobytes()
            means, gradients = self._mean(self._centre_offset + move @ self._spans)
            self._answer = (means, gradients @ self._spans.T)
        return self._answer


class _PreconditionsOfMoves:
    """The preconditions' margins as functions of the move, scaled to a slope of 1 at the region's centre."""

    def __init__(self, context: SearchContext, region: Region) -> None:
        assert context.preconditions is not None
        self._preconditions = context.preconditions
        self._bounds = context.bounds
        self._region = region
        self._real_axes = np.flatnonzero(context.is_real)
        self._units = np.ones(len(context.preconditions.margins(region.centre)))
        slopes = np.linalg.norm(self.gradients(np.zeros(len(region.spans))), axis=1)
        self._units = np.where(slopes > 0, slopes, np.inf)  # a flat one can only be left to a repair

    def _point(self, move: Floats) -> Floats:
        return self._region.points(move).clip(*self._bounds)

    def _margins_at(self, point: Floats) -> Floats:
        """Return them, with 1 wherever one has no value."""
        margins = self._preconditions.margins(point)
        if margins.shape != self._units.shape:
            return np.ones(len(self._units))
        return np.nan_to_num(margins / self._units, nan=1.0, posinf=1.0, neginf=-1.0)

    def margins(self, move: Floats) -> Floats:
        return self._margins_at(self._point(move))

    def gradients(self, move: Floats) -> Floats:
        """Return a row for each margin, by differences along the real axes towards the cube's middle."""
        point = self._point(move)
        here = self._margins_at(point)
        slopes = np.zeros((len(here), len(point)))
        for axis in self._real_axes:
            change = _DIFFERENCE if point[axis] < 0.5 else -_DIFFERENCE
            moved = point.copy()
            moved[axis] += change
            slopes[:, axis] = (self._margins_at(moved) - here) / change
        return slopes @ self._region.spans.T


class _Subproblem:
    """Minimises the objective's model within the region, the bounds and all constraints."""

    def __init__(self, context: SearchContext, models: LocalModels, region: Region) -> None:
        self._objective = _ModelOfMoves(models.objective, models, region)
        self._margins = _ModelOfMoves(models.margins, models, region) if models.margins else None
        self._preconditions = _PreconditionsOfMoves(context, region) if context.preconditions else None
        # SLSQP's tolerance is absolute, so values are measured by those nearest to the centre's.
        heights = np.sort(abs(models.objective.outputs[:, 0]))
        self._value_unit = heights[min(len(region.centre), len(heights) - 1)] + 1e-12

        low, high = context.bounds
        normals = np.vstack((region.spans.T, -region.spans.T))
        distances = np.append(high - region.centre, region.centre - low)
        reaches = np.linalg.norm(normals, axis=1)
        is_within_reach = distances < reaches
        self._normals = normals[is_within_reach] / reaches[is_within_reach, None]
        self._distances = distances[is_within_reach] / reaches[is_within_reach]

    def _value(self, move: Floats) -> tuple[float, Floats]:
        (value,), (gradient,) = self._objective(move)
        return value / self._value_unit, gradient / self._value_unit

    def _slack(self, move: Floats, clearance: Floats | float) -> Floats:
        slack = [np.array([1 - move @ move]), self._distances - self._normals @ move]
        if self._margins:
            means, _ = self._margins(move)
            slack.append(-means - clearance)
        if self._preconditions:
            slack.append(-self._preconditions.margins(move))
        return np.concatenate(slack)

    def _slack_jacobian(self, move: Floats) -> Floats:
        rows = [-2 * move, -self._normals]
        if self._margins:
            _, gradients = self._margins(move)
            rows.append(-gradients)
        if self._preconditions:
            rows.append(-self._preconditions.gradients(move))
        return np.vstack(rows)

    def excess(self, move: Floats) -> float:
        """Return by how much the move breaks the limit that it breaks most, or 0."""
        return max(-float(self._slack(move, clearance=0.0).min()) - _TOLERANCE, 0.0)

    def solve(self, start: Floats, clearance: Floats | float) -> Floats:
        """Return the best move from this first guess, with each margin below 0 by its `clearance`."""
        from scipy.optimize import minimize  # it is slow to import

        with warnings.catch_warnings(action="ignore"):
            found = minimize(
                self._value,
                start,
                jac=True,
                method="SLSQP",
                constraints={
                    "type": "ineq",
                    "fun": lambda move: self._slack(move, clearance),
                    "jac": self._slack_jacobian,
                },
                options=_SLSQP_OPTIONS,
            )
        move = np.nan_to_num(found.x)
        return move / max(float(np.linalg.norm(move)), 1.0)
