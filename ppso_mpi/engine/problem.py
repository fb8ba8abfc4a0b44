"""A problem: the space to search, the model that gives a point's outputs, and the goal that ranks them."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ppso_mpi.algorithms.swarms import Traits
from ppso_mpi.engine.settings import Settings
from ppso_mpi.errors import EvaluationError, InputError
from ppso_mpi.models.built_in import built_in
from ppso_mpi.models.compiled import call_native, failed_point
from ppso_mpi.models.model import Model, Native
from ppso_mpi.models.python import PythonModel
from ppso_mpi.problem.constraints import Constraint, parse_constraints
from ppso_mpi.problem.goal import OBJECTIVE, SERIES, Goal, Outputs
from ppso_mpi.problem.misfit import Misfit, Observations
from ppso_mpi.problem.objectives import names_of
from ppso_mpi.problem.returns import ReturnError
from ppso_mpi.problem.space import Space
from ppso_mpi.swarm.layout import SIGN
from ppso_mpi.swarm.scores import Floats, Ints


class Problem:
    def __init__(self, settings: Settings) -> None:
        self.space = space = Space(settings.bounds, settings.derived)
        self.model = model = _model(settings, space)
        space.round_to(model.roundings)
        self.constraints = parse_constraints(settings.constraints, space)
        limits = [*model.limits, *((each.name, each.limits) for each in self.constraints)]
        objectives = settings.objectives or ()
        self.group_misfits = _group_misfits(settings, model)
        misfit = None if self.group_misfits else _misfit(settings, model.observations, settings.is_fit)
        self.goal = Goal(-1.0 if settings.maximize else 1.0, limits, misfit, objectives)
        if objectives:
            _check_for_objectives(settings, self.constraints)
        self.skips_errors = settings.on_error == "skip"
        self.has_outputs = bool(
            model.output_names or objectives or self.constraints or space.derived or misfit
        )
        # Whether any of the user's code takes part.
        self.can_fail = model.identity["kind"] != "function" or bool(self.constraints)
        # Whether repeats are looked up. That changes `nfev`, so it may not depend on any timing.
        self.remembers = model.is_costly or bool(space.discrete.any())
        if settings.noisy is not None:
            self.remembers = not settings.noisy
        self.traits = Traits(model.is_costly, bool(settings.noisy), bool(misfit), objectives=len(objectives))

    @functools.cached_property
    def native(self) -> Native | None:
        """The objective as machine code, if it alone decides a point's score."""
        native = self.model.native(self.space)
        if not native or self.has_outputs or not self.space.is_plain or (self.can_fail and self.skips_errors):
            return None
        native.workspace[SIGN] = self.goal.sign
        return native

    def raise_native_failure(self) -> None:
        """Compiled code can only flag an exception. Calling it again from Python raises the real one."""
        if self.native and (point := failed_point(self.native)) is not None:
            self.model.evaluate(self.space, point[None])
            raise EvaluationError("the compiled objective raised an exception")

    def evaluate(self, points: Floats) -> Outputs:
        """The points succeed or fail together."""
        if self.native:
            values = call_native(self.native, points)
            self.raise_native_failure()
            return {OBJECTIVE: values}
        outputs = self.model.evaluate(self.space, points)
        if misfit := self.goal.misfit:
            outputs[OBJECTIVE] = np.array([misfit.value(series) for series in outputs[SERIES]])
        if self.has_outputs:
            outputs |= self.own_outputs(points)
        for name, (misfit, places) in self.group_misfits.items():
            outputs[name] = np.array([misfit.value(series[places]) for series in outputs[SERIES]])
        if self.goal.objectives:
            values = self.goal.values(outputs)
            outputs[OBJECTIVE] = np.where(np.isfinite(values).all(axis=1), values[:, 0], np.nan)
        return outputs

    def check_response(self, length: int, usual: int) -> None:
        """A fit's responses must be as many at each point, which ranks cannot see for themselves."""
        if self.goal.misfit and length != usual:
            raise ReturnError(
                "the number of residuals or of constraint values differs from one point to another. Return "
                "as many each time."
            )

    def own_outputs(self, points: Floats) -> Outputs:
        """Those that need no run of the model: Python constraints and derived variables."""
        space = self.space
        outputs = {each.name: each.values(space, points, self.model.vectorized) for each in self.constraints}
        if space.derived:
            rows = [space.derived.values(space.by_name(point)) for point in points]
            outputs |= {name: np.array([row[name] for row in rows]) for name in space.derived.names}
        return outputs

    def show(self, point: Floats) -> str:
        x = self.space.decode(point)
        return str(x) if self.space.named else np.array2string(x, separator=", ", floatmode="unique")

    def describe(self) -> dict[str, Any]:
        return {
            "objective": self.model.identity,
            "bounds": self.space.describe(),
            "constraints": [constraint.limits.describe() for constraint in self.constraints],
            "observations": {each.name: each.describe() for each in self.model.observations} or None,
        }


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


def _group_misfits(settings: Settings, model: Model) -> dict[str, tuple[Misfit, Ints]]:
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


def _model(settings: Settings, space: Space) -> Model:
    fun = settings.fun
    if isinstance(fun, Model):
        return fun
    if isinstance(fun, str):
        if settings.is_fit:
            raise InputError(f"a fit needs a function that returns residuals, not the name {fun!r}.")
        if settings.objectives:
            raise InputError(f"the built-in function {fun!r} has one value, so leave out objectives.")
        if settings.args:
            raise InputError(f"the built-in function {fun!r} takes no args.")
        return built_in(fun, space)
    if not callable(fun):
        raise InputError(f"fun must be a function or the name of a built-in one, not {fun!r}.")
    names = names_of(settings.objectives or ())
    return PythonModel(fun, settings.args, settings.vectorized, None, settings.is_fit, names)
