"""A problem: the space, the objective and the constraints, scoring points together."""

import functools
import traceback
from typing import Any

import numpy as np

from ppso_mpi import checks
from ppso_mpi.errors import InputError, RunError
from ppso_mpi.models.built_in import built_in
from ppso_mpi.models.compiled import call_native, failed_point
from ppso_mpi.models.model import EvaluationError, Model, Native, PythonModel, SetupError
from ppso_mpi.problem.constraints import parse_constraints
from ppso_mpi.problem.returns import ReturnError
from ppso_mpi.problem.space import Space
from ppso_mpi.swarm.layout import SIGN
from ppso_mpi.swarm.scores import Floats, scored, unusable


class Problem:
    def __init__(
        self,
        fun: Any,
        bounds: Any,
        *,
        args: Any = (),
        vectorized: Any = False,
        maximize: Any = False,
        constraints: Any = (),
        on_error: Any = "raise",
        noisy: Any = None,
    ) -> None:
        self.space = Space(bounds)
        args = args if isinstance(args, tuple) else tuple(args) if isinstance(args, list) else (args,)
        self.objective = _objective(fun, self.space, args, checks.switch("vectorized", vectorized))
        self.constraints = parse_constraints(constraints, self.space)
        self.sign = -1.0 if checks.switch("maximize", maximize) else 1.0
        self.skips_errors = checks.one_of("raise", "skip")("on_error", on_error) == "skip"
        self.noisy = checks.optional(checks.switch)("noisy", noisy)

    @property
    def remembers(self) -> bool:
        """Whether repeats are looked up. It changes `nfev`, so it may not depend on any timing."""
        if self.noisy is not None:
            return not self.noisy
        return self.objective.is_costly or bool(self.space.discrete.any())

    @property
    def can_fail(self) -> bool:
        """Whether any of the user's code takes part."""
        return self.objective.identity["kind"] != "function" or bool(self.constraints)

    @functools.cached_property
    def native(self) -> Native | None:
        """The objective as machine code, if it alone decides a point's score."""
        native = self.objective.native(self.space)
        if not native or self.constraints or not self.space.is_plain or (self.can_fail and self.skips_errors):
            return None
        native.workspace[SIGN] = self.sign
        return native

    def raise_native_failure(self) -> None:
        """Compiled code can only flag an exception. Calling it again from Python raises the real one."""
        if self.native and (point := failed_point(self.native)) is not None:
            self.objective.evaluate(self.space, point[None])
            raise EvaluationError("the compiled objective raised an exception")

    def score(self, settled: Floats) -> tuple[Floats, str | None]:
        """Scores of points that succeed or fail together, and the error if they failed and were skipped."""
        try:
            return self._score(settled), None
        except (ReturnError, SetupError):
            raise
        except SystemExit as stop:  # left alone, it would end this rank quietly, perhaps with status 0
            error: Exception = RuntimeError(f"the objective called sys.exit({stop.code!r})")
            error = error.with_traceback(stop.__traceback__)
        except Exception as raised:
            error = raised
        if not self.skips_errors:
            if isinstance(error, EvaluationError):
                raise RunError(
                    f"an evaluation failed: {error}, at x = {self.show(settled[0])}. "
                    "To carry on past failures, use --on-error skip."
                )
            if len(settled) == 1:
                error.add_note(f"ppso-mpi was evaluating x = {self.show(settled[0])}")
            raise error
        return unusable(len(settled)), _explain(error)

    def _score(self, settled: Floats) -> Floats:
        if self.native:
            values = call_native(self.native, settled)
            self.raise_native_failure()
            return scored(self.sign * values, 0.0)
        values, violations = self.objective.evaluate(self.space, settled)
        for constraint in self.constraints:
            violations = violations + constraint.violations(self.space, settled, self.objective.vectorized)
        return scored(self.sign * values, violations)

    def show(self, settled: Floats) -> str:
        x = self.space.decode(settled)
        return str(x) if self.space.named else np.array2string(x, separator=", ", floatmode="unique")

    def describe(self) -> dict[str, Any]:
        return {
            "objective": self.objective.identity,
            "bounds": self.space.describe(),
            "constraints": [constraint.limits.describe() for constraint in self.constraints],
            "maximize": self.sign < 0,
            "noisy": self.noisy,
            "on_error": "skip" if self.skips_errors else "raise",
        }


def _objective(fun: Any, space: Space, args: tuple[Any, ...], vectorized: bool) -> Model:
    if isinstance(fun, Model):
        return fun
    if isinstance(fun, str):
        if args:
            raise InputError(f"the built-in function {fun!r} takes no args.")
        return built_in(fun, space)
    if not callable(fun):
        raise InputError(f"fun must be a function or the name of a built-in one, not {fun!r}.")
    return PythonModel(fun, args, vectorized)


def _explain(error: Exception) -> str:
    if isinstance(error, EvaluationError):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})"
