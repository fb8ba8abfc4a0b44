"""The 95% bands of what a model predicts, from its emulated residuals at each draw."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.goals.posterior.likelihood import Noise
from ppso_mpi.problem.observations import Observations
from ppso_mpi.results.posterior import QUANTILE_NAMES, QUANTILES, Band
from ppso_mpi.swarm.scores import Floats


def bands_of(
    fitted: Sequence[Observations],
    held_back: Sequence[Observations],
    residuals: Floats,
    noise: Sequence[Noise],
    random: np.random.Generator,
) -> dict[str, Band]:
    """Return each group's band.

    Args:
        fitted: The groups that were fitted.
        held_back: Those that were not. One with a fitted group's name joins that group's band.
        residuals: A row for each draw, with the residuals of all those groups in order.
        noise: The draws' error models.
        random: For the errors of new measurements.
    """
    groups = [*fitted, *held_back]
    ends = np.cumsum([len(group.measured) for group in groups])
    longest = max(noise, key=lambda each: len(each.pool.rows))
    scales = {each.pool.name: each.scale for each in noise}
    bands: dict[str, Band] = {}
    for number, (group, own) in enumerate(zip(groups, np.split(residuals, ends[:-1], axis=1))):
        errors = scales.get(group.name, longest.scale)[:, None] * random.normal(size=own.shape)
        band = _band(group, own, errors)
        band["is_held_back"] = np.full(len(group.measured), number >= len(fitted))
        bands[group.name] = _joined(bands[group.name], band) if group.name in bands else band
    return bands


def _band(group: Observations, residuals: Floats, errors: Floats) -> Band:
    at: NDArray[Any] = group.positions
    if group.is_dated:
        at = np.round(1000 * at).astype("datetime64[ms]")
    band = {"at": at, "measured": group.measured}
    band.update(zip(QUANTILE_NAMES, _simulated(group, np.quantile(residuals, QUANTILES, axis=0))))
    low, _, high = _simulated(group, np.quantile(residuals + errors, QUANTILES, axis=0))
    return band | {"low_with_error": low, "high_with_error": high}


def _simulated(group: Observations, residuals: Floats) -> Floats:
    """Return the simulated values that have these residuals."""
    compared = group.compared(group.measured) + residuals / group.weights
    return compared if group.log_offset is None else np.exp(compared) - group.log_offset


def _joined(fitted: Band, held_back: Band) -> Band:
    return {name: np.concatenate((column, held_back[name])) for name, column in fitted.items()}
