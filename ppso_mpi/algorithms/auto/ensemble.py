"""The methods of one run of `auto`, and what they are shown of it. Both drivers work through this."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.arithmetic import steady_arithmetic
from ppso_mpi.algorithms.auto.fitting import least_squares
from ppso_mpi.algorithms.auto.fitting.levenberg_marquardt import LevenbergMarquardt
from ppso_mpi.algorithms.auto.lineup import choose_lineup
from ppso_mpi.algorithms.auto.methods.cma_es import least_population
from ppso_mpi.algorithms.auto.methods.context import SearchContext
from ppso_mpi.algorithms.auto.methods.guided_cma_es import FEWEST_DIMENSIONS_OF_SHAPES
from ppso_mpi.algorithms.auto.methods.method import Method
from ppso_mpi.algorithms.auto.methods.state import Arrays
from ppso_mpi.algorithms.auto.trust_region.search import TrustRegion
from ppso_mpi.algorithms.auto.zoom import Zoom
from ppso_mpi.algorithms.cube import Cube, CubePreconditions
from ppso_mpi.algorithms.pso.flight import start_box
from ppso_mpi.algorithms.swarms import Swarms
from ppso_mpi.problem.estimates import Linearisation
from ppso_mpi.problem.responses import Responses
from ppso_mpi.swarm.scores import Floats, key

_WIDE_STEP = 2.4  # a step is wide if it has room for this many of CMA-ES's least populations
_FIRST_SPREAD = 0.2  # of the first points around a preferred start, in units of departure
_RESERVE_DIVISOR = 9  # a fit's local search leaves this part of its room to the other methods


class Options(NamedTuple):
    """The options of `Portfolio`, with the methods as their classes."""

    kinds: Sequence[type[Method]]
    reward: float
    boundary: str
    init_bounds: Any
    guided: bool | str


class Ensemble:
    """This rank's methods, by their numbers. Method k lives in swarm k modulo the swarm count."""

    def __init__(self, swarms: Swarms, options: Options) -> None:
        self.swarms = swarms
        self._reward = options.reward
        self._is_confined = options.boundary != "none"
        self._start_box = start_box(swarms, options.init_bounds, self._is_confined)
        self._zoom = Zoom(swarms) if Zoom.is_needed(swarms) else None
        self.cube = Cube(swarms, self._is_confined, swarms.low, swarms.high)

        has_real_variable = not self.cube.resolution.all()
        self.lineup = choose_lineup(
            options.kinds, options.guided, swarms.plan, swarms.traits, len(swarms.free), has_real_variable
        )
        self.kinds = self.lineup.kinds
        self._is_guided = self.lineup.is_guided
        self.wants_responses = self._is_guided or self.lineup.fit_searches > 0 or TrustRegion in self.kinds
        self.order = sorted(range(len(self.kinds)), key=self.home)  # as the ranks hold them
        self._owned_swarms = swarms.team.owned(swarms.count)
        self._streams = [swarms.state.stream[row : row + 1] for row in range(len(swarms))]
        self.context = self._new_context(options.boundary)

        self.methods: dict[int, Method] = {}
        self.restore({})
        if swarms.traits.is_fit:
            self._give_a_head_start(LevenbergMarquardt)
        elif self.lineup.is_short and not swarms.traits.is_noisy:
            self._give_a_head_start(TrustRegion)

    def _new_context(self, boundary: str) -> SearchContext:
        plan = self.swarms.plan
        traits = self.swarms.traits
        dimensions = len(self.swarms.free)
        low, high = self._start_box
        width = max(plan.width, traits.workers)
        width_per_search = width // max(self.lineup.fit_searches, 1)
        preconditions = None
        if traits.preconditions:
            preconditions = CubePreconditions(traits.preconditions, lambda points: self.cube.leave(points))
        return SearchContext(
            dimensions=dimensions,
            resolution=self.cube.resolution,
            start_low=self.cube.enter_corner(low),
            start_high=self.cube.enter_corner(high),
            boundary=boundary,
            width=width,
            budget=plan.budget or math.inf,
            spent=0,
            best=self.cube.enter(low),
            best_score=(math.inf, math.inf),
            stream=self.swarms.state.stream,
            is_wide=self._is_guided
            and not self.lineup.is_short
            and width >= _WIDE_STEP * least_population(dimensions),
            planned=plan.horizon * plan.width,
            is_expensive=self.lineup.is_expensive,
            workers=traits.workers,
            regularisation=traits.regularisation,
            is_short=self.lineup.is_short,
            unordered_axes=self.cube.unordered_axes,
            preconditions=preconditions,
            is_noisy=traits.is_noisy,
            has_start=traits.has_start,
            reweighted=traits.misfit.reweighted,
            local_width=width_per_search - width_per_search // _RESERVE_DIVISOR,
            snapped=lambda points: self.cube.snapped(points),  # a zoom replaces the cube
            sizes=lambda point: self.cube.sizes(point),
            scales=lambda point: self.cube.scales(point),
            zero_point=lambda: self.cube.zero_point(),
            preferred_start=self._preferred_start,
        )

    def _preferred_start(self) -> Floats:
        regularisation = self.swarms.traits.regularisation
        assert regularisation is not None
        return self.cube.enter(regularisation.start)

    def _give_a_head_start(self, kind: type[Method]) -> None:
        """Charge each method of another kind for a whole step, so that it waits."""
        width = self.context.width
        for number, method in self.methods.items():
            if not isinstance(method, kind):
                method.charge(width, self.share(number), width, present_time=0.0)

    def home(self, number: int) -> int:
        """Return the swarm that this method lives in."""
        return number % self.swarms.count

    def local_row(self, number: int) -> int:
        """Return the row, among this rank's swarms, of the one that this method lives in."""
        return self.home(number) - self._owned_swarms.start

    def context_for(self, number: int) -> SearchContext:
        """Return the context, switched to this method and to the random stream of its swarm."""
        self.context.switch_method(self._streams[self.local_row(number)], number < self.lineup.originals)
        return self.context

    def first_sample(self, swarm: int) -> Floats:
        """Draw a swarm's first points. A fit's lie towards the middle, since its bounds surround a guess.

        If it prefers its start, they lie close around that, where they help to measure the slopes.
        """
        context = self.context_for(swarm)
        if context.regularisation:
            start, units = context.regularisation.start, context.regularisation.units
            moves = context.normal(self.swarms.particles, len(start)) * _FIRST_SPREAD * units
            return np.clip(start + moves / math.sqrt(context.dimensions), self.swarms.low, self.swarms.high)
        points = context.random_points(self.swarms.particles)
        if self.swarms.traits.is_fit and context.width > context.dimensions:
            points = (points + context.start_middle) / 2
            if swarm == 0:
                points[0] = context.start_middle
        return self.cube.leave(points)

    def begin_step(self, spent: int) -> None:
        """Update the best point, the zoom and the count of evaluations. Every rank must call this."""
        point, score = self.swarms.best()
        if self._zoom and len(self.swarms) and self._zoom.adjust(point, key(score)):
            self._enter_window(*self._zoom.window)
            for number, method in self.methods.items():
                if method.works_in_cube:
                    self.methods[number] = self.kinds[number]()
        self.note_best(point, score)
        self.context.note_spent(spent)
        for method in self.methods.values():
            method.note_new_step()

    def _enter_window(self, low: Floats, high: Floats) -> None:
        """Move the cube to this box. Along each axis that it narrows, searches may start anywhere in it."""
        self.cube = Cube(self.swarms, self._is_confined, low, high)
        is_narrowed = (low > self.swarms.low) | (high < self.swarms.high)
        start_low, start_high = self._start_box
        self.context.note_new_cube(
            self.cube.resolution,
            self.cube.enter_corner(np.where(is_narrowed, low, start_low)),
            self.cube.enter_corner(np.where(is_narrowed, high, start_high)),
        )

    def note_best(self, point: Floats, score: Floats) -> None:
        self.context.note_best(self.cube.enter(point), key(score))

    def share(self, number: int, top_rate: float = 0.0) -> float:
        """Return this method's present share of the evaluations, relative to the others'.

        It is rewarded if its success rate is `top_rate`, the highest of all methods, unless that is 0.
        """
        method = self.methods[number]
        own_share = method.share(self.context_for(number), self._is_guided)
        share = own_share / self.lineup.share_divisor(number)
        is_most_successful = top_rate > 0 and method.success_rate == top_rate
        return share * self._reward if is_most_successful else share

    def to_search_coordinates(self, number: int, points: Floats) -> Floats:
        """Convert points of this method, which may be in the cube."""
        return self.cube.leave(points) if self.kinds[number].works_in_cube else points

    def to_own_coordinates(self, number: int, coordinates: Floats) -> Floats:
        """Convert search coordinates to those of this method."""
        return self.cube.enter(coordinates) if self.kinds[number].works_in_cube else coordinates

    def show_all(self, points: Floats, scores: Floats, responses: Responses) -> None:
        """Show evaluations to each method that observes those of all."""
        in_cube = self.cube.enter(points)
        for method in self.methods.values():
            if method.sees_all:
                method.observe(self.context, in_cube if method.works_in_cube else points, scores, responses)

    def relocate(self, number: int, trial_number: int, coordinates: Floats) -> None:
        """Tell a method that one of its points has been repaired. A point of no method's needs nothing."""
        if method := self.methods.get(number):
            point = self.to_own_coordinates(number, coordinates)
            method.relocate(self.context_for(number), trial_number - method.first_number, point)

    def learn_from_earlier(self, points: Floats, scores: Floats, responses: Responses) -> None:
        """Show reused evaluations, which come best first, to each method."""
        self.note_best(points[0], scores[0])
        for number, method in self.methods.items():
            own_points = self.to_own_coordinates(number, points)
            method.learn_from_earlier(self.context_for(number), own_points, scores, responses)

    def linearisations(self) -> list[Linearisation] | None:
        """Return the Jacobians where this rank's methods have settled, or None if the run measures none."""
        if not self.lineup.fit_searches:
            return None
        found = []
        for method in self.methods.values():
            if isinstance(method, LevenbergMarquardt):
                is_run_idle = method.is_run_idle(self.context.width)
                if method.is_kept_a_minimum or is_run_idle:
                    found.append(self._linearisation(method, method.is_kept_at_best or is_run_idle))
        return found

    def _linearisation(self, method: LevenbergMarquardt, is_at_best: bool) -> Linearisation:
        """Return the method's kept Jacobian in the search's coordinates."""
        with steady_arithmetic():
            factor, _ = least_squares.triangular(method.kept_jacobian, method.kept_residuals)
            factor = factor / self.cube.stretches(method.kept_point)[method.real_axes]
        coordinates = self.cube.leave(method.kept_point[None])[0]
        is_minimum = method.is_kept_a_minimum and method.is_kept_at_best
        finalists = self.cube.leave(method.finalists.reshape(-1, self.context.dimensions))
        return Linearisation(
            coordinates, factor, method.kept_jitter, is_at_best, is_minimum, finalists, method.finalist_sums
        )

    def has_changed_course(self) -> bool:
        """Return whether this rank's methods have the state of a release that went on to other points."""
        upgraded = [method for method in self.methods.values() if method.is_upgraded]
        reuses_shapes = self._is_guided and self.context.dimensions >= FEWEST_DIMENSIONS_OF_SHAPES
        if self.cube.resolution.any() or reuses_shapes:
            return bool(upgraded)
        return any(isinstance(method, LevenbergMarquardt) for method in upgraded)

    def export(self) -> dict[str, NDArray[Any]]:
        """Return the arrays of this rank's methods, each named `number/field`."""
        arrays = {}
        for number, method in self.methods.items():
            for field, array in method.export().items():
                arrays[f"{number}/{field}"] = array
        return arrays

    def restore(self, arrays: Arrays) -> None:
        """Rebuild this rank's methods from what `export` gave. One that has no arrays starts afresh."""
        states: dict[int, dict[str, NDArray[Any]]] = {
            number: {} for number in self.order if self.home(number) in self._owned_swarms
        }
        for name, array in arrays.items():
            number, field = split_array_name(name)
            if number in states:
                states[number][field] = array
        for number, state in states.items():
            kind = self.kinds[number]
            # With another number of workers, this method may have been of another kind.
            is_of_other_kind = self.context.workers and not kind.could_have_exported(state)
            self.methods[number] = kind() if is_of_other_kind else kind.restored(state)
        if self._zoom and len(self.swarms):
            self._enter_window(*self._zoom.window)


def split_array_name(name: str) -> tuple[int, str]:
    """Return the method's number and the field that a name of `Ensemble.export` stands for."""
    number, _, field = name.partition("/")
    return int(number), field
