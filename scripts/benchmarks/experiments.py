"""Experiments on the fitting problems: data with noise, bounds, and a solver whose outputs are rough."""

import zlib

import numpy as np
from regressions import REGRESSIONS
from scipy.optimize import least_squares

# Each is fixed by the point, as a real solver's is.
JITTERS = ("smooth", "stepped", "random")
JITTER_SHARE = 0.1  # of the data's scatter
WAVES_PER_LOGARITHM = 300  # in radians, of smooth jitter
STEP_WIDTH = 0.005  # as a share of a parameter, over which stepped jitter is constant


def standard_errors(jacobian: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Return the textbook standard errors of a least-squares fit."""
    variance = residuals @ residuals / (len(residuals) - jacobian.shape[1])
    return np.sqrt(variance * (np.linalg.pinv(jacobian, rcond=1e-15) ** 2).sum(axis=1))


class Experiment:
    """One problem with one set of data and bounds.

    Args:
        name: Of the problem.
        instance: The seed of the data, the bounds and the jitter.
        outputs: "exact", "six digits", or one of `JITTERS`.
        is_off_centre: Whether one bound of each parameter is close to the answer, and the other far off.
    """

    def __init__(self, name: str, instance: int, outputs: str, is_off_centre: bool = False) -> None:
        self.model, truth, times, noise = REGRESSIONS[name]
        self.chance = np.random.default_rng([instance, *name.encode()])
        self.outputs = outputs
        self.truth = np.array(truth, dtype=float)
        self.times = np.linspace(*times)
        exact = self.model(self.truth, self.times)
        self.scatter = noise * exact.std()
        self.data = exact + self.scatter * self.chance.normal(size=len(exact))
        self._prepare(is_off_centre)

    def _prepare(self, is_off_centre: bool) -> None:
        """Find the best fit from the truth, and draw the bounds around it."""
        count = len(self.truth)
        tight = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-14)
        known = least_squares(lambda b: self.exact(b * self.truth), np.ones(count), "3-point", **tight)
        self.best = known.x * self.truth
        self.least_misfit = 2 * known.cost
        self.variance = self.least_misfit / (len(self.data) - count)
        self.errors = standard_errors(known.jac, known.fun) * abs(self.truth)
        factors = self.chance.uniform(2, 20, (count, 2))
        if is_off_centre:
            factors[np.arange(count), self.chance.integers(2, size=count)] = self.chance.uniform(
                1.2, 2, count
            )
        self.bounds = np.sort(self.best[:, None] * factors ** [-1, 1], axis=1)
        self._waves = WAVES_PER_LOGARITHM * self.chance.normal(size=(len(self.data), count))
        self._phases = self.chance.uniform(0, 2 * np.pi, len(self.data))

    def exact(self, parameters: np.ndarray) -> np.ndarray:
        """Return the residuals of a perfect solver."""
        return self.model(np.asarray(parameters), self.times) - self.data

    def exact_misfit(self, parameters: np.ndarray) -> float:
        return float((self.exact(parameters) ** 2).sum())

    def residuals(self, parameters: np.ndarray) -> np.ndarray:
        """Return the residuals that a fit is given."""
        simulated = self.model(np.asarray(parameters), self.times)
        if self.outputs == "six digits":
            simulated = np.array([float(f"{each:.5e}") for each in simulated])
        elif self.outputs in JITTERS:
            simulated = simulated + JITTER_SHARE * self.scatter * self._jitter(np.log(np.abs(parameters)))
        return simulated - self.data

    def _jitter(self, logarithms: np.ndarray) -> np.ndarray:
        """Return a number for each residual, with a variance of 1."""
        if self.outputs == "smooth":
            return np.sqrt(2) * np.sin(self._waves @ logarithms + self._phases)
        if self.outputs == "stepped":
            logarithms = np.floor(logarithms / STEP_WIDTH)
        return np.random.default_rng(zlib.crc32(logarithms.tobytes())).normal(size=len(self.data))

    def is_solved_by(self, parameters: np.ndarray) -> bool:
        """Return whether a point is as good as these outputs allow, judged by the perfect solver."""
        if self.outputs in JITTERS:
            excess = len(self.truth) * self.variance
        else:
            excess = self.least_misfit * (1e-2 if self.outputs == "six digits" else 1e-4)
        return self.exact_misfit(parameters) <= self.least_misfit + excess
