"""Adaptive differential evolution after JADE (Zhang and Sanderson), with momentum and learned axes."""

import math
from dataclasses import dataclass

import numpy as np

from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.methods.method import LARGEST_ROTATED, Method
from ppso_mpi.algorithms.auto.methods.state import array
from ppso_mpi.swarm.scores import VIOLATION, Floats, Ints, better, ranking, unusable

# The population: a constant and a multiple of the root of the dimensions, which grows with each restart.
_BASE_POPULATION = 16
_POPULATION_PER_ROOT = 6
_GROWTH = 1.5
_MOST_GROWTHS = 4
_FEWEST_GENERATIONS = 100  # that the rest of the budget must allow
_SMALLEST_POPULATION = 12
_LARGEST_POPULATION = 1e6
_STEP_DIVISOR = 4  # the population is at least a step's width divided by this

# The columns of a trial's parameters. In their means, the last is the chance of a rotation.
_SCALE_FACTOR, _CROSSOVER_RATE, _ROTATED = range(3)
_FIRST_MEANS = (0.6, 0.7, 0.5)
_MEANS_LEARNING_RATE = 0.1
_SCALE_FACTOR_SPREAD = 0.1  # of a Cauchy distribution
_SCALE_FACTOR_RANGE = (0.15, 1.0)
_CROSSOVER_RATE_SPREAD = 0.5  # the width of a uniform distribution
_ROTATION_CHANCE_RANGE = (0.1, 0.9)

_ELITE_SHARE = 0.2  # JADE's p: a trial moves towards one of this share of the best members
_MOMENTUM = 0.3
_UNIFORM_VARIANCE = 1 / 12
_COVARIANCE_LEARNING_RATE = 0.2
_TOLERATED_SHARE = 0.7  # of the population, at which the tolerance for violations shrinks

# When to restart.
_COLLAPSED_WIDTH = 1e-13
_PATIENCE = 60  # generations
_PATIENCE_PER_DIMENSION = 2
_STALENESS_DECAY = 0.95  # while it is closing in on the feasible set
_OUTCLASSED_RATIO = 1e-3


