"""What each rank did when."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ppso_mpi.report.canvas import (
    BLUE,
    MOST_VECTOR_MARKS,
    ORANGE,
    PAGE_WIDTH,
    RED,
    add_legend,
    grid,
    time_unit,
)
from ppso_mpi.report.run_data import Run
from ppso_mpi.swarm.scores import Floats, Ints

_MOST_BARS = 5000  # with more evaluations, the picture shows how busy each rank was
_TIME_BINS = 400  # of that picture
_CROWDED_BARS = 300  # for each rank; from this number on, white outlines would hide the bars
_HALF_BAR = 0.4  # half a bar's height, where ranks are 1 apart


def draw_timeline(run: Run) -> Figure:
    """Draw a row for each rank, with a bar for each evaluation, or shaded by load if there are too many."""
    log = run.log
    unit_seconds, unit = time_unit(run.end_times[-1])
    starts = (run.end_times - log.seconds) / unit_seconds
    ends = run.end_times / unit_seconds
    rank_count = int(log.ranks.max()) + 1

    height = min(0.9 + 0.22 * rank_count, 5.0)
    figure, (axes,) = grid(1, (PAGE_WIDTH, height))
    if len(ends) <= _MOST_BARS:
        is_crowded = len(ends) >= _CROWDED_BARS * rank_count
        _draw_bars(axes, _bar_corners(starts, ends, log.ranks), log.violations, is_crowded)
        add_legend(figure)
    else:
        image = axes.imshow(
            _percent_busy(starts, ends, log.ranks, rank_count),
            cmap="Blues",
            extent=(0, ends[-1], rank_count - 0.5, -0.5),
            vmin=0,
            vmax=100,
            aspect="auto",
            interpolation="nearest",
        )
        figure.colorbar(image, label="% busy", pad=0.01)

    is_grouped = (run.settings.get("ranks_per_evaluation") or 1) > 1
    axes.set(
        xlim=(0, max(ends[-1], 1e-6)),
        ylim=(rank_count - 0.5, -0.5),  # rank 0 at the top
        xlabel=f"run time in {unit}",
        ylabel="group" if is_grouped else "rank",
    )
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(False)
    return figure


def _bar_corners(starts: Floats, ends: Floats, ranks: Ints) -> Floats:
    """Return the four corners of each evaluation's bar, with the shape (evaluations, 4, 2)."""
    low = ranks - _HALF_BAR
    high = ranks + _HALF_BAR
    x = np.column_stack((starts, starts, ends, ends))
    y = np.column_stack((low, high, high, low))
    return np.stack((x, y), axis=-1)


def _draw_bars(axes: Axes, corners: Floats, violations: Floats, is_crowded: bool) -> None:
    """Draw the evaluations' bars, coloured by how each turned out."""
    outcomes = (
        ("evaluating", BLUE, violations == 0),
        ("infeasible", ORANGE, (violations > 0) & (violations < np.inf)),
        ("failed", RED, violations == np.inf),
    )
    for label, colour, rows in outcomes:
        if rows.any():
            bars = PolyCollection(
                list(corners[rows]),
                facecolors=colour,
                label=label,
                edgecolors="white",
                linewidths=0.0 if is_crowded else 0.3,
                rasterized=len(corners) > MOST_VECTOR_MARKS,
            )
            axes.add_collection(bars)


def _percent_busy(starts: Floats, ends: Floats, ranks: Ints, rank_count: int) -> Floats:
    """Return how much of each bin of time each rank spent evaluating, with the shape (ranks, bins)."""
    edges, bin_width = np.linspace(0, ends[-1], _TIME_BINS + 1, retstep=True)
    by_rank = ranks.argsort(kind="stable")
    first_of_each_rank = np.searchsorted(ranks[by_rank], np.arange(1, rank_count))
    busy = np.zeros((rank_count, _TIME_BINS))
    for rank, rows in enumerate(np.split(by_rank, first_of_each_rank)):
        busy[rank] = np.diff(_time_worked_by(edges, starts[rows], ends[rows]))
    return 100 * busy / bin_width


def _time_worked_by(times: Floats, starts: Floats, ends: Floats) -> Floats:
    """Return how long one rank had spent on its evaluations by each of `times`.

    That total rises during an evaluation and is level between two, so it is linear between starts and ends.
    """
    worked_by_end = np.cumsum(ends - starts)
    worked_by_start = np.append(0, worked_by_end)[:-1]
    # Both run: 0, the first start, the first end, the second start ...
    knot_times = np.append(0, np.column_stack((starts, ends)))
    knot_totals = np.append(0, np.column_stack((worked_by_start, worked_by_end)))
    return np.interp(times, np.maximum.accumulate(knot_times), knot_totals)  # interp needs times in order
