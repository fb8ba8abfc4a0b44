"""A figure of a posterior's corner plot, its bands or both, which says if the draws have not converged."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from ppso_mpi.report.canvas import RED
from ppso_mpi.report.posterior import bands, corner
from ppso_mpi.report.run_data import Run

PARTS = {"corner": corner, "bands": bands}  # each has `size` and `fill`


def draw_posterior(run: Run, kinds: Sequence[str]) -> Figure:
    """Draw these of the `PARTS`, one above the other."""
    parts = [PARTS[kind] for kind in kinds]
    widths, heights = zip(*(part.size(run) for part in parts))
    figure = Figure(figsize=(max(widths), sum(heights)), layout="constrained")
    subfigures = figure.subfigures(len(parts), squeeze=False, height_ratios=heights)
    for part, subfigure in zip(parts, subfigures.flat):
        part.fill(subfigure, run)
    return marked_if_unconverged(figure, run)


def marked_if_unconverged(figure: Figure, run: Run) -> Figure:
    """Return a figure of the draws, with a warning if they have not converged. A picture may travel alone."""
    if run.posterior and not run.posterior.converged:
        figure.suptitle("NOT CONVERGED: do not rely on these draws", color=RED, fontweight="bold")
    return figure
