"""The goal of `evaluate` and `screen` in Python, whose function may be that of any kind of run."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ppso_mpi.goals.best_point import BestPointGoal
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.problem.outputs import OBJECTIVE, Outputs
from ppso_mpi.problem.returns import ReturnError, batch_values, one_value, real_array, residual_rows

_VALUES = "values"  # the output that holds a vector


class AnyValuesGoal(BestPointGoal):
    """Records a number, a vector, or a dict of numbers by name.

    Points are ranked by the number, by the vector's sum of squares, or by the dict's first number.
    """

    name = "any"
    needs_records = True

    def read_returned(self, returned: list[Any], points: int, is_vectorized: bool) -> Outputs:
        first_dict = next((each for each in returned if isinstance(each, Mapping)), None)
        if first_dict is not None:
            return _by_name(returned, list(first_dict), points, is_vectorized)
        arrays = [real_array(each, "the function", "a number, a vector or a dict") for each in returned]
        numbers_in_a_call = points if is_vectorized else 1
        if all(array.size == numbers_in_a_call or array.ndim == 0 for array in arrays):
            return super().read_returned(arrays, points, is_vectorized)
        vectors = residual_rows(arrays, points, is_vectorized, length=0)
        with np.errstate(over="ignore"):
            return {_VALUES: vectors, OBJECTIVE: (vectors**2).sum(axis=1)}

    def returned(self, evaluation: Evaluation) -> Any:
        return evaluation.outputs.get(_VALUES) or evaluation.outputs or evaluation.fun

    def value_for_user(self, evaluation: Evaluation) -> Any:
        values = evaluation.outputs.get(_VALUES)
        return np.array(values) if isinstance(values, list) else evaluation.fun


def _by_name(returned: list[Any], names: list[Any], points: int, is_vectorized: bool) -> Outputs:
    """Return the columns of dicts. One NaN or infinity stands for a dict of them."""
    dicts = [each if isinstance(each, Mapping) else dict.fromkeys(names, each) for each in returned]
    if not names or any(each.keys() != set(names) for each in dicts):
        raise ReturnError("the function must return a dict with the same names each time, and at least one.")
    outputs = {}
    for name in names:
        if is_vectorized:
            outputs[str(name)] = batch_values(dicts[0][name], points)
        else:
            outputs[str(name)] = np.array([one_value(each[name]) for each in dicts])
    return outputs | {OBJECTIVE: outputs[str(names[0])]}
