"""A result as JSON."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from ppso_mpi.problem.evaluation import Evaluation, to_record
from ppso_mpi.problem.search_space.variables import storable
from ppso_mpi.results import surveys
from ppso_mpi.results.front import Front
from ppso_mpi.results.posterior import Posterior
from ppso_mpi.results.result import Result, strict

# The fields that only a fit has in its JSON.
FIT_FIELDS = ("stderr", "intervals", "correlation", "groups")
SURVEY_FIELDS = ("evaluations", "quantiles", "mu_star", "sigma", "effects", "fixable")
# Those of a posterior that sum up its draws, and those that have an entry for each draw.
POSTERIOR_FIELDS = ("medians", "narrowing", "output_bands")
DRAW_FIELDS = ("draws", "noise")


def as_json(result: Result) -> dict[str, Any]:
    """Return a result without its history, as strict JSON: a number that is not finite is null."""
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result) if field.repr}
    if result.asynchronous:  # in lockstep, the same run gives the same text whatever the timing
        fields["busy"] = result.busy
    if isinstance(result, Posterior):
        fields["draw_count"] = result.draw_count
        fields |= _plain_fields(result, (*FIT_FIELDS, *POSTERIOR_FIELDS, *DRAW_FIELDS))
    elif result.residuals is not None:
        fields |= _plain_fields(result, FIT_FIELDS)
    if result.validation:
        fields["validation"] = result.validation
    if result.reused:
        fields["reused"] = result.reused
    fields |= _answer_fields(result) | _survey_fields(result)
    fields["warnings"] = [dataclasses.asdict(warning) for warning in result.warnings]
    return strict(fields)


def _plain_fields(result: Result, names: Iterable[str]) -> dict[str, Any]:
    return {name: _without_arrays(getattr(result, name)) for name in names}


def _without_arrays(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_arrays(item) for key, item in value.items()}
    return value.tolist() if isinstance(value, np.ndarray) else value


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
    fields: dict[str, Any] = {"evaluations": [evaluation_as_json(each) for each in result.evaluations]}
    if surveys.has_quantiles(result):
        fields["quantiles"] = surveys.quantiles(result)
    return fields


def evaluation_as_json(evaluation: Evaluation) -> dict[str, Any]:
    """Return an evaluation that is in the user's variables as plain data."""
    return to_record(evaluation) | {"x": _point(evaluation.x), "fun": np.array(evaluation.fun).tolist()}


def _point(x: Any) -> list[float] | dict[str, Any]:
    if not isinstance(x, dict):
        return x.tolist()
    # A choice that is a dict has been through `storable` already, on its way into a run file.
    return {name: value if isinstance(value, dict) else storable(value) for name, value in x.items()}
