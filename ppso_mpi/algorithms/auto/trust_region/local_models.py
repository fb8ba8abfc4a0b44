"""The models of the objective and the constraints around one point, and the region where they are trusted."""

from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.auto.methods import surrogate
from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.methods.quadratic import coefficient_count, squared_lengths
from ppso_mpi.algorithms.auto.trust_region import tuning
from ppso_mpi.algorithms.auto.trust_region.features import Features
from ppso_mpi.algorithms.auto.trust_region.gaussian_process import GaussianProcess
from ppso_mpi.swarm.scores import Floats

# The nearest points, to which the models are fitted.
_FITTED_PER_COEFFICIENT = 2.3  # of a quadratic
_FEWEST_FITTED = 40
_MOST_FITTED = 150
# Points that lie this many times as far as the closest few would cost the models their last digits.
_MOST_DISTANCE_RATIO = 300
_CLOSE_PER_DIMENSION = 3

# The region reaches nearly as far as this many of the nearest points lie.
_INSIDE_PER_DIMENSION = 2.5
_INSIDE_PER_POINT = 2  # that is evaluated at the same time as another
_RADIUS_SHARE = 0.9
_LONGEST_SPAN = 0.5  # of the cube's diagonal


class Data(NamedTuple):
    """Evaluations, a row each. The first is the centre."""

    points: Floats
    values: Floats
    margins: Floats
    is_centre_feasible: bool


class Tunings(NamedTuple):
    """The hyperparameters of the two processes, as `tuning` has them."""

    objective: Floats
    margins: Floats

    def metric(self, has_margins: bool) -> Floats:
        """Return what scales offsets so that the models change about as much in all directions."""
        metric = tuning.metric_of(self.objective)
        if not has_margins:
            return metric
        return np.hstack((metric, tuning.metric_of(self.margins)))


class Region(NamedTuple):
    """An ellipsoid. Its points are `centre + move @ spans`, for moves of a length up to 1."""

    centre: Floats
    spans: Floats  # a row for each of its own axes, with a column for each of the cube's

    def points(self, moves: Floats) -> Floats:
        return self.centre + moves @ self.spans

    def move_to(self, point: Floats) -> Floats:
        """Return the move that comes nearest to this point."""
        return np.asarray(np.linalg.lstsq(self.spans.T, point - self.centre)[0], dtype=float)


class LocalModels(NamedTuple):
    """Gaussian processes, on offsets from the centre's features."""

    features: Features
    centre: Floats
    is_centre_feasible: bool
    objective: GaussianProcess  # of the value, less the centre's
    margins: GaussianProcess | None  # of the constraints that are near to being broken
    tunings: Tunings

    def offsets(self, points: Floats) -> Floats:
        return self.features.offsets(points, self.centre)

    def region(self, context: SearchContext, tried: Floats, at_once: int) -> Region:
        """Return the trust region, from which `at_once` points are to be under way.

        It holds a certain number of the `tried` points. So it shrinks as it fills with points that gain
        nothing, and grows when the best one is at its edge. It spans no choice that has no order.
        """
        metric = self.tunings.metric(self.margins is not None)
        distances = np.sqrt(np.sort(squared_lengths(self.offsets(tried) @ metric)))
        inside = int(_INSIDE_PER_DIMENSION * context.dimensions + _INSIDE_PER_POINT * (at_once - 1))
        radius = _RADIUS_SHARE * distances[min(inside, len(distances) - 1)]

        plain_axes = self.features.plain_axes
        axes, stretches, _ = np.linalg.svd(metric[: len(plain_axes)], full_matrices=False)
        lengths = radius / stretches
        if context.is_bounded:
            lengths = np.minimum(lengths, _LONGEST_SPAN * context.dimensions**0.5)
        spans = np.zeros((len(plain_axes), context.dimensions))
        spans[:, plain_axes] = lengths[:, None] * axes.T
        return Region(self.centre, spans)


def fit(features: Features, data: Data, tunings: Tunings, steps: int) -> LocalModels:
    """Fit models to the points nearest to the centre, after this many steps of tuning from the tunings."""
    centre = data.points[0]
    offsets = features.offsets(data.points, centre)
    distances = squared_lengths(offsets @ tunings.metric(data.margins.shape[1] > 0))
    wanted = int(_FITTED_PER_COEFFICIENT * coefficient_count(features.count))
    nearest = distances.argsort(kind="stable")[: min(max(wanted, _FEWEST_FITTED), _MOST_FITTED)]
    close = distances[nearest[min(_CLOSE_PER_DIMENSION * features.count, len(nearest) - 1)]]
    nearest = nearest[distances[nearest] <= _MOST_DISTANCE_RATIO**2 * close]
    offsets = offsets[nearest]

    heights = data.values[nearest, None] - data.values[0]
    objective, objective_tuning = tuning.fitted(offsets, heights, tunings.objective, steps)
    tunings = tunings._replace(objective=objective_tuning)

    margins = _modelled_margins(data.margins[nearest])
    margin_process = None
    if margins.size:
        margin_process, margin_tuning = tuning.fitted(offsets, margins, tunings.margins, steps)
        tunings = tunings._replace(margins=margin_tuning)
    return LocalModels(features, centre, data.is_centre_feasible, objective, margin_process, tunings)


def _modelled_margins(margins: Floats) -> Floats:
    """Return the columns that are finite and near to 0.

    Some constraints give exactly 0 wherever they hold. A model would take that for the very edge, so those
    points get a margin as far inside as the nearest broken one lies outside.
    """
    margins = margins[:, np.isfinite(margins).all(axis=0)]
    active, _ = surrogate.active_margins(margins)
    margins = margins[:, active]
    least_broken = np.where(margins > 0, margins, np.inf).min(axis=0)
    is_clipped = margins.min(axis=0) == 0
    return np.where(is_clipped & (margins == 0), -least_broken, margins)
