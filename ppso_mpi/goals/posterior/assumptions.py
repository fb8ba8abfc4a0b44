"""The warnings that a fit's residuals are not as the error model has them, so that intervals may mislead."""

import dataclasses

import numpy as np

from ppso_mpi.goals.fit.measurement import Place
from ppso_mpi.goals.fit.scatter import scatter_warnings
from ppso_mpi.goals.fit.skill import GroupStatistics, dependence_warnings
from ppso_mpi.problem.misfit import Misfit
from ppso_mpi.results.warnings import ResultWarning

_FEWEST_FOR_SCATTER = 10  # values in a group
_UNEQUAL_SCATTER = 2.0  # the ratio of two groups' that is worth a warning


def assumption_warnings(
    misfit: Misfit, best: Place, groups: GroupStatistics, is_ar1: bool
) -> list[ResultWarning]:
    """Return the reasons to doubt the error model, from the residuals at the best point."""
    warnings = []
    for warning in dependence_warnings(misfit, groups, best.series):
        if warning.code != "autocorrelated":
            warnings.append(warning)
        elif not is_ar1:
            advice = 'Sample again with errors = "ar1" (--errors ar1), and reuse this run.'
            warnings.append(dataclasses.replace(warning, text=f"{warning.text} {advice}"))
    if is_ar1:  # each series then has a scale of its own, and the squares are not independent
        return warnings
    if misfit.is_absolute:
        return warnings + scatter_warnings(best.data_misfit, len(best.series) - len(best.real))
    return warnings + _unequal_scatter(misfit, best)


def _unequal_scatter(misfit: Misfit, best: Place) -> list[ResultWarning]:
    scatters = {
        group.name: float(np.sqrt((group.residuals(simulated) ** 2).mean()))
        for group, simulated in misfit.split(best.series)
        if len(simulated) >= _FEWEST_FOR_SCATTER
    }
    if not scatters:
        return []
    least = min(scatters, key=scatters.__getitem__)
    most = max(scatters, key=scatters.__getitem__)
    if not scatters[most] > _UNEQUAL_SCATTER * scatters[least]:
        return []
    text = (
        f"The residuals of {most} scatter by {scatters[most]:.2g} sigmas and those of {least} by "
        f"{scatters[least]:.2g}, but one scale serves all groups. Multiply each group's sigma by its figure."
    )
    return [ResultWarning("unequal_scatter", text)]
