"""The first runs of a region: probes around a seed, in the shape that the search's runs near it suggest."""

import math
from typing import NamedTuple

import numpy as np

from ppso_mpi.goals.posterior.box import Box, Mask
from ppso_mpi.goals.posterior.emulation.chart import Logarithms
from ppso_mpi.goals.posterior.likelihood import GaussianErrors, Likelihood
from ppso_mpi.swarm.scores import Floats

_WIDEST_SPREAD = 0.15  # as a share of the box
_CLEAR_FALL = 0.5  # of the log density. Runs that differ by less may show nothing but the model's jitter
# The probes' distances, as shares of the guessed spread. On a curved ridge, the guess is far too wide.
_NEAREST = 0.05
_FARTHEST = 1.3
_TRIES_PER_PROBE = 50
_NEAR_RADIUS = 30  # in guessed standard deviations


class Seed(NamedTuple):
    """The run at which a region begins, with a first guess of the region's shape."""

    row: int
    logarithms: Logarithms
    centre: Floats
    spread: Floats  # turns a row of standard normal numbers into a move from the centre

    @staticmethod
    def at(row: int, box: Box, positions: Floats, values: Floats, likelihood: Likelihood) -> "Seed":
        """Return the seed at one of these runs. Its shape is that of the Laplace approximation."""
        dimensions = len(box)
        logarithms = Logarithms.all_possible(box, positions[[row]])
        sides = logarithms.sides(box)
        logged = logarithms.of(positions)
        moves = (logged - logged[row]) / sides
        densities = likelihood.log_density(values)
        falls = abs(densities - densities[row])
        known = np.flatnonzero(np.isfinite(falls))
        nearest = known[np.argsort(np.linalg.norm(moves[known], axis=1), kind="stable")]
        clear_so_far = (falls[nearest] > _CLEAR_FALL).cumsum()
        nearest = nearest[: np.searchsorted(clear_so_far, 2 * dimensions + 2) + 1]

        if isinstance(likelihood, GaussianErrors):
            precision = _gauss_newton(moves[nearest], values[nearest] - values[row])
            precision /= likelihood.variance(values[row])
        else:
            precision = _from_falls(moves[nearest], falls[nearest])
        curvatures, axes = np.linalg.eigh(np.nan_to_num(precision))
        deviations = 1 / np.sqrt(curvatures.clip(0) + 1 / _WIDEST_SPREAD**2)
        return Seed(row, logarithms, logged[row], deviations[:, None] * axes.T * sides)

    def is_near(self, positions: Floats) -> Mask:
        """Return which positions are so near that they need no region of their own for now."""
        standard = (self.logarithms.of(positions) - self.centre) @ np.linalg.pinv(self.spread, rcond=0)
        return np.linalg.norm(standard, axis=1) < _NEAR_RADIUS

    def probes(self, box: Box, count: int, random: np.random.Generator) -> Floats:
        """Draw positions around the seed, near and far, that keep to the box as far as they can."""
        tries = _TRIES_PER_PROBE * count
        scales = _FARTHEST * _NEAREST ** (random.random((tries, 1)) ** 2)
        positions = self.logarithms.undone(
            self.centre + scales * random.normal(size=(tries, len(box))) @ self.spread
        )
        positions = positions[np.argsort(~box.contains(positions), kind="stable")]
        # With many variables on their bounds, hardly any draw is inside, so the others are reflected.
        positions = np.where(positions < box.low, 2 * box.low - positions, positions)
        positions = np.where(positions > box.high, 2 * box.high - positions, positions)
        positions = positions.clip(box.low, box.high)
        return positions[np.argsort(~box.allows(positions), kind="stable")[:count]]


def _gauss_newton(moves: Floats, changes: Floats) -> Floats:
    """Return J'J, where J has the slopes of the residuals by a regression that trusts near runs most."""
    lengths = np.linalg.norm(moves, axis=1, keepdims=True)
    weights = 1 / (lengths + max(np.median(lengths), math.ulp(1.0))) ** 2
    slopes = np.linalg.lstsq(weights * moves, weights * changes, rcond=1e-9)[0]
    return slopes @ slopes.T


def _from_falls(moves: Floats, falls: Floats) -> Floats:
    """Return the precision of a normal density that falls about as these runs do."""
    to_contour = moves * np.sqrt(moves.shape[1] / 2 / (falls + _CLEAR_FALL))[:, None]
    return np.linalg.pinv(to_contour.T @ to_contour / len(moves), hermitian=True)
