"""A problem: the space to search, the model that gives a point's outputs, and the goal that ranks them."""

import functools
from typing import Any

import numpy as np

from ppso_mpi.errors import EvaluationError, InputError
from ppso_mpi.goals.kinds import goal_of
from ppso_mpi.models.built_in import built_in
from ppso_mpi.models.compiled import call_native, failed_point
from ppso_mpi.models.model import Model, Native
from ppso_mpi.models.python import PythonModel
from ppso_mpi.problem.constraints import parse_constraints
from ppso_mpi.problem.outputs import OBJECTIVE, Outputs
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.settings import Settings
from ppso_mpi.swarm.layout import SIGN
from ppso_mpi.swarm.scores import Floats


class Problem:
    """Builds a run's space, model and goal from its settings, and evaluates points.

    Attributes:
        skips_errors: Whether the run goes on past a failed evaluation.
        has_outputs: Whether an evaluation gives more than its value, so that the answer needs its record.
        can_fail: Whether any of the user's code takes part in an evaluation.
        preconditions: The constraints that a point must meet before the model is given it.
    """

    def __init__(self, settings: Settings) -> None:
        self.space = Space(settings.bounds, settings.derived)
        self.model = _model_of(settings, self.space)
        self.space.round_to(self.model.roundings)
        self.constraints = parse_constraints(settings.constraints, self.space)
        self.goal = goal_of(settings, self.model, self.constraints)
        self.goal.take_space(self.space)
        self.goal.check()
        self.model.read_returns_with(self.goal.read_returned)

        self.skips_errors = settings.on_error == "skip"
        self.preconditions = self.goal.preconditions(self.space)
        self._is_survey = settings.survey is not None
        self._has_own_outputs = bool(self.constraints or self.space.derived)
        self.has_outputs = self._has_own_outputs or bool(self.model.output_names) or self.goal.needs_records
        self.has_outputs |= self._is_survey
        self.can_fail = self.model.identity["kind"] != "function" or bool(self.constraints)
        self._noisy = settings.noisy
        self._is_reusing = False

    def note_reuse(self) -> None:
        """Note that the run knows earlier runs' evaluations, and so must look points up."""
        self._is_reusing = True

    def remembers(self, is_asynchronous: bool) -> bool:
        """Return whether a repeated point is looked up. That changes `nfev`, so no timing may decide it."""
        if self._noisy is None:
            may_repeat = (
                is_asynchronous or self._is_reusing or self.preconditions or self.space.discrete.any()
            )
            return self.model.is_expensive or bool(may_repeat)
        return not self._noisy

    @property
    def may_be_native(self) -> bool:
        """Whether `native` will be given, provided that the objective compiles."""
        if self.has_outputs or not self.space.is_plain:
            return False
        if self.can_fail and self.skips_errors:  # a kernel cannot go on past an exception
            return False
        return self.model.may_be_native

    @functools.cached_property
    def native(self) -> Native | None:
        """The objective as machine code, if it alone decides a point's score."""
        if not self.may_be_native:
            return None
        native = self.model.native(self.space)
        if native:
            native.workspace[SIGN] = self.goal.sign
        return native

    def raise_native_failure(self) -> None:
        """Raise the exception that compiled code has flagged, by calling it again from Python."""
        point = failed_point(self.native) if self.native else None
        if point is not None:
            self.model.evaluate(self.space, point[None])
            raise EvaluationError("the compiled objective raised an exception")

    def evaluate(self, points: Floats) -> Outputs:
        """Return all outputs of these points, which succeed or fail together."""
        if self.native:
            values = call_native(self.native, points)
            self.raise_native_failure()
            return {OBJECTIVE: values}
        return self.completed(self.model.evaluate(self.space, points), points)

    def completed(self, outputs: Outputs, points: Floats) -> Outputs:
        """Add to the model's outputs at these points all that is worked out from them, and return them."""
        if self._has_own_outputs:
            outputs |= self.own_outputs(points)
        outputs |= self.goal.derive(outputs, points)
        if self._is_survey:
            outputs |= self.goal.group_errors(outputs)
        return outputs

    @property
    def own_output_names(self) -> list[str]:
        """The names of the `own_outputs`."""
        derived = self.space.derived.names if self.space.derived else ()
        return [*(constraint.name for constraint in self.constraints), *derived]

    def own_outputs(self, points: Floats) -> Outputs:
        """Return the outputs that need no run of the model: Python constraints and derived variables."""
        space = self.space
        outputs = {}
        for constraint in self.constraints:
            outputs[constraint.name] = constraint.values(space, points, self.model.vectorized)
        if space.derived:
            rows = [space.with_derived(point) for point in points]
            for name in space.derived.names:
                outputs[name] = np.array([row[name] for row in rows])
        return outputs

    def describe(self) -> dict[str, Any]:
        """Return what a run file keeps of the problem, to notice another one on a resume."""
        return {
            "objective": self.model.identity,
            "bounds": self.space.describe(),
            "constraints": [constraint.limits.describe() for constraint in self.constraints],
            "observations": {group.name: group.describe() for group in self.model.observations} or None,
        }


def _model_of(settings: Settings, space: Space) -> Model:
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
