"""The objective against each variable, and which variables matter."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, PercentFormatter

from ppso_mpi.problem.variables import Choice, Integer, Variable
from ppso_mpi.readback.log_columns import Points
from ppso_mpi.report.canvas import BEST, FAILED, dots, drawable, focus, grid, legend, plain
from ppso_mpi.report.run_data import Run
from ppso_mpi.results.summaries import by_name
from ppso_mpi.swarm.scores import Floats

_MOST_PANELS, _MOST_BARS, _MOST_LABELS = 24, 20, 12


def shown_variables(run: Run) -> list[int]:
    """Those that matter most, if there is no room for all."""
    found = [each.shares for each in run.importances if each]
    order = sorted(run.free_variables, key=lambda j: -sum(each[j] for each in found))
    return sorted(order[: _MOST_PANELS // len(run.objectives)])


def _answer(run: Run) -> Points:
    result, space = run.result, run.space
    xs, values = (result.x, result.fun) if run.front else ([result.x], [[result.fun]])
    rows = [by_name(x).values() for x in xs]
    points = [
        [
            each.choices.index(value) if isinstance(each, Choice) else value
            for each, value in zip(space.variables, row)
        ]
        for row in rows
    ]
    return Points(np.array(points, dtype=float).reshape(-1, len(space)), drawable(values), np.zeros(len(xs)))


def _places(variable: Variable, column: Floats) -> Floats:
    """The points of one choice are spread sideways, so that they do not hide each other."""
    is_spread = isinstance(variable, Choice) and len(column) > 1
    return column + is_spread * np.random.default_rng(0).uniform(-0.2, 0.2, len(column))


def _label(axes: Any, name: str, variable: Variable) -> None:
    axes.set_xlabel(plain(name[:30]))
    if isinstance(variable, Choice):
        axes.set_xlim(-0.6, len(variable.choices) - 0.4)
        if len(variable.choices) <= _MOST_LABELS:
            labels = [plain(str(each)[:14]) for each in variable.choices]
            axes.set_xticks(range(len(labels)), labels, rotation=30 * (sum(map(len, labels)) > 22))
        return
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=isinstance(variable, Integer)))
    if getattr(variable, "log", False):
        axes.set_xscale("log")
        if variable.high >= 10 * variable.low:
            axes.xaxis.set_minor_formatter(NullFormatter())
    for bound in (variable.low, variable.high):
        axes.axvline(bound, color="0.6", linewidth=0.8, linestyle=":")


def variables(run: Run) -> Figure:
    shown, (points, values, violations), answer = shown_variables(run), run.points, _answer(run)
    count = len(shown) * len(run.objectives)
    columns = (
        len(shown) if run.front and len(shown) <= 6 else 2 if count == 4 else min(count, 3 + (count > 6))
    )
    figure, panels = grid(count, (10.4 / max(columns, 2), 2.5), columns)
    is_failed = ~np.isfinite(violations)
    for place, axes in enumerate(panels):
        k, j = place // len(shown), shown[place % len(shown)]
        variable = run.space.variables[j]
        x = _places(variable, points[:, j])
        dots(axes, x, values[:, k], violations)
        if is_failed.any():
            top = {"transform": axes.get_xaxis_transform(), "rasterized": True, "clip_on": False}
            axes.plot(
                x[is_failed], np.ones(is_failed.sum()), "|", color=FAILED, alpha=0.6, label="failed", **top
            )
        style = (
            {"marker": "o", "markersize": 3, "label": "front"}
            if run.front
            else {"marker": "*", "markersize": 12, "label": "answer"}
        )
        at = _places(variable, answer.points[:, j])
        axes.plot(
            at,
            answer.values[:, k],
            linestyle="",
            color=BEST,
            markeredgewidth=0,
            rasterized=len(at) > 300,
            **style,
        )
        focus(axes, np.append(values[:, k], answer.values[:, k]), run.signs[k], not run.front)
        _label(axes, run.space.names[j], variable)
        if place % columns == 0 or place % len(shown) == 0:
            axes.set_ylabel(plain(run.objectives[k]))
    legend(figure)
    return figure


def importance(run: Run) -> Figure:
    found = {name: each for name, each in zip(run.objectives, run.importances) if each}
    bars = min(len(run.free_variables), _MOST_BARS)
    figure, panels = grid(
        len(found), (10.4 / min(len(found), 3) if len(found) > 1 else 8.0, 0.3 + 0.27 * bars)
    )
    for axes, (name, each) in zip(panels, found.items()):
        shares = dict(list(each.shares.items())[:bars])
        axes.bar_label(axes.barh(range(bars), list(shares.values()), color=BEST), fmt="{:.0%}", padding=3)
        axes.set_yticks(range(bars), [plain(run.space.names[j][:30]) for j in shares])
        axes.set(xlabel=f"share of the variation in {plain(name)}", ylim=(bars - 0.4, -0.6))
        axes.xaxis.set_major_formatter(PercentFormatter(1.0, decimals=0))
        axes.margins(x=0.12)
        axes.grid(False)
    return figure
