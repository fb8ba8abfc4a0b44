"""Where to put the points that measure a fit's slopes.

They lie along the Jacobian's principal axes, each far enough out for the residuals to change by well over
the solver's jitter. So their distances follow from the model, and not from the bounds or the units.
"""

from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.auto.fitting import least_squares
from ppso_mpi.algorithms.auto.fitting.local_model import LocalModel
from ppso_mpi.swarm.scores import Floats

# A probe is the longer of two. One changes the residuals by a share of their length, within the trust region.
_SHARE_OF_RESIDUALS = 0.2
_SHARE_OF_RADIUS = 0.2
# The other changes them by a multiple of the jitter, and may leave the trust region to do so,
_JITTERS = 12.0
_LONGEST_PROBE = 0.1
_BALANCED_LENGTHS = 30  # but not by more than this times the length at which curvature equals jitter
_SHORTEST_PROBE = 1e-8

# An axis needs a probe if the model's variance there is more than the sum of these.
_FRESH_VARIANCES = 4.0  # times that which a probe would leave
_TOLERATED_ERROR = 0.02  # as a share of the change that a probe makes, squared


class Probes(NamedTuple):
    """A move along each principal axis, with the least well known first."""

    moves: Floats
    needed: int  # how many of them the model needs

    def chosen(self, draws: Floats) -> Floats:
        """Return a move for each row of normal draws: these, their opposites, and then mixtures of them."""
        count = len(draws)
        axes = len(self.moves)
        to_either_side = self.moves[:count] * np.where(draws[:axes, :1] < 0, -1.0, 1.0)
        mixtures = draws[2 * axes :]
        mixtures = mixtures / np.linalg.norm(mixtures, axis=1, keepdims=True)
        return np.vstack((to_either_side, -to_either_side, mixtures @ self.moves))[:count]


def probes(model: LocalModel, residual_length: float, radius: float) -> Probes:
    """Return the moves that would best improve the model, for a trust region of this radius."""
    _, slopes, axes = least_squares.svd(model.linear.factor)
    slopes = slopes + 1e-300
    jitter, curvature, _ = model.regression.roughness
    for_progress = np.minimum(_SHARE_OF_RESIDUALS * residual_length / slopes, _SHARE_OF_RADIUS * radius)
    longest = min(_LONGEST_PROBE, _BALANCED_LENGTHS * (jitter / curvature) ** 0.5)
    above_jitter = np.minimum(_JITTERS * jitter / slopes, longest)
    lengths = np.maximum(for_progress, above_jitter).clip(min=_SHORTEST_PROBE)
    moves = axes * lengths[:, None]

    fresh_variances = 2 * jitter**2 + (curvature * lengths**2) ** 2
    tolerated = _FRESH_VARIANCES * fresh_variances + (_TOLERATED_ERROR * slopes * lengths) ** 2
    variances = ((moves @ model.regression.slope_covariance) * moves).sum(axis=1)
    needs = variances / tolerated
    return Probes(moves[np.argsort(-needs, kind="stable")], int((needs > 1).sum()))


def first_probes(variables: int, radius: float) -> Probes:
    """Return a move along each variable, for a start at which nothing is known."""
    return Probes(_SHARE_OF_RADIUS * radius * np.eye(variables), variables)
