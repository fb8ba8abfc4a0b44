"""A Python function as the model."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from ppso_mpi.models.model import Model, Native
from ppso_mpi.problem.goal import OBJECTIVE, Outputs
from ppso_mpi.problem.returns import batch_values, one_value
from ppso_mpi.problem.space import Space
from ppso_mpi.swarm.scores import Floats


class PythonModel(Model):
    def __init__(
        self, fun: Callable[..., Any], args: tuple[Any, ...], vectorized: bool, source: str | None = None
    ) -> None:
        self.fun, self.args, self.vectorized = fun, args, vectorized
        self.identity = {
            "kind": "python",
            "name": getattr(fun, "__qualname__", type(fun).__qualname__),
            "source": source,
            "vectorized": vectorized,
            "args": [_fingerprint(each) for each in args],
        }

    def evaluate(self, space: Space, points: Floats) -> Outputs:
        fun, args = self.fun, self.args
        if self.vectorized:
            return {OBJECTIVE: batch_values(fun(space.decode_batch(points), *args), len(points))}
        arguments = map(space.argument, points) if space.named else points.copy()
        return {OBJECTIVE: np.array([one_value(fun(x, *args)) for x in arguments])}

    def native(self, space: Space) -> Native | None:
        if self.vectorized or not hasattr(self.fun, "nopython_signatures"):
            return None
        from ppso_mpi.models.compiled import wrap_jitted  # numba is slow to import

        return wrap_jitted(self.fun, self.args, len(space))


def _fingerprint(argument: Any) -> Any:
    """Enough of a numeric argument to notice that a resumed run was given other data."""
    if isinstance(argument, np.ndarray) and argument.dtype.kind in "fiuc":
        return f"array{argument.shape} with checksum {zlib.crc32(np.ascontiguousarray(argument).data):08x}"
    return repr(float(argument)) if isinstance(argument, float) else None
