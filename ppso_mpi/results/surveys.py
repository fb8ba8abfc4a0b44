"""The tables of a survey's result, as text: its points, or the effects of a screening."""

import math

import numpy as np

from ppso_mpi.messages import listed, short
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.results.front import Front
from ppso_mpi.results.result import Result
from ppso_mpi.results.summaries import Table, by_name

_MOST_COLUMNS = 12  # of variables, and of outputs
_MOST_QUANTITIES = 9
_MOST_VARIABLES = 200


def points(result: Result, most: int) -> Table:
    """Tabulate the first points with their values and outputs. A single point has a row for each of those."""
    evaluations = (result.evaluations or [])[:most]
    cells = [_cells(evaluation, result) for evaluation in evaluations]
    names = list(dict.fromkeys(name for row in cells for name in row))
    if len(result.evaluations or ()) == 1:
        return Table(["", "at the point"], [[name, cells[0][name]] for name in names])
    rows = [
        [str(each.number), *(row.get(name, "") for name in names)] for each, row in zip(evaluations, cells)
    ]
    if more := len(result.evaluations or ()) - len(evaluations):
        rows.append([f"and {more:,} more"])
    return Table(["", *names], rows)


def _cells(evaluation: Evaluation, result: Result) -> dict[str, str]:
    """Return an evaluation's variables, value and outputs by their headings."""
    most = _MOST_COLUMNS if len(result.evaluations or ()) > 1 else _MOST_VARIABLES
    cells = {name: short(value) for name, value in list(by_name(evaluation.x).items())[:most]}
    others = dict(list(evaluation.outputs.items())[:most])
    if not isinstance(result, Front) and np.ndim(evaluation.fun) == 0:  # else it is among the outputs
        others = {"objective": evaluation.fun, **others}
    if evaluation.error:
        others = {"remark": "failed"}
    elif evaluation.is_barred:
        others = {"remark": "not run"}
    elif 0 < evaluation.violation < math.inf:
        others["remark"] = "infeasible"
    return cells | {
        f"outputs.{name}" if name in cells else name: short(value) for name, value in others.items()
    }


def ranking(screening: Result) -> list[str]:
    """Return the screened variables, from the greatest effect on the objective to the least."""
    assert screening.effects is not None
    of_objective = next(iter(screening.effects.values()))
    return sorted(of_objective, key=lambda name: -np.nan_to_num(of_objective[name]["mu_star"], nan=-1.0))


def quantities_to_show(screening: Result) -> list[str]:
    """Return the objective and the first of the outputs."""
    return list(screening.effects or ())[:_MOST_QUANTITIES]


def effects(screening: Result) -> Table:
    """Tabulate each variable's effects on the objective, and its mu* on the first outputs."""
    assert screening.effects is not None
    objective, *outputs = quantities_to_show(screening)
    names = ranking(screening)
    rows = []
    for name in names[:_MOST_VARIABLES]:
        own = screening.effects[objective][name]
        interval = "" if math.isnan(own["low"]) else f"{_number(own['low'])} to {_number(own['high'])}"
        on_outputs = [_number(screening.effects[output][name]["mu_star"]) for output in outputs]
        rows.append([name, _number(own["mu_star"]), interval, _number(own["sigma"]), *on_outputs])
    if len(names) > _MOST_VARIABLES:
        rows.append([f"and {len(names) - _MOST_VARIABLES:,} more"])
    return Table(
        ["", f"mu* of {objective}", "95% interval", "sigma", *(f"of {name}" for name in outputs)], rows
    )


def _number(value: float) -> str:
    return "unknown" if math.isnan(value) else f"{value:.3g}"


def fixable(screening: Result) -> str:
    """Say which variables could be fixed."""
    if not screening.fixable:
        return "none is shown to be negligible"
    return f"{listed(screening.fixable, _MOST_VARIABLES)}: each is negligible within these bounds"
