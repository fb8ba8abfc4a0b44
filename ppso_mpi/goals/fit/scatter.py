"""How a fit's residuals scatter, and how much each counts in the objective.

Near its minimum, any of the objectives changes as |J d + r|^2 does, where J is the Jacobian of the residuals
with each group's rows multiplied by a factor, and r holds the *working residuals*. For a plain sum of squares
the factors are 1. NSE weighs each group by its spread, and a robust loss clips the residuals and is less
curved. The parameters' covariance is then that of an M-estimate (Huber's sandwich).

Each prior adds a row. Its variance is known, as that of all rows is with absolute sigmas.
"""

import math
from typing import NamedTuple

import numpy as np

from ppso_mpi.messages import plural
from ppso_mpi.problem.misfit import SKETCH_LENGTH, Misfit, nse_spread, sketched
from ppso_mpi.results.warnings import ResultWarning
from ppso_mpi.swarm.scores import Floats, Ints

_DEVIATIONS_PER_MEDIAN = 1.4826  # of the sizes of normal errors
_WIDEST_ROBUST_SCATTER = 2.0  # in loss scales
_LEAST_CURVATURE = 0.1  # of a robust loss, as a share of that of the squares
_UNEQUAL_LEVEL = 0.01  # the chance of taking groups with equal scatter for unequal
_LEAST_POOL_SLOPE = 1e-9  # as a share of the steepest, for a direction to count in a pool's own fit
_LEAST_GROUP_FREEDOM = 2  # with which a group can have a variance of its own
_RESOLUTION = 1e-8  # it matters only if the data are exact
_TWIN_RESOLUTION = 1e-2
_TWIN_SHARE = 0.75  # of the residuals
# For the warning about absolute sigmas.
_CHANCE_LEVEL = 0.001  # how rarely true sigmas may give such a sum of squares, on either side
_LEAST_FACTOR = 1.2  # by which the sigmas are off, that is worth a warning. A long series shows any trifle


class NoErrors(Exception):
    """Why there are no standard errors."""


class Variances(NamedTuple):
    """The variance of the working residuals, by group."""

    values: Floats
    pools: Ints  # groups with the same number share one estimate
    freedoms: Floats  # of each pool's estimate. Infinite if its variance is known


def _check_possible(misfit: Misfit, parameters: int, residuals: int) -> None:
    """Raise `NoErrors` if no evaluation could give this fit standard errors."""
    if misfit.metric == "kge":
        raise NoErrors("KGE is not a sum of squares")
    if not parameters:
        raise NoErrors("no variable is real")
    if residuals <= parameters and not misfit.is_absolute:
        raise NoErrors(
            f"{plural(residuals, 'residual')} cannot show the scatter around {parameters} parameters"
        )


