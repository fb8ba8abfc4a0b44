"""Rating candidates by their expected improvement (Jones, Schonlau and Welch, 1998).

With constraints, that is multiplied by the chance that they all hold (Schonlau, 1997). Until a feasible point
is known, that chance alone decides.
"""

import math

import numpy as np

from ppso_mpi.algorithms.auto.trust_region.gaussian_process import Prediction
from ppso_mpi.algorithms.auto.trust_region.local_models import LocalModels
from ppso_mpi.swarm.scores import Floats

_DEVIATION_FACTOR = 1.5  # for the objective, since tuning makes a model too sure of itself
_FAR_TAIL = -6.0  # standard deviations, below which the exact formula loses its digits
_WORST_MERIT = -1e300


class Acquisition:
    """Rates a set of candidates, and rates them again as some are taken."""

    def __init__(self, models: LocalModels, candidates: Floats) -> None:
        offsets = models.offsets(candidates)
        self._objective = Prediction(models.objective, offsets)
        self._margins = Prediction(models.margins, offsets) if models.margins else None
        self._to_beat = math.inf
        if models.is_centre_feasible or not models.margins:
            self._to_beat = Prediction(models.objective, models.objective.offsets[:1]).means.item()

    def log_merits(self) -> Floats:
        """Return the logarithm of each candidate's rating."""
        from scipy.special import log_ndtr  # it is slow to import

        merits = np.zeros(len(self._objective.means))
        if self._margins:
            merits += log_ndtr(-self._margins.means / self._margins.deviations).sum(axis=1)
        if self._to_beat < math.inf:
            deviations = _DEVIATION_FACTOR * self._objective.deviations[:, 0]
            gains = self._to_beat - self._objective.means[:, 0]
            merits += np.log(deviations) + log_expected_excess(gains / deviations)
        return np.nan_to_num(merits, nan=_WORST_MERIT, neginf=_WORST_MERIT)

    def believe(self, row: int) -> None:
        """Take a candidate to have given what the models expect, so that the next one lies elsewhere."""
        self._objective.believe(row)
        if self._margins:
            self._margins.believe(row)
        if not self._margins or (self._margins.means[row] <= 0).all():
            self._to_beat = min(self._to_beat, float(self._objective.means[row, 0]))


def log_expected_excess(shifts: Floats) -> Floats:
    """Return the logarithm of the mean of max(shift + e, 0), for a standard normal e."""
    from scipy.special import ndtr

    log_density = -(shifts**2) / 2 - math.log(2 * math.pi) / 2
    exact = np.log(np.maximum(shifts * ndtr(shifts) + np.exp(log_density), 1e-300))
    asymptotic = log_density - np.log(3 + shifts**2)
    return np.where(shifts > _FAR_TAIL, exact, asymptotic)
