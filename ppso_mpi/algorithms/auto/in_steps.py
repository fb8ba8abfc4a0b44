"""`auto` in lockstep: the methods, on whichever ranks they live, fill each step between them."""

import numpy as np

from ppso_mpi.algorithms.auto import shares
from ppso_mpi.algorithms.auto.ensemble import Ensemble
from ppso_mpi.algorithms.auto.methods.guided_cma_es import GuidedCmaEs
from ppso_mpi.algorithms.swarms import Batch
from ppso_mpi.swarm.scores import Floats, Ints, key, ranking


class InSteps:
    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble, self._swarms = ensemble, ensemble.swarms
        order, is_wide = ensemble.order, ensemble.context.is_wide
        self._filler = order.index(ensemble.kinds.index(GuidedCmaEs)) if is_wide else None
        # Of a wide step, what the filler leaves to the other methods.
        width = ensemble.context.width
        self._room = width - max(width // 8, 6) if self._swarms.traits.is_fit else int(0.55 * width)
        self._homes = np.array(order) % self._swarms.count
        self._methods_per_rank = self._swarms.team.per_rank(self._homes, self._swarms.count)
        self._is_observed = any(kind.sees_all for kind in ensemble.kinds)

    def propose(self) -> Batch:
        ensemble, swarms, per_rank, answer = self._ensemble, self._swarms, None, None
        if swarms.step == 1:  # a plain sample of the box, with any points of the user's
            self._counts = dict.fromkeys(swarms.numbers.tolist(), swarms.particles)
            self._points = swarms.state.position.reshape(-1, swarms.dimensions)
        else:
            ensemble.begin_step(spent=(swarms.step - 1) * ensemble.context.width)
            counts, answer = self._divide()
            self._counts = {k: n for k, n in zip(ensemble.order, counts) if n and k in ensemble.methods}
            asked = {k: ensemble.methods[k].ask(ensemble.visit(k), n) for k, n in self._counts.items()}
            self._numbers: dict[int, Ints] = {k: numbers for k, (numbers, _) in asked.items()}
            taken = [ensemble.leave(k, points) for k, (_, points) in asked.items()]
            self._points = np.concatenate([np.zeros((0, swarms.dimensions)), *taken])
            per_rank = swarms.team.per_rank(self._homes.repeat(counts), swarms.count)
        self._points_per_rank = per_rank
        owners = np.array(list(self._counts), dtype=np.int64) % swarms.count
        owners = owners.repeat(list(self._counts.values()))
        return Batch(self._points, owners, per_rank, ensemble.wants_responses, answer)

    def _divide(self) -> tuple[list[int], int | None]:
        """How many points each method, on any rank, evaluates in this step, and the place of the answer."""
        ensemble, context = self._ensemble, self._ensemble.context
        own = [shares.bid(method, ensemble.visit(k)) for k, method in ensemble.methods.items()]
        table = np.array(own, dtype=float).reshape(-1, shares.BID_LENGTH)
        bids = self._swarms.team.allgather_rows(table, self._methods_per_rank)
        _, turns, successes, answers = bids.T.tolist()
        earliest, top, kept = min(turns), max(successes), shares.memory(context)
        counts = shares.allot(bids, context.width, self._filler, self._room)
        for k, count, success in zip(ensemble.order, counts, successes):
            if method := ensemble.methods.get(k):
                shares.charge(
                    method, context.width, count, ensemble.share(k, success == top > 0), earliest, kept
                )
        places = (sum(counts[:row]) for row, is_answer in enumerate(answers) if is_answer and counts[row])
        return counts, next(places, None)

    def absorb(self, scores: Floats) -> None:
        """Each score may be followed by responses."""
        ensemble, swarms, state, end = self._ensemble, self._swarms, self._swarms.state, 0
        if self._is_observed:
            rows = swarms.team.allgather_rows(np.hstack((self._points, scores)), self._points_per_rank)
            ensemble.show_all(*np.hsplit(rows, [swarms.dimensions, swarms.dimensions + 2]))
        for k, count in self._counts.items():
            points, own, local = (
                self._points[end : end + count],
                scores[end : end + count, :2],
                ensemble.local(k),
            )
            best, end = ranking(own)[0], end + count
            if swarms.step == 1 or key(own[best]) < key(state.leader_score[local]):
                state.leader[local], state.leader_score[local] = points[best], own[best]
            state.position[local, :count] = points[: swarms.particles]  # for history to measure
            swarms.gauge("evaluations")[local] += count
            if swarms.step > 1:
                ensemble.methods[k].take_responses(self._numbers[k], scores[end - count : end, 2:])
                ensemble.methods[k].tell(ensemble.visit(k), self._numbers[k], own, own[best])
