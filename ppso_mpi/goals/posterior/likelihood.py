"""The likelihood of what a model gave: of residuals under an error model, or a function's own.

What is unknown of the errors is integrated out: their scale under Jeffreys's prior, and the correlation rho
of AR(1) errors under the arcsine prior. So the likelihood depends on the residuals alone.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ppso_mpi.problem.observations import Observations
from ppso_mpi.swarm.scores import Floats, Ints

FUNCTION_GROUP = "residuals"  # the name of a Python function's one group
SHORTEST_SERIES = 8  # that has a rho of its own
_WIDEST_STEP = 1.5  # in usual steps. A longer one is a gap, across which errors are independent
# rho is integrated over a grid of artanh(rho), which is given in standard errors about the estimate.
_GRID = np.linspace(-5, 5, 21)
_WIDEST_ERROR = 0.8
_LARGEST_ESTIMATE = 0.999


class Pool(NamedTuple):
    """Residuals that share a scale. Each of the `later` is correlated with its `earlier` one."""

    name: str
    rows: Ints
    later: Ints
    earlier: Ints

    @property
    def products(self) -> list[tuple[Ints, Ints]]:
        """The rows whose products are summed, for each of the sums that the likelihood needs."""
        unlinked = np.setdiff1d(self.rows, self.later)
        if not len(self.later):
            return [(unlinked, unlinked)]
        later = self.later
        earlier = self.earlier
        return [(unlinked, unlinked), (later, later), (later, earlier), (earlier, earlier)]


def pools_of(groups: Sequence[Observations], count: int, is_ar1: bool) -> list[Pool]:
    """Split `count` residuals into pools: with AR(1) errors one for each series, and otherwise one in all."""
    rows = np.arange(count)
    everything = Pool(FUNCTION_GROUP, rows, rows[:0], rows[:0])
    if not is_ar1:
        return [everything]
    if not groups:
        return [everything._replace(later=rows[1:], earlier=rows[:-1])]
    pools = []
    ends = np.cumsum([len(group.measured) for group in groups])
    for group, own in zip(groups, np.split(rows, ends[:-1])):
        later, earlier = neighbours_in(group)
        if len(later):
            pools.append(Pool(group.name, own, own[later], own[earlier]))
    if not pools:
        return [everything]
    # The other groups may be too small to show a scale, so they take that of the longest series.
    others = np.setdiff1d(rows, np.concatenate([pool.rows for pool in pools]))
    longest = int(np.argmax([len(pool.rows) for pool in pools]))
    pools[longest] = pools[longest]._replace(rows=np.union1d(pools[longest].rows, others))
    return pools


def neighbours_in(group: Observations) -> tuple[Ints, Ints]:
    """Return the rows of a group that follow another in time, and those others. Only a series has any."""
    none = np.zeros(0, dtype=np.int64)
    positions = group.positions
    if group.is_path:
        positions = np.arange(float(len(positions)))
    if positions.dtype.kind != "f" or len(positions) < SHORTEST_SERIES:
        return none, none
    order = np.argsort(positions, kind="stable")
    steps = np.diff(positions[order])
    if not steps.all():  # replicates have no order among themselves
        return none, none
    is_linked = steps <= _WIDEST_STEP * np.median(steps)
    return order[1:][is_linked], order[:-1][is_linked]


class Likelihood:
    """A function's own log-likelihood, which is the one value of each run."""

    def log_density(self, values: Floats) -> Floats:
        """Return the log-likelihood of each row of values."""
        return values[:, 0]

    def in_basis(self, basis: Floats) -> Callable[[Floats], Floats]:
        """Return the log-likelihood as a function of the values' coefficients in these orthonormal rows."""
        return _InBasis(basis[:, 0]).log_density


class _InBasis(NamedTuple):
    column: Floats

    def log_density(self, coefficients: Floats) -> Floats:
        return coefficients @ self.column


