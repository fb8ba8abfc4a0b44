"""`sample` beside its peers, on the posteriors of posterior_problems.py, with equal budgets of model runs."""

import argparse
import itertools
import multiprocessing
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from posterior_problems import (
    BADLY_WRONG,
    JITTER_SHARE,
    PROBLEMS,
    QUANTILES,
    RIGHT,
    Problem,
    quantile_error,
    reference,
)
from scipy.special import ndtr
from tabulate import tabulate

import ppso_mpi

OURS = "sample"
BATCH = 64  # the runs in a round
DRAWS = 4000  # from a peer that can give any number
LEAST_LOG_DENSITY = -1e4  # in place of an overflow's
LIVE_POINTS = 64  # nautilus's default of 2,000 would spend the whole budget on the prior
NETWORKS = 1  # its default of 4 takes four times as long
VBMC_MOST_PARAMETERS = 4
VBMC_SECONDS = 45
PLAUSIBLE_QUANTILES = (0.16, 0.84)  # as PyVBMC advises

LEGEND = f"""\
Each cell has the runs that are right, and in brackets their median error. The error is the greatest of any
2.5%, 50% or 97.5% quantile, in widths of the reference's 95% interval. Right is at most {RIGHT}, and badly
wrong is above {BADLY_WRONG}. Own seconds are the processor's, less the model's.
"""
NOTES = {
    OURS: "from the bounds alone.",
    "linear": "the intervals of `fit`, from the bounds alone, cut off at the bounds. The error is inf if it "
    "gave none.",
    "emcee": f"{BATCH} walkers with differential evolution, less the first half of the chain. GIVEN the best "
    "fit and its covariance, to start from.",
    "nautilus": f"{LIVE_POINTS} live points and {NETWORKS} network, from the bounds alone, cut short.",
    "es-mda": f"{BATCH} members from the prior, and an ever stronger assimilation in each round. So few "
    "draws seldom give the tails to a tenth. GIVEN the true noise level.",
    "pyvbmc": f"stops by itself, or after {VBMC_SECONDS} s. GIVEN the best fit, its covariance and the size "
    "of any jitter.",
}


class Answer(NamedTuple):
    draws: np.ndarray | None  # in the variables' own units
    converged: bool = False


class Outcome(NamedTuple):
    method: str
    problem: str
    error: float
    converged: bool
    nfev: int
    own_seconds: float


