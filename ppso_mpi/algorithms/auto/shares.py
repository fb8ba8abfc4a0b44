"""Dividing a step's evaluations among the methods.

Every rank works out the same answer from the same bids.
"""

from ppso_mpi.algorithms.auto.methods.method import Method, SearchContext
from ppso_mpi.swarm.scores import Floats

BID_LENGTH = 4
_LONGEST_WAIT = 30  # steps' worth of its own evaluations that a method can be made to sit out


def bid(method: Method, context: SearchContext) -> tuple[int, float, float, bool]:
    return method.wanted(context), method.turn, method.success / (method.effort + 1), method.opens_with_answer


def allot(bids: Floats, width: int, filler: int | None, beside_filler: int) -> list[int]:
    """Serve the methods in turn until the step is full.

    If there is a `filler`, only the methods whose turn comes before its own are served, and it gets the rest.
    """
    wanted, turns, *_ = bids.T.tolist()
    counts, room = [0] * len(bids), width if filler is None else beside_filler
    for row in sorted(range(len(bids)), key=turns.__getitem__):
        if filler is None or (row != filler and turns[row] <= turns[filler]):
            counts[row] = min(int(wanted[row]), room)
            room -= counts[row]
    if filler is not None:
        counts[filler] = width - sum(counts)
    return counts


def memory(context: SearchContext, steps: float = 1) -> float:
    """The share of a method's success and effort that still counts after this many steps."""
    return (1 - 0.1 / (1 + context.dimensions / context.width)) ** steps


def charge(method: Method, width: int, count: int, share: float, earliest_turn: float, kept: float) -> None:
    """The smaller its share, the longer a method waits for the evaluations it has had."""
    method.turn = min(method.turn + count / share - earliest_turn, _LONGEST_WAIT * width / share)
    method.success, method.effort = method.success * kept, method.effort * kept + count
