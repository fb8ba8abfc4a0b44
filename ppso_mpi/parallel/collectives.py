"""The non-blocking collectives that a run uses, by name, so that one rank can tell another which to join."""

import functools
from typing import Any, Literal

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from ppso_mpi.parallel.team import CANDIDATE, MAXIMA, PAYLOAD, SUMS
from ppso_mpi.swarm.scores import Floats

Kind = Literal["best", "gather", "merge", "broadcast", "barrier"]


def start(comm: MPI.Intracomm, kind: Kind, buffer: NDArray[Any], sizes: Any, own_part: Any) -> MPI.Request:
    """Start a collective, whose result arrives in `buffer`.

    Only a gather uses `sizes`, the size of each rank's part, and `own_part`.
    """
    if kind == "best":  # the row goes as one element, so that MPI never splits it
        return comm.Iallreduce(MPI.IN_PLACE, [buffer, 1, _row_type(len(buffer))], _best_operation())
    if kind == "gather":
        return comm.Iallgatherv(own_part, [buffer, sizes])
    if kind == "merge":
        return comm.Iallreduce(MPI.IN_PLACE, buffer, MPI.BOR)
    if kind == "broadcast":
        return comm.Ibcast(buffer, 0)
    return comm.Ibarrier()


def _combine_rows(incoming: Any, kept: Any, _: MPI.Datatype) -> None:
    """Combine one row of `Team.allreduce_best` into another."""
    theirs = np.frombuffer(incoming)
    ours = np.frombuffer(kept)
    np.maximum(ours[MAXIMA], theirs[MAXIMA], out=ours[MAXIMA])
    ours[SUMS] += theirs[SUMS]
    if _candidate_key(theirs) < _candidate_key(ours):
        ours[CANDIDATE:] = theirs[CANDIDATE:]


def _candidate_key(row: Floats) -> tuple[float, float, float]:
    """Return what orders a row's candidate: its score, and in a tie its swarm's number."""
    violation, value, swarm = row[CANDIDATE:PAYLOAD].tolist()
    if violation < np.inf:
        return violation, value, swarm
    return violation, 0.0, swarm  # the value may be NaN, which has no order


@functools.cache
def _best_operation() -> MPI.Op:
    return MPI.Op.Create(_combine_rows, commute=True)


@functools.cache
def _row_type(length: int) -> MPI.Datatype:
    return MPI.DOUBLE.Create_contiguous(length).Commit()
