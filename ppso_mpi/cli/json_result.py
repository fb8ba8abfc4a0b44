"""A result as JSON."""

import dataclasses
from typing import Any

import numpy as np

from ppso_mpi.problem.evaluation import Evaluation, to_record
from ppso_mpi.problem.search_space.variables import storable
from ppso_mpi.results.front import Front
from ppso_mpi.results.result import Result, strict

# The fields that only a fit has in its JSON.
FIT_FIELDS = ("stderr", "intervals", "correlation", "groups")
SURVEY_FIELDS = ("evaluations", "mu_star", "sigma", "effects", "fixable")


def as_json(result: Result) -> dict[str, Any]:
    """Return a result without its history, as strict JSON: a number that is not finite is null."""
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result) if field.repr}
    if result.asynchronous:  # in lockstep, the same run gives the same text whatever the timing
        fields["busy"] = result.busy
    if result.residuals is not None:
        for name in FIT_FIELDS:
            value = getattr(result, name)
            fields[name] = value.tolist() if isinstance(value, np.ndarray) else value
    if result.validation:
        fields["validation"] = result.validation
    if result.reused:
        fields["reused"] = result.reused
    fields |= _answer_fields(result) | _survey_fields(result)
    fields["warnings"] = [dataclasses.asdict(warning) for warning in result.warnings]
    return strict(fields)


def _answer_fields(result: Result) -> dict[str, Any]:
    """Return the fields whose form depends on whether the answer is one point or a front."""
    if isinstance(result, Front):
        return {
            "x": [_point(x) for x in result.x],
            "fun": result.fun.tolist(),
            "extremes": result.extremes,
            "balanced": result.balanced,
        }
    return {"x": _point(result.x)}


def _survey_fields(result: Result) -> dict[str, Any]:
    """Return the effects of a screening, or the evaluations of given points."""
    if result.effects is not None:
        of_objective = {"mu_star": _point(result.mu_star), "sigma": _point(result.sigma)}
        return of_objective | {"effects": result.effects, "fixable": result.fixable}
    if result.evaluations is None:
        return {}
    return {"evaluations": [evaluation_as_json(evaluation) for evaluation in result.evaluations]}


def evaluation_as_json(evaluation: Evaluation) -> dict[str, Any]:
    """Return an evaluation that is in the user's variables as plain data."""
    return to_record(evaluation) | {"x": _point(evaluation.x), "fun": np.array(evaluation.fun).tolist()}


def _point(x: Any) -> list[float] | dict[str, Any]:
    if not isinstance(x, dict):
        return x.tolist()
    # A choice that is a dict has been through `storable` already, on its way into a run file.
    return {name: value if isinstance(value, dict) else storable(value) for name, value in x.items()}
