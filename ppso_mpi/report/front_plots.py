"""A Pareto front: each objective against each other one."""

import itertools
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ppso_mpi.messages import short
from ppso_mpi.problem import dominance
from ppso_mpi.report.canvas import (
    BLUE,
    MOST_VECTOR_MARKS,
    RED,
    add_legend,
    draw_evaluations,
    drawable,
    escaped,
    grid,
)
from ppso_mpi.report.run_data import Run
from ppso_mpi.results.front import Front
from ppso_mpi.results.summaries import by_name
from ppso_mpi.swarm.scores import Ints

_MOST_POINTS = 2000  # a larger front is thinned
_MANY_PANELS = 10  # from this number on, panels are small and their labels short
_MOST_HOVER_LINES = 40
_LONGEST_HOVER_TEXT = 60  # characters of a name, and of a value


def draw_front(run: Run) -> Figure:
    """Draw a panel for each pair of objectives. With only two, the other evaluations are drawn as well."""
    front = run.front
    assert front is not None
    pairs = _objective_pairs(front)
    values = drawable(front.fun[_shown_rows(run, front)])
    balanced = drawable(front.fun[front.balanced])
    labels = _axis_labels(front, len(pairs))
    figure, panels = grid(len(pairs), _panel_size(len(pairs)))
    for axes, (across, up) in zip(panels, pairs):
        axes.plot(
            values[:, across],
            values[:, up],
            "o",
            color=BLUE,
            label="front",
            zorder=3,
            markersize=5 if len(pairs) == 1 else 3,
            markeredgewidth=0,
            rasterized=len(values) > MOST_VECTOR_MARKS,
        )
        axes.plot(balanced[across], balanced[up], "*", color=RED, markersize=14, label="balanced", zorder=4)
        axes.margins(0.07)
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())  # the front alone decides the view
        if len(pairs) == 1:
            evaluated = run.points
            draw_evaluations(axes, evaluated.values[:, across], evaluated.values[:, up], evaluated.violations)
        axes.set(xlabel=labels[across], ylabel=labels[up])
    add_legend(figure)
    return figure


def _shown_rows(run: Run, front: Front) -> Ints:
    """Return the rows of the front to draw. The balanced point is always among them."""
    thinned = dominance.thinned(front.fun * run.signs, _MOST_POINTS)
    return np.union1d(thinned, [front.balanced or 0])


def _objective_pairs(front: Front) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(len(front.objectives)), 2))


def _panel_size(panels: int) -> tuple[float, float]:
    if panels == 1:
        return 8.5, 4.8
    if panels < _MANY_PANELS:
        return 3.5, 3.0
    return 2.7, 2.3


def _axis_labels(front: Front, panels: int) -> list[str]:
    if panels >= _MANY_PANELS:
        return [escaped(name) for name in front.objectives]
    hints = {"min": "less is better", "max": "more is better"}
    return [f"{escaped(name)} ({hints[direction]})" for name, direction in front.objectives.items()]


def hover_points(run: Run, figure: Figure) -> dict[str, Any]:
    """Return what the page's script needs to describe the point under the mouse.

    `texts` has each point's description. `panels` has, for each panel, each point's position as shares of the
    figure's width and height, from the top left. Save the figure first, as that settles its layout.
    """
    front = run.front
    assert front is not None
    rows = _shown_rows(run, front)
    values = drawable(front.fun[rows])
    panels = []
    for axes, pair in zip(figure.axes, _objective_pairs(front)):
        data_to_figure = axes.transData + figure.transFigure.inverted()
        from_left, from_bottom = data_to_figure.transform(values[:, pair]).T
        panels.append(np.column_stack((from_left, 1 - from_bottom)))
    texts = [_hover_text(front, row) for row in rows.tolist()]
    return {"texts": texts, "panels": np.round(panels, 4).tolist()}


def _hover_text(front: Front, row: int) -> str:
    """Describe one point, with a line for each objective, variable and output."""
    objectives = zip(front.objectives, front.fun[row].tolist())
    variables = by_name(front.x[row]).items()
    outputs = ((name, column[row]) for name, column in front.outputs.items())
    shown = itertools.islice(itertools.chain(objectives, variables, outputs), _MOST_HOVER_LINES)
    lines = [f"{name[:_LONGEST_HOVER_TEXT]} = {short(value)[:_LONGEST_HOVER_TEXT]}" for name, value in shown]
    return "\n".join(lines)
