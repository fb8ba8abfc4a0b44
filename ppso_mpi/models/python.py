"""A Python function as the model."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ppso_mpi.errors import NotKept
from ppso_mpi.models.args_fingerprints import checksum, measurement_fingerprint
from ppso_mpi.models.code_fingerprints import fingerprints
from ppso_mpi.models.model import Kept, Model, Native, Recall, ReturnReader
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.problem.outputs import SERIES, Outputs
from ppso_mpi.problem.returns import ReturnError
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.swarm.scores import Floats


class PythonModel(Model):
    """Calls the user's function as `fun(x, *args)`. `source` names its file, if it was loaded from one."""

    def __init__(
        self, fun: Callable[..., Any], args: tuple[Any, ...], vectorized: bool, source: str | None = None
    ) -> None:
        self.fun = fun
        self.args = args
        self.vectorized = vectorized
        self.may_be_native = hasattr(fun, "nopython_signatures")  # as numba's functions have
        self.identity = {
            "kind": "python",
            "name": getattr(fun, "__qualname__", type(fun).__qualname__),
            "source": source,
            "vectorized": vectorized,
            "args": [measurement_fingerprint(argument) for argument in args],
        }
        self._code_checksums: dict[str, str] | None = None
        self._keywords: dict[str, Any] = {}
        self._read: ReturnReader  # the goal's, from `read_returns_with`

    def read_returns_with(self, reader: ReturnReader) -> None:
        self._read = reader

    def pass_communicator(self, comm: Any) -> None:
        """Give the function this MPI communicator at each call, as the keyword `comm`."""
        self._keywords = {"comm": comm}

    def call(self, space: Space, points: Floats) -> list[Any]:
        """Return what the function returns, unchecked: for each point, or once if it is vectorized."""
        if self.vectorized:
            return [self.fun(space.decode_batch(points), *self.args, **self._keywords)]
        xs = map(space.argument, points) if space.named else points.copy()
        return [_copied(self.fun(x, *self.args, **self._keywords)) for x in xs]

    def evaluate(self, space: Space, points: Floats) -> Outputs:
        return self._read(self.call(space, points), len(points), self.vectorized)

    def checksums(self) -> dict[str, str]:
        """Return the checksum of each argument that its `identity` does not cover."""
        began = time.monotonic()
        checksums = {}
        for index, argument in enumerate(self.args):
            if self.identity["args"][index] is None or np.ma.isMaskedArray(argument):
                checksums[f"args[{index}]"] = checksum(argument)
        self.recheck_seconds = time.monotonic() - began
        return checksums

    def changed_inputs(
        self, stored: Mapping[str, str], present: Mapping[str, str], after_error: bool
    ) -> list[str]:
        return [name for name in stored if present.get(name) != stored[name]]

    def constant_inputs(self, checksums: Mapping[str, str]) -> dict[str, str]:
        """Leave out each argument that the function has changed, such as a list of its calls."""
        changed = self.changed_inputs(checksums, self.checksums(), after_error=False)
        return {name: value for name, value in checksums.items() if name not in changed}

    def code_checksums(self) -> dict[str, str]:
        if self._code_checksums is None:
            self._code_checksums = fingerprints(self.fun)
        return self._code_checksums

    def forget_changed_code(self) -> None:
        """Leave out of `code_checksums` what the function itself has changed, such as a count of calls."""
        present = fingerprints(self.fun)
        self._code_checksums = {
            name: value for name, value in self.code_checksums().items() if present.get(name) == value
        }

    def recaller(self, kept: Kept, needs_all: bool) -> Recall:
        def recall(_space: Space, _point: Floats, evaluation: Evaluation) -> Outputs:
            returned = kept.returned(evaluation)
            try:
                outputs = self._read([returned], 1, False)
            except ReturnError:
                raise NotKept("the values that the function must now return") from None
            if SERIES in outputs and np.ndim(returned) == 0:
                raise NotKept("residuals, but only one number for each point")
            return outputs

        return recall

    def native(self, space: Space) -> Native | None:
        if self.vectorized or self._keywords or not self.may_be_native:
            return None
        from ppso_mpi.models.compiled import wrap_jitted  # numba is slow to import

        return wrap_jitted(self.fun, self.args, len(space))


def _copied(returned: Any) -> Any:
    """Return a copy of a container, since a function may fill the same one at each call."""
    return returned.copy() if isinstance(returned, np.ndarray | list | dict) else returned
