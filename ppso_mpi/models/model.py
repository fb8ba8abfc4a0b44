"""Objectives: what turns settled points into values."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from ppso_mpi.errors import RunError
from ppso_mpi.problem.returns import batch_values, one_value
from ppso_mpi.problem.space import Space
from ppso_mpi.swarm.scores import Floats


class EvaluationError(RunError):
    """An evaluation failed, and the message says how."""


class SetupError(RunError):
    """An evaluation could not be tried. That says nothing of its point, so it is never skipped."""


class Native(NamedTuple):
    """Machine code that the kernels can call directly."""

    code: Any  # a numba cfunc
    workspace: Floats


class Model:
    """`identity` is all that a run file keeps of an objective: names and settings, never code."""

    vectorized = False
    unused: Sequence[str] = ()  # free variables that it is known never to receive
    is_costly = False  # known beforehand to be worth logging and never repeating
    identity: Mapping[str, Any] = MappingProxyType({"kind": "external"})

    def evaluate(self, space: Space, settled: Floats) -> tuple[Floats, Floats | float]:
        """The values, and the violations of any constraints that the objective itself reports."""
        raise NotImplementedError

    def native(self, space: Space) -> Native | None:
        return None

    def precompile(self) -> None:
        """Fill the compile cache, if this objective uses it."""

    def open(self, work_folder: Path | None, poll: Callable[[], bool]) -> None:
        """Prepare to evaluate. A long evaluation calls `poll`, which says if a stop has been asked for."""

    def close(self) -> None:
        """Release whatever `open` took."""


class PythonModel(Model):
    def __init__(
        self, fun: Callable[..., Any], args: tuple[Any, ...], vectorized: bool, source: str | None = None
    ) -> None:
        self.fun, self.args, self.vectorized = fun, args, vectorized
        name = getattr(fun, "__qualname__", type(fun).__qualname__)
        data = [_fingerprint(each) for each in args]
        self.identity = {
            "kind": "python",
            "name": name,
            "source": source,
            "vectorized": vectorized,
            "args": data,
        }

    def evaluate(self, space: Space, settled: Floats) -> tuple[Floats, float]:
        if self.vectorized:
            return batch_values(self.fun(space.decode_batch(settled), *self.args), len(settled)), 0.0
        fun, args = self.fun, self.args
        points = map(space.by_name, settled) if space.named else settled.copy()
        return np.array([one_value(fun(x, *args)) for x in points]), 0.0

    def native(self, space: Space) -> Native | None:
        if self.vectorized or not hasattr(self.fun, "nopython_signatures"):
            return None
        from ppso_mpi.models.compiled import wrap_jitted

        return wrap_jitted(self.fun, self.args, len(space))


def _fingerprint(argument: Any) -> Any:
    """Enough of a numeric argument to notice that a resumed run was given other data."""
    if isinstance(argument, np.ndarray) and argument.dtype.kind in "fiuc":
        return f"array{argument.shape} with checksum {zlib.crc32(np.ascontiguousarray(argument).data):08x}"
    return repr(float(argument)) if isinstance(argument, float) else None
