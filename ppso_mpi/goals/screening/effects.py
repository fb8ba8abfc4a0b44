"""The elementary effects that a screening has measured, and what follows from them.

An *effect* is the change of a quantity when one variable moves, divided by the share of its range that it
moved. mu* is their mean size (Campolongo, Cariboni and Saltelli, 2007), and sigma their standard deviation.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.goals.goal import Goal
from ppso_mpi.goals.screening.design import value_range
from ppso_mpi.messages import listed
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.problem.search_space.variables import Choice
from ppso_mpi.results.result import Result
from ppso_mpi.results.warnings import ResultWarning
from ppso_mpi.swarm.scores import Floats

Statistics = dict[str, float]  # of one variable's effects on one quantity, as `Result.effects` has them

NEGLIGIBLE_SHARE = 0.05  # of the greatest mu*, under which a variable's whole interval must lie to be fixed
_FEWEST_LOOPS = 4  # with an effect of a variable, for a verdict on it
_OBJECTIVE = "objective"


def screened(
    result: Result, points: Floats, evaluations: Sequence[Evaluation | None], space: Space, goal: Goal
) -> tuple[Result, list[ResultWarning]]:
    """Return the result with the effects that these evaluations of the loops' points give, and any doubts."""
    names = [space.names[j] for j in space.free]
    moves = _moves(points, space)
    effects = {}
    quantities = _quantities(evaluations, goal)
    for quantity, values in quantities.items():
        by_loop = _effects_by_loop(values, moves)
        effects[quantity] = {
            name: _statistics(by_loop[:, :, k], values.shape[1]) for k, name in enumerate(names)
        }
    of_objective = next(iter(effects.values()))

    def in_form_of_x(key: str) -> Any:
        values = [of_objective[name][key] if name in of_objective else 0.0 for name in space.names]
        return dict(zip(space.names, values)) if space.named else np.array(values)

    objective_values = next(iter(quantities.values()))
    has_value = np.asarray(np.isfinite(objective_values).all(axis=1))
    partial = _partly_covered(points, moves, has_value, space)
    result = dataclasses.replace(
        result,
        mu_star=in_form_of_x("mu_star"),
        sigma=in_form_of_x("sigma"),
        effects=effects,
        fixable=[name for name in _fixable(effects, names) if name not in partial],
    )
    unsure = [name for name in names if of_objective[name]["loops"] < _FEWEST_LOOPS]
    warnings = []
    if unsure:
        advice = "Use more trajectories" + (
            "" if has_value.all() else ", or bounds within which the model runs"
        )
        text = f"Too few effects of {listed(unsure)} were measured to rank them. {advice}."
        warnings.append(ResultWarning("few_effects", text))
    if partial := [name for name in partial if name not in unsure]:
        text = (
            f"The effects of {listed(partial)} cover only part of the range, as no move to or from some "
            "levels gave values. Narrow the bounds to where the model runs."
        )
        warnings.append(ResultWarning("partial_range", text))
    return result, warnings


def _partly_covered(points: Floats, moves: Floats, has_value: NDArray[np.bool_], space: Space) -> list[str]:
    """Return the variables that have a level at neither end of any measured move."""
    has_value = has_value.reshape(moves.shape[:2])
    is_measured = has_value & np.roll(has_value, -1, axis=1)
    names = []
    for k, j in enumerate(space.free.tolist()):
        levels = points[:, j].reshape(is_measured.shape)
        is_its_move = is_measured & (moves[..., k] != 0)
        ends = np.append(levels[is_its_move], np.roll(levels, -1, axis=1)[is_its_move])
        if not np.isin(levels, ends).all():
            names.append(space.names[j])
    return names


