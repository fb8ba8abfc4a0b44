"""`auto` in an asynchronous run: a free worker gets a point from the method whose turn has come.

CMA-ES always has a point to give, so nobody waits while another method waits for its generation. A result
that comes after its generation has closed still feeds the model and the best point.
"""

import math

import numpy as np

from ppso_mpi.algorithms.auto import shares
from ppso_mpi.algorithms.auto.ensemble import Ensemble
from ppso_mpi.algorithms.auto.methods.axes import CoordinateMutation
from ppso_mpi.algorithms.auto.methods.method import Method
from ppso_mpi.algorithms.swarms import Proposal
from ppso_mpi.swarm.scores import VIOLATION, Floats, key

_LONGEST_WAIT = 10  # usual run times, after which a method counts a missing result as a failure


class OneByOne:
    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble, self._swarms = ensemble, ensemble.swarms
        unsent = self._swarms.state.held  # of the first sample
        if self._swarms.step and unsent.all():  # lockstep has evaluated it
            unsent[...] = False
        self._first_sample = [(int(s), int(i)) for i, s in np.argwhere(unsent.T)[::-1]]
        for method in ensemble.methods.values():
            method.scores[method.asked :] = math.nan
        self._step = -1

    def ask(self) -> Proposal:
        ensemble, swarms, context = self._ensemble, self._swarms, self._ensemble.context
        if self._first_sample:
            place = self._first_sample.pop()
            swarms.state.held[place] = False
            return Proposal(swarms.state.position[place].copy(), place[0])
        if self._step != swarms.step:
            self._step = swarms.step
            ensemble.begin_step(spent=swarms.step * swarms.plan.width + context.workers)
        if context.best_score[VIOLATION] < math.inf:
            for k in sorted(ensemble.methods, key=lambda k: _urgency(ensemble.methods[k])):
                if ensemble.methods[k].wanted(ensemble.visit(k)):
                    return self._serve(k)
        return Proposal(ensemble.cube.leave(CoordinateMutation().mutants(ensemble.visit(0), 1))[0])

    def _serve(self, k: int) -> Proposal:
        ensemble, context, served = self._ensemble, self._ensemble.context, self._ensemble.methods[k]
        is_answer = served.opens_with_answer
        numbers, points = served.ask(ensemble.visit(k), 1)
        successes = {other: each.success / (each.effort + 1) for other, each in ensemble.methods.items()}
        top, earliest = max(successes.values()), min(served.turn, self._present_turn())
        kept = shares.memory(context, steps=1 / context.width)
        for other, method in ensemble.methods.items():
            share = ensemble.share(other, successes[other] == top > 0)
            shares.charge(method, context.width, other == k, share, earliest, kept)
            method.turn = max(method.turn, -context.width / share)  # what it missed while it waited is lost
        return Proposal(ensemble.leave(k, points)[0], k % self._swarms.count, k, int(numbers[0]), is_answer)

    def _present_turn(self) -> float:
        """The earliest among the methods that are not waiting for results."""
        ready = (each for each in self._ensemble.methods.values() if each.never_waits or not each.is_waiting)
        return min((each.turn for each in ready), default=0.0)

    def tell(self, proposal: Proposal, score: Floats, responses: Floats) -> None:
        ensemble, state, context = self._ensemble, self._swarms.state, self._ensemble.context
        method = ensemble.methods.get(proposal.source)
        is_awaited = method is not None and self._is_awaited(method, proposal)
        is_crowded = method is not None and is_awaited and method.is_differencing
        if not is_crowded or key(score) < context.best_score:
            ensemble.show_all(proposal.coordinates[None], score[None], responses[None])
        if method and is_awaited:
            method.take_responses(np.array([proposal.place]), responses[None])
            method.tell(ensemble.visit(proposal.source), np.array([proposal.place]), score[None], score)
        elif method and method.restarts:
            method.tell_late(context, ensemble.cube.enter(proposal.coordinates), score)
        if key(score) < key(state.leader_score[proposal.swarm]):
            state.leader[proposal.swarm], state.leader_score[proposal.swarm] = proposal.coordinates, score
        place = (
            proposal.swarm,
            int(self._swarms.gauge("evaluations")[proposal.swarm]) % self._swarms.particles,
        )
        if not state.held[place]:  # for history to measure
            state.position[place] = proposal.coordinates
        if key(score) < context.best_score:
            ensemble.note_best(proposal.coordinates, score)
        for k, each in ensemble.methods.items():
            each.waited = each.waited + 1 if each.is_waiting else 0
            if each.waited > _LONGEST_WAIT * max(context.workers, 4) and not each.never_waits:
                each.close(ensemble.visit(k))

    def _is_awaited(self, method: Method, proposal: Proposal) -> bool:
        row = proposal.place - method.first_number
        if not (0 <= row < method.asked and method.told < len(method.points)):
            return False
        # The numbers start again when the cube zooms.
        point = self._ensemble.leave(proposal.source, method.points[row : row + 1])[0]
        return bool(np.isnan(method.scores[row, VIOLATION]) and (point == proposal.coordinates).all())


def _urgency(method: Method) -> tuple[bool, float]:
    """A generation that has been begun goes out whole, since its method waits for the last result."""
    return method.never_waits or not 0 < method.asked < len(method.points), method.turn
