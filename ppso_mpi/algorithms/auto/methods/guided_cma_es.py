"""CMA-ES guided by a local quadratic model, for runs of few steps.

The model is fitted to the evaluations of all methods, in the coordinates in which the distribution is a unit
ball. As far as it has lately ranked new points rightly, it reshapes the distribution, and stands in for the
objective for some extra generations. Its own minimum is always among the next points.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.auto.methods import cma_es, folding, quadratic, surrogate
from ppso_mpi.algorithms.auto.methods.cma_es import CmaEs
from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.methods.state import array, scalar
from ppso_mpi.algorithms.auto.methods.surrogate import Frame, Surrogate
from ppso_mpi.problem.responses import Responses
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, Ints, better, ranking

# Trust in the model, by Kendall's tau between its predictions and the values.
_NO_TRUST_TAU = 0.4
_FULL_TRUST_TAU = 0.9
_FIRST_TAU = 0.5
_TAU_MEMORY = 30  # points
_FASTEST_TAU_LEARNING = 0.7
_MOST_COMPARED = 128  # points of a generation, since all their pairs are compared

# What a fully trusted model does.
_EXTRA_GENERATIONS = 8
_RESHAPING_POWER = 0.3  # of the curvatures, by which the distribution's axes are divided
_MOST_CURVATURE_RATIO = 30.0  # to the median curvature, either way

_FIRST_SIGMA_FACTOR = 0.7
_TRUST_RADIUS = 2  # in typical distances of a sample from the mean

# The points that a model is fitted to.
_POINTS_PER_COEFFICIENT = 4
_MOST_FITTED = 1500
_LEAST_SPACING = 1e-3  # as a share of the distribution's width
_WIDEST_FOR_SPACING = 0.1

# Starting from reused evaluations.
_CONVERGED_SPACING = 0.3  # times sigma
_FIRST_RESHAPINGS = 3

# The closer model, around the best point.
_CLOSE_POINTS_PER_COEFFICIENT = 1.5
_POPULATION_PER_CLOSE_OPTIMUM = 24
_MOST_CLOSE_OPTIMA = 4
_CLOSE_RADIUS_RATIO = 0.4  # between one optimum's trust radius and the last one's

# Limits on the models, so that a long run of a cheap function is not slowed.
_MOST_MODELS = 1500
_OPERATIONS_PER_EVALUATION = 1e7  # that fitting full models may take
FEWEST_DIMENSIONS_OF_SHAPES = 21  # with fewer, a full model is quick enough
HUGE_BUDGET = 80_000  # a function that is given this many evaluations is taken to be very cheap
_MOST_OPERATIONS = 1e9  # for all its models
_OPERATIONS_PER_MODEL = 2e7  # beside the fitting
_OPERATIONS_PER_COORDINATE = 5e3  # of a step's points

# With many workers, who all wait while a model is fitted.
_FEWEST_WORKERS_OF_REFINING = 256
_REFINEMENTS = 10  # iterations for each model


@dataclass
class GuidedCmaEs(CmaEs):
    """CMA-ES that fits a model before each generation."""

    sees_all = True

    known_points: Floats = array(0, 0, stored_as="known")  # the latest points of all methods
    known_values: Floats = array(0)
    known_margins: Floats = array(0, 0)  # of their constraints
    predicted_ranks: Floats = array(0, stored_as="predicted")  # of this generation; empty without a model
    tau: float = _FIRST_TAU  # a running mean of how well predictions and values agreed
    models_fitted: int = scalar(0, stored_as="models")
    shape: Floats = array(0, 0)  # of the last full model, if those are too slow to fit for every generation
    shape_fitted_at: int = 0  # the run's evaluations then

    @staticmethod
    def most_floats(dimensions: int, width: int) -> int:
        return CmaEs.most_floats(dimensions, width) + (dimensions + 1) * _points_to_keep(dimensions, width)

    def observe(self, context: SearchContext, points: Floats, scores: Floats, responses: Responses) -> None:
        """Add the usable points to those that models are fitted to."""
        margins = responses.margins
        if self.models_fitted >= _most_models(context):
            return
        if margins.shape[1] < self.known_margins.shape[1]:  # a repeated point has no margins
            return
        is_usable = (scores[:, VIOLATION] < math.inf) & np.isfinite(margins).all(axis=1)
        # The points of a finite difference lie so close that they would count as one, and crowd out the rest.
        if not context.workers:  # an asynchronous run does not show them
            spacings = abs(np.diff(points, axis=0, prepend=np.inf)).max(axis=1)
            is_usable &= spacings > _LEAST_SPACING * min(self.widest_deviation, _WIDEST_FOR_SPACING)
        if is_usable.any():
            self._remember(context, points[is_usable], scores[is_usable, VALUE], margins[is_usable])

    def learn_from_earlier(
        self, context: SearchContext, points: Floats, scores: Floats, responses: Responses
    ) -> None:
        """Also keep the best point and an even sample of the rest, and take the shape of their model.

        The many points that had converged on the best would count as one, and are left out.
        """
        super().learn_from_earlier(context, points, scores, responses)
        rows = np.flatnonzero(abs(points - points[0]).max(axis=1) > _CONVERGED_SPACING * self.sigma)
        count = _points_to_fit(context.dimensions, context.width)
        stride = max(len(rows) // count, 1) if self.sigma >= cma_es.UNSETTLED_SIGMA else 1
        rows = np.append(0, rows[::stride][:count])[::-1]  # the best are forgotten last
        rows = rows[np.isfinite(responses.margins[rows]).all(axis=1)]
        self._remember(context, points[rows], scores[rows, VALUE], responses.margins[rows])
        for _ in range(_FIRST_RESHAPINGS):
            model = self._fit(context, self._frame(context), count)
            if model and not model.margins and not self._reshape(model.objective, trust=1.0):
                self.is_over = True
                return

    def _frame(self, context: SearchContext) -> Frame:
        centre = folding.fold(self.mean) if context.is_bounded else self.mean
        return Frame(centre, whitening=self.inverse_root / self.sigma, colouring=self.root * self.sigma)

    def _remember(self, context: SearchContext, points: Floats, values: Floats, margins: Floats) -> None:
        """Keep these points and the latest earlier ones. Those with another number of margins are dropped."""
        known_count = len(self.known_points)
        if known_count and self.known_margins.shape == (known_count, margins.shape[1]):
            points = np.concatenate((self.known_points, points))
            values = np.concatenate((self.known_values, values))
            margins = np.concatenate((self.known_margins, margins))
        most = _points_to_keep(context.dimensions, context.width)
        self.known_points = points[-most:]
        self.known_values = values[-most:]
        self.known_margins = margins[-most:]

    def restart(self, context: SearchContext) -> None:
        super().restart(context)
        self.tau = _FIRST_TAU
        if self.restarts == 0:
            fits_in_a_step = min(cma_es.least_population(context.dimensions), context.width - 1)
            self.population = max(fits_in_a_step, cma_es.SMALLEST_POPULATION)
            if context.workers:
                self.population = max(self.population, cma_es.parallel_population(context))
            self.sigma *= _FIRST_SIGMA_FACTOR

    def wanted(self, context: SearchContext) -> int:
        return context.width if _fills_step(context) else super().wanted(context)

    def ask(self, context: SearchContext, count: int) -> tuple[Ints, Floats]:
        """Hand out `count` points. In a wide step they are a whole generation, whatever their number."""
        if _fills_step(context):
            self.restart_if_over(context)
            self.population = count
            self.open_generation(self.generate(context))
        return super().ask(context, count)

    def generate(self, context: SearchContext) -> Floats:
        self.predicted_ranks = np.zeros(0)
        self.mirror_into_cube(context)
        model = self._main_model(context)
        if model is None:
            return self.sample(context)
        self.models_fitted += 1
        if not self._follow(context, model):
            self._restart_with_same_population(context)
            return self.sample(context)

        points = self.sample(context).copy()
        for row, optimum in enumerate(self._optima(context, model)):
            points[row] = optimum
            self.inject(context, row, optimum)
        self.predicted_ranks = _ranks(self.relaxed(model.scores(points)))
        return points

    def _restart_with_same_population(self, context: SearchContext) -> None:
        """Restart within a generation, whose size may have been promised already."""
        population = self.population
        self.is_over = True
        self.restart_if_over(context)
        self.population = population

    def _main_model(self, context: SearchContext) -> Surrogate | None:
        """Fit the model around the mean. Where a full fit is too slow, most start from an earlier `shape`."""
        count = min(_points_to_fit(context.dimensions, context.width), len(self.known_points))
        is_full = quadratic.bears_full_matrix(count, context.dimensions)
        if is_full and self._refines_models(context):
            model = self._fit(context, self._frame(context), count, refinements=_REFINEMENTS)
            self.shape = model.shape if model else np.zeros((0, 0))
            return model

        operations = count * quadratic.coefficient_count(context.dimensions) ** 2
        period = operations / _OPERATIONS_PER_EVALUATION
        if context.is_expensive or context.spent - self.shape_fitted_at >= period:
            self.shape = np.zeros((0, 0))
        model = self._fit(context, self._frame(context), count)
        is_slow = not context.is_expensive and context.dimensions >= FEWEST_DIMENSIONS_OF_SHAPES
        if model and is_slow and is_full and not len(self.shape):
            self.shape = model.shape
            self.shape_fitted_at = context.spent
        return model

    def _refines_models(self, context: SearchContext) -> bool:
        """Return whether so many workers would wait for a full fit that each model is to refine the last.

        Constraints rule that out, since one full fit gives all their models at once.
        """
        has_constraints = self.known_margins.shape[1] > 0
        is_slow = context.dimensions >= FEWEST_DIMENSIONS_OF_SHAPES
        return is_slow and context.workers >= _FEWEST_WORKERS_OF_REFINING and not has_constraints

    def _fit(
        self, context: SearchContext, frame: Frame, count: int, refinements: int = 0
    ) -> Surrogate | None:
        """Fit a model to the `count` known points nearest to the frame's centre, if one can be had."""
        if not len(self.known_margins) or self.models_fitted >= _most_models(context):
            return None
        shape = self.shape if len(self.shape) else None
        return surrogate.fit(
            self.known_points, self.known_values, self.known_margins, frame, count, shape, refinements
        )

    def _follow(self, context: SearchContext, model: Surrogate) -> bool:
        """Move and shape the distribution as far as the model is trusted. False if it has degenerated."""
        trust = (self.tau - _NO_TRUST_TAU) / (_FULL_TRUST_TAU - _NO_TRUST_TAU)
        trust = min(max(trust, 0.0), 1.0)
        if trust and not model.margins and not self._reshape(model.objective, trust):
            return False
        for _ in range(round(trust * _EXTRA_GENERATIONS)):
            predicted = model.scores(self.sample(context))
            order = ranking(self.relaxed(predicted))
            self.tighten_tolerance(predicted, cma_es.TOLERATED_SHARE)
            if not self.adapt(order):
                return False
        self.mirror_into_cube(context)
        return True

    def _reshape(self, objective: quadratic.Quadratic, trust: float) -> bool:
        """Narrow the distribution where the model curves most, at equal volume. False if it degenerates."""
        curvatures = abs(objective.curvatures)
        median = np.median(curvatures)
        if not median > 0:
            return True
        ratios = (curvatures / median).clip(1 / _MOST_CURVATURE_RATIO, _MOST_CURVATURE_RATIO)
        stretches = ratios ** (-trust * _RESHAPING_POWER)
        geometric_mean = np.exp(np.log(stretches).mean())
        factor = self.root @ (objective.axes * np.sqrt(stretches / geometric_mean))
        self.covariance = factor @ factor.T
        return self.decompose_covariance()

    def _optima(self, context: SearchContext, model: Surrogate) -> Floats:
        """Return the model's optima, and without constraints those of a closer model around the best point.

        The closer one follows a valley more sharply.
        """
        typical_distance = context.dimensions**0.5
        optima = model.optima(context.bounds, _TRUST_RADIUS * typical_distance)
        if model.margins:
            return optima
        point_count = int(_CLOSE_POINTS_PER_COEFFICIENT * quadratic.coefficient_count(context.dimensions))
        close_model = self._fit(context, model.frame._replace(centre=context.best), point_count)
        if close_model is None:
            return optima
        count = min(max(self.population // _POPULATION_PER_CLOSE_OPTIMUM, 1), _MOST_CLOSE_OPTIMA)
        radii = typical_distance * _CLOSE_RADIUS_RATIO ** np.arange(count)
        close_optima = [close_model.optima(context.bounds, radius)[-1:] for radius in radii]
        return np.vstack((optima, *close_optima))

    def keep_only(self, is_kept: NDArray[np.bool_]) -> None:
        self.predicted_ranks = self.predicted_ranks[is_kept[: len(self.predicted_ranks)]]
        super().keep_only(is_kept)

    def update(self, context: SearchContext) -> None:
        if len(self.predicted_ranks):
            self._update_tau()
        super().update(context)

    def _update_tau(self) -> None:
        """Compare the predicted ranks with the true ones.

        A failure ranks worst, so a model that leads towards failures loses its trust.
        """
        predicted = self.predicted_ranks[:_MOST_COMPARED]
        true = _ranks(self.relaxed(self.scores[: len(predicted)]))
        learning_rate = min(len(self.predicted_ranks) / _TAU_MEMORY, _FASTEST_TAU_LEARNING)
        self.tau += learning_rate * (kendalls_tau(predicted, true) - self.tau)


def kendalls_tau(predicted: Floats, true: Floats) -> float:
    """Return Kendall's tau over the pairs whose true values differ, or 0 if there are none."""
    is_above = true[:, None] > true
    pairs = np.count_nonzero(is_above)
    if not pairs:
        return 0.0
    concordant = np.count_nonzero(is_above & (predicted[:, None] > predicted))
    return 2 * concordant / pairs - 1


def _ranks(scores: Floats) -> Floats:
    """Return each score's rank from 0. Equal scores have equal ranks."""
    order = ranking(scores)
    ranks = np.zeros(len(scores))
    ranks[order[1:]] = better(scores[order[:-1]], scores[order[1:]]).cumsum()
    return ranks


def _fills_step(context: SearchContext) -> bool:
    """Return whether the guided search takes whatever room the other methods leave in each step."""
    return context.is_wide and not context.workers


def _most_models(context: SearchContext) -> float:
    """Return how many models the run may fit."""
    if context.is_expensive:
        return math.inf
    if not HUGE_BUDGET <= context.budget < math.inf:
        return _MOST_MODELS
    d = context.dimensions
    fitting = _points_to_fit(d, context.width) * quadratic.coefficient_count(d) ** 2
    sampling = _OPERATIONS_PER_COORDINATE * context.width * d
    return _MOST_OPERATIONS / (_OPERATIONS_PER_MODEL + fitting + sampling)


def _points_to_fit(dimensions: int, width: int) -> int:
    return min(max(_POINTS_PER_COEFFICIENT * quadratic.coefficient_count(dimensions), width), _MOST_FITTED)


def _points_to_keep(dimensions: int, width: int) -> int:
    """Return how many points to choose the nearest from: two models' worth, and three steps' at least."""
    return max(2 * _points_to_fit(dimensions, width), 3 * width)
