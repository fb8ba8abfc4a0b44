"""What a search can tell about its answer, beyond the evaluations themselves."""

from typing import NamedTuple

from ppso_mpi.swarm.scores import Floats, Ints


class Estimate(NamedTuple):
    """The best point of a noisy objective, with the mean score of its repeated evaluations."""

    coordinates: Floats
    violation: float
    value: float
    repeats: int
    error: float  # the standard error of the value


class Linearisation(NamedTuple):
    """A fit's linear model near one point, with its Jacobian in triangular form.

    A move d of the `variables` from `coordinates` changes the sum of squares as it changes |R d + c|^2.
    """

    coordinates: Floats
    variables: Ints
    factor: Floats  # R
    offset: Floats  # c
    errors: Floats  # of the Jacobian's columns, as shares of their lengths
