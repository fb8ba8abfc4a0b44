"""How a linear model's misfit depends on the weight of its regularisation.

The two sums of squares are made diagonal together, as in a generalised singular value decomposition.
"""

import math

import numpy as np

from ppso_mpi.algorithms.auto.fitting import least_squares
from ppso_mpi.swarm.scores import Floats

_WEIGHT_RANGE = 1e6  # the factor by which the weight may differ from one that balances the two Jacobians
# Slopes that are only noise would promise much from a huge move. So a move of length 1 is charged as if it
# changed the residuals by the greater of these.
_DAMPING = 0.01  # as a share of their length
_LEAST_DAMPING = 1e-7  # as a share of the Jacobian's size
_TINY = 1e-150


class TradeOff:
    """Finds the move d with the least |J d + r|^2 + weight^2 |L d + p|^2, for any weight.

    Attributes:
        least_misfit: The least |J d + r|^2 that any weight gives.
    """

    def __init__(
        self, jacobian: Floats, residuals: Floats, prior_jacobian: Floats, prior_terms: Floats
    ) -> None:
        variables = jacobian.shape[1]
        factor, offset = least_squares.triangular(jacobian, residuals)
        prior_factor, prior_offset = least_squares.triangular(prior_jacobian, prior_terms)
        size = float(np.linalg.norm(factor)) + _TINY
        self._balance = size / (float(np.linalg.norm(prior_factor)) + _TINY)
        damping = max(_DAMPING * float(np.linalg.norm(residuals)), _LEAST_DAMPING * size)
        stacked = np.vstack((self._balance * prior_factor, factor, damping * np.eye(variables)))
        of_prior, of_data, _ = np.split(np.linalg.qr(stacked)[0], 3)
        _, self._sines, axes = least_squares.svd(of_prior)
        self._shapes = of_data @ axes.T
        self._squared_cosines = (1 - self._sines**2).clip(_LEAST_DAMPING**2)
        self._offset = offset
        self._gradient = offset @ self._shapes
        self._prior_gradient = self._balance * (prior_offset @ of_prior) @ axes.T
        self._unexplained = max(float(residuals @ residuals - offset @ offset), 0.0)
        self.least_misfit = self._misfit_at(-math.log(_WEIGHT_RANGE))

    def _misfit_at(self, log_weight: float) -> float:
        """Return |J d + r|^2 after the best move. The weight is a multiple of the balancing one."""
        square = math.exp(2 * log_weight)
        gradient = self._gradient + square * self._prior_gradient
        move = -gradient / (self._squared_cosines + square * self._sines**2)
        return float(((self._offset + self._shapes @ move) ** 2).sum()) + self._unexplained

    def weight_for(self, misfit: float) -> float:
        """Return the greatest weight whose best move leaves no more than this misfit."""
        from scipy.optimize import brentq  # it is slow to import

        limit = math.log(_WEIGHT_RANGE)
        if not self.least_misfit < misfit:
            return self._balance / _WEIGHT_RANGE
        if not self._misfit_at(limit) > misfit:
            return self._balance * _WEIGHT_RANGE
        return self._balance * math.exp(brentq(lambda each: self._misfit_at(each) - misfit, -limit, limit))
