"""`auto` in an asynchronous run: a free worker gets a point from the method whose turn has come.

CMA-ES always has a point to give, so nobody waits while another method waits for its generation. A result
that comes after its generation has closed still feeds the model and the best point.
"""

import math

import numpy as np

from ppso_mpi.algorithms.auto import shares
from ppso_mpi.algorithms.auto.ensemble import Ensemble
from ppso_mpi.algorithms.auto.methods.coordinate_mutation import CoordinateMutation
from ppso_mpi.algorithms.auto.methods.method import Method
from ppso_mpi.algorithms.swarms import Proposal
from ppso_mpi.problem.responses import Responses
from ppso_mpi.swarm.scores import VIOLATION, Floats, key


class OneByOne:
    """Proposes one point at a time, and hands each result back to its method. One process has all methods."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble = ensemble
        self._swarms = ensemble.swarms
        self._step = -1  # the last that was begun
        is_unsent = self._swarms.state.held  # by particle, of the first sample
        if self._swarms.step and is_unsent.all():  # lockstep has evaluated it
            is_unsent[...] = False
        # A stack, from which the swarms' first particles come first.
        self._first_sample = [
            (swarm, particle) for particle, swarm in np.argwhere(is_unsent.T)[::-1].tolist()
        ]
        for method in ensemble.methods.values():
            method.clear_unasked_scores()

    def ask(self) -> Proposal:
        """Return the next point: of the first sample, of the most urgent method, or else a mutant."""
        ensemble = self._ensemble
        swarms = self._swarms
        if self._first_sample:
            swarm, particle = self._first_sample.pop()
            swarms.state.held[swarm, particle] = False
            return Proposal(swarms.state.position[swarm, particle].copy(), swarm)
        if self._step != swarms.step:
            self._step = swarms.step
            ensemble.begin_step(spent=swarms.step * swarms.plan.width + ensemble.context.workers)
        if ensemble.context.best_score[VIOLATION] < math.inf:
            for number in sorted(ensemble.methods, key=self._place_in_queue):
                if ensemble.methods[number].wanted(ensemble.context_for(number)):
                    return self._serve(number)
        mutants = CoordinateMutation().mutants(ensemble.context_for(0), 1)
        return Proposal(ensemble.cube.leave(mutants)[0])

    def _place_in_queue(self, number: int) -> tuple[bool, float]:
        """Return a method's sort key. A generation once begun goes out whole, as its method waits for all."""
        method = self._ensemble.methods[number]
        has_begun = not method.never_waits and 0 < method.asked < len(method.points)
        return not has_begun, method.virtual_time

    def _serve(self, number: int) -> Proposal:
        ensemble = self._ensemble
        method = ensemble.methods[number]
        is_answer = method.opens_with_answer
        (trial_number,), points = method.ask(ensemble.context_for(number), 1)
        self._charge(number)
        (point,) = ensemble.to_search_coordinates(number, points)
        return Proposal(point, ensemble.home(number), number, int(trial_number), is_answer)

    def _charge(self, served: int) -> None:
        """Charge that method for one point, and keep all methods' virtual times near the present."""
        ensemble = self._ensemble
        methods = ensemble.methods
        width = ensemble.context.width
        ready = [method for method in methods.values() if method.never_waits or not method.is_waiting]
        earliest_ready = min((method.virtual_time for method in ready), default=0.0)
        present_time = min(methods[served].virtual_time, earliest_ready)
        top_rate = max(method.success_rate for method in methods.values())
        retention = shares.retention(ensemble.context, steps=1 / width)
        for number, method in methods.items():
            count = 1 if number == served else 0
            share = ensemble.share(number, top_rate)
            method.charge(count, share, width, present_time)
            method.note_effort(count, retention)
            method.forfeit_missed_turns(share, width)

    def tell(self, proposal: Proposal, score: Floats, responses: Responses) -> None:
        """Take one result. `responses` has one row."""
        ensemble = self._ensemble
        is_new_best = key(score) < ensemble.context.best_score
        method = ensemble.methods.get(proposal.source)
        if method is not None and self._is_awaited(method, proposal):
            if is_new_best or not method.is_differencing:
                ensemble.show_all(proposal.coordinates[None], score[None], responses)
            trial_numbers = np.array([proposal.place])
            method.take_responses(ensemble.context, trial_numbers, responses)
            method.tell(ensemble.context_for(proposal.source), trial_numbers, score[None], score)
        else:
            ensemble.show_all(proposal.coordinates[None], score[None], responses)
            if method is not None and method.restarts:  # one that has not started has no use for it
                method.tell_late(ensemble.context, ensemble.cube.enter(proposal.coordinates), score)
        self._record_in_swarm(proposal, score)
        if is_new_best:
            ensemble.note_best(proposal.coordinates, score)
        for number, waiting in ensemble.methods.items():
            waiting.note_any_result(ensemble.context_for(number))

    def _is_awaited(self, method: Method, proposal: Proposal) -> bool:
        """Return whether the point is of the method's open generation, and has not been told."""
        row = proposal.place - method.first_number
        if not (0 <= row < method.asked and method.told < len(method.points)):
            return False
        # The number alone does not tell, since the numbers start again when the cube zooms.
        ensemble = self._ensemble
        (point,) = ensemble.to_search_coordinates(proposal.source, method.points[row : row + 1])
        is_as_proposed = (point == proposal.coordinates).all()
        is_as_repaired = (
            method.points[row] == ensemble.to_own_coordinates(proposal.source, proposal.coordinates)
        ).all()
        return bool(np.isnan(method.scores[row, VIOLATION]) and (is_as_proposed or is_as_repaired))

    def _record_in_swarm(self, proposal: Proposal, score: Floats) -> None:
        """Update the leader of the point's swarm, and one of its positions for history to measure."""
        state = self._swarms.state
        swarm = proposal.swarm
        if key(score) < key(state.leader_score[swarm]):
            state.leader[swarm] = proposal.coordinates
            state.leader_score[swarm] = score
        particle = int(self._swarms.gauge("evaluations")[swarm]) % self._swarms.particles
        if not state.held[swarm, particle]:
            state.position[swarm, particle] = proposal.coordinates
