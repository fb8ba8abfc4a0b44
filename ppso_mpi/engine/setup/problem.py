"""A problem: the space to search, the model that gives a point's outputs, and the goal that ranks them."""

import functools
from typing import Any

import numpy as np

from ppso_mpi.engine.goals import goal_of, group_misfits
from ppso_mpi.errors import EvaluationError, InputError
from ppso_mpi.models.built_in import built_in
from ppso_mpi.models.compiled import call_native, failed_point
from ppso_mpi.models.model import Model, Native
from ppso_mpi.models.python import PythonModel
from ppso_mpi.problem.constraints import parse_constraints
from ppso_mpi.problem.objectives import names_of
from ppso_mpi.problem.outputs import OBJECTIVE, SERIES, Outputs
from ppso_mpi.problem.returns import ReturnError
from ppso_mpi.problem.space import Space
from ppso_mpi.problem.traits import Traits
from ppso_mpi.settings import Settings
from ppso_mpi.swarm.layout import SIGN
from ppso_mpi.swarm.scores import Floats


class Problem:
    def __init__(self, settings: Settings) -> None:
        self.space = space = Space(settings.bounds, settings.derived)
        self.model = model = _model(settings, space)
        space.round_to(model.roundings)
        self.constraints = parse_constraints(settings.constraints, space)
        self.goal = goal_of(settings, model, self.constraints)
        self._group_misfits, objectives, misfit = (
            group_misfits(settings, model),
            self.goal.objectives,
            self.goal.misfit,
        )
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
        for name, (misfit, places) in self._group_misfits.items():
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
