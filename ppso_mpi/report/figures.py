"""The figures of a run: when each applies, and what to say under it. The page and `plot` share them."""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.figure import Figure

from ppso_mpi.report import best_so_far as progress
from ppso_mpi.report import fit_plots as fit
from ppso_mpi.report import front_plots as front
from ppso_mpi.report import history_plots as panels
from ppso_mpi.report import timeline
from ppso_mpi.report import variable_plots as variables
from ppso_mpi.report.run_data import Run

_OF_THE_PAPERS = ("ladder", "acceptance", "migrations")


class Kind(NamedTuple):
    title: str
    applies: Callable[[Run], object]
    draw: Callable[[Run], Figure]
    caption: Callable[[Run], str]


def _about_progress(run: Run) -> str:
    if run.front:
        return "The hypervolume measures how much the front dominates. It levels off as the front settles."
    lucky = " In a noisy run, that is a lucky draw." * bool(run.settings["problem"].get("noisy"))
    untimed = " Evaluations this quick are not logged, so there is no time axis." * (not run.is_logged)
    return f"The line is the best feasible value so far.{lucky}{untimed}"


def _about_variables(run: Run) -> str:
    shown, count = len(variables.shown_variables(run)), len(run.free_variables)
    which = f"the {shown} that matter most" if any(run.importances) else f"the first {shown}"
    return (
        f"Each dot is {run.each_point_is}, and the dotted lines are the bounds. A sharp tip marks a value "
        "that the objective pins down, and a flat one a value that hardly matters. Dots beyond the scale sit "
        "on its edge." + f" Of the {count:,} variables, these are {which}." * (shown < count)
    )


def _about_importance(run: Run) -> str:
    found = [each for each in run.importances if each]
    return (
        "Each variable's own effect, across the part of the bounds that the search visited. The shares come "
        f"from a sum of curves fitted to {found[0].points:,} points that lie far apart. It explains "
        f"{'at least ' * (len(found) > 1)}{min(each.explained for each in found):.0%} of the variation. "
        "Effects that need two variables together are left out."
    )


def _about_fit(run: Run) -> str:
    saved = " This is the fit at the last checkpoint." * (run.saved.fun != run.result.fun)
    return (
        f"Residuals should scatter evenly around 0. A pattern means that the model misses something.{saved}"
    )


def _swarm_panels(run: Run) -> list[str]:
    is_of_the_papers = run.settings["algorithm"]["name"] != "auto"
    return [name for name in panels.suited(run.result.history) if name in _OF_THE_PAPERS and is_of_the_papers]


KINDS = {
    "front": Kind(
        "The Pareto front",
        lambda run: run.front and len(run.front.fun),
        front.pareto_front,
        lambda _: (
            "No evaluated point beats any of these in every objective. Point at one to see its variables."
        ),
    ),
    "progress": Kind("Progress", progress.has_progress, progress.progress, _about_progress),
    "variables": Kind(
        "The objective against each variable",
        lambda run: run.has_points,
        variables.variables,
        _about_variables,
    ),
    "importance": Kind(
        "Which variables matter",
        lambda run: run.has_points and any(run.importances),
        variables.importance,
        _about_importance,
    ),
    "fit": Kind("The fit against the data", lambda run: run.saved.residuals is not None, fit.fit, _about_fit),
    "intervals": Kind(
        "How well the data determine each parameter",
        lambda run: run.saved.intervals is not None,
        fit.intervals,
        lambda _: (
            "The 95% intervals, each within its parameter's bounds. They assume independent errors, and "
            "a model that is right and nearly linear."
        ),
    ),
    "timeline": Kind(
        "What the ranks did",
        lambda run: run.is_logged,
        timeline.timeline,
        lambda _: "White is time not spent evaluating. Long pauses, as between jobs, are left out.",
    ),
    "exchanges": Kind(
        "Exchanges and migrations",
        _swarm_panels,
        lambda run: panels.history_panels(run.result.history, _swarm_panels(run)),
        lambda _: "How the swarms traded control parameters, and sent each other particles.",
    ),
}
