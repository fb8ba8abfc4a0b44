"""Convergence across runs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ppso_mpi.report.canvas import colours, fit_scale, grid, plain, save

Curve = tuple[Any, Any]  # evaluations, and the best value by then


def plot_comparison(problems: Mapping[str, Mapping[str, Sequence[Curve]]], path: Path) -> None:
    """A panel per problem. Several runs under one label show as their median and quartiles."""
    labels = list(dict.fromkeys(label for curves in problems.values() for label in curves))
    colour = dict(zip(labels, colours(len(labels))))
    figure, panels = grid(len(problems))
    lines, banded = {}, False
    for axes, (problem, curves) in zip(panels, problems.items()):
        medians = []
        for label, runs in curves.items():
            spent = np.asarray(max((run[0] for run in runs), key=lambda each: each[-1]))
            values = [np.asarray(y)[(np.searchsorted(x, spent, side="right") - 1).clip(0)] for x, y in runs]
            low, median, high = np.quantile(values, (0.25, 0.5, 0.75), axis=0, method="nearest")
            (lines[label],) = axes.plot(spent, median, color=colour[label])
            axes.fill_between(spent, low, high, color=colour[label], alpha=0.15, linewidth=0)
            medians.append(median)
            banded |= len(runs) > 1
        fit_scale(axes, np.concatenate(medians))
        axes.set(title=plain(problem), xlabel="evaluations", ylabel="best value")
        axes.ticklabel_format(axis="x", scilimits=(-3, 4))
    title = "median and quartiles of the runs" if banded else None
    names = [plain(label) for label in lines]
    figure.legend(
        list(lines.values()),
        names,
        loc="outside lower center",
        ncols=min(len(names), 4),
        title=title,
        frameon=False,
    )
    save(figure, path)
