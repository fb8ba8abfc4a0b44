"""What the order of a table's rows shows: a sweep that goes up and back, or a time that steps back."""

import itertools
import re

import numpy as np

from ppso_mpi.errors import Doubt
from ppso_mpi.swarm.scores import Floats
from ppso_mpi.tables.positions import format_position
from ppso_mpi.tables.spec import TableSpec
from ppso_mpi.tables.table import Table

JITTER = 0.02  # of the range of `at`, the most by which a measured position may go back without turning
_FEWEST_STEPS = 3  # in the branches of a sweep. Rows in no order turn more often
_MOST_STEPS_BACK = 0.1  # as a share of all steps. With more, the rows are in no order

_NAME_OF_TIME = re.compile(
    r"time|zeit|temps|elapsed|\b(?:t|days?|hours?|min(?:utes?)?|sec(?:onds?)?)\b", re.I
)


def turning_rows(at: Floats, jitter: float = JITTER) -> list[int]:
    """Return the first row, each row at which `at` turns round by more than `jitter`, and the last row."""
    tolerance = jitter * np.ptp(at)
    steps = np.diff(at)
    if (steps >= 0).all() or (steps <= 0).all():
        return [0, len(at) - 1]
    positions = at.tolist()
    turns = [0]
    direction = 0.0
    extreme = 0
    for row, position in enumerate(positions):
        change = position - positions[extreme]
        if change * direction > 0:
            extreme = row
        elif abs(change) > tolerance:
            if direction:
                turns.append(extreme)
            direction = np.sign(change)
            extreme = row
    return [*turns, len(at) - 1]


def is_sweep(at: Floats) -> bool:
    """Return True if `at` goes up and down in long branches, or comes back through the same positions."""
    turns = turning_rows(at)
    if len(turns) == 2:
        return False
    steps = np.array([len(np.unique(at[start : end + 1])) - 1 for start, end in itertools.pairwise(turns)])
    usual_steps = min(np.median(steps[::2]), np.median(steps[1::2]))
    _, tip, end, *_ = turns
    retraces = np.isin(at[tip + 1 : end + 1], at[: tip + 1]).all()
    return bool(usual_steps >= (_FEWEST_STEPS - 1 if retraces else _FEWEST_STEPS))


def sweep_text(table: Table, spec: TableSpec) -> str:
    """Return the message for a table that is a sweep."""
    assert table.at is not None
    turn = turning_rows(table.at)[1]
    return (
        f"`at` in {spec.name} goes to {table.at[turn]:g} on line {table.lines[turn]}, and then back. Add "
        'match = "path" to the group to match branch by branch, or match = "sorted" if the order means '
        "nothing"
    )


def step_back_doubts(table: Table, spec: TableSpec) -> list[Doubt]:
    """Return a doubt if the rows are in order, but for a few steps back."""
    if table.at is None or table.kind == "labels" or table.interleaving:
        return []
    at = table.times.utc if table.times and table.times.utc is not None else table.at
    steps = np.sign(np.diff(at))
    moves = np.count_nonzero(steps)
    back = np.flatnonzero(steps == (-1 if steps.sum() >= 0 else 1))
    is_few = len(back) <= max(_MOST_STEPS_BACK * moves, 1) and moves > _FEWEST_STEPS
    if not len(back) or not is_few:
        return []
    row = back[0] + 1
    before, after = (format_position(position, table.kind) for position in table.at[row - 1 : row + 1])
    advice = "If clocks went back there, add `timezone`. " if table.times and table.times.utc is None else ""
    text = (
        f"`at` in {spec.name} steps back on line {table.lines[row]}, from {before} to {after}, and the rows "
        f'were sorted. {advice}If their order means nothing, add match = "sorted" to the group.'
    )
    return [Doubt("steps_back", text)]


def doubts_about_measured_order(table: Table, spec: TableSpec) -> list[Doubt]:
    """Return a doubt if sorting the measurements may hide something. Doses or depths may be in any order."""
    if table.at is None or table.kind == "labels":
        return []
    if table.kind == "numbers" and not table.interleaving and is_sweep(table.at):
        return [Doubt("steps_back", f"{sweep_text(table, spec)}.")]
    _, counts = np.unique(table.at, return_counts=True)
    is_time = table.times or table.is_clock or spec.unit or _NAME_OF_TIME.search(table.at_name)
    are_replicates = table.kind == "numbers" and np.median(counts) > 1
    return step_back_doubts(table, spec) if is_time and not are_replicates else []
