"""How well a fit matches each group of observations, and whether its residuals are independent."""

import math

import numpy as np

from ppso_mpi.problem.misfit import KGE_EXTRA_TERMS, Misfit
from ppso_mpi.problem.observations import Observations
from ppso_mpi.results.warnings import ResultWarning
from ppso_mpi.swarm.scores import Floats

GroupStatistics = dict[str, dict[str, float]]  # as `Result.groups` has them

_STRONG_AUTOCORRELATION = 0.5
_CHANCE_LIMIT = 3  # standard errors. That of the autocorrelation of n independent values is 1 / sqrt(n)


def group_statistics(misfit: Misfit, series: Floats) -> GroupStatistics:
    """Return each group's share of the misfit, and its skill. A Python function has no groups."""
    if not misfit.groups:
        return {}
    squares = misfit.terms(series) ** 2
    extra_terms = KGE_EXTRA_TERMS if misfit.metric == "kge" else 0
    ends = np.cumsum([len(group.measured) + extra_terms for group in misfit.groups])
    statistics = {}
    for (group, simulated), own_squares in zip(misfit.split(series), np.split(squares, ends[:-1])):
        share = float(own_squares.sum() / squares.sum())
        statistics[group.name] = {"share": share, **_skill(group, simulated)}
    return statistics


def _skill(group: Observations, simulated: Floats) -> dict[str, float]:
    """Return a group's statistics. RMSE and NSE are of the values as measured: no weights, no logarithm."""
    count = len(simulated)
    squared_error = ((simulated - group.measured) ** 2).sum()
    squared_spread = count * group.measured.var()
    is_ordered = group.at is None or group.at.dtype.kind == "f"  # labels have no order
    return {
        "count": count,
        "rmse": math.sqrt(squared_error / count),
        "nse": float(1 - squared_error / squared_spread) if squared_spread else math.nan,
        "autocorrelation": _autocorrelation(group.residuals(simulated)) if is_ordered else math.nan,
    }


def _autocorrelation(residuals: Floats) -> float:
    """Return the correlation of each residual with the next."""
    centred = residuals - residuals.mean()
    return float((centred[1:] * centred[:-1]).sum() / (centred**2).sum())


def autocorrelation_warnings(groups: GroupStatistics, series: Floats) -> list[ResultWarning]:
    """Return a warning for each group whose residuals follow each other, or for the series if it has none."""
    if not groups:
        return _warn_if_strong("The residuals", _autocorrelation(series), len(series))
    warnings = []
    for name, group in groups.items():
        warnings += _warn_if_strong(f"The residuals of {name}", group["autocorrelation"], group["count"])
    return warnings


def _warn_if_strong(subject: str, autocorrelation: float, count: float) -> list[ResultWarning]:
    if not autocorrelation > max(_STRONG_AUTOCORRELATION, _CHANCE_LIMIT / math.sqrt(count)):
        return []
    # AR(1) errors raise the variance of a mean by (1 + r) / (1 - r), and at worst n values count as one.
    inflation = (1 + autocorrelation) / max(1 - autocorrelation, 1e-9)
    factor = math.sqrt(min(inflation, count))
    text = (
        f"{subject} are strongly autocorrelated ({autocorrelation:.2f}), so the intervals may be about "
        f"{factor:.1f} times too narrow."
    )
    return [ResultWarning("autocorrelated", text)]
