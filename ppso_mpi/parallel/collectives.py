"""The non-blocking collectives that a run uses, by name."""

import functools
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from ppso_mpi.parallel.team import CANDIDATE, MAXIMA, PAYLOAD, SUMS
from ppso_mpi.swarm.scores import Floats


def start(comm: MPI.Intracomm, kind: str, buffer: NDArray[Any], sizes: Any, mine: Any) -> MPI.Request:
    """The result arrives in `buffer`. A gather also takes each rank's size, and this rank's part."""
    if kind == "best":  # as one element, so that MPI never splits it
        return comm.Iallreduce(MPI.IN_PLACE, [buffer, 1, _row_type(len(buffer))], _best_operation())
    if kind == "gather":
        return comm.Iallgatherv(mine, [buffer, sizes])
    if kind == "merge":
        return comm.Iallreduce(MPI.IN_PLACE, buffer, MPI.BOR)
    return comm.Ibarrier()


def _combine(incoming: Any, kept: Any, _: MPI.Datatype) -> None:
    theirs, ours = np.frombuffer(incoming), np.frombuffer(kept)
    np.maximum(ours[MAXIMA], theirs[MAXIMA], out=ours[MAXIMA])
    ours[SUMS] += theirs[SUMS]
    if _order(theirs) < _order(ours):
        ours[CANDIDATE:] = theirs[CANDIDATE:]


def _order(row: Floats) -> tuple[float, float, float]:
    violation, value, swarm = row[CANDIDATE:PAYLOAD].tolist()
    return violation, value if violation < np.inf else 0.0, swarm


@functools.cache
def _best_operation() -> MPI.Op:
    return MPI.Op.Create(_combine, commute=True)


@functools.cache
def _row_type(length: int) -> MPI.Datatype:
    return MPI.DOUBLE.Create_contiguous(length).Commit()
