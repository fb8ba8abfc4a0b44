"""The steps that a regression of a fit's residuals suggests."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.auto.fitting import least_squares
from ppso_mpi.algorithms.auto.fitting.least_squares import Box, LinearModel
from ppso_mpi.algorithms.auto.fitting.regression import Regression
from ppso_mpi.problem.misfit import SKETCH_LENGTH
from ppso_mpi.swarm.scores import Floats

_SKETCH_RCOND = 1e-9

# Bending a step to follow the valley, much as Transtrum and Sethna's geodesic acceleration does.
_CORRECTIONS = 2
_LONGEST_CORRECTION = 0.7  # as a share of the step
_UNCORRECTED_DECREASE = 0.05  # of the linear model's decrease, that a correction may leave
_UNCORRECTED_ERROR = 1e-4  # of that model's squared error, that it may always leave
_LEAST_PREDICTION = 0.1  # as a share of that decrease. A step that would gain less is halved
_MOST_HALVINGS = 2

_INTERIOR_STEP = 0.7  # of the radius. A wider region would not lengthen a step that is shorter than this
_OVERSHOOT = 1.5  # so such a step is multiplied by this instead


class _Step(NamedTuple):
    """A move with what the whole model predicts of it."""

    move: Floats
    change: Floats  # of the regression's columns
    violation: float
    increase: float  # of the sum of squares

    @property
    def order(self) -> tuple[float, float]:
        return self.violation, self.increase


class LocalModel:
    """Predicts the sum of squares and the constraints' margins after a move.

    The regression's columns are the residuals, the margins, and last r . e for a change e of the residuals r.

    Attributes:
        jacobian: Of the residuals, with a column for each variable.
        linear: The model's linear part.
    """

    def __init__(self, regression: Regression, residuals: Floats, margins: Floats, box: Box) -> None:
        count = len(residuals)
        self.regression = regression
        self.jacobian = regression.slopes[:, :count].T
        self._residual_columns = slice(0, count)
        self._margin_columns = slice(count, -1)
        self._margins = margins
        self._box = box
        self._residuals = residuals + regression.intercept[:count]
        if count == SKETCH_LENGTH:  # a sketch keeps the Jacobian's shape, but not the small gradient J' r
            gradient_error = regression.slopes[:, -1] - residuals @ self.jacobian
            self._residuals += np.linalg.lstsq(self.jacobian.T, gradient_error, rcond=_SKETCH_RCOND)[0]
        factor, offset = least_squares.triangular(self.jacobian, self._residuals)
        self.linear = LinearModel(factor, offset, margins, regression.slopes[:, self._margin_columns].T)

    def possible_decrease(self, radius: float) -> float:
        """Return what the linear model's best move within this radius would gain."""
        return float(self.linear.decrease(least_squares.step(self.linear, radius, self._box)))

    def steps(self, radius: float, multiples: Sequence[float], cushion: Floats) -> tuple[Floats, Floats]:
        """Return the trust region's step times each multiple, and the decrease that each should give.

        The first multiple is 1. The steps are to stay `cushion` inside the constraints.
        """
        first_move, first_decrease = self._step(radius, cushion)
        length = float(np.linalg.norm(first_move))
        moves = [first_move]
        decreases = [first_decrease]
        for multiple in multiples[1:]:
            if multiple > 1 and length < _INTERIOR_STEP * radius:
                move = _OVERSHOOT * first_move
                decrease = _OVERSHOOT * (2 - _OVERSHOOT) * first_decrease  # as on a parabola
            else:
                move, decrease = self._step(multiple * length + 1e-300, cushion)
            moves.append(move)
            decreases.append(decrease)
        return np.array(moves), np.array(decreases)

    def _step(self, radius: float, cushion: Floats) -> tuple[Floats, float]:
        """Return the best move of about this length at most, and the decrease that it should give."""
        linear = self.linear._replace(margins=self._margins + cushion)
        for _ in range(1 + _MOST_HALVINGS):
            straight = np.nan_to_num(least_squares.step(linear, radius, self._box))
            promised = float(linear.decrease(straight))
            step = self._bent(straight, promised, radius, cushion)
            if not promised > 0 or -step.increase >= _LEAST_PREDICTION * promised:
                break
            radius = float(np.linalg.norm(straight)) / 2
        return step.move, max(_LEAST_PREDICTION * promised, -step.increase)

    def _bent(self, straight: Floats, promised: float, radius: float, cushion: Floats) -> _Step:
        """Return the Gauss-Newton step, corrected so that the residuals end where the linear model said."""
        low, high = self._box
        step = self._predict(straight, cushion)
        best = step
        for _ in range(_CORRECTIONS):
            if not best.violation and abs(best.increase + promised) <= _UNCORRECTED_DECREASE * promised:
                break
            slopes = least_squares.finite(self.regression.slopes_at(step.move))
            error = step.change[self._residual_columns] - self.jacobian @ straight
            factor, offset = least_squares.triangular(slopes[:, self._residual_columns].T, error)
            margins = self._margins + cushion + step.change[self._margin_columns]
            there = LinearModel(factor, offset, margins, slopes[:, self._margin_columns].T)
            tolerance = max(_UNCORRECTED_DECREASE * promised, _UNCORRECTED_ERROR * float(offset @ offset))
            longest = _LONGEST_CORRECTION * float(np.linalg.norm(straight))
            correction = least_squares.correction(factor, offset, tolerance, longest)
            if there.breaks_constraint(correction):
                correction = least_squares.step(there, radius, (low - step.move, high - step.move))
            step = self._predict((step.move + np.nan_to_num(correction)).clip(low, high), cushion)
            if step.order < best.order:
                best = step
        return best

    def _predict(self, move: Floats, cushion: Floats) -> _Step:
        change = least_squares.finite(self.regression.change(move))
        of_residuals = change[self._residual_columns]
        violation = (self._margins + cushion + change[self._margin_columns]).clip(0).sum()
        increase = of_residuals @ (of_residuals + 2 * self._residuals)
        return _Step(move, change, float(violation), float(increase))
