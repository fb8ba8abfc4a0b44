"""A program's outputs at a point, from an earlier run's record of what was read there.

What was read is found by how it was read, whatever it was called. All the rest is worked out again.
"""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.errors import Doubt, EvaluationError, NotKept
from ppso_mpi.models.model import StoredOutputs
from ppso_mpi.models.program.series import Series
from ppso_mpi.models.program.value_plan import Step
from ppso_mpi.models.program.values import Point, Values
from ppso_mpi.problem.evaluation import Evaluation
from ppso_mpi.problem.outputs import HELD_BACK, OBJECTIVE, SERIES, model_value
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.swarm.scores import Floats, Ints
from ppso_mpi.tables.matching.group import Group


def describe_readings(values: Values, series: Series) -> dict[str, Any]:
    """Return how each value and each group's series is read, as plain data."""
    groups = [_how_group_is_read(group, series) for group in series.groups]
    return {"values": {name: _how_read(step) for name, step in values.reads.items()}, "groups": groups}


def shared_readings(
    present: Mapping[str, Any], earlier: Mapping[str, Any] | None, values: Values
) -> dict[str, Any]:
    """Return the readings that hold for all of a resumed run. `earlier` is None if its file has none.

    A resume may change how an output is read if no score needs it, and may put the groups in another order.
    """
    if earlier is None:
        kept = {name: how for name, how in present["values"].items() if values.is_needed(name)}
        return {"values": kept, "groups": present["groups"]}
    kept = {name: how for name, how in present["values"].items() if earlier["values"].get(name) == how}
    return {"values": kept, "groups": present["groups"] if present["groups"] == earlier["groups"] else []}


def series_keys(series: Series) -> dict[str, NDArray[Any]]:
    """Return what tells each group's simulated values apart, by the group's place in `describe_readings`."""
    return {str(place): group.keys for place, group in enumerate(series.groups)}


def _how_read(step: Step) -> str:
    return json.dumps([step.case.name, step.source.describe()], sort_keys=True)  # type: ignore[union-attr]


def _how_group_is_read(group: Group, series: Series) -> str:
    steps, over_cases = series.steps_of(group)
    cases = sorted(step.case.name for step in steps)
    return json.dumps([cases, over_cases, group.describe(), group.dependence], sort_keys=True)


class ProgramRecall:
    """Finds a program's outputs in the evaluations of one earlier run, or raises `NotKept`.

    An output that is only recorded is NaN if that run lacks it, unless the caller `needs_all`.
    """

    def __init__(self, values: Values, series: Series, stored: StoredOutputs, needs_all: bool) -> None:
        assert stored.description is not None
        self._values = values
        self._series = series
        self._stale_doubts = {Doubt(*doubt) for doubt in stored.description["measured_doubts"]}
        by_how = {how: name for name, how in stored.description["values"].items()}
        self._old_names: dict[str, str] = {}
        for name, step in values.reads.items():
            if _how_read(step) in by_how:
                self._old_names[name] = by_how[_how_read(step)]
            elif needs_all or values.is_needed(name):
                raise NotKept("the program's value" if name == OBJECTIVE else f"the value of {name}")
        self._places = {
            group: _places_of(group, _how_group_is_read(group, series), stored)
            for group in series.groups
            if series.is_read(group)
        }

    def outputs(self, space: Space, point: Floats, old: Evaluation) -> dict[str, Any]:
        """Return the values by their recorded names, and the simulated series."""
        recorded = old.outputs | {OBJECTIVE: model_value(old)}
        read = dict.fromkeys(self._values.reads, math.nan)
        for name, old_name in self._old_names.items():
            if old_name not in recorded and self._values.is_needed(name):
                raise NotKept(f"the value of {name}")
            read[name] = recorded.get(old_name, math.nan)
        named = Point.of(space, point)
        missing = {name: EvaluationError("it could not be read") for name in read if math.isnan(read[name])}
        known = self._values.work_out(read, named, missing)
        if self._places and not old.arrays.keys() & {SERIES, HELD_BACK}:
            raise NotKept("its simulated series")
        both = np.concatenate([old.arrays.get(name, np.zeros(0)) for name in (SERIES, HELD_BACK)])
        stored = {group: both[places] for group, places in self._places.items()}
        return known.values | self._series.recalled(stored, known, named)

    def doubts(self, old: Evaluation) -> list[Doubt]:
        """Return the doubts about what was read, without those about the earlier run's measurements."""
        return [doubt for doubt in old.doubts if doubt not in self._stale_doubts]


def _places_of(group: Group, how: str, stored: StoredOutputs) -> Ints:
    """Return where a group's simulated values lie in an earlier run's fitted and held-back series, joined."""
    assert stored.description is not None
    place_by_key: dict[Any, int] = {}
    start = 0
    for number, old_how in enumerate(stored.description["groups"]):
        keys = stored.arrays[str(number)].tolist()
        if old_how == how:
            place_by_key.update(zip(keys, range(start, start + len(keys))))
        start += len(keys)
    if not place_by_key:
        raise NotKept(
            f"the simulated values of observations.{group.spec.name}, "
            "with its present case, file and other keys"
        )
    wanted = group.keys.tolist()
    if lacking := sum(key not in place_by_key for key in wanted):
        raise NotKept(f"simulated values for {lacking:,} of the rows of observations.{group.spec.name}")
    return np.array([place_by_key[key] for key in wanted])
