"""Dividing the ranks into groups, each with cores of its own."""

import contextlib
import os
import socket
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ppso_mpi.models.model import Placement, Seat
from ppso_mpi.parallel.launch import connect, load_mpi
from ppso_mpi.parallel.team import Team


class Group(NamedTuple):
    team: Team  # the ranks of this group
    comm: Any  # the same ranks, for the user's code
    leaders: Any  # the first rank of each group, as `joined` takes them. None on the other ranks
    placement: Placement


def own_seat() -> Seat:
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    return Seat(host := socket.gethostname(), os.environ.get("SLURMD_NODENAME", host), tuple(sorted(cores)))


def apart(seats: Sequence[Seat]) -> list[Seat]:
    """Ranks that are bound to the same cores, or to none, each get a share of those cores.

    With fewer cores than such ranks, they all keep them.
    """
    sharers: dict[Seat, list[int]] = {}
    for rank, seat in enumerate(seats):
        sharers.setdefault(seat, []).append(rank)
    own = list(seats)
    for seat, ranks in sharers.items():
        if each := len(seat.cores) // len(ranks):
            for k, rank in enumerate(ranks):
                own[rank] = seat._replace(cores=seat.cores[k * each : (k + 1) * each])
    return own


def placements(seats: Sequence[Seat], size: int) -> tuple[list[int], list[Placement]]:
    """Each rank's group, and each group's place. A group keeps to one host where it can."""
    seats, hosts = apart(seats), list(dict.fromkeys(seat.host for seat in seats))
    order = sorted(range(len(seats)), key=lambda rank: hosts.index(seats[rank].host))
    groups, users = [0] * len(seats), dict[tuple[str, int], set[int]]()
    for place, rank in enumerate(order):
        groups[rank] = place // size
        for core in seats[rank].cores:
            users.setdefault((seats[rank].host, core), set()).add(place // size)
    is_crowded = any(len(each) > 1 for each in users.values())
    members = ([seats[rank] for rank in order[k : k + size]] for k in range(0, len(seats), size))
    return groups, [Placement(each, is_crowded) for each in members]


@contextlib.contextmanager
def divided(team: Team, size: int, needs_comm: bool) -> Iterator[Group]:
    groups, places = placements(team.allgather(own_seat()), size)
    number = groups[team.rank]
    if team.size == 1:
        yield Group(team, load_mpi().COMM_SELF if needs_comm else None, team, places[0])
        return
    comm, leaders = team.split(number), team.split(0 if groups.index(number) == team.rank else None)
    members = connect(comm)
    try:
        yield Group(members, comm, leaders, places[number])
    finally:
        members.close()
        for each in filter(None, (comm, leaders)):
            each.Free()
