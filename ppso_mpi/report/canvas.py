"""Figures, scales and saving, the same for every picture."""

import math
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ppso_mpi.errors import InputError


def plain(text: str) -> str:
    """A name as it stands: matplotlib would read dollars as mathematics, and hide a leading underscore."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def grid(panels: int) -> tuple[Figure, list[Any]]:
    columns = panels if panels <= 3 else 2 if panels == 4 else 3 if panels <= 9 else 4
    rows = math.ceil(panels / columns)
    figure = Figure(figsize=(max(4.6 * columns, 6.4), 3.4 * rows + 0.8), layout="constrained")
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


def save(figure: Figure, path: Path) -> None:
    formats = figure.canvas.get_supported_filetypes()
    if path.suffix.lower().lstrip(".") not in formats:
        raise InputError(f"{path} must end in a picture format such as .png, .svg or .pdf.")
    try:
        figure.savefig(path, dpi=110)
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror}). Choose another --out.") from None
