"""`auto` in an asynchronous run: a free worker gets a point from the method whose turn has come.

CMA-ES always has a point to give, so nobody waits while another method waits for its generation. A result
that comes after its generation has closed still feeds the model and the best point.

One process serves all workers, so with many of them the work is done in batches: a method's turn lasts for
several points, and the results gather in a `Backlog`. What is left for each point needs no arithmetic, and
so does without `steady_arithmetic`.
"""

import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppso_mpi.algorithms.arithmetic import steady_arithmetic
from ppso_mpi.algorithms.auto import shares
from ppso_mpi.algorithms.auto.backlog import Backlog
from ppso_mpi.algorithms.auto.ensemble import Ensemble
from ppso_mpi.algorithms.auto.methods.coordinate_mutation import CoordinateMutation
from ppso_mpi.algorithms.auto.methods.method import Method
from ppso_mpi.algorithms.auto.zoom import Zoom
from ppso_mpi.algorithms.swarms import Proposal
from ppso_mpi.problem.responses import Responses
from ppso_mpi.swarm.scores import VIOLATION, Floats, key

_TURNS_PER_RUN_TIME = 32  # so a turn has this part of the workers, and with few of them is one point
_BACKLOG_IN_TURNS = 16
_LONGEST_BACKLOG = 512  # results. A longer one would save little, and stall the run while it is shown


