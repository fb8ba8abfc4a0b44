"""From the settings to the goal of a run, refusing those that do not go together."""

from collections.abc import Sequence

import numpy as np

from ppso_mpi.errors import InputError
from ppso_mpi.models.model import Model
from ppso_mpi.problem.constraints import Constraint
from ppso_mpi.problem.goal import Goal
from ppso_mpi.problem.misfit import Misfit
from ppso_mpi.problem.objectives import names_of
from ppso_mpi.problem.observations import Observations
from ppso_mpi.settings import Settings
from ppso_mpi.swarm.scores import Ints


def goal_of(settings: Settings, model: Model, constraints: Sequence[Constraint]) -> Goal:
    limits = [*model.limits, *((each.name, each.limits) for each in constraints)]
    if settings.objectives:
        _check_for_objectives(settings, constraints)
    misfit = None if model.observed_objectives else _misfit(settings, model.observations, settings.is_fit)
    return Goal(-1.0 if settings.maximize else 1.0, limits, misfit, settings.objectives or ())


def _check_for_objectives(settings: Settings, constraints: Sequence[Constraint]) -> None:
    if settings.target is not None:
        raise InputError("target is one value, so it cannot be used with several objectives. Leave it out.")
    if settings.noisy:
        raise InputError(
            "noisy cannot be used with several objectives, as the front would hold lucky draws. Average a "
            "few runs inside the objective."
        )
    if settings.is_fit:
        raise InputError("residuals make one objective. For several, name a function as `objective`.")
    taken = {each.name for each in constraints}.intersection(names_of(settings.objectives))
    if taken and not isinstance(settings.fun, Model):  # a config file may mean it
        raise InputError(f"{taken.pop()} names both an objective and a constraint. Rename one.")


def group_misfits(settings: Settings, model: Model) -> dict[str, tuple[Misfit, Ints]]:
    """For each objective that is the misfit of some observations, also their places in the series."""
    names = np.repeat(
        [each.name for each in model.observations], [len(each.measured) for each in model.observations]
    )
    misfits = {}
    for objective, own in model.observed_objectives.items():
        misfit = _misfit(settings, [each for each in model.observations if each.name in own], True)
        assert misfit is not None
        misfits[objective] = misfit, np.flatnonzero(np.isin(names, own))
    return misfits


def _misfit(settings: Settings, groups: Sequence[Observations], is_fit: bool) -> Misfit | None:
    loss, metric = settings.loss or "squares", settings.metric or "ssr"
    if not is_fit:
        if given := next(
            (name for name in ("loss", "loss_scale", "metric") if getattr(settings, name)), None
        ):
            raise InputError(f"{given} is for a fit. Add [observations] or `residuals`, or leave it out.")
        return None
    if metric in ("nse", "kge"):
        if not groups:
            raise InputError(f"{metric} needs measured values, from [observations]. Use ssr or rmse.")
        if loss != "squares":
            raise InputError(f"the loss {loss} cannot be used with the metric {metric}. Leave one out.")
        for each in groups:
            _check_for_skill(each, metric)
    if settings.is_fit and settings.maximize != (metric in ("nse", "kge")):
        raise InputError("a fit minimises its misfit, so leave out maximize.")
    return Misfit(groups, loss, settings.loss_scale or 1.0, metric)


def _check_for_skill(group: Observations, metric: str) -> None:
    compared, needs = group.compared(group.measured), "values that vary"
    is_suited = bool(compared.std())
    if metric == "kge":
        needs += ", a mean other than 0, and no sigma or weight"
        is_suited = is_suited and bool(compared.mean() and (group.weights == 1).all())
    if not is_suited:
        raise InputError(f"{metric} needs {needs}, unlike observations.{group.name}. Choose another metric.")
