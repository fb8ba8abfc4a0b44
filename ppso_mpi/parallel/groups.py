"""Dividing the ranks into groups, each with cores of its own."""

import contextlib
import os
import socket
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ppso_mpi.models.model import Placement, RankLocation
from ppso_mpi.parallel.launch import connect, load_mpi
from ppso_mpi.parallel.team import Team
from ppso_mpi.parallel.threads import allowed_cores


class Group(NamedTuple):
    """The ranks that share each evaluation with this one."""

    team: Team
    comm: Any  # the same ranks, for the user's code
    leaders: Any  # the first rank of each group, as `joined` takes them. None on the other ranks
    placement: Placement


def own_location() -> RankLocation:
    """Return the host that this process is on, and the cores that it may use."""
    host = socket.gethostname()
    slurm_node = os.environ.get("SLURMD_NODENAME", host)
    return RankLocation(host, slurm_node, allowed_cores())


def _with_separate_cores(locations: Sequence[RankLocation]) -> list[RankLocation]:
    """Give ranks that are bound to the same cores, or to none, an equal share each of those cores.

    With fewer cores than such ranks, they all keep them.
    """
    ranks_by_location: dict[RankLocation, list[int]] = defaultdict(list)
    for rank, location in enumerate(locations):
        ranks_by_location[location].append(rank)
    separate = list(locations)
    for location, ranks in ranks_by_location.items():
        share = len(location.cores) // len(ranks)
        if share == 0:
            continue
        for k, rank in enumerate(ranks):
            separate[rank] = location._replace(cores=location.cores[k * share : (k + 1) * share])
    return separate


def _share_a_core(locations: Sequence[RankLocation], group_of_rank: Sequence[int]) -> bool:
    """Return whether any core is used by two groups."""
    groups_by_core: dict[tuple[str, int], set[int]] = defaultdict(set)
    for location, group in zip(locations, group_of_rank):
        for core in location.cores:
            groups_by_core[location.host, core].add(group)
    return any(len(groups) > 1 for groups in groups_by_core.values())


def placements(locations: Sequence[RankLocation], size: int) -> tuple[list[int], list[Placement]]:
    """Divide the ranks into groups of `size`, and return each rank's group and each group's placement.

    A group keeps to one host where it can.
    """
    locations = _with_separate_cores(locations)
    hosts = list(dict.fromkeys(location.host for location in locations))
    ranks_by_host = sorted(range(len(locations)), key=lambda rank: hosts.index(locations[rank].host))
    group_of_rank = [0] * len(locations)
    locations_by_group: dict[int, list[RankLocation]] = defaultdict(list)
    for place, rank in enumerate(ranks_by_host):
        group = place // size
        group_of_rank[rank] = group
        locations_by_group[group].append(locations[rank])
    is_crowded = _share_a_core(locations, group_of_rank)
    return group_of_rank, [Placement(members, is_crowded) for members in locations_by_group.values()]


@contextlib.contextmanager
def divided(team: Team, size: int, needs_comm: bool) -> Iterator[Group]:
    """Divide the team into groups of `size` ranks, and yield this rank's. Every rank must call this.

    A single process loads MPI only if the user's code `needs_comm`.
    """
    group_of_rank, group_placements = placements(team.allgather(own_location()), size)
    number = group_of_rank[team.rank]
    placement = group_placements[number]
    if team.size == 1:
        comm = load_mpi().COMM_SELF if needs_comm else None
        yield Group(team, comm, leaders=team, placement=placement)
        return
    is_leader = group_of_rank.index(number) == team.rank
    comm = team.split(number)
    leaders = team.split(0 if is_leader else None)
    members = connect(comm)
    try:
        yield Group(members, comm, leaders, placement)
    finally:
        members.close()
        comm.Free()
        if is_leader:
            leaders.Free()
