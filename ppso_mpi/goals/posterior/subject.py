"""What is sampled: a model with its data. It turns evaluations into runs, and draws into a summary."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ppso_mpi.goals.goal import Goal
from ppso_mpi.goals.posterior.bands import bands_of
from ppso_mpi.goals.posterior.box import Box
from ppso_mpi.goals.posterior.emulation.emulator import Training
from ppso_mpi.goals.posterior.likelihood import FUNCTION_GROUP, GaussianErrors, Likelihood, Noise, pools_of
from ppso_mpi.goals.posterior.runs import Run, Runs
from ppso_mpi.goals.posterior.sampler import Draws
from ppso_mpi.goals.posterior.summary import Summary, narrowing_of
from ppso_mpi.messages import listed
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.problem.feasible.preconditions import Preconditions
from ppso_mpi.problem.misfit import Misfit
from ppso_mpi.problem.observations import Observations
from ppso_mpi.problem.outputs import BEFORE_PRIOR, HELD_BACK, SERIES
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.results.posterior import QUANTILE_NAMES, QUANTILES
from ppso_mpi.results.warnings import ResultWarning
from ppso_mpi.swarm.scores import Floats

_BAND_NUMBERS = 4_000_000  # long series get their bands from fewer draws, but from no fewer than:
_FEWEST_BAND_DRAWS = 400
_LEAST_MODE = 0.01  # of the draws, in a region that is worth a warning
_EXACT_FIT = 1e-12  # a move of this share of the box changes the residuals by as much as is left of them
_NEAR_RUNS = 20  # the next best, which show that change
_UNINFORMED = 1.25  # a narrowing below this is worth a warning
_NONE = np.zeros(0)


class Subject:
    """A model whose one value is its log-likelihood, or else whose residuals have normal errors."""

    def __init__(self, goal: Goal, space: Space) -> None:
        self._goal = goal
        self.space = space
        self._has_residuals = not goal.settings.log_likelihood
        self._fitted = Misfit(goal.model.observations)
        self._held_back = Misfit(goal.model.held_back)
        self.is_repeatable = not goal.settings.noisy

    @functools.cached_property
    def box(self) -> Box:
        """The variables, held to the constraints that need no run of the model."""
        goal = self._goal
        constraints = [*goal.constraints, *goal.model.preconditions(self.space)]
        skips_errors = goal.settings.on_error == "skip"
        return Box(self.space, Preconditions(constraints, self.space, goal.model.vectorized, skips_errors))

    @functools.cached_property
    def _output_names(self) -> list[str]:
        derived = self.space.derived.names if self.space.derived else ()
        return [*self._goal.model.output_names, *derived]

    def run_of(self, evaluation: Evaluation) -> Run:
        """Return what is kept of an evaluation."""
        point = np.array(evaluation.x, dtype=float)
        order = evaluation.order(self._goal.sign)
        source = SERIES if self._has_residuals else BEFORE_PRIOR
        if evaluation.violation == math.inf or source not in evaluation.arrays:
            violation = evaluation.violation
            return Run(point, (violation, math.inf, *order[2:]), _NONE, _NONE, _NONE)
        outputs = evaluation.outputs
        numbers = [outputs.get(name) for name in self._output_names]
        predictions = [number if isinstance(number, float | int) else math.nan for number in numbers]
        held_back = _NONE
        if self._held_back.groups:
            count = sum(len(group.measured) for group in self._held_back.groups)
            held_back = self._held_back.residuals(evaluation.arrays.get(HELD_BACK, np.full(count, math.nan)))
        margins = [
            limits.margins(np.reshape(outputs[name], (1, -1)))[0] for name, limits in self._goal.model.limits
        ]
        values = self._fitted.residuals(evaluation.arrays[source])
        return Run(point, order, values, np.append(held_back, predictions), np.concatenate([_NONE, *margins]))

    def likelihood(self, values: int) -> Likelihood:
        """Return the likelihood of runs that have this many values."""
        if not self._has_residuals:
            return Likelihood()
        settings = self._goal.settings
        pools = pools_of(self._fitted.groups, values, is_ar1=settings.errors == "ar1")
        return GaussianErrors(pools, settings.absolute_sigma)

    def is_fit_exact(self, searched: Runs) -> bool:
        """Return whether the errors' scale is to be estimated from residuals that are only rounding."""
        if not self._has_residuals or self._goal.settings.absolute_sigma:
            return False
        runs = searched.rows(searched.is_feasible)
        positions = self.box.positions(runs.points)
        distances = np.linalg.norm((positions - positions[0]) / (self.box.high - self.box.low), axis=1)
        near = np.flatnonzero(distances > 0)[:_NEAR_RUNS]
        slopes = np.linalg.norm(runs.values[near] - runs.values[0], axis=1) / distances[near]
        slope = np.median(slopes) if len(near) else 0.0
        return bool(np.linalg.norm(runs.values[0]) <= _EXACT_FIT * slope)

    def summary(self, draws: Draws, likelihood: Likelihood, random: np.random.Generator) -> Summary:
        """Return the draws with what they predict."""
        narrowing = narrowing_of(self.box, draws.positions)
        summary = Summary(
            points=self.box.points(draws.positions),
            narrowing=narrowing,
            method=draws.method,
            converged=draws.doubt is None,
            warnings=self._warnings(draws, narrowing),
            noise={},
            bands={},
            output_bands={},
        )
        count = max(_BAND_NUMBERS // draws.atlas.regions[0].training.columns, _FEWEST_BAND_DRAWS)
        predictions = _emulated(
            draws, slice(count), lambda training, own: training.predictions_at(own, random)
        )
        held_back, outputs = np.hsplit(predictions, [predictions.shape[1] - len(self._output_names)])
        for name, column in zip(self._output_names, outputs.T):
            if np.isfinite(column).all():
                summary.output_bands[name] = dict(
                    zip(QUANTILE_NAMES, np.quantile(column, QUANTILES).tolist())
                )
        if not isinstance(likelihood, GaussianErrors):
            return summary

        blocks = [slice(first, first + count) for first in range(0, len(draws.positions), count)]
        by_block = [likelihood.noise(_emulated(draws, rows, Training.values_at), random) for rows in blocks]
        summary.noise.update(_by_name(by_block))
        residuals = _emulated(draws, blocks[0], lambda training, own: training.values_at(own, random))
        count = residuals.shape[1]
        fitted = self._fitted.groups or [Observations(FUNCTION_GROUP, np.zeros(count), np.ones(count))]
        everything = np.hstack((residuals, held_back))
        summary.bands.update(bands_of(fitted, self._held_back.groups, everything, by_block[0], random))
        return summary

    def _warnings(self, draws: Draws, narrowing: Floats) -> list[ResultWarning]:
        warnings = []
        if draws.doubt:
            text = f"The draws have not converged: {draws.doubt}. Resume with more evaluations."
            warnings.append(ResultWarning("not_converged", text))
        shares = draws.atlas.surrogate.shares_of_modes(draws.positions)
        shares = shares[shares >= _LEAST_MODE]
        if len(shares) > 1:
            percentages = listed([f"{share:.0%}" for share in shares])
            text = (
                f"The posterior has {len(shares)} separate modes, with {percentages} of the draws. An "
                "interval may span the gap between them, so look at the draws themselves."
            )
            warnings.append(ResultWarning("modes", text))
        if names := [self.space.names[j] for j in np.flatnonzero(narrowing < _UNINFORMED)]:
            text = (
                f"The data have hardly narrowed {listed(names)}, so the bounds or the prior set the interval."
            )
            warnings.append(ResultWarning("undetermined", text))
        return warnings


def _emulated(draws: Draws, rows: slice, predict: Callable[[Training, Floats], Floats]) -> Floats:
    """Return what the emulator of each draw's region predicts for it."""
    positions = draws.positions[rows]
    homes = draws.atlas.surrogate.homes(positions)
    parts = [
        predict(draws.atlas.regions[home].training, positions[homes == home]) for home in np.unique(homes)
    ]
    return np.vstack(parts)[np.argsort(np.argsort(homes, kind="stable"))]


def _by_name(by_block: list[list[Noise]]) -> dict[str, Floats]:
    """Return the draws of the error model as `Posterior.noise` has them."""
    named = {}
    for blocks in zip(*by_block):
        is_ar1 = blocks[0].rho is not None
        prefix = f"{blocks[0].pool.name}." if is_ar1 else ""
        named[f"{prefix}scale"] = np.concatenate([block.scale for block in blocks])
        if is_ar1:
            named[f"{prefix}rho"] = np.concatenate([block.rho for block in blocks])
    return named
