"""A Python function as the model."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ppso_mpi.errors import NotKept
from ppso_mpi.models.args_fingerprints import checksum, measurement_fingerprint
from ppso_mpi.models.code_fingerprints import fingerprints, in_words, is_sure_change
from ppso_mpi.models.model import Changes, Model, Native, Recall, ReturnReader, StoredOutputs
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.problem.outputs import Outputs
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
        self._first_fingerprints: dict[str, str] | None = None  # from before this job's first call
        self._earlier_fingerprints: Mapping[str, str] = {}  # of the run's earlier jobs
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

    def describe_outputs(self) -> dict[str, Any]:
        """Return the fingerprints of the code, less what it has itself changed, such as a count of calls."""
        present = fingerprints(self.fun, self.args)
        if self._first_fingerprints is None:
            self._first_fingerprints = present
        code = {key: value for key, value in self._first_fingerprints.items() if present.get(key) == value}
        for key in code.keys() & self._earlier_fingerprints.keys():
            if code[key] != self._earlier_fingerprints[key]:
                code[key] = "changed during the run"
        return {"code": code}

    def note_earlier_job(self, description: Mapping[str, Any] | None) -> None:
        self._earlier_fingerprints = (description or {}).get("code", {})

    def changes_since(self, stored: StoredOutputs) -> Changes:
        old_name = stored.problem["objective"]["name"]
        name = self.identity["name"]
        # Two lambdas, or a function and a wrapper of it, need not be meant as the same.
        is_same_function = old_name == name and not name.endswith("<lambda>")
        old_code = (stored.description or {}).get("code", {})
        edits = [
            key
            for key, value in fingerprints(self.fun, self.args).items()
            if old_code.get(key, value) != value
        ]
        sure = [in_words(key, name) for key in edits if is_sure_change(key, is_same_function)]
        suspected = [in_words(key, name) for key in edits if not is_sure_change(key, is_same_function)]
        if old_name != name:
            suspected = [f"the function (from {old_name} to {name})"]
        changed_args = self.changed_inputs(stored.checksums or {}, self.checksums(), after_error=False)
        return Changes(changed_args + sure, suspected)

    def recaller(self, stored: StoredOutputs, needs_all: bool) -> Recall:
        def recall(_space: Space, _point: Floats, evaluation: Evaluation) -> Outputs:
            returned = stored.returned(evaluation)
            try:
                return self._read([returned], 1, False)
            except ReturnError:
                raise NotKept("the values that the function must now return") from None

        return recall

    def native(self, space: Space) -> Native | None:
        if self.vectorized or self._keywords or not self.may_be_native:
            return None
        from ppso_mpi.models.compiled import wrap_jitted  # numba is slow to import

        return wrap_jitted(self.fun, self.args, len(space))


def _copied(returned: Any) -> Any:
    """Return a copy of a container, since a function may fill the same one at each call."""
    return returned.copy() if isinstance(returned, np.ndarray | list | dict) else returned
