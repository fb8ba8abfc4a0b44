"""Objectives that run as machine code: the built-in functions, and the user's numba functions."""

import functools
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError

from ppso_mpi.functions import formulas
from ppso_mpi.models.model import Model, Native
from ppso_mpi.problem.outputs import OBJECTIVE, Outputs
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.swarm import intrinsics, kernels
from ppso_mpi.swarm.layout import FAILED, SIGN, WORKSPACE_HEADER
from ppso_mpi.swarm.scores import Floats

# After its header, a workspace has three rows as long as a point: the shift, and two of scratch space.
_WORKSPACE_ROWS = 3
_ARGUMENT_ROW = 1  # where a user's function gets its copy of the point
_REMEMBERED_WRAPPERS = 32  # how many of the user's functions stay compiled from one run to the next


def _new_workspace(shift: Floats) -> Floats:
    workspace = np.zeros(WORKSPACE_HEADER + _WORKSPACE_ROWS * len(shift))
    workspace[SIGN] = 1.0
    workspace[WORKSPACE_HEADER : WORKSPACE_HEADER + len(shift)] = shift
    return workspace


class Formula(Model):
    """A built-in test function, with its optimum moved by `shift`."""

    vectorized = True
    may_be_native = True

    def __init__(self, name: str, formula: str, shift: Floats) -> None:
        self.identity = {"kind": "function", "name": name}
        self._formula = formula
        self._workspace = _new_workspace(shift)

    def precompile(self) -> None:
        formulas.compiled(self._formula)

    def native(self, space: Space) -> Native:
        return Native(formulas.compiled(self._formula), self._workspace)

    def evaluate(self, space: Space, points: Floats) -> Outputs:
        return {OBJECTIVE: call_native(self.native(space), points)}


def call_native(native: Native, points: Floats) -> Floats:
    """Return a compiled objective's value at each point."""
    values = np.empty(len(points))
    kernels.evaluate_rows(np.ascontiguousarray(points), values, native.code.address, native.workspace)
    return values


def failed_point(native: Native) -> Floats | None:
    """Return the point at which a user's function raised, or None if it did not, and clear the failure."""
    if not native.workspace[FAILED]:
        return None
    native.workspace[FAILED] = 0.0
    rows = native.workspace[WORKSPACE_HEADER:].reshape(_WORKSPACE_ROWS, -1)
    return rows[_ARGUMENT_ROW].copy()


def wrap_jitted(fun: Any, args: tuple[Any, ...], dimensions: int) -> Native | None:
    """Wrap a user's numba function, called as `fun(x, *args)`, so that the kernels can call it.

    Return None if it does not compile to one real number. Calling it from Python then says why.
    """
    code = _compile_wrapper(fun, args) if args else _remembered_wrapper(fun)
    if code is None:
        return None
    return Native(code, _new_workspace(np.zeros(dimensions)))


@functools.lru_cache(maxsize=_REMEMBERED_WRAPPERS)
def _remembered_wrapper(fun: Any) -> Any:
    return _compile_wrapper(fun, ())


def _compile_wrapper(fun: Any, args: tuple[Any, ...]) -> Any:
    """Compile a C function that calls `fun` and flags any exception. Return None if that cannot be done."""

    def guarded(point_pointer: Any, dimensions: int, workspace_pointer: Any) -> float:
        point = numba.carray(point_pointer, dimensions)
        workspace = numba.carray(workspace_pointer, WORKSPACE_HEADER + _WORKSPACE_ROWS * dimensions)
        start = WORKSPACE_HEADER + _ARGUMENT_ROW * dimensions
        x = workspace[start : start + dimensions]  # a copy, since the function may write to its x
        for j in range(dimensions):
            x[j] = point[j]
        try:
            return fun(x, *args)
        except Exception:  # an exception cannot cross a C call
            workspace[FAILED] = 1.0
        for j in range(dimensions):  # for `failed_point`
            x[j] = point[j]
        return np.nan

    try:
        if not _returns_real_number(fun, args):
            return None
        return numba.cfunc(intrinsics.OBJECTIVE)(guarded)
    except (NumbaError, TypeError, ValueError, NotImplementedError):
        return None


def _returns_real_number(fun: Any, args: tuple[Any, ...]) -> bool:
    """Compile `fun` for a point and these arguments, and return whether its result is one real number."""
    argument_types = (numba.float64[::1], *map(numba.typeof, args))
    template, *_ = fun.get_call_template(argument_types, {})
    real_types = numba.types.Float | numba.types.Integer
    return all(isinstance(signature.return_type, real_types) for signature in template.cases)
