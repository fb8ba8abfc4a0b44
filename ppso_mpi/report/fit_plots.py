"""A fit against its data, with the residuals below, and its parameters' intervals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from ppso_mpi.readback.checkpoint import read_series
from ppso_mpi.report.canvas import BEST, fit_scale, grid, plain
from ppso_mpi.report.run_data import Run
from ppso_mpi.results.summaries import by_name

Series = Mapping[str, Any]
_MOST_GROUPS, _MOST_LABELS = 6, 30


def _singles(groups: Mapping[str, Series]) -> dict[str, Series]:
    """Groups of one value share a panel, with their names as labels."""
    alone = {name: each for name, each in groups.items() if len(each["at"]) == 1 and "measured" in each}
    merged = {
        key: np.concatenate([each[key] for each in alone.values()])
        for key in ("measured", "simulated", "residual")
        if alone
    }
    rest = {name: each for name, each in groups.items() if name not in alone}
    return rest | ({"single values": {**merged, "at": np.array(list(alone))}} if alone else {})


def _broken_at_gaps(x: Any, y: Any) -> tuple[Any, Any]:
    """A line across a gap in the measurements would not be the model's."""
    spans = np.diff(x).astype(float)
    beside = np.maximum(np.append(spans[1:], 0), np.append(0, spans[:-1]))
    gaps = np.flatnonzero((spans > 5 * beside) & (beside > 0)) + 1
    return np.insert(x, gaps, x[gaps]), np.insert(y, gaps, np.nan)


def _draw(above: Any, below: Any, series: Series) -> None:
    at, count = series["at"], len(series["at"])
    is_labelled, dots = (
        at.dtype.kind == "U",
        {"markersize": 5 if count < 100 else 2.5, "rasterized": count > 5000},
    )
    x = np.arange(count) if is_labelled else at
    if above:
        above.plot(x, series["measured"], "o", color="0.45", markeredgewidth=0, label="measured", **dots)
        above.plot(
            *_broken_at_gaps(x, series["simulated"]),
            "x" if is_labelled else "-",
            color="C0",
            linewidth=1.2,
            label="fitted",
        )
        fit_scale(above, series["measured"])
        above.legend(frameon=False)
    below.axhline(0, color="0.6", linewidth=0.8)
    below.plot(x, series["residual"], "o", color="C3", markeredgewidth=0, **dots)
    below.set_ylabel("weighted residual" if above else "residual")
    if is_labelled and count <= _MOST_LABELS:
        below.set_xticks(x, [plain(each[:24]) for each in at], rotation=45, ha="right")
    elif at.dtype.kind == "M":
        below.xaxis.set_major_locator(locator := AutoDateLocator())
        below.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    elif at.dtype.kind == "f" and at.min() > 0 and at.max() > 10 * np.median(at):
        below.set_xscale("log")


def fit(run: Run) -> Figure:
    groups = read_series(run.path)
    panels = dict(list(_singles(groups).items())[:_MOST_GROUPS])
    columns = min(len(panels), 3 if len(panels) > 4 else 2)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(10.4 if columns == 1 else 6 * columns, 4.6 * rows + 0.4), layout="constrained")
    for part, (name, series) in zip(figure.subfigures(rows, columns, squeeze=False).flat, panels.items()):
        axes = (
            list(part.subplots(2, sharex=True, height_ratios=(2, 1)))
            if "measured" in series
            else [part.subplots()]
        )
        for each in axes:
            each.grid(alpha=0.25)
            each.spines[["top", "right"]].set_visible(False)
        _draw(axes[0] if len(axes) > 1 else None, axes[-1], series)
        axes[0].set_title(plain(name))
    if len(_singles(groups)) > _MOST_GROUPS:
        figure.suptitle(f"The first {_MOST_GROUPS} groups")
    return figure


def intervals(run: Run) -> Figure:
    """Each on the scale of its own bounds."""
    result, space = run.saved, run.space
    columns = [by_name(each).values() for each in (result.x, result.intervals)]
    rows = [(j, x, *ends) for j, (x, ends) in enumerate(zip(*columns)) if ends[0] < ends[1]][:_MOST_LABELS]
    figure, (axes,) = grid(1, (8.0, 0.3 + 0.3 * len(rows)))
    for place, (j, *numbers) in enumerate(rows):
        variable: Any = space.variables[j]
        inside = np.clip([*numbers, variable.low, variable.high], variable.low, variable.high)
        x, low, high, first, last = np.log(inside) if variable.log else inside
        axes.plot(
            (np.array([low, high]) - first) / (last - first),
            [place] * 2,
            color=BEST,
            alpha=0.4,
            linewidth=8,
            solid_capstyle="butt",
        )
        axes.plot((x - first) / (last - first), place, "|", color=BEST, markersize=12, markeredgewidth=2)
    axes.set_yticks(range(len(rows)), [plain(space.names[j][:30]) for j, *_ in rows])
    axes.set_xticks((0, 1), ("lower bound", "upper bound"))
    axes.set(xlim=(-0.02, 1.02), ylim=(max(len(rows), 1) - 0.4, -0.6))
    return figure
