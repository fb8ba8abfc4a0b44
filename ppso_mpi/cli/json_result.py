"""A result as JSON."""

import dataclasses
from typing import Any

import numpy as np

from ppso_mpi.problem.variables import storable
from ppso_mpi.results.front import Front
from ppso_mpi.results.result import Result, strict


def as_json(result: Result) -> dict[str, Any]:
    """The fields but for `history`, in strict JSON: a number that is not finite is null."""
    fields = {each.name: getattr(result, each.name) for each in dataclasses.fields(result) if each.repr}
    if result.asynchronous:  # in lockstep, the same run gives the same text whatever the timing
        fields["busy"] = result.busy
    if result.residuals is not None:
        found = {name: getattr(result, name) for name in ("stderr", "intervals", "correlation", "groups")}
        fields |= {
            name: each.tolist() if isinstance(each, np.ndarray) else each for name, each in found.items()
        }
    if isinstance(result, Front):
        fields |= {"x": [_point(x) for x in result.x], "fun": result.fun.tolist()}
        return strict(fields | {"extremes": result.extremes, "balanced": result.balanced})
    return strict(fields | {"x": _point(result.x)})


def _point(x: Any) -> Any:
    if not isinstance(x, dict):
        return x.tolist()
    return {name: value if isinstance(value, dict) else storable(value) for name, value in x.items()}
