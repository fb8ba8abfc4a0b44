"""The misfit of a calibration: how a model's series become residuals, and those the objective."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ppso_mpi.problem.observations import Observations
from ppso_mpi.swarm.scores import Floats, Ints

LOSSES = ("squares", "huber", "soft-l1", "cauchy")
METRICS = ("ssr", "rmse", "nse", "kge")
SKETCH_LENGTH = 4096  # the most residuals that the search and the log see of one evaluation


@dataclass(frozen=True)
class Misfit:
    """A *series* is the groups' simulated values in a row. With no groups, it is the residuals themselves."""

    groups: Sequence[Observations] = ()
    loss: str = "squares"
    loss_scale: float = 1.0
    metric: str = "ssr"

    def split(self, series: Floats) -> Iterator[tuple[Observations, Floats]]:
        ends = np.cumsum([len(each.measured) for each in self.groups])
        return zip(self.groups, np.split(series, ends[:-1]))

    def residuals(self, series: Floats) -> Floats:
        """Weighted, and simulated less measured."""
        if not self.groups:
            return series
        pieces = [
            each.weights * (each.compared(own) - each.compared(each.measured))
            for each, own in self.split(series)
        ]
        return np.concatenate(pieces)

    def terms(self, series: Floats) -> Floats:
        """A vector whose sum of squares orders points as the objective does, for Gauss-Newton to work on."""
        if self.metric in ("nse", "kge"):
            of_group = _nse_terms if self.metric == "nse" else _kge_terms
            pieces = [
                of_group(each, each.compared(own), each.compared(each.measured))
                for each, own in self.split(series)
            ]
            return np.concatenate(pieces) / math.sqrt(len(pieces))
        residuals = self.residuals(series)
        if self.loss == "squares":
            return residuals
        return np.sign(residuals) * self.loss_scale * np.sqrt(self.rho(residuals)[0])

    def rho(self, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        """The loss of z = (residual / scale)^2, and its first two derivatives in z."""
        z = (residuals / self.loss_scale) ** 2
        if self.loss == "huber":
            root, is_far = np.sqrt(np.maximum(z, 1)), z > 1
            return np.where(is_far, 2 * root - 1, z), 1 / root, is_far * -0.5 / root**3
        if self.loss == "soft-l1":
            root = np.sqrt(1 + z)
            return 2 * z / (root + 1), 1 / root, -0.5 / root**3
        if self.loss == "cauchy":
            return np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2
        return z, np.ones_like(z), np.zeros_like(z)

    def value(self, series: Floats) -> float:
        with np.errstate(all="ignore"):
            total = float(
                (self.terms(series) ** 2).sum()
            )  # not by BLAS, whose rounding depends on its threads
        if self.metric == "rmse":
            return math.sqrt(total / len(series))
        return 1 - total if self.metric == "nse" else 1 - math.sqrt(total) if self.metric == "kge" else total

    def sketch(self, series: Floats) -> Floats:
        """The sum of the terms' squares, and then the terms.

        Too many are added up in buckets with random signs (a CountSketch), which keeps lengths and angles to
        about 2%.
        """
        with np.errstate(all="ignore"):
            terms = self.terms(series)
            total = (terms**2).sum()
            if len(terms) > SKETCH_LENGTH:
                buckets, signs = _hashes(len(terms))
                terms = np.bincount(buckets, signs * terms, SKETCH_LENGTH).astype(float)
        return np.append(total, terms)


@functools.lru_cache(maxsize=1)
def _hashes(count: int) -> tuple[Ints, Floats]:
    chance = np.random.RandomState(0)  # whose stream never changes, so that a log stays valid
    return chance.permutation(count) % SKETCH_LENGTH, chance.randint(2, size=count) * 2.0 - 1


def _nse_terms(group: Observations, simulated: Floats, measured: Floats) -> Floats:
    """Their squares sum to 1 - NSE (Nash and Sutcliffe, 1970)."""
    spread = group.weights * (measured - np.average(measured, weights=group.weights**2))
    return group.weights * (simulated - measured) / np.sqrt((spread**2).sum())


def _kge_terms(_: Observations, simulated: Floats, measured: Floats) -> Floats:
    """Their squares sum to (1 - KGE)^2 (Gupta and others, 2009). A flat series has no correlation."""
    ours, theirs = (
        (each - each.mean()) / (each.std() * len(each) ** 0.5 or 1.0) for each in (simulated, measured)
    )
    gap = ours - theirs
    shape = gap * np.sqrt((gap**2).sum()) / 2 if ours.any() else gap
    return np.append(shape, (simulated.std() / measured.std() - 1, simulated.mean() / measured.mean() - 1))
