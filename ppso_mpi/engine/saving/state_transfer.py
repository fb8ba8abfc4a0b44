"""Moving a search's state between the ranks that hold it and the root, which alone touches the run file.

Arrays travel one at a time, so that the root never holds the whole state. Every rank must call each function.
`source` is the open run file on the root, and None on the other ranks.
"""

from collections.abc import Iterator
from pathlib import Path

from ppso_mpi.engine.search import Arrays, Search
from ppso_mpi.errors import InputError
from ppso_mpi.storage import formats
from ppso_mpi.storage.runfile import Piece, RunFile

_ROOT = 0


def _holders(search: Search) -> Iterator[tuple[int, range]]:
    """Yield each rank that has swarms, with their numbers."""
    for rank in range(search.team.size):
        if owned := search.team.owned(search.swarms.count, rank):
            yield rank, owned


def deal_state(search: Search, source: RunFile | None, path: Path) -> None:
    """Fill each rank's arrays with its own swarms' rows."""
    team = search.team
    stored_names = team.broadcast(source and source.names("state"))
    for name, array in search.arrays().items():
        if name not in stored_names:
            if name in formats.ADDED_IN_2:
                continue
            raise InputError(f"{path} has no state/{name}, so it was written by other parts.")
        if source:
            for rank, owned in _holders(search):
                rows = source.read(f"state/{name}", owned)
                if rank == _ROOT:
                    array[...] = rows
                else:
                    team.send(rows, rank)
        elif len(array):
            array[...] = team.receive(_ROOT)


def deal_private(search: Search, source: RunFile | None) -> Arrays:
    """Return those of the motion's own arrays that belong to this rank."""
    team = search.team
    swarms = search.swarms
    own = {}
    for stored_name, name in team.broadcast(source and source.private_names()).items():
        rank = team.home(search.algorithm.motion.swarm_of(name, swarms), swarms.count)
        if rank == team.rank:
            own[name] = source.read_private(stored_name) if source else team.receive(_ROOT)
        elif source:
            team.send(source.read_private(stored_name), rank)
    return own


def collect(search: Search) -> Iterator[Piece]:
    """Send the whole state to the root, which gets it as pieces and must iterate over them to the end."""
    private = search.algorithm.motion.export()
    names_by_rank = search.team.allgather(list(private))
    if search.team.is_root:
        return _received(search, private, names_by_rank)
    _send(search, private)
    return iter(())


def _received(search: Search, private: Arrays, names_by_rank: list[list[str]]) -> Iterator[Piece]:
    team = search.team
    for name, array in search.arrays().items():
        for rank, owned in _holders(search):
            rows = array if rank == _ROOT else team.receive(rank)
            yield Piece(f"state/{name}", rows, owned.start, search.swarms.count)
    for rank, names in enumerate(names_by_rank):
        for name in names:
            yield Piece(f"private/{name}", private[name] if rank == _ROOT else team.receive(rank))


def _send(search: Search, private: Arrays) -> None:
    """Send this rank's state, in the order that the root receives it."""
    for array in search.arrays().values():
        if len(array):
            search.team.send(array, _ROOT)
    for array in private.values():
        search.team.send(array, _ROOT)
