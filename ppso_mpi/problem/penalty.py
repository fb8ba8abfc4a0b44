"""The priors of a fit as further residuals, so that least squares finds the mode of the posterior.

A point's *penalty* is -2 log(prior / its greatest value within the bounds). Each prior has a *term*, whose
square is its part of that, but for a constant. A normal prior's term is (value - mean) / deviation.
"""

import math

import numpy as np

from ppso_mpi.problem.search_space.priors import CoordinatePrior, Priors
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.swarm.scores import Floats

_LARGEST_TERM = 1e15  # as at a bound where the density is 0. The model has not failed there
_PEAK_GRID = 1001  # points in each round of the search for a density's peak
_PEAK_ROUNDS = 4


class Penalty:
    """Gives the terms of a space's priors, and the penalty that they add up to."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._terms = {j: _Term(prior) for j, prior in Priors(space).by_index.items()}
        self.least = sum(term.least_square for term in self._terms.values())  # sum of the squared terms

    def __len__(self) -> int:
        return len(self._terms)

    def terms(self, point: Floats) -> Floats:
        """Return each prior's term at a point."""
        coordinates = self._space.coordinates(point[None])[0]
        return np.array([term.at(coordinates[j]) for j, term in self._terms.items()])


class _Term:
    """One prior's term, which has the sign of the distance from the peak so that it is smooth there.

    Attributes:
        least_square: Its least square within the bounds, which is 0 unless they leave out the peak.
    """

    def __init__(self, prior: CoordinatePrior) -> None:
        self._prior = prior
        self._peak = prior.normal.mean if prior.normal else _peak_of(prior)
        self._greatest = self._log_density(self._peak)
        low, high = prior.variable.span()
        self.least_square = self.at(min(max(self._peak, low), high)) ** 2

    def _log_density(self, coordinate: float) -> float:
        with np.errstate(all="ignore"):
            return float(self._prior.log_density(np.array([coordinate]))[0])

    def at(self, coordinate: float) -> float:
        """Return the term at a coordinate."""
        square = 2 * (self._greatest - self._log_density(coordinate))
        size = min(math.sqrt(max(square, 0.0)), _LARGEST_TERM)
        return math.copysign(size, coordinate - self._peak)


def _peak_of(prior: CoordinatePrior) -> float:
    """Return the coordinate of a prior's greatest density, which may lie outside the bounds.

    A density that grows without limit towards one end has none, and is taken to level off just before it.
    """
    shares = np.linspace(0, 1, _PEAK_GRID)
    with np.errstate(all="ignore"):
        grid = np.union1d(prior.quantiles(shares), prior.uncut_quantiles(shares))
        grid = grid[np.isfinite(grid)]
        for _ in range(_PEAK_ROUNDS):
            densities = prior.log_density(grid)
            best = int(np.where(np.isfinite(densities), densities, -math.inf).argmax())
            peak = float(grid[best])
            if np.isposinf(densities).any():
                break
            grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], _PEAK_GRID)
    return peak
