"""Testing a fit's integer and choice variables, on whose values the other variables' intervals depend.

Each is given its neighbouring values in turn: first alone, and then with the move of the real variables that
should make up for it. The slopes at the answer show how much of what is left they could make up for too.
That fails in a strongly nonlinear model, so the search's own best fits with other values count as well.
"""

import math
from collections.abc import Sequence

import numpy as np

from ppso_mpi.algorithms.auto.methods.quadratic import squared_lengths
from ppso_mpi.goals.fit.measurement import Place
from ppso_mpi.goals.fit.slopes import Mask, Slopes
from ppso_mpi.problem.estimates import Linearisation
from ppso_mpi.problem.search_space.space import Space
from ppso_mpi.problem.search_space.variables import Choice
from ppso_mpi.swarm.scores import Floats, Ints

_CHOICES_TRIED = 4  # of each choice variable: those nearest in its list
_RIVAL_VARIANCES = 3.84  # the 95% point of chi-squared with one degree of freedom
_HANDICAP_ERRORS = 3.0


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


def neighbours(base: Place, moves: Floats | None = None) -> Floats:
    """Return search coordinates that each have one discrete variable changed, and any of these moves."""
    runs = _other_values(base.space, base.point)
    coordinates = base.coordinates_after(np.zeros((len(runs), len(base.real))) if moves is None else moves)
    for row, (j, value) in enumerate(runs):
        coordinates[row, j] = value
    return coordinates


def compensations(slopes: Slopes, changes: Floats) -> Floats:
    """Return the moves that should undo these changes, but for a handicap along the steepest axis.

    So a value that only ties with the answer's does not replace it, which would call for new slopes.
    """
    handicap = _HANDICAP_ERRORS * math.sqrt(slopes.least_variance) * slopes.unit_moves[0]
    return handicap - np.nan_to_num(slopes.apparent_moves(changes))


def are_rivals(slopes: Slopes, changes: Floats) -> Mask:
    """Return which runs would fit about as well as the answer, if the real variables were fitted again.

    `changes` are as `Scatter.change_to` gives them, or NaN.
    """
    of_residuals = changes[:, :-1]
    rises = 2 * changes[:, -1] + squared_lengths(of_residuals)
    has_slope = ~slopes.is_flat
    offsets = slopes.offsets[has_slope]
    regained = squared_lengths(offsets + of_residuals @ slopes.shapes[:, has_slope]) - offsets @ offsets
    return np.nan_to_num(rises - regained, nan=math.inf) < _allowed_rise(slopes)


def rivals_in_search(slopes: Slopes, base: Place, linearisations: Sequence[Linearisation]) -> Floats:
    """Return the points, of any discrete values, at which the search has fitted about as well."""
    highest = base.misfit + _allowed_rise(slopes)
    rivals = [linear.finalists[linear.finalist_sums < highest] for linear in linearisations]
    return base.space.snap_to_valid(np.vstack((np.zeros((0, len(base.space))), *rivals)))


def changed_variables(base: Place, points: Floats) -> Ints:
    """Return the numbers of the discrete variables in which any of the points differs from the base."""
    return np.flatnonzero((points != base.point).any(axis=0) & base.space.discrete)


def _allowed_rise(slopes: Slopes) -> float:
    return _RIVAL_VARIANCES * slopes.least_variance + slopes.misfit_noise
