"""What a fit says besides its best point: standard errors, each group's share, and reasons for doubt."""

import math
from typing import Any, NamedTuple

import numpy as np

from ppso_mpi.messages import listed
from ppso_mpi.problem.estimates import Linearisation
from ppso_mpi.problem.misfit import SKETCH_LENGTH, Misfit
from ppso_mpi.problem.observations import Observations
from ppso_mpi.problem.space import Space
from ppso_mpi.problem.variables import Real
from ppso_mpi.swarm.scores import Floats, Ints

_STRONG_AUTOCORRELATION = 0.5


class Findings(NamedTuple):
    covariance: Floats | None
    groups: dict[str, dict[str, float]]
    remarks: list[str]


class _NoErrors(Exception):
    """Why there are no standard errors."""


def assess(
    misfit: Misfit, space: Space, point: Floats, series: Floats, nearby: list[Linearisation] | None
) -> Findings:
    """`nearby` has the Jacobians that the search kept, or is None if it takes none."""
    with np.errstate(all="ignore"):
        groups = _groups(misfit, series)
        try:
            covariance, remarks = _covariance(misfit, space, point, series, nearby)
        except _NoErrors as reason:
            return Findings(None, groups, [f"There are no standard errors: {reason}."])
    if bounded := list(space.on_bound(point)):
        remarks.append(f"The intervals do not allow for the bound that {listed(bounded)} sits on.")
    for name, group in (
        groups or {"": {"autocorrelation": _autocorrelation(series), "count": len(series)}}
    ).items():
        if (lag_1 := group["autocorrelation"]) > max(_STRONG_AUTOCORRELATION, 3 / math.sqrt(group["count"])):
            factor = min(math.sqrt((1 + lag_1) / max(1 - lag_1, 1e-9)), math.sqrt(group["count"]))
            remarks.append(
                f"The residuals{name and f' of {name}'} are strongly autocorrelated ({lag_1:.2f}), so the "
                f"intervals may be about {factor:.1f} times too narrow."
            )
    return Findings(covariance, groups, remarks)


def _groups(misfit: Misfit, series: Floats) -> dict[str, dict[str, float]]:
    if not misfit.groups:
        return {}
    squares = misfit.terms(series) ** 2
    ends = np.cumsum([len(each.measured) + 2 * (misfit.metric == "kge") for each in misfit.groups])
    shares = (float(each.sum() / squares.sum()) for each in np.split(squares, ends[:-1]))
    return {
        each.name: {"share": share, **_skill(each, own)}
        for (each, own), share in zip(misfit.split(series), shares)
    }


def _skill(group: Observations, simulated: Floats) -> dict[str, float]:
    """RMSE and NSE are of the values as measured, with no weights and no logarithm."""
    squares, spread = ((simulated - group.measured) ** 2).sum(), len(simulated) * group.measured.var()
    residuals = group.weights * (group.compared(simulated) - group.compared(group.measured))
    is_ordered = group.at is None or group.at.dtype.kind == "f"
    return {
        "count": len(simulated),
        "rmse": math.sqrt(squares / len(simulated)),
        "nse": float(1 - squares / spread) if spread else math.nan,
        "autocorrelation": _autocorrelation(residuals) if is_ordered else math.nan,
    }


def _autocorrelation(residuals: Floats) -> float:
    with np.errstate(all="ignore"):
        centred = residuals - residuals.mean()
        return float((centred[1:] * centred[:-1]).sum() / (centred**2).sum())


def real_variables(space: Space) -> Ints:
    return np.flatnonzero((space.low < space.high) & ~space.discrete)


def _variance(misfit: Misfit, series: Floats, freedom: int) -> float:
    """What multiplies the inverse of J'J. For a robust loss, by Huber's formula for an M-estimate."""
    if misfit.loss == "squares":
        return float((misfit.terms(series) ** 2).sum() / freedom)
    residuals = misfit.residuals(series)
    (rho, first, second), z = misfit.rho(residuals), (residuals / misfit.loss_scale) ** 2
    damping = np.where(rho > 0, first**2 * z / rho, 1.0).mean()  # of J'J, by the loss
    return float(((first * residuals) ** 2).sum() / freedom / (first + 2 * z * second).mean() ** 2 * damping)


