"""Posteriors to test samplers on, their references, and how far some draws are from a reference.

Each density is a prior, which is uniform within the bounds or in the logarithm for a log variable, times
SSR^(-m/2) for m residuals. The references come from a long tempered MCMC that uses nothing of ppso_mpi. Run
this file to make them all ahead of time.
"""

import os
import time
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from regressions import REGRESSIONS, Regression, decays
from scipy.optimize import OptimizeResult, least_squares
from scipy.special import exprel

from ppso_mpi import Real

QUANTILES = (0.025, 0.5, 0.975)
RIGHT = 0.1  # the greatest `quantile_error` of draws that are right
BADLY_WRONG = 0.5
GAP_QUANTILES = (0.45, 0.55)
GAP_WIDTH = 0.25  # between those, in widths of the interval. A Gaussian has 0.06, and a uniform density 0.11

NEAR_FACTORS = (2, 5)  # how far one bound is from the truth
FAR_FACTORS = (8, 20)  # and the other
JITTER_SHARE = 0.1  # of the data's scatter

CACHE = Path(__file__).parent / ".references"
POWERS = np.array([1, 0.75, 0.55, 0.4])  # of the likelihood, for each tempered ensemble
WALKERS = 128  # in each ensemble
STEPS = 3000
BURN_IN_SHARE = 1 / 3
KEPT_STEPS = 160  # of each run
STRIDES = (0.03, 1.5)  # the range of the moves, in units of the best stride for a Gaussian
# The two runs start unlike each other, so that they cannot agree merely by staying where they began.
START_SPREADS = (0.01, 1)  # in standard errors
START_SHARES = (0.2, 0.9)  # of the walkers in the first mode, if there are two
AGREEMENT = 0.04


class Problem:
    """One posterior: a model, its data and its bounds.

    Args:
        name: The seed of the data and the bounds.
        regression: Its model must also take parameters of the shape (parameters, points, 1).
        log: Whether the variables are log variables, for all or for each.
        limits: Each variable's bounds. By default they are drawn, one near the truth and one far off.
        twin: If there are two modes, the map of points between them. It must be its own inverse, and keep
            volumes in the logarithms.
        has_amplitude: Whether the first parameter multiplies the curve. This helps the reference on a ridge.
        has_jitter: Whether `residuals` are rough. The reference is still that of the perfect solver.
        effort: How many times longer than usual the reference's chains must be.
    """

    def __init__(
        self,
        name: str,
        regression: Regression,
        log: bool | Sequence[bool],
        limits: Sequence[tuple[float, float]] | None = None,
        twin: Callable[[np.ndarray], np.ndarray] | None = None,
        has_amplitude: bool = False,
        has_jitter: bool = False,
        effort: int = 1,
    ) -> None:
        chance = np.random.default_rng(list(name.encode()))
        self.name = name
        self.model = regression.model
        self.truth = np.array(regression.truth, dtype=float)
        self.times = np.linspace(*regression.times)
        curve = self.model(self.truth, self.times)
        self.scatter = regression.noise * curve.std()
        self.data = curve + self.scatter * chance.normal(size=len(curve))
        self.is_log = np.broadcast_to(log, len(self.truth))
        self.low, self.high = np.transpose(limits or limits_around(self.truth, chance))
        self.starts = [self.truth] if twin is None else [self.truth, twin(self.truth)]
        self.twin = twin
        self.has_amplitude = has_amplitude
        self.has_jitter = has_jitter
        self.effort = effort

    @property
    def bounds(self) -> list[Real]:
        return [Real(*each) for each in zip(self.low.tolist(), self.high.tolist(), self.is_log.tolist())]

    def residuals(self, x: np.ndarray) -> np.ndarray:
        """Return the residuals that a sampler is given. Far from the mode, they may be infinite."""
        x = np.asarray(x, dtype=float)
        residuals = self.exact(x[None])[0]
        if not self.has_jitter:
            return residuals
        jitter = np.random.default_rng(zlib.crc32(x.tobytes())).normal(size=len(residuals))
        return residuals + JITTER_SHARE * self.scatter * jitter

    def exact(self, points: np.ndarray) -> np.ndarray:
        """Return a perfect solver's residuals, with a row for each row of points."""
        with np.errstate(all="ignore"):
            return self.model(points.T[:, :, None], self.times) - self.data

    def best_fit(self, start: np.ndarray) -> OptimizeResult:
        """Return SciPy's fit from a start. Its x and its Jacobian are in the logarithms of the magnitudes."""
        signs = np.sign(self.low)
        ends = np.sort(np.log(np.abs([self.low, self.high])), axis=0)
        first = np.log(abs(start)).clip(*ends)
        return least_squares(lambda logs: self.exact(signs * np.exp(logs)[None])[0], first, bounds=ends)


