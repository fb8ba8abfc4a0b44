"""Evaluations that pandas spreads into a column for each variable and output."""

import copy
import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.problem.search_space.space import Space

_OWN_FIELDS = {field.name: field for field in dataclasses.fields(Evaluation)}


class _FieldsWithColumns:
    """Adds an evaluation's columns to the fields that `dataclasses` finds on it, but not on its class."""

    def __get__(self, evaluation: "TabularEvaluation | None", _: type) -> dict[str, Any]:
        columns = {} if evaluation is None else evaluation.columns
        return _OWN_FIELDS | {name: _column_field(name) for name in columns}


def _column_field(name: str) -> Any:
    field = copy.copy(_OWN_FIELDS["x"])
    field.name = name
    field.init = False  # so that `dataclasses.replace` passes over it
    return field


class TabularEvaluation(Evaluation):
    """An `Evaluation` that also has each of its variables and outputs as a field.

    `pandas.DataFrame` makes a column of each field of a dataclass, and offers no other way to shape a list of
    them. The names differ from run to run, so they are worked out for each evaluation.
    """

    __dataclass_fields__ = _FieldsWithColumns()

    @property
    def columns(self) -> dict[str, Any]:
        """The variables and outputs by name. One whose name is taken is called x.NAME or outputs.NAME."""
        if "columns" not in self.__dict__:
            self.__dict__["columns"] = self._flattened()
        return self.__dict__["columns"]

    def _flattened(self) -> dict[str, Any]:
        variables = self.x if isinstance(self.x, Mapping) else {f"x{j}": v for j, v in enumerate(self.x)}
        columns: dict[str, Any] = {}
        for section, values in (("x", variables), ("outputs", spread_out(self.outputs))):
            for name, value in values.items():
                while name in columns or hasattr(TabularEvaluation, name):
                    name = f"{section}.{name}"
                columns[name] = value
        return columns

    def __getattr__(self, name: str) -> Any:
        if name in _OWN_FIELDS or name.startswith("__") or name not in self.columns:
            raise AttributeError(f"an Evaluation has no {name!r}")
        return self.columns[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return TabularEvaluation, tuple(getattr(self, name) for name in _OWN_FIELDS)

    def __repr__(self) -> str:
        return super().__repr__().replace(TabularEvaluation.__name__, Evaluation.__name__, 1)


def spread_out(outputs: Mapping[str, Any]) -> dict[str, Any]:
    """Return the outputs with each item of a list under a name of its own, such as flow[0]."""
    spread: dict[str, Any] = {}
    for name, value in outputs.items():
        if isinstance(value, list):
            spread |= {f"{name}[{index}]": item for index, item in enumerate(value)}
        else:
            spread[name] = value
    return spread


def tabular(evaluation: Evaluation, space: Space) -> Evaluation:
    """Return a recorded evaluation as the user gets it, with its point in the user's variables."""
    fields = {name: getattr(evaluation, name) for name in _OWN_FIELDS}
    return TabularEvaluation(**fields | {"x": space.decode(np.array(evaluation.x, dtype=float))})
