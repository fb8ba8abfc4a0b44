"""Matching a group's measured values with those that PEST instructions read."""

import numpy as np

from ppso_mpi.messages import plural
from ppso_mpi.pest.outputs import InstructedOutputs
from ppso_mpi.swarm.scores import Ints
from ppso_mpi.tables.matching.measured import Measured
from ppso_mpi.tables.spec import TableError


def places_among(outputs: InstructedOutputs, measured: Measured) -> Ints:
    """Return where each measured value in use lies among all that the instructions read.

    They go by name if the measured table has labels, and otherwise by their order.
    """
    table = measured.table
    if table.at is None or table.kind != "labels":
        if len(table.lines) != len(outputs.places):
            raise TableError(
                f"it has {plural(len(table.lines), 'row')}, but the instructions read "
                f"{plural(len(outputs.places), 'value')}. Make them agree, or match them by name with an "
                "`at` that holds the names"
            )
        return measured.rows
    names = [label.lower() for label in table.at[measured.rows].tolist()]
    for name in names:
        if name not in outputs.places:
            raise TableError(f"no instruction reads {name}. Add one, or remove that row")
    return np.array([outputs.places[name] for name in names])
