"""Finding a *plateau*: a part of the box that is far below the peak, but so wide that it holds real mass.

Generous bounds make one wherever a variable stops having an effect.
"""

import math

import numpy as np

from ppso_mpi.algorithms.auto.methods.quadratic import squared_distances
from ppso_mpi.goals.posterior.box import Box, Mask
from ppso_mpi.goals.posterior.emulation.chart import Chart
from ppso_mpi.goals.posterior.runs import Runs
from ppso_mpi.swarm.scores import Floats

LEVEL_MARGIN = 2.0  # within which log densities count as level
_FAR_FROM_PEAK = 10  # standard deviations
_PLACES = 400  # at which the box is looked at
_SHARES = (0.3, 0.1)  # of the box, that a plateau may fill
_FEWEST_RUNS = 3  # that must be level with each other
_LEAST_MASS = 0.002  # as a share of the peak's


def plateau_runs(box: Box, runs: Runs, positions: Floats, densities: Floats, best: float) -> Mask:
    """Return which of the search's runs lie on a plateau. Each stands for the places nearest to it."""
    dimensions = len(box)
    is_on_plateau = np.zeros(len(runs), dtype=bool)
    is_own = runs.regions >= 0
    at_peak = positions[is_own & runs.is_feasible & (densities > best - dimensions - LEVEL_MARGIN)]
    if len(at_peak) <= 2 * dimensions:
        return is_on_plateau
    peak = Chart(box, at_peak)
    far = np.flatnonzero(~is_own & (peak.radii(positions) > _FAR_FROM_PEAK))
    if not len(far):
        return is_on_plateau
    log_peak_mass = best + peak.log_stretch(at_peak).mean() + dimensions / 2 * math.log(2 * math.pi)

    sides = box.high - box.low
    places = np.random.default_rng(0).random((_PLACES, dimensions))
    nearest = far[squared_distances(places, (positions[far] - box.low) / sides).argmin(axis=1)]
    heights = np.where(runs.is_feasible[nearest], densities[nearest], -math.inf)
    for share in _SHARES:
        level = np.sort(heights)[int((1 - share) * _PLACES)]
        rows = np.unique(nearest[abs(heights - level) <= LEVEL_MARGIN])
        log_mass = level + np.log(sides).sum() + math.log(share)
        if len(rows) >= _FEWEST_RUNS and log_mass - log_peak_mass > math.log(_LEAST_MASS):
            is_on_plateau[rows] = True
    return is_on_plateau
