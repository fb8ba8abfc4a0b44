"""What a method may know of its run. Points are in the unit cube of the free variables."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.cube import CubePreconditions
from ppso_mpi.problem.preference import Regularisation
from ppso_mpi.swarm import streams
from ppso_mpi.swarm.scores import Floats

Key = tuple[float, float]  # a score as `scores.key` gives it, which compares correctly
_MOST_EXTENSION = 3  # times its plan, that a short run may go on and still count as one
_FAR = 1e50  # stands for no bound


@dataclass
class SearchContext:
    """The sizes, the progress and the random numbers of a run. The methods of a rank share one."""

    dimensions: int
    resolution: Floats  # the gap between a discrete variable's values; 0 for a real one
    start_low: Floats  # the box in which searches start
    start_high: Floats
    boundary: str  # the rule for a point outside the cube
    width: int  # evaluations per step, over all swarms
    budget: float  # evaluations in all, infinite if unknown
    spent: int  # evaluations so far
    best: Floats  # the run's best point
    best_score: Key
    stream: streams.Counters  # of the swarm that holds the method that is being asked
    is_wide: bool = False  # whether one step has room for a generation of several methods
    planned: float = math.inf  # evaluations up to the step at which the run is expected to end
    is_expensive: bool = False  # whether any time spent on choosing points is small beside an evaluation
    workers: int = 0  # in an asynchronous run
    is_short: bool = False  # whether the run was planned so short that the trust region leads it
    is_noisy: bool = False
    has_start: bool = False  # whether the user gave x0
    unordered_axes: tuple[int, ...] = ()  # those of the choices whose values have no order
    preconditions: CubePreconditions | None = None
    scales: Callable[[Floats], Floats] = np.ones_like  # see `Cube.scales`
    # For a fit:
    regularisation: Regularisation | None = None
    local_width: int = 1  # the evaluations at a time that one local search can count on
    is_first_copy: bool = True  # whether the method that is being asked is the first of its kind
    snapped: Callable[[Floats], Floats] = np.asarray  # gives points as they will be evaluated
    reweighted: Callable[[Floats], Floats] = np.asarray  # see `Misfit.reweighted`
    sizes: Callable[[Floats], Floats] = np.abs  # gives how far each variable of a point is from being 0
    zero_point: Callable[[], Floats] = lambda: np.zeros(0)  # gives where each variable is 0, or would be
    preferred_start: Callable[[], Floats] = lambda: np.zeros(0)  # gives that of the regularisation

    def switch_method(self, stream: streams.Counters, is_first_copy: bool) -> None:
        """Serve another method from here on."""
        self.stream = stream
        self.is_first_copy = is_first_copy

    def note_best(self, point: Floats, score: Key) -> None:
        self.best = point
        self.best_score = score

    def note_spent(self, evaluations: int) -> None:
        self.spent = evaluations

    def note_new_cube(self, resolution: Floats, start_low: Floats, start_high: Floats) -> None:
        """Follow the cube when it has zoomed in or out."""
        self.resolution = resolution
        self.start_low = start_low
        self.start_high = start_high

    @property
    def is_bounded(self) -> bool:
        return self.boundary != "none"

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value of any coordinate."""
        return (0.0, 1.0) if self.is_bounded else (-_FAR, _FAR)

    @property
    def is_real(self) -> NDArray[np.bool_]:
        """For each axis, whether its variable is real."""
        return self.resolution == 0

    @property
    def is_unordered(self) -> NDArray[np.bool_]:
        """For each axis, whether it is one of the `unordered_axes`."""
        mask = np.zeros(self.dimensions, dtype=bool)
        mask[list(self.unordered_axes)] = True
        return mask

    @property
    def start_middle(self) -> Floats:
        return (self.start_low + self.start_high) / 2

    @property
    def has_few_evaluations(self) -> bool:
        """Whether the run is short, and has not been extended far beyond its plan."""
        return self.is_short and self.spent <= _MOST_EXTENSION * self.planned

    @property
    def remaining(self) -> float:
        """The evaluations still to come. Past its budget, an extended run goes on as if it had none."""
        return self.budget - self.spent if self.spent < self.budget else math.inf

    def cells(self, points: Floats) -> Floats:
        """Return the number of the value that each discrete variable has, at one point or at several."""
        is_discrete = self.resolution > 0
        resolution = self.resolution[is_discrete]
        return np.minimum(points[..., is_discrete] // resolution, np.round(1 / resolution) - 1)

    def is_free_to_descend(self, coordinates: Floats, gradient: Floats) -> NDArray[np.bool_]:
        """Return along which of these coordinates no bound blocks the way down."""
        low, high = self.bounds
        is_held_at_low = (coordinates <= low) & (gradient > 0)
        is_held_at_high = (coordinates >= high) & (gradient < 0)
        return ~(is_held_at_low | is_held_at_high)

    def uniform(self, *shape: int) -> Floats:
        return streams.draw(self.stream, shape)[0]

    def normal(self, *shape: int) -> Floats:
        return streams.draw(self.stream, shape, gaussian=True)[0]

    def random_points(self, *shape: int) -> Floats:
        """Draw points uniformly from the start box: a single point if no shape is given."""
        return self.start_low + (self.start_high - self.start_low) * self.uniform(*shape, self.dimensions)

    def confine(self, points: Floats) -> Floats:
        """Bring each coordinate that is out of bounds back in, by the run's boundary rule."""
        clipped = points.clip(*self.bounds)
        if self.boundary == "reflect":
            replacements = 1 - abs(1 - points % 2)
        elif self.boundary == "wrap":
            replacements = points % 1
        elif self.boundary == "random":
            replacements = self.uniform(*points.shape)
        else:
            return clipped
        return np.where(clipped == points, points, replacements)
