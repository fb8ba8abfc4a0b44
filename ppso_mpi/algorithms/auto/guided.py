"""CMA-ES guided by a local quadratic model, for runs of few steps.

The model is fitted to the evaluations of all methods, in the coordinates in which the distribution is a unit
ball. As far as it has lately ranked new points rightly, it reshapes the distribution, and stands in for the
objective for some extra generations. Its own minimum is always among the next points.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ppso_mpi.algorithms.auto import quadratic
from ppso_mpi.algorithms.auto.cma_es import CmaEs, fold, least_population, unfold
from ppso_mpi.algorithms.auto.method import SearchContext, array
from ppso_mpi.algorithms.auto.quadratic import Quadratic
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, Ints

_NO_TRUST, _FULL_TRUST, _FIRST_TAU = 0.4, 0.9, 0.5  # values of Kendall's tau
_EXTRA_GENERATIONS = 8
_RESHAPING, _MOST_STRETCH = 0.3, 30.0  # the power of the curvatures that is applied, and their range
_MOST_FITTED = 1500  # points
_MOST_MODELS = 1500  # so that a long run of a cheap function is not slowed for ever


@dataclass
class GuidedCmaEs(CmaEs):
    sees_all: ClassVar[bool] = True

    known: Floats = array(0, 0)  # the latest points of all methods
    known_values: Floats = array(0)
    predicted: Floats = array(0)  # for this generation; empty if there was no model
    tau: float = _FIRST_TAU  # a running mean of how well predictions and values agreed
    models: int = 0

    def observe(self, context: SearchContext, points: Floats, scores: Floats) -> None:
        # The points of a finite difference lie so close that they would count as one, and crowd out the rest.
        gaps = abs(np.diff(points, axis=0, prepend=np.inf)).max(axis=1)
        usable = (scores[:, VIOLATION] < math.inf) & (gaps > 1e-3 * min(self.sigma * self.longest, 0.1))
        most = max(2 * _points_to_fit(context), 3 * context.width)
        self.known = np.vstack((self.known.reshape(-1, context.dimensions), points[usable]))[-most:]
        self.known_values = np.concatenate((self.known_values, scores[usable, VALUE]))[-most:]

    def restart(self, context: SearchContext) -> None:
        super().restart(context)
        if self.restarts == 0:  # a generation in every step
            self.population = max(min(least_population(context), context.width - 1), 6)
            self.sigma *= 0.7
        self.tau = _FIRST_TAU

    def wanted(self, context: SearchContext) -> int:
        return context.width if context.is_wide else super().wanted(context)

    def ask(self, context: SearchContext, count: int) -> tuple[Ints, Floats]:
        """In a wide step, a generation is as large as the room that the other methods leave."""
        if context.is_wide:
            self.restart_if_over(context)
            self.population = count
            self._open(self.generate(context))
        return super().ask(context, count)

    def generate(self, context: SearchContext) -> Floats:
        self.predicted = np.zeros(0)
        self.mirror_into_cube(context)
        centre, whitening = _in_cube(self.mean, context), self.inverse_root / self.sigma
        if (model := self._fit(context, centre, whitening)) is None:
            return super().generate(context)
        self.models += 1
        step = model.least_within(2 * context.dimensions**0.5)
        optimum = (centre + self.sigma * step @ self.root).clip(*context.walls)
        if not self._follow(context, model, centre, whitening):
            self.is_over, population = True, self.population
            self.restart_if_over(context)
            self.population = population
            return super().generate(context)
        points = super().generate(context).copy()
        if np.isfinite(optimum).all():
            points[0] = optimum
            self._inject(optimum if context.boundary == "none" else unfold(optimum))
        self.predicted = model((points - centre) @ whitening)
        return points

    def _fit(self, context: SearchContext, centre: Floats, whitening: Floats) -> Quadratic | None:
        if self.is_constrained or self.models >= _MOST_MODELS or not len(self.known):
            return None
        white = (self.known - centre) @ whitening
        distances = np.einsum("ij,ij->i", white, white)
        nearest = distances.argsort(kind="stable")[: _points_to_fit(context)]
        heights = self.known_values[nearest] - self.known_values[nearest].min()
        if not (quartile := np.sort(heights)[len(heights) // 4]) > 0:
            return None
        # Near points count for more, and high values by their relative error.
        weights = (1 + distances[nearest] / context.dimensions) ** -0.5 / (1 + heights / quartile)
        return quadratic.fit(white[nearest], heights / quartile, weights)

    def _follow(self, context: SearchContext, model: Quadratic, centre: Floats, whitening: Floats) -> bool:
        """Move and shape the distribution as far as the model is trusted. False if it has degenerated."""
        trust = min(max((self.tau - _NO_TRUST) / (_FULL_TRUST - _NO_TRUST), 0.0), 1.0)
        if trust and (typical := np.median(abs(model.bends))) > 0:
            stretch = (abs(model.bends) / typical).clip(1 / _MOST_STRETCH, _MOST_STRETCH) ** (
                -trust * _RESHAPING
            )
            half = self.root @ (model.axes * np.sqrt(stretch / np.exp(np.log(stretch).mean())))
            self.covariance = half @ half.T
            if not self.take_roots():
                return False
        for _ in range(round(trust * _EXTRA_GENERATIONS)):
            predicted = model((self.sample(context, self.population) - centre) @ whitening)
            if not self.adapt(context, predicted.argsort(kind="stable")):
                return False
        self.mirror_into_cube(context)
        return True

    def _inject(self, point: Floats) -> None:
        """Take it as the first sample, shortened to a length that the distribution could have given."""
        offset = (point - self.mean) / self.sigma
        length = float(np.linalg.norm(offset @ self.inverse_root))
        self.steps[0] = offset * min(1.0, (len(point) ** 0.5 + 2) / max(length, 1e-300))
        self.unfolded[0] = self.mean + self.sigma * self.steps[0]

    def update(self, context: SearchContext) -> None:
        if len(self.predicted):
            # A failure ranks worst, so a model that leads towards failures loses its trust.
            true = np.where(self.scores[:, VIOLATION] < math.inf, self.scores[:, VALUE], math.inf)
            tau = quadratic.concordance(self.predicted[:128], true[:128])
            self.tau += min(len(true) / 30, 0.7) * (tau - self.tau)
        super().update(context)


def _points_to_fit(context: SearchContext) -> int:
    return min(max(4 * quadratic.coefficients(context.dimensions), context.width), _MOST_FITTED)


def _in_cube(point: Floats, context: SearchContext) -> Floats:
    return point if context.boundary == "none" else fold(point)
