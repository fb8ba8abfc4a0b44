"""How often the 95% intervals and bands of `sample` hold the truth, in repeated synthetic experiments.

The models take turns, and each experiment draws its truth from the prior. The last two rows have the same
data. A run with no draws holds nothing. The standard errors are from the spread between the experiments,
because the points of one curve hit or miss together.
"""

import argparse
import multiprocessing
import warnings
from typing import NamedTuple

import numpy as np
from regressions import REGRESSIONS, Model, decays
from scipy.stats import sem
from tabulate import tabulate

import ppso_mpi
from ppso_mpi import Real

TIMES = np.linspace(0.1, 10, 60)
SCATTER = 0.1  # the standard deviation of every error
RHO = 0.7
BATCH = 16
ROUNDS = 25

MODELS: list[tuple[Model, list[Real]]] = [
    (REGRESSIONS["saturation"].model, [Real(1, 5), Real(0.1, 1.5, log=True)]),
    (lambda b, t: b[0] + decays(b[1:], t), [Real(-1, 1), Real(1, 5), Real(0.2, 2, log=True)]),
    (REGRESSIONS["binding"].model, [Real(1, 5, log=True), Real(1, 6, log=True), Real(1, 4)]),
]
# Each has the correlation of neighbouring errors, and what `sample` is told of them.
CASES = {
    "independent errors": (0.0, None),
    f'AR(1) errors of {RHO}, with errors="ar1"': (RHO, "ar1"),
    "the same, taken as independent": (RHO, None),
}


class Outcome(NamedTuple):
    """The shares that one experiment's intervals and bands hold, and what its run says of itself."""

    parameters: float
    curve: float
    measurements: float
    converged: bool
    is_warned: bool


def drawn_from(variable: Real, chance: np.random.Generator) -> float:
    if variable.log:
        return float(np.exp(chance.uniform(np.log(variable.low), np.log(variable.high))))
    return chance.uniform(variable.low, variable.high)


def stationary_errors(rho: float, chance: np.random.Generator) -> np.ndarray:
    """Return an AR(1) error for each time. All have the same variance, even the first."""
    errors = SCATTER * chance.normal(size=len(TIMES))
    for i in range(1, len(errors)):
        errors[i] = rho * errors[i - 1] + np.sqrt(1 - rho**2) * errors[i]
    return errors


def share_within(values: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> float:
    return float(np.mean((lows <= values) & (values <= highs)))


def outcome(rho: float, errors: str | None, repeat: int) -> Outcome:
    warnings.simplefilter("ignore")
    chance = np.random.default_rng([repeat, *b"data"])  # not the stream of the run's seed
    model, bounds = MODELS[repeat % len(MODELS)]
    truth = np.array([drawn_from(variable, chance) for variable in bounds])
    curve = model(truth, TIMES)
    data = curve + stationary_errors(rho, chance)
    fresh = curve + stationary_errors(rho, chance)
    posterior = ppso_mpi.sample(
        lambda x: model(x, TIMES) - data,
        bounds,
        errors=errors,
        swarms=BATCH,
        particles=1,
        max_evals=BATCH * ROUNDS,
        seed=repeat,
    )
    is_warned = any(warning.code == "autocorrelated" for warning in posterior.warnings)
    if posterior.draws is None:
        return Outcome(0, 0, 0, posterior.converged, is_warned)
    band = posterior.bands["residuals"]
    return Outcome(
        share_within(truth, *posterior.intervals.T),
        share_within(curve - data, band["low"], band["high"]),
        share_within(fresh - data, band["low_with_error"], band["high_with_error"]),
        posterior.converged,
        is_warned,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=100, help="experiments in each row")
    parser.add_argument("--jobs", type=int, default=2, help="processes")
    options = parser.parse_args()
    rows = []
    with multiprocessing.Pool(options.jobs) as pool:
        for label, case in CASES.items():
            runs = [(*case, repeat) for repeat in range(1, options.repeats + 1)]
            columns = np.array(pool.starmap(outcome, runs, 1), dtype=float).T
            rows.append((label, *(f"{column.mean():.1%} ± {sem(column):.1%}" for column in columns)))
    headers = (
        *("", "intervals hold the truth", "bands hold the true curve", "bands with error hold new data"),
        *("converged", "warned: autocorrelated"),
    )
    print(tabulate(rows, headers, "github"))


if __name__ == "__main__":
    main()
