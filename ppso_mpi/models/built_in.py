"""The built-in test functions as models."""

import numpy as np

from ppso_mpi.functions.catalogue import look_up, shifted_optimum, suite_function
from ppso_mpi.models.model import Model
from ppso_mpi.problem.outputs import OBJECTIVE, Outputs
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.swarm.scores import Floats


def built_in(name: str, space: Space) -> Model:
    """Return the model of a test function, such as `sphere`, `shifted-sphere` or a suite's function."""
    name = name.strip().lower()
    entry = look_up(name)
    if ":" in name:  # it follows the name of a suite
        return SuiteFunction(name, len(space))
    from ppso_mpi.models.compiled import Formula  # numba is slow to import

    formula = name.removeprefix("shifted-")
    is_shifted = formula != name
    shift = shifted_optimum(space) - entry.optimum if is_shifted else np.zeros(len(space))
    return Formula(name, formula, shift)


class SuiteFunction(Model):
    """A function of a benchmark suite, which another library computes."""

    def __init__(self, name: str, dimensions: int) -> None:
        self.identity = {"kind": "function", "name": name}
        self._call = suite_function(name, dimensions)

    def evaluate(self, space: Space, points: Floats) -> Outputs:
        values = np.array(self._call(points), dtype=float)
        return {OBJECTIVE: values.reshape(len(points))}
