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
from ppso_mpi.algorithms.front.sub_swarm import SubSwarm, Trials, memory_floats, patience
from ppso_mpi.algorithms.part import Motion, option
from ppso_mpi.algorithms.swarms import Batch, Plan, Proposal, Swarms, whole_step
from ppso_mpi.parallel.team import PAYLOAD
from ppso_mpi.problem.responses import Responses
from ppso_mpi.swarm.scores import VIOLATION, Floats, Ints, ranking

# The default budget.
_EVALUATIONS_PER_VARIABLE = 1000
_LEAST_BUDGET = 10_000
_MOST_BUDGET = 200_000

# The default number of evaluations in a step. It is the budget's square root over the divisor.
_STEP_DIVISOR = 6
_SMALLEST_STEP = 4
_LARGEST_STEP = 256
_STEP_WITHOUT_BUDGET = 16

# The points of an earlier run that are evaluated again.
_STARTS_DIVISOR = 10  # one in so many evaluations of the budget
_MOST_STARTS = 200
_STARTS_WITHOUT_BUDGET = 100

_MOST_ASKED_TOGETHER = 8  # in an asynchronous run, since a few take hardly longer to make than one

# Two of the maxima in a row of `allreduce_best`.
_IS_GAINING = 0
_PARTICLE_WIDTH = 1


