"""Levenberg-Marquardt on the residuals of a fit, from one start after another.

A Jacobian costs an evaluation per variable, so each is used for as long as it gains, with Broyden's update
after every step. A step that falls short gets a second-order correction (as in Transtrum and Sethna's
geodesic acceleration), which follows a curved valley. With ranks to spare, several step lengths and the next
Jacobian are evaluated at once.

A step's *gain ratio* is the decrease of the sum of squares over the decrease that the model predicted.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.auto.fitting import least_squares, starts
from ppso_mpi.algorithms.auto.fitting.jacobian import SUM_OF_SQUARES, JacobianMethod
from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.methods.state import array, scalar, score
from ppso_mpi.problem.misfit import SKETCH_LENGTH
from ppso_mpi.problem.responses import Responses
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats, key, ranking, unusable

_LARGEST_FIT = 500  # variables
# What a generation is for. The numbers are stored.
_SAMPLE, _SCAN, _JACOBIAN, _STEP, _CORRECTION, _NOISE = range(6)

# How a start is chosen. A spread is a share of the start box.
_FIRST_SPREAD = 0.5
_LEAST_SPREAD = 0.45
_SPREAD_RANGE = 0.55
_DISCRETE_CHANCE = 0.4  # of another value of a discrete variable, if there is one
_SCAN_CHANCE = 0.4
_SCAN_OR_REDRAW_CHANCE = 0.6
_SCAN_SIZE = 3  # in ordinary samples
_LINEAR_SHARE = 1e-3  # a variable is linear if no more of a scan's change than this is new

# The trust region, in sides of the cube.
_FIRST_RADIUS = 0.3
_LARGEST_RADIUS = 1.0
_SMALLEST_RADIUS = 1e-12
_RECHECK_RADIUS = 0.01  # at least, when the Jacobian is measured again
_GROWTH = 2  # times the step's length, after a very good one
_POOR_SHRINKAGE = 0.5
_FAILED_SHRINKAGE = 0.3
_MOST_FAILED_STEPS = 4
# The multiples of a step that spare ranks try, in order.
_STEP_MULTIPLES = (1.0, 0.3, 3.0, 0.08, 0.6, 0.02)
_INTERIOR_STEP = 0.7  # of the radius. A wider region would not lengthen a step that is shorter than this
_OVERSHOOT = 1.5  # so such a step is multiplied by this instead

# Gain ratios.
_VERY_GOOD_RATIO = 0.6  # above it, the trust region grows
_UNCORRECTED_RATIO = 0.4  # above it, a step needs no correction
_REUSE_RATIO = 0.3  # above it, the Jacobian may serve another step
_POOR_RATIO = 0.2  # below it, the trust region shrinks
# The Jacobian serves another step only after this share of the sum of squares was gained, and on few ranks.
_REUSE_DECREASE = 0.02
_REUSE_WIDTH = 2

# Second-order corrections.
_CURVE_SHARES = np.array((1, 0.5, 0.2, 0.7, 0.1, 0.05))  # how far along the curve spare ranks try, in order
_MOST_CORRECTIONS = 3
_LONGEST_CORRECTION = 0.7  # of the step
_UNCORRECTED_DECREASE = 0.05  # of the predicted decrease, that a correction may leave
_UNCORRECTED_ERROR = 1e-4  # of the model's squared error, that it may always leave
_WILD_FACTOR = 1e3  # a step that multiplies the sum of squares by this is not corrected,
_MODEST_DECREASE = 0.5  # unless it was to gain less than this share of it
_CLOSING_SHARE = 0.2  # of the excess, that a correction may leave if another is to follow

# When to stop. These are shares of the sum of squares, unless they say otherwise.
_CONVERGED = 1e-7
_SAME_MINIMUM = 1e-4
_SAME_MINIMUM_DEVIATIONS = 4  # of the noise, that are added to that
_WIDEST_SAME_MINIMUM = 0.1
_CONVERGED_DEVIATIONS = 0.3  # of the noise
_MOST_NOISE_TO_CONVERGE = 0.01  # more noise does not loosen the test further
_MOST_NOISE_IN_A_STEP = 1e-3
_HISTORY = 4  # Jacobians, over which progress is measured
_HOPELESS_PROGRESS = 0.2  # of the lag behind the run's best
_HOPELESS_PREDICTION = 0.5  # of that lag

_NEAR_ANSWER = 1e-3  # how near the best point a Jacobian must be, to give its standard errors


@dataclass
class LevenbergMarquardt(JacobianMethod):
    """The first copy polishes the run's best point whenever another search has moved it."""

    sees_all = True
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
    moves: Floats = array(0, 0, stored_as="aims")  # of each trial in the generation, before any correction
    predicted_decreases: Floats = array(0, stored_as="promised")  # of each
    corrections: int = 0  # of the present step
    uncorrected_point: Floats = array(0, stored_as="missed")  # the trial that is being corrected
    uncorrected_score: Floats = score(stored_as="missed_score")
    uncorrected_response: Floats = array(0, stored_as="missed_response")
    failed_steps: int = scalar(0, stored_as="misses")  # since the Jacobian was measured
    recent_sums: Floats = array(0, stored_as="totals")  # of squares, at each of the last few Jacobians
    has_measured_noise: bool = scalar(False, stored_as="has_measured")  # since the restart

    @staticmethod
    def suits(dimensions: int, has_real_variable: bool) -> bool:
        return dimensions <= _LARGEST_FIT and has_real_variable

    @staticmethod
    def most_floats(dimensions: int, width: int) -> int:
        return (5 * dimensions + 10) * SKETCH_LENGTH

    @classmethod
    def upgraded(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Convert the state of release 2, whose responses each end in the number of their margins."""
        if "response" not in values or "residual_count" in values:
            return values
        upgraded = dict(values)
        for name in ("responses", "response", "best_response", "missed_response"):
            upgraded[name] = values[name][..., :-1].copy()
        upgraded["jacobian"] = values["jacobian"][:-1]
        response = max(values["response"], values["best_response"], key=len)
        if len(response):
            upgraded["residual_count"] = len(response) - 2 - int(response[-1])
        return upgraded

    def share(self, context: SearchContext, is_guided: bool) -> float:
        has_point_to_polish = context.is_first_copy and context.best_score < key(self.polished_score)
        return self.base_share if has_point_to_polish else super().share(context, is_guided)

    @property
    def is_differencing(self) -> bool:
        return self.phase in (_JACOBIAN, _NOISE)

    def observe(self, context: SearchContext, points: Floats, scores: Floats, responses: Responses) -> None:
        """Keep the response of the run's best point, so that it can start there with no evaluation."""
        row = ranking(scores)[0]
        if key(scores[row]) < key(self.best_score) and responses.values.size:
            (response,) = self.response_rows(responses.rows([row]))
            if np.isfinite(response).all():
                self.best_score = scores[row].copy()
                self.best_response = response

    # Starting.

    def restart(self, context: SearchContext) -> None:
        super().restart(context)
        if not self.restarts:
            self.is_linear = np.zeros(len(self.real_axes), dtype=bool)
        self.phase = _SAMPLE
        self.radius = _FIRST_RADIUS
        self.point_score = unusable()
        self.has_measured_noise = False
        self.recent_sums = np.zeros(0)
        self.corrections = 0
        has_sample = self.restarts or context.has_start or context.width > context.dimensions
        if has_sample and self._should_polish(context):
            self._go_to_best(context)

    @property
    def _same_minimum_tolerance(self) -> float:
        """The share by which two values at the same minimum may differ."""
        if not len(self.best_response):
            return _SAME_MINIMUM
        noise = self.relative_noise(float(self.best_response[SUM_OF_SQUARES]))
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
        return has_gained and context.is_first_copy and self._knows_best_response(context)

    def _go_to_best(self, context: SearchContext) -> None:
        self._move_to(context.best, self.best_score, self.best_response)
        self.phase = _JACOBIAN
        self.has_found_best = True

    def _move_to(self, point: Floats, score: Floats, response: Floats) -> None:
        self.point = point.copy()
        self.point_score = score.copy()
        self.response = response.copy()
        self.is_jacobian_fresh = False
        self.corrections = 0

    def _sample_starts(self, context: SearchContext) -> Floats:
        """Return the points to choose a start from, drawn in one of several ways."""
        kind_draw, spread_draw, discrete_draw = context.uniform(3)
        count = max(context.dimensions + 1, context.local_width)
        if self.restarts == 1:
            points = starts.near_middle(context, count, _FIRST_SPREAD)
            if context.is_first_copy:
                points[0] = starts.near_middle(context, 1, spread=0.0)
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
        elif is_first_sample_beaten and self._should_polish(context):
            self._go_to_best(context)
        else:
            self._move_to(self.points[row], self.scores[row], self.responses[row])
            self.phase = _JACOBIAN

    def _learn_from_scan(self) -> Floats:
        """Note which variables the residuals are linear in, and return what each point could gain."""
        changes = self.residuals_in(self.responses) - self.kept_residuals
        gains, new_shares = starts.rate_changes(self.kept_jacobian, self.kept_residuals, changes)
        moved_axes = abs(self.points - self.kept_point)[:, self.real_axes].argmax(axis=1)
        for axis in np.unique(moved_axes):
            self.is_linear[axis] = (new_shares[moved_axes == axis] < _LINEAR_SHARE).all()
        return gains

    # Proposing points.

    def generate(self, context: SearchContext) -> Floats:
        self.responses = np.zeros((0, 0))
        if self._needs_last_jacobian(context):
            self._go_to_best(context)
        if self.phase == _SAMPLE:
            return context.snapped(self._sample_starts(context))
        if self.phase == _NOISE:
            return self.noise_probes(context)
        if self.phase == _JACOBIAN:
            return self.stencil(context, self.point)

        # With ranks to spare, the first trial's Jacobian is measured before it is known to have gained.
        is_speculative = context.local_width >= len(self.real_axes) + 2 and not self.is_central
        room = context.local_width - len(self.real_axes) if is_speculative else context.local_width
        count = min(room, len(_STEP_MULTIPLES))
        if self.phase == _CORRECTION:
            trials = self._corrected_trials(context, count)
        else:
            trials = self._trials(context, count)
        return np.vstack((trials, self.stencil(context, trials[0]))) if is_speculative else trials

    def _needs_last_jacobian(self, context: SearchContext) -> bool:
        """Return whether the last evaluations must go to a Jacobian for the answer's standard errors."""
        cost = len(self.real_axes)
        next_cost = _SCAN_SIZE * (context.dimensions + 1) if self.phase == _SAMPLE else 1
        is_last_chance = cost <= context.planned - context.spent <= cost + 2 * context.width + next_cost
        if not (context.is_first_copy and is_last_chance):
            return False
        is_far = not len(self.kept_point) or abs(self.kept_point - context.best).max() > _NEAR_ANSWER
        return is_far and self._knows_best_response(context)

    def _trials(self, context: SearchContext, count: int) -> Floats:
        """Return the trust region's step, and then steps of other lengths."""
        model = self.linear_model(self.response)
        box = self.box_of_moves(context, self.point)
        moves = [least_squares.step(model, self.radius, box)]
        length = float(np.linalg.norm(moves[0]))
        reaches_edge = length > _INTERIOR_STEP * self.radius
        for multiple in _STEP_MULTIPLES[1:count]:
            move = least_squares.step(model, multiple * length + 1e-300, box)
            moves.append(move if multiple < 1 or reaches_edge else _OVERSHOOT * move)
        self.moves = np.nan_to_num(moves)
        self.predicted_decreases = model.decrease(self.moves)
        return self.displaced(context, self.point, self.moves)

    def _corrected_trials(self, context: SearchContext, count: int) -> Floats:
        """Return the last trial with a correction, and then points less far along the curve to it."""
        move = self.moves[0]
        reached = (self.uncorrected_point - self.point)[self.real_axes]
        bend = reached + np.nan_to_num(self._correction(context)) - move
        shares = _CURVE_SHARES[:count]
        self.moves = np.outer(shares, move)
        self.predicted_decreases = self.predicted_decreases[0] * shares
        return self.displaced(context, self.point, self.moves + np.outer(shares**2, bend))

    def _correction(self, context: SearchContext) -> Floats:
        """Return the move from the last trial to where the residuals are as the model predicted."""
        move = self.moves[0]
        at_trial = self.linear_model(self.uncorrected_response)
        error = at_trial.offset - self.linear_model(self.response).offset - at_trial.factor @ move
        tolerance = max(
            _UNCORRECTED_DECREASE * self.predicted_decreases[0], _UNCORRECTED_ERROR * error @ error
        )
        radius = _LONGEST_CORRECTION * float(np.linalg.norm(move))
        correction = least_squares.correction(at_trial.factor, error, tolerance, radius)
        if not at_trial.breaks_constraint(correction):
            return correction
        margins = least_squares.overstated(at_trial.margins, at_trial.margin_jacobian)
        box = self.box_of_moves(context, self.uncorrected_point)
        return least_squares.step(at_trial._replace(offset=error, margins=margins), self.radius, box)

    # Learning from them.

    def update(self, context: SearchContext) -> None:
        self._mark_unusable_points()
        if self.phase in (_SAMPLE, _SCAN):
            self._choose_start(context)
        elif self.phase == _JACOBIAN:
            self.measure_jacobian(first_row=0)
            self._judge_progress(context)
        elif self.phase in (_STEP, _CORRECTION):
            self._judge_step(context)
        elif self.measure_noise():
            self.has_measured_noise = True
            self.phase = _STEP if len(self.recent_sums) else _JACOBIAN
        if self.is_over:
            self._note_if_polished(context)

    def _mark_unusable_points(self) -> None:
        """Treat a point that lacks its score or its response as lacking both."""
        if not self.responses.size:
            self.responses = np.full((len(self.points), len(self.response)), math.nan)
        is_usable = (self.scores[:, VIOLATION] < math.inf) & np.isfinite(self.responses).all(axis=1)
        self.scores[~is_usable] = unusable()
        self.responses[~is_usable] = math.nan

    def _note_if_polished(self, context: SearchContext) -> None:
        """Note the run's best score as a minimum, if this start has ended at that minimum."""
        best_violation, best_value = min(context.best_score, key(self.own_best_score))
        violation, value = key(self.point_score)
        allowance = self._same_minimum_tolerance * abs(best_value)
        if violation == best_violation and value <= best_value + allowance:
            self.polished_score = np.array((best_violation, best_value))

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

    def _judge_progress(self, context: SearchContext) -> None:
        """Go on with a new Jacobian, unless the search has converged, or is too slow to reach the best."""
        total = self.sum_of_squares
        model = self.linear_model(self.response)
        longest_step = least_squares.step(model, _LARGEST_RADIUS, self.box_of_moves(context, self.point))
        predicted = model.decrease(longest_step)
        self.recent_sums = np.append(self.recent_sums, total)[-_HISTORY:]
        self.failed_steps = 0
        self.phase = _STEP

        has_history = len(self.recent_sums) == _HISTORY
        progress = abs(self.recent_sums[0] - total) if has_history else math.inf
        prospect = min(progress, predicted) if self._is_feasible else progress
        noise = min(self.relative_noise(total), _MOST_NOISE_TO_CONVERGE)
        lag = self._lag
        if lag > 0:
            is_predicted_short = predicted < _HOPELESS_PREDICTION * lag and len(self.recent_sums) > 1
            self.is_over = bool(progress < _HOPELESS_PROGRESS * lag or is_predicted_short)
        elif prospect <= max(_CONVERGED, _CONVERGED_DEVIATIONS * noise) * total:
            self._recheck_or_stop()
        elif has_history and not self.is_noise_known:
            self.phase = _NOISE

    def _recheck_or_stop(self) -> None:
        """Make sure of the Jacobian before stopping, unless this minimum has been reached before."""
        self.recent_sums = np.zeros(0)
        self.radius = max(self.radius, _RECHECK_RADIUS)
        is_first_minimum = self.polished_score[VIOLATION] == math.inf
        is_new = is_first_minimum or key(self.point_score) < self._new_minimum_threshold()
        if not self.is_noise_known or (is_new and not self.has_measured_noise):
            self.phase = _NOISE
        elif is_new and self.switch_to_central_differences():
            self.phase = _JACOBIAN
        else:
            self.is_over = True

    def _judge_step(self, context: SearchContext) -> None:
        """Correct the first trial, accept the best one, or reject them all."""
        trial_count = len(self.moves)
        has_stencil = len(self.points) > trial_count
        is_correcting_useless = False
        if self.corrections and key(self.uncorrected_score) < key(self.scores[0]):
            self._undo_correction()
            has_stencil = False  # it is around the corrected trial
            is_correcting_useless = self.uncorrected_score[VIOLATION] == 0

        row = int(ranking(self.scores[:trial_count])[0])
        has_gained = key(self.scores[row]) < key(self.point_score)
        total = self.sum_of_squares
        decrease = total - float(self.responses[row, SUM_OF_SQUARES])
        if self._is_feasible and self.scores[row, VIOLATION] == 0:
            gain_ratio = decrease / self.predicted_decreases[row]
        else:
            gain_ratio = 1.0 if has_gained else 0.0

        is_good = gain_ratio > _UNCORRECTED_RATIO
        if not is_good and not is_correcting_useless and self._is_worth_correcting():
            self._begin_correction()
            return
        if not has_gained:
            self._reject_step()
            return
        self._accept_step(row, gain_ratio)
        if has_stencil and row == 0:
            self.measure_jacobian(first_row=trial_count)
            self._judge_progress(context)
            return
        has_served_well = gain_ratio > _REUSE_RATIO and decrease > _REUSE_DECREASE * total
        self.phase = _STEP if has_served_well and context.local_width <= _REUSE_WIDTH else _JACOBIAN

    def _begin_correction(self) -> None:
        self.uncorrected_point = self.points[0].copy()
        self.uncorrected_score = self.scores[0].copy()
        self.uncorrected_response = self.responses[0].copy()
        self.phase = _CORRECTION
        self.corrections += 1

    def _undo_correction(self) -> None:
        """Put the uncorrected trial back as the first of the generation."""
        self.points[0] = self.uncorrected_point
        self.scores[0] = self.uncorrected_score
        self.responses[0] = self.uncorrected_response

    @property
    def _is_step_lost_in_noise(self) -> bool:
        """Whether the step was predicted to gain no more than rounding alone could give."""
        total = self.sum_of_squares
        noise = min(self.relative_noise(total), _MOST_NOISE_IN_A_STEP)
        return self._is_feasible and bool(self.predicted_decreases[0] < noise * total)

    def _is_worth_correcting(self) -> bool:
        """Return whether to correct the first trial: again while each removes most of the excess."""
        if self._is_step_lost_in_noise or self.corrections >= _MOST_CORRECTIONS:
            return False
        total = self.sum_of_squares
        reached = self.responses[0, SUM_OF_SQUARES]
        if not self.corrections:
            is_modest = self.predicted_decreases[0] < _MODEST_DECREASE * total
            return bool(reached < _WILD_FACTOR * total or (reached < math.inf and is_modest))
        if self.scores[0, VIOLATION] > 0:
            return bool(self.scores[0, VIOLATION] < _CLOSING_SHARE * self.uncorrected_score[VIOLATION])
        predicted = total - self.predicted_decreases[0]
        former_excess = self.uncorrected_response[SUM_OF_SQUARES] - predicted
        return bool(reached - predicted < _CLOSING_SHARE * former_excess)

    def _accept_step(self, row: int, gain_ratio: float) -> None:
        """Move to that trial, and update the trust region and the Jacobian."""
        self.radius = max(self._radius_after(row, gain_ratio), _SMALLEST_RADIUS)
        move = (self.points[row] - self.point)[self.real_axes]
        if move.any():  # with noise, even the same point may gain
            error = self.responses[row, 1:] - self.response[1:] - self.jacobian @ move
            self.jacobian = self.jacobian + np.outer(error, move / (move @ move))  # Broyden's update
        self._move_to(self.points[row], self.scores[row], self.responses[row])

    def _radius_after(self, row: int, gain_ratio: float) -> float:
        """Return the trust region's radius, now that this trial has been accepted."""
        length = float(np.linalg.norm(self.moves[row]))
        if gain_ratio > _VERY_GOOD_RATIO:
            needed_correction = self.corrections and row == 0
            grown = _GROWTH * length if needed_correction else max(self.radius, _GROWTH * length)
            return min(grown, _LARGEST_RADIUS)
        if not self.is_jacobian_fresh:  # the Jacobian may be to blame
            return self.radius
        return length if gain_ratio > _POOR_RATIO or self.corrections else _POOR_SHRINKAGE * length

    def _reject_step(self) -> None:
        """Measure the Jacobian again if it is old, and otherwise shrink the trust region."""
        self.corrections = 0
        if not self.is_jacobian_fresh:
            self.phase = _JACOBIAN
            return
        self.phase = _STEP
        self.radius = _FAILED_SHRINKAGE * float(np.linalg.norm(self.moves, axis=1).min())
        self.failed_steps += 1
        is_stuck = self.failed_steps > _MOST_FAILED_STEPS or self.radius < _SMALLEST_RADIUS
        if is_stuck or self._is_step_lost_in_noise:
            self._recheck_or_stop()
