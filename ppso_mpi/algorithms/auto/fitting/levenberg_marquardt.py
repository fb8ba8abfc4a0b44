"""Levenberg-Marquardt on a regression model of a fit's residuals, from one start after another.

It takes no finite differences. Each generation fits a model to the nearest evaluations of all methods, and
takes a trust-region step on it. When steps stop gaining, it adds *probes*: points that measure the slopes
along the axes where the model is least sure. Spare ranks try several step lengths, and probe meanwhile.

A model is *sure* if it needs no probes. A step's *gain ratio* is the decrease of the sum of squares over the
decrease that the model predicted.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.auto.fitting import former_state, spacing, starts
from ppso_mpi.algorithms.auto.fitting.finalists import WithFinalists
from ppso_mpi.algorithms.auto.fitting.local_model import LocalModel
from ppso_mpi.algorithms.auto.fitting.neighbourhood import SUM_OF_SQUARES
from ppso_mpi.algorithms.auto.fitting.spacing import Probes
from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.methods.state import Arrays, array, scalar, score
from ppso_mpi.problem.misfit import LARGEST_FIT
from ppso_mpi.problem.responses import Responses
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, key, ranking, unusable

# What a generation is for. The numbers are stored.
_SAMPLE, _SCAN, _FIRST_PROBES, _DESCENT = range(4)

# How a start is chosen. A spread is a share of the start box.
_FIRST_SPREAD = 0.5
_LEAST_SPREAD = 0.45
_SPREAD_RANGE = 0.55
_DISCRETE_CHANCE = 0.4  # of another value of a discrete variable, if there is one
_MAGNITUDES_CHANCE = 0.7  # of smaller values of a variable that has no effect, if there is one
_SCAN_CHANCE = 0.4
_SCAN_OR_REDRAW_CHANCE = 0.6
_SCAN_SIZE = 3  # in ordinary samples
_WORST_SCANNED_START = 1e8  # times the best sum of squares
_LINEAR_SHARE = 1e-3  # a variable is linear if no more of a scan's change than this is new
_LEVEL_SHARE = 1e-9  # of the residuals' length. A lesser change is none

# The trust region, in the units of a move.
_FIRST_RADIUS = 0.3
_LARGEST_RADIUS = 1.0
_SMALLEST_RADIUS = 1e-10
_GROWTH = 2  # times the step's length, after a very good one
_SHRINKAGE = 0.5
# It is widened, up to a limit, until a step should gain the lesser of these.
_WIDEST_PAST_NOISE = 0.1
_VISIBLE_DEVIATIONS = 2.0  # of the noise
_VISIBLE_SHARE = 0.7  # of what a step of that limit would
_MOST_FAILED_STEPS = 6
_MOST_PROBES = 4  # generations of them at one point, in case they never give a model
_CUSHION_SHARE = 0.5  # of the margin by which a step broke a constraint, that the next one keeps clear
_CUSHION_DECAY = 0.3

# Gain ratios.
_VERY_GOOD_RATIO = 0.6  # above it, the trust region grows
_POOR_RATIO = 0.2  # below it, the trust region shrinks
_REUSE_RATIO = 0.1  # above it, the model may serve another step with no probes,
_REUSE_DECREASE = 0.02  # if this share of the sum of squares was gained
_MOST_PREDICTED = 1.5  # times the sum of squares. Far from a narrow prior, a model predicts much more
# Both decreases in the ratio are raised by the jitter's effect (Sun and Nocedal, 2023), up to a limit.
_NOISE_DEVIATIONS = 2.0
_MOST_NOISE_ALLOWANCE = 0.1  # as a share of the sum of squares

# An estimate of the jitter takes several generations to rise. A run with ranks to spare has few generations,
# so there it starts from this share of the residuals' length.
_SUSPECTED_JITTER = 0.02

# With ranks to spare.
_STEP_MULTIPLES = (1.0, 0.4, 2.0, 0.1, 0.6, 0.03)  # of the step, that they try in this order
_USUAL_TRIALS = 3  # there are more only if each variable can have two probes too
_RANKS_PER_TRIAL = 3
_NARROW_WIDTH = 2  # with no more ranks than this, probes and steps take turns

# When to stop. These are shares of the sum of squares, unless they say otherwise.
_CONVERGED = 1e-7
_CONVERGED_DEVIATIONS = 0.3  # of the noise
_FALSE_DECREASE = 2.0  # times what a step would seem to gain by fitting the jitter
_WIDEST_CONVERGED = 0.1
_SETTLED_MODELS = 2  # in a row, before a new minimum is left
# The last stage can finish a descent that has no more left than a residual's variance for each variable, or:
_NEAR_MINIMUM = 3  # times the negligible decrease
_IDLE_JACOBIANS = 3  # it also takes over after this many, if they have gained no more than that
_FADED_SLOPES = 0.1  # as a share of those that were kept at the same minimum
_SAME_MINIMUM = 1e-4
_SAME_MINIMUM_DEVIATIONS = 4  # of the noise, that are added to that
_WIDEST_SAME_MINIMUM = 0.1
_HISTORY = 4  # records of the sum of squares, over which progress is measured
_HOPELESS_PROGRESS = 0.2  # of the lag behind the run's best
_HOPELESS_PREDICTION = 0.5  # of that lag


@dataclass
class LevenbergMarquardt(WithFinalists):
    """The first copy polishes the run's best point whenever another search has moved it."""

    base_share = 40.0
    share_decay = 0.9
    least_share_factor = 0.1
    constrained_factor = 0.5

    best_score: Floats = score(stored_as="best_seen")  # of the run's best point that came with a response
    best_response: Floats = array(0)
    polished_score: Floats = score(stored_as="polished")  # the run's best, when last known to be a minimum
    is_linear: NDArray[np.bool_] = array(0, dtype=bool)  # by real variable, as far as scans have shown
    phase: int = _SAMPLE
    radius: float = _FIRST_RADIUS  # of the trust region
    polished_from: Floats = score()  # the run's best, when a start was last made from it
    step_lengths: Floats = array(0)  # of the trials with which the generation begins. The rest are probes
    predicted_decreases: Floats = array(0, stored_as="promised")  # of each trial
    cushion: Floats = array(0)  # by how much a step is to stay inside each constraint
    probes_here: int = 0  # around the present iterate
    probes_ahead: int = 0  # around the first trial
    was_sure: bool = False  # whether the model that gave the trials was sure
    has_failed: bool = False  # whether the last trials gained nothing
    wants_probes: bool = False
    failed_steps: int = scalar(0, stored_as="misses")  # in a row, of sure models
    settled_models: int = 0  # sure ones in a row, that saw nothing to gain
    recent_sums: Floats = array(0, stored_as="totals")  # of squares, about a Jacobian's cost apart
    since_last_sum: int = 0  # evaluations
    # The latest model at the run's best point, for the last stage and for scans.
    kept_point: Floats = array(0, stored_as="kept_at")
    kept_score: Floats = score(stored_as="kept_level")
    kept_residuals: Floats = array(0)
    kept_jacobian: Floats = array(0, 0)  # by the cube's coordinates
    kept_jitter: float = 0.0
    is_kept_a_minimum: bool = False
    sum_at_gain: float = math.inf  # of squares, when the run's best last fell by more than a few variances
    since_gain: int = 0  # evaluations of all methods

    @staticmethod
    def suits(dimensions: int, has_real_variable: bool) -> bool:
        return dimensions <= LARGEST_FIT and has_real_variable

    @classmethod
    def could_have_exported(cls, arrays: Arrays) -> bool:
        names = arrays.keys() - former_state.RETIRED_FIELDS
        return super().could_have_exported({name: arrays[name] for name in names})

    @classmethod
    def upgraded(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Convert the state of a format before 4. It goes on from its iterate, with new probes."""
        if "differences" not in values:
            return values
        upgraded = former_state.without_differences(values)
        margins = len(upgraded["response"]) - 1 - upgraded["residual_count"]
        upgraded.update(
            phase=min(values["phase"], _FIRST_PROBES),
            radius=_FIRST_RADIUS,
            scales=np.ones(len(values["real"])),
            cushion=np.zeros(max(margins, 0)),
            is_upgraded=True,
        )
        return upgraded

    def share(self, context: SearchContext, is_guided: bool) -> float:
        has_point_to_polish = context.is_first_copy and context.best_score < key(self.polished_score)
        return self.base_share if has_point_to_polish else super().share(context, is_guided)

    def observe(self, context: SearchContext, points: Floats, scores: Floats, responses: Responses) -> None:
        """Also keep the response of the run's best point, so that it can start there with no evaluation."""
        super().observe(context, points, scores, responses)
        self.since_gain += len(points)
        row = ranking(scores)[0]
        if key(scores[row]) < key(self.best_score) and responses.values.size:
            (response,) = self.response_rows(context, responses.rows([row]))
            if np.isfinite(response).all():
                self.best_score = scores[row].copy()
                self.best_response = response
                best = float(response[SUM_OF_SQUARES])
                if abs(self.sum_at_gain - best) > self._few_variances(best):
                    self.sum_at_gain = best
                    self.since_gain = 0

    def learn_from_earlier(
        self, context: SearchContext, points: Floats, scores: Floats, responses: Responses
    ) -> None:
        """Also make the first start at the best point, with no probes: its neighbours give the slopes."""
        self.observe(context, points[:1], scores[:1], responses.rows(slice(1)))
        if context.is_first_copy:
            self.restart_if_over(context)
        if len(points) > 1:  # only now, so that the nearest are judged in the start's own scales
            self.observe(context, points[1:], scores[1:], responses.rows(slice(1, None)))
        self.since_gain = 0
        if self.phase == _FIRST_PROBES:
            self.phase = _DESCENT

    def _few_variances(self, sum_of_squares: float) -> float:
        return len(self.real_axes) * sum_of_squares / self.residual_count

    def is_run_idle(self, width: int) -> bool:
        """Return whether the run has gained little for some time. It evaluates `width` points at once."""
        jacobian_cost = max(len(self.real_axes) + 1, width)
        return len(self.kept_point) > 0 and self.since_gain >= _IDLE_JACOBIANS * jacobian_cost

    @property
    def is_at_first_probes(self) -> bool:
        return self.phase == _FIRST_PROBES

    @property
    def is_descending(self) -> bool:
        """Whether a start has been chosen."""
        return self.phase in (_FIRST_PROBES, _DESCENT)

    # Starting.

    def restart(self, context: SearchContext) -> None:
        self.real_axes = np.flatnonzero(context.resolution == 0)
        if not self.restarts:
            self.is_linear = np.zeros(len(self.real_axes), dtype=bool)
        self.phase = _SAMPLE
        self.radius = _FIRST_RADIUS
        self.point_score = unusable()
        self.recent_sums = np.zeros(0)
        self.failed_steps = 0
        self.settled_models = 0
        has_sample = self.restarts or context.has_start or context.width > context.dimensions
        if has_sample and self._should_polish(context) and self._knows_best_response(context):
            self._go_to_best(context)

    @property
    def _same_minimum_tolerance(self) -> float:
        """The share by which two values at the same minimum may differ."""
        if not len(self.best_response):
            return _SAME_MINIMUM
        best = float(self.best_response[SUM_OF_SQUARES])
        noise = self.misfit_noise(self.kept_jitter, best) / (best + 1e-300)
        return min(_SAME_MINIMUM + _SAME_MINIMUM_DEVIATIONS * noise, _WIDEST_SAME_MINIMUM)

    def _new_minimum_threshold(self) -> tuple[float, float]:
        """Return the score that a point must beat, to be more than the minimum that was polished last."""
        violation, value = key(self.polished_score)
        return violation, value - self._same_minimum_tolerance * abs(value)

    def _knows_best_response(self, context: SearchContext) -> bool:
        return key(self.best_score) == context.best_score

    def _should_polish(self, context: SearchContext) -> bool:
        violation, value = context.best_score
        threshold = self._new_minimum_threshold()
        has_gained = violation < threshold[VIOLATION] or value < threshold[VALUE]
        return has_gained and context.is_first_copy

    def _go_to_best(self, context: SearchContext) -> None:
        self._start_at(context, context.snapped(context.best[None])[0], self.best_score, self.best_response)
        self.has_found_best = True
        self.polished_from = np.array(context.best_score)

    def _move_to(self, point: Floats, score: Floats, response: Floats) -> None:
        self.point = point.copy()
        self.point_score = score.copy()
        self.response = response.copy()

    def _start_at(self, context: SearchContext, point: Floats, score: Floats, response: Floats) -> None:
        self._move_to(point, score, response)
        self.rescale(context)
        self.jitter = self.kept_jitter
        self.curvature = 0.0
        self.remainder = 0.0
        self.probes_here = 0
        self.has_failed = False
        self.cushion = np.zeros(len(response) - 1 - self.residual_count)
        self.phase = _FIRST_PROBES

    def _sample_starts(self, context: SearchContext) -> Floats:
        """Return the points to choose a start from, drawn in one of several ways."""
        kind_draw, spread_draw, discrete_draw, magnitude_draw = context.uniform(4)
        count = max(context.dimensions + 1, context.local_width)
        if self.restarts == 1:
            points = starts.near_middle(context, count, _FIRST_SPREAD)
            if context.is_first_copy:
                points[0] = starts.near_middle(context, 1, spread=0.0)
            return points
        if self._should_polish(context):  # the best point came with no response, as the last stage's do
            self.polished_from = np.array(context.best_score)
            return starts.beside_best(context, self.real_axes)
        if len(self.kept_point) and magnitude_draw < _MAGNITUDES_CHANCE:
            is_idle = starts.has_no_effect(self.kept_jacobian, self.kept_residuals)
            points = starts.smaller_magnitudes(context, self.real_axes[is_idle], _SCAN_SIZE * count)
            if len(points):
                return points
        if context.resolution.any() and discrete_draw < _DISCRETE_CHANCE:
            return starts.other_discrete_value(context, self.real_axes)
        if kind_draw < _SCAN_CHANCE and len(self.kept_point) and not self.is_linear.all():
            self.phase = _SCAN
            return starts.scan(context, self.kept_point, self.real_axes[~self.is_linear], _SCAN_SIZE * count)
        if kind_draw < _SCAN_OR_REDRAW_CHANCE:
            return starts.partly_redrawn(context, count)
        return starts.near_middle(context, count, _LEAST_SPREAD + _SPREAD_RANGE * spread_draw**2)

    def _choose_start(self, context: SearchContext) -> None:
        row = int(ranking(self.scores)[0])
        if self.phase == _SCAN:
            gains = self._learn_from_scan()
            if gains.max() > 0:
                row = int(gains.argmax())
        is_first_sample_beaten = self.restarts == 1 and context.best_score < key(self.scores[row])
        if self.scores[row, VIOLATION] == math.inf or not self.responses.size:
            self.is_over = True
        elif is_first_sample_beaten and self._should_polish(context) and self._knows_best_response(context):
            self._go_to_best(context)
        else:
            self._start_at(context, self.points[row], self.scores[row], self.responses[row])

    def _learn_from_scan(self) -> Floats:
        """Note which variables the residuals are linear in, and return what each point could gain."""
        changes = self.residuals_in(self.responses) - self.kept_residuals
        gains, new_shares = starts.rate_changes(self.kept_jacobian, self.kept_residuals, changes)
        moved_axes = abs(self.points - self.kept_point)[:, self.real_axes].argmax(axis=1)
        for axis in np.unique(moved_axes):
            self.is_linear[axis] = (new_shares[moved_axes == axis] < _LINEAR_SHARE).all()
        # A long move with no effect shows a plateau, though its edge may have given the model a slope.
        is_level = np.linalg.norm(changes, axis=1) < _LEVEL_SHARE * np.linalg.norm(self.kept_residuals)
        self.kept_jacobian[:, moved_axes[is_level]] = 0.0
        worst_start = _WORST_SCANNED_START * self.best_response[SUM_OF_SQUARES]
        has_exploded = self.responses[:, SUM_OF_SQUARES] > worst_start
        return np.where(has_exploded, 0.0, gains)

    # Proposing points.

    def generate(self, context: SearchContext) -> Floats:
        self.responses = np.zeros((0, 0))
        self.step_lengths = np.zeros(0)
        if self.phase == _SAMPLE:
            return context.snapped(self._sample_starts(context))
        variables = len(self.real_axes)
        if context.local_width > _NARROW_WIDTH:
            self.jitter = max(self.jitter, _SUSPECTED_JITTER * math.sqrt(self.sum_of_squares))
        model = self.local_model(context) if self.phase == _DESCENT else None
        if model is None:
            return self._probes_alone(context, spacing.first_probes(variables, self.radius))

        self._widen_past_noise(model)
        probes = spacing.probes(model, math.sqrt(self.sum_of_squares), self.radius)
        is_sure = not probes.needed or self.probes_here >= variables
        possible = model.possible_decrease(_LARGEST_RADIUS)
        is_settled = possible <= self._negligible_decrease and self._is_feasible
        self._keep_if_at_best(model, possible, is_sure)
        if is_sure and self._is_finished(possible, is_settled):
            self._end_start(context)
            self.restart_if_over(context)
            return self.generate(context)

        needs_probes = not is_sure and (self.wants_probes or is_settled)
        width = context.local_width
        if needs_probes and (width <= _NARROW_WIDTH or probes.needed >= 2 * width):
            points = self._probes_alone(context, probes)
        else:
            self.was_sure = is_sure
            points = self._trials_and_probes(context, model, probes, stays=needs_probes and self.has_failed)
        self.rescale(context, model)
        return points

    def _widen_past_noise(self, model: LocalModel) -> None:
        """Widen a trust region so small that jitter would hide any step's gain.

        Steps fail for jitter before its size is known, and each has shrunk the region for nothing.
        """
        noise = _VISIBLE_DEVIATIONS * self.misfit_noise(self.jitter, self.sum_of_squares)
        visible = min(noise, _VISIBLE_SHARE * model.possible_decrease(_WIDEST_PAST_NOISE))
        while self.radius < _WIDEST_PAST_NOISE and model.possible_decrease(self.radius) < visible:
            self.radius *= _GROWTH

    def _probes_alone(self, context: SearchContext, probes: Probes) -> Floats:
        count = max(probes.needed, context.local_width)
        self.probes_here += count
        return self.probe_points(context, probes, count, origin=np.zeros(len(self.real_axes)))

    def _trials_and_probes(
        self, context: SearchContext, model: LocalModel, probes: Probes, stays: bool
    ) -> Floats:
        """Return the trust region's step, steps of other lengths, and probes on any ranks that are left.

        The probes surround the first trial before it is known to have gained, unless the search `stays`.
        """
        count = _trial_count(context.local_width, len(self.real_axes))
        moves, self.predicted_decreases = model.steps(self.radius, _STEP_MULTIPLES[:count], self.cushion)
        self.step_lengths = np.linalg.norm(moves, axis=1)
        trials = self.displaced(context, moves)
        spare = context.local_width - count
        self.probes_ahead = 0 if stays else spare
        if not spare:
            return trials
        if stays:
            self.probes_here += spare
        origin = np.zeros(len(self.real_axes)) if stays else moves[0]
        return np.vstack((trials, self.probe_points(context, probes, spare, origin)))

    # Judging a model.

    @property
    def _negligible_decrease(self) -> float:
        """The decrease that is too small to matter, or to tell from the jitter."""
        total = self.sum_of_squares
        by_fitting = _FALSE_DECREASE * len(self.real_axes) * self.jitter**2 / self.residual_count
        by_noise = _CONVERGED_DEVIATIONS * self.misfit_noise(self.jitter, total)
        return max(_CONVERGED * total, min(max(by_fitting, by_noise), _WIDEST_CONVERGED * total))

    @property
    def is_kept_at_best(self) -> bool:
        """Whether the kept point is as good as the run's best, but for jitter."""
        violation, value = key(self.best_score)
        is_as_good = key(self.kept_score) <= (violation, value + self._same_minimum_tolerance * abs(value))
        return is_as_good and len(self.kept_point) > 0

    def _keep_if_at_best(self, model: LocalModel, possible: float, is_sure: bool) -> None:
        """Keep the model if the iterate is at the run's best, unless a surer one is kept there."""
        is_behind = self._lag > 0 or self.point_score[VIOLATION] > self.best_score[VIOLATION]
        if is_behind or (self.is_kept_at_best and not is_sure):
            return
        jacobian = model.jacobian / self.scales
        # After a long walk along a flat valley, the nearest points no longer show the slopes across it.
        has_faded = np.linalg.norm(jacobian) < _FADED_SLOPES * np.linalg.norm(self.kept_jacobian)
        if has_faded and self.is_kept_at_best:
            return
        self.kept_point = self.point.copy()
        self.kept_score = self.point_score.copy()
        self.kept_residuals = self.residuals_in(self.response).copy()
        self.kept_jacobian = jacobian
        self.kept_jitter = self.jitter
        near = max(self._few_variances(self.sum_of_squares), _NEAR_MINIMUM * self._negligible_decrease)
        self.is_kept_a_minimum = bool(possible <= near)

    def _is_finished(self, possible: float, is_settled: bool) -> bool:
        """Take note of a sure model. Return whether the start has converged or is hopeless."""
        total = self.sum_of_squares
        self.settled_models = self.settled_models + 1 if is_settled else 0
        if self.since_last_sum > len(self.real_axes) or not len(self.recent_sums):
            self.recent_sums = np.append(self.recent_sums, total)[-_HISTORY:]
            self.since_last_sum = 0
        has_history = len(self.recent_sums) == _HISTORY
        progress = abs(self.recent_sums[0] - total) if has_history else math.inf
        lag = self._lag
        if lag > 0:
            is_predicted_short = possible < _HOPELESS_PREDICTION * lag and len(self.recent_sums) > 1
            return bool(progress < _HOPELESS_PROGRESS * lag or is_predicted_short)
        is_new_minimum = key(self.point_score) < self._new_minimum_threshold()
        has_settled = self.settled_models >= (_SETTLED_MODELS if is_new_minimum else 1)
        return has_settled or bool(progress <= self._negligible_decrease)

    # Learning from the results.

    def update(self, context: SearchContext) -> None:
        failures = int((self.scores[:, VIOLATION] == math.inf).sum())
        self._mark_unusable_points()
        self.since_last_sum += len(self.points)
        if self.phase in (_SAMPLE, _SCAN):
            self._choose_start(context)
        elif len(self.step_lengths):
            self._judge_trials()
        else:
            self._judge_probes(failures)
        if self.responses.size:
            self.remember(context, self.points, self.responses)
        if self.is_over:
            self._end_start(context)

    def _mark_unusable_points(self) -> None:
        """Treat a point that lacks its score or its response as lacking both."""
        if not self.responses.size:
            self.responses = np.full((len(self.points), len(self.response)), math.nan)
        is_usable = (self.scores[:, VIOLATION] < math.inf) & np.isfinite(self.responses).all(axis=1)
        self.scores[~is_usable] = unusable()
        self.responses[~is_usable] = math.nan

    def _end_start(self, context: SearchContext) -> None:
        """Be done with this start, and note the run's best score as a minimum if the start has shown that."""
        self.is_over = True
        best_violation, best_value = min(context.best_score, key(self.own_best_score))
        violation, value = key(self.point_score)
        allowance = self._same_minimum_tolerance * abs(best_value)
        is_at_best = violation == best_violation and value <= best_value + allowance
        # With jitter, a start from a lucky point may end at a worse one, and another would do no better.
        was_from_best = key(self.polished_from) <= (best_violation, best_value + allowance)
        if is_at_best or was_from_best:
            self.polished_score = np.array((best_violation, best_value))
            self.is_kept_a_minimum |= self.is_kept_at_best

    @property
    def _is_feasible(self) -> bool:
        return bool(self.point_score[VIOLATION] == 0)

    @property
    def _lag(self) -> float:
        """The sum of squares above the run's best. 0 or less at the same minimum, or if infeasible."""
        if not self._is_feasible or self.best_score[VIOLATION] > 0:
            return 0.0
        best = self.best_response[SUM_OF_SQUARES]
        return float(self.sum_of_squares - best * (1 + self._same_minimum_tolerance))

    def _judge_probes(self, failures: int) -> None:
        """Come closer, as far as the probes are unusable.

        Only those that failed are made again. One that repeats an earlier point has no response either, but
        costs nothing, and so could be made for ever.
        """
        self.phase = _DESCENT
        self.wants_probes = True
        self.probes_here -= failures
        is_unusable = self.scores[:, VIOLATION] == math.inf
        self.radius *= _SHRINKAGE ** float(is_unusable.mean())
        self.is_over = self.radius < _SMALLEST_RADIUS or self.probes_here > _MOST_PROBES * (
            len(self.real_axes) + len(self.points)
        )

    def _comparable(self, scores: Floats, responses: Floats) -> Floats:
        """Return the scores by which a descent compares one point, or several, with others."""
        return scores

    def _judge_trials(self) -> None:
        """Move to the best trial if it has gained, and resize the trust region."""
        scores = self._comparable(self.scores, self.responses)
        row = int(ranking(scores[: len(self.step_lengths)])[0])
        total = self.sum_of_squares
        decrease = total - float(self.responses[row, SUM_OF_SQUARES])
        has_gained = key(scores[row]) < key(self._comparable(self.point_score, self.response))
        gain_ratio = 1.0 if has_gained else 0.0
        if self._is_feasible and self.scores[row, VIOLATION] == 0:
            noise = _NOISE_DEVIATIONS * self.misfit_noise(self.jitter, total)
            allowance = min(noise, _MOST_NOISE_ALLOWANCE * total)
            predicted = min(self.predicted_decreases[row], _MOST_PREDICTED * total)
            gain_ratio = (decrease + allowance) / (predicted + allowance + 1e-300)
            has_gained |= bool(gain_ratio > _POOR_RATIO)
        if self._is_feasible:
            excesses = np.nan_to_num(self.responses[0, 1 + self.residual_count :]).clip(0)
            self.cushion = np.maximum(_CUSHION_DECAY * self.cushion, _CUSHION_SHARE * excesses)

        self.wants_probes = not (gain_ratio > _REUSE_RATIO and decrease > _REUSE_DECREASE * total)
        is_region_to_blame = self.was_sure or len(self.step_lengths) > 1
        if not (has_gained or is_region_to_blame or self.has_failed):
            self.wants_probes = False  # the trial has shown the model how the valley bends, so try again
        if gain_ratio > _VERY_GOOD_RATIO or is_region_to_blame:
            self.radius = self._radius_after(row, gain_ratio, has_gained)
        self.has_failed = not has_gained
        if has_gained:
            self.failed_steps = 0
            self.probes_here = self.probes_ahead if row == 0 else 0
            self._move_to(self.points[row], self.scores[row], self.responses[row])
        elif self.was_sure:
            self.failed_steps += 1
        self.is_over = self.failed_steps > _MOST_FAILED_STEPS or not self.radius > _SMALLEST_RADIUS

    def _radius_after(self, row: int, gain_ratio: float, has_gained: bool) -> float:
        """Return the trust region's radius, now that this trial has been the best."""
        length = float(self.step_lengths[row])
        if gain_ratio > _VERY_GOOD_RATIO:
            return min(max(self.radius, _GROWTH * length), _LARGEST_RADIUS)
        if not has_gained:
            return _SHRINKAGE * float(self.step_lengths.min())
        return length if gain_ratio > _POOR_RATIO else _SHRINKAGE * length


def _trial_count(width: int, variables: int) -> int:
    """Return how many of a generation's points are trials. Probes come first, up to one for each variable."""
    wanted = max(width - variables, math.ceil(width / _RANKS_PER_TRIAL))
    return min(wanted, max(_USUAL_TRIALS, width - 2 * variables), len(_STEP_MULTIPLES))
