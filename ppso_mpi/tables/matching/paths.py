"""Matching two tables whose positions go up and down, as in a hysteresis loop, branch by branch."""

import itertools

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.errors import Doubt
from ppso_mpi.swarm.scores import Floats
from ppso_mpi.tables.matching.interpolation import Series, interpolated
from ppso_mpi.tables.matching.order import JITTER, turning_rows
from ppso_mpi.tables.spec import TableError

# Tried in turn until both tables have the same branches, so that small cycles count wherever they can.
_JITTERS = (0.0, JITTER / 100, JITTER / 10, JITTER / 3, JITTER)


def along_path(series: Series, path: Floats, is_wanted: NDArray[np.bool_]) -> tuple[Floats, list[Doubt]]:
    """Return the value for each wanted row of a measured `path`, from the same branch of the series."""
    simulated_turns, measured_turns = _turns_of_both(series, path)
    values = np.empty(len(path))
    branches = zip(itertools.pairwise(simulated_turns), itertools.pairwise(measured_turns))
    for number, ((start, end), (first, last)) in enumerate(branches, start=1):
        if number > 1:
            first += 1  # a measured tip belongs to the branch that it ends
            if series.at[start + 1] == series.at[start]:  # the tip is written again, for the way back
                start += 1
        rows = first + np.flatnonzero(is_wanted[first : last + 1])
        if len(rows):
            branch = series.part(slice(start, end + 1))._replace(name=f"branch {number} of {series.name}")
            values[rows] = interpolated(branch, path[rows])
            _pair_holds(values[first : last + 1], path[first : last + 1], branch)

    doubts = []
    if len(turning_rows(series.at, JITTER / 10)) > len(simulated_turns):
        text = (
            f"`at` in {series.name} has small cycles that cannot be found in the measurements, so their rows "
            "were sorted. Match by time instead."
        )
        doubts.append(Doubt("steps_back", text))
    return values[is_wanted], doubts


def _turns_of_both(series: Series, path: Floats) -> tuple[list[int], list[int]]:
    for jitter in _JITTERS:
        simulated_turns = turning_rows(series.at, jitter)
        measured_turns = turning_rows(path, jitter)
        simulated_course = _course_text(series.at, simulated_turns)
        measured_course = _course_text(path, measured_turns)
        if simulated_course == measured_course:
            return simulated_turns, measured_turns
    raise TableError(
        f"`at` in {series.name} has {simulated_course}, but the measurements have {measured_course}. "
        "Simulate the same path"
    )


def _course_text(at: Floats, turns: list[int]) -> str:
    direction = "up" if at[turns[1]] >= at[0] else "down"
    count = len(turns) - 1
    branches = "1 branch" if count == 1 else f"{count:,} branches"
    return f"{branches}, starting {direction}"


def _pair_holds(values: Floats, path: Floats, branch: Series) -> None:
    """Where the simulation stays at one position, give the measured rows there its values in their order."""
    positions, counts = np.unique(branch.at, return_counts=True)
    for position in positions[counts > 1]:
        held = branch.values[branch.at == position]
        rows = np.flatnonzero(path == position)
        values[rows] = np.interp(np.linspace(0, 1, len(rows)), np.linspace(0, 1, len(held)), held)
