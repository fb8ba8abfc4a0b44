"""Building a misfit from the settings, for a fit or for one objective of a front."""

from collections.abc import Sequence

from ppso_mpi.errors import InputError
from ppso_mpi.problem.misfit import SKILL_SCORES, Misfit
from ppso_mpi.problem.observations import Observations, has_mean, varies
from ppso_mpi.settings import Settings


def misfit_of(settings: Settings, groups: Sequence[Observations]) -> Misfit:
    """Return the misfit of these groups, by the loss and the metric of the settings."""
    return Misfit(
        groups,
        loss=settings.loss or "squares",
        loss_scale=settings.loss_scale or 1.0,
        metric=settings.metric or "ssr",
        is_absolute=settings.absolute_sigma,
    )


def check_is_likelihood(misfit: Misfit, subject: str) -> None:
    """Refuse a misfit that is not that of normal errors, for which `subject` is meant."""
    if misfit.metric in SKILL_SCORES:
        raise InputError(
            f"{subject} cannot be used with the metric {misfit.metric}, which is no likelihood. Use ssr."
        )
    if misfit.loss != "squares":
        raise InputError(
            f"{subject} needs normal errors, and cannot be used with the loss {misfit.loss}. Leave one out."
        )


def check_misfit(misfit: Misfit) -> None:
    """Refuse a skill score that cannot be worked out for these groups, or with this loss."""
    metric = misfit.metric
    if metric not in SKILL_SCORES:
        return
    if not misfit.groups:
        raise InputError(f"{metric} needs measured values, from [observations]. Use ssr or rmse.")
    if misfit.loss != "squares":
        raise InputError(f"the loss {misfit.loss} cannot be used with the metric {metric}. Leave one out.")
    for group in misfit.groups:
        _check_group(group, metric)


def _check_group(group: Observations, metric: str) -> None:
    measured = group.compared(group.measured)
    needs = "values that vary"
    is_suited = varies(measured)
    if metric == "kge":
        needs += ", a mean other than 0, and no sigma or weight"
        is_suited = is_suited and has_mean(measured) and (group.weights == 1).all()
    if not is_suited:
        raise InputError(f"{metric} needs {needs}, unlike observations.{group.name}. Choose another metric.")
