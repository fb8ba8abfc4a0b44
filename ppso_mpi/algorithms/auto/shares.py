"""Dividing a step's evaluations among the methods.

Every rank works out the same answer from the same requests.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ppso_mpi.algorithms.auto.methods.context import SearchContext

_MOST_FORGOTTEN = 0.1  # of past success and effort, in a step much wider than the number of variables


class Request(NamedTuple):
    """What a method tells all ranks before a step. It travels as a row of floats."""

    wanted: float  # points
    virtual_time: float
    success_rate: float
    opens_with_answer: float  # 1 if its first point is the answer of a noisy run, else 0


def serve_in_turn(requests: Sequence[Request], room: int) -> list[int]:
    """Return how many points each method gets, if the earliest are served first until the room is used up."""
    counts = [0] * len(requests)
    for row in sorted(range(len(requests)), key=lambda row: requests[row].virtual_time):
        counts[row] = min(int(requests[row].wanted), room)
        room -= counts[row]
    return counts


def serve_beside_filler(requests: Sequence[Request], width: int, filler: int, room: int) -> list[int]:
    """Return how many points each method gets, if the one in row `filler` takes what the others leave.

    They are served within `room`, and only if their turn comes no later than the filler's.
    """
    due = []
    for row, request in enumerate(requests):
        is_due = row != filler and request.virtual_time <= requests[filler].virtual_time
        due.append(request if is_due else request._replace(wanted=0))
    counts = serve_in_turn(due, room)
    counts[filler] = width - sum(counts)
    return counts


def retention(context: SearchContext, steps: float = 1) -> float:
    """Return the share of a method's success and effort that still counts after this many steps."""
    forgotten = _MOST_FORGOTTEN / (1 + context.dimensions / context.width)
    return (1 - forgotten) ** steps
