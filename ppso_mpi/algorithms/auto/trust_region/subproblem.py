"""The trust-region subproblem: the best point of a region, by the models."""

import warnings

import numpy as np

from ppso_mpi.algorithms.auto.trust_region.gaussian_process import GaussianProcess, Prediction
from ppso_mpi.algorithms.auto.trust_region.local_models import LocalModels, Region
from ppso_mpi.swarm.scores import Floats

_SLSQP_OPTIONS = {"maxiter": 15, "ftol": 1e-5}
_CONSTRAINED_OPTIONS = {"maxiter": 25, "ftol": 1e-8}


def minimum(models: LocalModels, region: Region, bounds: tuple[float, float], caution: float) -> Floats:
    """Return the models' minimum. Each constraint holds by `caution` times its model's deviation there."""
    subproblem = _Subproblem(models, region, bounds)
    move = subproblem.solve(np.zeros(len(region.spans)), clearance=0.0)
    if models.margins and caution:
        (deviations,) = Prediction(models.margins, models.offsets(region.points(move[None]))).deviations
        move = subproblem.solve(move, caution * deviations)
    return region.points(move)


class _ModelOfMoves:
    """A process as a function of the move. It keeps its last answer, since SLSQP asks twice for each."""

    def __init__(self, process: GaussianProcess, models: LocalModels, region: Region) -> None:
        self._process = process
        (self._centre_offset,) = models.offsets(region.centre[None])
        plain_axes = models.features.plain_axes
        self._spans = np.zeros((len(region.spans), models.features.count))
        self._spans[:, : len(plain_axes)] = region.spans[:, plain_axes]
        self._last_move = b""

    def __call__(self, move: Floats) -> tuple[Floats, Floats]:
        """Return the expected outputs, and a row with the gradient of each."""
        if move.tobytes() != self._last_move:
            self._last_move = move.tobytes()
            means, gradients = self._process.mean_and_gradients(self._centre_offset + move @ self._spans)
            self._answer = (means, gradients @ self._spans.T)
        return self._answer


class _Subproblem:
    """Minimises the objective's model within a region, the bounds, and the constraints' models."""

    def __init__(self, models: LocalModels, region: Region, bounds: tuple[float, float]) -> None:
        self._objective = _ModelOfMoves(models.objective, models, region)
        self._margins = _ModelOfMoves(models.margins, models, region) if models.margins else None
        # SLSQP's tolerance is absolute, so values are measured by those nearest to the centre's.
        heights = np.sort(abs(models.objective.outputs[:, 0]))
        self._value_unit = heights[min(len(region.centre), len(heights) - 1)] + 1e-12

        low, high = bounds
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
        return np.concatenate(slack)

    def _slack_jacobian(self, move: Floats) -> Floats:
        rows = [-2 * move, -self._normals]
        if self._margins:
            _, gradients = self._margins(move)
            rows.append(-gradients)
        return np.vstack(rows)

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
                options=_CONSTRAINED_OPTIONS if self._margins else _SLSQP_OPTIONS,
            )
        move = np.nan_to_num(found.x)
        return move / max(float(np.linalg.norm(move)), 1.0)
