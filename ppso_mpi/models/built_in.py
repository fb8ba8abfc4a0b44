"""The built-in test functions as models."""

import numpy as np

from ppso_mpi.functions.catalogue import look_up, shifted_optimum, suite_function
from ppso_mpi.models.model import Model
from ppso_mpi.problem.outputs import OBJECTIVE, Outputs
from ppso_mpi.problem.space import Space
from ppso_mpi.swarm.scores import Floats


def built_in(name: str, space: Space) -> Model:
    name = name.strip().lower()
    entry = look_up(name)
    if ":" in name:
        return SuiteFunction(name, len(space))
    from ppso_mpi.models.compiled import Formula  # numba is slow to import

    formula = name.removeprefix("shifted-")
    shift = np.zeros(len(space)) if formula == name else shifted_optimum(space) - entry.optimum
    return Formula(name, formula, shift)


class SuiteFunction(Model):
    def __init__(self, name: str, dimensions: int) -> None:
        self.identity = {"kind": "function", "name": name}
        self._call = suite_function(name, dimensions)

    def evaluate(self, space: Space, points: Floats) -> Outputs:
        return {OBJECTIVE: np.array(self._call(points), dtype=float).reshape(len(points))}
