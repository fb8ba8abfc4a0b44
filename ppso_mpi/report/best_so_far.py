"""The best value so far, against evaluations and time."""

import numpy as np
from matplotlib.figure import Figure

from ppso_mpi.report.canvas import BEST, dots, drawable, fit_scale, focus, grid, legend, plain, time_unit
from ppso_mpi.report.run_data import Run

_MOST_DOTS = 20_000


def has_progress(run: Run) -> bool:
    return bool(len(run.curve.values) > 1 and run.result.violation < np.inf)


def progress(run: Run) -> Figure:
    counts, best, seconds = run.curve
    scales = {"evaluations": counts}
    if seconds is not None:
        length, unit = time_unit(seconds[-1])
        scales[f"run time in {unit}"] = seconds / length
    if run.front:
        rows, values, violations = np.arange(0), np.zeros(0), np.zeros(0)
    elif run.is_logged:
        rows = np.unique(np.linspace(0, len(counts) - 1, _MOST_DOTS).astype(int))
        values, violations = run.log.values[rows, 0], run.log.violations[rows]
    else:
        rows = np.flatnonzero(np.isnan(best))
        values, violations = (
            drawable(run.result.history["fun"][rows]),
            run.result.history["violation"][rows].min(axis=1),
        )
    turns = np.append(np.flatnonzero((best != np.append(np.nan, best[:-1])) & ~np.isnan(best)), len(best) - 1)
    turns = turns[np.unique(np.linspace(0, len(turns) - 1, 2000).astype(int))]
    figure, panels = grid(len(scales), (5.2, 3.2) if seconds is not None else (9.0, 3.2))
    for axes, (label, x) in zip(panels, scales.items()):
        dots(axes, x[rows], values, violations)
        style = "default" if run.front else "steps-post"
        axes.plot(x[turns], best[turns], color=BEST, linewidth=2, drawstyle=style, label="best so far")
        axes.set(
            xlabel=label, ylabel="share of the latest hypervolume" if run.front else plain(run.objectives[0])
        )
        if run.is_logged and not run.front:
            focus(axes, values, run.signs[0])
        elif not run.front:
            fit_scale(axes, np.append(values, best))
    if len(rows):
        legend(figure)
    return figure
