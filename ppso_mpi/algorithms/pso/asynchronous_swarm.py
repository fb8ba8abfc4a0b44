"""Particles that each move as soon as they have been evaluated (Venter and Sobieszczanski-Sobieski, 2006)."""

import collections
from collections.abc import Collection

import numpy as np

from ppso_mpi.algorithms.swarms import Proposal, Swarms
from ppso_mpi.swarm import kernels
from ppso_mpi.swarm.layout import NO_HISTORY
from ppso_mpi.swarm.scores import VIOLATION, Floats, better, ranking

_OF_A_PARTICLE = ("position", "velocity", "score", "personal_best", "personal_score", "held")


class AsynchronousSwarms:
    def __init__(self, swarms: Swarms, outstanding: Collection[Proposal]) -> None:
        self._swarms, busy = swarms, {(each.swarm, each.place) for each in outstanding}
        places = ((swarm, i) for i in range(swarms.particles) for swarm in range(swarms.count))
        self._idle = collections.deque(place for place in places if place not in busy)
        self._alone = swarms.rules._replace(neighbours=np.zeros((1, 0), dtype=np.int64))
        self._copies = 0

    def ask(self) -> Proposal:
        """The particle that has waited longest. If all are out, a copy of one takes another move."""
        swarms, state, is_copy = self._swarms, self._swarms.state, not self._idle
        self._copies += is_copy
        swarm, i = (
            divmod(self._copies % swarms.plan.width, swarms.particles) if is_copy else self._idle.popleft()
        )
        rows = {name: array[swarm : swarm + 1] for name, array in state._asdict().items()}
        for name in _OF_A_PARTICLE:
            rows[name] = rows[name][:, i : i + 1].copy() if is_copy else rows[name][:, i : i + 1]
        if len(near := swarms.rules.neighbours[i]):
            near = np.append(i, near)
            rows["leader"] = state.personal_best[swarm, near[ranking(state.personal_score[swarm, near])[:1]]]
        if is_copy:
            rows["held"][...] = False
        step = swarms.step + 1
        kernels.fly(state._replace(**rows), self._alone, NO_HISTORY, step, step, 0, np.zeros(0))
        return Proposal(rows["position"][0, 0].copy(), swarm, place=-1 if is_copy else i)

    def tell(self, proposal: Proposal, score: Floats) -> None:
        state, place = self._swarms.state, (proposal.swarm, proposal.place)
        if proposal.place >= 0:
            self._idle.append(place)
        # A migrant may have taken the particle's place meanwhile.
        if proposal.place >= 0 and (state.position[place] == proposal.coordinates).all():
            state.score[place], state.held[place] = score, False
            if state.personal_score[place][VIOLATION] == np.inf or better(score, state.personal_score[place]):
                state.personal_best[place], state.personal_score[place] = proposal.coordinates, score
        self._swarms.offer(np.array([proposal.swarm]), proposal.coordinates[None], score[None])
