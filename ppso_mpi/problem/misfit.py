"""The misfit of a calibration: how a model's series become residuals, and those the objective.

The robust losses are those of SciPy's `least_squares`: a residual r costs scale^2 * rho((r / scale)^2).

Priors add a penalty P to the sum of squares S of m residuals. With absolute sigmas the *total* is S + P.
Otherwise it is S exp(P / m), which is least where prior * S^(-m/2) is greatest.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ppso_mpi.problem.observations import Observations
from ppso_mpi.problem.penalty import Penalty
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.swarm.scores import Floats, Ints

LOSSES = ("squares", "huber", "soft-l1", "cauchy")
SKILL_SCORES = ("nse", "kge")  # the metrics that are maximised, and that need measured values
METRICS = ("ssr", "rmse", *SKILL_SCORES)
SKETCH_LENGTH = 4096  # the most residuals that the search and the log see of one evaluation
LARGEST_FIT = 500  # variables. With more, no Jacobian is measured
KGE_EXTRA_TERMS = 2  # of each group, besides one for each value: the ratios of the spreads and of the means
_LARGEST_Z = 1e100  # of a residual that is worked out from its term, so that no power of it overflows
# Far from a narrow prior, exp(P / m) would overflow. Above this, a total grows only as its logarithm does.
_LOG_OF_LARGE_TOTAL = math.log(1e100)
_LEAST_SUM = 1e-150  # of squares, that is divided by


class Loss(NamedTuple):
    """The function rho at z = (residual / scale)^2, and its derivatives in z."""

    value: Floats
    slope: Floats
    curvature: Floats


class Weights(NamedTuple):
    """What the data's terms and the priors' are each multiplied by."""

    of_data: float
    of_priors: float


@dataclass(frozen=True)
class Misfit:
    """Measures how far a *series* is from the data.

    A series is the groups' simulated values in a row. With no groups, it is the residuals themselves.

    Args:
        is_absolute: Whether the residuals are known to have a variance of 1.
        penalty: That of the priors, if there are any. Methods that take a `point` then need it.
    """

    groups: Sequence[Observations] = ()
    loss: str = "squares"
    loss_scale: float = 1.0
    metric: str = "ssr"
    is_absolute: bool = False
    penalty: Penalty | None = None

    def with_priors_of(self, space: Space) -> "Misfit":
        """Return the misfit with the penalty of this space's priors."""
        return replace(self, penalty=Penalty(space) or None)

    def split(self, series: Floats) -> Iterator[tuple[Observations, Floats]]:
        """Yield each group with its simulated values."""
        ends = np.cumsum([len(group.measured) for group in self.groups])
        return zip(self.groups, np.split(series, ends[:-1]))

    def residuals(self, series: Floats) -> Floats:
        """Return the weighted residuals, simulated less measured."""
        if not self.groups:
            return series
        return np.concatenate([group.residuals(simulated) for group, simulated in self.split(series)])

    def terms(self, series: Floats) -> Floats:
        """Return a vector whose sum of squares orders points as the objective does, for Gauss-Newton."""
        if self.metric in SKILL_SCORES:
            terms_of = _nse_terms if self.metric == "nse" else _kge_terms
            pieces = [terms_of(group, simulated) for group, simulated in self.split(series)]
            return np.concatenate(pieces) / math.sqrt(len(pieces))
        residuals = self.residuals(series)
        if self.loss == "squares":
            return residuals
        return np.sign(residuals) * self.loss_scale * np.sqrt(self.rho(residuals).value)

    def reweighted(self, terms: Floats) -> Floats:
        """Undo a robust loss in each row of terms, and weigh the residuals as the loss does in the first row.

        This is a step of iteratively reweighted least squares. The loss bends the terms so sharply that a
        regression would take it for jitter. A sketch cannot be undone, and is returned as it is.

        The priors' terms are weighed against the residuals in the same way, as at the first row.
        """
        if self.penalty and not self.is_absolute:
            return self._balanced(terms, len(self.penalty))
        if self.loss == "squares" or terms.shape[1] == SKETCH_LENGTH:
            return terms
        rho = (terms / self.loss_scale) ** 2
        if self.loss == "huber":
            z = np.where(rho > 1, (rho + 1) ** 2 / 4, rho)
        elif self.loss == "soft-l1":
            z = rho + rho**2 / 4
        else:
            z = np.expm1(rho)
        residuals = np.sign(terms) * self.loss_scale * np.sqrt(z.clip(max=_LARGEST_Z))
        return residuals * np.sqrt(self.rho(residuals[0]).slope)

    def _balanced(self, terms: Floats, priors: int) -> Floats:
        """Return rows of a `sketch`'s terms, weighed so that their squares change as the total does."""
        of_data = terms[:, :-priors]
        of_priors = terms[:, -priors:]
        count = of_data.shape[1]  # a long series has more, but they cancel out of all but `Penalty.least`
        weights = self.weights(squared_length(of_data[0]), count, of_priors[0] * math.sqrt(count))
        return np.hstack((weights.of_data * of_data, weights.of_priors * math.sqrt(count) * of_priors))

    def prior_terms(self, point: Floats | None) -> Floats:
        """Return the term of each prior at a point."""
        if not self.penalty:
            return np.zeros(0)
        assert point is not None
        return self.penalty.terms(point)

    def _penalty_of(self, prior_terms: Floats) -> float:
        return max(squared_length(prior_terms) - self.penalty.least, 0.0) if self.penalty else 0.0

    def weights(self, sum_of_squares: float, count: int, prior_terms: Floats) -> Weights:
        """Return the weights with which the squares of all terms change as the total does, near a point.

        Args:
            sum_of_squares: Of the data's terms at that point.
            count: How many they are.
            prior_terms: At that point.
        """
        if self.is_absolute or not self.penalty:
            return Weights(1.0, 1.0)
        room = _LOG_OF_LARGE_TOTAL - math.log(max(sum_of_squares, _LEAST_SUM))
        of_data = math.exp(min(self._penalty_of(prior_terms) / count, room) / 2)
        return Weights(of_data, of_data * math.sqrt(sum_of_squares / count))

    def total(self, sum_of_squares: float, count: int, prior_terms: Floats) -> float:
        """Return the data's sum of squares with the priors' penalty. The arguments are as for `weights`."""
        penalty = self._penalty_of(prior_terms)
        if self.is_absolute:
            return sum_of_squares + penalty
        if not (self.penalty and 0 < sum_of_squares < math.inf):
            return sum_of_squares
        logarithm = math.log(sum_of_squares) + penalty / count
        excess = max(logarithm - _LOG_OF_LARGE_TOTAL, 0.0)
        return math.exp(min(logarithm, _LOG_OF_LARGE_TOTAL)) * (1 + excess)

    def rho(self, residuals: Floats) -> Loss:
        """Return the loss of each residual, with its derivatives."""
        z = (residuals / self.loss_scale) ** 2
        if self.loss == "huber":
            is_outlier = z > 1
            root = np.sqrt(np.maximum(z, 1))
            value = np.where(is_outlier, 2 * root - 1, z)
            return Loss(value, 1 / root, np.where(is_outlier, -0.5 / root**3, 0.0))
        if self.loss == "soft-l1":
            root = np.sqrt(1 + z)
            return Loss(2 * z / (root + 1), 1 / root, -0.5 / root**3)
        if self.loss == "cauchy":
            return Loss(np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2)
        return Loss(z, np.ones_like(z), np.zeros_like(z))

    def value(self, series: Floats) -> float:
        """Return the objective's value, without any priors."""
        with np.errstate(all="ignore"):
            return self.metric_of(squared_length(self.terms(series)), len(series))

    def metric_of(self, sum_of_squares: float, count: int) -> float:
        """Return the objective's value, from the sum of the squared terms of a series of `count` values."""
        if self.metric == "rmse":
            return math.sqrt(sum_of_squares / count)
        if self.metric == "nse":
            return 1 - sum_of_squares
        if self.metric == "kge":
            return 1 - math.sqrt(sum_of_squares)
        return sum_of_squares

    def sketch(self, series: Floats, point: Floats | None = None) -> Floats:
        """Return the total, the terms as `sketched` gives them, and then the priors' terms.

        Unless the sigmas are absolute, the last are divided by the root of the number of residuals, which a
        sketch does not otherwise show.
        """
        with np.errstate(all="ignore"):
            terms = self.terms(series)
            sum_of_squares = squared_length(terms)
            if not self.penalty:
                return np.append(sum_of_squares, sketched(terms))
            summary = sketched_at_true_length(terms)
            prior_terms = self.prior_terms(point)
            total = self.total(sum_of_squares, len(terms), prior_terms)
            if not self.is_absolute:
                prior_terms = prior_terms / math.sqrt(len(terms))
            return np.concatenate(([total], summary, prior_terms))


