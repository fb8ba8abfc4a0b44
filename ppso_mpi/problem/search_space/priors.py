"""What is believed of the variables before any data."""

import numpy as np

from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.swarm.scores import Floats


class Priors:
    """The joint prior of a space's variables, as a density over its search coordinates."""

    def __init__(self, space: Space) -> None:
        self._space = space

    def log_density(self, coordinates: Floats) -> Floats:
        """Return the log density, less a constant, at each row of coordinates within the bounds."""
        return np.zeros(len(coordinates))

    def coordinates_at(self, share: float) -> Floats:
        """Return each variable's coordinate below which this share of its prior lies."""
        return self._space.low + share * (self._space.high - self._space.low)
