"""Adaptive PSO (Zhan, Zhang, Li and Chung, 2009), with the equation numbers of Begum and Sugumar."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ppso_mpi import checks
from ppso_mpi.algorithms.part import Part, option
from ppso_mpi.algorithms.swarms import Batch, Swarms
from ppso_mpi.swarm.measures import evolutionary_factors
from ppso_mpi.swarm.scores import Floats, key, ranking

EXPLORATION, EXPLOITATION, CONVERGENCE, JUMPING_OUT = 1, 2, 3, 4

# The fuzzy sets' supports, as (largest factor, the next state after S1, S2, S3 and S4). Where two sets
# overlap the rule base decides by the previous state, so the degrees of membership never matter.
_RULE_BASE = (
    (0.2, (3, 3, 3, 3)),
    (math.nextafter(0.3, 0), (2, 2, 3, 3)),
    (0.4, (2, 2, 2, 2)),
    (math.nextafter(0.6, 0), (1, 2, 2, 1)),
    (0.7, (1, 1, 1, 1)),
    (math.nextafter(0.8, 0), (1, 1, 4, 4)),
    (math.inf, (4, 4, 4, 4)),
)
# Each state's change to (c1, c2), in units of delta.
_NUDGES = {EXPLORATION: (1, -1), EXPLOITATION: (0.5, -0.5), CONVERGENCE: (0.5, 0.5), JUMPING_OUT: (-1, 1)}


def next_state(factor: float, previous: int) -> int:
    return next(states for largest, states in _RULE_BASE if factor <= largest)[previous - 1]


class _StateEstimation(Part):
    """Each swarm's evolutionary state, and the elitist learning that a converged swarm does."""

    sigma: Any
    sigma_schedule: str

    def start(self, swarms: Swarms) -> None:
        swarms.gauge("state")[...] = EXPLORATION
        self._work = np.empty((swarms.dimensions + 2, swarms.particles))

    def _adapt(self, swarms: Swarms) -> None:
        self._estimate(swarms)

    def _estimate(self, swarms: Swarms) -> list[float]:
        """Move each swarm to its next state, and return its evolutionary factor."""
        best, factors = ranking(swarms.state.personal_score)[:, 0].copy(), np.empty(len(swarms))
        evolutionary_factors(swarms.state.position, best, self._work, factors)
        states = swarms.gauge("state")
        states[...] = [
            next_state(factor, int(state)) for factor, state in zip(factors.tolist(), states.tolist())
        ]
        return factors.tolist()

    def _learning_rate(self, progress: float) -> float:
        first, last = self.sigma
        if self.sigma_schedule == "geometric":
            return first * (last / first) ** progress
        return first - (first - last) * progress  # Eq. 6

    def probe(self, swarms: Swarms) -> Batch:
        """Eq. 5: a converged swarm tries its best with one coordinate disturbed."""
        self._adapt(swarms)
        chosen, points = swarms.choose_coordinates(), swarms.state.leader.copy()
        spread = (swarms.high - swarms.low)[chosen] * self._learning_rate(swarms.progress)
        points[np.arange(len(swarms)), chosen] += spread * swarms.normal()
        converged = swarms.gauge("state") == CONVERGENCE
        return Batch(swarms.confine(points[converged]), swarms.numbers[converged])

    def learn(self, swarms: Swarms, batch: Batch, scores: Floats) -> None:
        state = swarms.state
        for number, point, score in zip(batch.owners.tolist(), batch.points, scores):
            local = number - swarms.numbers[0]
            if key(score) < key(state.leader_score[local]):
                state.leader[local], state.leader_score[local] = point, score
                particle = ranking(state.personal_score[local])[0]
            else:
                particle = ranking(state.score[local])[-1]
            state.position[local, particle], state.score[local, particle] = point, score
            if key(score) < key(state.personal_score[local, particle]):
                state.personal_best[local, particle], state.personal_score[local, particle] = point, score


@dataclass
class Elitist(_StateEstimation):
    """APSO's elitist learning by itself, for swarms whose coefficients other parts set."""

    sigma: Any = option((1.0, 0.1), checks.pair_of(checks.positive))
    sigma_schedule: str = option("linear", checks.one_of("linear", "geometric"))

    def most_probes(self) -> int:
        return 1


@dataclass
class Adaptive(_StateEstimation):
    """Evolutionary state estimation, with the adaptations that it drives. Each has a switch."""

    inertia: Any = option((0.9, 0.4), checks.pair_of(checks.number))
    c1: float = option(2.0, checks.non_negative)
    c2: float = option(2.0, checks.non_negative)
    adapt_inertia: bool = option(True, checks.switch)
    adapt_coefficients: bool = option(True, checks.switch)
    delta: Any = option((0.05, 0.1), checks.pair_of(checks.non_negative))
    elitist: bool = option(True, checks.switch)
    sigma: Any = option((1.0, 0.1), checks.pair_of(checks.positive))
    sigma_schedule: str = option("linear", checks.one_of("linear", "geometric"))

    def start(self, swarms: Swarms) -> None:
        swarms.ramp("inertia")[...] = self.inertia
        swarms.set_coefficient("c1", self.c1)
        swarms.set_coefficient("c2", self.c2)
        super().start(swarms)

    def most_probes(self) -> int:
        return int(self.elitist)

    def act(self, swarms: Swarms) -> None:
        if not self.elitist:  # otherwise `probe` has done it, since it needs the state
            self._adapt(swarms)

    def _adapt(self, swarms: Swarms) -> None:
        states, c1, c2 = swarms.gauge("state"), swarms.ramp("c1"), swarms.ramp("c2")
        low, high = sorted(self.inertia)
        deltas = self.delta[0] + (self.delta[1] - self.delta[0]) * swarms.uniform()
        for local, factor in enumerate(self._estimate(swarms)):
            if self.adapt_inertia:
                weight = 1 / (1 + 1.5 * math.exp(-2.6 * factor))  # Chai's Eq. 5, from 0.4 to 0.9
                swarms.ramp("inertia")[local] = low + (high - low) * (weight - 0.4) / 0.5
            if self.adapt_coefficients:
                own, social = (
                    min(max(now[local, 0] + nudge * deltas[local], 1.5), 2.5)
                    for now, nudge in zip((c1, c2), _NUDGES[int(states[local])])
                )
                shrink = min(4 / (own + social), 1.0)
                c1[local], c2[local] = own * shrink, social * shrink
