"""The motion part of `auto`: several methods, which share each step's evaluations by success."""

import contextlib
import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from ppso_mpi import checks
from ppso_mpi.algorithms.auto import shares
from ppso_mpi.algorithms.auto.axes import AxisSearch, CoordinateMutation
from ppso_mpi.algorithms.auto.bfgs import Bfgs
from ppso_mpi.algorithms.auto.cma_es import CmaEs, least_population
from ppso_mpi.algorithms.auto.cube import Cube
from ppso_mpi.algorithms.auto.differential_swarm import LARGEST_ROTATED, DifferentialSwarm
from ppso_mpi.algorithms.auto.guided import GuidedCmaEs
from ppso_mpi.algorithms.auto.method import Method, SearchContext
from ppso_mpi.algorithms.auto.zoom import Zoom
from ppso_mpi.algorithms.motion import box, start_box
from ppso_mpi.algorithms.part import Motion, option
from ppso_mpi.algorithms.swarms import Batch, Plan, Swarms
from ppso_mpi.errors import InputError
from ppso_mpi.swarm.layout import BOUNDARIES
from ppso_mpi.swarm.scores import Floats, Ints, key, ranking

# By the names that the option `characters` knows them by.
METHODS: dict[str, type[Method]] = {
    "flock": DifferentialSwarm,
    "cloud": CmaEs,
    "refiner": Bfgs,
    "sweeper": AxisSearch,
    "mutator": CoordinateMutation,
}
_MOST_METHODS = 48
# A run of more steps most likely has a cheap objective, and a model would take longer than it saves.
_MOST_GUIDED_STEPS = 1400


def _method_names(name: str, value: Any) -> list[str]:
    names = value if checks.is_sequence(value) else str(value).split(",")
    if len(names) == 0:
        raise InputError(f"{name} needs at least one of {', '.join(METHODS)}.")
    return [checks.one_of(*METHODS)("character", each) for each in names]


@functools.cache
def _blas_libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextlib.contextmanager
def _steady_arithmetic() -> Iterator[None]:
    """BLAS rounds differently with more threads, and a rank may have any number.

    Overflow is silent: a method restarts when its numbers are no longer finite.
    """
    threaded = [
        (library, threads) for library in _blas_libraries() if (threads := library.get_num_threads()) != 1
    ]
    for library, _ in threaded:
        library.set_num_threads(1)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        for library, threads in threaded:
            library.set_num_threads(threads)


