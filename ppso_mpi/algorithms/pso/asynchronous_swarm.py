"""Particles that each move as soon as they have been evaluated (Venter and Sobieszczanski-Sobieski, 2006)."""

import collections
from collections.abc import Collection

import numpy as np

from ppso_mpi.algorithms.swarms import Proposal, Swarms
from ppso_mpi.swarm import kernels
from ppso_mpi.swarm.layout import State
from ppso_mpi.swarm.scores import VIOLATION, Floats, better, ranking

# The fields of `State` that have a row for each particle.
_PARTICLE_FIELDS = ("position", "velocity", "score", "personal_best", "personal_score", "held")
_NO_PARTICLE = -1  # the place of a proposal that a copy made


class AsynchronousSwarms:
    """Moves one particle at a time, by giving the kernel a swarm that consists of that particle alone.

    Args:
        swarms: All swarms of the run.
        outstanding: The proposals whose results are still to come. Their particles wait for them.
    """

    def __init__(self, swarms: Swarms, outstanding: Collection[Proposal]) -> None:
        self._swarms = swarms
        self._rules_for_one = swarms.rules._replace(neighbours=np.zeros((1, 0), dtype=np.int64))
        self._copies_made = 0
        busy = {(proposal.swarm, proposal.place) for proposal in outstanding}
        self._idle: collections.deque[tuple[int, int]] = collections.deque()
        for particle in range(swarms.particles):
            for swarm in range(swarms.count):
                if (swarm, particle) not in busy:
                    self._idle.append((swarm, particle))

    def ask(self) -> Proposal:
        """Move the particle that has waited longest. If all are out, move a copy of each in turn."""
        swarms = self._swarms
        is_copy = not self._idle
        if is_copy:
            self._copies_made += 1
            swarm, particle = divmod(self._copies_made % swarms.plan.width, swarms.particles)
        else:
            swarm, particle = self._idle.popleft()
        alone = self._swarm_of_one(swarm, particle, is_copy)
        kernels.move(alone, self._rules_for_one, swarms.step + 1)
        return Proposal(alone.position[0, 0].copy(), swarm, place=_NO_PARTICLE if is_copy else particle)

    def _swarm_of_one(self, swarm: int, particle: int, is_copy: bool) -> State:
        """Return a state with only this particle. Unless it is a copy, moving it moves the real one."""
        state = self._swarms.state
        arrays = {name: array[swarm : swarm + 1] for name, array in state._asdict().items()}
        for name in _PARTICLE_FIELDS:
            view = arrays[name][:, particle : particle + 1]
            arrays[name] = view.copy() if is_copy else view
        if is_copy:
            arrays["held"][...] = False
        neighbours = self._swarms.rules.neighbours[particle]
        if len(neighbours):  # the best of its neighbourhood stands in for the leader
            neighbourhood = np.append(particle, neighbours)
            order = ranking(state.personal_score[swarm, neighbourhood])
            arrays["leader"] = state.personal_best[swarm, neighbourhood[order[:1]]]
        return State(**arrays)

    def relocate(self, proposal: Proposal) -> None:
        """Put the proposal's particle where the proposal now is."""
        if proposal.place != _NO_PARTICLE:
            self._swarms.state.position[proposal.swarm, proposal.place] = proposal.coordinates

    def tell(self, proposal: Proposal, score: Floats) -> None:
        """Free the proposal's particle, and update its best and its swarm's leader."""
        if proposal.place != _NO_PARTICLE:
            self._idle.append((proposal.swarm, proposal.place))
            self._update_particle(proposal, score)
        self._swarms.offer(np.array([proposal.swarm]), proposal.coordinates[None], score[None])

    def _update_particle(self, proposal: Proposal, score: Floats) -> None:
        state = self._swarms.state
        index = (proposal.swarm, proposal.place)
        if (state.position[index] != proposal.coordinates).any():
            return  # a migrant has taken the particle's place meanwhile
        state.score[index] = score
        state.held[index] = False
        best_score = state.personal_score[index]
        if best_score[VIOLATION] == np.inf or better(score, best_score):
            state.personal_best[index] = proposal.coordinates
            state.personal_score[index] = score
