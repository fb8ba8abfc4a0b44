"""A Pareto front: each objective against each other one."""

import itertools
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ppso_mpi.messages import short
from ppso_mpi.problem import dominance
from ppso_mpi.report.canvas import BEST, FAILED, dots, drawable, grid, legend, plain
from ppso_mpi.report.run_data import Run
from ppso_mpi.results.front import Front
from ppso_mpi.results.summaries import by_name
from ppso_mpi.swarm.scores import Ints

_MOST_POINTS, _MOST_LINES = 2000, 40


def _shown(run: Run, front: Front) -> Ints:
    return np.union1d(dominance.thinned(front.fun * run.signs, _MOST_POINTS), [front.balanced or 0])


def _pairs(front: Front) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(len(front.objectives)), 2))


def pareto_front(run: Run) -> Figure:
    front = run.front
    assert front is not None
    pairs, values = _pairs(front), drawable(front.fun[_shown(run, front)])
    figure, panels = grid(
        len(pairs), (8.5, 4.8) if len(pairs) == 1 else (3.5, 3.0) if len(pairs) < 10 else (2.7, 2.3)
    )
    labels = [
        f"{plain(name)} ({'less' if way == 'min' else 'more'} is better)"
        for name, way in front.objectives.items()
    ]
    for axes, pair in zip(panels, pairs):
        style = {
            "markersize": 5 if len(pairs) == 1 else 3,
            "markeredgewidth": 0,
            "rasterized": len(values) > 300,
        }
        axes.plot(*values[:, pair].T, "o", color=BEST, label="front", zorder=3, **style)
        axes.plot(
            *drawable(front.fun[front.balanced, pair]),
            "*",
            color=FAILED,
            markersize=14,
            label="balanced",
            zorder=4,
        )
        axes.margins(0.07)
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())  # the front decides the view
        if len(pairs) == 1:
            dots(axes, run.points.values[:, 0], run.points.values[:, 1], run.points.violations)
        names = labels if len(pairs) < 10 else [plain(name) for name in front.objectives]
        axes.set(xlabel=names[pair[0]], ylabel=names[pair[1]])
    legend(figure)
    return figure


def hover_points(run: Run, figure: Figure) -> dict[str, Any]:
    """Each point's text, and in each panel its place as shares of the drawn figure, from the top left."""
    front = run.front
    assert front is not None
    rows, texts = _shown(run, front), []
    for row in rows.tolist():
        x = by_name(front.x[row])
        outputs = ((name, each[row]) for name, each in front.outputs.items())
        named = itertools.chain(zip(front.objectives, front.fun[row].tolist()), x.items(), outputs)
        texts.append(
            "\n".join(
                f"{name[:60]} = {short(value)[:60]}" for name, value in itertools.islice(named, _MOST_LINES)
            )
        )
    panels = [
        (axes.transData + figure.transFigure.inverted()).transform(drawable(front.fun[rows][:, pair]))
        * (1, -1)
        + (0, 1)
        for axes, pair in zip(figure.axes, _pairs(front))
    ]
    return {"texts": texts, "panels": np.round(panels, 4).tolist()}
