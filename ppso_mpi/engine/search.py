"""The steps of a search. It knows nothing of clocks or files, so nothing in it depends on timing."""

from collections.abc import Generator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.algorithm import Algorithm
from ppso_mpi.algorithms.part import Part
from ppso_mpi.algorithms.pso.flight import Flight
from ppso_mpi.algorithms.swarms import Batch, Plan, Proposal, Swarms
from ppso_mpi.engine.history import History
from ppso_mpi.engine.setup.problem import Problem
from ppso_mpi.errors import InputError
from ppso_mpi.parallel.team import Team
from ppso_mpi.problem.feasible.repair import Repair
from ppso_mpi.problem.responses import Responses
from ppso_mpi.problem.traits import Traits
from ppso_mpi.swarm import kernels
from ppso_mpi.swarm.scores import Floats, Ints, unusable

Arrays = dict[str, NDArray[Any]]


class Scored(NamedTuple):
    """What came of a batch, with a row for each point."""

    scores: Floats
    responses: Responses | None = None  # None if the batch wants none, or there are none


Steps = Generator[Batch, Scored, None]  # it yields points, and is sent what came of them


def next_batch(steps: Steps, scored: Scored) -> Batch | None:
    """Give the steps the scores of their last batch, and return the next one, or None after the last."""
    try:
        return steps.send(scored)
    except StopIteration:
        return None


