"""CMA-ES guided by a local quadratic model, for runs of few steps.

The model is fitted to the evaluations of all methods, in the coordinates in which the distribution is a unit
ball. As far as it has lately ranked new points rightly, it reshapes the distribution, and stands in for the
objective for some extra generations. Its own minimum is always among the next points.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.auto.methods import quadratic, surrogate
from ppso_mpi.algorithms.auto.methods.cma_es import CmaEs, fold, least_population, unfold, usual_population
from ppso_mpi.algorithms.auto.methods.method import SearchContext, array
from ppso_mpi.algorithms.auto.methods.surrogate import Surrogate
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, Ints, better, ranking

_NO_TRUST, _FULL_TRUST, _FIRST_TAU = 0.4, 0.9, 0.5  # values of Kendall's tau
_EXTRA_GENERATIONS = 8
_RESHAPING, _MOST_STRETCH = 0.3, 30.0  # the power of the curvatures that is applied, and their range
_CLOSE = 1.5  # points per coefficient, in the model around the best point
_MOST_FITTED = 1500  # points
# So that a long run of a cheap function is not slowed: see `_most_models`.
_MOST_MODELS, HUGE_BUDGET, _MOST_OPERATIONS = 1500, 80_000, 1e9


@dataclass
class GuidedCmaEs(CmaEs):
    sees_all: ClassVar[bool] = True

    known: Floats = array(0, 0)  # the latest points of all methods
    known_values: Floats = array(0)
    known_margins: Floats = array(0, 0)  # of their constraints
    predicted: Floats = array(0)  # the ranks of this generation; empty if there was no model
    tau: float = _FIRST_TAU  # a running mean of how well predictions and values agreed
    models: int = 0

    @staticmethod
    def most_numbers(dimensions: int, width: int) -> int:
        return CmaEs.most_numbers(dimensions, width) + (dimensions + 1) * _points_to_keep(dimensions, width)

    def observe(self, context: SearchContext, points: Floats, scores: Floats, responses: Floats) -> None:
        if self.models >= _most_models(context):
            return
        # The points of a finite difference lie so close that they would count as one, and crowd out the rest.
        gaps = abs(np.diff(points, axis=0, prepend=np.inf)).max(axis=1)
        usable = (scores[:, VIOLATION] < math.inf) & (gaps > 1e-3 * min(self.sigma * self.longest, 0.1))
        usable &= np.isfinite(responses).all(axis=1)
        if not usable.any() or responses.shape[1] < self.known_margins.shape[1]:  # a repeat has no margins
            return
        new = (points[usable], scores[usable, VALUE], responses[usable])
        if self.known_margins.shape == (len(self.known), responses.shape[1]) and len(self.known):
            old = (self.known, self.known_values, self.known_margins)
            new = tuple(np.concatenate(pair) for pair in zip(old, new))  # type: ignore[assignment]
        most = _points_to_keep(context.dimensions, context.width)
        self.known, self.known_values, self.known_margins = (each[-most:] for each in new)

    def restart(self, context: SearchContext) -> None:
        super().restart(context)
        if self.restarts == 0:  # a generation in every step
            self.population = max(
                min(least_population(context), context.width - 1),
                6,
                usual_population(context) * bool(context.workers),
            )
            self.sigma *= 0.7
        self.tau = _FIRST_TAU

    def wanted(self, context: SearchContext) -> int:
        return context.width if context.is_wide and not context.workers else super().wanted(context)

    def ask(self, context: SearchContext, count: int) -> tuple[Ints, Floats]:
        """In a wide step, a generation is as large as the room that the other methods leave."""
        if context.is_wide and not context.workers:
            self.restart_if_over(context)
            self.population = count
            self._open(self.generate(context))
        return super().ask(context, count)

    def generate(self, context: SearchContext) -> Floats:
        self.predicted = np.zeros(0)
        self.mirror_into_cube(context)
        frame = _in_cube(self.mean, context), self.inverse_root / self.sigma, self.root * self.sigma
        if (model := self._fit(context, frame, _points_to_fit(context.dimensions, context.width))) is None:
            return super().generate(context)
        self.models += 1
        if not self._follow(context, model):
            self.is_over, population = True, self.population
            self.restart_if_over(context)
            self.population = population
            return super().generate(context)
        points = super().generate(context).copy()
        for row, optimum in enumerate(self._optima(context, model)):
            points[row] = optimum
            self._inject(row, optimum if context.boundary == "none" else unfold(optimum))
        self.predicted = _ranks(self.relaxed(model.scores(points)))
        return points

    def _optima(self, context: SearchContext, model: Surrogate) -> Floats:
        """Of the model, and of a closer one around the best point, which follows a valley more sharply."""
        reach, count = context.dimensions**0.5, int(_CLOSE * quadratic.coefficients(context.dimensions))
        optima = [model.optima(context.walls, 2 * reach)]
        frame = context.best, model.whitening, model.colouring
        if close := not model.margins and self._fit(context, frame, count):
            radii = reach * 0.4 ** np.arange(min(max(self.population // 24, 1), 4))
            optima += [close.optima(context.walls, radius)[-1:] for radius in radii]
        return np.vstack(optima)

    def _fit(self, context: SearchContext, frame: surrogate.Frame, count: int) -> Surrogate | None:
        if not len(self.known_margins) or self.models >= _most_models(context):
            return None
        return surrogate.fit(self.known, self.known_values, self.known_margins, frame, count)

    def _follow(self, context: SearchContext, model: Surrogate) -> bool:
        """Move and shape the distribution as far as the model is trusted. False if it has degenerated."""
        trust = min(max((self.tau - _NO_TRUST) / (_FULL_TRUST - _NO_TRUST), 0.0), 1.0)
        bends = abs(model.objective.bends)
        if trust and not model.margins and (typical := np.median(bends)) > 0:
            stretch = (bends / typical).clip(1 / _MOST_STRETCH, _MOST_STRETCH) ** (-trust * _RESHAPING)
            half = self.root @ (model.objective.axes * np.sqrt(stretch / np.exp(np.log(stretch).mean())))
            self.covariance = half @ half.T
            if not self.take_roots():
                return False
        for _ in range(round(trust * _EXTRA_GENERATIONS)):
            predicted = model.scores(self.sample(context, self.population))
            order = ranking(self.relaxed(predicted))
            self.tighten(predicted, within=0.3)
            if not self.adapt(context, order):
                return False
        self.mirror_into_cube(context)
        return True

    def _inject(self, row: int, point: Floats) -> None:
        """Take it as a sample, shortened to a length that the distribution could have given."""
        offset = (point - self.mean) / self.sigma
        length = float(np.linalg.norm(offset @ self.inverse_root))
        self.steps[row] = offset * min(1.0, (len(point) ** 0.5 + 2) / max(length, 1e-300))
        self.unfolded[row] = self.mean + self.sigma * self.steps[row]

    def keep_only(self, is_kept: NDArray[np.bool_]) -> None:
        self.predicted = self.predicted[is_kept[: len(self.predicted)]]
        super().keep_only(is_kept)

    def update(self, context: SearchContext) -> None:
        if len(self.predicted):
            # A failure ranks worst, so a model that leads towards failures loses its trust.
            scores = self.relaxed(self.scores[: min(len(self.predicted), 128)])
            tau = quadratic.concordance(self.predicted[:128], _ranks(scores))
            self.tau += min(len(self.predicted) / 30, 0.7) * (tau - self.tau)
        super().update(context)


def _ranks(scores: Floats) -> Floats:
    """Equal for equal scores."""
    order, ranks = ranking(scores), np.zeros(len(scores))
    ranks[order[1:]] = better(scores[order[:-1]], scores[order[1:]]).cumsum()
    return ranks


def _most_models(context: SearchContext) -> float:
    """A function that is given a huge budget is taken to be cheap, and gets only a few of the dear models."""
    if context.is_costly or not HUGE_BUDGET <= context.budget < math.inf:
        return math.inf if context.is_costly else _MOST_MODELS
    d, width = context.dimensions, context.width
    fitting = _points_to_fit(d, width) * quadratic.coefficients(d) ** 2
    return _MOST_OPERATIONS / (2e7 + fitting + 5e3 * width * d)


def _points_to_fit(dimensions: int, width: int) -> int:
    return min(max(4 * quadratic.coefficients(dimensions), width), _MOST_FITTED)


def _points_to_keep(dimensions: int, width: int) -> int:
    return max(2 * _points_to_fit(dimensions, width), 3 * width)


def _in_cube(point: Floats, context: SearchContext) -> Floats:
    return point if context.boundary == "none" else fold(point)
