"""What is believed of the variables before any data."""

import numpy as np

from ppso_mpi.problem.search_space.distributions import Distribution, Lognormal, Normal
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.problem.search_space.variables import Real
from ppso_mpi.swarm.scores import Floats


class Priors:
    """The joint prior of a space's variables, as a density over its search coordinates.

    The variables are independent, and one without a prior is uniform in its coordinate.

    Attributes:
        by_index: The prior of each free variable that has one, by the variable's index.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        self.by_index = {
            j: CoordinatePrior(variable, variable.prior)
            for j, variable in enumerate(space.variables)
            if isinstance(variable, Real) and variable.prior and variable.low < variable.high
        }

    def __bool__(self) -> bool:
        return bool(self.by_index)

    def log_density(self, coordinates: Floats) -> Floats:
        """Return the log density, less a constant, at each row of coordinates within the bounds."""
        total = np.zeros(len(coordinates))
        for j, prior in self.by_index.items():
            total += prior.log_density(coordinates[:, j])
        return total

    def coordinates_at(self, share: float) -> Floats:
        """Return each variable's coordinate below which this share of its prior lies."""
        coordinates = self._space.low + share * (self._space.high - self._space.low)
        for j, prior in self.by_index.items():
            coordinates[j] = prior.quantiles(np.array([share]))[0]
        return coordinates


class CoordinatePrior:
    """The prior of one variable's search coordinate.

    Attributes:
        normal: The distribution of the coordinate, if that is normal.
    """

    def __init__(self, variable: Real, distribution: Distribution) -> None:
        self.variable = variable
        self._distribution = distribution
        functions = distribution.functions
        self.normal: Normal | None = None
        if type(functions) is (Lognormal if variable.log else Normal):
            self.normal = Normal(functions.mean, functions.deviation)

    def log_density(self, coordinates: Floats) -> Floats:
        """Return the log density, less a constant. For a logarithm, that includes the Jacobian."""
        if self.normal:
            return self.normal.logpdf(coordinates)
        logpdf = self._distribution.functions.logpdf
        variable = self.variable
        if not variable.log:
            return logpdf(coordinates)
        values = np.exp(coordinates)
        low, high = variable.span()
        # exp(log(bound)) may lie beyond the bound, and so outside the support.
        is_inside = (low <= coordinates) & (coordinates <= high)
        values[is_inside] = values[is_inside].clip(variable.low, variable.high)
        return logpdf(values) + coordinates

    def quantiles(self, shares: Floats) -> Floats:
        """Return the coordinates below which these shares of the mass between the bounds lie."""
        variable = self.variable
        values = self._distribution.quantiles(shares, variable.low, variable.high)
        return np.log(values).clip(*variable.span()) if variable.log else values

    def uncut_quantiles(self, shares: Floats) -> Floats:
        """Return the quantiles of the whole distribution. For a logarithm, those below 0 are NaN."""
        values = self._distribution.functions.ppf(shares)
        return np.log(values) if self.variable.log else values
