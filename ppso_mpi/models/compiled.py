"""Objectives that run as machine code: the built-in functions, and the user's numba functions."""

import functools
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError

from ppso_mpi.functions import formulas
from ppso_mpi.models.model import Model, Native
from ppso_mpi.problem.outputs import OBJECTIVE, Outputs
from ppso_mpi.problem.space import Space
from ppso_mpi.swarm import kernels
from ppso_mpi.swarm.intrinsics import OBJECTIVE as SIGNATURE
from ppso_mpi.swarm.layout import FAILED, SIGN, WORKSPACE_HEADER
from ppso_mpi.swarm.scores import Floats


def _workspace(shift: Floats) -> Floats:
    workspace = np.zeros(WORKSPACE_HEADER + 3 * len(shift))
    workspace[SIGN] = 1.0
    workspace[WORKSPACE_HEADER : WORKSPACE_HEADER + len(shift)] = shift
    return workspace


class Formula(Model):
    vectorized = may_be_native = True

    def __init__(self, name: str, formula: str, shift: Floats) -> None:
        self.identity = {"kind": "function", "name": name}
        self._formula, self._workspace = formula, _workspace(shift)

    def precompile(self) -> None:
        formulas.compiled(self._formula)

    def native(self, space: Space) -> Native:
        return Native(formulas.compiled(self._formula), self._workspace)

    def evaluate(self, space: Space, points: Floats) -> Outputs:
        return {OBJECTIVE: call_native(self.native(space), points)}


def call_native(native: Native, points: Floats) -> Floats:
    values = np.empty(len(points))
    kernels.evaluate_rows(np.ascontiguousarray(points), values, native.code.address, native.workspace)
    return values


def failed_point(native: Native) -> Floats | None:
    """The point at which a user's function raised, if it did. Reading it clears the failure."""
    if not native.workspace[FAILED]:
        return None
    native.workspace[FAILED] = 0.0
    return native.workspace[WORKSPACE_HEADER:].reshape(3, -1)[1].copy()


def wrap_jitted(fun: Any, args: tuple[Any, ...], dimensions: int) -> Native | None:
    """None if the function does not compile to one real number. Calling it from Python then says why."""
    code = _wrapper(fun, args) if args else _remembered_wrapper(fun)
    return code and Native(code, _workspace(np.zeros(dimensions)))


@functools.lru_cache(maxsize=32)
def _remembered_wrapper(fun: Any) -> Any:
    return _wrapper(fun, ())


def _wrapper(fun: Any, args: tuple[Any, ...]) -> Any:
    def guarded(x: Any, d: int, workspace: Any) -> float:
        point, work = numba.carray(x, d), numba.carray(workspace, WORKSPACE_HEADER + 3 * d)
        own = work[WORKSPACE_HEADER + d : WORKSPACE_HEADER + 2 * d]  # the function may write to its x
        for j in range(d):
            own[j] = point[j]
        try:
            return fun(own, *args)
        except Exception:  # an exception cannot cross a C call
            work[FAILED] = 1.0
        for j in range(d):
            own[j] = point[j]
        return np.nan

    try:
        types = (numba.float64[::1], *map(numba.typeof, args))
        returned = fun.get_call_template(types, {})[0].cases
        if not all(
            isinstance(case.return_type, numba.types.Float | numba.types.Integer) for case in returned
        ):
            return None
        return numba.cfunc(SIGNATURE)(guarded)
    except (NumbaError, TypeError, ValueError, NotImplementedError):
        return None
