"""Whether a run was still improving when it ended, as its late evaluations show."""

import math
from typing import NamedTuple

import numpy as np

from ppso_mpi.messages import short
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.results.result import Result
from ppso_mpi.results.warnings import ResultWarning
from ppso_mpi.swarm.scores import Floats, Ints

EARLY_SHARE = 0.8  # of the evaluations; a gain after these means that the run has not settled

# What counts as a gain in the remaining, late evaluations.
_HYPERVOLUME_GAIN = 0.01  # as a share of the latest hypervolume
_GAIN_OF_VALUE = 1e-3  # as a share of the best value
_GAIN_OF_TOTAL = 0.01  # as a share of all that the run has gained
# A value that falls towards 0 gains a share of itself for ever. So this share of the total gain never counts,
_NEGLIGIBLE_GAIN_OF_TOTAL = 1e-9
_MOST_NEGLIGIBLE_GAIN = 1e-6  # up to this much, since the first value may have been a huge penalty
_LEAST_GAIN_AFTER_REUSE = 1e-6  # as a share of the best value
_NOISE_DEVIATIONS = 3  # a lesser gain of a noisy run's best draw may be luck

# With less than any of these since the last gain, the lack of another says little.
_IDLE_EVALUATIONS_PER_VARIABLE = 10
_IDLE_STEPS = 3
_IDLE_SHARE_OF_BRIEF_RUN = 0.5  # which is one with fewer than this many evaluations for each variable,
_BRIEF_RUN = 50
_BRIEF_STEPS = 20  # or fewer steps than this

# These ends are the user's own test of convergence, or leave nothing to try.
_SETTLED_ENDS = {
    "exhausted": "It had run out of new points to try.",
    "target": "It had reached its target.",
    "patience": "It had run out of patience.",
}


class Trend(NamedTuple):
    """Whether more evaluations would help, with the evidence in a sentence."""

    evidence: str
    code: str | None = None  # that of the warning, if there is cause for one

    def warnings(self) -> list[ResultWarning]:
        """Return the warning, if there is cause for one."""
        if self.code is None:
            return []
        opening = "It was still improving." if self.code == "still_improving" else "It may not have settled."
        return [ResultWarning(self.code, f"{opening} {self.evidence} More evaluations may well help.")]


class Curve(NamedTuple):
    """A run's progress, as columns of equal length."""

    evaluations: Floats
    values: Floats  # the best feasible value so far, or a front's hypervolume; NaN while there is none


def history_curve(result: Result) -> Curve:
    """Return the best feasible value at each recorded step."""
    history = result.history
    is_feasible = history["violation"].min(axis=1, initial=math.inf) == 0
    # The history also counts the repeats that were looked up, so it is scaled to end at the true count.
    proposed = history["evaluations"].sum(axis=1)
    evaluations = proposed * result.nfev / max(proposed.max(initial=0), 1)
    return Curve(evaluations, np.where(is_feasible, history["fun"], math.nan))


def of_value(result: Result, curve: Curve, space: Space, noise: float = 0.0, name: str = "value") -> Trend:
    """Judge a run that seeks one point.

    `noise` is the standard deviation of a value, if it is known. `name` is that of the curve's values.
    """
    early_rows = _early_rows(curve)
    if foregone := _foregone(result, early_rows):
        return foregone
    row = int(early_rows[-1])
    counts, values = curve
    before = values[row].item()
    latest = values[-1].item()
    if short(before) == short(latest):
        evidence = f"The best {name} kept its first six digits in {_period(curve, row)}."
    else:
        evidence = f"The best {name} went from {short(before)} to {short(latest)} in {_period(curve, row)}."

    first = values[~np.isnan(values)][0].item()
    least_gain = _least_gain(first, latest)
    if result.reused:  # most of the gain may have come before this run
        least_gain = max(least_gain, _LEAST_GAIN_AFTER_REUSE * abs(latest))
    if noise > 0:
        least_gain = max(least_gain, _NOISE_DEVIATIONS * noise)
    with np.errstate(over="ignore"):
        is_final_value = abs(values - latest) <= least_gain
    if not is_final_value[row]:
        return Trend(evidence, "still_improving")
    return _unless_short(evidence, counts[-1] - counts[is_final_value.argmax()], result, space)


def of_front(result: Result, curve: Curve, space: Space) -> Trend:
    """Judge a run that seeks a front. The curve's values are shares of the latest hypervolume."""
    early_rows = _early_rows(curve)
    if foregone := _foregone(result, early_rows):
        return foregone
    row = int(early_rows[-1])
    counts, values = curve
    gain = max(values[-1] - values[row], 0)
    evidence = f"The front's hypervolume grew by {gain:.1%} in {_period(curve, row)}."
    if gain > _HYPERVOLUME_GAIN:
        return Trend(evidence, "still_improving")
    return _unless_short(evidence, counts[-1] - counts[row], result, space)


def _foregone(result: Result, early_rows: Ints) -> Trend | None:
    """Return the verdict, if the run's late gains have no bearing on it."""
    if result.stop_reason in _SETTLED_ENDS:
        return Trend(_SETTLED_ENDS[result.stop_reason])
    if result.nfev == 0:
        return Trend("It has made no evaluation of its own.", "short_run")
    if not len(early_rows):
        return Trend("It has too few steps with a feasible value to tell.", "short_run")
    return None


def _early_rows(curve: Curve) -> Ints:
    counts, values = curve
    return np.flatnonzero((counts <= EARLY_SHARE * counts.max(initial=0)) & ~np.isnan(values))


def _period(curve: Curve, row: int) -> str:
    total = curve.evaluations[-1]
    return f"the last {round(total - curve.evaluations[row]):,} of {round(total):,} evaluations"


def _least_gain(first: float, latest: float) -> float:
    """Return the gain that matters, in a run whose best value has gone from `first` to `latest`."""
    total_gain = abs(latest - first)
    negligible = min(_NEGLIGIBLE_GAIN_OF_TOTAL * total_gain, _MOST_NEGLIGIBLE_GAIN)
    # The first suits a value that falls towards 0, and the second one with a large offset.
    return min(max(_GAIN_OF_VALUE * abs(latest), negligible), _GAIN_OF_TOTAL * total_gain)


def _unless_short(evidence: str, idle_evaluations: float, result: Result, space: Space) -> Trend:
    """Return the verdict on a run that has gained nothing in this many evaluations."""
    free_variables = len(space.free)
    step_cost = result.nfev / max(result.nit, 1)
    needed = max(_IDLE_EVALUATIONS_PER_VARIABLE * free_variables, _IDLE_STEPS * step_cost)
    if result.nfev < _BRIEF_RUN * free_variables or result.nit < _BRIEF_STEPS:
        needed = max(needed, _IDLE_SHARE_OF_BRIEF_RUN * result.nfev)
    if idle_evaluations < needed:
        return Trend(f"{evidence} Those are too few to tell.", "short_run")
    return Trend(evidence)
