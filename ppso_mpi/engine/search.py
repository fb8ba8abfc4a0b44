"""The steps of a search. It knows nothing of clocks or files, so nothing in it depends on timing."""

from collections.abc import Generator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.algorithm import Algorithm
from ppso_mpi.algorithms.pso.flight import Flight
from ppso_mpi.algorithms.swarms import Batch, Plan, Swarms
from ppso_mpi.engine.history import History
from ppso_mpi.engine.setup.problem import Problem
from ppso_mpi.errors import InputError
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.responses import Responses
from ppso_mpi.problem.traits import Traits
from ppso_mpi.swarm import kernels
from ppso_mpi.swarm.layout import HistoryBuffer, State
from ppso_mpi.swarm.scores import Floats, Ints, unusable

Steps = Generator[Batch, Floats, None]
Arrays = dict[str, NDArray[Any]]


def answer(steps: Steps, scores: Floats) -> Batch | None:
    """Give the scores of the last batch, and get the next one if there is any."""
    try:
        return steps.send(scores)
    except StopIteration:
        return None


class Search:
    def __init__(
        self,
        problem: Problem,
        algorithm: Algorithm,
        plan: Plan,
        team: Team,
        x0: Floats | None,
        traits: Traits,
    ) -> None:
        self.problem, self.algorithm, self.team = problem, algorithm, team
        self.swarms = swarms = Swarms(plan, problem.space, team, traits)
        self.history = History(self.swarms)
        for part in algorithm.parts:
            part.start(self.swarms)
        if x0 is not None:
            algorithm.motion.seed(self.swarms, x0)
        self._acting = [(part, part.period()) for part in algorithm.parts if part.period()]
        probes = sum(part.most_probes() for part, _ in self._acting)
        self.step_cost = plan.swarms * (plan.particles + probes)
        if plan.budget and probes:  # probes use up the budget too, and a schedule must reach its end
            horizon = min(plan.horizon, max(plan.budget // self.step_cost, 1))
            swarms.plan, swarms.rules = plan._replace(horizon=horizon), swarms.rules._replace(horizon=horizon)
        self._numbering = (0, plan.particles)  # the batch's first place in its step, and its places per swarm
        self.can_fuse = type(algorithm.motion) is Flight and not problem.remembers and bool(problem.native)
        if self.swarms.rules.eager_leader and not self.can_fuse:
            raise InputError(
                "leader_update='particle' needs a built-in or numba-compiled objective, with plain bounds "
                "and no constraints: others are evaluated a step at a time. Use leader_update='step'."
            )

    def advance(self, until: int, fused: bool = False, allowance: int | None = None) -> Steps:
        """Take the steps up to `until`, yielding points and receiving their scores.

        `fused` lets a kernel evaluate, and take many steps at once. `allowance` cuts a first step short.
        """
        swarms, motion = self.swarms, self.algorithm.motion
        while swarms.step < until:
            self.history.make_room(swarms.step + 1)
            if fused:
                self._fly(until)
            else:
                swarms.step += 1
                batch, self._numbering = motion.propose(swarms), (0, swarms.particles)
                scores = (yield batch) if allowance is None else (yield from self._first(batch, allowance))
                if batch.wants_responses:
                    motion.absorb_responses(swarms, scores[:, :2], self.responses_in(scores[:, 2:]))
                else:
                    motion.absorb(swarms, scores)
            place = swarms.count * swarms.particles
            for part, period in self._acting:
                if swarms.step % period == 0:
                    if (probes := part.most_probes()) and allowance is None:
                        batch, self._numbering = part.probe(swarms), (place, probes)
                        place += swarms.count * probes
                        part.learn(swarms, batch, (yield batch))
                        np.add.at(
                            swarms.gauge("evaluations"), np.searchsorted(swarms.numbers, batch.owners), 1
                        )
                    part.act(swarms)
            self.history.record()

    def responses_in(self, table: Floats) -> Responses:
        if self.swarms.traits.is_fit and table.shape[1]:
            margins = int(self.team.greatest(np.nan_to_num(table[:, -1]).max(initial=0)))
            return Responses.from_table(table[:, :-1], table.shape[1] - 1 - margins)
        return Responses.from_table(table, self.swarms.traits.objectives)

    def end_step(self) -> None:
        """In an asynchronous run, once a step's worth of results has been told."""
        self.history.make_room(self.swarms.step + 1)
        self.swarms.step += 1
        for part, period in self._acting:
            if self.swarms.step % period == 0:
                part.act(self.swarms)
        self.history.record()

    def visit(self, coordinates: Floats) -> Steps:
        """A step that evaluates these points, which every rank gives alike, and moves no particle."""
        swarms = self.swarms
        self.history.make_room(swarms.step + 1)
        swarms.step, self._numbering = swarms.step + 1, (0, swarms.particles)
        owners = np.arange(len(coordinates)) // swarms.particles
        mine = np.isin(owners, swarms.numbers)
        points, local = coordinates[mine], np.searchsorted(swarms.numbers, owners[mine])
        scores = yield Batch(points, owners[mine])
        for row in range(len(points)):
            swarms.offer(local[row : row + 1], points[row : row + 1], scores[row : row + 1])
        np.add.at(swarms.gauge("evaluations"), local, 1)
        self.history.record()

    def trial_numbers(self, batch: Batch, everyones: Ints | None = None) -> Ints:
        """The numbers of the points just yielded or, given all ranks' owners, of all ranks' points.

        Each step has `step_cost` numbers, dealt out in a way that does not depend on the ranks.
        """
        place, per_swarm = self._numbering
        first = (self.swarms.step - 1) * self.step_cost + place
        owners = batch.owners if everyones is None else everyones
        if batch.per_rank is None:
            return first + owners * per_swarm + np.arange(len(owners)) - np.searchsorted(owners, owners)
        if everyones is None and not self.team.is_root:
            first += int(batch.per_rank[: self.team.rank].sum())
        return np.arange(first, first + len(owners))

    def answer_number(self, batch: Batch) -> int | None:
        return None if batch.answer is None else (self.swarms.step - 1) * self.step_cost + batch.answer

    def _fly(self, until: int) -> None:
        """As many steps as pass before a part, or the history, needs Python."""
        swarms = self.swarms
        due = (swarms.step + period - swarms.step % period for _, period in self._acting)
        first, swarms.step = swarms.step + 1, min(until, self.history.last_step, *due)
        self._call_kernel(swarms.state, self.history.buffer, first, swarms.step)

    def _call_kernel(self, state: State, history: HistoryBuffer, first: int, last: int) -> None:
        native = self.problem.native
        assert native is not None
        kernels.fly(state, self.swarms.rules, history, first, last, native.code.address, native.workspace)
        self.problem.raise_native_failure()

    def _first(self, batch: Batch, allowance: int) -> Generator[Batch, Floats, Floats]:
        """Evaluate only `allowance` points in all, taking one from each swarm in turn."""
        place = np.arange(len(batch.owners)) - np.searchsorted(batch.owners, batch.owners)
        turns = place * self.swarms.count + batch.owners
        everyones = np.sort(self.team.allgather_rows(turns))
        kept = turns <= everyones[min(allowance, len(everyones)) - 1]
        scores = unusable(len(kept))
        scores[kept] = yield Batch(batch.points[kept], batch.owners[kept])
        return scores

    def arrays(self) -> Arrays:
        """All state that has a row per swarm. These are the live arrays, not copies."""
        memory = {f"memory/{name}": array for name, array in self.swarms.memory.items()}
        return {**self.swarms.state._asdict(), **self.history.arrays(), **memory}

    def rewind(self, step: int, private: Mapping[str, NDArray[Any]]) -> None:
        """Continue from `step`, once `arrays` hold the state of that step."""
        self.swarms.step = step
        self.history.rewind()
        self.algorithm.motion.restore(self.swarms, private)
