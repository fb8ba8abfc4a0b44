"""Figures, scales and saving, the same for every picture."""

import math
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ppso_mpi.errors import InputError

BEST, POINT, INFEASIBLE, FAILED = "#1f5fa8", "#74808e", "#e08a1e", "#c9302c"


def plain(text: str) -> str:
    """A name as it stands: matplotlib would read dollars as mathematics, and hide a leading underscore."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def drawable(values: Any) -> Any:
    """A penalty such as 1e308 would overflow matplotlib's scales."""
    return np.where(np.isinf(values), np.nan, np.clip(values, -1e100, 1e100))


def grid(panels: int, size: tuple[float, float] = (4.6, 3.4), columns: int = 0) -> tuple[Figure, list[Any]]:
    """`size` is a panel's, in inches."""
    columns = columns or (panels if panels <= 3 else 2 if panels == 4 else 3 if panels <= 9 else 4)
    rows = math.ceil(panels / columns)
    figure = Figure(figsize=(max(size[0] * columns, 6.4), size[1] * rows + 0.8), layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(panels)]
    for each in axes:
        each.grid(alpha=0.25)
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def colours(count: int) -> list[Any]:
    if count <= 10:
        return [matplotlib.colormaps["tab10"](k) for k in range(count)]
    return list(matplotlib.colormaps["turbo"](np.linspace(0.05, 0.95, count)))


def fit_scale(axes: Any, values: Any) -> None:
    """Logarithmic where the values span decades and their sign allows it."""
    finite = np.asarray(values)[np.isfinite(values)]
    positive = finite[finite > 0]
    if len(positive) and finite.min() >= 0 and positive.max() > 30 * positive.min():
        axes.set_yscale("log")
    elif len(finite) and finite.max() < 0 and finite.min() < 1000 * finite.max():
        axes.set_yscale("symlog", linthresh=-finite.max())
        axes.yaxis.get_major_locator().set_params(numticks=6)


def focus(axes: Any, values: Any, sign: float, may_be_logarithmic: bool = True) -> None:
    """A scale on which a few very bad values do not flatten the rest. Those are drawn on its edge.

    `sign` is -1 if more is better.
    """
    finite = sign * np.asarray(values)[np.isfinite(values)]
    if may_be_logarithmic:
        fit_scale(axes, values)
    if not len(finite):
        return
    best, usual, worst = np.quantile(finite, (0, 0.8, 1), method="lower")
    if axes.get_yscale() != "linear" and abs(worst) > 1e8 * max(abs(usual), abs(best)):  # a penalty
        axes.set_yscale("linear")
    if axes.get_yscale() == "linear" and best < usual < best + (worst - best) / 4:
        axes.set_ylim(ends := sorted(sign * (best + (usual - best) * np.array([-0.1, 2.5]))))
        for line in (each for each in axes.lines if each.get_label() in ("infeasible", "evaluated")):
            line.set(ydata=np.clip(line.get_ydata(), *ends), clip_on=False)


def dots(axes: Any, x: Any, y: Any, violations: Any) -> None:
    """Evaluations, with the infeasible ones marked. Many are drawn as pixels, to keep a page small."""
    style = {"markersize": 4 if len(x) < 600 else 2.5, "rasterized": len(x) > 300, "linestyle": ""}
    if (rows := (violations > 0) & (violations < np.inf)).any():
        axes.plot(x[rows], y[rows], marker="x", color=INFEASIBLE, alpha=0.6, label="infeasible", **style)
    if (rows := violations == 0).any():
        axes.plot(
            x[rows],
            y[rows],
            marker="o",
            color=POINT,
            alpha=0.6,
            markeredgewidth=0,
            label="evaluated",
            **style,
        )


def legend(figure: Figure) -> None:
    """One for all panels."""
    entries = {label: each for axes in figure.axes for each, label in zip(*axes.get_legend_handles_labels())}
    if entries:
        figure.legend(
            list(entries.values()), list(entries), loc="outside lower center", ncols=5, frameon=False
        )


def time_unit(seconds: float) -> tuple[float, str]:
    """Its length and name, for an axis that reaches this far."""
    return (3600.0, "hours") if seconds > 10_000 else (60.0, "minutes") if seconds > 300 else (1.0, "seconds")


def save(figure: Figure, path: Path) -> None:
    formats = figure.canvas.get_supported_filetypes()
    if path.suffix.lower().lstrip(".") not in formats:
        raise InputError(f"{path} must end in a picture format such as .png, .svg or .pdf.")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(path, dpi=110)
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror}). Choose another --out.") from None