class Scatter:
    """The residuals of the series at one point. Raises `NoErrors` if their errors cannot be worked out.

    Attributes:
        deviation: The standard deviation of a working residual.
        length: That of the vector of all working residuals.
        resolution: The least change that the model surely shows, as a share of its greatest over a reach.
        row_groups: The number of the group of each entry that `change_to` gives, but for the last. The
            priors' rows are a further group.
    """

    def __init__(self, misfit: Misfit, series: Floats, parameters: int, point: Floats | None = None) -> None:
        _check_possible(misfit, parameters, len(series))
        self._misfit = misfit
        self._parameters = parameters
        self._residuals = misfit.residuals(series)
        # Residuals of exactly 0 mean that the model made the data. They hide any rounding of its outputs.
        is_twin = (self._residuals == 0).mean() > _TWIN_SHARE
        self.resolution = _TWIN_RESOLUTION if is_twin else _RESOLUTION
        self._counts = np.array([len(group.measured) for group in misfit.groups] or [len(series)])
        self._groups = np.arange(len(self._counts)).repeat(self._counts)  # of each residual
        self._data_row_groups = np.arange(len(self._counts)).repeat(self._counts.clip(max=SKETCH_LENGTH))
        self._prior_terms = misfit.prior_terms(point)
        # Rows of zeros make up for any that are lacking, so that every direction has an axis.
        self._empty_rows = max(parameters - len(self._data_row_groups) - len(self._prior_terms), 0)
        further_rows = len(self._prior_terms) + self._empty_rows
        self.row_groups = np.append(self._data_row_groups, np.full(further_rows, len(self._counts)))

        # The loss's first and second derivatives by the residual: psi and psi', in Huber's notation.
        loss = misfit.rho(self._residuals)
        influences = loss.slope * self._residuals
        curvatures = loss.slope + 2 * (self._residuals / misfit.loss_scale) ** 2 * loss.curvature
        self._sums_of_squares = np.bincount(self._groups, influences**2)
        self._pools = self._choose_pools()
        pool_of_residual = self._pools[self._groups]
        pool_sizes = np.bincount(pool_of_residual)
        mean_curvatures = np.bincount(pool_of_residual, curvatures) / pool_sizes
        if misfit.loss != "squares":
            self._check_loss_scale(pool_of_residual, mean_curvatures)
        # Huber's correction for small samples (Robust Statistics, 1981, section 7.6).
        unevenness = np.bincount(pool_of_residual, curvatures**2) / pool_sizes / mean_curvatures**2 - 1
        self._corrections = (1 + parameters / len(series) * unevenness)[self._pools]

        balance = misfit.weights(self._sums_of_squares.sum(), len(series), self._prior_terms)
        self._prior_weight = balance.of_priors
        weights = np.full(len(self._counts), balance.of_data)
        if misfit.metric == "nse":
            weights /= [nse_spread(group) * math.sqrt(len(weights)) for group in misfit.groups]
        self._factors = weights * np.sqrt(mean_curvatures[self._pools])
        self._influence_factors = weights**2 / self._factors
        self._working = self._influence_factors[self._groups] * influences
        self.length = float(np.linalg.norm(self._working))
        self.deviation = 1.0 if misfit.is_absolute else self.length / math.sqrt(len(series) - parameters)

    def _choose_pools(self) -> Ints:
        """Give each group that is large enough a variance of its own, if they differ by Bartlett's test."""
        from scipy.special import chdtrc  # it is slow to import

        together = np.zeros(len(self._counts), dtype=np.int64)
        freedoms = self._counts * (1 - self._parameters / self._counts.sum())
        is_large = (self._counts - self._parameters >= _LEAST_GROUP_FREEDOM) & (self._sums_of_squares > 0)
        count = int(is_large.sum())
        if count < 2 or self._misfit.is_absolute:
            return together
        freedoms = freedoms[is_large]
        variances = self._sums_of_squares[is_large] / freedoms
        statistic = freedoms @ np.log(np.average(variances, weights=freedoms) / variances)
        statistic /= 1 + ((1 / freedoms).sum() - 1 / freedoms.sum()) / (3 * (count - 1))
        if not chdtrc(count - 1, statistic) < _UNEQUAL_LEVEL:
            return together
        # A small group joins the one that scatters most, which errs on the safe side.
        pools = np.full(len(self._counts), variances.argmax())
        pools[is_large] = np.arange(count)
        return pools

    def _check_loss_scale(self, pool_of_residual: Ints, mean_curvatures: Floats) -> None:
        """Refuse a robust loss that takes most residuals for outliers. A few then decide its curvature."""
        scale = self._misfit.loss_scale
        for pool, curvature in enumerate(mean_curvatures):
            sizes = np.sort(abs(self._residuals[pool_of_residual == pool]))
            # Such a fit passes through as many points as it has parameters, so these say nothing.
            spread = _DEVIATIONS_PER_MEDIAN * np.median(sizes[self._parameters :])
            if spread > _WIDEST_ROBUST_SCATTER * scale or not curvature > _LEAST_CURVATURE:
                raise NoErrors(
                    f"the residuals scatter by about {spread:.2g}, so with loss_scale = {scale:g} the loss "
                    "takes most of them for outliers. Set loss_scale to about that scatter"
                )

    def change_to(self, series: Floats, point: Floats | None = None) -> Floats:
        """Return how the residuals differ in the series at another point, times each group's factor.

        A long group is sketched. The last entry is the exact dot product with the working residuals.
        """
        change = self._factors[self._groups] * (self._misfit.residuals(series) - self._residuals)
        of_priors = self._prior_weight * (self._misfit.prior_terms(point) - self._prior_terms)
        product = (change * self._working).sum() + self._prior_weight * (of_priors * self._prior_terms).sum()
        empty_rows = np.zeros(self._empty_rows)
        return np.concatenate((self._sketched_by_group(change), of_priors, empty_rows, [product]))

    def _sketched_by_group(self, values: Floats) -> Floats:
        return np.concatenate([sketched(part) for part in np.split(values, self._counts.cumsum()[:-1])])

    def variances(self, shapes: Floats) -> Variances:
        """Return the variances, given the orthonormal changes of the residuals that the parameters make."""
        if self._misfit.is_absolute:
            groups = self.row_groups[-1] + 1
            return Variances(np.ones(groups), np.zeros(groups, dtype=np.int64), np.array([math.inf]))
        of_data = self._estimated_variances(shapes[: len(self._data_row_groups)])
        if not len(self._prior_terms):
            return of_data
        return Variances(
            np.append(of_data.values, self._prior_weight**2),
            np.append(of_data.pools, len(of_data.freedoms)),
            np.append(of_data.freedoms, math.inf),
        )

    def _estimated_variances(self, shapes: Floats) -> Variances:
        """Return the variances of the data's groups, given their rows of the shapes."""
        if self._misfit.metric == "nse":
            of_influences, freedoms = self._variances_about_own_fits(shapes)
        else:
            leverages = np.bincount(self._data_row_groups, (shapes**2).sum(axis=1))
            freedoms = np.bincount(self._pools, self._counts - leverages).clip(min=1)
            of_influences = np.bincount(self._pools, self._sums_of_squares) / freedoms
        values = of_influences[self._pools] * (self._corrections * self._influence_factors) ** 2
        return Variances(values, self._pools, freedoms)

    def _variances_about_own_fits(self, shapes: Floats) -> tuple[Floats, Floats]:
        """Return each pool's variance and degrees of freedom, about the fit that would suit it best.

        With NSE a small group can pull the fit off a large one, and that offset is no scatter.
        """
        unweighted = shapes / self._factors[self.row_groups, None]
        residuals = self._sketched_by_group(self._residuals)
        sums = np.bincount(self._pools, self._sums_of_squares)
        freedoms = np.bincount(self._pools, self._counts).astype(float)
        for pool in range(len(sums)):
            rows = self._pools[self.row_groups] == pool
            move, _, rank, _ = np.linalg.lstsq(unweighted[rows], residuals[rows], rcond=_LEAST_POOL_SLOPE)
            left = residuals[rows] - unweighted[rows] @ move
            sums[pool] *= (left @ left) / (residuals[rows] @ residuals[rows] + 1e-300)
            freedoms[pool] -= rank
        return sums / freedoms, freedoms


def scatter_warnings(sum_of_squares: float, freedom: float) -> list[ResultWarning]:
    """Return a warning if a sum of squares is far from chi-squared with these degrees of freedom."""
    from scipy.special import chdtr, chdtrc  # it is slow to import

    if not freedom >= 1:
        return []
    factor = math.sqrt(sum_of_squares / freedom)
    if factor > _LEAST_FACTOR and chdtrc(freedom, sum_of_squares) < _CHANCE_LEVEL:
        consequence = "too narrow. Check the model and the sigmas"
    elif factor < 1 / _LEAST_FACTOR and chdtr(freedom, sum_of_squares) < _CHANCE_LEVEL:
        consequence = "too wide. Check the sigmas"
    else:
        return []
    text = (
        f"The residuals are {factor:.3g} times as large as the sigmas imply (chi-square {sum_of_squares:.4g} "
        f"on {freedom:,.0f} degrees of freedom), so the intervals may be {consequence}, or leave out "
        "absolute_sigma."
    )
    return [ResultWarning("scatter", text)]