class Target:
    """A problem whose runs are counted and timed. The peers see it in the prior's unit cube."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.count = len(problem.truth)
        self.nfev = 0
        self.seconds = 0.0
        self._low, self._high = self._coordinates(np.array([problem.low, problem.high]))

    def residuals(self, x: np.ndarray) -> np.ndarray:
        began = time.process_time()
        residuals = self.problem.residuals(x)
        self.nfev += 1
        self.seconds += time.process_time() - began
        return residuals

    def log_density(self, shares: np.ndarray) -> float:
        """Return the log density at a point of the unit cube. A point outside it costs no run."""
        if shares.min() < 0 or shares.max() > 1:
            return -np.inf
        residuals = self.residuals(self.points_at(shares))
        return float(np.fmax(-len(residuals) / 2 * np.log(residuals @ residuals), LEAST_LOG_DENSITY))

    def points_at(self, shares: np.ndarray) -> np.ndarray:
        coordinates = self._low + shares * (self._high - self._low)
        return np.where(self.problem.is_log, np.exp(coordinates), coordinates)

    def free_start(self, chance: np.random.Generator) -> np.ndarray:
        """Return points of the unit cube, from the Gaussian at the best fit. They cost no runs."""
        problem = self.problem
        best = problem.best_fit(problem.truth)
        x = np.sign(problem.truth) * np.exp(best.x)
        widths = self._high - self._low
        centre = (self._coordinates(x) - self._low) / widths
        jacobian = best.jac * widths / np.where(problem.is_log, 1, x)
        variance = 2 * best.cost / (len(problem.data) - self.count)
        prior_precision = 12 * np.eye(self.count)  # of a uniform density
        covariance = np.linalg.inv(jacobian.T @ jacobian / variance + prior_precision)
        shares = chance.multivariate_normal(centre, covariance, DRAWS)
        return shares[((shares > 0) & (shares < 1)).all(axis=1)]

    def _coordinates(self, points: np.ndarray) -> np.ndarray:
        return np.where(self.problem.is_log, np.log(abs(points)), points)


def by_sample(target: Target, budget: int, seed: int) -> Answer:
    bounds = target.problem.bounds
    posterior = ppso_mpi.sample(
        target.residuals, bounds, swarms=BATCH, particles=1, max_evals=budget, seed=seed
    )
    return Answer(posterior.draws, posterior.converged)


def by_linear_intervals(target: Target, budget: int, seed: int) -> Answer:
    """Return stand-ins for draws, whose quantiles are the fit and the ends of its intervals."""
    problem = target.problem
    result = ppso_mpi.fit(
        target.residuals, problem.bounds, swarms=BATCH, particles=1, max_evals=budget, seed=seed
    )
    if result.intervals is None:
        return Answer(None)
    lows = np.fmax(result.intervals[:, 0], problem.low)
    highs = np.fmin(result.intervals[:, 1], problem.high)
    shares = np.linspace(0, 1, DRAWS + 1)
    return Answer(np.transpose([np.interp(shares, QUANTILES, each) for each in zip(lows, result.x, highs)]))


def by_emcee(target: Target, budget: int, seed: int) -> Answer:
    import emcee

    start = target.free_start(np.random.default_rng(seed))[:BATCH]
    sampler = emcee.EnsembleSampler(BATCH, target.count, target.log_density, moves=emcee.moves.DEMove())
    sampler.random_state = np.random.RandomState(seed).get_state()
    for _ in sampler.sample(start, iterations=budget, skip_initial_state_check=True):
        if target.nfev >= budget:
            break
    return Answer(target.points_at(sampler.get_chain(discard=sampler.iteration // 2, flat=True)))


def by_nautilus(target: Target, budget: int, seed: int) -> Answer:
    import nautilus

    sampler = nautilus.Sampler(
        np.array,
        target.log_density,
        target.count,
        n_live=LIVE_POINTS,
        n_networks=NETWORKS,
        n_batch=BATCH,
        seed=seed,
    )
    sampler.run(n_like_max=budget)
    shares, log_weights, _ = sampler.posterior()
    weights = np.exp(log_weights - log_weights.max())
    drawn = np.random.default_rng(seed).choice(shares, DRAWS, p=weights / weights.sum())
    return Answer(target.points_at(drawn))


def by_es_mda(target: Target, budget: int, seed: int) -> Answer:
    """Return the last ensemble. It moves in the coordinates in which the prior is a standard Gaussian."""
    from iterative_ensemble_smoother import ESMDA

    def simulate(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the members that do not overflow, and their residuals in units of the noise."""
        points = target.points_at(ndtr(members))
        residuals = np.array([target.residuals(x) for x in points]) / target.problem.scatter
        is_finite = np.isfinite((residuals**2).sum(axis=1))
        return members[is_finite], residuals[is_finite]

    chance = np.random.default_rng(seed)
    assimilations = budget // BATCH  # fewer, of larger ensembles, did worse
    members, residuals = simulate(chance.normal(size=(BATCH, target.count)))
    # The noise is first inflated to the prior's misfit: equal steps would overshoot at once.
    inflations = np.geomspace(np.median((residuals**2).mean(axis=1)), 1, assimilations)
    ones = np.ones(residuals.shape[1])
    smoother = ESMDA(ones, 0 * ones, inflations, chance)
    for step in range(assimilations):
        if step:
            members, residuals = simulate(members)
        smoother.prepare_assimilation(Y=residuals.T, truncation=1.0)
        members = smoother.assimilate_batch(X=members.T).T
    return Answer(target.points_at(ndtr(members)))


def by_pyvbmc(target: Target, _: int, seed: int) -> Answer:
    from pyvbmc import VBMC

    problem = target.problem
    deadline = time.process_time() + VBMC_SECONDS

    def log_density(shares: np.ndarray) -> float | tuple[float, float]:
        if time.process_time() > deadline:
            raise TimeoutError
        value = target.log_density(shares.ravel())
        return (value, JITTER_SHARE * np.sqrt(len(problem.data))) if problem.has_jitter else value

    start = target.free_start(np.random.default_rng(seed))
    plausible = np.quantile(start, PLAUSIBLE_QUANTILES, axis=0)
    ones = np.ones(target.count)
    options = {"display": "off", "show_tips": False, "specify_target_noise": problem.has_jitter}
    vbmc = VBMC(log_density, start.mean(axis=0), 0 * ones, ones, *plausible, options=options, seed=seed)
    try:
        vbmc.optimize()
    except TimeoutError:
        print(f"pyvbmc ran out of time on {problem.name}, after {target.nfev} runs.", flush=True)
    return Answer(target.points_at(vbmc.vp.sample(DRAWS)[0]))


