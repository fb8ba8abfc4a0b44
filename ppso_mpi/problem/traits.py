"""What an algorithm is told about a run before it starts."""

from typing import NamedTuple

from ppso_mpi.problem.feasible.preconditions import Preconditions
from ppso_mpi.problem.misfit import Misfit
from ppso_mpi.problem.preference import Regularisation


class Traits(NamedTuple):
    """What is known beforehand of the objective, and of how it is evaluated."""

    is_expensive: bool = False  # whether each evaluation is known to be slow, as a program's is
    is_noisy: bool = False  # whether the same point may give another value
    seeks_best_point: bool = False  # whether that is all, and not also the shape of the objective around it
    is_fit: bool = False  # whether the values of its `Responses` are residuals
    misfit: Misfit = Misfit()  # that has made those values, in a fit
    regularisation: Regularisation | None = None  # in a fit that prefers some points to others
    preconditions: Preconditions | None = None  # which are false if there are none
    has_start: bool = False  # whether the user gave x0, or an earlier run gave a start
    workers: int = 0  # how many evaluations run at once, if the run is asynchronous
    objectives: int = 0  # how many there are, if several. They are then the values of its `Responses`
