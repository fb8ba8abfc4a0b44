"""The 95% bands of what a model predicts, from its emulated values at each draw."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.goals.posterior.emulation.emulator import Training
from ppso_mpi.goals.posterior.emulation.predictions import Prediction, Predictor, filled
from ppso_mpi.goals.posterior.emulation.regions import Atlas
from ppso_mpi.goals.posterior.emulation.surrogate import in_order_of
from ppso_mpi.goals.posterior.likelihood import FUNCTION_GROUP, GaussianErrors, Noise
from ppso_mpi.messages import listed
from ppso_mpi.problem.observations import Observations
from ppso_mpi.results.posterior import QUANTILE_NAMES, QUANTILES, Band
from ppso_mpi.results.warnings import ResultWarning
from ppso_mpi.swarm.scores import Floats

_BAND_NUMBERS = 4_000_000  # long series get their bands from fewer draws, but from no fewer than:
_FEWEST_BAND_DRAWS = 400
_MOST_MISSING = 0.01  # of the draws, at which an output with a band may have no value
_ROUGH_ERROR = 0.4  # of the emulator, as a share of the spread over the draws. It widens a band by 8%
_HARMLESS_ERROR = 0.2  # of a held-back value, in sigmas


class Forecast:
    """Works out what the emulators predict at some draws."""

    def __init__(
        self,
        positions: Floats,
        atlas: Atlas,
        held_back: Sequence[Observations],
        output_names: Sequence[str],
        random: np.random.Generator,
    ) -> None:
        self._trainings = [region.training for region in atlas.regions]
        self._positions = positions
        self._homes = atlas.surrogate.homes(positions)
        self._held_back = held_back
        self._output_names = output_names
        self._random = random
        self._block = max(_BAND_NUMBERS // self._trainings[0].columns, _FEWEST_BAND_DRAWS)
        series = sum(len(group.measured) for group in held_back)
        self._of_held_back = self._predicted(Predictor.series, slice(series))
        self._of_outputs = self._predicted(Predictor.outputs, slice(series, None))

    def _by_region(self, first: int = 0) -> list[tuple[Training, Floats]]:
        """Return each region's training with its own draws, of the block that begins with the `first`."""
        rows = slice(first, first + self._block)
        homes = self._homes[rows]
        return [(self._trainings[home], self._positions[rows][homes == home]) for home in np.unique(homes)]

    def _in_order(self, parts: Sequence[Floats], first: int = 0) -> Floats:
        return in_order_of(self._homes[first : first + self._block], parts)

    def _predicted(self, predict: Callable[[Predictor, Floats], Prediction], columns: slice) -> Prediction:
        """Predict these columns of the runs' `predictions`, at the first block of draws."""
        if not self._trainings[0].runs.predictions[:, columns].size:
            nothing = self._positions[: self._block, :0]
            return Prediction(nothing, nothing, nothing)
        parts = [
            predict(training.predictor(own, self._random), training.runs.predictions[:, columns])
            for training, own in self._by_region()
        ]
        return Prediction(*(self._in_order(tables) for tables in zip(*parts)))

    def noise_and_bands(
        self, fitted: Sequence[Observations], errors: GaussianErrors
    ) -> tuple[dict[str, Floats], dict[str, Band]]:
        """Return the draws of the error model and the groups' bands, as a `Posterior` has them."""
        by_block = []
        for first in range(0, len(self._positions), self._block):
            parts = [training.values_at(own) for training, own in self._by_region(first)]
            by_block.append(errors.noise(self._in_order(parts, first), self._random))
        residuals = self._in_order(
            [each.predictor(own, self._random).by(each.of_values).values for each, own in self._by_region()]
        )
        count = residuals.shape[1]
        fitted = fitted or [Observations(FUNCTION_GROUP, np.zeros(count), np.ones(count))]
        everything = np.hstack((residuals, _without_rare_gaps(self._of_held_back.values)))
        return _by_name(by_block), _bands(fitted, self._held_back, everything, by_block[0], self._random)

    def output_bands(self) -> dict[str, dict[str, float]]:
        """Return the band of each output that has a value at nearly every draw."""
        quantiles = np.quantile(_without_rare_gaps(self._of_outputs.values), QUANTILES, axis=0)
        return {
            name: dict(zip(QUANTILE_NAMES, column.tolist()))
            for name, column in zip(self._output_names, quantiles.T)
            if np.isfinite(column).all()
        }

    def warnings(self) -> list[ResultWarning]:
        """Return a warning if some bands are rough, or are left out."""
        outputs = self._of_outputs
        missing = np.isnan(outputs.values).mean(axis=0)
        is_rough = _root_mean_square(outputs.errors, axis=0) > _ROUGH_ERROR * outputs.latent.std(axis=0)
        is_rough &= np.ptp(filled(outputs.values), axis=0) > 0  # a constant has only rounding in both
        is_partial = (missing > _MOST_MISSING) & (missing < 1)
        names = np.array(self._output_names, dtype=object)
        rough = names[is_rough & (missing <= _MOST_MISSING)].tolist()
        first = 0
        for group in self._held_back:
            columns = slice(first, first + len(group.measured))
            first = columns.stop
            spread = _root_mean_square(self._of_held_back.latent[:, columns].std(axis=0))
            if _root_mean_square(self._of_held_back.errors[:, columns]) > max(
                _ROUGH_ERROR * spread, _HARMLESS_ERROR
            ):
                rough.append(f"the held-back values of {group.name}")
        sentences = []
        if rough:
            sentences.append(f"The emulator predicts {listed(rough)} poorly, so those bands are rough.")
        if is_partial.any():
            sentences.append(
                f"There is no band for {listed(names[is_partial].tolist())}: some draws give no value."
            )
        if not sentences:
            return []
        return [
            ResultWarning("rough_bands", " ".join([*sentences, "Run the draws with `evaluate` instead."]))
        ]


def _root_mean_square(values: Floats, axis: int | None = None) -> Any:
    return np.sqrt((values**2).mean(axis=axis))


def _without_rare_gaps(table: Floats) -> Floats:
    """Return the table with each column's median in its gaps, if those are rare."""
    is_rare = np.isnan(table).mean(axis=0) <= _MOST_MISSING
    return np.where(is_rare, filled(table), table)


def _by_name(by_block: list[list[Noise]]) -> dict[str, Floats]:
    """Return the draws of each pool's error model, by the names that `Posterior.noise` has."""
    named = {}
    for blocks in zip(*by_block):
        is_ar1 = blocks[0].rho is not None
        prefix = f"{blocks[0].pool.name}." if is_ar1 else ""
        named[f"{prefix}scale"] = np.concatenate([block.scale for block in blocks])
        if is_ar1:
            named[f"{prefix}rho"] = np.concatenate([block.rho for block in blocks])
    return named


def _bands(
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
    band.update(
        zip(QUANTILE_NAMES, _simulated(group.as_predicted(), np.quantile(residuals, QUANTILES, axis=0)))
    )
    if group.is_carried:  # with no weight, nothing is known of its errors
        errors = np.full(errors.shape, np.nan)
    low, _, high = _simulated(group, np.quantile(residuals + errors, QUANTILES, axis=0))
    return band | {"low_with_error": low, "high_with_error": high}


def _simulated(group: Observations, residuals: Floats) -> Floats:
    """Return the simulated values that have these residuals."""
    compared = group.compared(group.measured) + residuals / group.weights
    return compared if group.log_offset is None else np.exp(compared) - group.log_offset


def _joined(fitted: Band, held_back: Band) -> Band:
    return {name: np.concatenate((column, held_back[name])) for name, column in fitted.items()}
