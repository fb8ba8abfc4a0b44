"""Adaptive differential evolution after JADE (Zhang and Sanderson), with momentum and learned axes."""

import math
from dataclasses import dataclass

import numpy as np

from ppso_mpi.algorithms.auto.methods.method import Method, SearchContext, array
from ppso_mpi.swarm.scores import VIOLATION, Floats, better, ranking, unusable

LARGEST_ROTATED = 128  # dimensions; an eigenbasis costs their cube


@dataclass
class DifferentialSwarm(Method):
    """Each trial starts from the particle's personal best, and keeps its momentum only if it gains.

    Besides the pull to a leader there is a pull along the gap between two other particles, which keeps the
    swarm as wide as the region that it has yet to decide between.
    """

    share = 0.3
    with_constraints = 10
    fading = 0.6
    beside_guided = 0.15

    generations: int = 0
    personal_best: Floats = array(0, 0)
    personal_score: Floats = array(0, 2)
    former_best: Floats = array(0, 0)
    velocity: Floats = array(0, 0)
    covariance: Floats = array(0, 0)  # of the better half; empty where nothing is rotated
    parameters: Floats = array(0, 3)  # each trial's scale factor, crossover rate, and whether it was rotated
    parameter_means: Floats = array(3)

    def restart(self, context: SearchContext) -> None:
        d = context.dimensions
        size = int((16 + 6 * d**0.5) * 1.5 ** min(self.restarts, 4))
        size = max(min(size, int(min(context.left / 100, 1e6))), 12, context.width // 4)
        self.personal_best, self.personal_score = context.anywhere(size), unusable(size)
        self.velocity = np.zeros((size, d))
        self.former_best = self.personal_best.copy()
        self.covariance = np.eye(d if 1 < d <= LARGEST_ROTATED else 0) / 12
        self.parameter_means = np.array([0.6, 0.7, 0.5])
        self.parameters = np.zeros((0, 3))
        self.generations = 0

    def generate(self, context: SearchContext) -> Floats:
        self.generations += 1
        if self.generations == 1:
            return self.personal_best.copy()
        home, (size, d) = self.personal_best, self.personal_best.shape
        order = ranking(self.relaxed(self.personal_score))
        leader, first, second, scale_factor, crossover_rate, turn, axis = context.uniform(7, size)
        scale_factor = (self.parameter_means[0] + 0.1 * np.tan(math.pi * (scale_factor - 0.5))).clip(
            0.15, 1.0
        )
        crossover_rate = (self.parameter_means[1] + (crossover_rate - 0.5) / 2).clip(0.0, 1.0)
        rotated = (turn < self.parameter_means[2]) & bool(len(self.covariance))
        self.parameters = np.column_stack((scale_factor, crossover_rate, rotated))

        others = np.vstack((home, self.former_best))
        gap = home[(first * size).astype(np.int64)] - others[(second * len(others)).astype(np.int64)]
        pull = home[order[(leader * max(size * 0.2, 2)).astype(np.int64)]] - home + gap
        factors = (context.uniform(size, d) < crossover_rate[:, None]) * scale_factor[:, None]
        factors[np.arange(size), (axis * d).astype(np.int64)] = scale_factor
        change = factors * pull
        if rotated.any():
            axes = self._learn_axes(home[order[: size // 2]])
            change[rotated] = (factors[rotated] * (pull[rotated] @ axes)) @ axes.T
        free = home + 0.3 * self.velocity + change
        inside = context.confine(free)
        # Half-way to a wall, since particles that all land on it could never leave.
        return np.where(inside == free, free, (home + inside) / 2)

    def _learn_axes(self, elite: Floats) -> Floats:
        offsets = elite - elite.mean(axis=0)
        self.covariance += 0.2 * (offsets.T @ offsets / len(elite) - self.covariance)
        return np.linalg.eigh(self.covariance)[1]

    def update(self, context: SearchContext) -> None:
        new, old = self.relaxed(self.scores), self.relaxed(self.personal_score)
        gains = better(new, old)
        if len(self.parameters) and gains.any():
            winners = self.parameters[gains]
            # Short moves win more often but gain less, so bolder winners count for more.
            liked = (winners**2).sum(axis=0) / (winners.sum(axis=0) + 1e-9)
            liked[2] = winners[:, 2].mean()
            self.parameter_means += 0.1 * (liked - self.parameter_means)
            self.parameter_means[2] = min(max(self.parameter_means[2], 0.1), 0.9)
        self.velocity = (self.points - self.personal_best) * gains[:, None]
        self.former_best[gains] = self.personal_best[gains]
        level = ~better(old, new)  # drifting is the only way across a plateau
        self.personal_best[level], self.personal_score[level] = self.points[level], self.scores[level]
        self.tighten(self.personal_score, within=0.7)
        if gains.any() and (self.personal_score[:, VIOLATION] > 0).any():
            self.stale = int(self.stale * 0.95)  # still closing in on the feasible set
        has_collapsed = np.ptp(self.personal_best, axis=0).max() < 1e-13
        is_stuck = self.stale > 60 + 2 * context.dimensions
        self.is_over = bool(
            has_collapsed or is_stuck or self.is_outclassed(context, self.personal_score, 1e-3)
        )
