"""The evaluations that `reuse` saves after a bound is widened, or weights are changed.

Each problem is solved as it first stood. The changed problem is then solved with the same budget three times:
afresh, from the old answer as `x0`, and with `reuse`. The table gives the evaluations that the last two take
to come within a millionth of the fresh run's result. They are shares of those that the fresh run made, and of
those that it took to get there itself.
"""

import itertools
import math
import multiprocessing
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from regressions import REGRESSIONS
from tabulate import tabulate

from ppso_mpi import fit, load_evaluations, minimize

SEEDS = range(3)
TOLERANCE = 1e-6
FITS = ("two decays", "rise and fall", "one peak", "two peaks", "damped quotient", "thermistor")
EVALUATIONS_PER_VARIABLE = {fit: 40, minimize: 100}


class Change(NamedTuple):
    """A problem before and after, each as arguments of the function that solves it."""

    solve: Callable[..., Any]
    fun: Callable[[np.ndarray], Any]
    before: dict[str, Any]
    after: dict[str, Any]


def rosenbrock(z: np.ndarray) -> float:
    return float((100 * (z[1:] + 1 - (z[:-1] + 1) ** 2) ** 2 + z[:-1] ** 2).sum())


FUNCTIONS = {
    "ellipsoid": (6, lambda z: float(np.logspace(0, 3, len(z)) @ z**2)),
    "rosenbrock": (4, lambda z: rosenbrock(z / 2)),
    "powers": (8, lambda z: float((abs(z) ** np.linspace(2, 4, len(z))).sum())),
    "sharp ridge": (5, lambda z: float(z[0] ** 2 + 10 * np.linalg.norm(z[1:]))),
    "log-cosh": (12, lambda z: float(np.log(np.cosh(np.linspace(1, 4, len(z)) * z)).sum())),
    "ackley": (
        5,
        lambda z: (
            20
            + math.e
            - 20 * math.exp(-0.2 * z.std() - 0.2 * abs(z.mean()))
            - math.exp(np.cos(2 * np.pi * z).mean())
        ),
    ),
}


def widened_function(name: str, seed: int) -> Change:
    """Return a rotated function, whose optimum lay beyond the upper bound of its first variable."""
    random = np.random.default_rng(seed)
    dimensions, function = FUNCTIONS[name]
    rotation, _ = np.linalg.qr(random.normal(size=(dimensions, dimensions)))
    optimum = random.uniform(-3, 3, dimensions)
    wide = [(-5.0, 5.0)] * dimensions
    narrow = [(-5.0, optimum[0] - 1), *wide[1:]]
    return Change(
        minimize, lambda x: 1 + function(rotation @ (x - optimum)), {"bounds": narrow}, {"bounds": wide}
    )


def regression(name: str, seed: int) -> tuple[Callable[[np.ndarray], np.ndarray], list[Any], float]:
    """Return a problem's residuals, wide bounds, and the deviation of its noise."""
    random = np.random.default_rng(seed)
    model, truth, times, noise = REGRESSIONS[name]
    t = np.linspace(*times)
    exact = model(np.array(truth), t)
    deviation = noise * exact.std()
    data = exact + deviation * random.normal(size=len(exact))
    bounds = [sorted((b / random.uniform(1.5, 4), b * random.uniform(1.5, 4))) for b in truth]
    return lambda b: model(b, t) - data, bounds, deviation


def widened_fit(name: str, seed: int) -> Change:
    residuals, wide, _ = regression(name, seed)
    narrow = [(wide[0][0], 0.8 * REGRESSIONS[name].truth[0]), *wide[1:]]
    return Change(fit, residuals, {"bounds": narrow}, {"bounds": wide})


def reweighted_fit(name: str, seed: int) -> Change:
    """Return a fit that changes to a robust loss, which weighs each residual by its size."""
    residuals, bounds, deviation = regression(name, seed)
    robust = {"bounds": bounds, "loss": "soft-l1", "loss_scale": deviation / 2}
    return Change(fit, residuals, {"bounds": bounds}, robust)


PROBLEMS = {
    **{f"{name}, wider": (widened_function, name) for name in FUNCTIONS},
    **{f"fit of {name}, wider": (widened_fit, name) for name in FITS},
    **{f"fit of {name}, reweighted": (reweighted_fit, name) for name in FITS},
}


def shares(problem: str, seed: int, is_asynchronous: bool) -> list[float]:
    """Return the evaluations of the runs with `x0` and with `reuse`, over each of the fresh run's counts."""
    make, name = PROBLEMS[problem]
    solve, fun, before, after = make(name, seed)
    budget = EVALUATIONS_PER_VARIABLE[solve] * len(after["bounds"])
    with tempfile.TemporaryDirectory() as folder, np.errstate(all="ignore"):

        def values(label: str, arguments: dict[str, Any], **more: Any) -> np.ndarray:
            out = Path(folder, f"{label}.h5")
            solve(
                fun, **arguments, **more, max_evals=budget, seed=seed, asynchronous=is_asynchronous, out=out
            )
            return np.array([evaluation.fun for evaluation in load_evaluations(out)])

        values("old", before)
        old = Path(folder, "old.h5")
        fresh = values("fresh", after)
        target = np.nanmin(fresh) * (1 + TOLERANCE)
        runs = (fresh, values("x0", after, x0=old), values("reuse", after, reuse=old))
    needed, *others = (np.argmax(run <= target) + 1 if (run <= target).any() else math.inf for run in runs)
    return [count / base for base in (len(fresh), needed) for count in others]


def main() -> None:
    is_asynchronous = "--asynchronous" in sys.argv
    with multiprocessing.Pool() as pool:
        rows = pool.starmap(shares, itertools.product(PROBLEMS, SEEDS, [is_asynchronous]), chunksize=1)
    medians = np.median(np.reshape(rows, (len(PROBLEMS), len(SEEDS), -1)), axis=1)
    table = [(name, *row) for name, row in zip(PROBLEMS, medians)]
    table.append(("median", *np.median(medians, axis=0)))
    headers = ["", "x0 / made", "reuse / made", "x0 / took", "reuse / took"]
    print(tabulate(table, headers, "github", floatfmt=".2f"))


if __name__ == "__main__":
    main()