def limits_around(truth: np.ndarray, chance: np.random.Generator) -> np.ndarray:
    """Return a row of bounds for each parameter, with the near one on a side chosen by chance."""
    factors = np.column_stack([chance.uniform(*each, len(truth)) for each in (NEAR_FACTORS, FAR_FACTORS)])
    factors = chance.permuted(factors, axis=1)
    return np.sort(truth[:, None] * factors ** [-1, 1], axis=1)


def cubic_ratio(b: np.ndarray, t: np.ndarray) -> np.ndarray:
    above = b[0] + t * (b[1] + t * (b[2] + t * b[3]))
    below = 1 + t * (b[4] + t * (b[5] + t * b[6]))
    return above / below


def absorption(b: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Return a drug's concentration. The two rates can trade places, if the volume changes by their ratio."""
    uptake, clearance, volume = b
    return uptake / volume * t * np.exp(-clearance * t) * exprel((clearance - uptake) * t)


def flip_flop(points: np.ndarray) -> np.ndarray:
    """Return the other parameters that give the same `absorption`."""
    uptake, clearance, volume = points.T
    return np.transpose([clearance, uptake, volume * clearance / uptake])


def spectrum(b: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Return the sum of overlapping lines at 1, 2, 3 and so on, each with a height and a width."""
    lines = enumerate(zip(b[::2], b[1::2]), start=1)
    return sum(height / (1 + ((t - centre) / width) ** 2) for centre, (height, width) in lines)


def layers(b: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Return a blurred sounding of the resistance at each depth, from each layer's conductivity."""
    blur = np.exp(-((t - np.arange(len(b))[:, None]) ** 2))
    return np.tensordot(1 / b, blur, axes=(0, 0)).reshape(*b.shape[1:2], len(t))


SPECTRUM = (5, 0.3, 2, 0.45, 7, 0.25, 3, 0.5, 4, 0.35, 1.5, 0.4)
CONDUCTIVITIES = tuple(2 + np.sin(1.3 * np.arange(20)))

PROBLEMS = {
    problem.name: problem
    for problem in (
        # Thin, curved ridges
        Problem("thermistor", REGRESSIONS["thermistor"], log=(True, False, False), has_amplitude=True),
        Problem("shifted power", REGRESSIONS["shifted power"], log=False, has_amplitude=True),
        Problem(
            "three decays",
            Regression(decays, (0.3, 0.8, 0.7, 2.8, 1.3, 7.5), (0, 2.5, 30), 5e-4),
            log=True,
            # No rate can reach the next one's, so the terms cannot trade places.
            limits=[(0.03, 0.9), (0.06, 1.7), (0.25, 8), (0.3, 5.8), (0.1, 4), (3, 90)],
        ),
        # Few data, and so heavy tails
        Problem("quick saturation", REGRESSIONS["quick saturation"]._replace(noise=0.7), log=False),
        Problem("inhibition", REGRESSIONS["inhibition"], log=False),
        Problem("richards", REGRESSIONS["richards"], log=True, effort=4),
        # The true background is below its lower bound.
        Problem(
            "on a bound",
            Regression(lambda b, t: b[0] + decays(b[1:], t), (0.03, 3, 0.6), (0, 7, 25), 0.05),
            log=(False, True, True),
            limits=[(0.07, 0.6), (1.1, 40), (0.05, 1.9)],
        ),
        Problem(
            "equal modes",
            REGRESSIONS["two decays"],
            log=True,
            limits=[(0.6, 25), (0.16, 6.5)] * 2,
            twin=lambda points: np.roll(points, 2, axis=-1),
        ),
        # Both modes fit equally well, but one is wider in the volume, so they weigh 74 to 26.
        Problem(
            "unequal modes",
            Regression(absorption, (0.9, 0.3, 30), (0.25, 12, 24), 0.04),
            log=(True, True, False),
            limits=[(0.12, 5), (0.05, 2), (4, 150)],
            twin=flip_flop,
        ),
        Problem("jitter", REGRESSIONS["binding"], log=(False, True, False), has_jitter=True),
        Problem("rational", REGRESSIONS["mobility"]._replace(model=cubic_ratio), log=False),
        # The data give only the product of the first two.
        Problem(
            "product",
            Regression(lambda b, t: b[0] * b[1] * np.exp(-b[2] * t), (2, 3.5, 0.4), (0, 8, 20), 0.05),
            log=(False, False, True),
        ),
        Problem("spectrum", Regression(spectrum, SPECTRUM, (0, 7, 70), 0.1), log=(False, True) * 6),
        Problem("layers", Regression(layers, CONDUCTIVITIES, (-0.5, 19.5, 80), 0.15), log=True, effort=3),
    )
}


def quantile_error(draws: np.ndarray, reference: np.ndarray) -> float:
    """Return the greatest error of any 2.5%, 50% or 97.5% quantile, in widths of the reference's interval.

    Between two equal modes, the median jumps across the gap with the least change in their weights. So where
    the reference's median is in a gap, the error in the share of draws below the gap is counted instead.
    """
    expected = np.quantile(reference, QUANTILES, axis=0)
    widths = expected[-1] - expected[0]
    errors = abs(np.quantile(draws, QUANTILES, axis=0) - expected) / widths
    below, above = np.quantile(reference, GAP_QUANTILES, axis=0)
    middle = (below + above) / 2
    share_errors = abs((draws < middle).mean(axis=0) - (reference < middle).mean(axis=0))
    errors[1] = np.where(above - below > GAP_WIDTH * widths, share_errors, errors[1])
    return float(np.nan_to_num(errors, nan=np.inf).max())


class Chains:
    """Tempered ensembles of walkers, each of which moves along the difference of two others."""

    def __init__(self, problem: Problem, run: int) -> None:
        self.problem = problem
        self.chance = np.random.default_rng(run)
        modes = [self._around(start, START_SPREADS[run]) for start in problem.starts]
        is_in_first = self.chance.random((len(POWERS), WALKERS, 1)) < START_SHARES[run]
        self.points = np.where(is_in_first, modes[0], modes[-1])
        self.likelihoods = self._log_likelihoods(self.points)

    def draws(self) -> np.ndarray:
        """Run the chains, and return the draws of the untempered ensemble."""
        steps = STEPS * self.problem.effort
        kept_steps = set(np.linspace(BURN_IN_SHARE * steps, steps - 1, KEPT_STEPS, dtype=int))
        halves = (slice(WALKERS // 2), slice(WALKERS // 2, None))
        kept = []
        for step in range(steps):
            # Some ridges are straighter in the logarithms, and some in the variables' own units.
            in_logarithms = step % 2 == 0
            self._move(*halves, in_logarithms)
            self._move(*halves[::-1], in_logarithms)
            if self.problem.twin:
                self._jump()
            self._swap(step % (len(POWERS) - 1))
            if step in kept_steps:
                kept.append(self.points[0].copy())
        return np.concatenate(kept)

    def _around(self, start: np.ndarray, spread: float) -> np.ndarray:
        """Return a point for each walker, from the Gaussian at the nearest mode, within the bounds."""
        best = self.problem.best_fit(start)
        count = len(start)
        precision = best.jac.T @ best.jac / self.problem.scatter**2 + np.eye(count)  # the data may not say
        root = np.linalg.cholesky(np.linalg.inv(precision))
        points = np.full((len(POWERS), WALKERS, count), np.nan)
        while (is_outside := ~self._is_inside(points)).any():
            offsets = self.chance.normal(size=(is_outside.sum(), count)) @ root.T
            points[is_outside] = np.sign(start) * np.exp(best.x + spread * offsets)
        return points

    def _is_inside(self, points: np.ndarray) -> np.ndarray:
        return ((self.problem.low <= points) & (points <= self.problem.high)).all(axis=-1)

    def _log_likelihoods(self, points: np.ndarray) -> np.ndarray:
        is_inside = self._is_inside(points)
        residuals = self.problem.exact(points[is_inside])
        misfits = np.full(is_inside.shape, np.inf)
        misfits[is_inside] = np.einsum("ij,ij->i", residuals, residuals)
        return -len(self.problem.data) / 2 * np.log(misfits)

    def _move(self, movers: slice, guides: slice, in_logarithms: bool) -> None:
        """Make one Metropolis move of half the walkers, guided by the other half."""
        places = self._levelled(self.points, 1) if in_logarithms else self.points
        first, second = (self.chance.permutation(places[:, guides], axis=1) for _ in range(2))
        gaussian_best = 2.38 / np.sqrt(2 * places.shape[-1])
        strides = gaussian_best * np.exp(self.chance.uniform(*np.log(STRIDES), (*first.shape[:2], 1)))
        if in_logarithms:
            proposed = self._levelled(places[:, movers] * (first / second) ** strides, -1)
        else:
            proposed = places[:, movers] + strides * (first - second)
        self._offer(movers, proposed, in_logarithms)

    def _levelled(self, points: np.ndarray, direction: int) -> np.ndarray:
        """Return points with any amplitude changed to the height of the curve's middle, or with -1, back.

        The data fix that height, so the ridge is far straighter. In the logarithms it is a shear, which keeps
        volumes.
        """
        if not self.problem.has_amplitude:
            return points
        heights = self.problem.model(points.T, self.problem.times.mean()).T / points[..., 0]
        levelled = points.copy()
        levelled[..., 0] *= heights**direction
        return levelled

    def _jump(self) -> None:
        """Offer some walkers their places in the other mode."""
        # If all jumped, two equal modes would only trade their walkers, and keep the shares of the start.
        movers = slice(self.chance.integers(WALKERS), None)
        self._offer(movers, self.problem.twin(self.points[:, movers]), in_logarithms=True)

    def _offer(self, movers: slice, proposed: np.ndarray, in_logarithms: bool) -> None:
        """Move walkers to their proposed points, by Metropolis's rule."""
        points = self.points[:, movers]
        likelihoods = self.likelihoods[:, movers]
        proposed_likelihoods = self._log_likelihoods(proposed)
        # A log variable's prior is 1/x, and a move in the logarithms has the Jacobian x.
        exponents = int(in_logarithms) - self.problem.is_log
        prior_gains = np.log(abs(proposed / points)) @ exponents
        is_taken = self._accepts(POWERS[:, None] * (proposed_likelihoods - likelihoods) + prior_gains)
        points[is_taken] = proposed[is_taken]
        likelihoods[is_taken] = proposed_likelihoods[is_taken]

    def _swap(self, colder: int) -> None:
        """Offer each walker of one ensemble the place of its fellow in the next hotter one."""
        pair = slice(colder, colder + 2)
        cold, hot = self.likelihoods[pair]
        is_taken = self._accepts((POWERS[colder] - POWERS[colder + 1]) * (hot - cold))
        for each in (self.points[pair], self.likelihoods[pair]):
            each[:, is_taken] = each[::-1, is_taken]

    def _accepts(self, log_gains: np.ndarray) -> np.ndarray:
        return log_gains > -self.chance.exponential(size=log_gains.shape)


def reference(name: str) -> np.ndarray:
    """Return draws from a problem's exact posterior, in the variables' own units. They are made only once."""
    problem = PROBLEMS[name]
    settings = (problem.data, problem.low, problem.high, problem.is_log, POWERS, [STEPS * problem.effort])
    path = CACHE / f"{name.replace(' ', '-')}-{zlib.crc32(np.concatenate(settings).tobytes()):08x}.npy"
    if path.exists():
        return np.load(path)
    with np.errstate(all="ignore"):  # a wild proposal may overflow, and is then refused
        runs = [Chains(problem, run).draws() for run in range(2)]
    disagreement = quantile_error(*runs)
    if disagreement > AGREEMENT:
        raise RuntimeError(f"The two reference runs of {name} differ by {disagreement:.3f} of an interval.")
    draws = np.concatenate(runs)
    CACHE.mkdir(exist_ok=True)
    unfinished = path.with_suffix(f".{os.getpid()}.npy")  # another process must not read half a file
    np.save(unfinished, draws)
    unfinished.replace(path)
    return draws


def main() -> None:
    for name in PROBLEMS:
        began = time.perf_counter()
        draws = reference(name)
        disagreement = quantile_error(*np.split(draws, 2))
        print(f"{name}: the runs differ by {disagreement:.3f} ({time.perf_counter() - began:.0f} s)")


if __name__ == "__main__":
    main()