@dataclass
class Decomposition(Motion):
    """Searches for a Pareto front by sharing its directions out among the swarms, as MOEA/D does.

    Args:
        neighbour_every: The steps between migrations.
        guided: True to let a surrogate model propose some of the points.
    """

    needs_whole_steps = False

    neighbour_every: int = option(1, checks.count)
    guided: bool = option(True, checks.switch)

    def default_budget(self, dimensions: int) -> dict[str, int]:
        return {"max_evals": min(max(_EVALUATIONS_PER_VARIABLE * dimensions, _LEAST_BUDGET), _MOST_BUDGET)}

    def default_particles(self, swarms: int, dimensions: int, budget: int | None) -> int:
        per_step: float = _STEP_WITHOUT_BUDGET
        if budget is not None:
            per_step = min(max(math.sqrt(budget) / _STEP_DIVISOR, _SMALLEST_STEP), _LARGEST_STEP)
        return max(round(per_step / swarms), 1)

    def most_starts(self, plan: Plan) -> int:
        affordable = plan.budget // _STARTS_DIVISOR if plan.budget else _STARTS_WITHOUT_BUDGET
        return max(plan.width, min(affordable, _MOST_STARTS))

    def start(self, swarms: Swarms) -> None:
        self._cube = Cube(swarms, confined=True, low=swarms.low, high=swarms.high)
        self._sub_swarms = [SubSwarm(swarms, local, self._cube, self.guided) for local in range(len(swarms))]
        self._owners, self._per_rank = whole_step(swarms)
        # An asynchronous run numbers its proposals, so that it can ignore those from before a restart.
        self._next_number = 0
        self._first_since_restart = 0

    def seed(self, swarms: Swarms, points: Floats) -> None:
        for sub_swarm in self._sub_swarms:
            sub_swarm.seed(points[sub_swarm.number :: swarms.count])

    def propose(self, swarms: Swarms) -> Batch:
        self._trials = []
        with steady_arithmetic():
            for local, sub_swarm in enumerate(self._sub_swarms):
                trials, points = sub_swarm.ask(swarms.particles)
                self._trials.append(trials)
                swarms.state.position[local] = points
        points = swarms.state.position.reshape(-1, swarms.dimensions)
        return Batch(points, self._owners, self._per_rank, wants_responses=True)

    def note_repairs(self, swarms: Swarms, rows: Ints) -> None:
        for row in rows.tolist():
            local, particle = divmod(row, swarms.particles)
            self._trials[local].points[particle] = self._cube.enter(swarms.state.position[local, particle])

    def absorb_responses(self, swarms: Swarms, scores: Floats, responses: Responses) -> None:
        with steady_arithmetic():
            for local, sub_swarm in enumerate(self._sub_swarms):
                rows = slice(local * swarms.particles, (local + 1) * swarms.particles)
                sub_swarm.tell(self._trials[local], scores[rows, VIOLATION], responses.rows(rows))

        # The search does not use these, but the history and the stop rules do.
        state = swarms.state
        state.score.reshape(-1, 2)[...] = scores
        everyone = np.arange(len(swarms))
        best = ranking(state.score)[:, 0]
        swarms.offer(everyone, state.position[everyone, best], state.score[everyone, best])
        swarms.gauge("evaluations")[...] += swarms.particles

    def period(self) -> int:
        return self.neighbour_every

    def act(self, swarms: Swarms) -> None:
        """Restart if every swarm has stalled, and otherwise migrate.

        Swarms restart together, since migrants would lead a lone one straight back.
        """
        is_gaining, width = self._survey(swarms)
        # What is left is negative in a run that has been extended, whose end is then unknown.
        evaluations_left = (swarms.plan.budget or math.inf) - swarms.step * swarms.plan.width
        is_ending = 0 <= evaluations_left < patience(swarms)
        if not is_gaining and not is_ending:
            self._first_since_restart = self._next_number
            for sub_swarm in self._sub_swarms:
                sub_swarm.restart()
        elif swarms.count > 1 and len(swarms):
            with steady_arithmetic():
                self._migrate(swarms, width)

    def _survey(self, swarms: Swarms) -> tuple[bool, int]:
        """Return whether any swarm on any rank still gains, and the width of the widest particles."""
        row = np.zeros(PAYLOAD)
        row[_IS_GAINING] = any(not sub_swarm.is_stalled for sub_swarm in self._sub_swarms)
        row[_PARTICLE_WIDTH] = max((sub_swarm.width for sub_swarm in self._sub_swarms), default=0)
        row = swarms.team.allreduce_best(row)
        return bool(row[_IS_GAINING]), int(row[_PARTICLE_WIDTH])

    def _migrate(self, swarms: Swarms, width: int) -> None:
        """Send each swarm's best new particles to its neighbours on the hypercube."""
        links, neighbours = swarms.hypercube_links()
        messages = np.array([sub_swarm.take_emigrants(width).ravel() for sub_swarm in self._sub_swarms])
        replies = swarms.swap(links, neighbours, messages[links])
        for local, sub_swarm in enumerate(self._sub_swarms):
            arrivals = replies[links == local].reshape(-1, width)
            swarms.gauge("migrations")[local] += sub_swarm.receive(arrivals)

    def begin_one_by_one(self, swarms: Swarms, outstanding: Collection[Proposal]) -> None:
        self._untold: dict[int, Trials] = {}  # by the proposal's number
        self._unsent: list[Proposal] = []
        self._next_number = max((proposal.place for proposal in outstanding), default=-1) + 1

    def ask_one(self, swarms: Swarms) -> Proposal:
        if not self._unsent:
            self._make_proposals(swarms)
        return self._unsent.pop(0)

    def _make_proposals(self, swarms: Swarms) -> None:
        """Ask the swarm whose turn it is for a few points."""
        count = min(swarms.particles, _MOST_ASKED_TOGETHER)
        local = self._next_number // count % swarms.count
        with steady_arithmetic():
            trials, points = self._sub_swarms[local].ask(count)
        for row, point in enumerate(points):
            number = self._next_number
            self._next_number += 1
            self._untold[number] = trials.one(row)
            self._unsent.append(Proposal(point, local, place=number))
            swarms.state.position[local, number % swarms.particles] = point

    def note_repair(self, swarms: Swarms, proposal: Proposal) -> None:
        self._untold[proposal.place].points[0] = self._cube.enter(proposal.coordinates)

    def tell_one(self, swarms: Swarms, proposal: Proposal, score: Floats, responses: Responses) -> None:
        points = proposal.coordinates[None]
        scores = score[None]
        trials = self._untold.pop(proposal.place, None)
        is_from_before_restart = 0 <= proposal.place < self._first_since_restart
        if not is_from_before_restart:
            with steady_arithmetic():
                if trials is None:  # it was asked for before a resume
                    trials = Trials.without_parents(self._cube.enter(points))
                self._sub_swarms[proposal.swarm].tell(trials, scores[:, VIOLATION], responses)
        swarms.offer(np.array([proposal.swarm]), points, scores)

    def learn_from_earlier(
        self, swarms: Swarms, coordinates: Floats, scores: Floats, responses: Responses
    ) -> None:
        with steady_arithmetic():
            for sub_swarm in self._sub_swarms:
                sub_swarm.learn_from_earlier(self._cube.enter(coordinates), scores[:, VIOLATION], responses)

    def export(self) -> dict[str, NDArray[Any]]:
        """Return each sub-swarm's memory, under names of the form NUMBER/FIELD."""
        arrays = {}
        for sub_swarm in self._sub_swarms:
            for name, array in sub_swarm.export().items():
                arrays[f"{sub_swarm.number}/{name}"] = array
        return arrays

    def private_bytes(self, plan: Plan, dimensions: int, swarms: int) -> int:
        return np.dtype(float).itemsize * swarms * memory_floats(dimensions, plan.particles)

    def swarm_of(self, name: str, swarms: Swarms) -> int:
        number, _, _ = name.partition("/")
        return int(number)

    def restore(self, swarms: Swarms, arrays: Mapping[str, NDArray[Any]]) -> None:
        by_swarm: dict[int, dict[str, NDArray[Any]]] = {}
        for name, array in arrays.items():
            number, _, field = name.partition("/")
            by_swarm.setdefault(int(number), {})[field] = array
        for sub_swarm in self._sub_swarms:
            sub_swarm.restore(by_swarm.get(sub_swarm.number, {}))