METHODS: dict[str, Callable[[Target, int, int], Answer]] = {
    OURS: by_sample,
    "linear": by_linear_intervals,
    "emcee": by_emcee,
    "nautilus": by_nautilus,
    "es-mda": by_es_mda,
    "pyvbmc": by_pyvbmc,
}


def outcome(method: str, name: str, rounds: int, seed: int) -> Outcome:
    warnings.simplefilter("ignore")
    target = Target(PROBLEMS[name])
    began = time.process_time()
    draws, converged = METHODS[method](target, BATCH * rounds, seed)
    own_seconds = time.process_time() - began - target.seconds
    error = np.inf if draws is None else quantile_error(draws, reference(name))
    return Outcome(method, name, error, converged, target.nfev, own_seconds)


def is_tried(method: str, name: str) -> bool:
    return method != "pyvbmc" or len(PROBLEMS[name].truth) <= VBMC_MOST_PARAMETERS


def out_of(flags: list[bool]) -> str:
    return f"{sum(flags)}/{len(flags)}"


def cell(outcomes: list[Outcome]) -> str:
    errors = [each.error for each in outcomes]
    return f"{out_of([error <= RIGHT for error in errors])} ({np.median(errors):.2f})" if errors else ""


def totals(outcomes: list[Outcome]) -> dict[str, str]:
    """Return the rows below one method's column."""
    rows = {
        "right": out_of([each.error <= RIGHT for each in outcomes]),
        "badly wrong": out_of([each.error > BADLY_WRONG for each in outcomes]),
        "mean runs": f"{np.mean([each.nfev for each in outcomes]):,.0f}",
        "mean own seconds": f"{np.mean([each.own_seconds for each in outcomes]):.1f}",
    }
    if outcomes[0].method == OURS:
        kinds = {"right": (-1, RIGHT), "wrong": (RIGHT, BADLY_WRONG), "badly wrong": (BADLY_WRONG, np.inf)}
        for kind, (least, most) in kinds.items():
            claims = [each.converged for each in outcomes if least < each.error <= most]
            rows[f"converged, of the {kind}"] = out_of(claims)
    return rows


def table(outcomes: list[Outcome], names: list[str]) -> str:
    labels = {name: f"{name} ({len(PROBLEMS[name].truth)})" for name in names}
    rows: dict[str, dict[str, str]] = {label: {} for label in labels.values()}
    for method in dict.fromkeys(each.method for each in outcomes):
        own = [each for each in outcomes if each.method == method]
        for name, label in labels.items():
            rows[label][method] = cell([each for each in own if each.problem == name])
        for label, text in totals(own).items():
            rows.setdefault(label, {})[method] = text
    lines = [{"problem (parameters)": label, **cells} for label, cells in rows.items()]
    return tabulate(lines, "keys", "github", disable_numparse=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    quick_methods = [method for method in METHODS if method != "pyvbmc"]
    parser.add_argument(
        "--methods", nargs="+", choices=METHODS, default=quick_methods, help="by default all but pyvbmc"
    )
    parser.add_argument("--rounds", nargs="+", type=int, default=[12, 25], help=f"of {BATCH} runs each")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS), metavar="NAME")
    parser.add_argument("--jobs", type=int, default=2, help="processes")
    options = parser.parse_args()
    pairs = [pair for pair in itertools.product(options.methods, options.problems) if is_tried(*pair)]
    seeds = range(1, options.seeds + 1)
    with multiprocessing.Pool(options.jobs) as pool:
        pool.map(reference, options.problems, 1)  # first, so that no two jobs make the same one
        for rounds in options.rounds:
            outcomes = pool.starmap(outcome, [(*pair, rounds, seed) for pair in pairs for seed in seeds], 1)
            print(f"{rounds} rounds of {BATCH} runs\n")
            print(table(outcomes, options.problems), end="\n\n", flush=True)
    print(LEGEND)
    for method in options.methods:
        print(f"- {method}: {NOTES[method]}")


if __name__ == "__main__":
    main()
