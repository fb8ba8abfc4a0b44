"""Learning which moves, and which lengths of step, have lately paid.

A *record* has two rows, of gains and of tries, in which the older ones fade. A step in one variable has its
length in one of `BANDS` *bands*, which are evenly spaced in the logarithm, from the side of the cube down.
"""

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.swarm.scores import Floats, Ints

# The kinds of move. The last is the search on a surrogate model.
KINDS = 6
COORDINATE, ADOPTION, DIFFERENCE, CROSSOVER, GAUSSIAN, MODEL = range(KINDS)

_MOVE_FADING = 0.98  # of a move's record, at each of its tries
_RATE_POWER = 1.5  # a move's share grows with this power of its gain per try
_LEAST_RATE = 1e-9  # so that moves that have gained nothing share evenly
_LEAST_SHARE = 0.04  # is added to each move's share
# Steps in one variable find the better basins, which only a larger budget can afford to look for. So what
# is added to their share starts here, grows by 1 for so many evaluations per variable, and stops here.
_LEAST_COORDINATE_SHARE = 0.1
_EVALUATIONS_PER_SHARE = 400
_MOST_COORDINATE_SHARE = 0.5

BANDS = 18
_BANDS_PER_DECADE = 3
_BAND_PRIOR = 1 / (1 + (np.arange(BANDS) / 6) ** 4)  # it falls off below a hundredth of the side
_PRIOR_GAIN = 0.3  # each band starts as if one try had gained this much of its prior
_PRIOR_SHARE = 0.15  # the weight of the prior beside the record
_BAND_FADING = 0.95  # of a band's record, at each of its tries
_ALL_BANDS_FADING = 0.997  # of every band's record, at each try of any

_USUAL_GAIN_RATE = 0.1  # the weight of the latest gains in the usual one
_LEAST_USUAL_GAIN = 3e-4  # as a share of the hypervolume
_MOST_CREDIT = 50  # for one move, in usual gains

_SIGMA_OVER_LENGTH = 2  # a winning Gaussian step draws sigma towards this multiple of its length
_SIGMA_RATE = 0.3  # and this much of the way, in the logarithm
_SIGMA_AFTER_LOSS = 0.97  # the factor for a step that is worse than its parent
_SIGMA_OTHERWISE = 1.01  # and for any other
_LEAST_SIGMA = 1e-6

_TINY = 1e-300  # keeps a logarithm finite


def least_move_shares(budget: float, dimensions: int) -> Floats:
    """Return what is added to each move's share, whatever it has gained."""
    shares = np.full(KINDS, _LEAST_SHARE)
    affordable = _LEAST_COORDINATE_SHARE + budget / (_EVALUATIONS_PER_SHARE * dimensions)
    shares[COORDINATE] = min(affordable, _MOST_COORDINATE_SHARE)
    return shares


def move_weights(record: Floats, least_shares: Floats, is_guided: bool) -> Floats:
    """Return the weight with which each kind of move is chosen. MODEL has none unless `is_guided`."""
    gains, tries = record
    rates = (gains / tries + _LEAST_RATE) ** _RATE_POWER
    if not is_guided:
        rates[MODEL] = 0.0
    weights = rates / rates.sum() + least_shares
    if not is_guided:
        weights[MODEL] = 0.0
    return weights


def band_weights(record: Floats) -> Floats:
    """Return the weight with which each band is chosen."""
    gains, tries = record
    rates = (gains + _PRIOR_GAIN * _BAND_PRIOR) / (tries + 1)
    return rates / rates.sum() + _PRIOR_SHARE * _BAND_PRIOR / _BAND_PRIOR.sum()


def bands_of(lengths: Floats) -> Ints:
    """Return the band of each length."""
    return (-_BANDS_PER_DECADE * np.log10(lengths + _TINY)).astype(np.int64).clip(0, BANDS - 1)


def lengths_in(bands: Ints, depths: Floats) -> Floats:
    """Return a length in each band. A depth of 0 gives the band's longest, and 1 its shortest."""
    return 10.0 ** (-(bands + depths) / _BANDS_PER_DECADE)


def updated_usual_gain(usual: float, gains: Floats) -> float:
    """Return the usual gain after these gains, of which at least one is positive."""
    latest = float(gains[gains > 0].mean())
    if not usual:
        return latest
    return usual ** (1 - _USUAL_GAIN_RATE) * latest**_USUAL_GAIN_RATE


def relative_gains(gains: Floats, usual: float) -> Floats:
    """Return the gains in units of the usual one, so that early gains do not outweigh all later ones."""
    return np.minimum(gains / max(usual, _LEAST_USUAL_GAIN), _MOST_CREDIT)


def updated_move_record(record: Floats, kinds: Ints, gains: Floats) -> Floats:
    """Return the record after moves of these kinds have made these gains."""
    latest = _tally(kinds, gains, KINDS)
    _, tries = latest
    return record * _MOVE_FADING**tries + latest


def updated_band_record(record: Floats, lengths: Floats, gains: Floats) -> Floats:
    """Return the record after steps in one variable, of these lengths, have made these gains."""
    latest = _tally(bands_of(lengths), gains, BANDS)
    _, tries = latest
    return record * (_BAND_FADING**tries * _ALL_BANDS_FADING ** len(lengths)) + latest


def _tally(choices: Ints, gains: Floats, options: int) -> tuple[Floats, Ints]:
    """Return the sum of the gains, and the number of tries, of each option."""
    sums = np.bincount(choices, weights=gains, minlength=options).astype(float)
    return sums, np.bincount(choices, minlength=options)


def updated_sigma(sigma: float, winning_steps: Floats, has_lost: NDArray[np.bool_]) -> float:
    """Return the size of a Gaussian step, after some such steps.

    Args:
        sigma: The size so far.
        winning_steps: Those of the steps that beat their parents, as rows.
        has_lost: For every step, whether it was unusable, less feasible, or better in no objective.
    """
    for length in np.linalg.norm(winning_steps, axis=1).tolist():
        sigma *= (_SIGMA_OVER_LENGTH * length / sigma) ** _SIGMA_RATE
    sigma *= float(np.where(has_lost, _SIGMA_AFTER_LOSS, _SIGMA_OTHERWISE).prod())
    return min(max(sigma, _LEAST_SIGMA), 1.0)
