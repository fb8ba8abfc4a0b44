"""Which values of an integer or a choice lie next to each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ppso_mpi.problem.search_space.variables import Choice, ChoiceWithProperties, Integer, Variable

_FEWEST_AGREEING = 2  # properties. One alone, such as a price, says little of which choices are alike


def ascending_choices(variable: Choice) -> list[int] | None:
    """Return the indices of the choices in their order, or None if they have none.

    Numbers have an order. So have choices with properties, if two or more are numbers, all of those
    rise or fall together, and no two choices tie.
    """
    if _are_numbers(variable.choices):
        return sorted(range(len(variable.choices)), key=variable.choices.__getitem__)
    if not isinstance(variable, ChoiceWithProperties):
        return None
    columns = [[of_choice[key] for of_choice in variable.properties] for key in variable.properties[0]]
    numeric = [column for column in columns if _are_numbers(column) and len(set(column)) > 1]
    if len(numeric) < _FEWEST_AGREEING:
        return None
    order = np.lexsort(numeric[::-1])
    rises = np.diff(np.array(numeric, dtype=float)[:, order])
    is_monotonic = (rises >= 0).all(axis=1) | (rises <= 0).all(axis=1)
    has_no_ties = rises.any(axis=0).all()
    return order.tolist() if is_monotonic.all() and has_no_ties else None


def _are_numbers(values: Sequence[Any]) -> bool:
    """Return whether all values are numbers that can be compared, which NaN cannot."""
    return all(isinstance(value, int | float) and value == value for value in values)


def every_value(variable: Variable) -> range:
    """Return the numbers that a point may have for an integer or a choice."""
    if isinstance(variable, Integer):
        return range(variable.low, variable.high + 1)
    return range(len(variable.choices)) if isinstance(variable, Choice) else range(0)


def adjacent_values(variable: Variable, own: int) -> list[int]:
    """Return the values next to this one: the one below and the one above, or without an order all others."""
    order: Sequence[int] | None = every_value(variable)
    if isinstance(variable, Choice):
        order = ascending_choices(variable)
    if order is None:
        return [value for value in every_value(variable) if value != own]
    place = order.index(own)
    return [order[other] for other in (place - 1, place + 1) if 0 <= other < len(order)]