def _quantities(evaluations: Sequence[Evaluation | None], goal: Goal) -> dict[str, Floats]:
    """Return the objectives and then the outputs, each with a row for each point. A missing one is NaN."""
    rows: list[dict[str, Any]] = []
    for evaluation in evaluations:
        row = {}
        if evaluation and math.isfinite(evaluation.fun):
            outputs = {
                f"outputs.{name}" if name == _OBJECTIVE else name: value
                for name, value in evaluation.outputs.items()
            }
            row = outputs if goal.value_names else {_OBJECTIVE: evaluation.fun, **outputs}
        rows.append(row)
    names = dict.fromkeys([*(goal.value_names or [_OBJECTIVE]), *(name for row in rows for name in row)])
    tables = {}
    for name in names:
        if name in (goal.settings.derived or ()) and name not in goal.value_names:
            continue  # it is an input
        length = max(np.size(row.get(name, 0.0)) for row in rows)
        table = np.full((len(rows), length), np.nan)
        for k, row in enumerate(rows):
            if name in row and np.size(row[name]) == length:
                table[k] = row[name]
        tables[name] = table
    return tables


def _moves(points: Floats, space: Space) -> Floats:
    """Return each point's move to the next of its loop, as shares of the free variables' ranges.

    The axes are the loops, their points and the variables. Any change of a choice counts as its whole range.
    """
    free = space.free
    coordinates = space.coordinates(points)[:, free].reshape(-1, 2 * len(free), len(free))
    moves = np.roll(coordinates, -1, axis=1) - coordinates
    for k, j in enumerate(free.tolist()):
        variable = space.variables[j]
        if isinstance(variable, Choice):
            moves[..., k] = np.sign(moves[..., k])
        else:
            low, high = value_range(variable)
            moves[..., k] /= high - low
    return moves


def _effects_by_loop(values: Floats, moves: Floats) -> Floats:
    """Return the effects, or NaN. The axes are the loops, their two trajectories and the variables.

    The effect on a vector is the root mean square of those on its entries.
    """
    loops, length, variables = moves.shape
    values = values.reshape(loops, length, -1)
    effects = np.full((loops, 2, variables), np.nan)
    with np.errstate(all="ignore"):
        changes = np.roll(values, -1, axis=1) - values
        loop, step, variable = np.nonzero(moves)
        slopes = changes[loop, step] / moves[loop, step, variable, None]
        sizes = slopes[:, 0] if slopes.shape[1] == 1 else np.sqrt((slopes**2).mean(axis=1))
    effects[loop, step // variables, variable] = np.where(np.isfinite(sizes), sizes, np.nan)
    return effects


def _statistics(effects: Floats, entries: int) -> Statistics:
    """Sum up one variable's effects on a quantity with this many entries. They have a row for each loop.

    The 95% interval of mu* is Student's, over the loops, since the two effects of one are not independent.
    """
    from scipy.special import stdtrit  # it is slow to import

    is_measured = ~np.isnan(effects)
    measured = effects[is_measured]
    loops = int(is_measured.any(axis=1).sum())
    statistics = dict.fromkeys(("mu_star", "low", "high", "mu", "sigma"), math.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        if loops > 0:
            statistics["mu_star"] = float(abs(measured).mean())
            statistics["mu"] = float(measured.mean()) if entries == 1 else math.nan
        if loops > 1:
            loop_means = np.nanmean(abs(effects[is_measured.any(axis=1)]), axis=1)
            half_width = float(stdtrit(loops - 1, 0.975) * loop_means.std(ddof=1) / math.sqrt(loops))
            statistics["low"] = max(statistics["mu_star"] - half_width, 0.0)
            statistics["high"] = statistics["mu_star"] + half_width
            statistics["sigma"] = float(measured.std(ddof=1))
    return statistics | {"count": len(measured), "loops": loops}


def _fixable(effects: dict[str, dict[str, Statistics]], names: list[str]) -> list[str]:
    """Return the variables that are shown to be negligible in every quantity that varies."""
    fixable = set(names)
    has_varied = False
    for of_quantity in effects.values():
        greatest = max((each["mu_star"] for each in of_quantity.values() if each["count"]), default=0.0)
        if greatest > 0:
            has_varied = True
            fixable &= {
                name
                for name, each in of_quantity.items()
                if each["loops"] >= _FEWEST_LOOPS and each["high"] < NEGLIGIBLE_SHARE * greatest
            }
    return [name for name in names if name in fixable and has_varied]
