"""One table of a paper: what to run, and what the paper printed."""

from dataclasses import dataclass, field
from typing import Any

from ppso_mpi.studies.trials import Cell


@dataclass
class Experiment:
    name: str
    runs: int
    baseline: str
    statistic: str = "mean"
    cells: list[Cell] = field(default_factory=list)
    published: dict[tuple[str, str], float] = field(default_factory=dict)

    def add(self, problem: str, method: str, published: float | None, **arguments: Any) -> None:
        self.cells.append(Cell(problem, method, arguments))
        if published is not None:
            self.published[problem, method] = published
