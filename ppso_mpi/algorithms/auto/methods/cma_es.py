"""CMA-ES (Hansen and Ostermeier), with negative weights for the worse half and restarts of growing size.

The symbols are those of Hansen's tutorial, "The CMA Evolution Strategy" (2016).
"""

import functools
import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.auto.methods import folding
from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.methods.method import LARGEST_ROTATED, Method
from ppso_mpi.algorithms.auto.methods.state import array, scalar
from ppso_mpi.problem.responses import Responses
from ppso_mpi.swarm.scores import VIOLATION, Floats, Ints, key, ranking

# Populations. The multiples are of `least_population`.
SMALLEST_POPULATION = 6
_TIGHT_MULTIPLE = 2
_FIRST_MULTIPLE = 8  # at most; and the first start takes at most this part of the budget
_LARGEST_MULTIPLE = 200
_GROWTH = 3  # with each wide restart
_MOST_GROWTHS = 20
_MOST_COORDINATES = 1 << 21  # in one generation
_WORKERS_POWER = 2 / 3  # asynchronously, the population is the number of workers to this power
# A start needs about this many generations for each dimension, and for this many more.
_GENERATIONS_PER_DIMENSION = 12
_EXTRA_DIMENSIONS = 10
# The population shrinks once the distribution is this narrow, unless the budget has this many generations.
_ONE_BASIN_WIDTH = 3e-4
_AMPLE_GENERATIONS = 300
_SHRINKAGE = 0.9

_FIRST_SIGMA = 0.2  # of the start box's side
_TIGHT_SIGMA = 0.1  # a tight restart multiplies sigma by this, to a random power from 1 to 2
_UNCONTRACTED_WIDTH = 0.1  # a start that ends wider than this has seen no trend
_TIGHT_RESTARTS_POWER = 3  # after n such starts in a row come n to this power tight ones
_LEAVING_CHANCE = 0.3  # about the least chance that a point has another discrete value than the mean
_LONGEST_INJECTION = 2  # standard deviations, beyond a sample's typical distance from the mean
TOLERATED_SHARE = 0.3  # of a generation, at which the tolerance for violations shrinks

# Starting from reused evaluations.
_ELITE_MULTIPLE = 3
UNSETTLED_SIGMA = 0.05  # if nothing is known beyond the best point
_LEAST_WARM_SIGMA = 1e-8

# When to restart.
_LEAST_VARIANCE_RATIO = 1e-15
_WIDTH_RANGE = (1e-15, 1e20)
_MOST_FLAT_GENERATIONS = 3
_PATIENCE = 30  # generations, and as many again for each population's worth of dimensions
_GENERATIONS_BEFORE_JUDGING = 10
_OUTCLASSED_RATIO = 1e-2


class _Parameters(NamedTuple):
    """The strategy parameters for one population size."""

    weights: Floats  # by rank; negative for the worse half
    mu: int  # the number of parents
    mu_eff: float  # the effective number of parents
    c_c: float  # the learning rate of the covariance path
    c_sigma: float  # the learning rate of sigma's path
    d_sigma: float  # the damping of sigma
    c_1: float  # the learning rate of the rank-one update
    c_mu: float  # the learning rate of the rank-mu update


@functools.lru_cache(maxsize=256)
def _parameters(population: int, d: int) -> _Parameters:
    """Return the default parameters for this population in `d` dimensions."""
    raw_weights = math.log((population + 1) / 2) - np.log(np.arange(1, population + 1))
    mu = population // 2
    positive, negative = raw_weights[:mu], raw_weights[mu:]
    mu_eff = _effective_count(positive)
    speed_up = (d + 2) / 3 if d > LARGEST_ROTATED else 1.0  # a diagonal has less to learn
    c_1 = speed_up * 2 / ((d + 1.3) ** 2 + mu_eff)
    c_mu = min(1 - c_1, speed_up * 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((d + 2) ** 2 + mu_eff))
    c_sigma = (mu_eff + 2) / (d + mu_eff + 3)
    # Three limits on the sum of the negative weights.
    alpha_mu = 1 + c_1 / c_mu
    alpha_mu_eff = 1 + 2 * _effective_count(negative) / (mu_eff + 2)
    alpha_positive_definite = (1 - c_1 - c_mu) / d / c_mu
    alpha = min(alpha_mu, alpha_mu_eff, alpha_positive_definite)
    return _Parameters(
        weights=np.concatenate((positive / positive.sum(), -alpha * negative / negative.sum())),
        mu=mu,
        mu_eff=mu_eff,
        c_c=(4 + mu_eff / d) / (d + 4 + 2 * mu_eff / d),
        c_sigma=c_sigma,
        d_sigma=1 + c_sigma + 2 * max(0.0, math.sqrt((mu_eff - 1) / (d + 1)) - 1),
        c_1=c_1,
        c_mu=c_mu,
    )