@dataclass
class Portfolio(Motion):
    """Method k is of kind k, in rotation, and lives in swarm k modulo the swarm count."""

    is_even: ClassVar[bool] = False

    characters: Any = option(tuple(METHODS), _method_names)
    reward: float = option(4.0, lambda name, value: checks.number(name, value, 1, 1e6))
    boundary: str = option("clip", checks.one_of(*BOUNDARIES))
    init_bounds: Any = option(None, box)
    guided: bool = option(True, checks.switch, before=False)

    def default_budget(self, dimensions: int) -> dict[str, int]:
        return {"max_evals": min(10_000 * dimensions, 1_000_000)}

    def default_particles(self, swarms: int, dimensions: int, budget: int | None) -> int:
        """Narrow steps learn the most per evaluation, and wide ones cost the least time."""
        width = 48 if budget is None else min(max(math.sqrt(budget) / 8, 8), 512)
        return max(round(max(width, min(dimensions / 2, 512, (budget or math.inf) / 25)) / swarms), 1)

    def start(self, swarms: Swarms) -> None:
        self._cube = cube = Cube(swarms, self.boundary != "none", swarms.low, swarms.high)
        self._start_box = low, high = start_box(swarms, self.init_bounds, confined=self.boundary != "none")
        self._zoom = Zoom(swarms) if Zoom.is_needed(swarms) else None
        self._context = context = SearchContext(
            dimensions=len(swarms.free),
            grain=cube.grain,
            start_low=cube.enter(low),
            start_high=cube.enter(high),
            boundary=self.boundary,
            width=swarms.count * swarms.particles,
            budget=swarms.plan.budget or math.inf,
            spent=0,
            best=cube.enter(low),
            best_score=(math.inf, math.inf),
            stream=swarms.state.stream,
        )
        self._kinds = [METHODS[name] for name in self.characters if METHODS[name].suits(context)] or [
            CoordinateMutation
        ]
        is_suited = swarms.plan.horizon <= _MOST_GUIDED_STEPS and context.dimensions <= LARGEST_ROTATED
        self._is_guided = self.guided and is_suited and CmaEs in self._kinds
        total = max(len(self._kinds), min(swarms.count, _MOST_METHODS))
        if self._is_guided:  # more ranks then widen one search, and add no copies
            total, leading = len(self._kinds), self._kinds.index(CmaEs)
            self._kinds[leading] = GuidedCmaEs
            context.is_wide = context.width >= 2.4 * least_population(context)
        self._order = sorted(range(total), key=lambda k: k % swarms.count)  # as the ranks hold them
        self._filler = self._order.index(leading) if context.is_wide else None
        self._homes = np.array(self._order) % swarms.count
        self._per_rank = swarms.team.per_rank(self._homes, swarms.count)
        self._own = [k for k in self._order if k % swarms.count in swarms.team.owned(swarms.count)]
        self._first_swarm = swarms.team.owned(swarms.count).start
        self.restore(swarms, {})
        for local, number in enumerate(swarms.numbers):
            swarms.state.position[local] = cube.leave(self._visit(swarms, number).anywhere(swarms.particles))

    def _visit(self, swarms: Swarms, k: int) -> SearchContext:
        """The context, with the random stream of the swarm that method k lives in."""
        local = k % swarms.count - self._first_swarm
        self._context.stream = swarms.state.stream[local : local + 1]
        return self._context

    def propose(self, swarms: Swarms) -> Batch:
        per_rank = None
        if swarms.step == 1:  # a plain sample of the box, with any points of the user's
            self._counts = dict.fromkeys(swarms.numbers.tolist(), swarms.particles)
            self._points = swarms.state.position.reshape(-1, swarms.dimensions)
        else:
            context, (point, score) = self._context, swarms.best()
            if self._zoom and len(swarms) and self._zoom.adjust(point, key(score), context.width):
                self.restore(swarms, {})
            context.best, context.best_score = self._cube.enter(point), key(score)
            context.spent = (swarms.step - 1) * context.width
            with _steady_arithmetic():
                counts = self._divide(swarms)
                self._counts = {k: n for k, n in zip(self._order, counts) if n and k in self._methods}
                asked = {k: self._methods[k].ask(self._visit(swarms, k), n) for k, n in self._counts.items()}
            self._numbers: dict[int, Ints] = {k: numbers for k, (numbers, _) in asked.items()}
            taken = [points for _, points in asked.values()]
            self._points = self._cube.leave(np.concatenate([np.zeros((0, context.dimensions)), *taken]))
            per_rank = swarms.team.per_rank(self._homes.repeat(counts), swarms.count)
        self._points_per_rank = per_rank
        owners = np.array(list(self._counts), dtype=np.int64) % swarms.count
        return Batch(self._points, owners.repeat(list(self._counts.values())), per_rank)

    def _divide(self, swarms: Swarms) -> list[int]:
        """How many points each method, on any rank, evaluates in this step."""
        own = [shares.bid(method, self._visit(swarms, k)) for k, method in self._methods.items()]
        bids = swarms.team.allgather_rows(
            np.array(own, dtype=float).reshape(-1, shares.BID_LENGTH), self._per_rank
        )
        _, turns, successes = bids.T.tolist()
        earliest, top, counts = (
            min(turns),
            max(successes),
            shares.allot(bids, self._context.width, self._filler),
        )
        for k, count, success in zip(self._order, counts, successes):
            if method := self._methods.get(k):
                # Repeats of a kind count for little: they are there to fill wide steps.
                share = (
                    method.present_share(self._context, self._is_guided) / (1 + k // len(self._kinds)) ** 6
                )
                shares.charge(
                    method, self._context, count, share * (self.reward if success == top > 0 else 1), earliest
                )
        return counts

    def absorb(self, swarms: Swarms, scores: Floats) -> None:
        state, end = swarms.state, 0
        with _steady_arithmetic():
            if self._is_guided:
                self._show_all(swarms, scores)
            for k, count in self._counts.items():
                rows, end = slice(end, end + count), end + count
                local, points, own = k % swarms.count - self._first_swarm, self._points[rows], scores[rows]
                best = ranking(own)[0]
                if swarms.step == 1 or key(own[best]) < key(state.leader_score[local]):
                    state.leader[local], state.leader_score[local] = points[best], own[best]
                state.position[local, :count] = points[: swarms.particles]  # for history to measure
                swarms.gauge("evaluations")[local] += count
                if swarms.step > 1:
                    self._methods[k].tell(self._visit(swarms, k), self._numbers[k], own, own[best])

    def _show_all(self, swarms: Swarms, scores: Floats) -> None:
        rows = swarms.team.allgather_rows(np.hstack((scores, self._points)), self._points_per_rank)
        for method in self._methods.values():
            if method.sees_all:
                method.observe(self._context, self._cube.enter(rows[:, 2:]), rows[:, :2])

    def export(self) -> dict[str, NDArray[Any]]:
        return {
            f"{k}/{name}": array for k, each in self._methods.items() for name, array in each.export().items()
        }

    def private_bytes(self, plan: Plan, dimensions: int, swarms: int) -> int:
        sizes = [
            METHODS[name].most_numbers(dimensions, plan.swarms * plan.particles) for name in self.characters
        ]
        total = max(len(sizes), min(plan.swarms, _MOST_METHODS))
        held = min(swarms * -(-total // plan.swarms), total)
        return 8 * (held // len(sizes) * sum(sizes) + sum(sorted(sizes, reverse=True)[: held % len(sizes)]))

    def swarm_of(self, name: str, swarms: Swarms) -> int:
        return int(name.partition("/")[0]) % swarms.count

    def restore(self, swarms: Swarms, arrays: Mapping[str, NDArray[Any]]) -> None:
        own: dict[int, dict[str, NDArray[Any]]] = {k: {} for k in self._own}
        for name, array in arrays.items():
            k, _, field = name.partition("/")
            own[int(k)][field] = array
        self._methods = {k: self._kinds[k % len(self._kinds)].restored(own[k]) for k in self._own}
        if self._zoom and len(swarms):
            self._enter_window(swarms, *self._zoom.window)

    def _enter_window(self, swarms: Swarms, low: Floats, high: Floats) -> None:
        self._cube = cube = Cube(swarms, self.boundary != "none", low, high)
        is_narrowed, context = (low > swarms.low) | (high < swarms.high), self._context
        context.start_low = cube.enter(np.where(is_narrowed, low, self._start_box[0]))
        context.start_high = cube.enter(np.where(is_narrowed, high, self._start_box[1]))
        context.grain = cube.grain
