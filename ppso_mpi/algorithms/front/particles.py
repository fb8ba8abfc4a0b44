"""Particles as the rows of a table, so that some of them are also a message, and an array to save."""

from typing import NamedTuple

import numpy as np

from ppso_mpi.problem.responses import Responses
from ppso_mpi.swarm.scores import Floats

# A row starts with these two columns, and those of `Layout` follow.
VIOLATION = 0
GAIN = 1  # what the particle added to the hypervolume when it arrived, as a share of it
_FIXED_COLUMNS = 2


class Layout(NamedTuple):
    """The columns of a table of particles. The constraints' margins follow `values`, once they are known."""

    position: slice  # in the unit cube
    velocity: slice  # the step from its parent if it beat that, and else 0
    values: slice  # of the objectives, each minimised
    responses: slice  # the values and the margins together

    @staticmethod
    def of(dimensions: int, objectives: int) -> "Layout":
        position = slice(_FIXED_COLUMNS, _FIXED_COLUMNS + dimensions)
        velocity = slice(position.stop, position.stop + dimensions)
        values = slice(velocity.stop, velocity.stop + objectives)
        return Layout(position, velocity, values, responses=slice(values.start, None))

    def particles(self, points: Floats, violations: Floats, responses: Responses) -> Floats:
        """Return a table of these evaluated points, with no velocity or gain. Unknown values are NaN."""
        first_margin = self.values.stop
        table = np.zeros((len(points), first_margin + responses.margins.shape[1]))
        table[:, VIOLATION] = violations
        table[:, self.position] = points
        table[:, self.values] = responses.values if responses.values.size else np.nan
        table[:, first_margin:] = responses.margins
        return table


def widened(table: Floats, width: int) -> Floats:
    """Return the table with `width` columns, and NaN for the margins that it lacks."""
    missing = width - table.shape[1]
    if not missing:
        return table
    return np.hstack((table, np.full((len(table), missing), np.nan)))
