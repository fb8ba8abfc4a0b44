"""Panels of one run's history: how its swarms converged, adapted and traded, step by step."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ppso_mpi.errors import InputError
from ppso_mpi.report.canvas import choose_y_scale, colours, evenly_spaced_rows, grid
from ppso_mpi.swarm.scores import Floats

History = Mapping[str, Any]  # arrays with a row for each recorded step; most have a column for each swarm

_MOST_SWARMS = 32  # that get a line
_MOST_SWARMS_IN_LEGEND = 10
_ACCEPTANCE_BINS = 20  # stretches of the run, over each of which the acceptance rate is averaged
_STATES = {1: "exploration", 2: "exploitation", 3: "convergence", 4: "jumping out"}  # APSO's, as stored


def _draw_swarm_lines(axes: Axes, history: History, values: Floats, drawstyle: str = "default") -> None:
    """Draw each swarm's column of `values` against the step."""
    swarms = values.shape[1]
    shown = min(swarms, _MOST_SWARMS)
    for swarm, colour in enumerate(colours(shown)):
        label = f"swarm {swarm}"
        axes.plot(
            history["step"], values[:, swarm], color=colour, linewidth=1, label=label, drawstyle=drawstyle
        )
    axes.set_xlabel("step" if shown == swarms else f"step (first {shown} swarms)")


def _draw_convergence(axes: Axes, history: History) -> None:
    _draw_swarm_lines(axes, history, history["best"])
    choose_y_scale(axes, history["best"])
    axes.set(title="Convergence", ylabel="best value of each swarm")


def _draw_diversity(axes: Axes, history: History) -> None:
    _draw_swarm_lines(axes, history, history["diversity"])
    choose_y_scale(axes, history["diversity"])
    axes.set(title="Diversity", ylabel="deviation of positions")


def _draw_ladder(axes: Axes, history: History) -> None:
    _draw_swarm_lines(axes, history, history["rung"], drawstyle="steps-post")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(title="Paths on the ladder", ylabel="rung (0 is the coldest)")


def _draw_acceptance(axes: Axes, history: History) -> None:
    """Draw the share of exchanges that were accepted. Each bin ends at a step that tried some."""
    tries_so_far = history["exchange_tries"].sum(axis=1)
    accepted_so_far = history["exchanges"].sum(axis=1)
    rows_with_tries = np.flatnonzero(np.diff(tries_so_far)) + 1
    possible_edges = np.append(0, rows_with_tries)
    edges = possible_edges[evenly_spaced_rows(len(possible_edges), _ACCEPTANCE_BINS + 1)]
    tries = np.diff(tries_so_far[edges])
    accepted = np.diff(accepted_so_far[edges])
    axes.stairs(100 * accepted / np.maximum(tries, 1), history["step"][edges], fill=True, color="0.55")
    axes.set(title="Exchange acceptance", xlabel="step", ylabel="% of tries", ylim=(0, 100))


def _draw_migrations(axes: Axes, history: History) -> None:
    _draw_swarm_lines(axes, history, history["migrations"], drawstyle="steps-post")
    axes.set(title="Migrations", ylabel="particles taken in so far")


def _draw_state(axes: Axes, history: History) -> None:
    axes.plot(history["step"], history["state"][:, 0], ".", markersize=3, color="0.2")
    axes.set_yticks(list(_STATES), list(_STATES.values()))
    axes.set(title="Evolutionary state of swarm 0", xlabel="step", ylim=(0.5, 4.5))


def _draw_coefficients(axes: Axes, history: History) -> None:
    for name, dashes in (("inertia", "-"), ("c1", "--"), ("c2", ":")):
        axes.plot(history["step"], history[name][:, 0], dashes, color="0.2", linewidth=1, label=name)
    axes.legend(frameon=False, ncols=3, loc="upper center")
    axes.margins(y=0.2)
    axes.set(title="Coefficients of swarm 0", xlabel="step")


def _draw_budget(axes: Axes, history: History) -> None:
    spent = history["evaluations"]
    _draw_swarm_lines(axes, history, 100 * spent / spent.sum(axis=1, keepdims=True))
    axes.set(title="Share of the budget", ylabel="% of evaluations so far")


def _has_exchanges(history: History) -> bool:
    return history["exchange_tries"].any()


def _has_uneven_budget(history: History) -> bool:
    """Return whether the swarms made different numbers of evaluations.

    APSO's swarms do not count, since only their elitist learning makes them differ.
    """
    is_adaptive = history["state"].any()
    return np.ptp(history["evaluations"][-1]) > 0 and not is_adaptive


class _Panel(NamedTuple):
    """How to draw one kind of panel, and whether a run has anything to show in it."""

    draw: Callable[[Axes, History], None]
    applies: Callable[[History], bool]


_PANELS = {
    "convergence": _Panel(_draw_convergence, lambda _: True),
    "diversity": _Panel(_draw_diversity, lambda _: True),
    "ladder": _Panel(_draw_ladder, _has_exchanges),
    "acceptance": _Panel(_draw_acceptance, _has_exchanges),
    "migrations": _Panel(_draw_migrations, lambda history: history["migrations"].any()),
    "state": _Panel(_draw_state, lambda history: history["state"].any()),
    "coefficients": _Panel(_draw_coefficients, lambda history: history["c1"].any() or history["c2"].any()),
    "budget": _Panel(_draw_budget, _has_uneven_budget),
}


def available_panels(history: History) -> list[str]:
    """Return the kinds of panel in which this history has something to show."""
    if not len(history["step"]):
        return []
    return [kind for kind, panel in _PANELS.items() if panel.applies(history)]


def draw_history(history: History, kinds: Sequence[str]) -> Figure:
    """Draw the panels that `kinds` names, or all available ones if it is empty."""
    available = available_panels(history)
    for kind in kinds:
        if kind not in available:
            raise InputError(f"this run has nothing to show as {kind!r}. It has: {', '.join(available)}.")
    kinds = kinds or available
    figure, panels = grid(len(kinds))
    for axes, kind in zip(panels, kinds):
        _PANELS[kind].draw(axes, history)
    _add_swarm_legend(figure)
    return figure


def _add_swarm_legend(figure: Figure) -> None:
    """Name the swarms' colours below the panels, if there are several and not too many."""
    lines = {}
    for axes in figure.axes:
        for line in axes.lines:
            label = str(line.get_label())
            if label.startswith("swarm"):
                lines[label] = line
    if 1 < len(lines) <= _MOST_SWARMS_IN_LEGEND:
        columns = 4 if len(figure.axes) == 1 else 8
        figure.legend(handles=list(lines.values()), loc="outside lower center", ncols=columns, frameon=False)
