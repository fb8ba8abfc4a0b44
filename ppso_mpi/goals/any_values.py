"""The goal of `evaluate` and `screen` in Python, whose function may be that of any kind of run."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ppso_mpi.goals.best_point import BestPointGoal
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.problem.outputs import OBJECTIVE, Outputs
from ppso_mpi.problem.returns import ReturnError, real_array, residual_rows

_VALUES = "values"  # the output that holds a vector


class AnyValuesGoal(BestPointGoal):
    """Records a number, a vector, or a dict of numbers by name.

    Points are ranked by the number, by the vector's sum of squares, or by the dict's first number.
    """

    name = "any"
    needs_records = True

    def read_returned(self, returned: list[Any], points: int, is_vectorized: bool) -> Outputs:
        """Read one call. A survey makes one for each point, since the form may differ between them."""
        (result,) = returned
        if isinstance(result, Mapping):
            if not result:
                raise ReturnError("the function returned an empty dict. Give it a number.")
            read = super().read_returned
            outputs = {
                str(name): read([value], points, is_vectorized)[OBJECTIVE] for name, value in result.items()
            }
            return outputs | {OBJECTIVE: next(iter(outputs.values()))}
        array = real_array(result, "the function", "a number, a vector or a dict")
        if array.size <= points:
            return super().read_returned([array], points, is_vectorized)
        vectors = residual_rows([array], points, is_vectorized, length=0)
        with np.errstate(over="ignore"):
            return {_VALUES: vectors, OBJECTIVE: (vectors**2).sum(axis=1)}

    def returned(self, evaluation: Evaluation, value_names: Sequence[str]) -> Any:
        vector = evaluation.outputs.get(_VALUES)
        if isinstance(vector, list):
            return vector
        return evaluation.outputs or evaluation.fun

    def value_for_user(self, evaluation: Evaluation) -> Any:
        values = evaluation.outputs.get(_VALUES)
        return np.array(values) if isinstance(values, list) else evaluation.fun
