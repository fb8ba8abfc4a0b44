"""A problem: the space to search, the model that gives a point's outputs, and the goal that ranks them."""

import functools
from typing import Any

import numpy as np

from ppso_mpi.algorithms.swarms import Traits
from ppso_mpi.engine.settings import Settings
from ppso_mpi.errors import EvaluationError, InputError
from ppso_mpi.models.built_in import built_in
from ppso_mpi.models.compiled import call_native, failed_point
from ppso_mpi.models.model import Model, Native
from ppso_mpi.models.python import PythonModel
from ppso_mpi.problem.constraints import parse_constraints
from ppso_mpi.problem.goal import OBJECTIVE, Goal, Outputs
from ppso_mpi.problem.space import Space
from ppso_mpi.swarm.layout import SIGN
from ppso_mpi.swarm.scores import Floats


class Problem:
    def __init__(self, settings: Settings) -> None:
        self.space = space = Space(settings.bounds, settings.derived)
        self.model = model = _model(settings, space)
        space.round_to(model.roundings)
        self.constraints = parse_constraints(settings.constraints, space)
        limits = [*model.limits, *((each.name, each.limits) for each in self.constraints)]
        self.goal = Goal(-1.0 if settings.maximize else 1.0, limits)
        self.skips_errors = settings.on_error == "skip"
        self.has_outputs = bool(model.output_names or self.constraints or space.derived)
        # Whether any of the user's code takes part.
        self.can_fail = model.identity["kind"] != "function" or bool(self.constraints)
        # Whether repeats are looked up. That changes `nfev`, so it may not depend on any timing.
        self.remembers = model.is_costly or bool(space.discrete.any())
        if settings.noisy is not None:
            self.remembers = not settings.noisy
        self.traits = Traits(model.is_costly, bool(settings.noisy))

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
        return outputs | self.own_outputs(points) if self.has_outputs else outputs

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
        }


def _model(settings: Settings, space: Space) -> Model:
    fun = settings.fun
    if isinstance(fun, Model):
        return fun
    if isinstance(fun, str):
        if settings.args:
            raise InputError(f"the built-in function {fun!r} takes no args.")
        return built_in(fun, space)
    if not callable(fun):
        raise InputError(f"fun must be a function or the name of a built-in one, not {fun!r}.")
    return PythonModel(fun, settings.args, settings.vectorized)
