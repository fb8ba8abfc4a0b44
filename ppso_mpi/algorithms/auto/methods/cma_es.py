"""CMA-ES (Hansen and Ostermeier), with negative weights for the worse half and restarts of growing size.

The symbols are those of Hansen's tutorial, "The CMA Evolution Strategy" (2016).
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.auto.methods.differential_evolution import LARGEST_ROTATED
from ppso_mpi.algorithms.auto.methods.method import Method, SearchContext, array
from ppso_mpi.swarm.scores import VIOLATION, Floats, Ints, key, ranking

_CREASE = 0.03  # the depth of cube that `fold` bends


class _Rates(NamedTuple):
    weights: Floats  # by rank; negative for the worse half
    mu: int  # the number of parents
    mu_eff: float  # the effective number of parents
    c_c: float  # the learning rate of the covariance path
    c_sigma: float
    d_sigma: float
    c_1: float
    c_mu: float


@functools.lru_cache(maxsize=256)
def _rates(size: int, d: int) -> _Rates:
    raw = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
    mu = size // 2
    good, bad = raw[:mu], raw[mu:]
    mu_eff, mu_eff_negative = (float(each.sum() ** 2 / (each**2).sum()) for each in (good, bad))
    faster = (d + 2) / 3 if d > LARGEST_ROTATED else 1.0  # a diagonal has less to learn
    c_1 = faster * 2 / ((d + 1.3) ** 2 + mu_eff)
    c_mu = min(1 - c_1, faster * 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((d + 2) ** 2 + mu_eff))
    alpha = min(1 + c_1 / c_mu, 1 + 2 * mu_eff_negative / (mu_eff + 2), (1 - c_1 - c_mu) / d / c_mu)
    c_sigma = (mu_eff + 2) / (d + mu_eff + 3)
    return _Rates(
        weights=np.concatenate((good / good.sum(), -alpha * bad / bad.sum())),
        mu=mu,
        mu_eff=mu_eff,
        c_c=(4 + mu_eff / d) / (d + 4 + 2 * mu_eff / d),
        c_sigma=c_sigma,
        d_sigma=1 + c_sigma + 2 * max(0.0, math.sqrt((mu_eff - 1) / (d + 1)) - 1),
        c_1=c_1,
        c_mu=c_mu,
    )


def least_population(context: SearchContext) -> int:
    return max(4 + int(3 * math.log(context.dimensions)), 6)


def usual_population(context: SearchContext) -> int:
    """Asynchronously, a generation is the first results to come back, of more points that went out."""
    return round(context.workers ** (2 / 3)) if context.workers else context.width // 2


@dataclass
class CmaEs(Method):
    """Each wide restart has a larger population, so that it sees through local minima to the trend.

    One that never contracts has seen no trend, and tight restarts around the best point follow it.
    """

    never_waits = True
    share = 3.0
    with_constraints = 1.0
    fading = 0.8

    wide_restarts: int = 0
    blind_in_a_row: int = 0  # wide restarts that never contracted
    tight_to_go: int = 0
    population: int = 0
    generations: int = 0
    mean: Floats = array(0)
    sigma: float = 0.0
    covariance: Floats = array(0)  # with many variables, only its diagonal
    root: Floats = array(0)  # its square root
    inverse_root: Floats = array(0)
    longest: float = 1.0  # the root's longest axis
    covariance_path: Floats = array(0)
    sigma_path: Floats = array(0)
    steps: Floats = array(0, 0)  # of this generation from the mean, in units of sigma
    unfolded: Floats = array(0, 0)  # its points before they were mirrored into the cube
    flat: int = 0  # generations in a row whose best and median were equal
    typical: Floats = array(2)  # the best median so far
    typical_stale: int = 0

    @staticmethod
    def most_numbers(dimensions: int, width: int) -> int:
        return 3 * dimensions * max(width // 2, 200)

    def restart(self, context: SearchContext) -> None:
        if self.tight_to_go:
            self.tight_to_go -= 1
        elif self.restarts:
            self.blind_in_a_row = self.blind_in_a_row + 1 if self.sigma * self.longest > 0.1 else 0
            self.tight_to_go = self.blind_in_a_row**3
        least = least_population(context)
        affordable = context.left / (12 * (context.dimensions + 10))  # about the generations it needs
        if self.tight_to_go:
            self._centre_on(context, context.best, min(2 * least, affordable))
            self.sigma *= 0.1 ** (1 + float(context.uniform(1)[0]))
            return
        first = max(least, min(affordable / 8, 8 * least) if context.left < math.inf else 0)
        size = min(first * 3 ** min(self.wide_restarts, 20), affordable, 200 * least)
        self.wide_restarts += 1
        centre = context.best if self.restarts == 0 else context.anywhere()
        centre = (context.start_low + context.start_high) / 4 + centre / 2  # so that most of it is in the box
        self._centre_on(context, centre, size)

    def _centre_on(self, context: SearchContext, centre: Floats, size: float) -> None:
        d = context.dimensions
        self.mean = centre.copy() if context.boundary == "none" else unfold(centre)
        self.population = min(
            max(int(size), least_population(context), usual_population(context)), max((1 << 21) // d, 6)
        )
        self.sigma = 0.2 * float(np.mean(context.start_high - context.start_low) or 1.0)
        self.covariance = np.eye(d) if d <= LARGEST_ROTATED else np.ones(d)
        self.root, self.inverse_root = self.covariance.copy(), self.covariance.copy()
        self.covariance_path, self.sigma_path = np.zeros(d), np.zeros(d)
        self.generations, self.flat, self.longest = 0, 0, 1.0
        self.typical, self.typical_stale = np.array([np.inf, np.inf]), 0

    def wanted(self, context: SearchContext) -> int:
        if context.workers and self.is_waiting:
            self._add_samples(context)
        return super().wanted(context)

    def _add_samples(self, context: SearchContext) -> None:
        steps, unfolded = self.steps, self.unfolded
        more = self.sample(context, self.population)
        self.steps, self.unfolded = np.vstack((steps, self.steps)), np.vstack((unfolded, self.unfolded))
        self.points = np.vstack((self.points, more))
        self.scores = np.vstack((self.scores, np.full((len(more), 2), math.nan)))

    def quorum(self, context: SearchContext) -> int:
        return min(self.population, len(self.points)) if context.workers else len(self.points)

    def close(self, context: SearchContext) -> None:
        """The points that are still out are dropped. Taken for fresh ones later, they would collapse it."""
        if self.told < len(self.points):
            self.keep_only(~np.isnan(self.scores[:, VIOLATION]))
        super().close(context)

    def keep_only(self, is_kept: NDArray[np.bool_]) -> None:
        self.first_number += len(is_kept) - int(is_kept.sum())  # so that no number is used twice
        self.points, self.scores = self.points[is_kept], self.scores[is_kept]
        self.steps, self.unfolded = self.steps[is_kept], self.unfolded[is_kept]

    def generate(self, context: SearchContext) -> Floats:
        return self.sample(context, self.population)

    def sample(self, context: SearchContext, count: int) -> Floats:
        self.steps = times(context.normal(count, context.dimensions), self.root)
        points = self.mean + self.sigma * self.steps
        if (discrete := np.count_nonzero(context.grain)) and self.generations:
            # A distribution narrower than a discrete variable's grain would never try its other values.
            hops = context.uniform(*points.shape) < 0.15 / discrete
            points += hops * context.grain * np.sign(context.uniform(*points.shape) - 0.5)
        self.unfolded = points
        return points if context.boundary == "none" else fold(points)

    def update(self, context: SearchContext) -> None:
        order = ranking(self.relaxed(self.scores))
        self.tighten(self.scores, within=0.3)
        self.is_over = not self.adapt(context, order) or self._has_stalled(context, order)
        # This narrow, it is likely within one basin, where a crowd only costs more.
        if self.sigma * self.longest < 3e-4 and not 300 * self.population <= context.left < math.inf:
            self.population = max(
                int(self.population * 0.9),
                min(self.population, max(2 * least_population(context), usual_population(context))),
            )

    def adapt(self, context: SearchContext, order: Ints) -> bool:
        """Move the distribution towards the last sample's better points. False if it has degenerated."""
        d, rates = context.dimensions, _rates(len(order), context.dimensions)
        steps = self.steps[order]
        white = times(steps, self.inverse_root)
        lengths = np.einsum("ij,ij->i", white, white) + 1e-300
        pull = rates.weights[: rates.mu]
        move = pull @ steps[: rates.mu]
        self.mean = pull @ self.unfolded[order[: rates.mu]]
        self.generations += 1

        self.sigma_path *= 1 - rates.c_sigma
        self.sigma_path += math.sqrt(rates.c_sigma * (2 - rates.c_sigma) * rates.mu_eff) * (
            pull @ white[: rates.mu]
        )
        length = math.sqrt(self.sigma_path @ self.sigma_path) / (
            math.sqrt(d) * (1 - 1 / (4 * d) + 1 / (21 * d * d))
        )
        h_sigma = length < (1.4 + 2 / (d + 1)) * math.sqrt(1 - (1 - rates.c_sigma) ** (2 * self.generations))
        self.covariance_path *= 1 - rates.c_c
        self.covariance_path += h_sigma * math.sqrt(rates.c_c * (2 - rates.c_c) * rates.mu_eff) * move
        self.sigma *= math.exp(min(rates.c_sigma / rates.d_sigma * (length - 1), 1.0))

        weights = rates.weights * np.where(rates.weights > 0, 1.0, d / np.maximum(lengths, 1e-8))
        self.covariance *= 1 - h_sigma * rates.c_1 - rates.c_mu * rates.weights.sum()
        if self.covariance.ndim == 1:
            self.covariance += rates.c_1 * self.covariance_path**2 + rates.c_mu * (weights @ steps**2)
        else:
            self.covariance += rates.c_1 * self.covariance_path[:, None] * self.covariance_path
            self.covariance += (rates.c_mu * weights * steps.T) @ steps
        return self._reshape(rates)

    def _reshape(self, rates: _Rates) -> bool:
        """Refresh the roots of the covariance when it has moved enough. False if it has degenerated."""
        gap = max(int(0.5 / len(self.mean) / (rates.c_1 + rates.c_mu)), 1)
        return self.take_roots() if self.covariance.ndim == 1 or self.generations % gap == 0 else True

    def take_roots(self) -> bool:
        if self.covariance.ndim == 1:
            variances = self.covariance
            self.root = np.sqrt(variances.clip(1e-300))
            self.inverse_root = 1 / self.root
        else:
            variances, axes = np.linalg.eigh(self.covariance)
            lengths = np.sqrt(variances.clip(1e-300))
            self.root, self.inverse_root = (axes * lengths) @ axes.T, (axes / lengths) @ axes.T
        self.longest = math.sqrt(max(variances.max(), 0.0))
        return bool(variances.min() > 1e-15 * self.longest**2) and 1e-15 < self.sigma * self.longest < 1e20

    def mirror_into_cube(self, context: SearchContext) -> None:
        """Move a distribution that has wandered into a mirror image of the cube to its image in the cube."""
        span = 1 + 2 * _CREASE
        if context.boundary == "none" or -_CREASE <= self.mean.min() <= self.mean.max() <= 1 + _CREASE:
            return
        place = (self.mean + _CREASE) % (2 * span)
        signs = np.where(place <= span, 1.0, -1.0)
        self.mean = span - abs(span - place) - _CREASE
        self.covariance_path, self.sigma_path = self.covariance_path * signs, self.sigma_path * signs
        if self.covariance.ndim == 2:
            for matrix in (self.covariance, self.root, self.inverse_root):
                matrix *= np.outer(signs, signs)

    def _has_stalled(self, context: SearchContext, order: np.ndarray) -> bool:
        best, middle = key(self.scores[order[0]]), key(self.scores[order[len(order) // 2]])
        self.flat = self.flat + 1 if best == middle else 0
        self.typical_stale += 1
        if middle < key(self.typical):
            self.typical, self.typical_stale = np.array(middle), 0
        patience = 30 + 30 * context.dimensions / self.population
        if self.flat > 3 or min(self.stale, self.typical_stale) > patience:
            return True
        return self.generations > 10 and self.is_outclassed(context, self.scores, 1e-2)


def fold(points: Floats) -> Floats:
    """Mirror all space into the cube, with rounded creases, so that a minimum on a wall is a smooth one."""
    if points.min() >= _CREASE and points.max() <= 1 - _CREASE:
        return points
    span = 1 + 2 * _CREASE
    folded = span - abs(span - (points + _CREASE) % (2 * span))
    from_low, from_high = folded**2 / (4 * _CREASE), 1 - (span - folded) ** 2 / (4 * _CREASE)
    return np.where(folded < 2 * _CREASE, from_low, np.where(folded > 1, from_high, folded - _CREASE))


def unfold(point: Floats) -> Floats:
    depth = np.minimum(point, 1 - point).clip(0)
    creased = np.sqrt(4 * _CREASE * depth) - _CREASE
    return np.where(depth >= _CREASE, point, np.where(point < 0.5, creased, 1 - creased))


def times(rows: Floats, matrix: Floats) -> Floats:
    """Multiply by a symmetric matrix, which may be held as its diagonal."""
    return rows * matrix if matrix.ndim == 1 else rows @ matrix
