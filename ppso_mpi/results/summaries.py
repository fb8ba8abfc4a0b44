"""A result's tables, as text. The terminal and the report's page show the same ones."""

import math
from typing import Any, NamedTuple

import numpy as np

from ppso_mpi.results.front import Front
from ppso_mpi.results.result import Result
from ppso_mpi.messages import short

_MOST_VARIABLES, _MOST_PAIRS = 40, 5


class Table(NamedTuple):
    headers: list[str]
    rows: list[list[str]]


def by_name(x: Any) -> dict[str, Any]:
    """A point, or anything else with an entry for each variable."""
    return x if isinstance(x, dict) else {f"x{j}": each for j, each in enumerate(x.tolist())}


def chosen_points(front: Front) -> Table:
    """A column for each extreme, and one for the balanced point."""
    chosen = {
        f"{'least' if front.objectives[name] == 'min' else 'most'} {name}": row
        for name, row in front.extremes.items()
    }
    chosen["balanced"] = front.balanced or 0
    xs = [by_name(front.x[row]) for row in chosen.values()]
    lines = [(name, front.fun[list(chosen.values()), k].tolist()) for k, name in enumerate(front.objectives)]
    lines += [(name, [x[name] for x in xs]) for name in list(xs[0])[:_MOST_VARIABLES]]
    lines += [(f"and {len(xs[0]) - _MOST_VARIABLES:,} more", [""] * len(xs))] * (len(xs[0]) > _MOST_VARIABLES)
    lines += [(name, [values[row] for row in chosen.values()]) for name, values in front.outputs.items()]
    return Table(["", *chosen], [[name, *map(short, values)] for name, values in lines])


def parameters(fit: Result) -> Table:
    errors, intervals = by_name(fit.stderr), by_name(fit.intervals)
    rows = [
        [name, short(x), f"{errors[name]:.3g}", " to ".join(map(short, intervals[name]))]
        for name, x in by_name(fit.x).items()
        if not math.isnan(intervals[name][0]) and errors[name]
    ]
    return Table(["", "value", "standard error", "95% interval"], rows)


def strong_correlations(fit: Result) -> list[str]:
    assert fit.correlation is not None
    names, strengths = list(by_name(fit.x)), np.triu(np.nan_to_num(abs(fit.correlation)), 1)
    pairs = zip(*np.unravel_index(np.argsort(-strengths, axis=None)[:_MOST_PAIRS], strengths.shape))
    return [
        f"{names[j]} and {names[k]}: {fit.correlation[j, k]:+.3f}" for j, k in pairs if strengths[j, k] >= 0.5
    ]


def observations(fit: Result) -> Table:
    rows = [
        [
            name,
            f"{each['count']:,}",
            f"{each['share']:.0%}",
            f"{each['rmse']:.4g}",
            f"{each['nse']:.4f}".replace("nan", ""),
        ]
        for name, each in fit.groups.items()
    ]
    return Table(["", "count", "share of misfit", "RMSE", "NSE"], rows)


def purpose(settings: dict[str, Any], variables: int) -> str:
    """What a stored run is to do."""
    problem = settings["problem"]
    goal = "maximise" if problem["maximize"] else "minimise"
    if problem.get("is_fit"):
        goal = f"fit, by {problem['metric'] or 'ssr'},"
    elif problem.get("objectives"):
        ways = {way: [name for name, own in problem["objectives"] if own == way] for way in ("min", "max")}
        goal = " and ".join(f"{way}imise {', '.join(names)}" for way, names in ways.items() if names) + " of"
    return f"{goal} {problem['objective']['name']} over {variables:,} variable{'s' * (variables > 1)}"


def method(settings: dict[str, Any], is_asynchronous: bool) -> str:
    plan = settings["plan"]
    sizes = f"{plan['swarms']} swarms x {plan['particles']} particles"
    return f"{settings['algorithm']['name']}, {sizes}" + ", asynchronous" * is_asynchronous