def _effective_count(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())


def least_population(dimensions: int) -> int:
    """Return the tutorial's default population."""
    return max(4 + int(3 * math.log(dimensions)), SMALLEST_POPULATION)


def parallel_population(context: SearchContext) -> int:
    """Return the population that keeps the ranks busy.

    Asynchronously, a generation is the first results to come back, of more points that went out.
    """
    return round(context.workers**_WORKERS_POWER) if context.workers else context.width // 2


@dataclass
class CmaEs(Method):
    """Each wide restart has a larger population, so that it sees through local minima to the trend.

    One that never contracts has seen no trend, and tight restarts around the best point follow it.
    """

    never_waits = True
    base_share = 3.0
    constrained_factor = 1.0
    share_decay = 0.8

    wide_restarts: int = 0
    uncontracted_in_a_row: int = scalar(0, stored_as="blind_in_a_row")  # wide restarts that saw no trend
    tight_restarts_left: int = scalar(0, stored_as="tight_to_go")
    population: int = 0
    generations: int = 0
    mean: Floats = array(0)  # before folding
    sigma: float = 0.0
    covariance: Floats = array(0)  # with many variables, only its diagonal
    root: Floats = array(0)  # its square root
    inverse_root: Floats = array(0)
    longest_axis: float = scalar(1.0, stored_as="longest")  # the root's largest eigenvalue
    covariance_path: Floats = array(0)
    sigma_path: Floats = array(0)
    steps: Floats = array(0, 0)  # of this generation from the mean, in units of sigma
    unfolded: Floats = array(0, 0)  # its points before they were folded into the cube
    flat_generations: int = scalar(0, stored_as="flat")  # in a row, whose best and median were equal
    best_median: Floats = array(2, stored_as="typical")  # the best of the generations' median scores
    stale_medians: int = scalar(0, stored_as="typical_stale")  # generations since that improved

    @staticmethod
    def most_floats(dimensions: int, width: int) -> int:
        return 3 * dimensions * max(width // 2, 200)

    @property
    def widest_deviation(self) -> float:
        """The distribution's standard deviation along its longest axis."""
        return self.sigma * self.longest_axis

    @property
    def _is_diagonal(self) -> bool:
        return self.covariance.ndim == 1

    def restart(self, context: SearchContext) -> None:
        if self.tight_restarts_left:
            self.tight_restarts_left -= 1
        elif self.restarts:
            has_seen_no_trend = self.widest_deviation > _UNCONTRACTED_WIDTH
            self.uncontracted_in_a_row = self.uncontracted_in_a_row + 1 if has_seen_no_trend else 0
            self.tight_restarts_left = self.uncontracted_in_a_row**_TIGHT_RESTARTS_POWER
        needed_generations = _GENERATIONS_PER_DIMENSION * (context.dimensions + _EXTRA_DIMENSIONS)
        affordable_population = context.remaining / needed_generations
        if self.tight_restarts_left:
            self._restart_tight(context, affordable_population)
        else:
            self._restart_wide(context, affordable_population)

    def learn_from_earlier(
        self, context: SearchContext, points: Floats, scores: Floats, responses: Responses
    ) -> None:
        """Make the first start at the best point, about as wide as the next best lie apart.

        If the scores have changed, those are spread over the way to the new optimum. That is not so if a
        bound held the earlier run back, or its variable was fixed: no point then lies beyond the best.
        """
        self.restart_if_over(context)
        best = points[0]
        elite = points[: _ELITE_MULTIPLE * least_population(context.dimensions)]
        spread = float(np.sqrt(((elite - best) ** 2).mean()))
        low, high = context.bounds
        is_at_top = (points.max(axis=0) - best <= spread) & (best < high - UNSETTLED_SIGMA / 10)
        is_at_bottom = (best - points.min(axis=0) <= spread) & (best > low + UNSETTLED_SIGMA / 10)
        least_sigma = UNSETTLED_SIGMA if (is_at_top | is_at_bottom).any() else _LEAST_WARM_SIGMA
        self.mean = folding.unfold(best) if context.is_bounded else best.copy()
        self.sigma = min(max(spread, least_sigma), self.sigma)

    def _restart_tight(self, context: SearchContext, affordable: float) -> None:
        population = min(_TIGHT_MULTIPLE * least_population(context.dimensions), affordable)
        self._reset_distribution(context, context.best, population)
        self.sigma *= _TIGHT_SIGMA ** (1 + float(context.uniform(1)[0]))

    def _restart_wide(self, context: SearchContext, affordable: float) -> None:
        least = least_population(context.dimensions)
        first: float = least
        if context.remaining < math.inf:
            first = max(least, min(affordable / _FIRST_MULTIPLE, _FIRST_MULTIPLE * least))
        grown = first * _GROWTH ** min(self.wide_restarts, _MOST_GROWTHS)
        self.wide_restarts += 1
        point = context.best if self.restarts == 0 else context.random_points()
        centre = (context.start_middle + point) / 2  # so that most of the distribution is in the box
        self._reset_distribution(context, centre, min(grown, affordable, _LARGEST_MULTIPLE * least))

    def _reset_distribution(self, context: SearchContext, centre: Floats, population: float) -> None:
        d = context.dimensions
        wanted = max(int(population), least_population(d), parallel_population(context))
        self.population = min(wanted, max(_MOST_COORDINATES // d, SMALLEST_POPULATION))
        self.mean = folding.unfold(centre) if context.is_bounded else centre.copy()
        self.sigma = _FIRST_SIGMA * float(np.mean(context.start_high - context.start_low) or 1.0)
        self.covariance = np.eye(d) if d <= LARGEST_ROTATED else np.ones(d)
        self.root = self.covariance.copy()
        self.inverse_root = self.covariance.copy()
        self.longest_axis = 1.0
        self.covariance_path = np.zeros(d)
        self.sigma_path = np.zeros(d)
        self.generations = 0
        self.flat_generations = 0
        self.best_median = np.array([np.inf, np.inf])
        self.stale_medians = 0

    def generate(self, context: SearchContext) -> Floats:
        return self.sample(context)

    def sample(self, context: SearchContext) -> Floats:
        """Draw a population, note its `steps` and `unfolded` points, and return its points in the cube."""
        self.steps = _times(context.normal(self.population, context.dimensions), self.root)
        points = self.mean + self.sigma * self.steps
        if context.resolution.any():
            points += self._missing_deviations(context) * context.normal(*points.shape)
        self.unfolded = points
        return folding.fold(points) if context.is_bounded else points

    def _missing_deviations(self, context: SearchContext) -> Floats:
        """Return the spread to add along each axis, so that a discrete variable still tries other values.

        This floor does the job of the margin of Hamano and others (2022).
        """
        leaving_chance = _LEAVING_CHANCE / np.count_nonzero(context.resolution)
        floor = context.resolution / 2 / NormalDist().inv_cdf(1 - leaving_chance / 2)
        variances = self.sigma**2 * (self.covariance if self._is_diagonal else self.covariance.diagonal())
        return np.sqrt(np.maximum(floor**2 - variances, 0))

    def inject(self, context: SearchContext, row: int, point: Floats) -> None:
        """Take a point of the cube as a sample, shortened to a length that the distribution could give."""
        if context.is_bounded:
            point = folding.unfold(point)
        step = (point - self.mean) / self.sigma
        length = float(np.linalg.norm(_times(step, self.inverse_root)))
        longest = len(point) ** 0.5 + _LONGEST_INJECTION
        self.steps[row] = step * min(1.0, longest / max(length, 1e-300))
        self.unfolded[row] = self.mean + self.sigma * self.steps[row]

    def relocate(self, context: SearchContext, row: int, point: Floats) -> None:
        self.points = self.points.copy()  # it may be `unfolded` itself
        super().relocate(context, row, point)
        if context.is_bounded and not folding.is_in_central_image(self.mean):
            _, signs = folding.mirror_to_central_image(self.mean)
            self.mirror_into_cube(context)
            self.steps = self.steps * signs
            self.unfolded = self.mean + self.sigma * self.steps
        self.inject(context, row, point)

    def wanted(self, context: SearchContext) -> int:
        if context.workers and self.is_waiting:
            self._extend_generation(context)
        return super().wanted(context)

    def _extend_generation(self, context: SearchContext) -> None:
        """Add another population's worth of points, for workers that would otherwise be idle."""
        earlier_steps = self.steps
        earlier_unfolded = self.unfolded
        more = self.sample(context)
        self.steps = np.vstack((earlier_steps, self.steps))
        self.unfolded = np.vstack((earlier_unfolded, self.unfolded))
        self.points = np.vstack((self.points, more))
        self.scores = np.vstack((self.scores, np.full((len(more), 2), math.nan)))

    def quorum(self, context: SearchContext) -> int:
        return min(self.population, len(self.points)) if context.workers else len(self.points)

    def close_generation(self, context: SearchContext) -> None:
        """Learn from the points that are back.

        Those still out are dropped. Taken for fresh ones later, they would collapse the distribution.
        """
        if self.told < len(self.points):
            self.keep_only(~np.isnan(self.scores[:, VIOLATION]))
        super().close_generation(context)

    def keep_only(self, is_kept: NDArray[np.bool_]) -> None:
        """Drop the other points from the generation."""
        self.first_number += len(is_kept) - int(is_kept.sum())  # so that no number is used twice
        self.points = self.points[is_kept]
        self.scores = self.scores[is_kept]
        self.steps = self.steps[is_kept]
        self.unfolded = self.unfolded[is_kept]

    def update(self, context: SearchContext) -> None:
        order = ranking(self.relaxed(self.scores))
        self.tighten_tolerance(self.scores, TOLERATED_SHARE)
        is_sound = self.adapt(order)
        self.is_over = not is_sound or self._note_progress_and_judge(context, order)
        self._shrink_population(context)

    def _note_progress_and_judge(self, context: SearchContext, order: Ints) -> bool:
        """Count this generation's progress, and return whether the search has stalled."""
        best = key(self.scores[order[0]])
        median = key(self.scores[order[len(order) // 2]])
        self.flat_generations = self.flat_generations + 1 if best == median else 0
        self.stale_medians += 1
        if median < key(self.best_median):
            self.best_median = np.array(median)
            self.stale_medians = 0
        patience = _PATIENCE + _PATIENCE * context.dimensions / self.population
        if self.flat_generations > _MOST_FLAT_GENERATIONS:
            return True
        if min(self.stale_generations, self.stale_medians) > patience:
            return True
        can_judge = self.generations > _GENERATIONS_BEFORE_JUDGING
        return can_judge and self.is_outclassed(context, self.scores, _OUTCLASSED_RATIO)

    def _shrink_population(self, context: SearchContext) -> None:
        """Shrink the population if it is likely within one basin, where a large one only costs more."""
        has_ample_budget = _AMPLE_GENERATIONS * self.population <= context.remaining < math.inf
        if self.widest_deviation < _ONE_BASIN_WIDTH and not has_ample_budget:
            floor = max(_TIGHT_MULTIPLE * least_population(context.dimensions), parallel_population(context))
            self.population = max(int(self.population * _SHRINKAGE), min(self.population, floor))

    def adapt(self, order: Ints) -> bool:
        """Move the distribution towards the last sample's better points. False if it has degenerated."""
        d = len(self.mean)
        parameters = _parameters(len(order), d)
        steps = self.steps[order]
        white_steps = _times(steps, self.inverse_root)
        self.mean = parameters.weights[: parameters.mu] @ self.unfolded[order[: parameters.mu]]
        self.generations += 1
        h_sigma = self._adapt_sigma(parameters, white_steps)
        self._adapt_covariance(parameters, steps, white_steps, h_sigma)
        # The decomposition is dear, so it waits until the covariance has moved enough.
        period = max(int(0.5 / d / (parameters.c_1 + parameters.c_mu)), 1)
        if self._is_diagonal or self.generations % period == 0:
            return self.decompose_covariance()
        return True

    def _adapt_sigma(self, parameters: _Parameters, white_steps: Floats) -> float:
        """Apply cumulative step-size adaptation. Return h_sigma: 0 while sigma is growing fast, else 1."""
        d = len(self.mean)
        c_sigma = parameters.c_sigma
        white_move = parameters.weights[: parameters.mu] @ white_steps[: parameters.mu]
        self.sigma_path *= 1 - c_sigma
        self.sigma_path += math.sqrt(c_sigma * (2 - c_sigma) * parameters.mu_eff) * white_move
        expected_length = math.sqrt(d) * (1 - 1 / (4 * d) + 1 / (21 * d * d))  # of a standard normal vector
        relative_length = math.sqrt(self.sigma_path @ self.sigma_path) / expected_length
        self.sigma *= math.exp(min(c_sigma / parameters.d_sigma * (relative_length - 1), 1.0))
        warm_up = math.sqrt(1 - (1 - c_sigma) ** (2 * self.generations))
        return 1.0 if relative_length < (1.4 + 2 / (d + 1)) * warm_up else 0.0

    def _adapt_covariance(
        self, parameters: _Parameters, steps: Floats, white_steps: Floats, h_sigma: float
    ) -> None:
        """Apply the rank-one and the rank-mu update, for steps that are in order of merit."""
        c_c, c_1, c_mu = parameters.c_c, parameters.c_1, parameters.c_mu
        move = parameters.weights[: parameters.mu] @ steps[: parameters.mu]
        path = self.covariance_path
        path *= 1 - c_c
        path += h_sigma * math.sqrt(c_c * (2 - c_c) * parameters.mu_eff) * move

        # A negative weight acts on a step of standard length, which keeps the covariance positive definite.
        squared_lengths = np.maximum(np.einsum("ij,ij->i", white_steps, white_steps), 1e-8)
        weights = parameters.weights * np.where(parameters.weights > 0, 1.0, len(path) / squared_lengths)
        self.covariance *= 1 - h_sigma * c_1 - c_mu * parameters.weights.sum()
        if self._is_diagonal:
            self.covariance += c_1 * path**2 + c_mu * (weights @ steps**2)
        else:
            self.covariance += c_1 * path[:, None] * path
            self.covariance += (c_mu * weights * steps.T) @ steps

    def decompose_covariance(self) -> bool:
        """Work out the covariance's root and its inverse. False if the distribution has degenerated."""
        if self._is_diagonal:
            variances = self.covariance
            self.root = np.sqrt(variances.clip(1e-300))
            self.inverse_root = 1 / self.root
        else:
            variances, axes = np.linalg.eigh(self.covariance)
            lengths = np.sqrt(variances.clip(1e-300))
            self.root = (axes * lengths) @ axes.T
            self.inverse_root = (axes / lengths) @ axes.T
        self.longest_axis = math.sqrt(max(variances.max(), 0.0))
        is_well_conditioned = bool(variances.min() > _LEAST_VARIANCE_RATIO * self.longest_axis**2)
        narrowest, widest = _WIDTH_RANGE
        return is_well_conditioned and narrowest < self.widest_deviation < widest

    def mirror_into_cube(self, context: SearchContext) -> None:
        """Move a distribution that has wandered into a mirror image of the cube to its twin in the cube."""
        if not context.is_bounded or folding.is_in_central_image(self.mean):
            return
        self.mean, signs = folding.mirror_to_central_image(self.mean)
        self.covariance_path = self.covariance_path * signs
        self.sigma_path = self.sigma_path * signs
        if not self._is_diagonal:
            for matrix in (self.covariance, self.root, self.inverse_root):
                matrix *= np.outer(signs, signs)


def _times(rows: Floats, matrix: Floats) -> Floats:
    """Multiply by a symmetric matrix, which may be held as its diagonal."""
    return rows * matrix if matrix.ndim == 1 else rows @ matrix
