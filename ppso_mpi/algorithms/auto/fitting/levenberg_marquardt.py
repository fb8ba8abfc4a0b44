"""Levenberg-Marquardt on the residuals of a fit, from one start after another.

A Jacobian costs an evaluation per variable, so each is used for as long as it gains, with Broyden's update
after every step. A step that falls short gets a second-order correction (as in Transtrum and Sethna's
geodesic acceleration), which follows a curved valley. With ranks to spare, several step lengths and the next
Jacobian are evaluated at once.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.auto.fitting import least_squares
from ppso_mpi.algorithms.auto.fitting import starts as fit_starts
from ppso_mpi.algorithms.auto.fitting.jacobian import JacobianMethod
from ppso_mpi.algorithms.auto.methods.method import SearchContext, array, score
from ppso_mpi.problem.misfit import SKETCH_LENGTH
from ppso_mpi.swarm.scores import VIOLATION, Floats, key, ranking, unusable

LARGEST_FIT = 500  # variables
_SAMPLING, _SCANNING, _PROBING, _STEPPING, _CORRECTING, _MEASURING = range(6)
# Multiples of a step, and of a corrected one, in the order in which spare ranks try them.
_STRETCHES, _SHARES = (1.0, 0.3, 3.0, 0.08, 0.6, 0.02), np.array((1, 0.5, 0.2, 0.7, 0.1, 0.05))
_FIRST_RADIUS, _MOST_CORRECTIONS, _MOST_MISSES = 0.3, 3, 4
_SAME_MINIMUM, _CONVERGED = 1e-4, 1e-7  # shares of the sum of squares


@dataclass
class LevenbergMarquardt(JacobianMethod):
    """The first copy polishes the run's best point whenever another search has moved it."""

    sees_all = True
    share = 40.0
    fading, least_faded, with_constraints = 0.9, 0.1, 0.5

    best_seen: Floats = score()  # the run's best point's score and response
    best_response: Floats = array(0)
    polished: Floats = score()  # the run's best score when it was last known to be a local minimum
    is_linear: NDArray[np.bool_] = array(0, dtype=bool)  # by real variable, as far as scans have shown
    phase: int = _SAMPLING
    radius: float = _FIRST_RADIUS
    aims: Floats = array(0, 0)  # the move of each trial in the generation, before any correction
    promised: Floats = array(0)  # the fall that the model predicts for each
    corrections: int = 0  # of the present step
    missed: Floats = array(0)  # the trial that is being corrected
    missed_score: Floats = score()
    missed_response: Floats = array(0)
    misses: int = 0  # since the Jacobian was measured
    totals: Floats = array(0)  # the sum of squares at each of the last few Jacobians
    has_measured: bool = False  # the noise, since the restart

    @staticmethod
    def suits(context: SearchContext) -> bool:
        return context.dimensions <= LARGEST_FIT and not context.grain.all()

    @staticmethod
    def most_numbers(dimensions: int, width: int) -> int:
        return (5 * min(dimensions, LARGEST_FIT) + 10) * SKETCH_LENGTH

    def present_share(self, context: SearchContext, is_guided: bool) -> float:
        is_owing = context.is_first_copy and context.best_score < key(self.polished)
        return self.share if is_owing else super().present_share(context, is_guided)

    @property
    def is_differencing(self) -> bool:
        return self.phase in (_PROBING, _MEASURING)

    def observe(self, context: SearchContext, points: Floats, scores: Floats, responses: Floats) -> None:
        row = ranking(scores)[0]
        if key(scores[row]) < key(self.best_seen) and responses.size and np.isfinite(responses[row]).all():
            self.best_seen, self.best_response = scores[row].copy(), responses[row].copy()

    def restart(self, context: SearchContext) -> None:
        super().restart(context)
        if not self.restarts:
            self.is_linear = np.zeros(len(self.real), dtype=bool)
        self.phase, self.radius, self.level, self.has_measured = _SAMPLING, _FIRST_RADIUS, unusable(), False
        self.totals, self.corrections = np.zeros(0), 0
        has_sample = self.restarts or context.has_start or context.width > context.dimensions
        if has_sample and self._should_polish(context):
            self._go_to_best(context)

    @property
    def _tolerance(self) -> float:
        """The share by which two values at the same minimum may differ."""
        jitter = self.jitter(float(self.best_response[0])) if len(self.best_response) else 0.0
        return min(_SAME_MINIMUM + 4 * jitter, 0.1)

    def _should_polish(self, context: SearchContext) -> bool:
        (violation, value), before = context.best_score, key(self.polished)
        has_gained = violation < before[0] or value < before[1] - self._tolerance * abs(before[1])
        return has_gained and context.is_first_copy and key(self.best_seen) == context.best_score

    def _go_to_best(self, context: SearchContext) -> None:
        self._stand_at(context.best, self.best_seen, self.best_response)
        self.phase, self.has_led = _PROBING, True

    def _stand_at(self, point: Floats, level: Floats, response: Floats) -> None:
        self.at, self.level, self.response = point.copy(), level.copy(), response.copy()
        self.is_fresh, self.corrections = False, 0

    def generate(self, context: SearchContext) -> Floats:
        self.responses = np.zeros((0, 0))
        if self._owes_jacobian(context):
            self._go_to_best(context)
        if self.phase == _SAMPLING:
            return context.snapped(self._starts(context))
        if self.phase == _MEASURING:
            return self.noise_probes(context)
        if self.phase == _PROBING:
            return self.stencil(context, self.at)
        is_speculative = context.room >= len(self.real) + 2 and not self.is_central
        count = min(context.room - is_speculative * len(self.real), len(_STRETCHES))
        points = (self._corrected if self.phase == _CORRECTING else self._trials)(context, count)
        return np.vstack((points, self.stencil(context, points[0]))) if is_speculative else points

    def _owes_jacobian(self, context: SearchContext) -> bool:
        """The standard errors need one near the answer, so the last evaluations go to that."""
        d, left = len(self.real), context.planned - context.spent
        next_cost = 3 * (context.dimensions + 1) if self.phase == _SAMPLING else 1
        if not (context.is_first_copy and d <= left <= d + 2 * context.width + next_cost):
            return False
        is_far = not len(self.kept_at) or abs(self.kept_at - context.best).max() > 1e-3
        return is_far and key(self.best_seen) == context.best_score

    def _starts(self, context: SearchContext) -> Floats:
        (mode, spread, hop), count = context.uniform(3), max(context.dimensions + 1, context.room)
        if self.restarts == 1:
            points = fit_starts.near_middle(context, count, 0.5)
            points[0] = fit_starts.near_middle(context, 1, 0.0) if context.is_first_copy else points[0]
            return points
        if context.grain.any() and hop < 0.4:
            return fit_starts.other_discrete_value(context, self.real)
        if mode < 0.4 and len(self.kept_at) and not self.is_linear.all():
            self.phase = _SCANNING
            return fit_starts.scan(context, self.kept_at, self.real[~self.is_linear], 3 * count)
        if mode < 0.6:
            return fit_starts.partly_redrawn(context, count)
        return fit_starts.near_middle(context, count, 0.45 + 0.55 * spread**2)

    def _trials(self, context: SearchContext, count: int) -> Floats:
        model, room = self.model(self.response), self.room(context, self.at)
        moves = [least_squares.feasible_step(*model, self.radius, *room)]
        length = float(np.linalg.norm(moves[0]))
        for stretch in _STRETCHES[1:count]:
            move = least_squares.feasible_step(*model, stretch * length + 1e-300, *room)
            moves.append(move if stretch < 1 or length > 0.7 * self.radius else 1.5 * move)
        self.aims = np.nan_to_num(moves)
        self.promised = least_squares.fall(*model[:2], self.aims)
        return self.moved(context, self.at, self.aims)

    def _corrected(self, context: SearchContext, count: int) -> Floats:
        """From the last trial to where the residuals are as promised, and then less far along that curve."""
        aim, (factor, reached, margins) = self.aims[0], self.model(self.missed_response)
        surprise = reached - self.model(self.response)[1] - factor @ aim
        tolerance = max(0.05 * self.promised[0], 1e-4 * surprise @ surprise)
        move = least_squares.correction(factor, surprise, tolerance, 0.7 * float(np.linalg.norm(aim)))
        if (margins[0] + margins[1] @ move > 0).any():
            margins = least_squares.overstated(*margins), margins[1]
            move = least_squares.feasible_step(
                factor, surprise, margins, self.radius, *self.room(context, self.missed)
            )
        bend, shares = (self.missed - self.at)[self.real] + np.nan_to_num(move) - aim, _SHARES[:count]
        self.aims, self.promised = np.outer(shares, aim), self.promised[0] * shares
        return self.moved(context, self.at, self.aims + np.outer(shares**2, bend))

    def update(self, context: SearchContext) -> None:
        if not self.responses.size:
            self.responses = np.full((len(self.points), len(self.response)), math.nan)
        is_usable = (self.scores[:, VIOLATION] < math.inf) & np.isfinite(self.responses).all(axis=1)
        self.scores[~is_usable], self.responses[~is_usable] = unusable(), math.nan
        if self.phase in (_SAMPLING, _SCANNING):
            self._choose_start(context)
        elif self.phase == _PROBING:
            self.measure_jacobian(0)
            self._review(context)
        elif self.phase != _MEASURING:
            self._step(context)
        elif self.measure_noise():
            self.has_measured, self.phase = True, _STEPPING if len(self.totals) else _PROBING
        (violation, value), ours = min(context.best_score, key(self.own_best)), key(self.level)
        if self.is_over and ours[0] == violation and ours[1] <= value + self._tolerance * abs(value):
            self.polished = np.array((violation, value))

    def _choose_start(self, context: SearchContext) -> None:
        row = int(ranking(self.scores)[0])
        if self.phase == _SCANNING:
            changes = self.responses[:, 1 : 1 + len(self.kept_residuals)] - self.kept_residuals
            gains, shares = fit_starts.novelties(self.kept_jacobian, self.kept_residuals, changes)
            axes = abs(self.points - self.kept_at)[:, self.real].argmax(axis=1)
            for j in np.unique(axes):
                self.is_linear[j] = (shares[axes == j] < 1e-3).all()
            row = int(gains.argmax()) if gains.max() > 0 else row
        if self.scores[row, VIOLATION] == math.inf or not self.responses.size:
            self.is_over = True
        elif (
            self.restarts == 1 and context.best_score < key(self.scores[row]) and self._should_polish(context)
        ):
            self._go_to_best(context)
        else:
            self._stand_at(self.points[row], self.scores[row], self.responses[row])
            self.phase = _PROBING

    @property
    def _lag(self) -> float:
        """Behind the run's best sum of squares, if both are feasible. Not above 0 at the same minimum."""
        if self.level[VIOLATION] > 0 or self.best_seen[VIOLATION] > 0:
            return 0.0
        return float(self.response[0] - self.best_response[0] * (1 + self._tolerance))

    def _review(self, context: SearchContext) -> None:
        """With a new Jacobian: go on, unless it has converged, or is too slow ever to reach the best."""
        total, model = float(self.response[0]), self.model(self.response)
        promise = least_squares.fall(
            *model[:2], least_squares.feasible_step(*model, 1.0, *self.room(context, self.at))
        )
        self.totals, self.misses, self.phase = np.append(self.totals, total)[-4:], 0, _STEPPING
        pace = abs(self.totals[0] - total) if len(self.totals) > 3 else math.inf
        if (lag := self._lag) > 0:
            self.is_over = bool(pace < 0.2 * lag or (promise < 0.5 * lag and len(self.totals) > 1))
        elif (
            min(pace, promise if self.level[VIOLATION] == 0 else math.inf)
            <= max(_CONVERGED, 0.3 * min(self.jitter(total), 0.01)) * total
        ):
            self._doubt()
        elif self.noise < 0 and len(self.totals) > 3:
            self.phase = _MEASURING

    def _doubt(self) -> None:
        """Make sure of the Jacobian before giving up, unless this minimum has been reached before."""
        self.totals, self.radius, before = np.zeros(0), max(self.radius, 0.01), key(self.polished)
        is_new = (
            key(self.level) < (before[0], before[1] - self._tolerance * abs(before[1]))
            or before[0] == math.inf
        )
        if self.noise < 0 or (is_new and not self.has_measured):
            self.phase = _MEASURING
        elif is_new and self.use_central_differences():
            self.phase = _PROBING
        else:
            self.is_over = True

    def _step(self, context: SearchContext) -> None:
        trials, total = len(self.aims), float(self.response[0])
        has_stencil, is_spoilt = len(self.points) > trials, False
        if self.corrections and key(self.missed_score) < key(self.scores[0]):  # the correction made it worse
            self.points[0], self.scores[0], self.responses[0] = (
                self.missed,
                self.missed_score,
                self.missed_response,
            )
            has_stencil, is_spoilt = False, self.missed_score[VIOLATION] == 0
        row = int(ranking(self.scores[:trials])[0])
        has_gained, fall = key(self.scores[row]) < key(self.level), total - float(self.responses[row, 0])
        is_feasible = self.level[VIOLATION] == 0 == self.scores[row, VIOLATION]
        ratio = fall / self.promised[row] if is_feasible else float(has_gained)
        if not (ratio > 0.4 or is_spoilt) and self._may_correct():
            self.missed, self.missed_score = self.points[0].copy(), self.scores[0].copy()
            self.missed_response = self.responses[0].copy()
            self.phase, self.corrections = _CORRECTING, self.corrections + 1
        elif not has_gained:
            self._miss()
        else:
            self._accept(row, ratio)
            self.phase = _STEPPING if ratio > 0.3 and fall > 0.02 * total and context.room <= 2 else _PROBING
            if has_stencil and row == 0:
                self.measure_jacobian(trials)
                self._review(context)

    def _accept(self, row: int, ratio: float) -> None:
        """`ratio` is of the fall to the promised one."""
        move, length = (self.points[row] - self.at)[self.real], float(np.linalg.norm(self.aims[row]))
        if ratio > 0.6:
            self.radius = min(
                2 * length if self.corrections and not row else max(self.radius, 2 * length), 1.0
            )
        elif self.is_fresh:
            self.radius = length * (1.0 if ratio > 0.2 or self.corrections else 0.5)
        if move.any():  # Broyden's update. With noise, even the same point may gain
            surprise = self.responses[row, 1:] - self.response[1:] - self.jacobian @ move
            self.jacobian = self.jacobian + np.outer(surprise, move / (move @ move))
        self.radius = max(self.radius, 1e-12)
        self._stand_at(self.points[row], self.scores[row], self.responses[row])

    @property
    def _is_lost_in_noise(self) -> bool:
        """Whether the step promised no more than rounding alone could give."""
        total = float(self.response[0])
        return bool(self.level[VIOLATION] == 0 and self.promised[0] < min(self.jitter(total), 1e-3) * total)

    def _may_correct(self) -> bool:
        """Again and again, as long as each correction removes most of the excess."""
        total, tried = self.response[0], self.responses[0, 0]
        if self._is_lost_in_noise:
            return False
        if not self.corrections:
            return bool(tried < 1e3 * total or (tried < math.inf and self.promised[0] < 0.5 * total))
        if self.scores[0, VIOLATION] > 0:
            is_closing = self.scores[0, VIOLATION] < 0.2 * self.missed_score[VIOLATION]
        else:
            floor = total - self.promised[0]
            is_closing = tried - floor < 0.2 * (self.missed_response[0] - floor)
        return self.corrections < _MOST_CORRECTIONS and bool(is_closing)

    def _miss(self) -> None:
        self.corrections, self.phase = 0, _STEPPING if self.is_fresh else _PROBING
        if self.is_fresh:
            self.radius, self.misses = 0.3 * float(np.linalg.norm(self.aims, axis=1).min()), self.misses + 1
        if self.is_fresh and (self.misses > _MOST_MISSES or self.radius < 1e-12 or self._is_lost_in_noise):
            self._doubt()
