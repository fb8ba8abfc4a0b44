"""The motion part of `auto`: swarms of different characters, sharing each step's evaluations by success."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from ppso_mpi import checks
from ppso_mpi.algorithms.auto.axes import Mutator, Sweeper
from ppso_mpi.algorithms.auto.character import Character, Scene, key
from ppso_mpi.algorithms.auto.cloud import GrowingCloud, LocalCloud
from ppso_mpi.algorithms.auto.flock import Flock
from ppso_mpi.algorithms.auto.refiner import Refiner
from ppso_mpi.algorithms.motion import box, start_box
from ppso_mpi.algorithms.part import Motion, option
from ppso_mpi.algorithms.swarms import Batch, Swarms
from ppso_mpi.errors import InputError
from ppso_mpi.swarm.layout import BOUNDARIES
from ppso_mpi.swarm.scores import Floats, ranking
from ppso_mpi.algorithms.auto.knobs import K

CHARACTERS: dict[str, type[Character]] = {
    "flock": Flock,
    "growing-cloud": GrowingCloud,
    "local-cloud": LocalCloud,
    "refiner": Refiner,
    "sweeper": Sweeper,
    "mutator": Mutator,
}
_MOST_SEARCHES = 48


def _characters(name: str, value: Any) -> list[str]:
    names = value if checks.is_sequence(value) else str(value).split(",")
    if len(names) == 0:
        raise InputError(f"{name} needs at least one of {', '.join(CHARACTERS)}.")
    return [checks.one_of(*CHARACTERS)("character", each) for each in names]


@functools.cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@dataclass
class Portfolio(Motion):
    """Search k has character k, in rotation, and lives in swarm k modulo the swarm count."""

    is_even: ClassVar[bool] = False

    characters: Any = option(tuple(CHARACTERS), _characters)
    reward: float = option(K("reward", 4.0), lambda name, value: checks.number(name, value, 1, 1e6))
    boundary: str = option("clip", checks.one_of(*BOUNDARIES))
    init_bounds: Any = option(None, box)

    def default_budget(self, dimensions: int) -> dict[str, int]:
        return {"max_evals": min(10_000 * dimensions, 1_000_000)}

    def default_particles(self, swarms: int, dimensions: int, budget: int | None) -> int:
        """Narrow steps learn the most per evaluation, and wide ones cost the least time."""
        width = 48 if budget is None else min(max(math.sqrt(budget) / K("width", 8), K("minwidth", 16)), 512)
        return max(round(max(width, min(dimensions / 2, 512)) / swarms), 2)

    def start(self, swarms: Swarms) -> None:
        width = swarms.high - swarms.low
        self._free = np.flatnonzero(width > 0) if width.any() else np.zeros(1, dtype=np.int64)
        self._low, self._high, self._width = swarms.low[self._free], swarms.high[self._free], width[self._free]
        low, high = start_box(swarms, self.init_bounds, confined=self.boundary != "none")
        self._scene = scene = Scene(
            dimensions=len(self._free),
            grain=swarms.space.discrete[self._free] / np.maximum(self._width, 1.0),
            start_low=self._to_cube(low),
            start_high=self._to_cube(high),
            boundary=self.boundary,
            width=swarms.count * swarms.particles,
            budget=swarms.plan.budget or math.inf,
            spent=0,
            best=self._to_cube(low),
            best_score=(math.inf, math.inf),
            stream=swarms.state.stream,
        )
        kinds = [CHARACTERS[name] for name in self.characters if CHARACTERS[name].suits(scene)] or [Mutator]
        total = max(len(kinds), min(swarms.count, _MOST_SEARCHES))
        # Repeats of a character count for less: they are there to fill wide steps.
        self._shares = [kinds[k % len(kinds)].share / (1 + k // len(kinds)) ** K("rep", 6) for k in range(total)]
        self._numbers = sorted(range(total), key=lambda k: k % swarms.count)  # in the order of the ranks
        self._kinds = kinds
        self._searches = {
            k: kinds[k % len(kinds)]() for k in self._numbers if k % swarms.count in swarms.team.owned(swarms.count)
        }
        ranks = [k % swarms.count * swarms.team.size // swarms.count for k in self._numbers]
        self._per_rank = np.bincount(ranks, minlength=swarms.team.size)
        for local in range(len(swarms)):
            self._visit(swarms, local)
            swarms.state.position[local] = self._from_cube(swarms, scene.anywhere(swarms.particles))

    def _visit(self, swarms: Swarms, local: int) -> Scene:
        self._scene.stream = swarms.state.stream[local : local + 1]
        return self._scene

    def _to_cube(self, point: Floats) -> Floats:
        return (point[self._free] - self._low) / np.maximum(self._width, 1e-300)

    def _from_cube(self, swarms: Swarms, points: Floats) -> Floats:
        free = self._low + points * self._width
        if self.boundary != "none":
            free = np.where(points < 1, np.minimum(free, self._high), self._high)
        if len(self._free) == swarms.dimensions:
            return free
        whole = np.tile(swarms.low, (len(points), 1))
        whole[:, self._free] = free
        return whole

    def propose(self, swarms: Swarms) -> Batch:
        if swarms.step == 1:
            self._points = swarms.state.position.reshape(-1, swarms.dimensions)
            return Batch(self._points, np.repeat(swarms.numbers, swarms.particles))
        scene, first = self._scene, swarms.team.owned(swarms.count).start
        point, score = swarms.best()
        scene.best, scene.best_score, scene.spent = self._to_cube(point), key(score), (swarms.step - 1) * scene.width
        # BLAS rounds differently with more threads, and a rank may have any number.
        with _blas().limit(limits=1):
            bids = [
                (each.wanted(self._visit(swarms, k % swarms.count - first)), each.turn, each.faded, each.success / (each.effort + 1))
                for k, each in self._searches.items()
            ]
        self._counts = self._allot(swarms, swarms.team.stack(np.array(bids).reshape(-1, 4), self._per_rank))
        taken = [
            self._searches[k].take(self._visit(swarms, k % swarms.count - first), count)
            for k, count in self._counts.items()
        ]
        self._points = self._from_cube(swarms, np.concatenate(taken) if taken else np.zeros((0, scene.dimensions)))
        owners = np.array([k % swarms.count for k in self._counts], dtype=np.int64)
        return Batch(self._points, owners.repeat(list(self._counts.values())))

    def _allot(self, swarms: Swarms, bids: Floats) -> dict[int, int]:
        """Serve searches in turn until the step is full. Every rank works out the same answer."""
        wanted, turns, faded, success = bids.T.tolist()
        top = max(success)
        counts, room, latest = [0] * len(bids), self._scene.width, 0.0
        for row in sorted(range(len(bids)), key=turns.__getitem__):
            if room:
                counts[row] = min(int(wanted[row]), room)
                room -= counts[row]
        earliest = min(turns)
        for row, k in enumerate(self._numbers):
            if search := self._searches.get(k):
                share = self._shares[k] * faded[row] * (self.reward if success[row] == top > 0 else 1.0)
                search.turn += counts[row] / share - earliest
                search.turn = min(search.turn, K("cap", 30) * self._scene.width / share)
                keep = 1 - K("forget", 0.1) / (1 + self._scene.dimensions / self._scene.width)
                search.success, search.effort = search.success * keep, search.effort * keep + counts[row]
        return {k: count for k, count in zip(self._numbers, counts) if count and k in self._searches}

    def absorb(self, swarms: Swarms, scores: Floats) -> None:
        state, first, row = swarms.state, swarms.team.owned(swarms.count).start, 0
        counts = dict.fromkeys(swarms.numbers.tolist(), swarms.particles) if swarms.step == 1 else self._counts
        with _blas().limit(limits=1):
            for k, count in counts.items():
                local, mine, points = k % swarms.count - first, scores[row : row + count], self._points[row : row + count]
                row += count
                best = ranking(mine)[0]
                if key(mine[best]) < key(state.leader_score[local]) or swarms.step == 1:
                    state.leader[local], state.leader_score[local] = points[best], mine[best]
                shown = min(count, swarms.particles)
                state.position[local, :shown] = points[:shown]
                swarms.gauge("evaluations")[local] += count
                if swarms.step > 1:
                    self._searches[k].receive(self._visit(swarms, local), mine, mine[best])

    def export(self) -> dict[str, NDArray[Any]]:
        return {f"{k}/{name}": array for k, each in self._searches.items() for name, array in each.export().items()}

    def restore(self, swarms: Swarms, arrays: Mapping[str, NDArray[Any]]) -> None:
        for k, each in self._searches.items():
            each.__init__()
            each.restore({name.partition("/")[2]: array for name, array in arrays.items() if name.startswith(f"{k}/")})
