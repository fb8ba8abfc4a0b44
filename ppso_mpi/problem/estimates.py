"""What a search can tell about its answer, beyond the evaluations themselves."""

from typing import NamedTuple

from ppso_mpi.swarm.scores import Floats


class Estimate(NamedTuple):
    """The best point of a noisy objective, with the mean score of its repeated evaluations."""

    coordinates: Floats
    violation: float
    value: float
    repeats: int
    error: float  # the standard error of the value


class Linearisation(NamedTuple):
    """A fit's Jacobian by the real variables, at a point where the search has converged."""

    coordinates: Floats
    factor: Floats  # a square matrix that changes the length of any move as the Jacobian does
    jitter: float  # the length of the residuals' jitter in one evaluation, as far as the search has seen it
    is_at_best: bool  # whether the search has found nothing much better, and so it may stand for the answer
    is_minimum: bool  # whether its model sees little to gain, at a point as good as the run's best
    # The best points of the two best sets of discrete values, and their sums of squares.
    finalists: Floats
    finalist_sums: Floats
