"""The swarms moving over a two-dimensional problem: six moments, or an animation if the file is a GIF."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter

from ppso_mpi.errors import InputError
from ppso_mpi.models.built_in import built_in
from ppso_mpi.problem.outputs import OBJECTIVE
from ppso_mpi.problem.space import Space, stored_bounds
from ppso_mpi.report.canvas import colours, grid, plain, save
from ppso_mpi.report.history_plots import History

_RESOLUTION = 160


def plot_swarms(history: History, problem: dict[str, Any], title: str, path: Path) -> None:
    if "positions" not in history:
        raise InputError("the swarms can be drawn only for a problem with 2 variables.")
    space = Space(stored_bounds(problem["bounds"]))
    heights, is_animation = _heights(problem["objective"], space), path.suffix.lower() == ".gif"
    last = len(history["step"]) - 1
    # Most of the movement is early, so the moments are spaced geometrically.
    rows = np.unique(np.geomspace(1, last + 1, 60 if is_animation else 6).round().astype(int) - 1)
    figure, panels = grid(1 if is_animation else len(rows))
    figure.suptitle(plain(title))

    def draw(axes: Any, row: int) -> None:
        axes.clear()
        if heights is not None:
            extent = (space.low[0], space.high[0], space.low[1], space.high[1])
            axes.imshow(heights, extent=extent, origin="lower", cmap="Greys_r", alpha=0.55, aspect="auto")
        positions = history["positions"][row]
        shades = np.repeat(colours(len(positions)), positions.shape[1], axis=0)
        axes.scatter(*positions.reshape(-1, 2).T, c=shades, s=20, edgecolors="white", linewidths=0.4)
        axes.set_title(f"step {history['step'][row]:,}: best {history['fun'][row]:.4g}")
        for j, label in enumerate("xy"):
            name = plain(space.names[j])
            axes.set(**{f"{label}label": f"ln {name}" if getattr(space.variables[j], "log", False) else name})
            if space.low[j] < space.high[j]:
                axes.set(**{f"{label}lim": (space.low[j], space.high[j])})

    if not is_animation:
        for axes, row in zip(panels, rows):
            draw(axes, row)
        save(figure, path)
        return
    animation = FuncAnimation(figure, lambda row: draw(panels[0], row), frames=rows.tolist())
    animation.save(path, writer=PillowWriter(fps=8), dpi=80)


def _heights(objective: dict[str, Any], space: Space) -> Any:
    """Ranks of the function's values, if it is built in. A file never makes us run the user's code."""
    if objective["kind"] != "function" or (space.low == space.high).any():
        return None
    axes = np.linspace(space.low, space.high, _RESOLUTION).T
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    values = built_in(objective["name"], space).evaluate(space, space.snap_to_valid(points))[OBJECTIVE]
    return np.searchsorted(np.sort(values), values).reshape(_RESOLUTION, _RESOLUTION)
