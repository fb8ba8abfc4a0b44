"""Keeping the variables that have no effect at their start, in a fit that prefers them there.

Two things would make them drift. A regression mistakes some of the other variables' curvature for slopes of
theirs. And among points that fit alike, a solver's rounding picks the best at random, which the slight pull
towards the start is too weak to prevent.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.auto.fitting.levenberg_marquardt import LevenbergMarquardt
from ppso_mpi.algorithms.auto.fitting.regression import Regression
from ppso_mpi.algorithms.auto.fitting.spacing import Probes
from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.methods.state import array, score
from ppso_mpi.swarm.scores import Floats, key

_LEAST_MOVE = 1e-6  # as a share of the greatest in a probe. A lesser one is the rounding of its direction
_LEAST_CHANGE = 1e-12  # as a share of the residuals' length. A lesser one is that of the arithmetic
_LEAST_PULL = 1e-6  # as a share of the Jacobian's size, so that the Jacobian is not singular
_AT_START = 1e-4  # in the units of a move
_GRADIENT = -1  # the regression's column whose slopes are those of half the sum of squares
# A variable is worth a reset if its way back should change the residuals by less than one of these,
_IDLE_JITTERS = (1.0, 5.0)  # multiples of the solver's jitter
_IDLE_SHARE_OF_RESIDUALS = 0.1
# or if its slope is below this share of the steepest.
_IDLE_SHARE_OF_SLOPE = 1e-3


@dataclass
class WithIdleVariables(LevenbergMarquardt):
    """A variable is *idle* from a first probe that changes no output, until a later probe changes one."""

    is_idle: NDArray[np.bool_] = array(0, dtype=bool)  # by real variable
    is_resetting: bool = False  # whether the generation only puts variables back to their start
    reset_score: Floats = score()  # of the last best point that was given such copies

    def restart(self, context: SearchContext) -> None:
        super().restart(context)
        if not len(self.is_idle):
            self.is_idle = np.zeros(len(self.real_axes), dtype=bool)

    def generate(self, context: SearchContext) -> Floats:
        points = self._resets_of_best(context)
        self.is_resetting = len(points) > 0
        if not self.is_resetting:
            return super().generate(context)
        self.reset_score = np.array(context.best_score)
        return points

    def update(self, context: SearchContext) -> None:
        if self.is_resetting:
            return
        if self.is_descending and self.responses.size:
            self._note_effects(context, self.point, self.response)
            if len(self.step_lengths):  # the probes may surround the first trial
                self._note_effects(context, self.points[0], self.responses[0])
        super().update(context)

    def probe_points(self, context: SearchContext, probes: Probes, count: int, origin: Floats) -> Floats:
        """Also clear the probes' directions of rounding, so that one of idle variables moves no others."""
        sizes = abs(probes.moves)
        moves = np.where(sizes > _LEAST_MOVE * sizes.max(axis=1, keepdims=True), probes.moves, 0.0)
        return super().probe_points(context, probes._replace(moves=moves), count, origin)

    def _unpulled_rows(self, context: SearchContext) -> slice:
        """Return the residuals without the pull, which has one for each variable at the end."""
        return slice(self.residual_count - context.dimensions)

    def _note_effects(self, context: SearchContext, centre: Floats, response: Floats) -> None:
        """Learn which variables are idle, from the generation's points around this one."""
        distances = abs(self.points - centre)[:, self.real_axes] / self.scales
        is_moved = distances > _LEAST_MOVE * distances.max(axis=1, keepdims=True)
        differences = abs(self.responses - response)
        of_residuals = self.residuals_in(differences)[:, self._unpulled_rows(context)]
        of_margins = differences[:, 1 + self.residual_count :]
        changes = np.hstack((of_residuals, of_margins)).max(axis=1)
        least_change = _LEAST_CHANGE * np.linalg.norm(self.residuals_in(response))
        if self.is_at_first_probes:
            moves_one = is_moved.sum(axis=1) == 1
            self.is_idle = is_moved[moves_one & (changes <= least_change)].any(axis=0)
        moves_only_idle = ~is_moved[:, ~self.is_idle].any(axis=1)
        self.is_idle &= ~is_moved[moves_only_idle & (changes > least_change)].any(axis=0)

    def _correct_regression(self, context: SearchContext, regression: Regression, residuals: Floats) -> None:
        """Leave an idle variable nothing but its pull, with the slope that leads straight to its start."""
        idle = np.flatnonzero(self.is_idle)
        pulls = self._unpulled_rows(context).stop + self.real_axes[idle]
        departures = -self.moves_to(context.preferred_start())[idle]
        secants = abs(residuals[pulls]) / abs(departures).clip(_AT_START)
        least_slope = _LEAST_PULL * np.linalg.norm(regression.slopes[:, : self.residual_count])
        slopes = np.maximum(secants, least_slope)

        regression.moves[:, idle] = 0.0
        regression.weights[:, pulls] = 0.0
        regression.slopes[:, pulls] = 0.0
        regression.slopes[idle] = 0.0
        regression.slopes[idle, pulls] = slopes
        regression.slopes[idle, _GRADIENT] = slopes * residuals[pulls]
        # The model's residual is the true one plus the intercept, and is to vanish at the start.
        regression.intercept[pulls] = slopes * departures - residuals[pulls]

    @property
    def _is_on_its_way(self) -> bool:
        """Whether the run's best is soon to be beaten, and so is not worth many resets."""
        return False

    def _resets_of_best(self, context: SearchContext) -> Floats:
        """Return copies of a new best point, with the variables that seem to have no effect at their start.

        A copy with the same outputs is just as lucky in its rounding, and so wins.
        """
        if not (context.is_first_copy and context.best_score < key(self.reset_score) and len(self.scales)):
            return np.zeros((0, context.dimensions))
        start = context.preferred_start()
        distances = abs(context.best - start)
        guesses = [self.is_idle]
        if self.is_kept_at_best and not self._is_on_its_way:
            guesses += self._guesses_from_slopes(context, distances)
        are_reset = np.unique(np.array(guesses) & (distances > _AT_START * self.scales), axis=0)
        return np.where(are_reset[are_reset.any(axis=1)], start, context.best)

    def _guesses_from_slopes(self, context: SearchContext, distances: Floats) -> list[NDArray[np.bool_]]:
        """Return several guesses at which variables could go these distances with no effect."""
        rows = self._unpulled_rows(context)
        slopes = np.linalg.norm(self.kept_jacobian[rows], axis=0)
        effects = slopes * distances
        return [
            *(effects <= jitters * self.kept_jitter for jitters in _IDLE_JITTERS),
            effects <= _IDLE_SHARE_OF_RESIDUALS * np.linalg.norm(self.kept_residuals[rows]),
            slopes <= _IDLE_SHARE_OF_SLOPE * slopes.max(),
        ]
