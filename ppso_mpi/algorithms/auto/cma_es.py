"""A bare-bones swarm: particles keep no velocity, and are redrawn from a Gaussian around their leaders.

The Gaussian's size and shape are learned by the update rules of CMA-ES, with negative weights for the worse
half.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.auto.differential_swarm import LARGEST_ROTATED
from ppso_mpi.algorithms.auto.method import Method, SearchContext
from ppso_mpi.swarm.scores import Floats, key, ranking

_CREASE = 0.03  # the depth of cube that `_fold` bends


class _Rates(NamedTuple):
    weights: Floats  # by rank; negative for the worse half
    leaders: int
    mass: float  # the effective number of leaders
    path: float
    pace_path: float
    damping: float
    rank_one: float
    rank_many: float


@functools.lru_cache(maxsize=64)
def _rates(size: int, d: int) -> _Rates:
    raw = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
    leaders = size // 2
    good, bad = raw[:leaders], raw[leaders:]
    mass, bad_mass = (float(each.sum() ** 2 / (each**2).sum()) for each in (good, bad))
    faster = (d + 2) / 3 if d > LARGEST_ROTATED else 1.0  # a diagonal has less to learn
    rank_one = faster * 2 / ((d + 1.3) ** 2 + mass)
    rank_many = min(1 - rank_one, faster * 2 * (mass - 1.75 + 1 / mass) / ((d + 2) ** 2 + mass))
    push = min(
        1 + rank_one / rank_many, 1 + 2 * bad_mass / (mass + 2), (1 - rank_one - rank_many) / d / rank_many
    )
    pace_path = (mass + 2) / (d + mass + 3)
    return _Rates(
        weights=np.concatenate((good / good.sum(), -push * bad / bad.sum())),
        leaders=leaders,
        mass=mass,
        path=(4 + mass / d) / (d + 4 + 2 * mass / d),
        pace_path=pace_path,
        damping=1 + pace_path + 2 * max(0.0, math.sqrt((mass - 1) / (d + 1)) - 1),
        rank_one=rank_one,
        rank_many=rank_many,
    )


def _least_size(context: SearchContext) -> int:
    return max(4 + int(3 * math.log(context.dimensions)), 6)


class CmaEs(Method):
    """Wide and ever larger, so that it sees through local minima to the trend.

    A wide cloud that never contracts has seen no trend, and tight ones around the best point follow it.
    """

    share = 3.0
    with_constraints = 1.0
    fading = 0.8

    def __init__(self) -> None:
        super().__init__()
        self.wide_episodes = self.blind_in_a_row = self.tight_to_go = 0

    def begin(self, context: SearchContext) -> None:
        if self.tight_to_go:
            self.tight_to_go -= 1
        elif self.episode:
            self.blind_in_a_row = self.blind_in_a_row + 1 if self.radius * self.longest > 0.1 else 0
            self.tight_to_go = self.blind_in_a_row**3
        least = _least_size(context)
        affordable = context.left / (
            12 * (context.dimensions + 10)
        )  # about the generations it needs
        if self.tight_to_go:
            self._gather(context, context.best, min(2 * least, affordable))
            self.radius *= 0.1 ** (1 + float(context.uniform(1)[0]))
            return
        first = max(least, min(affordable / 8, 8 * least) if context.left < math.inf else 0)
        size = min(first * 3 ** min(self.wide_episodes, 20), affordable, 200 * least)
        self.wide_episodes += 1
        centre = context.best if self.episode == 0 else context.anywhere()
        centre = (context.start_low + context.start_high) / 4 + centre / 2  # so that most of it is in the box
        self._gather(context, centre, size)

    def _gather(self, context: SearchContext, centre: Floats, size: float) -> None:
        d = context.dimensions
        self.centre = centre.copy() if context.boundary == "none" else _unfold(centre)
        self.size = min(max(int(size), _least_size(context), context.width // 2), max((1 << 21) // d, 6))
        self.radius = 0.2 * float(np.mean(context.start_high - context.start_low) or 1.0)
        self.covariance = np.eye(d) if d <= LARGEST_ROTATED else np.ones(d)
        self.root, self.inverse_root = self.covariance.copy(), self.covariance.copy()
        self.path, self.pace_path = np.zeros(d), np.zeros(d)
        self.generations, self.flat, self.longest = 0, 0, 1.0
        self.typical, self.typical_stale = np.array([np.inf, np.inf]), 0

    def generate(self, context: SearchContext) -> Floats:
        self.steps = _times(context.normal(self.size, context.dimensions), self.root)
        points = self.centre + self.radius * self.steps
        if (discrete := np.count_nonzero(context.grain)) and self.generations:
            # A cloud narrower than a discrete variable's grain would never try its other values.
            hops = context.uniform(*points.shape) < 0.15 / discrete
            points += hops * context.grain * np.sign(context.uniform(*points.shape) - 0.5)
        self.unfolded = points
        return points if context.boundary == "none" else _fold(points)

    def update(self, context: SearchContext) -> None:
        d, rates = context.dimensions, _rates(self.size, context.dimensions)
        order = ranking(self.relaxed(self.scores))
        self.tighten(self.scores, within=0.3)
        steps = self.steps[order]
        white = _times(steps, self.inverse_root)
        lengths = np.einsum("ij,ij->i", white, white) + 1e-300
        pull = rates.weights[: rates.leaders]
        move = pull @ steps[: rates.leaders]
        self.centre = pull @ self.unfolded[order[: rates.leaders]]
        self.generations += 1

        self.pace_path *= 1 - rates.pace_path
        self.pace_path += math.sqrt(rates.pace_path * (2 - rates.pace_path) * rates.mass) * (
            pull @ white[: rates.leaders]
        )
        pace = math.sqrt(self.pace_path @ self.pace_path) / (
            math.sqrt(d) * (1 - 1 / (4 * d) + 1 / (21 * d * d))
        )
        steady = pace < (1.4 + 2 / (d + 1)) * math.sqrt(1 - (1 - rates.pace_path) ** (2 * self.generations))
        self.path *= 1 - rates.path
        self.path += steady * math.sqrt(rates.path * (2 - rates.path) * rates.mass) * move
        self.radius *= math.exp(min(rates.pace_path / rates.damping * (pace - 1), 1.0))

        weights = rates.weights * np.where(rates.weights > 0, 1.0, d / np.maximum(lengths, 1e-8))
        self.covariance *= 1 - steady * rates.rank_one - rates.rank_many * rates.weights.sum()
        if self.covariance.ndim == 1:
            self.covariance += rates.rank_one * self.path**2 + rates.rank_many * (weights @ steps**2)
        else:
            self.covariance += rates.rank_one * self.path[:, None] * self.path
            self.covariance += (rates.rank_many * weights * steps.T) @ steps
        self.is_over = not self._reshape(rates) or self._has_stalled(context, order)
        # This narrow, it is likely within one basin, where a crowd only costs more.
        if self.radius * self.longest < 3e-4 and not 300 * self.size <= context.left < math.inf:
            self.size = max(
                int(self.size * 0.9), min(self.size, max(2 * _least_size(context), context.width // 2))
            )

    def _reshape(self, rates: _Rates) -> bool:
        """Refresh the roots of the covariance when it has moved enough. False if it has degenerated."""
        if self.covariance.ndim == 1:
            variances = self.covariance
            self.root = np.sqrt(variances.clip(1e-300))
            self.inverse_root = 1 / self.root
        elif self.generations % max(int(0.5 / len(self.path) / (rates.rank_one + rates.rank_many)), 1) == 0:
            variances, axes = np.linalg.eigh(self.covariance)
            lengths = np.sqrt(variances.clip(1e-300))
            self.root, self.inverse_root = (axes * lengths) @ axes.T, (axes / lengths) @ axes.T
        else:
            return True
        self.longest = math.sqrt(max(variances.max(), 0.0))
        return bool(variances.min() > 1e-15 * self.longest**2) and 1e-15 < self.radius * self.longest < 1e20

    def _has_stalled(self, context: SearchContext, order: np.ndarray) -> bool:
        best, middle = key(self.scores[order[0]]), key(self.scores[order[self.size // 2]])
        self.flat = self.flat + 1 if best == middle else 0
        self.typical_stale += 1
        if middle < key(self.typical):
            self.typical, self.typical_stale = np.array(middle), 0
        patience = 30 + 30 * context.dimensions / self.size
        if self.flat > 3 or min(self.stale, self.typical_stale) > patience:
            return True
        return self.generations > 10 and self.is_outclassed(context, self.scores, 1e-2)


def _fold(points: Floats) -> Floats:
    """Mirror all space into the cube, with rounded creases, so that a minimum on a wall is a smooth one."""
    if points.min() >= _CREASE and points.max() <= 1 - _CREASE:
        return points
    span = 1 + 2 * _CREASE
    folded = span - abs(span - (points + _CREASE) % (2 * span))
    from_low, from_high = folded**2 / (4 * _CREASE), 1 - (span - folded) ** 2 / (4 * _CREASE)
    return np.where(folded < 2 * _CREASE, from_low, np.where(folded > 1, from_high, folded - _CREASE))


def _unfold(point: Floats) -> Floats:
    depth = np.minimum(point, 1 - point).clip(0)
    creased = np.sqrt(4 * _CREASE * depth) - _CREASE
    return np.where(depth >= _CREASE, point, np.where(point < 0.5, creased, 1 - creased))


def _times(rows: Floats, matrix: Floats) -> Floats:
    """Multiply by a symmetric matrix, which may be held as its diagonal."""
    return rows * matrix if matrix.ndim == 1 else rows @ matrix
