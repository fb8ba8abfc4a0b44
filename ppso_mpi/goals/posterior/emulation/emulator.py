"""An emulator of one region: it predicts the model's residuals there, and so the likelihood."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ppso_mpi.goals.posterior.emulation.chart import Chart
from ppso_mpi.goals.posterior.emulation.smoother import (
    CUBIC,
    Curve,
    Fit,
    Smoother,
    basis_of,
    squared_distances,
)
from ppso_mpi.goals.posterior.likelihood import Likelihood
from ppso_mpi.goals.posterior.runs import Runs
from ppso_mpi.swarm.scores import Floats, Ints

_NODES = 160
_NODES_PER_VARIABLE = 60
_TRIAL_NODES = 120  # on which the kernels are compared, with more for each variable:
_TRIAL_NODES_PER_VARIABLE = 8
_WIDTHS = (CUBIC, 2.0, 6.0)  # of the kernels, in the usual radius of a draw
_SHORTEST_AXIS = 0.2  # as a share of the longest, in the metric that favours long axes
_LEAST_SPACING = 0.1  # of the nodes, in the usual radius of a draw
_LEAST_WEIGHT = 1e-4
_FEWEST_NODES_PER_VARIABLE = 3  # until there are these, a run is taken however crowded or slight
_NEAR_NODES = 5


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
    of_margins: tuple[Curve, Floats] | None  # with its basis
    failures: Floats  # where runs gave no values, in the metric

    def log_likelihood(self, positions: Floats) -> Floats:
        """Predict the log-likelihood. It is -inf where a run would fail, or break a limit on an output."""
        points = self.metric.of(positions)
        is_ruled_out = np.zeros(len(points), dtype=bool)
        if self.of_margins:
            curve, basis = self.of_margins
            is_ruled_out |= (curve.at(points) @ basis > 0).any(axis=1)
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
    """

    def __init__(
        self, chart: Chart, runs: Runs, positions: Floats, shortfalls: Floats, likelihood: Likelihood
    ) -> None:
        dimensions = positions.shape[1]
        self._likelihood = likelihood
        self._usual_radius = math.sqrt(dimensions) + 1
        white = chart.whitened(positions)
        reach = np.linalg.norm(white, axis=1) / (2 * self._usual_radius)
        nearness = 1 / (1 + reach**4)
        weights = np.where(runs.has_values, nearness / (1 + np.sqrt(shortfalls) + shortfalls / 10), 0.0)
        rows = self._spread_out(chart.straightened(positions), np.nan_to_num(weights))
        self._runs = runs.rows(rows)
        self._positions = positions[rows]
        self._weights = weights[rows] / weights[rows[0]]

        metric, width = self._best_kernel(chart)
        self._metric = metric
        self._smoother = Smoother(metric.of(self._positions), self._weights, width)
        self._of_values = self._smoother.fit(self._runs.values)
        of_margins = None
        if runs.margins.shape[1]:
            fit = self._smoother.fit(_filled(self._runs.margins))
            of_margins = (fit.curve, fit.basis)
        has_failed = ~runs.has_values & ~np.isfinite(runs.orders[:, 0]) & (reach < 2)
        self.emulator = Emulator(
            metric,
            self._of_values.curve,
            likelihood.in_basis(self._of_values.basis),
            of_margins,
            metric.of(positions[has_failed]),
        )

    def _spread_out(self, points: Floats, weights: Floats) -> Ints:
        """Choose the nodes: the weightiest run, and then always the farthest by weighted distance."""
        dimensions = points.shape[1]
        spacing = _LEAST_SPACING * self._usual_radius / (1 + 4 / dimensions)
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
        stride = len(self._weights) / (_TRIAL_NODES + _TRIAL_NODES_PER_VARIABLE * dimensions)
        rows = np.arange(0, len(self._weights), max(stride, 1)).astype(np.int64)
        weights = self._weights[rows]
        values = self._runs.values[rows]
        basis = basis_of(values, weights[:, None])
        coefficients = values @ basis.T
        likelihood = self._likelihood.in_basis(basis)

        def loss(kernel: tuple[Metric, float]) -> float:
            metric, width = kernel
            errors = Smoother(metric.of(self._positions[rows]), weights, width).fit(coefficients).errors
            misses = abs(likelihood(coefficients - errors) - likelihood(coefficients))
            return float(np.nan_to_num(weights @ np.log1p(misses), nan=math.inf))

        # A model bends along the axes that are long beside the box, and is nearly linear along the others.
        by_length = np.sqrt(chart.lengths / chart.lengths[0]).clip(_SHORTEST_AXIS)
        choices = itertools.product((False, True), (np.ones(dimensions), by_length))
        metrics = [Metric(chart, is_straightened, scales) for is_straightened, scales in choices]
        middle, *others = (self._usual_radius * _WIDTHS[k] for k in (1, 0, 2))
        least, metric = min(((loss((each, middle)), each) for each in metrics), key=lambda pair: pair[0])
        _, width = min([(least, middle), *((loss((metric, other)), other) for other in others)])
        return metric, width

    @property
    def columns(self) -> int:
        """How many numbers it predicts for a position."""
        return self._runs.values.shape[1] + self._runs.predictions.shape[1]

    def values_at(self, positions: Floats, random: np.random.Generator | None = None) -> Floats:
        """Predict the runs' `values`. With `random`, each row gets an error such as the emulator makes."""
        return self._predicted(self._of_values, positions, random)

    def predictions_at(self, positions: Floats, random: np.random.Generator) -> Floats:
        """Predict the runs' `predictions`, with the emulator's error, and within what the model has given."""
        known = self._runs.predictions
        if not known.shape[1]:
            return np.zeros((len(positions), 0))
        filled = _filled(known)
        # They are in any units, and each is to count alike.
        spreads = self._weights @ abs(filled - filled[0])
        spreads[spreads == 0] = 1.0
        predicted = self._predicted(self._smoother.fit((filled - filled[0]) / spreads), positions, random)
        predictions = filled[0] + spreads * predicted
        is_mostly_known = np.isfinite(known).mean(axis=0) > 0.5
        return np.where(is_mostly_known, predictions.clip(filled.min(axis=0), filled.max(axis=0)), np.nan)

    def _predicted(self, fit: Fit, positions: Floats, random: np.random.Generator | None) -> Floats:
        """Predict values. With `random`, each row gets the leave-one-out error of a node that is near it."""
        points = self._metric.of(positions)
        predicted = fit.curve.at(points) @ fit.basis
        if random is None:
            return predicted
        count = min(_NEAR_NODES, len(fit.errors))
        nearest = np.argpartition(squared_distances(points, fit.curve.nodes), count - 1, axis=1)[:, :count]
        chosen = nearest[np.arange(len(points)), random.integers(nearest.shape[1], size=len(points))]
        return predicted + fit.errors[chosen]


def _filled(table: Floats) -> Floats:
    """Return the table with each column's median wherever a value is missing."""
    is_known = np.isfinite(table)
    if is_known.all():
        return table
    medians = np.ma.median(np.ma.masked_invalid(table), axis=0).filled(0.0)
    return np.where(is_known, table, medians)
