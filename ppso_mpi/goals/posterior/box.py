"""The box of the variables that are sampled, with their prior and the constraints that need no run."""

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.problem.feasible.preconditions import Preconditions
from ppso_mpi.problem.search_space.priors import Priors
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.swarm.scores import Floats

Mask = NDArray[np.bool_]


class Box:
    """Knows where the variables may lie. A *position* is the search coordinates of the free variables.

    Attributes:
        low: The least position.
        high: The greatest.
        is_linear: Which variables are their own coordinate, and not a logarithm.
    """

    def __init__(self, space: Space, conditions: Preconditions) -> None:
        self.space = space
        self.free = space.free
        self.low = space.low[self.free]
        self.high = space.high[self.free]
        self.is_linear = space.linear[self.free]
        self._conditions = conditions
        self._priors = Priors(space)

    def __len__(self) -> int:
        return len(self.free)

    def coordinates(self, positions: Floats) -> Floats:
        """Return the search coordinates of all variables."""
        coordinates = np.tile(self.space.low, (len(positions), 1))
        coordinates[:, self.free] = positions
        return coordinates

    def points(self, positions: Floats) -> Floats:
        """Return the points that the model is given for these positions."""
        return self.space.snap_to_valid(self.coordinates(positions))

    def positions(self, points: Floats) -> Floats:
        """Return the positions of these points."""
        return self.space.coordinates(points)[:, self.free]

    def contains(self, positions: Floats) -> Mask:
        """Return which positions are within the bounds."""
        return ((self.low <= positions) & (positions <= self.high)).all(axis=1)

    def log_prior(self, positions: Floats) -> Floats:
        """Return the log of the prior's density, less a constant. It is -inf beyond the bounds."""
        if not self._priors:
            return np.where(self.contains(positions), 0.0, -np.inf)
        inside = self.coordinates(np.nan_to_num(positions).clip(self.low, self.high))
        return np.where(self.contains(positions), self._priors.log_density(inside), -np.inf)

    def prior_quantile(self, share: float) -> Floats:
        """Return the position below which this share of each variable's prior lies."""
        return self._priors.coordinates_at(share)[self.free]

    def allows(self, positions: Floats) -> Mask:
        """Return which positions meet the constraints that depend on the variables alone."""
        if not (self._conditions and len(positions)):
            return np.ones(len(positions), dtype=bool)
        return self._conditions.hold_for_each(self.points(positions))
