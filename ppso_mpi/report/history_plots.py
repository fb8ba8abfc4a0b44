"""Pictures of one run's history."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ppso_mpi.errors import InputError
from ppso_mpi.report.canvas import colours, fit_scale, grid

History = Mapping[str, Any]
_MOST_LINES = 32


def _per_swarm(axes: Any, history: History, values: Any, **style: Any) -> None:
    shown = min(values.shape[1], _MOST_LINES)
    for swarm, colour in enumerate(colours(shown)):
        axes.plot(
            history["step"], values[:, swarm], color=colour, linewidth=1, label=f"swarm {swarm}", **style
        )
    axes.set_xlabel("step" if shown == values.shape[1] else f"step (first {shown} swarms)")


def _convergence(axes: Any, history: History) -> None:
    _per_swarm(axes, history, history["best"])
    fit_scale(axes, history["best"])
    axes.set(title="Convergence", ylabel="best value of each swarm")


def _diversity(axes: Any, history: History) -> None:
    _per_swarm(axes, history, history["diversity"])
    fit_scale(axes, history["diversity"])
    axes.set(title="Diversity", ylabel="deviation of positions")


def _ladder(axes: Any, history: History) -> None:
    _per_swarm(axes, history, history["rung"], drawstyle="steps-post")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(title="Paths on the ladder", ylabel="rung (0 is the coldest)")


def _acceptance(axes: Any, history: History) -> None:
    tried = np.append(0, np.flatnonzero(np.diff(history["exchange_tries"].sum(axis=1))) + 1)
    rows = np.unique(tried[np.linspace(0, len(tried) - 1, 21).astype(int)])
    tries, trades = (np.diff(history[name].sum(axis=1)[rows]) for name in ("exchange_tries", "exchanges"))
    axes.stairs(100 * trades / np.maximum(tries, 1), history["step"][rows], fill=True, color="0.55")
    axes.set(title="Exchange acceptance", xlabel="step", ylabel="% of tries", ylim=(0, 100))


def _migrations(axes: Any, history: History) -> None:
    _per_swarm(axes, history, history["migrations"], drawstyle="steps-post")
    axes.set(title="Migrations", ylabel="particles taken in so far")


def _state(axes: Any, history: History) -> None:
    axes.plot(history["step"], history["state"][:, 0], ".", markersize=3, color="0.2")
    axes.set_yticks([1, 2, 3, 4], ["exploration", "exploitation", "convergence", "jumping out"])
    axes.set(title="Evolutionary state of swarm 0", xlabel="step", ylim=(0.5, 4.5))


def _coefficients(axes: Any, history: History) -> None:
    for name, dashes in (("inertia", "-"), ("c1", "--"), ("c2", ":")):
        axes.plot(history["step"], history[name][:, 0], dashes, color="0.2", linewidth=1, label=name)
    axes.legend(frameon=False, ncols=3, loc="upper center")
    axes.margins(y=0.2)
    axes.set(title="Coefficients of swarm 0", xlabel="step")


def _budget(axes: Any, history: History) -> None:
    spent = history["evaluations"]
    _per_swarm(axes, history, 100 * spent / spent.sum(axis=1, keepdims=True))
    axes.set(title="Share of the budget", ylabel="% of evaluations so far")


def _is_uneven(history: History) -> bool:
    return bool(np.ptp(history["evaluations"][-1])) and not history["state"].any()


# Each panel, and whether a run has anything to show in it.
PANELS: dict[str, tuple[Callable[[Any, History], None], Callable[[History], Any]]] = {
    "convergence": (_convergence, lambda history: True),
    "diversity": (_diversity, lambda history: True),
    "ladder": (_ladder, lambda history: history["exchange_tries"].any()),
    "acceptance": (_acceptance, lambda history: history["exchange_tries"].any()),
    "migrations": (_migrations, lambda history: history["migrations"].any()),
    "state": (_state, lambda history: history["state"].any()),
    "coefficients": (_coefficients, lambda history: history["c1"].any() or history["c2"].any()),
    "budget": (_budget, _is_uneven),
}


def suited(history: History) -> list[str]:
    return [name for name, (_, suits) in PANELS.items() if len(history["step"]) and suits(history)]


def history_panels(history: History, kinds: Sequence[str]) -> Figure:
    """The panels asked for, or else all that suit the run."""
    available = suited(history)
    for kind in kinds:
        if kind not in available:
            raise InputError(f"this run has nothing to show as {kind!r}. It has: {', '.join(available)}.")
    figure, panels = grid(len(kinds or available))
    for axes, kind in zip(panels, kinds or available):
        PANELS[kind][0](axes, history)
    lines = {
        line.get_label(): line
        for axes in panels
        for line in axes.lines
        if line.get_label().startswith("swarm")
    }
    if 1 < len(lines) <= 10:
        figure.legend(
            handles=list(lines.values()),
            loc="outside lower center",
            ncols=4 if len(panels) == 1 else 8,
            frameon=False,
        )
    return figure