class OneByOne:
    """Proposes one point at a time, and hands each result back to its method. One process has all methods.

    `is_resumed` says that results may come for points that it has not proposed itself.
    """

    def __init__(self, ensemble: Ensemble, is_resumed: bool) -> None:
        self._ensemble = ensemble
        self._swarms = ensemble.swarms
        self._evaluations = self._swarms.gauge("evaluations")  # by swarm
        self._step = -1  # the last that was begun
        # A method's numbers start again when the cube zooms, or when a resume replaces it.
        self._are_numbers_unique = not is_resumed and not Zoom.is_needed(self._swarms)

        self._turn_length = max(ensemble.context.workers // _TURNS_PER_RUN_TIME, 1)
        self._turn: Iterator[Proposal] = iter(())
        self._uncounted_results = 0  # that the waiting methods have yet to count as time gone by
        capacity = min(_BACKLOG_IN_TURNS * self._turn_length, _LONGEST_BACKLOG)
        self._backlog = Backlog(ensemble, capacity if self._turn_length > 1 else 1)

        is_unsent = self._swarms.state.held  # by particle, of the first sample
        if self._swarms.step and is_unsent.all():  # lockstep has evaluated it
            is_unsent[...] = False
        # A stack, from which the swarms' first particles come first.
        self._first_sample = [
            (swarm, particle) for particle, swarm in np.argwhere(is_unsent.T)[::-1].tolist()
        ]
        for method in ensemble.methods.values():
            method.clear_unasked_scores()

    # Handing out points

    def ask(self) -> Proposal:
        """Return the next point: of the first sample, of the present turn, or else of a new turn."""
        if self._first_sample:
            state = self._swarms.state
            swarm, particle = self._first_sample.pop()
            state.held[swarm, particle] = False
            return Proposal(state.position[swarm, particle].copy(), swarm)
        if proposal := next(self._turn, None):
            return proposal
        with steady_arithmetic():
            return self._begin_turn()

    def _begin_turn(self) -> Proposal:
        """Give the turn to the most urgent method, or else to mutants. Return its first point."""
        ensemble = self._ensemble
        if self._step != self._swarms.step:
            self._begin_step()
        if ensemble.context.best_score[VIOLATION] < math.inf:
            for number in sorted(ensemble.methods, key=self._place_in_queue):
                method = ensemble.methods[number]
                if method.is_about_to_generate:
                    self._backlog.show(number)
                if method.wanted(ensemble.context_for(number)):
                    return self._serve(number)
        mutants = CoordinateMutation().mutants(ensemble.context_for(0), self._turn_length)
        self._turn = map(Proposal, ensemble.cube.leave(mutants))
        return next(self._turn)

    def _begin_step(self) -> None:
        swarms = self._swarms
        self._step = swarms.step
        self._ensemble.begin_step(spent=swarms.step * swarms.plan.width + self._ensemble.context.workers)

    def _place_in_queue(self, number: int) -> tuple[bool, float]:
        """Return a method's sort key. A generation once begun goes out whole, as its method waits for all."""
        method = self._ensemble.methods[number]
        has_begun = not method.never_waits and 0 < method.asked < len(method.points)
        return not has_begun, method.virtual_time

    def _serve(self, number: int) -> Proposal:
        """Begin this method's turn, which ends with its generation at the latest. Return its first point."""
        ensemble = self._ensemble
        method = ensemble.methods[number]
        is_answer = method.opens_with_answer
        (trial_number,), _ = method.ask(ensemble.context_for(number), 1)
        first_row = method.asked - 1
        points = method.points[first_row : first_row + self._turn_length]
        self._charge(number, len(points))
        coordinates = ensemble.to_search_coordinates(number, points)
        self._turn = self._rest_of_turn(number, coordinates[1:])
        return Proposal(coordinates[0], ensemble.home(number), number, int(trial_number), is_answer)

    def _rest_of_turn(self, number: int, coordinates: Floats) -> Iterator[Proposal]:
        """Yield the method's next points, which have these coordinates, until its generation closes.

        Each counts as asked only when it goes out, so a checkpoint loses none.
        """
        method = self._ensemble.methods[number]
        home = self._ensemble.home(number)
        for point in coordinates:
            if method.is_closed:
                return
            yield Proposal(point, home, number, method.ask_next())

    def _charge(self, served: int, points: int) -> None:
        """Charge that method for this many points, and keep all methods' virtual times near the present."""
        ensemble = self._ensemble
        methods = ensemble.methods
        width = ensemble.context.width
        ready = [method for method in methods.values() if method.never_waits or not method.is_waiting]
        earliest_ready = min((method.virtual_time for method in ready), default=0.0)
        present_time = min(methods[served].virtual_time, earliest_ready)
        top_rate = max(method.success_rate for method in methods.values())
        retention = shares.retention(ensemble.context, steps=points / width)
        for number, method in methods.items():
            count = points if number == served else 0
            share = ensemble.share(number, top_rate)
            method.charge(count, share, width, present_time)
            method.note_effort(count, retention)
            method.forfeit_missed_turns(share, width)

    # Taking results

    def tell(self, proposal: Proposal, score: Floats, responses: Responses) -> None:
        """Take one result. `responses` has one row."""
        ensemble = self._ensemble
        score_key = key(score)
        is_new_best = score_key < ensemble.context.best_score
        method = ensemble.methods.get(proposal.source)
        if method is not None and self._is_awaited(method, proposal):
            if is_new_best or not method.is_differencing:
                self._backlog.add(proposal.coordinates, score, responses)
            self._tell_in_time(method, proposal, score, responses)
        else:
            self._backlog.add(proposal.coordinates, score, responses)
            if method is not None and (is_new_best or method.uses_late_results):
                self._tell_late(method, proposal, score)
        self._record_in_swarm(proposal, score, score_key)
        if is_new_best:
            self._note_best(proposal, score)
        self._uncounted_results += 1
        if self._uncounted_results == self._turn_length:
            self._give_up_on_overdue()

    def _is_awaited(self, method: Method, proposal: Proposal) -> bool:
        """Return whether the point is of the method's open generation, and has not been told."""
        row = proposal.place - method.first_number
        if not 0 <= row < method.asked or method.is_closed or not math.isnan(method.scores[row, VIOLATION]):
            return False
        if self._are_numbers_unique:
            return True
        ensemble = self._ensemble
        with steady_arithmetic():
            (as_proposed,) = ensemble.to_search_coordinates(proposal.source, method.points[row : row + 1])
            as_repaired = ensemble.to_own_coordinates(proposal.source, proposal.coordinates)
        return bool((as_proposed == proposal.coordinates).all() or (as_repaired == method.points[row]).all())

    def _tell_in_time(self, method: Method, proposal: Proposal, score: Floats, responses: Responses) -> None:
        context = self._ensemble.context_for(proposal.source)
        if method.needs_residuals:
            with steady_arithmetic():
                method.take_responses(context, np.array([proposal.place]), responses)
        if method.told + 1 < method.quorum(context):
            method.tell_one(context, proposal.place, score)
            return
        with steady_arithmetic():
            self._backlog.show(proposal.source)
            method.tell_one(context, proposal.place, score)

    def _tell_late(self, method: Method, proposal: Proposal, score: Floats) -> None:
        if method.restarts:  # one that has not started has no use for it
            with steady_arithmetic():
                point = self._ensemble.cube.enter(proposal.coordinates)
                method.tell_late(self._ensemble.context, point, score)

    def _note_best(self, proposal: Proposal, score: Floats) -> None:
        if self._swarms.traits.is_fit:  # its methods may be asked at any time whether they are at the best
            self._backlog.show_to_all()
        with steady_arithmetic():
            self._ensemble.note_best(proposal.coordinates, score)

    def _record_in_swarm(self, proposal: Proposal, score: Floats, score_key: tuple[float, float]) -> None:
        """Update the leader of the point's swarm, and one of its positions for history to measure."""
        state = self._swarms.state
        swarm = proposal.swarm
        if score_key < key(state.leader_score[swarm]):
            state.leader[swarm] = proposal.coordinates
            state.leader_score[swarm] = score
        particle = int(self._evaluations[swarm]) % self._swarms.particles
        if not state.held[swarm, particle]:
            state.position[swarm, particle] = proposal.coordinates

    def _give_up_on_overdue(self) -> None:
        """Count the latest results as time gone by, and close each generation that has waited too long."""
        ensemble = self._ensemble
        for number, method in ensemble.methods.items():
            method.note_others_results(self._uncounted_results)
            if method.is_overdue(ensemble.context):
                with steady_arithmetic():
                    self._backlog.show(number)
                    method.close_generation(ensemble.context_for(number))
        self._uncounted_results = 0

    # Checkpoints

    def export(self) -> dict[str, NDArray[Any]]:
        """Return the ensemble's arrays, as they will be once its methods have observed every result."""
        ensemble = copy.copy(self._ensemble)
        ensemble.methods = ensemble.methods | self._backlog.updated_copies()
        return ensemble.export()
