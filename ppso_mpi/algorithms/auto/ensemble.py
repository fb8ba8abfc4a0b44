"""The methods of one run of `auto`, and what they are shown of it. Both drivers work through this."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.auto.fitting.levenberg_marquardt import LevenbergMarquardt
from ppso_mpi.algorithms.auto.methods.axes import CoordinateMutation
from ppso_mpi.algorithms.auto.methods.bfgs import Bfgs
from ppso_mpi.algorithms.auto.methods.cma_es import CmaEs, least_population
from ppso_mpi.algorithms.auto.methods.differential_evolution import LARGEST_ROTATED
from ppso_mpi.algorithms.auto.methods.guided_cma_es import HUGE_BUDGET, GuidedCmaEs
from ppso_mpi.algorithms.auto.methods.method import Method, SearchContext
from ppso_mpi.algorithms.auto.methods.resampling import Resampling
from ppso_mpi.algorithms.auto.zoom import Zoom
from ppso_mpi.algorithms.cube import Cube
from ppso_mpi.algorithms.pso.flight import start_box
from ppso_mpi.algorithms.swarms import Plan, Swarms
from ppso_mpi.problem.estimates import Linearisation
from ppso_mpi.problem.traits import Traits
from ppso_mpi.swarm.scores import Floats, key

_MOST_METHODS, _MOST_LOCAL_SEARCHES = 48, 64
# A function that is given more steps is most likely cheap, and a model would take longer than it saves.
_MOST_GUIDED_STEPS, _MOST_GUIDED_STEPS_OF_HUGE = 1400, 400


class Options(NamedTuple):
    kinds: list[type[Method]]
    reward: float
    boundary: str
    init_bounds: Any
    guided: bool | str

    def is_costly(self, traits: Traits) -> bool:
        return traits.is_costly or bool(traits.workers) or self.guided == "always"


def choose_kinds(options: Options, plan: Plan, traits: Traits, dimensions: int) -> list[type[Method]]:
    """The kind of each method. In a guided run, more ranks widen one search and add no copies."""
    most = _MOST_GUIDED_STEPS if (plan.budget or 0) < HUGE_BUDGET else _MOST_GUIDED_STEPS_OF_HUGE
    kinds, is_slow = options.kinds, plan.horizon <= most or options.is_costly(traits)
    if options.guided and is_slow and dimensions <= LARGEST_ROTATED and CmaEs in kinds:
        chosen = [GuidedCmaEs if k == kinds.index(CmaEs) else kind for k, kind in enumerate(kinds)]
    else:
        copies = 0 if traits.workers or traits.is_fit else min(plan.swarms, _MOST_METHODS)
        chosen = [kinds[k % len(kinds)] for k in range(max(len(kinds), copies))]
    chosen += [Resampling] * traits.is_noisy
    if LevenbergMarquardt in kinds:  # ranks go first to one search's Jacobians, and then to more searches
        searches = int(0.9 * max(plan.width, traits.workers) / (dimensions + 2))
        chosen += [LevenbergMarquardt] * (min(searches, _MOST_LOCAL_SEARCHES) - 1)
    return chosen


class Ensemble:
    """Method k is of kind k, in rotation, and lives in swarm k modulo the swarm count."""

    def __init__(self, swarms: Swarms, options: Options) -> None:
        self.swarms, self._is_confined = swarms, options.boundary != "none"
        self.cube = cube = Cube(swarms, self._is_confined, swarms.low, swarms.high)
        self._start_box = low, high = start_box(swarms, options.init_bounds, self._is_confined)
        self._zoom = Zoom(swarms) if Zoom.is_needed(swarms) else None
        plan, traits = swarms.plan, swarms.traits
        self.context = context = SearchContext(
            dimensions=len(swarms.free),
            grain=cube.grain,
            start_low=cube.enter(low),
            start_high=cube.enter(high),
            boundary=options.boundary,
            width=max(plan.width, traits.workers),
            budget=plan.budget or math.inf,
            spent=0,
            best=cube.enter(low),
            best_score=(math.inf, math.inf),
            stream=swarms.state.stream,
            planned=plan.horizon * plan.width,
            is_costly=options.is_costly(traits),
            workers=traits.workers,
            has_start=traits.has_start,
            snapped=lambda points: self.cube.snapped(points),
        )
        refiner = LevenbergMarquardt if traits.is_fit and LevenbergMarquardt.suits(context) else Bfgs
        kinds = (refiner if kind is Bfgs else kind for kind in options.kinds)
        suited = [kind for kind in kinds if kind.suits(context)] or [CoordinateMutation]
        self._options = options._replace(kinds=suited)
        self.kinds = choose_kinds(self._options, plan, traits, context.dimensions)
        self.is_guided = GuidedCmaEs in self.kinds
        context.is_wide = self.is_guided and context.width >= 2.4 * least_population(context)
        self.wants_responses = self.is_guided or (refiner in self.kinds and refiner.needs_responses)
        context.room = context.width // max(self.kinds.count(LevenbergMarquardt), 1)
        context.room -= context.room // 8
        self.order = sorted(range(len(self.kinds)), key=lambda k: k % swarms.count)  # as the ranks hold them
        self._owned = swarms.team.owned(swarms.count)
        self._kind_count, streams = len(suited), swarms.state.stream
        homed = (k for k in range(max(len(self.kinds), swarms.count)) if k % swarms.count in self._owned)
        self._streams = {k: streams[self.local(k) : self.local(k) + 1] for k in homed}
        # Copies of a kind count for little: they are there to fill wide steps.
        self._dilutions = [
            1 if kind.sees_all else (1 + k // len(suited)) ** 6 for k, kind in enumerate(self.kinds)
        ]
        self.restore({})
        for k, method in self.methods.items():
            if traits.is_fit and not method.needs_responses:  # as if it had had a step, so that it waits
                method.turn = context.width / self.share(k, False)

    def first_sample(self, swarm: int) -> Floats:
        """A fit's bounds are most often set around a guess, so its first points lie towards the middle."""
        context = self.visit(swarm)
        points = context.anywhere(self.swarms.particles)
        if self.swarms.traits.is_fit and context.width > context.dimensions:
            middle = (context.start_low + context.start_high) / 2
            points = (points + middle) / 2
            points[0] = middle if swarm == 0 else points[0]
        return self.cube.leave(points)

    def local(self, k: int) -> int:
        """The row, among this rank's swarms, of the one that method k lives in."""
        return k % self.swarms.count - self._owned.start

    def visit(self, k: int) -> SearchContext:
        """The context, with the random stream of the swarm that method k lives in."""
        self.context.stream, self.context.is_first_copy = self._streams[k], k < self._kind_count
        return self.context

    def begin_step(self, spent: int) -> None:
        """On all ranks together."""
        point, score = self.swarms.best()
        if self._zoom and len(self.swarms) and self._zoom.adjust(point, key(score), self.swarms.plan.width):
            self.restore(self.export(lambda method: not method.works_in_cube))
        self.note_best(point, score)
        self.context.spent = spent

    def note_best(self, point: Floats, score: Floats) -> None:
        self.context.best, self.context.best_score = self.cube.enter(point), key(score)

    def share(self, k: int, is_most_successful: bool) -> float:
        self.context.is_first_copy = k < self._kind_count
        share = self.methods[k].present_share(self.context, self.is_guided) / self._dilutions[k]
        return share * self._options.reward if is_most_successful else share

    def leave(self, k: int, points: Floats) -> Floats:
        """Method k's points in the search's coordinates."""
        return self.cube.leave(points) if self.kinds[k].works_in_cube else points

    def show_all(self, points: Floats, scores: Floats, responses: Floats) -> None:
        margins = responses
        if self.swarms.traits.is_fit and responses.shape[1]:
            count = int(np.nan_to_num(responses[:, -1]).max())
            margins = responses[:, -1 - count : -1]
        inside = self.cube.enter(points)
        for method in self.methods.values():
            if method.sees_all:
                seen = inside if method.works_in_cube else points
                method.observe(self.context, seen, scores, responses if method.needs_responses else margins)

    def linearisations(self) -> list[Linearisation] | None:
        if LevenbergMarquardt not in self.kinds:
            return None
        kept = (
            each
            for each in self.methods.values()
            if isinstance(each, LevenbergMarquardt) and len(each.kept_at)
        )
        return [
            Linearisation(
                self.cube.leave(each.kept_at[None])[0],
                self.swarms.free[each.real],
                each.kept_factor / self.cube.stretches(each.kept_at)[each.real],
                each.kept_offset,
                each.kept_error,
            )
            for each in kept
        ]

    def export(self, is_kept: Callable[[Method], object] = bool) -> dict[str, NDArray[Any]]:
        kept = ((k, method) for k, method in self.methods.items() if is_kept(method))
        return {f"{k}/{name}": array for k, method in kept for name, array in method.export().items()}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        own: dict[int, dict[str, NDArray[Any]]] = {
            k: {} for k in self.order if k % self.swarms.count in self._owned
        }
        for name, array in arrays.items():
            k, _, field = name.partition("/")
            own.get(int(k), {})[field] = array
        if self.context.workers:  # with another number of workers, method k may have been of another kind
            names = {k: {"numbers", *(each.name for each in dataclasses.fields(self.kinds[k]))} for k in own}
            own = {k: fields if fields.keys() <= names[k] else {} for k, fields in own.items()}
        self.methods = {k: self.kinds[k].restored(fields) for k, fields in own.items()}
        if self._zoom and len(self.swarms):
            self._enter_window(*self._zoom.window)

    def _enter_window(self, low: Floats, high: Floats) -> None:
        swarms, context = self.swarms, self.context
        self.cube = cube = Cube(swarms, self._is_confined, low, high)
        is_narrowed = (low > swarms.low) | (high < swarms.high)
        context.start_low = cube.enter(np.where(is_narrowed, low, self._start_box[0]))
        context.start_high = cube.enter(np.where(is_narrowed, high, self._start_box[1]))
        context.grain = cube.grain
