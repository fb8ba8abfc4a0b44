"""The motion part of `auto`: several methods, which share each step's evaluations by success."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ppso_mpi import checks
from ppso_mpi.algorithms.auto import shares
from ppso_mpi.algorithms.auto.arithmetic import steady_arithmetic
from ppso_mpi.algorithms.auto.axes import AxisSearch, CoordinateMutation
from ppso_mpi.algorithms.auto.bfgs import Bfgs
from ppso_mpi.algorithms.auto.cma_es import CmaEs, least_population
from ppso_mpi.algorithms.auto.cube import Cube
from ppso_mpi.algorithms.auto.differential_swarm import LARGEST_ROTATED, DifferentialSwarm
from ppso_mpi.algorithms.auto.guided import HUGE_BUDGET, GuidedCmaEs
from ppso_mpi.algorithms.auto.method import Method, SearchContext
from ppso_mpi.algorithms.auto.resampling import Resampling
from ppso_mpi.algorithms.auto.zoom import Zoom
from ppso_mpi.algorithms.motion import box, start_box
from ppso_mpi.algorithms.part import Estimate, Motion, option
from ppso_mpi.algorithms.swarms import Batch, Plan, Swarms, Traits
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
# A function that is given more steps is most likely cheap, and a model would take longer than it saves.
_MOST_GUIDED_STEPS, _MOST_GUIDED_STEPS_OF_HUGE = 1400, 400


def _method_names(name: str, value: Any) -> list[str]:
    names = value if checks.is_sequence(value) else str(value).split(",")
    if len(names) == 0:
        raise InputError(f"{name} needs at least one of {', '.join(METHODS)}.")
    return [checks.one_of(*METHODS)("character", each) for each in names]


def _guidance(name: str, value: Any) -> bool | str:
    return "always" if str(value).lower() == "always" else checks.switch(name, value)


@dataclass
class Portfolio(Motion):
    """Method k is of kind k, in rotation, and lives in swarm k modulo the swarm count."""

    is_even: ClassVar[bool] = False

    characters: Any = option(tuple(METHODS), _method_names)
    reward: float = option(4.0, lambda name, value: checks.number(name, value, 1, 1e6))
    boundary: str = option("clip", checks.one_of(*BOUNDARIES))
    init_bounds: Any = option(None, box)
    guided: bool | str = option(True, _guidance, before=False)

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
            planned=swarms.plan.horizon * swarms.count * swarms.particles,
            is_costly=swarms.traits.is_costly or self.guided == "always",
        )
        named = [METHODS[name] for name in self.characters]
        self._suited = [kind for kind in named if kind.suits(context)] or [CoordinateMutation]
        self._kinds = kinds = self._choose_kinds(swarms.plan, swarms.traits, context.dimensions, self._suited)
        self._is_guided = GuidedCmaEs in kinds
        context.is_wide = self._is_guided and context.width >= 2.4 * least_population(context)
        self._order = sorted(range(len(kinds)), key=lambda k: k % swarms.count)  # as the ranks hold them
        self._filler = self._order.index(kinds.index(GuidedCmaEs)) if context.is_wide else None
        self._homes = np.array(self._order) % swarms.count
        self._per_rank = swarms.team.per_rank(self._homes, swarms.count)
        self._own = [k for k in self._order if k % swarms.count in swarms.team.owned(swarms.count)]
        self._first_swarm = swarms.team.owned(swarms.count).start
        self.restore(swarms, {})
        for local, number in enumerate(swarms.numbers):
            swarms.state.position[local] = cube.leave(self._visit(swarms, number).anywhere(swarms.particles))

    def _choose_kinds(
        self, plan: Plan, traits: Traits, dimensions: int, kinds: list[type[Method]]
    ) -> list[type[Method]]:
        """The kind of each method. In a guided run, more ranks widen one search and add no copies."""
        most = _MOST_GUIDED_STEPS if (plan.budget or 0) < HUGE_BUDGET else _MOST_GUIDED_STEPS_OF_HUGE
        is_slow = plan.horizon <= most or traits.is_costly or self.guided == "always"
        if self.guided and is_slow and dimensions <= LARGEST_ROTATED and CmaEs in kinds:
            chosen = [GuidedCmaEs if k == kinds.index(CmaEs) else kind for k, kind in enumerate(kinds)]
        else:
            chosen = [kinds[k % len(kinds)] for k in range(max(len(kinds), min(plan.swarms, _MOST_METHODS)))]
        return [*chosen, Resampling] if traits.is_noisy else chosen

    def resamples(self) -> bool:
        return Resampling in self._kinds

    def estimate(self) -> Estimate | None:
        last = self._methods.get(len(self._kinds) - 1)
        return last.estimate() if isinstance(last, Resampling) else None

    def _visit(self, swarms: Swarms, k: int) -> SearchContext:
        """The context, with the random stream of the swarm that method k lives in."""
        local = k % swarms.count - self._first_swarm
        self._context.stream = swarms.state.stream[local : local + 1]
        return self._context

    def propose(self, swarms: Swarms) -> Batch:
        per_rank = answer = None
        if swarms.step == 1:  # a plain sample of the box, with any points of the user's
            self._counts = dict.fromkeys(swarms.numbers.tolist(), swarms.particles)
            self._points = swarms.state.position.reshape(-1, swarms.dimensions)
        else:
            context, (point, score) = self._context, swarms.best()
            if self._zoom and len(swarms) and self._zoom.adjust(point, key(score), context.width):
                self.restore(swarms, self._export(lambda method: not method.works_in_cube))
            context.best, context.best_score = self._cube.enter(point), key(score)
            context.spent = (swarms.step - 1) * context.width
            with steady_arithmetic():
                counts, answer = self._divide(swarms)
                self._counts = {k: n for k, n in zip(self._order, counts) if n and k in self._methods}
                asked = {k: self._methods[k].ask(self._visit(swarms, k), n) for k, n in self._counts.items()}
            self._numbers: dict[int, Ints] = {k: numbers for k, (numbers, _) in asked.items()}
            taken = [self._leave(k, points) for k, (_, points) in asked.items()]
            self._points = np.concatenate([np.zeros((0, swarms.dimensions)), *taken])
            per_rank = swarms.team.per_rank(self._homes.repeat(counts), swarms.count)
        self._points_per_rank = per_rank
        owners = np.array(list(self._counts), dtype=np.int64) % swarms.count
        owners = owners.repeat(list(self._counts.values()))
        return Batch(self._points, owners, per_rank, self._is_guided, answer)

    def _leave(self, k: int, points: Floats) -> Floats:
        return self._cube.leave(points) if self._kinds[k].works_in_cube else points

    def _divide(self, swarms: Swarms) -> tuple[list[int], int | None]:
        """How many points each method, on any rank, evaluates in this step, and the place of the answer."""
        own = [shares.bid(method, self._visit(swarms, k)) for k, method in self._methods.items()]
        bids = swarms.team.allgather_rows(
            np.array(own, dtype=float).reshape(-1, shares.BID_LENGTH), self._per_rank
        )
        _, turns, successes, answers = bids.T.tolist()
        earliest, top, counts = (
            min(turns),
            max(successes),
            shares.allot(bids, self._context.width, self._filler),
        )
        for k, count, success in zip(self._order, counts, successes):
            if method := self._methods.get(k):
                # Repeats of a kind count for little: they are there to fill wide steps.
                copy = 0 if method.sees_all else k // len(self._suited)
                share = method.present_share(self._context, self._is_guided) / (1 + copy) ** 6
                shares.charge(
                    method, self._context, count, share * (self.reward if success == top > 0 else 1), earliest
                )
        places = (sum(counts[:row]) for row, is_answer in enumerate(answers) if is_answer and counts[row])
        return counts, next(places, None)

    def absorb(self, swarms: Swarms, scores: Floats) -> None:
        state, end = swarms.state, 0
        with steady_arithmetic():
            if self._is_guided or self.resamples():
                self._show_all(swarms, scores)
            for k, count in self._counts.items():
                rows, end = slice(end, end + count), end + count
                local, points, own = (
                    k % swarms.count - self._first_swarm,
                    self._points[rows],
                    scores[rows, :2],
                )
                best = ranking(own)[0]
                if swarms.step == 1 or key(own[best]) < key(state.leader_score[local]):
                    state.leader[local], state.leader_score[local] = points[best], own[best]
                state.position[local, :count] = points[: swarms.particles]  # for history to measure
                swarms.gauge("evaluations")[local] += count
                if swarms.step > 1:
                    self._methods[k].tell(self._visit(swarms, k), self._numbers[k], own, own[best])

    def _show_all(self, swarms: Swarms, scores: Floats) -> None:
        rows = swarms.team.allgather_rows(np.hstack((self._points, scores)), self._points_per_rank)
        points, scores, responses = np.hsplit(rows, [swarms.dimensions, swarms.dimensions + 2])
        for method in self._methods.values():
            if method.sees_all:
                seen = self._cube.enter(points) if method.works_in_cube else points
                method.observe(self._context, seen, scores, responses)

    def export(self) -> dict[str, NDArray[Any]]:
        return self._export(lambda _: True)

    def _export(self, is_kept: Callable[[Method], bool]) -> dict[str, NDArray[Any]]:
        kept = ((k, method) for k, method in self._methods.items() if is_kept(method))
        return {f"{k}/{name}": array for k, method in kept for name, array in method.export().items()}

    def private_bytes(self, plan: Plan, dimensions: int, swarms: int) -> int:
        kinds = self._choose_kinds(plan, Traits(), dimensions, [METHODS[name] for name in self.characters])
        sizes = [kind.most_numbers(dimensions, plan.swarms * plan.particles) for kind in kinds]
        held = np.bincount(np.arange(len(sizes)) % plan.swarms, sizes)  # by swarm
        return 8 * int(np.convolve(held, np.ones(min(swarms, len(held)) or 1)).max())

    def swarm_of(self, name: str, swarms: Swarms) -> int:
        return int(name.partition("/")[0]) % swarms.count

    def restore(self, swarms: Swarms, arrays: Mapping[str, NDArray[Any]]) -> None:
        own: dict[int, dict[str, NDArray[Any]]] = {k: {} for k in self._own}
        for name, array in arrays.items():
            k, _, field = name.partition("/")
            if int(k) < len(self._kinds):  # a run that has become guided has no use for copies
                own[int(k)][field] = array
        self._methods = {k: self._kinds[k].restored(own[k]) for k in self._own}
        if self._zoom and len(swarms):
            self._enter_window(swarms, *self._zoom.window)

    def _enter_window(self, swarms: Swarms, low: Floats, high: Floats) -> None:
        self._cube = cube = Cube(swarms, self.boundary != "none", low, high)
        is_narrowed, context = (low > swarms.low) | (high < swarms.high), self._context
        context.start_low = cube.enter(np.where(is_narrowed, low, self._start_box[0]))
        context.start_high = cube.enter(np.where(is_narrowed, high, self._start_box[1]))
        context.grain = cube.grain
