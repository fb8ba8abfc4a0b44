"""Whether a fit's standard errors are right, and what a large fit costs."""

import multiprocessing
import resource
import sys
import time
import warnings

import numpy as np
from regressions import REGRESSIONS, peaks
from scipy.optimize import least_squares
from tabulate import tabulate

from ppso_mpi import fit

PROBLEMS = ("saturation", "two decays", "one peak", "binding", "gompertz")
EXPERIMENTS = 200


def reference_errors(jacobian: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    variance = residuals @ residuals / (len(residuals) - jacobian.shape[1])
    return np.sqrt(variance * np.linalg.inv(jacobian.T @ jacobian).diagonal())


def experiment(name: str, seed: int) -> tuple[float, float]:
    """The share of intervals that hold the truth, and the worst gap to SciPy. Odd seeds are rounded."""
    warnings.simplefilter("ignore")
    model, given, times, noise = REGRESSIONS[name]
    chance = np.random.default_rng(seed)
    t = np.linspace(*times)
    truth = np.array(given, dtype=float)
    data = model(truth, t) + noise * model(truth, t).std() * chance.normal(size=len(t))

    def residuals(b: np.ndarray) -> np.ndarray:
        return np.array([float(f"{each:.5e}") if seed % 2 else each for each in model(b, t)]) - data

    # Narrow enough that two terms cannot trade places.
    result = fit(residuals, truth[:, None] * [0.4, 2.5], max_evals=25 * (len(truth) + 1), seed=seed)
    peer = least_squares(lambda b: model(b * truth, t) - data, np.ones(len(truth)), jac="3-point")
    if result.stderr is None:
        return 0.0, np.inf
    low, high = result.intervals.T
    gap = abs(result.stderr / truth / reference_errors(peer.jac, peer.fun) - 1).max()
    return float(np.mean((low <= truth) & (truth <= high))), gap


def coverage() -> None:
    rows = []
    with multiprocessing.Pool() as pool:
        for name in PROBLEMS:
            covered, gaps = np.transpose(
                pool.starmap(experiment, [(name, seed) for seed in range(EXPERIMENTS)])
            )
            rows.append((name, covered.mean(), gaps.max()))
    headers = (
        f"{EXPERIMENTS} experiments",
        "95% intervals that hold the truth",
        "worst gap to SciPy's errors",
    )
    print(tabulate(rows, headers, "github", floatfmt=".1%"), flush=True)


def large(count: int) -> tuple[float, ...]:
    """Sixteen peaks on a sloping line: 50 parameters."""
    chance = np.random.default_rng(1)
    t = np.linspace(0, 170, count)
    shapes = np.column_stack((chance.uniform(5, 9, 16), 10 * np.arange(1, 17), chance.uniform(2, 3, 16)))
    truth = np.array([2, 0.01, *shapes.ravel()])
    reach = np.array([1, 0.008, *[3, 3, 1] * 16])

    def model(b: np.ndarray) -> np.ndarray:
        return b[0] + b[1] * t + peaks(b[2:], t)

    data = model(truth) + chance.normal(size=count)
    off_centre = chance.uniform(-0.5, 0.5, (50, 1))
    began = time.perf_counter()
    result = fit(
        lambda b: model(b) - data,
        truth[:, None] + reach[:, None] * (off_centre + np.array([-1, 1])),
        max_evals=1275,
        seed=1,
    )
    seconds = time.perf_counter() - began
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    peer = least_squares(lambda b: model(b) - data, result.x)
    gap = abs(result.stderr / reference_errors(peer.jac, peer.fun) - 1).max()
    return count, seconds, megabytes, result.fun / (2 * peer.cost) - 1, gap


def size() -> None:
    with multiprocessing.Pool(1, maxtasksperchild=1) as pool:
        rows = pool.map(large, (10_000, 100_000), 1)
    headers = ("observations", "seconds", "peak MB", "above SciPy's minimum", "worst gap to SciPy's errors")
    print(tabulate(rows, headers, "github", floatfmt=(",", ".1f", ".0f", ".0e", ".1%")))


if __name__ == "__main__":
    for part in sys.argv[1:] or ("coverage", "size"):
        {"coverage": coverage, "size": size}[part]()
