"""From where a run stands to its result, with a message that says what casts doubt on the answer."""

import dataclasses
import math
from typing import Any, NamedTuple

from ppso_mpi.algorithms.arithmetic import steady_arithmetic
from ppso_mpi.engine.front_archive import FrontArchive
from ppso_mpi.engine.search import Search
from ppso_mpi.engine.stop_rules import MESSAGES, Status
from ppso_mpi.problem.estimates import Estimate, Linearisation
from ppso_mpi.problem.uncertainty import Findings, assess
from ppso_mpi.results.front import shared_bounds, with_front
from ppso_mpi.results.result import Result, add_fit, on_bound_remark
from ppso_mpi.settings import Settings
from ppso_mpi.swarm.scores import Floats

_ONE_POINT = "One point is the best in every objective, so they may not conflict."


class Best(NamedTuple):
    point: Floats
    outputs: dict[str, Any]
    estimate: Estimate | None  # if the point was chosen by repeated evaluations
    series: Floats | None = None  # in a fit
    linearisations: list[Linearisation] | None = None
    front: FrontArchive | None = None  # merged. The point is then the least infeasible


def conclude(
    search: Search,
    settings: Settings,
    status: Status,
    reason: str,
    best: Best,
    with_history: bool = True,
    cause: str | None = None,
) -> Result:
    """`cause` replaces the usual words for the reason. With history, all ranks call this together."""
    problem, estimate = search.problem, best.estimate
    is_flat = status.highest == status.value and status.nfev - status.failures > 1 and not problem.goal.limits
    is_flat = is_flat and not (best.front and len(best.front.members) > 1)
    if estimate:
        status = dataclasses.replace(status, violation=estimate.violation, value=estimate.value)
    on_bound = problem.space.on_bound(best.point) if status.violation < math.inf else {}
    shortfall = _shortfall(status)
    if best.front:
        on_bound = shared_bounds(best.front, problem.space)
        shortfall = shortfall.replace(": x violates", f": x = {problem.show(best.point)} violates")
    misfit, findings = problem.goal.misfit, Findings(None, {}, [])
    if misfit and best.series is not None:
        with steady_arithmetic():
            findings = assess(misfit, problem.space, best.point, best.series, best.linearisations)
    sentences = [
        shortfall,
        cause or MESSAGES[reason].format(settings=settings),
        is_flat and "Every evaluation gave the same value, so the variables may not be reaching the program.",
        problem.traits.is_noisy and status.violation < math.inf and _noise_remark(estimate),
        on_bound_remark(on_bound).strip(),
        *findings.remarks,
        best.front and len(best.front.members) == 1 and status.nfev > 50 and _ONE_POINT,
        status.failures and not shortfall and f"{status.failures:,} of {status.nfev:,} evaluations failed.",
        status.first_failure and f"The first failure: {status.first_failure}",
    ]
    result = Result(
        x=problem.space.decode(best.point),
        fun=problem.goal.sign * status.value,
        nfev=status.nfev,
        nit=status.nit,
        success=not shortfall and reason not in ("interrupted", "error", "running"),
        message=" ".join(each for each in sentences if isinstance(each, str) and each),
        seed=search.swarms.plan.seed,
        stop_reason=reason,
        violation=status.violation,
        failures=status.failures,
        history=search.history.gather(problem.goal.sign) if with_history else {},
        outputs=dict(best.outputs),
        on_bound=on_bound,
        repeats=estimate.repeats if estimate else 1,
    )
    if misfit and best.series is not None:
        add_fit(
            result,
            problem.space,
            best.point,
            misfit.residuals(best.series),
            findings.covariance,
            findings.groups,
        )
    return with_front(result, best.front, problem.space) if best.front else result


def _noise_remark(estimate: Estimate | None) -> str:
    if estimate is None:
        return "The value is the best single draw, so it may be too hopeful."
    if estimate.repeats == 1:
        return "The value is that of one fresh evaluation of x."
    return (
        f"The value is the mean of {estimate.repeats:,} evaluations of x, "
        f"with a standard error of {estimate.error:.2g}."
    )


def _shortfall(status: Status) -> str:
    if status.nfev == 0:
        return "No step was completed."
    if status.failures == status.nfev:
        return f"All {status.nfev:,} evaluations failed."
    if status.violation == math.inf:
        return f"No finite value was found: all {status.nfev:,} evaluations gave NaN, infinity or an error."
    if status.violation > 0:
        return f"No feasible point was found: x violates the constraints least, by {status.violation:.6g}."
    return ""
