"""`auto` in lockstep: the methods, on whichever ranks they live, fill each step between them."""

from typing import NamedTuple

import numpy as np

from ppso_mpi.algorithms.auto import shares
from ppso_mpi.algorithms.auto.ensemble import Ensemble
from ppso_mpi.algorithms.auto.methods.guided_cma_es import GuidedCmaEs
from ppso_mpi.algorithms.auto.shares import Request
from ppso_mpi.algorithms.swarms import Batch
from ppso_mpi.problem.responses import Responses
from ppso_mpi.swarm.scores import VIOLATION, Floats, Ints, key, ranking

# What the guided search leaves of a wide step to the other methods.
_ROOM_BESIDE_GUIDED = 0.55
_FIT_GUIDED_DIVISOR = 8  # in a fit, it keeps only this part of the step,
_FEWEST_GUIDED_POINTS = 6  # and at least this many points


class _Portion(NamedTuple):
    """The points that one method has in a step."""

    method: int  # its number. In the first step, a swarm's
    trial_numbers: Ints
    points: Floats  # in the search's coordinates


class InSteps:
    """Proposes each step's batch, and hands its scores back to the methods."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble = ensemble
        self._swarms = ensemble.swarms
        self._homes = np.array([ensemble.home(number) for number in ensemble.order])
        self._methods_per_rank = self._swarms.team.per_rank(self._homes, self._swarms.count)
        observers = [ensemble.home(number) for number, kind in enumerate(ensemble.kinds) if kind.sees_all]
        self._is_observed = bool(observers)
        ranks = {self._swarms.team.home(swarm, self._swarms.count) for swarm in observers}
        self._observing_ranks = sorted({0, *ranks})
        # Of the step under way:
        self._portions: list[_Portion] = []
        self._batch: Batch

    def propose(self) -> Batch:
        """Return this rank's points of the step. Every rank must call this."""
        swarms = self._swarms
        if swarms.step == 1:  # a plain sample of the box, with any points of the user's
            self._portions = [
                _Portion(swarm, np.arange(swarms.particles), points)
                for swarm, points in zip(swarms.numbers.tolist(), swarms.state.position)
            ]
            return self._make_batch(per_rank=None, answer=None)

        self._ensemble.begin_step(spent=(swarms.step - 1) * self._ensemble.context.width)
        requests = self._gather_requests()
        counts = self._allot(requests)
        self._charge(requests, counts)
        self._portions = [
            self._ask(number, count)
            for number, count in zip(self._ensemble.order, counts)
            if count and number in self._ensemble.methods
        ]
        per_rank = swarms.team.per_rank(self._homes.repeat(counts), swarms.count)
        return self._make_batch(per_rank, _place_of_answer(requests, counts))

    def _gather_requests(self) -> list[Request]:
        """Return the requests of all ranks' methods, in the ensemble's `order`."""
        own = []
        for number, method in self._ensemble.methods.items():
            wanted = method.wanted(self._ensemble.context_for(number))
            own.append(Request(wanted, method.virtual_time, method.success_rate, method.opens_with_answer))
        table = np.array(own, dtype=float).reshape(-1, len(Request._fields))
        table = self._swarms.team.allgather_rows(table, self._methods_per_rank)
        return [Request(*row) for row in table.tolist()]

    def _allot(self, requests: list[Request]) -> list[int]:
        """Return how many points each method evaluates in this step."""
        ensemble = self._ensemble
        width = ensemble.context.width
        if not ensemble.context.is_wide:
            return shares.serve_in_turn(requests, width)
        if self._swarms.traits.is_fit:
            room = width - max(width // _FIT_GUIDED_DIVISOR, _FEWEST_GUIDED_POINTS)
        else:
            room = int(_ROOM_BESIDE_GUIDED * width)
        guided_row = ensemble.order.index(ensemble.kinds.index(GuidedCmaEs))
        return shares.serve_beside_filler(requests, width, guided_row, room)

    def _charge(self, requests: list[Request], counts: list[int]) -> None:
        """Charge this rank's methods for their points."""
        ensemble = self._ensemble
        present_time = min(request.virtual_time for request in requests)
        top_rate = max(request.success_rate for request in requests)
        retention = shares.retention(ensemble.context)
        for number, count in zip(ensemble.order, counts):
            if number in ensemble.methods:
                share = ensemble.share(number, top_rate)
                ensemble.methods[number].charge(count, share, ensemble.context.width, present_time)
                ensemble.methods[number].note_effort(count, retention)

    def _ask(self, number: int, count: int) -> _Portion:
        ensemble = self._ensemble
        trial_numbers, points = ensemble.methods[number].ask(ensemble.context_for(number), count)
        return _Portion(number, trial_numbers, ensemble.to_search_coordinates(number, points))

    def _make_batch(self, per_rank: Ints | None, answer: int | None) -> Batch:
        no_points = np.zeros((0, self._swarms.dimensions))  # a rank may have no portion
        points = np.concatenate([no_points, *(portion.points for portion in self._portions)])
        homes = np.array([self._ensemble.home(portion.method) for portion in self._portions], dtype=np.int64)
        owners = homes.repeat([len(portion.points) for portion in self._portions])
        self._batch = Batch(points, owners, per_rank, self._ensemble.wants_responses, answer)
        return self._batch

    def note_repairs(self, rows: Ints) -> None:
        """Pass on to the portions, and to their methods, the changes to these rows of the batch."""
        start = 0
        for number, trial_numbers, points in self._portions:
            own_rows = rows[(start <= rows) & (rows < start + len(points))] - start
            points[own_rows] = self._batch.points[start + own_rows]
            start += len(points)
            if self._swarms.step > 1:
                for row in own_rows.tolist():
                    self._ensemble.relocate(number, int(trial_numbers[row]), points[row])

    def absorb(self, scores: Floats, responses: Responses) -> None:
        """Take the results of this rank's batch. Every rank must call this."""
        ensemble = self._ensemble
        if self._is_observed:
            self._show_all(scores, responses)
        end = 0
        for number, trial_numbers, points in self._portions:
            rows = slice(end, end + len(points))
            end = rows.stop
            own_scores = scores[rows]
            best = ranking(own_scores)[0]
            self._record_in_swarm(ensemble.local_row(number), points, points[best], own_scores[best])
            if self._swarms.step > 1:
                method = ensemble.methods[number]
                if method.needs_residuals:
                    method.take_responses(ensemble.context, trial_numbers, responses.rows(rows))
                method.tell(ensemble.context_for(number), trial_numbers, own_scores, own_scores[best])

    def _show_all(self, scores: Floats, responses: Responses) -> None:
        """Gather all ranks' results on the root, and pass them on to the methods that observe."""
        team = self._swarms.team
        own = np.hstack((self._batch.points, scores, responses.table()))
        gathered, _ = team.gather_rows(own, self._batch.per_rank)
        if team.rank not in self._observing_ranks:
            return
        gathered = team.relay_rows(gathered, self._observing_ranks)
        dimensions = self._swarms.dimensions
        all_points, all_scores, table = np.hsplit(gathered, [dimensions, dimensions + scores.shape[1]])
        self._ensemble.show_all(
            all_points, all_scores, Responses.from_table(table, responses.values.shape[1])
        )

    def _record_in_swarm(self, row: int, points: Floats, best_point: Floats, best_score: Floats) -> None:
        """Update the leader, the positions and the count of evaluations of this rank's swarm in that row."""
        swarms = self._swarms
        state = swarms.state
        is_first_leader = swarms.step == 1 and state.leader_score[row, VIOLATION] == np.inf
        if is_first_leader or key(best_score) < key(state.leader_score[row]):
            state.leader[row] = best_point
            state.leader_score[row] = best_score
        state.position[row, : len(points)] = points[: swarms.particles]  # for history to measure
        swarms.gauge("evaluations")[row] += len(points)


def _place_of_answer(requests: list[Request], counts: list[int]) -> int | None:
    """Return the place, among all ranks' points, of the one that repeats a noisy run's answer."""
    for row, request in enumerate(requests):
        if request.opens_with_answer and counts[row]:
            return sum(counts[:row])
    return None
