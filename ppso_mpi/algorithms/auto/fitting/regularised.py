"""Levenberg-Marquardt for a fit that prefers some points to others, by Occam's inversion.

That is the method of Constable, Parker and Constable (1987), and of PEST's regularisation mode. The residuals
of the measurements are followed by *prior terms*, which are multiplied by a weight. Before each step the
weight is made as great as it can be, if the model is still to predict a lower phi. So phi falls along the
path of the least departure from the prior, and stops at its target if it has one.

A descent is *tuning* if it chooses the weight in this way. That is so from the best point, and once it is
level with the best. Any other descent looks for a better basin, at the weight of the answer.
"""

import math
from dataclasses import dataclass

import numpy as np

from ppso_mpi.algorithms.auto.fitting import least_squares, starts
from ppso_mpi.algorithms.auto.fitting.idle_variables import WithIdleVariables
from ppso_mpi.algorithms.auto.fitting.local_model import LocalModel
from ppso_mpi.algorithms.auto.fitting.neighbourhood import SUM_OF_SQUARES
from ppso_mpi.algorithms.auto.fitting.trade_off import TradeOff
from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.methods.quadratic import squared_lengths
from ppso_mpi.problem.misfit import squared_length
from ppso_mpi.problem.preference import Regularisation
from ppso_mpi.problem.responses import Responses
from ppso_mpi.swarm.scores import VALUE, VIOLATION, Floats

_FIRST_SHARE = 4000.0  # of the evaluations, until the descent from the start has ended
_LEFT_BY_A_STEP = 0.01  # of the phi that could be gained, that a step aims to leave. PEST calls it FRACPHIM
_NEAR_LEAST = 1e-3  # as a share of the least phi. To come closer would take a weight of 0
# The aim lies below the target by a margin, and by the jitter of phi. These are shares of the target.
_MARGIN = 2e-3
_WIDEST_MARGIN = 0.2
_SAME_WEIGHT = 1e-3  # a lesser relative change is not worth another regression
_SETTLED_WEIGHT = 0.1  # a greater one begins the record of progress afresh
_IDLE_TRIALS_PER_VARIABLE = 0.15  # that gain little or nothing, before there are probes
_SHRINKAGE = 0.6  # of the trust region, after one that fails
# The pull is steep at the start and then levels off, so it can hold back a parameter that has far to go. The
# weight falls below the final one if the measurements alone promise more than the sum of these.
_GREATEST_PULL = 50.0  # in squares of the final weight
_CLEAR_GAIN = 0.1  # as a share of phi
# A later descent first lets phi rise, to bring back what has drifted along a valley.
_SLACK_OF_PHI = 0.1
_SLACK_OF_NEGLIGIBLE_PHI = 1e4


