"""The motion part for several objectives: a sub-swarm for each region of the front, and their migrations."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppso_mpi import checks
from ppso_mpi.algorithms.arithmetic import steady_arithmetic
from ppso_mpi.algorithms.cube import Cube
from ppso_mpi.algorithms.front.memory import Memory
from ppso_mpi.algorithms.front.sub_swarm import SubSwarm, Trials, most_numbers, patience
from ppso_mpi.algorithms.part import Motion, option
from ppso_mpi.algorithms.swarms import Batch, Plan, Proposal, Swarms
from ppso_mpi.parallel.team import PAYLOAD
from ppso_mpi.problem.responses import Responses
from ppso_mpi.swarm.scores import Floats, ranking


@dataclass
class Decomposition(Motion):
    needs_whole_steps = False

    neighbour_every: int = option(1, checks.count)
    guided: bool = option(True, checks.switch)

    def default_budget(self, dimensions: int) -> dict[str, int]:
        return {"max_evals": min(max(1000 * dimensions, 10_000), 200_000)}

    def default_particles(self, swarms: int, dimensions: int, budget: int | None) -> int:
        width = 16 if budget is None else min(max(math.sqrt(budget) / 6, 4), 256)
        return max(round(width / swarms), 1)

    def most_starts(self, plan: Plan) -> int:
        return max(plan.width, min((plan.budget or 1000) // 10, 200))

    def start(self, swarms: Swarms) -> None:
        self._cube = Cube(swarms, True, swarms.low, swarms.high)
        self._swarms = [
            SubSwarm(swarms, local, self._cube.grain, self.guided) for local in range(len(swarms))
        ]
        self._first_current = 0  # in an asynchronous run, the first point asked for since the restart
        self._asked = 0
        self._owners = np.repeat(swarms.numbers, swarms.particles)
        self._per_rank = swarms.team.per_rank(np.arange(swarms.count), swarms.count) * swarms.particles

    def seed(self, swarms: Swarms, points: Floats) -> None:
        for swarm, number in zip(self._swarms, swarms.numbers):
            swarm.memory.starts = points[number :: swarms.count]

    def _ask(self, local: int, count: int) -> tuple[Trials, Floats]:
        """The user's own points keep their bits, which a way through the cube would round."""
        swarm = self._swarms[local]
        starts, swarm.memory.starts = np.split(swarm.memory.starts, [count])
        trials = swarm.ask(count, self._cube.enter(starts))
        return trials, np.vstack((starts, self._cube.leave(trials.points[len(starts) :])))

    def propose(self, swarms: Swarms) -> Batch:
        self._trials = []
        with steady_arithmetic():
            for local in range(len(swarms)):
                trials, swarms.state.position[local] = self._ask(local, swarms.particles)
                self._trials.append(trials)
        points = swarms.state.position.reshape(-1, swarms.dimensions)
        return Batch(points, self._owners, self._per_rank, wants_responses=True)

    def absorb_responses(self, swarms: Swarms, scores: Floats, responses: Responses) -> None:
        scores = np.hstack((scores, responses.table()))
        scores = scores.reshape(len(swarms), swarms.particles, scores.shape[1])
        with steady_arithmetic():
            for swarm, trials, own in zip(self._swarms, self._trials, scores):
                swarm.tell(trials, own[:, 0], own[:, 2:])
        swarms.state.score[...] = scores[..., :2]
        everyone, first = np.arange(len(swarms)), ranking(scores)[:, 0]
        swarms.offer(everyone, swarms.state.position[everyone, first], swarms.state.score[everyone, first])
        swarms.gauge("evaluations")[...] += swarms.particles

    def period(self) -> int:
        return self.neighbour_every

    def act(self, swarms: Swarms) -> None:
        """Swarms restart together, since migrants would lead a lone one straight back."""
        row = np.zeros(PAYLOAD)
        row[:2] = np.max([(not each.is_stalled, each.width) for each in self._swarms] or [(False, 0)], axis=0)
        is_gaining, width = swarms.team.allreduce_best(row)[:2]
        left = (swarms.plan.budget or math.inf) - swarms.step * swarms.plan.width
        if not is_gaining and not 0 <= left < patience(swarms):
            self._first_current = self._asked
            for each in self._swarms:
                each.restart()
        elif swarms.count > 1 and len(swarms):
            with steady_arithmetic():
                self._migrate(swarms, int(width))

    def _migrate(self, swarms: Swarms, width: int) -> None:
        """Each swarm sends its best new particles to its neighbours on the hypercube."""
        local, others = swarms.hypercube_links()
        sent = np.array([each.emigrants(width).ravel() for each in self._swarms])
        arrivals = swarms.swap(local, others, sent[local])
        for k, swarm in enumerate(self._swarms):
            swarms.gauge("migrations")[k] += swarm.receive(arrivals[local == k].reshape(-1, width))

    def begin_one_by_one(self, swarms: Swarms, outstanding: Collection[Proposal]) -> None:
        self._outstanding: dict[int, Trials] = {}
        self._waiting: list[Proposal] = []
        self._asked = max((each.place for each in outstanding), default=-1) + 1

    def ask_one(self, swarms: Swarms) -> Proposal:
        """A few are made at a time, since that takes hardly longer than one."""
        if not self._waiting:
            count = min(swarms.particles, 8)
            local = self._asked // count % swarms.count
            with steady_arithmetic():
                trials, points = self._ask(local, count)
            for row, point in enumerate(points):
                self._outstanding[self._asked] = trials.one(row)
                self._waiting.append(Proposal(point, local, place=self._asked))
                swarms.state.position[local, self._asked % swarms.particles] = point
                self._asked += 1
        return self._waiting.pop(0)

    def tell_one(self, swarms: Swarms, proposal: Proposal, score: Floats, responses: Responses) -> None:
        trials = self._outstanding.pop(proposal.place, None)
        if not 0 <= proposal.place < self._first_current:
            with steady_arithmetic():
                trials = trials or Trials.without_parents(self._cube.enter(proposal.coordinates[None]))
                self._swarms[proposal.swarm].tell(trials, score[:1], responses.table())
        swarms.offer(np.array([proposal.swarm]), proposal.coordinates[None], score[None])

    def export(self) -> dict[str, NDArray[Any]]:
        return {
            f"{swarm.number}/{name}": array
            for swarm in self._swarms
            for name, array in swarm.memory.export().items()
        }

    def private_bytes(self, plan: Plan, dimensions: int, swarms: int) -> int:
        return 8 * swarms * most_numbers(dimensions, plan.particles)

    def swarm_of(self, name: str, swarms: Swarms) -> int:
        return int(name.partition("/")[0])

    def restore(self, swarms: Swarms, arrays: Mapping[str, NDArray[Any]]) -> None:
        for swarm in self._swarms:
            names = swarm.memory.export()
            swarm.memory = Memory.restored({name: arrays[f"{swarm.number}/{name}"] for name in names})
