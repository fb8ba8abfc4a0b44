"""Whether a fit's standard errors are right, and what a large fit costs."""

import argparse
import collections
import itertools
import multiprocessing
import resource
import time
import warnings
from typing import NamedTuple

import numpy as np
from experiments import JITTERS, Experiment, standard_errors
from regressions import REGRESSIONS, peaks
from scipy.optimize import least_squares
from scipy.special import stdtrit
from tabulate import tabulate

from ppso_mpi import fit

# In these, terms can trade places or a phase can turn, so a right answer may be far from the truth.
INTERCHANGEABLE = ("decays", "two peaks", "peaks on", "blended", "ringing", "two cycles")
PROBLEMS = [name for name in REGRESSIONS if not any(word in name for word in INTERCHANGEABLE)]
KINDS = ("smooth", "rough", "rough, 8 x 24", "robust", "cut short", "pso")
OUTLIER_SHARE = 0.08
OUTLIER_SIZE = 15  # times the scatter


class Outcome(NamedTuple):
    """How one fit's intervals fared."""

    holds: np.ndarray  # whether each holds the truth. It is empty if there is a warning
    exact_holds: np.ndarray  # the same for the textbook intervals at the exact minimum
    is_converged: bool
    codes: list[str]
    has_cause: bool  # for a warning, as the perfect solver shows


def settings_for(kind: str, experiment: Experiment) -> dict:
    """Return the arguments of `fit`. For a robust fit, spoil some of the data first."""
    jacobians = len(experiment.truth) + 1
    if kind == "robust":
        is_outlier = experiment.chance.random(len(experiment.data)) < OUTLIER_SHARE
        signs = experiment.chance.choice((-1, 1), len(experiment.data))
        experiment.data = experiment.data + OUTLIER_SIZE * experiment.scatter * signs * is_outlier
        loss = str(experiment.chance.choice(("huber", "soft-l1", "cauchy")))
        return {"max_evals": 60 * jacobians, "loss": loss, "loss_scale": 2 * experiment.scatter}
    if kind == "cut short":
        return {"max_evals": int(experiment.chance.uniform(4, 20) * jacobians)}
    if kind == "pso":
        return {"algorithm": "pso", "particles": 20, "swarms": 1, "max_evals": 400 * jacobians}
    if kind == "rough, 8 x 24":
        return {"swarms": 8, "steps": 24}
    return {"max_evals": 40 * jacobians}


def is_doubtful(experiment: Experiment, width: float) -> bool:
    """Return whether there is cause for a warning: a textbook interval reaches a bound, or is far from right.

    It is far from right if the misfit at one of its ends, with the other parameters fitted again, has risen
    by less than half or more than twice of what a linear model would give.
    """
    ends = experiment.best[:, None] + width * experiment.errors[:, None] * [-1, 1]
    if (ends[:, 0] < experiment.bounds[:, 0]).any() or (ends[:, 1] > experiment.bounds[:, 1]).any():
        return True
    for j, side in itertools.product(range(len(ends)), (0, 1)):

        def held(others: np.ndarray, j: int = j, value: float = ends[j, side]) -> np.ndarray:
            return experiment.exact(np.insert(others * np.delete(experiment.best, j), j, value))

        rise = 2 * least_squares(held, np.ones(len(ends) - 1)).cost - experiment.least_misfit
        if not 0.5 < rise / (width**2 * experiment.variance) < 2:
            return True
    return False


def outcome(kind: str, name: str, instance: int) -> Outcome:
    warnings.simplefilter("ignore")
    is_rough = kind.startswith("rough") or (kind != "smooth" and instance % 2)
    experiment = Experiment(name, instance, JITTERS[instance % 3] if is_rough else "exact")
    truth = experiment.truth
    width = stdtrit(len(experiment.data) - len(truth), 0.975)
    exact_holds = abs(experiment.best - truth) <= width * experiment.errors
    has_cause = is_doubtful(experiment, width)
    clean_data = experiment.data
    result = fit(experiment.residuals, experiment.bounds, seed=instance, **settings_for(kind, experiment))
    experiment.data = clean_data
    excess = (experiment.exact_misfit(result.x) - experiment.least_misfit) / experiment.variance
    codes = [warning.code for warning in result.warnings]
    if codes:
        return Outcome(np.zeros(0), np.zeros(0), excess <= len(truth), codes, has_cause)
    holds = (result.intervals[:, 0] <= truth) & (truth <= result.intervals[:, 1])
    return Outcome(holds, exact_holds, excess <= len(truth), codes, has_cause)


def summary(title: str, outcomes: list[Outcome]) -> tuple:
    holds = np.concatenate([each.holds for each in outcomes])
    exact_holds = np.concatenate([each.exact_holds for each in outcomes])
    converged = [each for each in outcomes if each.is_converged]
    causeless = [each.codes for each in converged if each.codes and not each.has_cause]
    codes = collections.Counter(itertools.chain(*causeless))
    named = ", ".join(f"{code} {count}" for code, count in codes.most_common())
    unwarned = sum(not each.codes for each in outcomes)
    return (
        title,
        len(outcomes),
        unwarned,
        holds.mean(),
        exact_holds.mean(),
        len(causeless) / len(converged),
        named,
    )


def coverage(options: argparse.Namespace) -> None:
    rows = []
    everything = []
    with multiprocessing.Pool() as pool:
        for number, kind in enumerate(KINDS):
            first = options.first + number * options.instances  # so that each kind has data of its own
            runs = itertools.product([kind], PROBLEMS, range(first, first + options.instances))
            outcomes = pool.starmap(outcome, runs, 1)
            rows.append(summary(kind, outcomes))
            everything += outcomes
    rows.append(summary("all", everything))
    headers = (
        *("", "fits", "with no warning", "their intervals that hold the truth", "textbook intervals"),
        *("converged, but warned without cause", "those warnings"),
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
    gap = abs(result.stderr / standard_errors(peer.jac, peer.fun) - 1).max()
    return count, seconds, megabytes, result.fun / (2 * peer.cost) - 1, gap


def size(_: argparse.Namespace) -> None:
    with multiprocessing.Pool(1, maxtasksperchild=1) as pool:
        rows = pool.map(large, (10_000, 100_000), 1)
    headers = ("observations", "seconds", "peak MB", "above SciPy's minimum", "worst gap to SciPy's errors")
    print(tabulate(rows, headers, "github", floatfmt=(",", ".1f", ".0f", ".0e", ".1%")))


def main() -> None:
    parts = {"coverage": coverage, "size": size}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--instances", type=int, default=8, help="sets of data for each problem and kind")
    parser.add_argument("--first", type=int, default=1, help="the first instance; tuned on 101 and later")
    options = parser.parse_args()
    for part in options.parts or parts:
        parts[part](options)


if __name__ == "__main__":
    main()