@dataclass
class RegularisedLevenbergMarquardt(WithIdleVariables):
    """All its responses have their prior terms at the present weight, and a sum of squares to match."""

    weight: float = 1.0
    measurement_rows: int = 0
    is_tuning: bool = False
    is_aim_final: bool = False  # whether the weight is that of the answer
    is_short_of_target: bool = False  # whether phi is above a target that the model can reach
    phi_slack: float = 0.0  # the least phi that is taken to be left to gain
    idle_trials: int = 0  # since the last good step or the last probes
    radius_before_idling: float = 0.0

    def share(self, context: SearchContext, is_guided: bool) -> float:
        if context.is_first_copy and self.restarts <= 1:
            return _FIRST_SHARE
        return super().share(context, is_guided)

    @property
    def _is_on_its_way(self) -> bool:
        return self.is_tuning

    # The weight in the responses

    def response_rows(self, context: SearchContext, responses: Responses) -> Floats:
        rows = super().response_rows(context, responses)
        if not responses.values.shape[1]:
            return rows
        regularisation = _regularisation(context)
        self.measurement_rows = regularisation.measurement_rows
        rows = rows.copy()
        self._multiply_prior_terms(rows, self.weight / regularisation.given_weight(self.residuals_in(rows)))
        return rows

    @property
    def _phi(self) -> float:
        return squared_length(self.residuals_in(self.response)[: self.measurement_rows])

    def _multiply_prior_terms(self, rows: Floats, factors: Floats) -> None:
        """Multiply the prior terms of each row of responses in place, and add up its squares again."""
        self.residuals_in(rows)[:, self.measurement_rows :] *= factors[:, None]
        rows[:, SUM_OF_SQUARES] = squared_lengths(self.residuals_in(rows))

    def _set_weight(self, weight: float) -> bool:
        """Put all that is kept at another weight. Return False if that is about the present one."""
        change = abs(math.log(weight / self.weight))
        if change < _SAME_WEIGHT:
            return False
        for rows in (self.near_responses, self.response[None], self.best_response[None]):
            if rows.size:
                self._multiply_prior_terms(rows, np.array([weight / self.weight]))
        self.kept_residuals[self.measurement_rows :] *= weight / self.weight
        self.kept_jacobian[self.measurement_rows :] *= weight / self.weight
        self.weight = weight
        if self.is_tuning and change > _SETTLED_WEIGHT:
            self.recent_sums = np.zeros(0)
            self.settled_models = 0
        return True

    # Choosing the weight

    def restart(self, context: SearchContext) -> None:
        self.is_tuning = False
        super().restart(context)

    def _sample_starts(self, context: SearchContext) -> Floats:
        if self.restarts == 1 and self._should_polish(context):  # a zoom has made it forget the descent
            return starts.beside_best(context, self.real_axes)
        return super()._sample_starts(context)

    def _go_to_best(self, context: SearchContext) -> None:
        super()._go_to_best(context)
        self._begin_tuning(context)

    def _begin_tuning(self, context: SearchContext) -> None:
        regularisation = _regularisation(context)
        self.is_tuning = True
        self.phi_slack = 0.0
        if regularisation.target_phi is None:
            self.phi_slack = (
                _SLACK_OF_PHI * self._phi + _SLACK_OF_NEGLIGIBLE_PHI * regularisation.negligible_phi
            )

    def local_model(self, context: SearchContext) -> LocalModel | None:
        model = super().local_model(context)
        if model is None:
            return None
        regularisation = _regularisation(context)
        has_no_weight_yet = regularisation.target_phi is not None and self.restarts <= 1
        if not self.is_tuning and (has_no_weight_yet or self._lag <= 0):
            self._begin_tuning(context)
        if self.is_tuning:
            weight = self._tuned_weight(regularisation, self._trade_off(context, model))
        elif regularisation.target_phi is None:
            weight = float(regularisation.given_weight(self.residuals_in(self.response)))
        else:
            return model
        return super().local_model(context) if self._set_weight(weight) else model

    def _trade_off(self, context: SearchContext, model: LocalModel) -> TradeOff:
        """Return the model's trade-off, without the variables that are pressed against a bound."""
        residuals = self.residuals_in(self.response)
        is_free = least_squares.free_to_descend(residuals @ model.jacobian, self.box_of_moves(context))
        jacobian, prior_jacobian = np.split(model.jacobian * is_free, [self.measurement_rows])
        terms, prior_terms = np.split(residuals, [self.measurement_rows])
        return TradeOff(jacobian, terms, prior_jacobian / self.weight, prior_terms / self.weight)

    def _tuned_weight(self, regularisation: Regularisation, trade_off: TradeOff) -> float:
        """Return the weight for the next step, and note whether it is that of the answer."""
        least = trade_off.least_misfit
        next_phi = least + _LEFT_BY_A_STEP * max(self._phi - least, self.phi_slack)
        target = regularisation.target_phi
        if target is None:
            final_weight = float(regularisation.given_weight(self.residuals_in(self.response)))
            weight = trade_off.weight_for(next_phi)
            is_held_back = self._phi - least > _GREATEST_PULL * final_weight**2 + _CLEAR_GAIN * self._phi
            is_as_low_as_final = weight <= final_weight or next_phi <= least + final_weight**2
            self.is_aim_final = is_as_low_as_final and not is_held_back
            return final_weight if self.is_aim_final else weight
        noise = self.misfit_noise(self.jitter, target)
        final_phi = max(
            target - min(_MARGIN * target + noise, _WIDEST_MARGIN * target), least * (1 + _NEAR_LEAST)
        )
        self.is_aim_final = next_phi <= final_phi
        self.is_short_of_target = final_phi < target < self._phi
        return trade_off.weight_for(max(next_phi, final_phi))

    # Judging by the weighted sum, and not by the merit

    def _comparable(self, scores: Floats, responses: Floats) -> Floats:
        is_usable = scores[..., VIOLATION] < math.inf
        comparable = scores.copy()
        comparable[..., VALUE] = np.where(is_usable, responses[..., SUM_OF_SQUARES], scores[..., VALUE])
        return comparable

    @property
    def _lag(self) -> float:
        return 0.0 if self.is_tuning else super()._lag

    def _is_finished(self, possible: float, is_settled: bool) -> bool:
        is_finished = super()._is_finished(possible, is_settled)
        return is_finished and not (self.is_tuning and (self.is_short_of_target or not self.is_aim_final))

    def _judge_trials(self) -> None:
        if not self.idle_trials:
            self.radius_before_idling = self.radius
        super()._judge_trials()
        self.phi_slack *= _LEFT_BY_A_STEP
        if not (self.wants_probes or self.has_failed):
            self.idle_trials = 0
        elif not self.was_sure:
            self._put_off_probes()

    def _put_off_probes(self) -> None:
        """Try more steps first. With many variables, they cost far less than to measure the slopes again."""
        self.idle_trials += len(self.step_lengths)
        most_idle = _IDLE_TRIALS_PER_VARIABLE * len(self.real_axes)
        if self.idle_trials <= most_idle:
            self.wants_probes = False
            if self.has_failed:
                self.radius = min(self.radius, _SHRINKAGE * float(self.step_lengths.min()))
        elif most_idle >= len(self.step_lengths):  # old slopes were to blame, and not the trust region
            self.radius = max(self.radius, self.radius_before_idling)

    def _judge_probes(self, failures: int) -> None:
        super()._judge_probes(failures)
        self.idle_trials = 0


def _regularisation(context: SearchContext) -> Regularisation:
    assert context.regularisation is not None
    return context.regularisation
