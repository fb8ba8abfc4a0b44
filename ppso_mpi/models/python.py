"""A Python function as the model."""

import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ppso_mpi.models.model import Model, Native
from ppso_mpi.problem.outputs import OBJECTIVE, SERIES, Outputs
from ppso_mpi.problem.returns import batch_values, objective_rows, one_value, residual_rows
from ppso_mpi.problem.space import Space
from ppso_mpi.swarm.scores import Floats


class PythonModel(Model):
    def __init__(
        self,
        fun: Callable[..., Any],
        args: tuple[Any, ...],
        vectorized: bool,
        source: str | None = None,
        returns_series: bool = False,
        objectives: Sequence[str] = (),
    ) -> None:
        self.fun, self.args, self.vectorized = fun, args, vectorized
        self.returns_series, self.output_names = returns_series, objectives
        self.may_be_native = hasattr(fun, "nopython_signatures")
        self.keywords: dict[str, Any] = {}
        self.identity = {
            "kind": "python",
            "name": getattr(fun, "__qualname__", type(fun).__qualname__),
            "source": source,
            "vectorized": vectorized,
            "args": [_fingerprint(each) for each in args],
        }

    def call(self, space: Space, points: Floats) -> list[Any]:
        """What the function returns, unchecked: for each point, or once if it is vectorized."""
        fun, args, keywords = self.fun, self.args, self.keywords
        if self.vectorized:
            return [fun(space.decode_batch(points), *args, **keywords)]
        arguments = map(space.argument, points) if space.named else points.copy()
        return [_own(fun(x, *args, **keywords)) for x in arguments]

    def evaluate(self, space: Space, points: Floats) -> Outputs:
        returned = self.call(space, points)
        if self.returns_series:
            table = residual_rows(returned, len(points), self.vectorized, self.series_length)
            self.series_length = table.shape[1] if np.isfinite(table).any() else self.series_length
            return {SERIES: table}
        if names := self.output_names:
            return dict(zip(names, objective_rows(returned, len(points), self.vectorized, names).T))
        if self.vectorized:
            return {OBJECTIVE: batch_values(returned[0], len(points))}
        return {OBJECTIVE: np.array([one_value(each) for each in returned])}

    def native(self, space: Space) -> Native | None:
        if (
            self.vectorized
            or self.keywords
            or self.returns_series
            or self.output_names
            or not self.may_be_native
        ):
            return None
        from ppso_mpi.models.compiled import wrap_jitted  # numba is slow to import

        return wrap_jitted(self.fun, self.args, len(space))


def _own(returned: Any) -> Any:
    """A function may fill the same array at each call."""
    return returned.copy() if isinstance(returned, np.ndarray | list | dict) else returned


def _fingerprint(argument: Any) -> Any:
    """Enough of a numeric argument to notice that a resumed run was given other data."""
    if isinstance(argument, np.ndarray) and argument.dtype.kind in "fiuc":
        return f"array{argument.shape} with checksum {zlib.crc32(np.ascontiguousarray(argument).data):08x}"
    return repr(float(argument)) if isinstance(argument, float) else None