@dataclass
class DifferentialEvolution(Method):
    """Each member of the population makes one trial (current-to-pbest/1), which replaces it unless worse.

    Besides the pull to one of the best members there is a pull along the gap between two others, which keeps
    the population as wide as the region that it has yet to decide between. A member keeps its momentum only
    if it gains.
    """

    base_share = 0.3
    constrained_factor = 10
    share_decay = 0.6
    guided_factor = 0.15

    generations: int = 0
    population: Floats = array(0, 0, stored_as="personal_best")
    population_scores: Floats = array(0, 2, stored_as="personal_score")
    archive: Floats = array(0, 0, stored_as="former_best")  # where each member was before its last gain
    velocity: Floats = array(0, 0)
    covariance: Floats = array(0, 0)  # of the better half; empty where nothing is rotated
    parameters: Floats = array(0, 3)  # of each trial
    parameter_means: Floats = array(3)

    def restart(self, context: SearchContext) -> None:
        d = context.dimensions
        size = self._population_size(context)
        self.population = context.random_points(size)
        self.population_scores = unusable(size)
        self.archive = self.population.copy()
        self.velocity = np.zeros((size, d))
        self.covariance = np.eye(d) * _UNIFORM_VARIANCE if 1 < d <= LARGEST_ROTATED else np.zeros((0, 0))
        self.parameter_means = np.array(_FIRST_MEANS)
        self.parameters = np.zeros((0, 3))
        self.generations = 0

    def _population_size(self, context: SearchContext) -> int:
        first = _BASE_POPULATION + _POPULATION_PER_ROOT * context.dimensions**0.5
        grown = first * _GROWTH ** min(self.restarts, _MOST_GROWTHS)
        affordable = int(min(grown, context.remaining / _FEWEST_GENERATIONS, _LARGEST_POPULATION))
        return max(affordable, _SMALLEST_POPULATION, context.width // _STEP_DIVISOR)

    def generate(self, context: SearchContext) -> Floats:
        self.generations += 1
        if self.generations == 1:
            return self.population.copy()
        members = self.population
        size = len(members)
        order = ranking(self.relaxed(self.population_scores))
        elite_draws, first_draws, second_draws, *parameter_draws, axis_draws = context.uniform(7, size)
        self._draw_parameters(*parameter_draws)

        with_archive = np.vstack((members, self.archive))
        difference = members[_indices(first_draws, size)] - with_archive[_indices(second_draws, 2 * size)]
        elite = members[order[_indices(elite_draws, max(size * _ELITE_SHARE, 2))]]
        mutation = elite - members + difference

        factors = self._crossover_factors(context, axis_draws)
        change = factors * mutation
        is_rotated = self.parameters[:, _ROTATED] > 0
        if is_rotated.any():
            axes = self._learn_axes(members[order[: size // 2]])
            change[is_rotated] = (factors[is_rotated] * (mutation[is_rotated] @ axes)) @ axes.T
        trials = members + _MOMENTUM * self.velocity + change
        inside = context.confine(trials)
        # Half-way to a bound, since members that all land on it could never leave.
        return np.where(inside == trials, trials, (members + inside) / 2)

    def _draw_parameters(self, scale_draws: Floats, crossover_draws: Floats, rotation_draws: Floats) -> None:
        """Turn uniform draws into each trial's parameters, scattered around their means."""
        means = self.parameter_means
        cauchy = np.tan(math.pi * (scale_draws - 0.5))
        scale_factors = (means[_SCALE_FACTOR] + _SCALE_FACTOR_SPREAD * cauchy).clip(*_SCALE_FACTOR_RANGE)
        crossover_rates = (means[_CROSSOVER_RATE] + _CROSSOVER_RATE_SPREAD * (crossover_draws - 0.5)).clip(
            0, 1
        )
        rotation_chance = means[_ROTATED] if len(self.covariance) else 0.0
        self.parameters = np.column_stack((scale_factors, crossover_rates, rotation_draws < rotation_chance))

    def _crossover_factors(self, context: SearchContext, axis_draws: Floats) -> Floats:
        """Return each trial's scale factor on the axes that it changes, at least one, and 0 on the rest."""
        size, d = self.population.shape
        is_changed = context.uniform(size, d) < self.parameters[:, _CROSSOVER_RATE, None]
        is_changed[np.arange(size), _indices(axis_draws, d)] = True
        return np.where(is_changed, self.parameters[:, _SCALE_FACTOR, None], 0.0)

    def _learn_axes(self, better_half: Floats) -> Floats:
        """Move the covariance towards that of these members, and return its eigenvectors in columns."""
        offsets = better_half - better_half.mean(axis=0)
        observed = offsets.T @ offsets / len(better_half)
        self.covariance += _COVARIANCE_LEARNING_RATE * (observed - self.covariance)
        return np.linalg.eigh(self.covariance)[1]

    def update(self, context: SearchContext) -> None:
        new = self.relaxed(self.scores)
        old = self.relaxed(self.population_scores)
        has_gained = better(new, old)
        is_replaced = ~better(old, new)  # by an equal trial too: drifting is the only way across a plateau
        if len(self.parameters) and has_gained.any():
            self._adapt_means(self.parameters[has_gained])
        self.velocity = (self.points - self.population) * has_gained[:, None]
        self.archive[has_gained] = self.population[has_gained]
        self.population[is_replaced] = self.points[is_replaced]
        self.population_scores[is_replaced] = self.scores[is_replaced]

        self.tighten_tolerance(self.population_scores, _TOLERATED_SHARE)
        if has_gained.any() and (self.population_scores[:, VIOLATION] > 0).any():
            self.stale_generations = int(self.stale_generations * _STALENESS_DECAY)
        self.is_over = bool(
            np.ptp(self.population, axis=0).max() < _COLLAPSED_WIDTH
            or self.stale_generations > _PATIENCE + _PATIENCE_PER_DIMENSION * context.dimensions
            or self.is_outclassed(context, self.population_scores, _OUTCLASSED_RATIO)
        )

    def _adapt_means(self, successful: Floats) -> None:
        """Move the parameters' means towards those of the trials that gained."""
        # The Lehmer mean. Short moves win more often but gain less, so bolder winners count for more.
        targets = (successful**2).sum(axis=0) / (successful.sum(axis=0) + 1e-9)
        targets[_ROTATED] = successful[:, _ROTATED].mean()
        means = self.parameter_means
        means += _MEANS_LEARNING_RATE * (targets - means)
        least, most = _ROTATION_CHANCE_RANGE
        means[_ROTATED] = min(max(means[_ROTATED], least), most)


def _indices(draws: Floats, count: float) -> Ints:
    """Turn uniform draws into indices below `count`."""
    return (draws * count).astype(np.int64)
