"""What the lockstep and the asynchronous driver have in common."""

from typing import Protocol

from ppso_mpi.engine.archive import Archive
from ppso_mpi.engine.conclusion import Best
from ppso_mpi.engine.search import Arrays, Search
from ppso_mpi.engine.stop_rules import Status
from ppso_mpi.results.result import Result


class Driver(Protocol):
    search: Search
    archive: Archive
    status: Status

    def best(self) -> Best: ...

    def result(self, reason: str, best: Best, with_history: bool = True) -> Result: ...

    def export(self) -> Arrays:
        """The trials that are outstanding."""

    def rewind(self, status: Status, private: Arrays, trials: Arrays) -> None:
        """Continue from an earlier status, once the search and the archive hold that state."""