def sketched(terms: Floats, most: int = SKETCH_LENGTH) -> Floats:
    """Return the terms, or if they are more than `most` their CountSketch.

    That adds them up in buckets with random signs, which keeps lengths and angles to about 2%.
    """
    if len(terms) <= most:
        return terms
    buckets, signs = _buckets_and_signs(len(terms), most)
    return np.bincount(buckets, signs * terms, most).astype(float)


def sketched_at_true_length(terms: Floats, most: int = SKETCH_LENGTH) -> Floats:
    """Return a sketch as long as the terms, for a search that cannot read their gradient off a total."""
    summary = sketched(terms, most)
    true_square = squared_length(terms)
    if len(summary) == len(terms) or not true_square:
        return summary
    return summary * np.sqrt(np.divide(true_square, squared_length(summary)))


def squared_length(terms: Floats) -> float:
    """Return the sum of the squared terms."""
    return float((terms**2).sum())  # not by BLAS, whose rounding depends on its threads


@functools.lru_cache(maxsize=16)
def _buckets_and_signs(count: int, length: int) -> tuple[Ints, Floats]:
    """Return the bucket and the sign of each of this many terms in a sketch of this length."""
    random = np.random.RandomState(0)  # whose stream never changes, so that a log stays valid
    buckets = random.permutation(count) % length
    signs = random.randint(2, size=count) * 2.0 - 1
    return buckets, signs