class Search:
    """An algorithm at work on this rank's swarms. `x0` holds the user's starts, in search coordinates.

    Attributes:
        step_cost: The most points that a step evaluates on all ranks, with the parts' probes.
        can_fuse: Whether one kernel can move the particles and evaluate them, with no Python in between.
        repair: What keeps the proposed points to the preconditions, if there are any.
    """

    def __init__(
        self,
        problem: Problem,
        algorithm: Algorithm,
        plan: Plan,
        team: Team,
        x0: Floats | None,
        traits: Traits,
        repair: Repair | None = None,
    ) -> None:
        self.problem = problem
        self.algorithm = algorithm
        self.team = team
        self.repair = repair
        may_crowd_root = team.size > 1 and len(algorithm.parts) == 1  # any other part may swap
        team.keep_on_root(
            algorithm.motion.swarms_on_root(plan, problem.space, traits) if may_crowd_root else 0
        )
        self.swarms = Swarms(plan, problem.space, team, traits)
        self.history = History(self.swarms)
        for part in algorithm.parts:
            part.start(self.swarms)
        if x0 is not None:
            algorithm.motion.seed(self.swarms, x0)
        self._acting = [(part, part.period()) for part in algorithm.parts if part.period()]
        probes = sum(part.most_probes() for part, _ in self._acting)
        self.step_cost = plan.swarms * (plan.particles + probes)
        if plan.budget and probes:  # probes use up the budget too, and a schedule must reach its end
            self._shorten_horizon(max(plan.budget // self.step_cost, 1))
        # Where the latest batch lies among its step's trials.
        self._first_place = 0
        self._places_per_swarm = plan.particles
        is_plain_flight = type(algorithm.motion) is Flight and not problem.remembers(is_asynchronous=False)
        self.can_fuse = is_plain_flight and bool(problem.native)
        if self.swarms.rules.eager_leader and not self.can_fuse:
            raise InputError(
                "leader_update='particle' needs a built-in or numba-compiled objective, with plain bounds "
                "and no constraints: others are evaluated a step at a time. Use leader_update='step'."
            )

    def _shorten_horizon(self, steps: int) -> None:
        swarms = self.swarms
        horizon = min(swarms.plan.horizon, steps)
        swarms.plan = swarms.plan._replace(horizon=horizon)
        swarms.rules = swarms.rules._replace(horizon=horizon)

    def learn_from_earlier(self, points: Floats, scores: Floats, responses: Responses) -> None:
        """Show reused evaluations to the search, the best first. Every rank must give the same ones."""
        swarms = self.swarms
        coordinates = self.problem.space.coordinates(points)
        if 0 in swarms.numbers:
            swarms.offer(np.array([0]), coordinates[:1], scores[:1])
        self.algorithm.motion.learn_from_earlier(swarms, coordinates, scores, responses)

    # Preconditions

    def ask_one(self) -> Proposal:
        """Return the next point of an asynchronous run. It meets the preconditions."""
        motion = self.algorithm.motion
        proposal = motion.ask_one(self.swarms)
        if self.repair:
            repaired = self.repair.repaired(proposal.coordinates, self.swarms.state.leader[proposal.swarm])
            if repaired is not None:
                proposal = proposal._replace(coordinates=repaired)
                motion.note_repair(self.swarms, proposal)
        return proposal

    def _repair_in_place(self, batch: Batch) -> Ints:
        """Move the batch's points that break a precondition, and return their rows."""
        assert self.repair is not None
        leaders = self.swarms.state.leader[np.searchsorted(self.swarms.numbers, batch.owners)]
        rows = []
        for row, leader in enumerate(leaders):
            repaired = self.repair.repaired(batch.points[row], leader)
            if repaired is not None:
                batch.points[row] = repaired
                rows.append(row)
        return np.array(rows, dtype=np.int64)

    # Taking steps

    def step(self, allowance: int | None = None) -> Steps:
        """Take one step. With an `allowance`, evaluate only that many points in all, and no probes."""
        swarms = self.swarms
        motion = self.algorithm.motion
        self._begin_step()
        batch = motion.propose(swarms)
        if self.repair:
            motion.note_repairs(swarms, self._repair_in_place(batch))
        if allowance is None:
            scores, responses = yield batch
        else:
            scores, responses = yield from self._only_first(batch, allowance)
        if batch.wants_responses:
            motion.absorb_responses(swarms, scores, responses or Responses.none(len(scores)))
        else:
            motion.absorb(swarms, scores)
        yield from self._end_step(may_probe=allowance is None)

    def fused_steps(self, until: int) -> Steps:
        """Take the steps up to `until` in a kernel that evaluates too. Only the parts' probes are yielded."""
        while self.swarms.step < until:
            self.history.make_room(self.swarms.step + 1)
            self._fly(until)
            yield from self._end_step(may_probe=True)

    def visit(self, coordinates: Floats, needs_outputs: bool = False) -> Steps:
        """Take a step that evaluates these points, which every rank gives alike, and moves no particle."""
        swarms = self.swarms
        self._begin_step()
        owners = np.arange(len(coordinates)) // swarms.particles
        is_own = np.isin(owners, swarms.numbers)
        batch = Batch(coordinates[is_own], owners[is_own], needs_outputs=needs_outputs)
        scores, _ = yield batch
        local = np.searchsorted(swarms.numbers, batch.owners)
        for row in range(len(scores)):
            one = slice(row, row + 1)
            swarms.offer(local[one], batch.points[one], scores[one])
        self._count_evaluations(batch)
        self.history.record()

    def count_step(self) -> None:
        """End a step of an asynchronous run, once a step's worth of results has been told."""
        self._begin_step()
        for part in self._due_parts():
            part.act(self.swarms)
        self.history.record()

    def _begin_step(self) -> None:
        self.history.make_room(self.swarms.step + 1)
        self.swarms.step += 1
        self._first_place = 0
        self._places_per_swarm = self.swarms.particles

    def _due_parts(self) -> list[Part]:
        return [part for part, period in self._acting if self.swarms.step % period == 0]

    def _end_step(self, may_probe: bool) -> Steps:
        """Let the parts that are due probe and act, and record the step."""
        swarms = self.swarms
        place = swarms.count * swarms.particles
        for part in self._due_parts():
            if may_probe and (probes := part.most_probes()):
                batch = part.probe(swarms)
                if self.repair:
                    batch = batch._replace(points=np.array(batch.points, dtype=float))  # it may be a view
                    self._repair_in_place(batch)
                self._first_place = place
                self._places_per_swarm = probes
                place += swarms.count * probes
                scores, _ = yield batch
                part.learn(swarms, batch, scores)
                self._count_evaluations(batch)
            part.act(swarms)
        self.history.record()

    def _count_evaluations(self, batch: Batch) -> None:
        local = np.searchsorted(self.swarms.numbers, batch.owners)
        np.add.at(self.swarms.gauge("evaluations"), local, 1)

    def _fly(self, until: int) -> None:
        """Take as many steps as pass before a part, or the history, needs Python."""
        swarms = self.swarms
        native = self.problem.native
        assert native is not None
        next_acts = (swarms.step + period - swarms.step % period for _, period in self._acting)
        first = swarms.step + 1
        last = min(until, self.history.last_step, *next_acts)
        swarms.step = last
        buffer = self.history.buffer
        kernels.fly(swarms.state, swarms.rules, buffer, first, last, native.code.address, native.workspace)
        self.problem.raise_native_failure()

    def _only_first(self, batch: Batch, allowance: int) -> Generator[Batch, Scored, Scored]:
        """Evaluate only `allowance` points in all, one from each swarm in turn. The rest rank worst."""
        turns = _places_in_swarms(batch.owners) * self.swarms.count + batch.owners
        all_turns = np.sort(self.team.allgather_rows(turns))
        last_turn = all_turns[min(allowance, len(all_turns)) - 1]
        is_kept = turns <= last_turn
        scores = unusable(len(turns))
        scored = yield Batch(batch.points[is_kept], batch.owners[is_kept])
        scores[is_kept] = scored.scores
        return Scored(scores)

    # Numbering trials. Each step has `step_cost` numbers, and a trial gets the same one on any ranks.

    def trial_numbers(self, batch: Batch) -> Ints:
        """Return the numbers of the points just yielded."""
        first = self._first_number_of_step() + self._first_place
        if batch.per_rank is None:
            return first + batch.owners * self._places_per_swarm + _places_in_swarms(batch.owners)
        if not self.team.is_root:
            first += int(batch.per_rank[: self.team.rank].sum())
        return np.arange(first, first + len(batch.owners))

    def repeat_number(self, batch: Batch) -> int | None:
        """Return the number of the batch's trial that repeats a noisy run's answer, if it has one."""
        return None if batch.answer is None else self._first_number_of_step() + batch.answer

    def _first_number_of_step(self) -> int:
        return (self.swarms.step - 1) * self.step_cost

    # State

    def arrays(self) -> Arrays:
        """Return all state that has a row per swarm. These are the live arrays, not copies."""
        memory = {f"memory/{name}": array for name, array in self.swarms.memory.items()}
        return {**self.swarms.state._asdict(), **self.history.arrays(), **memory}

    def rewind(self, step: int, private: Mapping[str, NDArray[Any]]) -> None:
        """Continue from `step`, once `arrays` hold its state. `private` is what the motion exported."""
        self.swarms.step = step
        self.history.rewind()
        self.algorithm.motion.restore(self.swarms, private)


def _places_in_swarms(owners: Ints) -> Ints:
    """Return each point's place among those of its own swarm, given their swarms in ascending order."""
    return np.arange(len(owners)) - np.searchsorted(owners, owners)
