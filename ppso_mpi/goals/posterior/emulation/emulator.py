"""An emulator of one region: it predicts the model's residuals there, and so the likelihood."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.auto.methods.quadratic import squared_distances
from ppso_mpi.goals.posterior.emulation.chart import Chart
from ppso_mpi.goals.posterior.emulation.predictions import Predictor, curve_of_margins
from ppso_mpi.goals.posterior.emulation.smoother import (
    CUBIC,
    Curve,
    Smoother,
    basis_of,
)
from ppso_mpi.goals.posterior.likelihood import Likelihood
from ppso_mpi.goals.posterior.runs import Runs
from ppso_mpi.swarm.scores import Floats, Ints

_NODES = 160
_NODES_PER_VARIABLE = 60
_TRIAL_NODES = 120  # on which the kernels are compared, with more for each variable:
_TRIAL_NODES_PER_VARIABLE = 8
_WIDTHS = (2.0, CUBIC, 6.0)  # of the kernels, in the usual radius of a draw. Metrics are tried with the first
_SHORTEST_AXIS = 0.2  # as a share of the longest, in the metric that favours long axes
_LEAST_SPACING = 0.1  # of the nodes, in the usual radius of a draw
_LEAST_WEIGHT = 1e-4
_FEWEST_NODES_PER_VARIABLE = 3  # until there are these, a run is taken however crowded or slight
_FARTHEST_FAILURE = 4  # that rules out places near it, in the usual radius of a draw
_HALF_WEIGHT_RADIUS = 2  # the same, at which a run's weight has halved
_STEEP_SHORTFALL = 0.3  # the weight of a run that is far worse falls as its shortfall over this
_CLOSE_DIMENSIONS = 4  # with fewer, draws lie closer together, and so may the nodes


class Metric(NamedTuple):
    """The coordinates in which a kernel measures distances."""

    chart: Chart
    is_straightened: bool
    scales: Floats

    def of(self, positions: Floats) -> Floats:
        chart = self.chart
        return self.scales * (chart.straightened if self.is_straightened else chart.whitened)(positions)


class Emulator(NamedTuple):
    """All that walkers need of a region. It is small enough to send to other ranks."""

    metric: Metric
    of_values: Curve
    likelihood: Callable[[Floats], Floats]  # of what that curve gives
    of_margins: Curve | None
    failures: Floats  # where runs gave no values, in the metric

    def log_likelihood(self, positions: Floats) -> Floats:
        """Predict the log-likelihood. It is -inf where a run would fail, or break a limit on an output."""
        points = self.metric.of(positions)
        is_ruled_out = np.zeros(len(points), dtype=bool)
        if self.of_margins:
            is_ruled_out |= (self.of_margins.at(points) > 0).any(axis=1)
        if len(self.failures):
            to_failure = squared_distances(points, self.failures).min(axis=1)
            is_ruled_out |= to_failure < squared_distances(points, self.of_values.nodes).min(axis=1)
        return np.where(is_ruled_out, -math.inf, self.likelihood(self.of_values.at(points)))


class Training:
    """Fits a region's emulator to the runs in and around it.

    Args:
        chart: The region's.
        runs: All runs.
        positions: Theirs.
        shortfalls: How far each one's log density is below the best, as a share of what is plausible.
        likelihood: Of their values.

    Attributes:
        runs: Those that it has chosen as its nodes.
        of_values: The regression of their values.
        emulator: What walkers need of it.
    """

    def __init__(
        self, chart: Chart, runs: Runs, positions: Floats, shortfalls: Floats, likelihood: Likelihood
    ) -> None:
        dimensions = positions.shape[1]
        self._likelihood = likelihood
        self._usual_radius = math.sqrt(dimensions) + 1
        white = chart.whitened(positions)
        reach = np.linalg.norm(white, axis=1) / self._usual_radius
        nearness = 1 / (1 + (reach / _HALF_WEIGHT_RADIUS) ** 4)
        weights = np.where(
            runs.has_values, nearness / (1 + np.sqrt(shortfalls) + shortfalls / _STEEP_SHORTFALL), 0.0
        )
        rows = self._spread_out(chart.straightened(positions), np.nan_to_num(weights))
        self.runs = runs.rows(rows)
        self._positions = positions[rows]
        self._weights = weights[rows] / weights[rows[0]]

        metric, width = self._best_kernel(chart)
        self._metric = metric
        self._smoother = Smoother(metric.of(self._positions), self._weights, width)
        self.of_values = self._smoother.fit(self.runs.values)
        of_margins = curve_of_margins(self._smoother, self.runs.margins) if runs.margins.shape[1] else None
        has_failed = runs.has_failed & (reach < _FARTHEST_FAILURE)
        self.emulator = Emulator(
            metric,
            self.of_values.curve,
            likelihood.in_basis(self.of_values.basis),
            of_margins,
            metric.of(positions[has_failed]),
        )

    def _spread_out(self, points: Floats, weights: Floats) -> Ints:
        """Choose the nodes: the weightiest run, and then always the farthest by weighted distance."""
        dimensions = points.shape[1]
        spacing = _LEAST_SPACING * self._usual_radius / (1 + _CLOSE_DIMENSIONS / dimensions)
        rows = [int(weights.argmax())]
        is_slight = weights < _LEAST_WEIGHT * weights.max()
        gaps = np.full(len(points), self._usual_radius)
        for _ in range(_NODES + _NODES_PER_VARIABLE * dimensions - 1):
            gaps = np.fmin(gaps, np.linalg.norm(points - points[rows[-1]], axis=1))
            gains = gaps * weights
            if len(rows) > _FEWEST_NODES_PER_VARIABLE * (dimensions + 1):
                gains[(gaps < spacing) | is_slight] = 0.0
            if not gains.max() > 0:
                break
            rows.append(int(gains.argmax()))
        return np.array(rows)

    def _best_kernel(self, chart: Chart) -> tuple[Metric, float]:
        """Return the metric and the width that best predict the likelihood of runs that are left out."""
        dimensions = len(chart.lengths)
        count = min(len(self._weights), _TRIAL_NODES + _TRIAL_NODES_PER_VARIABLE * dimensions)
        rows = np.arange(count) * len(self._weights) // count
        weights = self._weights[rows]
        values = self.runs.values[rows]
        basis = basis_of(values, weights[:, None])
        coefficients = values @ basis.T
        likelihood = self._likelihood.in_basis(basis)

        def loss(metric: Metric, width: float) -> float:
            errors = Smoother(metric.of(self._positions[rows]), weights, width).fit(coefficients).errors
            misses = abs(likelihood(coefficients - errors) - likelihood(coefficients))
            return float(np.nan_to_num(weights @ np.log1p(misses), nan=math.inf))

        # A model bends along the axes that are long beside the box, and is nearly linear along the others.
        by_length = np.sqrt(chart.lengths / chart.lengths[0]).clip(_SHORTEST_AXIS)
        choices = itertools.product((False, True), (np.ones(dimensions), by_length))
        metrics = [Metric(chart, is_straightened, scales) for is_straightened, scales in choices]
        widths = [width * self._usual_radius for width in _WIDTHS]
        of_metrics = [loss(metric, widths[0]) for metric in metrics]
        metric = metrics[int(np.argmin(of_metrics))]
        of_widths = [min(of_metrics), *(loss(metric, width) for width in widths[1:])]
        return metric, widths[int(np.argmin(of_widths))]

    @property
    def columns(self) -> int:
        """How many numbers it predicts for a position."""
        return self.runs.values.shape[1] + self.runs.predictions.shape[1]

    def values_at(self, positions: Floats) -> Floats:
        """Predict the runs' `values`."""
        return self.of_values.curve.at(self._metric.of(positions)) @ self.of_values.basis

    def predictor(self, positions: Floats, random: np.random.Generator) -> Predictor:
        """Return what predicts anything else of the `runs` at these positions."""
        return Predictor(self._smoother, self._metric.of(positions), random)
