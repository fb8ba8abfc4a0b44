"""What each rank did when."""

from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ppso_mpi.report.canvas import BEST, FAILED, INFEASIBLE, grid, legend, time_unit
from ppso_mpi.report.run_data import Run

_MOST_BARS, _BINS = 5000, 400


def timeline(run: Run) -> Figure:
    log, (length, unit) = run.log, time_unit(run.clock[-1])
    starts, ends, count = (run.clock - log.seconds) / length, run.clock / length, int(log.ranks.max()) + 1
    figure, (axes,) = grid(1, (10.4, min(0.9 + 0.22 * count, 5.0)))
    if len(ends) <= _MOST_BARS:
        corners = np.stack(
            (np.column_stack((starts, starts, ends, ends)), log.ranks[:, None] + [-0.4, 0.4, 0.4, -0.4]),
            axis=-1,
        )
        kinds = {
            ("evaluating", BEST): log.violations == 0,
            ("infeasible", INFEASIBLE): (log.violations > 0) & (log.violations < np.inf),
            ("failed", FAILED): log.violations == np.inf,
        }
        style: dict[str, Any] = {
            "edgecolors": "white",
            "linewidths": 0.3 * (len(ends) < 300 * count),
            "rasterized": len(ends) > 300,
        }
        for (label, colour), rows in kinds.items():
            if rows.any():
                axes.add_collection(
                    PolyCollection(list(corners[rows]), facecolors=colour, label=label, **style)
                )
        legend(figure)
    else:
        edges, busy = np.linspace(0, ends[-1], _BINS + 1), np.zeros((count, _BINS))
        order = log.ranks.argsort(kind="stable")
        for rank, rows in enumerate(np.split(order, np.searchsorted(log.ranks[order], np.arange(1, count)))):
            worked = np.append(0, np.cumsum(ends[rows] - starts[rows]))
            times = np.append(0, np.column_stack((starts[rows], ends[rows])))
            busy[rank] = np.diff(np.interp(edges, np.maximum.accumulate(times), worked.repeat(2)[:-1]))
        extent = (0, ends[-1], count - 0.5, -0.5)
        image = axes.imshow(
            100 * busy / edges[1],
            "Blues",
            extent=extent,
            vmin=0,
            vmax=100,
            aspect="auto",
            interpolation="nearest",
        )
        figure.colorbar(image, label="% busy", pad=0.01)
    is_grouped = (run.settings.get("ranks_per_evaluation") or 1) > 1
    axes.set(
        xlim=(0, max(ends[-1], 1e-6)),
        ylim=(count - 0.5, -0.5),
        xlabel=f"run time in {unit}",
        ylabel="group" if is_grouped else "rank",
    )
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(False)
    return figure