def _nse_terms(group: Observations, simulated: Floats) -> Floats:
    """Return terms whose squares sum to 1 - NSE (Nash and Sutcliffe, 1970)."""
    return group.residuals(simulated) / nse_spread(group)


def nse_spread(group: Observations) -> float:
    """Return the length of the measured values' weighted deviations from their mean."""
    measured = group.compared(group.measured)
    deviations = group.weights * (measured - np.average(measured, weights=group.weights**2))
    return math.sqrt((deviations**2).sum())


def _kge_terms(group: Observations, simulated: Floats) -> Floats:
    """Return terms whose squares sum to (1 - KGE)^2 (Gupta and others, 2009).

    That is (r - 1)^2 + (ratio of the spreads - 1)^2 + (ratio of the means - 1)^2, where r is the correlation.
    """
    simulated = group.compared(simulated)
    measured = group.compared(group.measured)
    simulated_shape = _centred_unit_vector(simulated)
    gap = simulated_shape - _centred_unit_vector(measured)
    # |gap|^2 is 2 (1 - r), so these terms have the length 1 - r. A flat series has r = 0, and |gap| is 1.
    correlation_terms = gap * np.sqrt((gap**2).sum()) / 2 if simulated_shape.any() else gap
    spread_term = simulated.std() / measured.std() - 1
    mean_term = simulated.mean() / measured.mean() - 1
    return np.append(correlation_terms, (spread_term, mean_term))


def _centred_unit_vector(values: Floats) -> Floats:
    """Return the values less their mean, scaled to length 1. Equal values give zeros."""
    length = values.std() * len(values) ** 0.5
    return (values - values.mean()) / (length or 1.0)
