"""Dividing a step's evaluations among the searches. Every rank works out the same answer from the same bids.

This is Suzuki's exchange made scale-free: the search that has lately gained the most per evaluation holds
the top rung, and only the order of the gains counts.
"""

from ppso_mpi.algorithms.auto.method import Method, SearchContext
from ppso_mpi.swarm.scores import Floats

BID_LENGTH = 3
_LONGEST_WAIT = 30  # steps' worth of its own evaluations that a search can be made to sit out


def bid(search: Method, context: SearchContext) -> tuple[int, float, float]:
    return search.wanted(context), search.turn, search.success / (search.effort + 1)


def allot(bids: Floats, width: int) -> list[int]:
    """Serve the searches in turn until the step is full."""
    wanted, turns, _ = bids.T.tolist()
    counts, room = [0] * len(bids), width
    for row in sorted(range(len(bids)), key=turns.__getitem__):
        counts[row] = min(int(wanted[row]), room)
        room -= counts[row]
    return counts


def charge(search: Method, context: SearchContext, count: int, share: float, earliest_turn: float) -> None:
    """The smaller its share, the longer a search waits for the evaluations it has had."""
    search.turn = min(search.turn + count / share - earliest_turn, _LONGEST_WAIT * context.width / share)
    kept = 1 - 0.1 / (1 + context.dimensions / context.width)
    search.success, search.effort = search.success * kept, search.effort * kept + count
