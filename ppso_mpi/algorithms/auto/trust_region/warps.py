"""Rescaling each output so that it is easier to model (Snelson, Rasmussen and Ghahramani, 2004).

Every warp rises and keeps 0 at 0, so a margin keeps its sign. An inverse hyperbolic sine stops a few huge
values from swamping the rest. A logarithm straightens a power law, such as a stress less its limit.
"""

import numpy as np

from ppso_mpi.swarm.scores import Floats

# The inverse of the size, in medians, from which an output counts by its logarithm.
_STRENGTHS = np.geomspace(0.003, 100, 12)
_USUAL_STRENGTH = 0.4
_STRENGTH_DEVIATION = 2.0  # of the normal prior of its logarithm
_NEARNESSES = np.array([0.5, 0.75, 0.9, 0.97, 0.995])  # of the extreme output to a logarithm's pole
_LOGARITHM_PENALTY = 2.0


def likeliest(outputs: Floats, inverse_root: Floats) -> Floats:
    """Return each column of outputs under the warp that makes it likeliest, in units of its median size.

    `inverse_root` is that of a Gaussian process at the same points.
    """
    warped, log_weights = _all_warps(_in_medians(outputs))
    whitened = inverse_root @ (warped - warped[:, :1])
    misfits = np.sum(whitened**2, axis=1) + 1e-300
    log_likelihoods = np.nan_to_num(log_weights - len(outputs) / 2 * np.log(misfits), nan=-np.inf)
    chosen = warped[log_likelihoods.argmax(axis=0), :, np.arange(outputs.shape[1])]
    return _in_medians(chosen.T)


def _all_warps(outputs: Floats) -> tuple[Floats, Floats]:
    """Return the outputs under each warp, and for each warp and column the logarithm of prior times Jacobian.

    They are NaN for a logarithm that has no output on the side of its pole.
    """
    strengths = _STRENGTHS[:, None, None]
    sines = np.arcsinh(strengths * outputs) / strengths
    sine_weights = -np.log1p((strengths * outputs) ** 2).sum(axis=1) / 2
    sine_weights -= (np.log(_STRENGTHS[:, None] / _USUAL_STRENGTH) / _STRENGTH_DEVIATION) ** 2 / 2

    extremes = np.array([np.minimum(outputs.min(axis=0), 0), np.maximum(outputs.max(axis=0), 0)])
    extremes[extremes == 0] = np.nan
    rates = (-_NEARNESSES[:, None, None] / extremes).reshape(-1, 1, outputs.shape[1])
    logarithms = np.log1p(rates * outputs)
    logarithm_weights = -logarithms.sum(axis=1) - _LOGARITHM_PENALTY
    return np.concatenate((sines, logarithms / rates)), np.concatenate((sine_weights, logarithm_weights))


def _in_medians(outputs: Floats) -> Floats:
    """Return each column in units of its median size, or if that is 0 of its greatest."""
    sizes = abs(outputs).clip(0, 1e300)
    units = np.median(sizes, axis=0)
    units = np.where(units > 0, units, sizes.max(axis=0))
    return (outputs / np.where(units > 0, units, 1.0)).clip(-1e100, 1e100)
