"""What a score hides, and a search can model."""

from typing import Any, NamedTuple

import numpy as np

from ppso_mpi.swarm.scores import Floats, Ints


class Responses(NamedTuple):
    """The numbers behind the scores of some points, with a row for each point.

    In lockstep, the row of a failed point is zeros, and that of a point that was looked up is NaN. Until
    some point has succeeded there are no columns, and nor are there for such a point told by itself.

    Attributes:
        values: What the goal makes its value from: a fit's `Misfit.sketch`, or several objectives, each
            minimised. No columns if the objective is one plain number.
        margins: By how much the point exceeds each limit of the constraints. Negative where one holds.
    """

    values: Floats
    margins: Floats

    @staticmethod
    def none(points: int) -> "Responses":
        """Return responses with no columns."""
        return Responses(np.zeros((points, 0)), np.zeros((points, 0)))

    @staticmethod
    def from_table(table: Floats, value_columns: int) -> "Responses":
        """Split what `table` joined."""
        return Responses(table[:, :value_columns], table[:, value_columns:])

    @property
    def columns(self) -> tuple[int, int]:
        """How many values, and how many margins, each point has."""
        return self.values.shape[1], self.margins.shape[1]

    def table(self) -> Floats:
        """Return the values and then the margins side by side, as one array that ranks can exchange."""
        return np.hstack((self.values, self.margins))

    def spread(self, rows: Ints, points: int) -> "Responses":
        """Return responses for `points` points: these in the given rows, and NaN in the others."""
        table = np.full((points, sum(self.columns)), np.nan)
        table[rows] = self.table()
        return Responses.from_table(table, self.values.shape[1])

    def rows(self, index: Any) -> "Responses":
        """Return the responses of the points that a slice, a mask or an array of rows selects."""
        return Responses(self.values[index], self.margins[index])
