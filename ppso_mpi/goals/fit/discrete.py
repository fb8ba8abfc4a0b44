"""Testing a fit's integer and choice variables, on whose values the other variables' intervals depend.

Each is given its neighbouring values in turn. The slopes at the answer then show how much of the change the
real variables could make up for.
"""

import math

import numpy as np

from ppso_mpi.algorithms.auto.methods.quadratic import squared_lengths
from ppso_mpi.goals.fit.slopes import Mask, Slopes
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.problem.search_space.variables import Choice
from ppso_mpi.swarm.scores import Floats

_CHOICES_TRIED = 4  # of each choice variable: those nearest in its list
_RIVAL_VARIANCES = 3.84  # the 95% point of chi-squared with one degree of freedom


def _other_values(space: Space, point: Floats) -> list[tuple[int, int]]:
    """Return the number of a variable and a value of it, for each run that is to be made."""
    runs = []
    for j in np.flatnonzero(space.discrete).tolist():
        variable = space.variables[j]
        own = int(point[j])
        if isinstance(variable, Choice):
            others = [index for index in range(len(variable.choices)) if index != own]
            values = sorted(others, key=lambda index: abs(index - own))[:_CHOICES_TRIED]
        else:
            values = [value for value in (own - 1, own + 1) if variable.low <= value <= variable.high]
        runs += [(j, value) for value in values]
    return runs


def most_neighbours(space: Space) -> int:
    """Return the most points that `neighbours` can give."""
    middle = space.snap_to_valid((space.low + space.high)[None] / 2)[0]
    return len(_other_values(space, middle))


def neighbours(space: Space, point: Floats) -> Floats:
    """Return the search coordinates of copies of the point, each with one discrete variable changed."""
    runs = _other_values(space, point)
    points = np.tile(point, (len(runs), 1))
    for row, (j, value) in enumerate(runs):
        points[row, j] = value
    return space.coordinates(points)


def are_rivals(slopes: Slopes, changes: Floats) -> Mask:
    """Return which runs would fit about as well as the answer, if the real variables were fitted again.

    `changes` are as `Scatter.change_to` gives them, or NaN.
    """
    of_residuals = changes[:, :-1]
    rises = 2 * changes[:, -1] + squared_lengths(of_residuals)
    has_slope = ~slopes.is_flat
    offsets = slopes.offsets[has_slope]
    regained = squared_lengths(offsets + of_residuals @ slopes.shapes[:, has_slope]) - offsets @ offsets
    allowed = _RIVAL_VARIANCES * slopes.least_variance + slopes.misfit_noise
    return np.nan_to_num(rises - regained, nan=math.inf) < allowed
