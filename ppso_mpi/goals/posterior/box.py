"""The box of the variables that are sampled, with their prior and the constraints that need no run."""

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.problem.feasible.preconditions import Preconditions
from ppso_mpi.problem.search_space.priors import Priors
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.swarm.scores import Floats

Mask = NDArray[np.bool_]

_POLE_SHARE = 0.004  # of a prior, next to a bound at which it is infinite, over which it is taken as level
_MOST_AT_POLE = 0.02  # of the draws, that may lie there


class Box:
    """Knows where the variables may lie. A *position* is the search coordinates of the free variables.

    `preconditions` are quick, and are checked at every move. `constraints` are the user's other functions of
    the variables. They may be slow, so they are emulated, and only the draws are checked.

    Attributes:
        low: The least position.
        high: The greatest.
        is_linear: Which variables are their own coordinate, and not a logarithm.
    """

    def __init__(self, space: Space, preconditions: Preconditions, constraints: Preconditions) -> None:
        self.space = space
        self.free = space.free
        self.low = space.low[self.free]
        self.high = space.high[self.free]
        self.is_linear = space.linear[self.free]
        self._preconditions = preconditions
        self._constraints = constraints
        self._priors = Priors(space)
        self._finite_within = (
            self._short_of_pole(self.low, _POLE_SHARE),
            self._short_of_pole(self.high, 1 - _POLE_SHARE),
        )

    def _short_of_pole(self, corner: Floats, share: float) -> Floats:
        """Return a corner of the box, but a quantile for each variable whose prior is infinite there."""
        if not self._priors:
            return corner
        one_at_a_time = np.where(np.eye(len(self), dtype=bool), corner, self.prior_quantile(0.5))
        is_pole = self._priors.log_density(self.coordinates(one_at_a_time)) == np.inf
        return np.where(is_pole, self.prior_quantile(share), corner)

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
        inside = self.coordinates(np.nan_to_num(positions).clip(*self._finite_within))
        return np.where(self.contains(positions), self._priors.log_density(inside), -np.inf)

    def variable_at_pole(self, draws: Floats) -> str | None:
        """Return the name of any variable with many draws where its prior is taken as level, but is not."""
        low, high = self._finite_within
        shares = ((draws < low) | (draws > high)).mean(axis=0)
        return self.space.names[self.free[shares.argmax()]] if shares.max() > _MOST_AT_POLE else None

    def prior_quantile(self, share: float) -> Floats:
        """Return the position below which this share of each variable's prior lies."""
        return self._priors.coordinates_at(share)[self.free]

    def allows(self, positions: Floats) -> Mask:
        """Return which positions meet the preconditions."""
        return self._hold(self._preconditions, positions)

    def meets_constraints(self, positions: Floats) -> Mask:
        """Return which positions meet the other constraints that need no run of the model."""
        return self._hold(self._constraints, positions)

    def _hold(self, conditions: Preconditions, positions: Floats) -> Mask:
        if not (conditions and len(positions)):
            return np.ones(len(positions), dtype=bool)
        return conditions.hold_for_each(self.points(positions))
