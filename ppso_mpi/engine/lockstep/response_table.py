"""Putting together the responses of one batch, which arrive in pieces."""

import numpy as np

from ppso_mpi.goals.goal import Goal
from ppso_mpi.parallel.team import MAXIMA, PAYLOAD, Team
from ppso_mpi.problem.outputs import Outputs
from ppso_mpi.problem.responses import Responses
from ppso_mpi.swarm.scores import VIOLATION, Floats, Ints


class ResponseTable:
    """Collects the responses of the trials that this rank evaluates in one batch.

    Attributes:
        columns: How many values and margins a row has. If None, `own` has the ranks agree on them.
    """

    def __init__(self, goal: Goal, team: Team, columns: tuple[int, int] | None = None) -> None:
        self.columns = columns
        self._goal = goal
        self._team = team
        self._pieces: list[tuple[Ints, Responses]] = []  # each with the numbers of its trials

    def add(self, numbers: Ints, outputs: Outputs, scores: Floats) -> None:
        """Keep the responses of those of these trials that have a usable score."""
        is_usable = scores[:, VIOLATION] < np.inf
        if is_usable.all():
            self._pieces.append((numbers, self._goal.responses(outputs)))
        elif is_usable.any():
            self._pieces.append((numbers[is_usable], self._goal.responses(outputs).rows(is_usable)))

    def own(self, numbers: Ints) -> Responses:
        """Return a row for each of these ascending trial numbers. Every rank must call this.

        The row of a trial that failed is zeros. If a constraint gives fewer values for some points, their
        missing margins are NaN.
        """
        columns = self.columns or self._agree_on_columns()
        self.columns = columns
        table = np.zeros((len(numbers), sum(columns)))
        for piece_numbers, piece in self._pieces:
            self._goal.check_response_columns(piece.columns, columns)
            rows = np.searchsorted(numbers, piece_numbers)
            width = sum(piece.columns)
            table[rows, :width] = piece.table()
            table[rows, width:] = np.nan
        return Responses.from_table(table, columns[0])

    def _agree_on_columns(self) -> tuple[int, int]:
        """Return the most values, and the most margins, that a point has on any rank."""
        row = np.zeros(PAYLOAD)
        maxima = row[MAXIMA]
        maxima[0] = max((piece.columns[0] for _, piece in self._pieces), default=0)
        maxima[1] = max((piece.columns[1] for _, piece in self._pieces), default=0)
        values, margins = self._team.allreduce_best(row)[MAXIMA][:2]
        return int(values), int(margins)