def _covariance(
    misfit: Misfit, space: Space, point: Floats, series: Floats, nearby: list[Linearisation] | None
) -> tuple[Floats, list[str]]:
    real, count = real_variables(space), len(series)
    if misfit.metric == "kge":
        raise _NoErrors("KGE is not a sum of squares")
    if not len(real):
        raise _NoErrors("no variable is real")
    if count <= len(real):
        raise _NoErrors(
            f"{count} residual{'s' * (count > 1)} cannot show the scatter around {len(real)} parameters"
        )
    if nearby is None:
        raise _NoErrors("only auto measures the Jacobian, with its refiner and up to 500 variables")
    variance, here = _variance(misfit, series, count - len(real)), space.coordinates(point[None])[0]
    linear = _nearest(nearby, space, here, variance)
    inverse, is_lost = _inverse(linear)
    if count > SKETCH_LENGTH:  # the inverse of a sketched matrix is too large on average
        inverse *= 1 - len(real) / SKETCH_LENGTH
    slopes = np.where(space.linear[real], 1.0, point[real])  # of a variable by its logarithm
    block = variance * inverse * np.outer(slopes, slopes)
    is_vague = is_lost | (2 * np.sqrt(variance * inverse.diagonal()) > (space.high - space.low)[real])
    block[is_lost], block[:, is_lost] = math.nan, math.nan
    block[is_lost, is_lost] = math.inf
    covariance = np.zeros((len(space), len(space)))
    covariance[np.ix_(real, real)] = block
    covariance[space.discrete], covariance[:, space.discrete] = math.nan, math.nan
    remarks = []
    if is_vague.any():
        names = listed([space.names[j] for j in real[is_vague]], 10)
        remarks.append(f"The data cannot determine {names}: other values fit about as well.")
    is_inside = np.array([space.names[j] not in space.on_bound(point) for j in real]) & ~is_lost
    gradient = linear.factor[:, is_inside], linear.offset + linear.factor @ (here - linear.coordinates)[real]
    move = np.linalg.lstsq(*gradient)[0] if is_inside.any() else np.zeros(0)
    is_far = len(move) and abs(move / (space.high - space.low)[real][is_inside]).max() > 1e-4
    if is_far and ((gradient[0] @ move) ** 2).sum() > variance:
        remarks.append(
            "This is not yet a minimum, or a constraint holds it back, so the intervals are rough."
        )
    return covariance, remarks


def _nearest(nearby: list[Linearisation], space: Space, here: Floats, variance: float) -> Linearisation:
    """It must have been measured within a standard error or so, and with the same discrete values."""
    for each in sorted(
        nearby, key=lambda each: np.linalg.norm(each.factor @ (here - each.coordinates)[each.variables])
    ):
        move = (here - each.coordinates)[each.variables]
        shares = abs(move / (space.high - space.low)[each.variables]).max()
        is_close = shares < 1e-3 or (shares < 0.03 and ((each.factor @ move) ** 2).sum() <= 2 * variance)
        if is_close and (space.snap_to_valid(each.coordinates[None])[0] == here)[space.discrete].all():
            return each
    raise _NoErrors("the run ended before it had settled on a minimum. Resume it with more evaluations")


def _inverse(linear: Linearisation) -> tuple[Floats, Any]:
    """Of J'J, and which variables take part in a direction that the Jacobian's own error could hide."""
    lengths = np.linalg.norm(linear.factor, axis=0)
    lengths[(lengths == 0) | (linear.errors > 0.3)] = math.inf
    _, sizes, directions = np.linalg.svd(linear.factor / lengths)
    is_hidden = sizes <= 2 * np.linalg.norm(directions * linear.errors.clip(1e-12, 1), axis=1)
    is_lost = np.linalg.norm(directions[is_hidden], axis=0) > 0.03
    roots = directions[~is_hidden] / sizes[~is_hidden, None] / lengths
    return roots.T @ roots, is_lost


def intervals(space: Space, point: Floats, covariance: Floats, count: int) -> Floats:
    """At 95%, by Student's t. A log-scaled variable's is symmetric in its logarithm."""
    from scipy.special import stdtrit  # it is slow to import

    reach = stdtrit(count - len(real_variables(space)), 0.975) * np.sqrt(covariance.diagonal())
    ends = point[:, None] + np.outer(reach, (-1, 1))
    with np.errstate(over="ignore"):
        for j, each in enumerate(space.variables):
            if isinstance(each, Real) and each.log:
                ends[j] = point[j] * np.exp(np.array((-1, 1)) * reach[j] / point[j])
            elif not isinstance(each, Real):
                ends[j] = math.nan
    return ends