class _Sums(NamedTuple):
    """A pool's likelihood, from the sums of its `products`: an array with a column for each."""

    size: int
    links: int
    is_absolute: bool

    def log_density(self, sums: Floats) -> Floats:
        if not self.links:
            return self._of_squares(sums[:, 0])
        _, _, on_grid = self.grid(sums)
        highest = on_grid.max(axis=1)
        return highest + np.log(np.exp(on_grid - highest[:, None]).sum(axis=1))

    def _of_squares(self, squares: Floats) -> Floats:
        return -squares / 2 if self.is_absolute else -self.size / 2 * np.log(squares)

    def grid(self, sums: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each row's values of rho, with the whitened sum of squares and the log weight at each."""
        unlinked, later, crossed, earlier = sums.T[:, :, None]
        estimate = (2 * crossed / (later + earlier)).clip(-_LARGEST_ESTIMATE, _LARGEST_ESTIMATE)
        error = np.minimum(1 / np.sqrt(self.links * (1 - estimate**2)), _WIDEST_ERROR)
        rho = np.tanh(np.arctanh(estimate) + error * _GRID)
        innovation = 1 - rho**2  # its variance, as a share of the error's
        squares = unlinked + (later - 2 * rho * crossed + rho**2 * earlier) / innovation
        # The prior, with d rho / d artanh(rho), makes up for one link's share of the determinant.
        log_weights = self._of_squares(squares) - (self.links - 1) / 2 * np.log(innovation) + np.log(error)
        return rho, squares, log_weights


class _QuadraticForms(NamedTuple):
    """The likelihood of residuals that are given by their coefficients in a basis."""

    pools: list[tuple[_Sums, Floats]]  # each with the matrices that give its sums

    def log_density(self, coefficients: Floats) -> Floats:
        total = np.zeros(len(coefficients))
        for sums, matrices in self.pools:
            total += sums.log_density((coefficients @ matrices * coefficients).sum(axis=2).T)
        return total


class Noise(NamedTuple):
    """Draws of a pool's error model."""

    pool: Pool
    scale: Floats  # by which the sigmas are multiplied
    rho: Floats | None


class GaussianErrors(Likelihood):
    """The likelihood of residuals with normal errors. If `is_absolute`, their scale is 1."""

    def __init__(self, pools: Sequence[Pool], is_absolute: bool) -> None:
        self._pools = pools
        self._is_absolute = is_absolute
        self._products = [pool.products for pool in pools]
        self._sums = [_Sums(len(pool.rows), len(pool.later), is_absolute) for pool in pools]

    def _summed(self, residuals: Floats) -> list[Floats]:
        return [
            np.column_stack([(residuals[:, left] * residuals[:, right]).sum(axis=1) for left, right in pairs])
            for pairs in self._products
        ]

    def log_density(self, values: Floats) -> Floats:
        by_pool = [sums.log_density(summed) for sums, summed in zip(self._sums, self._summed(values))]
        return np.sum(by_pool, axis=0)

    def in_basis(self, basis: Floats) -> Callable[[Floats], Floats]:
        matrices = [
            np.array([basis[:, left] @ basis[:, right].T for left, right in pairs])
            for pairs in self._products
        ]
        return _QuadraticForms(list(zip(self._sums, matrices))).log_density

    def variance(self, residuals: Floats) -> float:
        """Return the errors' variance, as one run's residuals suggest it."""
        return 1.0 if self._is_absolute else float((residuals**2).mean())

    def noise(self, residuals: Floats, random: np.random.Generator) -> list[Noise]:
        """Draw each pool's scale and rho once for each row of residuals, given those."""
        draws = []
        rows = np.arange(len(residuals))
        for pool, sums, summed in zip(self._pools, self._sums, self._summed(residuals)):
            rho = None
            squares = summed[:, 0]
            if sums.links:
                rhos, all_squares, log_weights = sums.grid(summed)
                chosen = (log_weights + random.gumbel(size=rhos.shape)).argmax(axis=1)
                squares = all_squares[rows, chosen]
                rho = _spread_over_cells(rhos, chosen, random)
            scale = np.sqrt(squares / random.chisquare(sums.size, len(rows)))
            draws.append(Noise(pool, np.ones(len(rows)) if sums.is_absolute else scale, rho))
        return draws


def _spread_over_cells(grids: Floats, chosen: Ints, random: np.random.Generator) -> Floats:
    """Return a value from around the chosen node of each row's grid, so that draws do not heap up."""
    stretched = np.arctanh(grids.clip(math.nextafter(-1, 0), math.nextafter(1, 0)))
    spacing = stretched[:, 1] - stretched[:, 0]
    nodes = stretched[np.arange(len(grids)), chosen]
    return np.tanh(nodes + spacing * random.uniform(-0.5, 0.5, len(grids)))
