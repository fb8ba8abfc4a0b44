"""Which point a calibration prefers among those that fit alike, as PEST's users expect.

Points are ranked by a *merit*, which is close to *phi*, the weighted sum of squares that is reported.

Ordinarily the merit is phi plus a slight pull towards the start. That is too weak to matter where the data
determine a parameter, and keeps the others from drifting.

With Tikhonov regularisation, phi is that of the measurements alone. A point that meets the target phi beats
all that do not, and among such points the least regularisation phi wins.
"""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from ppso_mpi.problem.misfit import Misfit, sketched, sketched_at_true_length, squared_length
from ppso_mpi.problem.observations import Observations
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.swarm.scores import Floats

REGULARISATION_PHI = "regularisation_phi"  # its name among an evaluation's outputs

# A parameter's departure from its start is measured in the lesser of these.
_SHARE_OF_RANGE = 0.25
_DECADE = math.log(10)  # for a logarithm. For any other, its start, unless that is below:
_LEAST_START = 1e-3  # as a share of its range
# A departure of that size must gain the lesser of these, and also the measured values' rounding.
_SHARE_OF_PHI = 1e-3
_SHARE_OF_VARIANCE = 0.1  # of one residual
_ROUNDING_RANGE = (1e-7, 1e-3)  # as shares of a measured value, which may be exact though it has few digits
_SAMPLED_VALUES = 1000  # whose digits are counted

# The merits of the points that meet the target lie in a band just below it.
_BAND = 0.01  # as a share of the target
_BAND_LOG_SCALE = 10.0  # of the regularisation phi


class Preference(NamedTuple):
    """What a calibration asks for besides a low phi."""

    start: Mapping[str, float]  # by the variable's name
    target_phi: float | None = None  # if it is regularised
    regularisation_groups: Collection[str] = ()


class Tikhonov(NamedTuple):
    """What a search needs to know of a regularised fit."""

    target_phi: float
    measurement_rows: int  # how many of the residuals that it sees come before those of the regularisation


class Ranked(NamedTuple):
    """What is made of one point's series."""

    phi: float
    merit: float
    sketch: Floats  # for the search: a sum of squares, and then its terms
    regularisation_phi: float | None = None


class Ranking:
    """Works out the merits of a fit's points.

    Attributes:
        rounding: The part of phi that the rounding of the measured values alone would give.
        regularisation_groups: Their names.
        tikhonov: None, unless the fit is regularised.
    """

    def __init__(self, preference: Preference, misfit: Misfit, space: Space) -> None:
        self._misfit = misfit
        self._space = space
        self.regularisation_groups = preference.regularisation_groups
        self._start = space.coordinates(space.encode(preference.start)[None])[0, space.free]
        self._units = _units(space, self._start)
        is_regularisation = [group.name in preference.regularisation_groups for group in misfit.groups]
        self._is_regularisation = np.repeat(is_regularisation, [len(each.measured) for each in misfit.groups])
        measurements = [group for group, is_other in zip(misfit.groups, is_regularisation) if not is_other]
        count = int((~self._is_regularisation).sum())
        self._share_of_phi = min(_SHARE_OF_PHI, _SHARE_OF_VARIANCE / count)
        self.rounding = count * _usual_rounding_variance(measurements)
        self.tikhonov = None
        if preference.target_phi is not None:
            self.tikhonov = Tikhonov(preference.target_phi, len(sketched(np.zeros(count))))

    def of(self, series: Floats, point: Floats) -> Ranked:
        """Return the phi and the merit of a point with this series."""
        with np.errstate(all="ignore"):
            terms = self._misfit.terms(series)
            measurement_terms = terms[~self._is_regularisation]
            phi = squared_length(measurement_terms)
            pull = self._pull(point, phi)
            merit = phi + squared_length(pull)
            if self.tikhonov is None:
                return Ranked(phi, merit, np.append(merit, sketched(np.append(terms, pull))))

            regularisation_terms = terms[self._is_regularisation]
            regularisation_phi = squared_length(regularisation_terms)
            if phi <= self.tikhonov.target_phi:
                merit = self.tikhonov.target_phi * (1 - _BAND * _depth_in_band(regularisation_phi))
            rows = [sketched_at_true_length(each) for each in (measurement_terms, regularisation_terms)]
            return Ranked(phi, merit, np.concatenate(([phi + regularisation_phi], *rows)), regularisation_phi)

    def _pull(self, point: Floats, phi: float) -> Floats:
        """Return a term for each free variable. Its square grows only as a logarithm, far from the start."""
        coordinates = self._space.coordinates(point[None])[0, self._space.free]
        departures = (coordinates - self._start) / self._units
        return np.sign(departures) * np.sqrt(
            (self._share_of_phi * phi + self.rounding) * np.log1p(departures**2)
        )

    def regularisation_phis(self, merits: Floats) -> Floats:
        """Return the regularisation phi that each merit stands for, or NaN where it misses the target."""
        assert self.tikhonov is not None
        depths = (1 - merits / self.tikhonov.target_phi) / _BAND
        with np.errstate(all="ignore"):
            return np.where(depths > 0, np.exp(_BAND_LOG_SCALE * np.tan(math.pi * (0.5 - depths))), math.nan)


def _depth_in_band(regularisation_phi: float) -> float:
    """Return a number from 1 down to 0 as the regularisation phi grows, whatever its scale."""
    return 0.5 - math.atan(np.log(regularisation_phi) / _BAND_LOG_SCALE) / math.pi


def _units(space: Space, start: Floats) -> Floats:
    """Return the unit of each free variable's departure, in search coordinates."""
    ranges = (space.high - space.low)[space.free]
    sizes = np.where(space.linear[space.free], np.maximum(abs(start), _LEAST_START * ranges), _DECADE)
    return np.minimum(_SHARE_OF_RANGE * ranges, sizes)


def _usual_rounding_variance(groups: list[Observations]) -> float:
    """Return the median variance of a weighted value that is cut off after its last digit."""
    values = np.concatenate([group.measured for group in groups])
    weights = np.concatenate([group.weights for group in groups])
    rows = np.flatnonzero(values)
    rows = rows[:: len(rows) // _SAMPLED_VALUES + 1]
    if not len(rows):
        return 0.0
    least, most = _ROUNDING_RANGE
    last_digits = np.array([_last_digit(value) for value in values[rows].tolist()])
    steps = last_digits.clip(least * abs(values[rows]), most * abs(values[rows]))
    return float(np.median((weights[rows] * steps) ** 2)) / 12  # that of a uniform error


def _last_digit(value: float) -> float:
    """Return the size of a unit in the last digit that is not 0."""
    mantissa, _, exponent = np.format_float_scientific(value, trim="-").partition("e")
    return 10.0 ** (int(exponent) - len(mantissa.partition(".")[2]))
