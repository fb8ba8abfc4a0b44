"""The convergence of several runs in one picture."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ppso_mpi.report.canvas import choose_y_scale, colours, escaped, grid, save
from ppso_mpi.swarm.scores import Floats

Curve = tuple[Any, Any]  # counts of evaluations, and the best value by each count

_MOST_LEGEND_COLUMNS = 4


def plot_comparison(problems: Mapping[str, Mapping[str, Sequence[Curve]]], path: Path) -> None:
    """Write a picture with a panel for each problem, and in it a line for each label.

    `problems[problem][label]` has a curve for each run. Several show as their median and quartiles.
    """
    labels = list(dict.fromkeys(label for by_label in problems.values() for label in by_label))
    colour_of = dict(zip(labels, colours(len(labels))))
    figure, panels = grid(len(problems))
    lines = {}
    has_bands = False
    for axes, (problem, by_label) in zip(panels, problems.items()):
        medians = []
        for label, curves in by_label.items():
            evaluations, values = _aligned(curves)
            lower, median, upper = np.quantile(values, (0.25, 0.5, 0.75), axis=0, method="nearest")
            (lines[label],) = axes.plot(evaluations, median, color=colour_of[label])
            axes.fill_between(evaluations, lower, upper, color=colour_of[label], alpha=0.15, linewidth=0)
            medians.append(median)
            if len(curves) > 1:
                has_bands = True
        choose_y_scale(axes, np.concatenate(medians))
        axes.set(title=escaped(problem), xlabel="evaluations", ylabel="best value")
        axes.ticklabel_format(axis="x", scilimits=(-3, 4))
    figure.legend(
        list(lines.values()),
        [escaped(label) for label in lines],
        loc="outside lower center",
        ncols=min(len(lines), _MOST_LEGEND_COLUMNS),
        title="median and quartiles of the runs" if has_bands else None,
        frameon=False,
    )
    save(figure, path)


def _aligned(curves: Sequence[Curve]) -> tuple[Floats, Floats]:
    """Return the longest run's counts of evaluations, and a row for each run with its best value by then."""
    longest = max((counts for counts, _ in curves), key=lambda counts: counts[-1])
    rows = []
    for counts, values in curves:
        latest = np.searchsorted(counts, longest, side="right") - 1
        rows.append(np.asarray(values)[latest.clip(0)])
    return np.asarray(longest), np.array(rows)
